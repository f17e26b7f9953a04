// Reads schedules, adjoints and multipliers off a grid.
#include "control/direct/grid.h"

#include <math.h>

// A value within this share of its input's size from a bound is at the bound.
#define AT_BOUND 1e-6
// An input whose size is under this share of its reach, or of 1, is idle.
#define IDLE 1e-3
// A row whose slack is over this share of its scale does not bind, and has no multiplier.
#define NOT_BINDING 1e-3

static double snapped(const km_input *input, double value, double margin) {
    if (value < input->min + margin)
        return input->min;
    if (value > input->max - margin)
        return input->max;
    return fabs(value) < margin ? 0 : value;
}

static bool is_idle(const km_grid *grid, size_t input) {
    return grid->sizes[input] <= IDLE * fmin(1, grid->reach[input]);
}

// `boldly` sets idle inputs to nothing at all, which must then cost nothing.
static bool try_snapping(km_grid *grid, bool boldly) {
    for (km_stage *stage = grid->stages; stage < grid->stages + grid->mesh.count; stage++) {
        for (const km_slot *slot = stage->slots; slot < stage->slots + stage->slot_count; slot++) {
            double margin = AT_BOUND * grid->sizes[slot->input];
            if (boldly && is_idle(grid, slot->input))
                margin = grid->sizes[slot->input];
            stage->points[KM_TRIAL].unknowns[slot->place] =
                snapped(&grid->program->input[slot->input],
                        stage->points[KM_CURRENT].unknowns[slot->place], margin);
        }
    }
    double highest =
        grid->totals[KM_CURRENT].cost + (boldly ? 1e-10 : AT_BOUND) * km_cost_size(grid);
    double violation = km_worst_violation(grid, KM_CURRENT);
    if (km_simulate(grid, KM_TRIAL, 1e-12) != KM_NONE || grid->totals[KM_TRIAL].cost > highest ||
        km_worst_violation(grid, KM_TRIAL) > violation + AT_BOUND)
        return false;
    km_grid_accept_trial(grid);
    return true;
}

void km_snap_to_bounds(km_grid *grid) {
    bool idle = false;
    for (size_t j = 0; j < grid->program->inputs; j++)
        idle |= is_idle(grid, j);
    if (!idle || !try_snapping(grid, true))
        try_snapping(grid, false);
}

typedef struct schedule_builder {
    double *times, *values;
    size_t count;
} schedule_builder;

// Leaves out a point that repeats the last, and the middle of three equal values.
static void add_point(schedule_builder *schedule, double time, double value, bool linear) {
    size_t count = schedule->count;
    bool level = count > 0 && schedule->values[count - 1] == value;
    if (level && (!linear || schedule->times[count - 1] == time))
        return;
    if (level && count > 1 && schedule->values[count - 2] == value)
        count--;
    schedule->times[count] = time;
    schedule->values[count] = value;
    schedule->count = count + 1;
}

static km_schedule extract_schedule(km_context *ctx, const km_grid *grid, size_t input,
                                    const double *times) {
    size_t count = grid->mesh.count;
    bool linear = grid->program->input[input].period == 0;
    schedule_builder schedule = {KM_NEW(ctx, double, 2 * count), KM_NEW(ctx, double, 2 * count)};
    for (size_t k = 0; k < count; k++) {
        const km_stage *stage = &grid->stages[k];
        for (size_t end = 0; end < 2 && !grid->mesh.events[k]; end++) {
            double value = stage->points[KM_CURRENT].unknowns[stage->places[input][end]];
            add_point(&schedule, times[k + end], value, linear);
        }
    }
    return (km_schedule){schedule.count, schedule.times, schedule.values, linear};
}

// The rates' multipliers are the adjoint at the collocation points, times their weights. Gives the
// slopes at both ends of the cubic through the first two and the nodes.
static void fit_slopes(const km_pack *multiplier, double first, double last, double length,
                       double *at_first, double *at_last) {
    km_pack places = KM_POINT_PLACES;
    double bends[2];
    for (int p = 0; p < 2; p++) {
        double chord = first + (last - first) * places[p];
        bends[p] = ((*multiplier)[p] / KM_POINT_WEIGHTS[p] - chord) / (places[p] * (1 - places[p]));
    }
    double change = (bends[1] - bends[0]) / (places[1] - places[0]);
    double bend = bends[0] - change * places[0];
    *at_first = (last - first + bend) / length;
    *at_last = (last - first - bend - change) / length;
}

