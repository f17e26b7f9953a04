#include "control/indirect/path.h"

#include <gsl/gsl_math.h>

static km_status allocate(km_context *ctx, km_hamiltonian *hamiltonian, size_t steps,
                          km_path *path) {
    if (steps > KM_MAX_PATH_STEPS)
        return km_fail(ctx, KM_NOT_CONVERGED, NULL,
                       "The problem needs more than %d steps. Shorten the horizon.",
                       KM_MAX_PATH_STEPS);
    size_t points = steps * KM_STEP_POINTS + 1;
    *path = (km_path){.hamiltonian = hamiltonian,
                      .steps = steps,
                      .times = KM_NEW(ctx, double, steps + 1),
                      .events = KM_NEW(ctx, size_t, steps),

                      .controls = KM_NEW(ctx, double, (steps + 1) * hamiltonian->controls),
                      .states = KM_NEW(ctx, double, (points * hamiltonian->states)),
                      .adjoints = KM_NEW(ctx, double, (points * hamiltonian->states)),
                      .pulls = KM_NEW(ctx, double, (steps * KM_STAGES * hamiltonian->lag_count))};
    return KM_OK;
}

// Adds a step if there is room, so that a first run can count them.
static void add_step(km_path *path, double end, size_t event) {
    if (path->times) {
        path->events[path->steps] = event;
        path->times[path->steps + 1] = end;
    }
    path->steps++;
}

static void add_equal_steps(km_path *path, double from, double to, size_t count, size_t event) {
    for (size_t k = 1; k <= count; k++)
        add_step(path, k == count ? to : from + (to - from) * (double)k / (double)count, event);
}

static void lay_out(km_path *path, const km_hamiltonian *hamiltonian, double end, size_t steps) {
    double reached = hamiltonian->start, density = (double)steps / (end - reached);
    path->steps = 0;
    for (size_t k = 0; k <= hamiltonian->break_count; k++) {
        bool is_break = k < hamiltonian->break_count && hamiltonian->breaks[k].time <= end;
        double next = is_break ? hamiltonian->breaks[k].time : end;
        if (next > reached)
            add_equal_steps(path, reached, next, (size_t)ceil((next - reached) * density * 0.99999),
                            KM_NONE);
        if (!is_break)
            break;
        size_t event = hamiltonian->breaks[k].event;
        if (event != KM_NONE || (next > reached && next < end))
            add_step(path, next, event);
        reached = next;
    }
}

km_status km_path_new(km_context *ctx, km_hamiltonian *hamiltonian, double end, size_t steps,
                      km_path *path) {
    km_path counted = {0};
    lay_out(&counted, hamiltonian, end, steps);
    KM_TRY(allocate(ctx, hamiltonian, counted.steps, path));
    path->times[0] = hamiltonian->start;
    lay_out(path, hamiltonian, end, steps);
    return KM_OK;
}

void km_path_follow(km_path *path, const km_schedule *schedules) {
    for (size_t knot = 0; knot <= path->steps; knot++)
        for (size_t c = 0; c < path->hamiltonian->controls; c++)
            km_control_at(path, knot)[c] = km_schedule_at(&schedules[c], path->times[knot]);
}

double km_stage_time(const km_path *path, size_t step, size_t stage) {
    double length = km_step_length(path, step);
    if (stage + 1 < KM_STAGES)
        return path->times[step] + km_stage_nodes[stage] * length;
    return path->times[step + 1] - GSL_MIN(10 * path->hamiltonian->resolution, length / 8);
}

void km_close_adjoint_step(const km_path *path, size_t step) {
    double weights[KM_STAGES], *knot = km_adjoint_at(path, step, 0);
    km_stage_parabola(0, weights);
    for (size_t i = 0; i < path->hamiltonian->states; i++) {
        knot[i] = 0;
        for (size_t stage = 0; stage < KM_STAGES; stage++)
            knot[i] += weights[stage] * km_adjoint_at(path, step, 1 + stage)[i];
    }
}

km_place km_path_place(size_t step, double fraction) {
    double first = km_stage_nodes[0], second = km_stage_nodes[1];
    double a = fraction, b = fraction - first, c = fraction - second, d = fraction - 1;
    return (km_place){step,
                      fraction,
                      {-b * c * d / (first * second),
                       a * c * d / (first * (first - second) * (first - 1)),
                       a * b * d / (second * (second - first) * (second - 1)),
                       a * b * c / ((1 - first) * (1 - second))}};
}

