// The choice of step, order and method.
#include "space/stepper.h"

#include "space/extrapolation.h"
#include "space/reaction.h"

#include <float.h>
#include <math.h>
#include <string.h>

enum { LEAST_ORDER = 2, FIRST_ORDER = 4, PACE_EVERY = 4 };

// A state that starts from nothing has no relative accuracy until it reaches this share of the
// largest.
static const double newborn_share = 1e-9;
static const double smallest_size = 1e-140; // its square must not underflow

typedef struct past_size {
    double largest;
    bool newborn;
    bool sunk; // it has decayed to where its size is no longer followed
} past_size;

struct km_space_stepper {
    km_medium *medium;
    km_tolerance tolerance;
    double span;
    km_extrapolation table;
    km_work work;

    km_sparse jacobian;
    km_node step_symbol;
    km_kernel *derivatives, *paces, *explicit_step, *implicit_step;
    km_kernel *branches; // the derivatives and then their branch signature, if they have one
    double *branch_values, *branch_squares;
    bool implicit_tried, warned_sunk;
    double pace[KM_PACES];
    size_t age; // steps since the last restart

    past_size *sizes;
    double *allowed;                // each state's error in this step
    double largest;                 // of the compartments now
    double reach[KM_MAX_ORDER + 1]; // the step that each order should manage; 0 where unknown
};

// A step's errors, as multiples of what is allowed.
typedef struct attempt {
    size_t order;
    double step;
    double error, lower_error, branch_error;
} attempt;

double km_time_grain(double time) {
    return 16 * DBL_EPSILON * fabs(time);
}

double km_piece_inside(km_piece piece, double time) {
    double margin = fmin(km_time_grain(fmax(fabs(piece.start), fabs(piece.end))),
                         (piece.end - piece.start) / 2);
    return fmin(fmax(time, piece.start + margin), piece.end - margin);
}

km_space_stepper *km_space_stepper_new(km_medium *medium, km_tolerance tolerance, double span) {
    km_context *ctx = medium->ctx;
    const km_system *system = &medium->system;
    km_space_stepper *stepper = KM_NEW(ctx, km_space_stepper, 1);
    *stepper = (km_space_stepper){medium, tolerance, span, km_extrapolation_new(medium)};
    stepper->jacobian = km_jacobian(ctx, system->graph, system->derivatives, system->states.nodes);
    stepper->step_symbol = km_symbol(system->graph, "step", KM_USES_PARAMETER);
    stepper->derivatives = km_kernel_new(medium, system->derivatives, KM_NO_NODE);
    stepper->paces =
        km_kernel_new(medium, km_reaction_paces(medium, &stepper->jacobian), KM_NO_NODE);
    stepper->explicit_step = km_kernel_new(
        medium, km_reaction_explicit(medium, stepper->step_symbol), stepper->step_symbol);
    km_node signature = km_branch_signature(medium, system->derivatives, true);
    if (signature != KM_ZERO) {
        stepper->branches = km_kernel_new(
            medium, km_nodes_joined(ctx, system->derivatives, KM_NODES(signature)), KM_NO_NODE);
        stepper->branch_values = KM_NEW(ctx, double, (medium->states + 1) * medium->stride);
        stepper->branch_squares = KM_NEW(ctx, double, medium->states);
    }
    stepper->sizes = KM_NEW(ctx, past_size, medium->states);
    stepper->allowed = KM_NEW(ctx, double, medium->states);
    stepper->reach[FIRST_ORDER] = span / 1000;
    return stepper;
}

void km_space_stepper_restart(km_space_stepper *stepper) {
    stepper->age = 0;
}

km_work km_space_stepper_work(const km_space_stepper *stepper) {
    return stepper->work;
}

static void measure_paces(km_space_stepper *stepper, double time, const double *state) {
    const km_medium *medium = stepper->medium;
    double greatest[KM_PACES * KM_LANES] = {0};
    km_kernel_at(stepper->paces, time, 0);
    for (size_t first = 0; km_medium_has_block(medium, first); first += KM_LANES) {
        const double *values = km_kernel_run(stepper->paces, state, first);
        for (size_t kind = 0; kind < KM_PACES; kind++)
            for (size_t i = kind * KM_LANES; i < kind * KM_LANES + km_medium_lanes(medium, first);
                 i++)
                greatest[i] = values[i] > greatest[i] ? values[i] : greatest[i];
    }
    for (size_t kind = 0; kind < KM_PACES; kind++) {
        stepper->pace[kind] = 0;
        for (size_t lane = 0; lane < KM_LANES; lane++)
            stepper->pace[kind] = fmax(stepper->pace[kind], greatest[kind * KM_LANES + lane]);
    }
    // Faster growth could not last the run; it is the slope of a power near zero.
    stepper->pace[KM_PACE_GROWTH] =
        fmin(stepper->pace[KM_PACE_GROWTH], log(DBL_MAX) / stepper->span);
}

