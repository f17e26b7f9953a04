// Steers a block from stop to stop, and drops the members that would hold the others back.
#include "ensemble/lanes_internal.h"

#include <string.h>

enum {
    STEPS_BETWEEN_REVIEWS = 32,
    STEPS_WORTH_STIFFNESS = 2000, // a stiff solve of each member costs less than this many more
    MOST_STEPS = 200000,
    FEWEST_FORCED_STEPS = 8,
};

static km_wide *new_wide(km_context *ctx, size_t count) {
    return km_alloc(ctx, count, sizeof(km_wide));
}

km_lanes *km_lanes_new(km_context *ctx, const km_lane_plan *plan) {
    km_lanes *lanes = KM_NEW(ctx, km_lanes, 1);
    *lanes = (km_lanes){
        .ctx = ctx,
        .plan = plan,
        .initial = km_machine_new(ctx, plan->initial, KM_LANES),
        .common = km_machine_new(ctx, plan->common, KM_LANES),
        .rates = km_machine_new(ctx, plan->rates, KM_LANES),
        .outputs = km_machine_new(ctx, plan->outputs, KM_LANES),
        .trends = km_machine_new(ctx, plan->trends, KM_LANES),
        .finder = km_break_finder_new(ctx, plan->breaks),
        .y = new_wide(ctx, plan->states),
        .next_y = new_wide(ctx, plan->states),
        .largest = new_wide(ctx, plan->states),
        .weights = new_wide(ctx, plan->states),
        .young = new_wide(ctx, 1),
        .errors = new_wide(ctx, 1),
        .dense = new_wide(ctx, plan->states * KM_DENSE_TERMS),
        .reported = new_wide(ctx, plan->tallies),
        .peaks = new_wide(ctx, plan->series),
        .peak_times = new_wide(ctx, plan->series),
        .before = new_wide(ctx, 2 * plan->series),
        .after = new_wide(ctx, 2 * plan->series),
    };
    for (size_t i = 0; i < KM_STAGES; i++)
        lanes->k[i] = new_wide(ctx, plan->states);
    km_lanes_make_blends(lanes);
    return lanes;
}

// Lanes beyond the block's members repeat its first.
static void load_parameters(km_lanes *lanes) {
    const km_member_block *block = lanes->block;
    size_t count = lanes->plan->parameters;
    km_wide *constants = (km_wide *)lanes->initial->constants;
    for (size_t lane = 0; lane < KM_LANES; lane++)
        for (size_t i = 0; i < count; i++)
            constants[i][lane] = block->parameters[(lane < block->count ? lane : 0) * count + i];
    km_machine_prepare(lanes->initial, NULL);
    km_machine *others[] = {lanes->common, lanes->rates, lanes->outputs, lanes->trends};
    for (size_t i = 0; i < KM_COUNT(others); i++) {
        memcpy(others[i]->constants, constants, count * sizeof(km_wide));
        km_machine_prepare(others[i], NULL);
    }
}

static double end_of(const km_lanes *lanes) {
    return lanes->block->times[lanes->block->time_count - 1];
}

static void add_stops(km_lanes *lanes, const double *times, size_t count) {
    lanes->stops = km_grow(lanes->ctx, lanes->stops, &lanes->stop_capacity,
                           lanes->stop_count + count + 1, sizeof(double));
    for (size_t i = 0; i < count; i++)
        lanes->stops[lanes->stop_count++] = times[i];
}

// Every lane stops at every member's breaks. If there are too many, no member stays alive.
static km_status find_stops(km_lanes *lanes) {
    const km_lane_plan *plan = lanes->plan;
    if (lanes->stop_count > 0 && !plan->breaks_vary)
        return KM_OK;
    double end = end_of(lanes), *times;
    lanes->stop_count = 0;
    for (size_t lane = 0; lane < (plan->breaks_vary ? lanes->block->count : 1); lane++) {
        size_t count;
        km_status status =
            km_break_find(lanes->finder, lanes->block->parameters + lane * plan->parameters,
                          plan->ensemble->start, end, true, &times, &count);
        if (status != KM_OK || lanes->stop_count + count > MOST_STEPS) {
            lanes->stop_count = lanes->alive = 0;
            return km_is_fatal(status) ? status : KM_OK;
        }
        add_stops(lanes, times, count);
    }
    add_stops(lanes, &end, 1);
    km_sort(lanes->stops, lanes->stop_count);
    return KM_OK;
}

static void set_initial_values(km_lanes *lanes) {
    const km_lane_plan *plan = lanes->plan;
    const km_wide *values = (const km_wide *)lanes->initial->outputs;
    double span = end_of(lanes) - lanes->time;
    km_fill_wide(lanes->initial->inputs, lanes->time);
    km_machine_run(lanes->initial);
    memcpy(lanes->y, values, plan->states * sizeof(km_wide));
    memset(lanes->largest, 0, plan->states * sizeof(km_wide));

    lanes->longest_step = plan->uses_time ? span / FEWEST_FORCED_STEPS : span;
    for (size_t lane = 0; lane < KM_LANES; lane++) {
        double smallest = 1;
        for (size_t i = 0; i < plan->states; i++) {
            double size = fabs(values[i][lane]);
            smallest = size > 0 && size < smallest ? size : smallest;
            lanes->alive &= ~((km_lane_set)!isfinite(size) << lane);
        }
        lanes->young[0][lane] = fmax(1e-12 * smallest, 1e-250);
        for (size_t i = 0; i < plan->frequencies; i++)
            lanes->longest_step =
                fmin(lanes->longest_step, 1 / fabs(values[plan->states + i][lane]));
    }
}

