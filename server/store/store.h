// Everything that outlives a process, in SQLite or PostgreSQL. Any thread may call, under a guard;
// what a call returns lasts as long as its context. A database that fails gives KM_UNAVAILABLE.
// KM_NOT_FOUND comes with no recorded error.
#ifndef KERMACK_SERVER_STORE_STORE_H
#define KERMACK_SERVER_STORE_STORE_H

#include "base/thread.h"

typedef struct km_store km_store;

// Both databases refuse a value of about a gigabyte.
enum { KM_STORE_LARGEST = 900 << 20 };

// Opens the PostgreSQL `database`, or if that is NULL the SQLite file in `folder`, until the
// context ends.
km_status km_store_open(km_context *ctx, const char *folder, const char *database,
                        km_store **store);

// KM_OK if the database answers.
km_status km_store_ping(km_store *store, km_context *ctx);

// Whether the context's error came from a full disk, which trying again will not mend.
bool km_store_was_full(km_context *ctx);

// Rings when a job is queued or ends. It can miss another process's change, so look now and then.
km_bell *km_store_bell(km_store *store);

#endif