static void choose_reaction(km_space_stepper *stepper, double step) {
    bool stiff = step * stepper->pace[KM_PACE_DECAY] > 1.5;
    if (stiff && !stepper->implicit_tried) {
        stepper->implicit_tried = true;
        km_nodes next =
            km_reaction_implicit(stepper->medium, &stepper->jacobian, stepper->step_symbol);
        stepper->implicit_step =
            next.count ? km_kernel_new(stepper->medium, next, stepper->step_symbol) : NULL;
    }
    stepper->table.reaction =
        stiff && stepper->implicit_step ? stepper->implicit_step : stepper->explicit_step;
}

static double longest_reach(const km_space_stepper *stepper) {
    double longest = 0;
    for (size_t order = LEAST_ORDER; order <= KM_MAX_ORDER; order++)
        longest = fmax(longest, stepper->reach[order]);
    return longest;
}

// The order that covers the distance with the least work, in equal steps.
static attempt plan_attempt(const km_space_stepper *stepper, double distance, km_piece piece) {
    attempt best = {0};
    double longest =
        fmin(piece.longest_step, piece.careful ? longest_reach(stepper) / 2 : INFINITY);
    double least = INFINITY;
    for (size_t order = LEAST_ORDER; order <= KM_MAX_ORDER; order++) {
        if (!(stepper->reach[order] > 0))
            continue;
        double steps = fmax(ceil(distance / fmin(stepper->reach[order], longest) - 1e-6), 1);
        double work = steps * ((double)(order * (order + 1)) / 2 + 2);
        if (work < least) {
            least = work;
            best = (attempt){order, distance / steps};
        }
    }
    return best;
}

static void set_allowances(km_space_stepper *stepper, double step) {
    const km_medium *medium = stepper->medium;
    const km_measures *measures = stepper->table.measures;
    km_tolerance tolerance = stepper->tolerance;
    // A state that a switch stops at zero has no size left to measure the last step against.
    if (stepper->branches && step < 1e-9 * stepper->span)
        tolerance.depth = 1e-3;
    stepper->largest = 0;
    for (size_t i = 0; i < medium->system.model->compartments.nodes.count; i++)
        stepper->largest =
            fmax(stepper->largest, fmax(measures[i].size_before, measures[i].size_after));
    for (size_t i = 0; i < medium->states; i++) {
        past_size *past = &stepper->sizes[i];
        double infancy = newborn_share * stepper->largest;
        past->largest = fmax(past->largest, measures[i].size_before);
        past->newborn =
            measures[i].size_before == 0 || (past->newborn && measures[i].size_before < infancy);
        past->sunk |= measures[i].size_before > 0 &&
                      measures[i].size_before < 1e5 * smallest_size &&
                      past->largest > 1e40 * smallest_size;
        double least =
            fmax(past->newborn ? infancy : tolerance.depth * past->largest, smallest_size);
        stepper->allowed[i] =
            tolerance.relative *
                fmax(fmax(measures[i].size_before, measures[i].size_after), least) +
            tolerance.absolute * sqrt((double)medium->cells);
    }
}

// The norms cannot see a faint outbreak beside a large one, so steps also follow the fastest growth
// that the reactions allow. This is the estimate that such growth would give by itself.
static double growth_error(const km_space_stepper *stepper, double step, size_t order) {
    double term = 0.1 / (stepper->tolerance.relative * (double)order);
    for (size_t power = 1; power <= order; power++)
        term *= step * stepper->pace[KM_PACE_GROWTH] / (double)power;
    return term;
}

