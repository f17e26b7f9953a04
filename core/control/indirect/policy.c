// A finished path as a policy.
#include "control/indirect/passes.h"

// The slopes at a step's two ends of the cubic through its knots and inner stages.
static void end_slopes(const km_path *path, size_t step, size_t state, double *left,
                       double *right) {
    double length = km_step_length(path, step), at[4];
    if (length == 0)
        return;
    for (size_t third = 0; third < KM_COUNT(at); third++) {
        km_place place = km_path_place(step, (double)third / 3);
        at[third] = km_path_value(path, path->adjoints, &place, state);
    }
    *left = (-11 * at[0] + 18 * at[1] - 9 * at[2] + 2 * at[3]) / (2 * length);
    *right = (11 * at[3] - 18 * at[2] + 9 * at[1] - 2 * at[0]) / (2 * length);
}

// Whether a knot is inside a run of equal times, or repeats the first or the last, and so holds for
// no time at all.
static bool is_idle(const km_path *path, size_t knot) {
    return (knot == 0 || km_step_length(path, knot - 1) == 0) &&
           (knot == path->steps || km_step_length(path, knot) == 0);
}

static km_schedule schedule_of(km_context *ctx, const km_path *path, size_t control) {
    double *times = KM_NEW(ctx, double, path->steps + 1),
           *values = KM_NEW(ctx, double, path->steps + 1);
    size_t count = 0;
    for (size_t knot = 0; knot <= path->steps; knot++)
        if (!is_idle(path, knot)) {
            times[count] = path->times[knot];
            values[count++] = km_control_at(path, knot)[control];
        }
    return (km_schedule){count, times, values, true};
}

const km_schedule *km_path_schedules(km_context *ctx, const km_path *path) {
    km_schedule *schedules = KM_NEW(ctx, km_schedule, path->hamiltonian->controls);
    for (size_t c = 0; c < path->hamiltonian->controls; c++)
        schedules[c] = schedule_of(ctx, path, c);
    return schedules;
}

void km_policy_of_path(km_context *ctx, const km_passes *passes, km_policy *policy) {
    const km_path *path = passes->path;
    size_t width = path->hamiltonian->states - 1, knots = path->steps + 1;
    double *adjoints = KM_NEW(ctx, double, (knots * width));
    double *slopes = KM_NEW(ctx, double, (2 * path->steps * width));
    for (size_t knot = 0; knot < knots; knot++)
        memcpy(adjoints + knot * width, km_adjoint_at(path, knot, 0), width * sizeof(double));
    for (size_t step = 0; step < path->steps; step++)
        for (size_t i = 0; i < width; i++)
            end_slopes(path, step, i, &slopes[2 * step * width + i],
                       &slopes[(2 * step + 1) * width + i]);
    policy->schedules = km_path_schedules(ctx, path);
    policy->end = path->times[path->steps];
    policy->cost = passes->cost;
    policy->count = knots;
    policy->times = km_copy(ctx, path->times, knots, sizeof(double));
    policy->adjoints = adjoints;
    policy->adjoint_slopes = slopes;
}