km_place km_path_locate(const km_path *path, double time) {
    size_t low = 0, high = path->steps;
    while (high - low > 1) {
        size_t middle = (low + high) / 2;
        *(path->times[middle] <= time ? &low : &high) = middle;
    }
    double length = km_step_length(path, low);
    return km_path_place(low, length > 0 ? (time - path->times[low]) / length : 1);
}

double km_path_value(const km_path *path, const double *values, const km_place *place,
                     size_t state) {
    size_t width = path->hamiltonian->states;
    const double *at = values + place->step * KM_STEP_POINTS * width + state;
    return place->weights[0] * at[0] + place->weights[1] * at[width] +
           place->weights[2] * at[2 * width] + place->weights[3] * at[KM_STEP_POINTS * width];
}

void km_path_controls(const km_path *path, size_t step, double fraction, double *controls) {
    const double *left = km_control_at(path, step), *right = km_control_at(path, step + 1);
    for (size_t c = 0; c < path->hamiltonian->controls; c++)
        controls[c] = fraction >= 1 ? right[c] : left[c] + fraction * (right[c] - left[c]);
}

static void copy_point(km_path *path, size_t step, size_t point, const km_path *source,
                       km_place place) {
    for (size_t i = 0; i < path->hamiltonian->states; i++) {
        km_state_at(path, step, point)[i] = km_path_value(source, source->states, &place, i);
        km_adjoint_at(path, step, point)[i] = km_path_value(source, source->adjoints, &place, i);
    }
    if (point == 0)
        km_path_controls(source, place.step, place.fraction, km_control_at(path, step));
}

static double point_fraction(size_t point) {
    return point == 0 ? 0 : km_stage_nodes[point - 1];
}

size_t *km_whole_steps(km_context *ctx, const km_path *path) {
    size_t *pieces = KM_NEW(ctx, size_t, path->steps);
    for (size_t step = 0; step < path->steps; step++)
        pieces[step] = 1;
    return pieces;
}

km_status km_path_split(km_context *ctx, km_path *path, const size_t *pieces) {
    km_path old = *path;
    size_t total = 0;
    for (size_t step = 0; step < old.steps; step++)
        total += pieces[step];
    if (total == old.steps)
        return KM_OK;
    KM_TRY(allocate(ctx, old.hamiltonian, total, path));
    path->times[0] = old.times[0];
    path->steps = 0;
    for (size_t step = 0; step < old.steps; step++) {
        size_t first = path->steps;
        add_equal_steps(path, old.times[step], old.times[step + 1], pieces[step], old.events[step]);
        for (size_t piece = 0; piece < pieces[step]; piece++) {

            for (size_t point = 0; point < KM_STEP_POINTS; point++) {
                double fraction = ((double)piece + point_fraction(point)) / (double)pieces[step];
                copy_point(path, first + piece, point, &old, km_path_place(step, fraction));
            }
        }
    }
    copy_point(path, total, 0, &old, km_path_place(old.steps - 1, 1));
    return KM_OK;
}

km_status km_path_split_all(km_context *ctx, km_path *path, size_t count) {
    if (path->steps * count > KM_MAX_CONTROL_INTERVALS)
        return KM_OK;
    size_t *pieces = km_whole_steps(ctx, path);
    for (size_t step = 0; step < path->steps; step++)
        if (km_step_length(path, step) > 0)
            pieces[step] = count;
    return km_path_split(ctx, path, pieces);
}

void km_path_stretch(km_path *path, const km_path *source) {
    double start = path->times[0];
    double ratio = (source->times[source->steps] - start) / (path->times[path->steps] - start);
    for (size_t step = 0; step < path->steps; step++)
        for (size_t point = 0; point < KM_STEP_POINTS; point++) {
            double time = path->times[step] + point_fraction(point) * km_step_length(path, step);
            copy_point(path, step, point, source,
                       km_path_locate(source, start + (time - start) * ratio));
        }
    copy_point(path, path->steps, 0, source, km_path_place(source->steps - 1, 1));
}