static void judge(km_space_stepper *stepper, attempt *trial, const double *state) {
    km_extrapolation_combine(&stepper->table, trial->order, state);
    set_allowances(stepper, trial->step);
    trial->error = growth_error(stepper, trial->step, trial->order);
    trial->lower_error = growth_error(stepper, trial->step, trial->order - 1);
    for (size_t i = 0; i < stepper->medium->states; i++) {
        const km_measures *measures = &stepper->table.measures[i];
        bool finite = isfinite(measures->size_after + measures->error + measures->lower_error);
        trial->error =
            fmax(trial->error, finite ? measures->error / stepper->allowed[i] : INFINITY);
        trial->lower_error = fmax(trial->lower_error,
                                  finite ? measures->lower_error / stepper->allowed[i] : INFINITY);
    }
}

// What the next order's error should be, if the errors go on falling as they have.
static double higher_error(const attempt *trial) {
    return trial->error < trial->lower_error
               ? 1.5 * trial->error * (trial->error / trial->lower_error)
               : trial->error;
}

// The largest change of slope, over what is allowed, in the cells that have changed branch.
static double switched_slopes(km_space_stepper *stepper, const double *end_state) {
    const km_medium *medium = stepper->medium;
    const double *before = stepper->branch_values;
    double *squares = memset(stepper->branch_squares, 0, medium->states * sizeof(double)),
           worst = 0;
    size_t signature = medium->states;
    for (size_t first = 0; km_medium_has_block(medium, first); first += KM_LANES) {
        const double *after = km_kernel_run(stepper->branches, end_state, first);
        for (size_t lane = 0; lane < km_medium_lanes(medium, first); lane++) {
            if (after[signature * KM_LANES + lane] ==
                before[signature * medium->stride + first + lane])
                continue;
            for (size_t i = 0; i < medium->states; i++)
                squares[i] +=
                    pow(after[i * KM_LANES + lane] - before[i * medium->stride + first + lane], 2);
        }
    }
    for (size_t i = 0; i < medium->states; i++)
        worst = fmax(worst, sqrt(squares[i]) / stepper->allowed[i]);
    return worst;
}

// The estimate misses two kinds of switch. One comes after each row's last look, and shows in the
// result. The other stops every row in its first substep, so that they extrapolate to no change.
static void judge_switches(km_space_stepper *stepper, attempt *trial, double from, double to,
                           const double *state) {
    km_kernel_at(stepper->branches, from, 0);
    km_kernel_fill(stepper->branches, state, stepper->branch_values);
    km_kernel_at(stepper->branches, to, 0);
    double in_result = switched_slopes(stepper, stepper->table.result),
           in_row = switched_slopes(stepper, stepper->table.rows[0]);
    trial->branch_error = fmax(in_result, in_row) * trial->step / (double)trial->order;
    // At order 2 the finer row is itself within the tolerance, and it does cross the switch.
    if (in_row > 0 && in_result == 0 && trial->order == LEAST_ORDER)
        km_extrapolation_take_row(&stepper->table, LEAST_ORDER);
}

static km_status try_step(km_space_stepper *stepper, attempt *trial, km_piece piece, double time,
                          const double *state) {
    choose_reaction(stepper, trial->step);
    for (size_t row = 1; row <= trial->order; row++) {
        KM_TRY(km_extrapolation_fill_row(&stepper->table, row, piece, time, trial->step, state));
        stepper->work.evaluations += row;
        if (row < trial->order)
            continue;
        judge(stepper, trial, state);
        // One more row is cheaper than starting again.
        if (trial->error > 1 && row < KM_MAX_ORDER && higher_error(trial) < 1)
            trial->order++;
    }
    if (trial->error > 1)
        return KM_OK;
    double end = km_piece_inside(piece, time + trial->step);
    if (stepper->branches)
        judge_switches(stepper, trial, km_piece_inside(piece, time), end, state);

    km_kernel_at(stepper->derivatives, end, 0);
    if (!km_extrapolation_keep_signs(&stepper->table, stepper->derivatives, stepper->allowed,
                                     1e-12 * stepper->largest))
        trial->error = trial->lower_error = INFINITY;

    return km_poll(stepper->medium->ctx);
}

static bool is_accepted(const attempt *trial) {
    return trial->error <= 1 && trial->branch_error <= 1;
}

