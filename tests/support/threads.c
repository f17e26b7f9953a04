#include "support/threads.h"

#include <pthread.h>

enum { MAX_WORKERS = 16 };

typedef struct offer {
    void (*help)(void *);
    void *work;
} offer;

static void *take_offer(void *argument) {
    const offer *it = argument;
    it->help(it->work);
    return NULL;
}

void test_share(void *self, void (*help)(void *), void *work, size_t extra) {
    (void)self;
    pthread_t threads[MAX_WORKERS];
    offer it = {help, work};
    size_t started = 0;
    while (started < extra && started < MAX_WORKERS &&
           pthread_create(&threads[started], NULL, take_offer, &it) == 0)
        started++;
    help(work);
    while (started)
        pthread_join(threads[--started], NULL);
}
