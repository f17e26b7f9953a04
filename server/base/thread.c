#include "base/thread.h"

#include <math.h>
#include <time.h>

// The default follows `ulimit -s`, but the limits on nesting were set for this size.
enum { STACK_SIZE = 8 << 20 };

double km_now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

static struct timespec to_timespec(double seconds) {
    return (struct timespec){(time_t)seconds, (long)(1e9 * (seconds - floor(seconds)))};
}

void km_sleep(double seconds) {
    struct timespec time = to_timespec(seconds);
    nanosleep(&time, NULL);
}

km_status km_thread_start(km_context *ctx, pthread_t *thread, void *(*main)(void *), void *self) {
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_SIZE);
    int failure = pthread_create(thread, &attributes, main, self);
    pthread_attr_destroy(&attributes);
    if (failure)
        return km_fail(ctx, KM_UNAVAILABLE, NULL,
                       "The system allows no more threads. Try fewer --workers.");
    return KM_OK;
}

km_status km_with_context(km_status (*body)(km_context *, void *), void *argument) {
    km_context *ctx = km_context_new(NULL);
    km_status status = ctx ? km_guard(ctx, body, argument) : KM_OVER_LIMIT;
    km_context_free(ctx);
    return status;
}

void km_bell_ring(km_bell *bell) {
    pthread_mutex_lock(&bell->lock);
    bell->rings++;
    pthread_cond_broadcast(&bell->rung);
    pthread_mutex_unlock(&bell->lock);
}

bool km_bell_wait(km_bell *bell, unsigned long *heard, double seconds) {
    struct timespec deadline = to_timespec(km_now() + seconds);
    pthread_mutex_lock(&bell->lock);
    int failure = 0;
    while (bell->rings == *heard && !failure)
        failure = pthread_cond_clockwait(&bell->rung, &bell->lock, CLOCK_MONOTONIC, &deadline);
    bool rung = bell->rings != *heard;
    *heard = bell->rings;
    pthread_mutex_unlock(&bell->lock);
    return rung;
}