static double first_step(const km_lanes *lanes) {
    double span = end_of(lanes) - lanes->time, fastest = 1 / span;
    for (size_t i = 0; i < lanes->plan->states; i++)
        for (size_t lane = 0; lane < KM_LANES; lane++)
            if (fabs(lanes->k[0][i][lane]) > fastest * fabs(lanes->y[i][lane]) &&
                lanes->y[i][lane] != 0)
                fastest = fabs(lanes->k[0][i][lane] / lanes->y[i][lane]);
    return fmax(0.1 / fastest, 1e-9 * span);
}

static double worst_error(const km_lanes *lanes) {
    double worst = 0;
    for (size_t lane = 0; lane < KM_LANES; lane++) {
        double error = isnan(lanes->errors[0][lane]) ? INFINITY : lanes->errors[0][lane];
        worst = km_has_lane(lanes->alive, lane) && error > worst ? error : worst;
    }
    return worst;
}

static void drop_errors_from(km_lanes *lanes, double least) {
    for (size_t lane = 0; lane < KM_LANES; lane++)
        lanes->alive &= ~((km_lane_set) !(lanes->errors[0][lane] < least) << lane);
}

static void review(km_lanes *lanes, size_t attempts, double worst) {
    double steps_left = (end_of(lanes) - lanes->time) / fmin(lanes->proposal, lanes->longest_step);
    km_lane_set stiff = steps_left > STEPS_WORTH_STIFFNESS ? km_lanes_stiff(lanes) : 0;
    if (stiff & lanes->alive)
        lanes->alive &= ~stiff;
    else if (attempts >= (size_t)4 * STEPS_BETWEEN_REVIEWS &&
             (double)attempts + steps_left > MOST_STEPS)
        drop_errors_from(lanes, worst / 100);
}

static void try_step(km_lanes *lanes, double stop, size_t attempts) {
    double step = fmin(lanes->proposal, lanes->longest_step), left = stop - lanes->time;
    lanes->next_time =
        left <= 1.05 * step ? stop : lanes->time + (left < 2 * step ? left / 2 : step);
    step = lanes->next_time - lanes->time;
    km_lanes_attempt(lanes);
    double worst = worst_error(lanes), factor = 0.85 / sqrt(sqrt(sqrt(worst)));
    if (attempts % STEPS_BETWEEN_REVIEWS == 0)
        review(lanes, attempts, worst);
    if (worst > 1) {
        lanes->proposal = step * fmax(factor, 0.2);
        if (lanes->proposal < 1e-12 * fmax(fabs(lanes->time), fabs(end_of(lanes))))
            drop_errors_from(lanes, 1);
        return;
    }
    // A step cut short by a stop says nothing against the longer one proposed.
    lanes->proposal = fmax(step * fmin(factor, 6), factor > 1 ? lanes->proposal : 0);
    if (step == 0) // too short for the clock to show
        return;
    km_lanes_report_step(lanes);
    lanes->time = lanes->next_time;
    memcpy(lanes->y, lanes->next_y, lanes->plan->states * sizeof(km_wide));
    memcpy(lanes->k[0], lanes->k[KM_END_STAGE], lanes->plan->states * sizeof(km_wide));
}

static void begin_piece(km_lanes *lanes, double stop) {
    double start = lanes->plan->ensemble->start, middle = (lanes->time + stop) / 2;
    double margin = 0x1p-69 * (end_of(lanes) - start);
    lanes->earliest = fmin(lanes->time + margin + 2 * km_time_slack(lanes->time, start), middle);
    lanes->latest = fmax(stop - margin - 2 * km_time_slack(stop, start), middle);
    lanes->before_ready = false;
    km_lanes_first_slope(lanes);
    if (lanes->time == start)
        lanes->proposal = first_step(lanes);
}

km_status km_lanes_run(km_lanes *lanes, const km_member_block *block, km_lane_set *done,
                       km_ensemble_work *work) {
    lanes->block = block;
    lanes->alive = (km_lane_set)((UINT64_C(1) << block->count) - 1);
    lanes->time = lanes->plan->ensemble->start;
    KM_TRY(find_stops(lanes));
    load_parameters(lanes);
    set_initial_values(lanes);
    km_lanes_report_start(lanes);

    size_t attempts = 0;
    for (const double *stop = lanes->stops; lanes->alive && lanes->time < end_of(lanes); stop++) {
        if (*stop > lanes->time)
            begin_piece(lanes, *stop);
        while (lanes->alive && lanes->time < *stop) {
            KM_TRY(km_poll(lanes->ctx));
            try_step(lanes, *stop, ++attempts);
        }
    }
    km_lanes_report_end(lanes);
    *done = lanes->alive;
    work->lane_runs += (size_t)__builtin_popcount(lanes->alive);
    work->steps += attempts * block->count;
    return KM_OK;
}
