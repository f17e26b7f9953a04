// Stored models and datasets.
#ifndef KERMACK_SERVER_STORE_RESOURCES_H
#define KERMACK_SERVER_STORE_RESOURCES_H

#include "api.h"
#include "store/store.h"

enum { KM_LONGEST_NAME = 100 };

// One owner's part of the store.
typedef struct km_account {
    km_store *store;
    const char *owner;
} km_account;

typedef struct km_listing {
    const char *name;
    const char *title, *description; // may be NULL
    size_t size;
} km_listing;

const char *km_resource_noun(km_resource kind);
bool km_is_resource_name(const char *name);

km_status km_resource_put(const km_account *account, km_context *ctx, km_resource kind,
                          const km_listing *entry, km_bytes content, bool *created);
km_status km_resource_delete(const km_account *account, km_context *ctx, km_resource kind,
                             const char *name);

// The `fetch` of a km_library whose `self` is a km_account.
km_status km_resource_fetch(void *self, km_context *ctx, km_resource kind, const char *name,
                            km_bytes *content);

// Fills `entries` with up to `*count` whose names follow `after`, and sets `*count`.
km_status km_resource_list(const km_account *account, km_context *ctx, km_resource kind,
                           const char *after, km_listing *entries, size_t *count);

#endif