static void update_reach(km_space_stepper *stepper, const attempt *trial, bool retried) {
    // A step that was cut short says nothing against the longer one that was planned.
    double planned = longest_reach(stepper);
    memset(stepper->reach, 0, sizeof stepper->reach);
    double longest = !is_accepted(trial) ? 0.7 * trial->step
                     : retried           ? trial->step
                                         : fmax(4 * trial->step, planned);
    if (trial->branch_error > 0)
        longest = fmin(longest, 0.8 * trial->step / trial->branch_error);
    const double errors[] = {trial->lower_error, trial->error,
                             is_accepted(trial) ? higher_error(trial) : trial->error};
    for (size_t i = 0, order = trial->order - 1; i < KM_COUNT(errors) && order <= KM_MAX_ORDER;
         i++, order++) {
        double reach = 0.9 * trial->step * pow(errors[i], -1 / (double)order);
        stepper->reach[order] = fmax(fmin(reach, longest), trial->step / 10);
    }
}

static km_status check_derivatives(km_space_stepper *stepper, km_piece piece, double time,
                                   const double *state) {
    const km_medium *medium = stepper->medium;
    km_kernel_at(stepper->derivatives, km_piece_inside(piece, time), 0);
    km_kernel_fill(stepper->derivatives, state, stepper->table.rows[0]);
    KM_TRY(km_poll(medium->ctx));
    for (size_t i = 0; i < medium->states; i++) {
        size_t cell = km_medium_undefined(medium, stepper->table.rows[0] + i * medium->stride);
        if (cell != KM_NONE)
            return km_fail(medium->ctx, KM_INTEGRATION_FAILED, NULL,
                           "The rate of change of \"%s\" is not a finite number at t = %.6g, %s. "
                           "Look for a division "
                           "by zero, such as by the population of an empty place, or the root of a "
                           "negative number.",
                           medium->system.states.names[i], time,
                           km_grid_place(medium->ctx, &medium->grid, cell));
    }
    return KM_OK;
}

static km_status check_headway(const km_space_stepper *stepper, const attempt *trial, double time,
                               double distance) {
    km_context *ctx = stepper->medium->ctx;
    if (stepper->work.steps + stepper->work.rejected >= KM_MAX_SPACE_STEPS)
        return km_fail(
            ctx, KM_INTEGRATION_FAILED, NULL,
            "The run reached only t = %.6g in %d steps. Loosen the tolerance, or look for a "
            "switch that keeps turning on and off.",
            time, KM_MAX_SPACE_STEPS);
    if (trial->step < distance && trial->step <= fmax(km_time_grain(time), 1e-40 * stepper->span))
        return km_fail(
            ctx, KM_INTEGRATION_FAILED, NULL,
            "The steps shrank to nothing at t = %.6g. The solution probably grows without "
            "bound there, or leaves the range where its rates are defined.",
            time);
    return KM_OK;
}

static void warn_of_sunk_states(km_space_stepper *stepper, double time) {
    const km_medium *medium = stepper->medium;
    if (stepper->warned_sunk || !(stepper->pace[KM_PACE_GROWTH] > 0))
        return;
    for (size_t i = 0; i < medium->system.model->compartments.nodes.count; i++)
        if (stepper->sizes[i].sunk) {
            stepper->warned_sunk = true;
            km_warn(medium->ctx, "underflow",
                    "By t = %.6g, \"%s\" had fallen to about %g, too little to follow. If the "
                    "model lets it grow back from there, the time of its return is wrong.",
                    time, medium->system.states.names[i], smallest_size);
        }
}

km_status km_space_stepper_step(km_space_stepper *stepper, km_piece piece, double until,
                                double *time, double **state) {
    double distance = until - *time;
    km_extrapolation_anchor(&stepper->table, stepper->age ? *state : NULL);
    if (stepper->age++ % PACE_EVERY == 0)
        measure_paces(stepper, km_piece_inside(piece, *time), *state);
    attempt trial;
    for (bool retried = false;; retried = true) {
        trial = plan_attempt(stepper, distance, piece);
        KM_TRY(check_headway(stepper, &trial, *time, distance));
        KM_TRY(try_step(stepper, &trial, piece, *time, *state));
        update_reach(stepper, &trial, retried);
        if (is_accepted(&trial))
            break;
        stepper->work.rejected++;
        if (!isfinite(trial.error))
            KM_TRY(check_derivatives(stepper, piece, *time, *state));
    }
    warn_of_sunk_states(stepper, *time);
    stepper->work.steps++;
    stepper->work.stiff_steps += stepper->table.reaction == stepper->implicit_step;
    double *result = stepper->table.result;
    stepper->table.result = *state;
    *state = result;
    *time = trial.step == distance ? until : *time + trial.step;
    return KM_OK;
}