static void extract_adjoints(km_context *ctx, const km_grid *grid, km_policy *policy) {
    const km_program *program = grid->program;
    size_t width = program->standard->system.states.nodes.count, count = grid->mesh.count;
    double *adjoints = KM_NEW(ctx, double, ((count + 1) * width));
    double *slopes = KM_NEW(ctx, double, (2 * count * width));
    for (size_t i = 0; i < program->states && program->origin[i] != KM_NONE; i++) {
        double *course = adjoints + program->origin[i];
        course[count * width] = grid->final_adjoint[i];
        for (size_t k = count; k-- > 0;) {
            double length = policy->times[k + 1] - policy->times[k];
            double *ends = slopes + 2 * k * width + program->origin[i];
            course[k * width] = grid->stages[k].adjoint[i];
            if (length > 0)
                fit_slopes(&grid->stages[k].multipliers[i], course[k * width],
                           course[(k + 1) * width], length, ends, ends + width);
        }
    }
    policy->adjoints = adjoints;
    policy->adjoint_slopes = slopes;
}

static double mass_at(const km_grid *grid, const km_stage *stage, size_t constraint, int point) {
    double mass = 0;
    for (const km_row *row = stage->rows; row < stage->rows + stage->row_count; row++) {
        const km_limit *limit = &grid->program->limits[row->limit];
        double value = km_row_value(grid, &stage->points[KM_CURRENT], row);
        if (limit->constraint == constraint && row->point == point &&
            value > -NOT_BINDING * grid->scales[row->limit])
            mass += limit->sign * row->dual;
    }
    return mass;
}

// The masses at an interval's ends are put just inside it, where its controls hold.
static km_multiplier extract_multiplier(km_context *ctx, const km_grid *grid, size_t constraint,
                                        const double *nodes) {
    size_t count = grid->mesh.count;
    if (grid->program->standard->problem->constraints[constraint].kind != KM_PATH)
        return (km_multiplier){mass_at(grid, &grid->stages[count - 1], constraint, KM_END_POINT)};
    double *times = KM_NEW(ctx, double, KM_POINTS *count),
           *masses = KM_NEW(ctx, double, KM_POINTS *count);
    km_multiplier multiplier = {.times = times, .masses = masses};
    for (size_t k = 0; k < count; k++) {
        for (int turn = 0; turn < KM_POINTS; turn++) {
            int point = (KM_START_POINT + turn) % KM_POINTS;
            double mass = mass_at(grid, &grid->stages[k], constraint, point);
            double place = fmin(1 - 1e-6, fmax(1e-6, KM_POINT_PLACES[point]));
            times[multiplier.count] = nodes[k] + place * (nodes[k + 1] - nodes[k]);
            masses[multiplier.count] = mass;
            multiplier.count += mass != 0;
            multiplier.total += mass;
        }
    }
    return multiplier;
}

km_policy km_extract_policy(km_context *ctx, const km_grid *grid) {
    const km_program *program = grid->program;
    const km_control_problem *problem = program->standard->problem;
    double end = km_grid_end(grid);
    double *times = KM_NEW(ctx, double, grid->mesh.count + 1);
    for (size_t k = 0; k <= grid->mesh.count; k++)
        times[k] = km_mesh_time(&grid->mesh, k, end);

    km_schedule *schedules = KM_NEW(ctx, km_schedule, problem->control_count);
    for (size_t c = 0; c < problem->control_count; c++)
        schedules[c] = extract_schedule(ctx, grid, c, times);
    km_multiplier *multipliers = KM_NEW(ctx, km_multiplier, problem->constraint_count);
    for (size_t i = 0; i < problem->constraint_count; i++)
        multipliers[i] = extract_multiplier(ctx, grid, i, times);
    km_policy policy = {.end = end,
                        .schedules = schedules,
                        .cost = grid->totals[KM_CURRENT].cost,
                        .count = grid->mesh.count + 1,
                        .times = times,
                        .multipliers = multipliers};
    extract_adjoints(ctx, grid, &policy);
    return policy;
}
