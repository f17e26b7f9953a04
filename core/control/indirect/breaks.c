// The times at which a mesh needs a knot. A jump in the problem echoes in the states one delay
// later, and in the adjoint one delay earlier.
#include "control/indirect/path.h"

#include <math.h>
#include <stdlib.h>

// Second echoes are only kinks, and their number is the square of the delays'.
enum { DELAYS_WITH_SECOND_ECHOES = 6 };

typedef struct collector {
    km_context *ctx;
    km_hamiltonian *hamiltonian;
    size_t capacity;
} collector;

static void add(collector *self, double time, size_t event) {
    km_hamiltonian *h = self->hamiltonian;
    if (time < h->start - h->resolution || time > h->end + h->resolution)
        return;
    h->breaks =
        km_grow(self->ctx, h->breaks, &self->capacity, h->break_count + 1, sizeof(km_break));
    time = time < h->start + h->resolution ? h->start : time;
    h->breaks[h->break_count++] = (km_break){time > h->end - h->resolution ? h->end : time, event};
}

static km_status check_count(const collector *self) {
    if (self->hamiltonian->break_count > KM_MAX_PATH_STEPS)
        return km_fail(self->ctx, KM_OVER_LIMIT, NULL,
                       "Switches, events and their delayed echoes give more than %d breaks.",
                       KM_MAX_PATH_STEPS);
    return KM_OK;
}

static km_status add_firings(collector *self, size_t index) {
    km_hamiltonian *h = self->hamiltonian;
    const km_standard *standard = h->standard;
    const km_event *event = &standard->system.events[index];
    km_nodes timing = KM_NODES(event->at, event->every, event->until);
    const double absent[] = {h->start, INFINITY, h->end};
    for (size_t k = 0; k < timing.count; k++)
        if (timing.at[k] == KM_NO_NODE)
            timing.at[k] = km_number(standard->system.graph, absent[k]);
    const double *values = km_evaluate(self->ctx, standard->system.graph, timing,
                                       standard->constants, standard->constant_values);
    double at = values[0], every = values[1], last = fmin(values[2], h->end) + h->resolution;
    if (!(every > 0) || isnan(at))
        return km_fail(self->ctx, KM_INVALID_REQUEST, event->pointer,
                       "The event needs a time, and an interval that is positive.");
    if (isinf(every)) {
        if (at <= last)
            add(self, at, index);
        return KM_OK;
    }
    double skipped = fmax(0, floor((h->start - at) / every));
    for (size_t k = 0; k <= KM_MAX_PATH_STEPS + 1 && at + (skipped + (double)k) * every <= last;
         k++)
        add(self, at + (skipped + (double)k) * every, index);
    return check_count(self);
}

static size_t distinct_delays(km_context *ctx, const km_hamiltonian *h, double **delays) {
    double *all = *delays = KM_NEW(ctx, double, h->lag_count);
    for (size_t k = 0; k < h->lag_count; k++)
        all[k] = h->lags[k].delay;
    km_sort(all, h->lag_count);
    size_t count = 0;
    for (size_t k = 0; k < h->lag_count; k++)
        if (all[k] > (count ? all[count - 1] : 0))
            all[count++] = all[k];
    return count;
}

static km_status add_echoes(collector *self) {
    km_hamiltonian *h = self->hamiltonian;
    const km_standard *standard = h->standard;
    double *delays = NULL, *past = NULL;
    size_t count = distinct_delays(self->ctx, h, &delays), sources = h->break_count, past_count = 0;
    if (count == 0)
        return KM_OK;
    KM_TRY(km_find_breaks(self->ctx, &standard->system, standard->system.history, standard->values,
                          h->start - delays[count - 1], h->start, &past, &past_count));
    for (size_t d = 0; d < count; d++) {
        for (size_t k = 0; k < past_count; k++)
            add(self, past[k] + delays[d], KM_NONE);
        for (size_t k = 0; k < sources; k++) {
            add(self, h->breaks[k].time + delays[d], KM_NONE);
            add(self, h->breaks[k].time - delays[d], KM_NONE);
        }
        for (size_t e = d; count <= DELAYS_WITH_SECOND_ECHOES && e < count; e++) {
            add(self, h->start + delays[d] + delays[e], KM_NONE);
            add(self, h->end - delays[d] - delays[e], KM_NONE);
        }
        KM_TRY(check_count(self));
    }
    return KM_OK;
}

static int by_time_and_event(const void *first, const void *second) {
    const km_break *a = first, *b = second;
    if (a->time != b->time)
        return a->time < b->time ? -1 : 1;
    return (a->event > b->event) - (a->event < b->event);
}

// Events that fire together keep the request's order.
static void sort_and_merge(km_hamiltonian *h) {
    qsort(h->breaks, h->break_count, sizeof(km_break), by_time_and_event);
    for (size_t k = 1; k < h->break_count; k++)
        if (h->breaks[k].time - h->breaks[k - 1].time < h->resolution)
            h->breaks[k].time = h->breaks[k - 1].time;
    qsort(h->breaks, h->break_count, sizeof(km_break), by_time_and_event);
}

km_status km_hamiltonian_find_breaks(km_context *ctx, km_hamiltonian *hamiltonian, km_nodes roots) {
    const km_standard *standard = hamiltonian->standard;
    collector self = {.ctx = ctx, .hamiltonian = hamiltonian};
    double *times = NULL;
    size_t count = 0;
    KM_TRY(km_find_breaks(ctx, &standard->system, roots, standard->values, hamiltonian->start,
                          hamiltonian->end, &times, &count));
    add(&self, hamiltonian->start, KM_NONE);
    add(&self, hamiltonian->end, KM_NONE);
    for (size_t k = 0; k < count; k++)
        add(&self, times[k], KM_NONE);
    for (size_t e = 0; e < standard->system.event_count; e++)
        KM_TRY(add_firings(&self, e));
    KM_TRY(add_echoes(&self));
    sort_and_merge(hamiltonian);
    return check_count(&self);
}
