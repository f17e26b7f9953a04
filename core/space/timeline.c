#include "space/timeline.h"

#include "space/history.h"
#include "space/pulses.h"
#include "space/stepper.h"

#include <math.h>
#include <stdlib.h>

// Each passage through a delay makes a jump one derivative smoother.
enum { ECHO_DEPTH = 3, MAX_ECHOES = 10000 };

static void add_mark(km_context *ctx, km_timeline *timeline, double time, size_t event) {
    timeline->marks = km_grow(ctx, timeline->marks, &timeline->capacity, timeline->count + 1,
                              sizeof(km_time_mark));
    timeline->marks[timeline->count++] = (km_time_mark){time, event};
}

static km_status mark_breaks(const km_medium *medium, km_nodes roots, double start, double end,
                             km_timeline *timeline) {
    double *breaks = NULL;
    size_t count = 0;
    KM_TRY(km_find_breaks(medium->ctx, &medium->system, roots, medium->parameters, start, end,
                          &breaks, &count));
    for (size_t i = 0; i < count; i++)
        add_mark(medium->ctx, timeline, breaks[i], KM_NONE);
    return KM_OK;
}

// Each event's `at`, `every` and `until`. A grid has no one value, so what uses it is NaN.
static const double *event_times(const km_medium *medium, double end) {
    const km_system *system = &medium->system;
    km_nodes roots = {0};
    km_node last = km_number(system->graph, end);
    for (size_t i = 0; i < system->event_count; i++) {
        const km_event *event = &system->events[i];
        km_nodes_append(medium->ctx, &roots,
                        KM_NODES(event->at, event->every == KM_NO_NODE ? KM_ONE : event->every,
                                 event->until == KM_NO_NODE ? last : event->until));
    }
    return km_evaluate(medium->ctx, system->graph, roots, system->parameters, medium->parameters);
}

static km_status mark_firings(const km_medium *medium, size_t index, const double times[3],
                              double start, double end, km_timeline *timeline) {
    const km_event *event = &medium->system.events[index];
    double at = times[0], every = times[1], until = times[2];
    if (!isfinite(at) || isnan(until) || !(every > 0 && isfinite(every)))
        return km_fail(medium->ctx, KM_INVALID_REQUEST, event->pointer,
                       "An event's times must be numbers, the same in every cell, and \"every\" "
                       "must be above zero.");
    double first = fmax(ceil((start - at) / every - 1e-9), 0);
    double last = floor((fmin(until, end) - at) / every + 1e-9);
    if (event->every == KM_NO_NODE) {
        first = 0;
        last = at >= start && at <= end + km_time_grain(end) ? 0 : -1;
    }
    if (last - first + (double)timeline->count > KM_MAX_FIRINGS)
        return km_fail(medium->ctx, KM_OVER_LIMIT, event->pointer,
                       "The events would fire more than %d times.", KM_MAX_FIRINGS);
    for (size_t i = 0; (double)i <= last - first; i++)
        add_mark(medium->ctx, timeline, fmin(fmax(at + (first + (double)i) * every, start), end),
                 index);
    return KM_OK;
}

static km_status mark_echoes(const km_medium *medium, double start, double end,
                             km_timeline *timeline) {
    size_t delay_count;
    const double *delays = km_history_delays(medium->history, &delay_count);
    KM_TRY(mark_breaks(medium, medium->system.history, start - delays[delay_count - 1], start,
                       timeline));
    add_mark(medium->ctx, timeline, start, KM_NONE);
    for (size_t depth = 0, first = 0; depth < ECHO_DEPTH; depth++) {
        size_t last = timeline->count;
        if ((last - first) * delay_count > (depth ? MAX_ECHOES : KM_MAX_FIRINGS))
            break;
        for (; first < last; first++)
            for (size_t i = 0; i < delay_count; i++)
                if (timeline->marks[first].time + delays[i] < end)
                    add_mark(medium->ctx, timeline, timeline->marks[first].time + delays[i],
                             KM_NONE);
    }
    return KM_OK;
}

static int compare_marks(const void *left, const void *right) {
    const km_time_mark *a = left, *b = right;
    if (a->time != b->time)
        return a->time < b->time ? -1 : 1;
    return (a->event > b->event) - (a->event < b->event);
}

static km_status mark_pulses(const km_medium *medium, km_nodes roots, double start,
                             km_timeline *timeline) {
    double *times = NULL;
    size_t count = 0;
    KM_TRY(km_cut_at_pulses(medium, roots, start, timeline, &times, &count));
    for (size_t i = 0; i < count; i++)
        add_mark(medium->ctx, timeline, times[i], KM_NONE);
    qsort(timeline->marks, timeline->count, sizeof(km_time_mark), compare_marks);
    return KM_OK;
}

km_status km_timeline_of(const km_medium *medium, double start, double end, km_timeline *timeline) {
    const km_system *system = &medium->system;
    km_nodes roots = km_nodes_joined(medium->ctx, system->derivatives, system->outputs.nodes);
    km_nodes_append(medium->ctx, &roots, medium->diffusion);
    *timeline = (km_timeline){0};
    if (end > start)
        KM_TRY(mark_breaks(medium, roots, start, end, timeline));
    const double *times = event_times(medium, end);
    for (size_t i = 0; i < system->event_count; i++)
        KM_TRY(mark_firings(medium, i, times + 3 * i, start, end, timeline));
    if (medium->history)
        KM_TRY(mark_echoes(medium, start, end, timeline));
    add_mark(medium->ctx, timeline, end, KM_NONE);
    qsort(timeline->marks, timeline->count, sizeof(km_time_mark), compare_marks);
    return mark_pulses(medium, roots, start, timeline);
}
