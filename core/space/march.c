#include "space/march.h"

#include "space/history.h"
#include "space/initial.h"

#include <math.h>
#include <string.h>

// Peaks and lags are interpolated between steps, so there must be at least these.
enum { STEPS_IN_RUN = 16, STEPS_IN_PIECE = 4, STEPS_IN_DELAY = 5 };

static km_tolerance with_defaults(km_context *ctx, km_tolerance tolerance) {
    const double tightest = 1e-11; // extrapolation amplifies rounding a thousand times
    if (!tolerance.relative)
        tolerance.relative = KM_SPACE_DEFAULT_RELATIVE;
    if (tolerance.relative < tightest)
        km_warn(ctx, "tolerance_raised",
                "In space the relative tolerance is at least %g, so that was used.", tightest);
    tolerance.relative = fmax(tolerance.relative, tightest);
    return tolerance;
}

static void compile_events(km_march *march) {
    km_medium *medium = march->medium;
    size_t most = 0;
    march->events = KM_NEW(medium->ctx, km_kernel *, medium->system.event_count);
    for (size_t i = 0; i < medium->system.event_count && km_poll(medium->ctx) == KM_OK; i++) {
        km_nodes values = medium->system.events[i].values;
        march->events[i] = km_kernel_new(medium, values, KM_NO_NODE);
        most = values.count > most ? values.count : most;
    }
    march->assigned = KM_NEW(medium->ctx, double, most * medium->stride);
}

static double shortest_delay(const km_medium *medium) {
    size_t count;
    return medium->history ? km_history_delays(medium->history, &count)[0] : INFINITY;
}

km_status km_march_start(km_medium *medium, double start, double end, km_tolerance tolerance,
                         km_march *march) {
    KM_TRY(km_grid_check_size(medium->ctx, &medium->grid, medium->states));
    *march = (km_march){medium,         start,          km_medium_state(medium),
                        {start, start}, .start = start, .end = end};
    KM_TRY(km_initial_state(medium, start, march->state));
    km_check_maps(medium);
    KM_TRY(km_history_start(medium, start, march->state));
    if ((end - start) / shortest_delay(medium) * STEPS_IN_DELAY > KM_MAX_SPACE_STEPS)
        return km_fail(medium->ctx, KM_OVER_LIMIT, "/time",
                       "In space a step is shorter than every delay, so a delay of %g would pass "
                       "the limit of %d steps. Set it to 0.",
                       shortest_delay(medium), KM_MAX_SPACE_STEPS);
    KM_TRY(km_timeline_of(medium, start, end, &march->timeline));
    march->tolerance = with_defaults(medium->ctx, tolerance);
    march->stepper = km_space_stepper_new(medium, march->tolerance, end - start);
    compile_events(march);
    return km_poll(medium->ctx);
}

static km_status fire(km_march *march, size_t index) {
    const km_medium *medium = march->medium;
    const km_event *event = &medium->system.events[index];
    km_kernel_at(march->events[index], march->time, 0);
    km_kernel_fill(march->events[index], march->state, march->assigned);
    KM_TRY(km_poll(medium->ctx));
    for (size_t i = 0; i < event->targets.count; i++) {
        size_t state = km_medium_state_of(medium, event->targets.at[i]);
        const double *values = march->assigned + i * medium->stride;
        size_t cell = km_medium_undefined(medium, values);
        if (cell != KM_NONE)
            return km_fail(medium->ctx, KM_INTEGRATION_FAILED, event->pointer,
                           "The event gives \"%s\" no finite value at t = %.6g, %s.",
                           medium->system.states.names[state], march->time,
                           km_grid_place(medium->ctx, &medium->grid, cell));
        memcpy(march->state + state * medium->stride, values, medium->cells * sizeof(double));
    }
    march->firings++;
    return KM_OK;
}

static bool has_reached(const km_march *march, double time) {
    return time - march->time <= 4 * km_time_grain(fmax(fabs(time), fabs(march->start)));
}

static double longest_step(const km_march *march, double length) {
    return fmin(fmin(length / STEPS_IN_PIECE, (march->end - march->start) / STEPS_IN_RUN),
                shortest_delay(march->medium) / STEPS_IN_DELAY);
}

static km_status announce(km_march *march) {
    if (march->medium->history)
        km_history_record(march->medium->history, march->time, march->state);
    return march->watch ? march->watch(march->watcher, march) : KM_OK;
}

static km_status begin_piece(km_march *march) {
    const km_timeline *timeline = &march->timeline;
    for (; march->next_mark < timeline->count &&
           has_reached(march, timeline->marks[march->next_mark].time);
         march->next_mark++)
        if (timeline->marks[march->next_mark].event != KM_NONE)
            KM_TRY(fire(march, timeline->marks[march->next_mark].event));
    double end =
        march->next_mark < timeline->count ? timeline->marks[march->next_mark].time : march->time;
    march->piece = (km_piece){march->time, end, longest_step(march, end - march->time)};
    km_space_stepper_restart(march->stepper);
    return announce(march);
}

km_status km_march_to(km_march *march, double time) {
    for (;;) {
        if (march->next_mark < march->timeline.count && has_reached(march, march->piece.end))
            KM_TRY(begin_piece(march));
        if (has_reached(march, time) || march->next_mark == march->timeline.count)
            return KM_OK;
        KM_TRY(km_space_stepper_step(march->stepper, march->piece, fmin(time, march->piece.end),
                                     &march->time, &march->state));
        KM_TRY(announce(march));
    }
}

void km_march_reset_incidences(km_march *march) {
    const km_medium *medium = march->medium;
    memset(march->state + (medium->states - medium->incidences) * medium->stride, 0,
           medium->incidences * medium->stride * sizeof(double));
}

km_work km_march_work(const km_march *march) {
    km_work work = km_space_stepper_work(march->stepper);
    work.firings = march->firings;
    return work;
}
