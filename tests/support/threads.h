#ifndef KERMACK_TESTS_THREADS_H
#define KERMACK_TESTS_THREADS_H

#include <stddef.h>

// A km_host's `share` that starts its own threads, in place of the server's pool.
void test_share(void *self, void (*help)(void *), void *work, size_t extra);

#endif
