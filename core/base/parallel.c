#include "base/context_internal.h"

#include <pthread.h>
#include <stdint.h>

typedef struct shared_loop {
    const km_loop *loop;
    km_budget *budget;
    atomic_size_t next;
    pthread_mutex_t lock;
    size_t failed_index;
    km_error failure;
} shared_loop;

typedef struct worker {
    shared_loop *shared;
    size_t index;
} worker;

static km_status take_turns(km_context *ctx, void *argument) {
    worker *self = argument;
    const km_loop *loop = self->shared->loop;
    void *local = NULL;
    if (loop->setup)
        KM_TRY(loop->setup(ctx, loop->shared, &local));
    do {
        KM_TRY(km_poll(ctx));
        KM_TRY(loop->turn(ctx, loop->shared, local, self->index));
        self->index = atomic_fetch_add(&self->shared->next, 1);
    } while (self->index < loop->count);
    return KM_OK;
}

// Turns are handed out in order, so every turn before a failure still runs.
static void record_failure(shared_loop *shared, size_t index, const km_error *error) {
    atomic_store(&shared->next, shared->loop->count);
    pthread_mutex_lock(&shared->lock);
    if (index < shared->failed_index) {
        shared->failed_index = index;
        shared->failure = *error;
    }
    pthread_mutex_unlock(&shared->lock);
}

static void help(void *argument) {
    shared_loop *shared = argument;
    worker self = {shared, atomic_fetch_add(&shared->next, 1)};
    if (self.index >= shared->loop->count)
        return;
    km_context *ctx = km_context_for_thread(shared->budget);
    if (!ctx) {
        static const km_error no_memory = {KM_OVER_LIMIT, "The server is short of memory."};
        record_failure(shared, self.index, &no_memory);
        return;
    }
    ctx->report->in_loop = true;
    km_status status = km_guard(ctx, take_turns, &self);
    if (status != KM_OK) {
        ctx->report->error.status = status;
        record_failure(shared, self.index, &ctx->report->error);
    }
    km_context_free(ctx);
}

km_status km_parallel(km_context *ctx, const km_loop *loop) {
    shared_loop shared = {.loop = loop,
                          .budget = ctx->budget,
                          .lock = PTHREAD_MUTEX_INITIALIZER,
                          .failed_index = SIZE_MAX};
    const km_host *host = &ctx->budget->host;
    size_t threads = host->workers < loop->count ? host->workers : loop->count;
    if (host->share && threads > 1 && !ctx->report->in_loop)
        host->share(host->self, help, &shared, threads - 1);
    else
        help(&shared);
    pthread_mutex_destroy(&shared.lock);
    if (shared.failure.status != KM_OK)
        ctx->report->error = shared.failure;
    return shared.failure.status;
}
