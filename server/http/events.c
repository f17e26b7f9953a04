#include "http/events.h"

#include "http/jobs.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { BLOCK_SIZE = 4096 };
static const double round_seconds = 0.2, least_pause = 0.01, keep_alive_seconds = 15;

typedef struct stream {
    struct stream *next;
    km_exchange *exchange;
    km_job told; // its numbers alone are valid
    double spoke;
    char *text;
    size_t size, sent;
    bool ended;
} stream;

typedef struct km_streams {
    km_server *server;
    pthread_t thread;
    atomic_bool stopping;
    _Atomic(stream *) waiting;
} km_streams;

static void park(km_streams *streams, stream *self) {
    self->next = atomic_load(&streams->waiting);
    while (!atomic_compare_exchange_weak(&streams->waiting, &self->next, self))
        continue;
}

static void say(stream *self, const char *text) {
    free(self->text);
    self->text = strdup(text);
    self->size = self->text ? strlen(text) : 0;
    self->sent = 0;
    self->ended |= !self->text;
    self->spoke = km_now();
}

static const char *event_for(km_context *ctx, const km_job *job) {
    return km_format(ctx, "data: %s\n\n", km_json_line(ctx, km_job_json(ctx, job)));
}

static void tell(stream *self, const km_job *job, const char *event) {
    say(self, event);
    self->told = *job;
    self->ended |= km_job_has_ended(job);
}

// A stream outlasts an outage of the database, and ends with a job that is deleted.
static km_status look_for_news(km_context *ctx, void *argument) {
    stream *self = argument;
    km_job job;
    km_status status = km_job_of(ctx, self->exchange, &job);
    if (status == KM_OK && (job.status != self->told.status || job.progress != self->told.progress))
        tell(self, &job, event_for(ctx, &job));
    else if (km_now() > self->spoke + keep_alive_seconds)
        say(self, ":\n\n");
    self->ended |= status == KM_NOT_FOUND;
    return status;
}

static void feed_waiting(km_streams *streams) {
    km_server *server = streams->server;
    bool reachable = true;
    for (stream *self = atomic_exchange(&streams->waiting, NULL), *next; self; self = next) {
        next = self->next;
        bool last = atomic_load(&self->exchange->client->gone) || atomic_load(&server->stopping);
        reachable = reachable && km_with_context(look_for_news, self) != KM_UNAVAILABLE;
        self->ended |= last;
        if (self->ended || self->sent < self->size)
            km_server_resume(server, self->exchange->connection);
        else
            park(streams, self);
    }
}

static void *feed(void *self) {
    km_streams *streams = self;
    for (unsigned long heard = 0; !atomic_load(&streams->stopping);) {
        double began = km_now();
        feed_waiting(streams);
        // However many streams there are, they take at most a fifth of this thread's time.
        double spent = km_now() - began;
        km_sleep(least_pause + (spent < round_seconds ? 4 * spent : 4 * round_seconds));
        km_bell_wait(km_store_bell(streams->server->store), &heard, round_seconds);
    }
    return NULL;
}

static void stop(void *self) {
    km_streams *streams = self;
    atomic_store(&streams->stopping, true);
    km_bell_ring(km_store_bell(streams->server->store));
    pthread_join(streams->thread, NULL);
}

km_status km_streams_start(km_context *ctx, km_server *server) {
    km_streams *streams = server->streams = KM_NEW(ctx, km_streams, 1);
    streams->server = server;
    KM_TRY(km_thread_start(ctx, &streams->thread, feed, streams));
    km_own(ctx, streams, stop, 0);
    return KM_OK;
}

static ssize_t read_stream(void *argument, uint64_t position, char *buffer, size_t room) {
    (void)position;
    stream *self = argument;
    km_server *server = self->exchange->server;
    size_t size = self->size - self->sent < room ? self->size - self->sent : room;
    if (size) {
        memcpy(buffer, self->text + self->sent, size);
        self->sent += size;
        return (ssize_t)size;
    }
    if (self->ended || !km_server_suspend(server, self->exchange->connection))
        return MHD_CONTENT_READER_END_OF_STREAM;
    park(server->streams, self);
    return 0;
}

static void free_stream(void *self) {
    free(((stream *)self)->text);
    free(self);
}

km_status km_handle_job_events(km_context *ctx, km_exchange *exchange) {
    km_job job;
    KM_TRY(km_job_of(ctx, exchange, &job));
    const char *first = event_for(ctx, &job);
    stream *self = malloc(sizeof *self);
    if (!self)
        return km_refuse_busy(exchange);
    *self = (stream){.exchange = exchange};
    tell(self, &job, first);
    exchange->response = MHD_create_response_from_callback(MHD_SIZE_UNKNOWN, BLOCK_SIZE,
                                                           read_stream, self, free_stream);
    if (!exchange->response) {
        free_stream(self);
        return km_refuse_busy(exchange);
    }
    // A drain does not wait for streams.
    exchange->streaming = true;
    atomic_fetch_sub(&exchange->server->active, 1);
    km_add_header(exchange, "X-Accel-Buffering", "no");
    return km_reply_with(exchange, 200, "text/event-stream", (km_bytes){0});
}
