// The primal-dual interior-point iteration: Newton steps on the merit, with inertia correction as
// in Wächter and Biegler (2006) and elastic constraints as in Gould, Orban and Toint (2015), while
// the barrier falls to 0.
#include "control/direct/grid.h"

#include <float.h>
#include <math.h>

// The barrier falls when the step would save less than this many times it.
#define CENTRED 2.0
// Shares of the cost's size: the barrier that is low enough for the cost, and the lowest of all.
#define LOW_BARRIER 1e-8
#define LOWEST_BARRIER 1e-18
// The inputs are settled when a further fall moves them by this share of their sizes.
#define SETTLED 1e-5
// A violation, as a share of its scale, that is none.
#define FEASIBLE 1e-7
// An input has run away at this many times its reach.
#define RUNAWAY 1e13

enum { MOST_HALVINGS = 30, MOST_CORRECTIONS = 3, MOST_FAILURES = 4 };

typedef struct search {
    km_grid *grid;
    double damping, last_damping; // of this step, and the last that was not 0
    double least_damping;         // raised while steps have to be cut short
    double fall;                  // that the step's slope predicts
    double pace;                  // the factor of the barrier's last fall
    size_t steps_here;            // since that fall
    size_t failures, stalls;
    double violation; // when prices were last raised
    bool good_enough; // the cost has converged, though the inputs may not have
} search;

static km_status factor_convex(search *self) {
    km_grid *grid = self->grid;
    double damping = self->least_damping;
    while (!km_factor(grid, damping)) {
        KM_TRY(km_poll(grid->ctx));
        if (damping < self->last_damping / 4)
            damping = self->last_damping / 4;
        else
            damping = damping > 0 ? 6 * damping : grid->barrier;
        if (!(damping < 1e40 * (grid->first_scale + grid->totals[KM_CURRENT].gross)))
            return KM_NOT_CONVERGED;
    }
    self->damping = damping;
    self->last_damping = damping > 0 ? damping : self->last_damping;
    self->fall = km_find_step(grid);
    return isfinite(self->fall) ? KM_OK : KM_NOT_CONVERGED;
}

// The root mean square of the step, with each input measured by its size.
static double step_size(const km_grid *grid) {
    double sum = 0;
    for (const km_stage *stage = grid->stages; stage < grid->stages + grid->mesh.count; stage++) {
        for (const km_slot *slot = stage->slots; slot < stage->slots + stage->slot_count; slot++) {
            double share = stage->step[slot->place] / grid->sizes[slot->input];
            sum += slot->weight * share * share;
        }
    }
    return sqrt(sum);
}

// Raises each price that its dual has come near. Returns what the violations now cost.
static double raise_prices(km_grid *grid) {
    double paid = 0;
    for (km_stage *stage = grid->stages; stage < grid->stages + grid->mesh.count; stage++) {
        for (km_row *row = stage->rows; row < stage->rows + stage->row_count; row++) {
            double value = km_row_value(grid, &stage->points[KM_CURRENT], row);
            double dual = fabs(row->dual), former = row->price;
            if (dual < 0.2 * former || value == 0)
                continue;
            row->price = 10 * dual;
            double violation = row->equality ? fabs(value) : value;
            if (dual > 0.7 * former && violation > FEASIBLE * grid->scales[row->limit])
                paid += row->price * violation;
        }
    }
    return paid;
}

// Violations that cost far more than all else, and still do not shrink, cannot be mended from here.
static bool has_stalled(search *self, double paid) {
    const km_grid *grid = self->grid;
    double violation = km_worst_violation(grid, KM_CURRENT);
    bool dominant = paid > 1e3 * (grid->first_scale + grid->totals[KM_CURRENT].gross);
    self->stalls = dominant && violation > 0.8 * self->violation ? self->stalls + 1 : 0;
    self->violation = violation;
    return self->stalls >= 2;
}

static km_status lower_barrier(search *self) {
    km_grid *grid = self->grid;
    km_measure_inputs(grid);
    km_measure_constraints(grid);
    double size = km_cost_size(grid), paid = raise_prices(grid);
    if (has_stalled(self, paid))
        return KM_INFEASIBLE;
    self->good_enough =
        grid->barrier <= LOW_BARRIER * size && km_worst_violation(grid, KM_CURRENT) <= FEASIBLE;
    if (self->steps_here <= 1)
        self->pace = fmax(0.01, self->pace / 3);
    else if (self->steps_here > 3)
        self->pace = fmin(0.2, self->pace * 3);
    self->steps_here = 0;
    km_set_barrier(
        grid, fmax(self->pace * grid->barrier, fmax(0.01 * paid, 0.5 * LOWEST_BARRIER * size)));
    km_settle_rows(grid);
    return factor_convex(self);
}

// Moves each row's target by as much as its value missed the prediction.
static void shift_rows(km_grid *grid, double share, bool clear) {
    for (km_stage *stage = grid->stages; stage < grid->stages + grid->mesh.count; stage++) {
        for (km_row *row = stage->rows; row < stage->rows + stage->row_count; row++) {
            double change = km_row_value(grid, &stage->points[KM_TRIAL], row) -
                            km_row_value(grid, &stage->points[KM_CURRENT], row);
            row->shift = clear ? 0 : change / share - row->change;
        }
    }
    km_find_step(grid);
}

static double trial_merit(km_grid *grid, double share, double tolerance) {
    return km_roll_out(grid, share, tolerance) == KM_NONE ? km_merit(grid, KM_TRIAL) : INFINITY;
}

// Tries a share of the step, and then second-order corrections for as long as they help.
static bool try_share(km_grid *grid, double share, double tolerance, double start, double wanted) {
    double merit = trial_merit(grid, share, tolerance);
    if (merit <= wanted || grid->row_count == 0 || !isfinite(merit))
        return merit <= wanted;
    for (int turn = 0; turn < MOST_CORRECTIONS; turn++) {
        shift_rows(grid, share, false);
        double corrected = trial_merit(grid, share, tolerance);
        if (corrected <= wanted)
            return true;
        if (!(corrected - start < 0.5 * (merit - start)))
            break;
        merit = corrected;
    }
    shift_rows(grid, share, true);
    return false;
}

// Returns the share of the step that was taken, or 0.
static km_status line_search(search *self, double *taken) {
    km_grid *grid = self->grid;
    const km_totals *totals = &grid->totals[KM_CURRENT];
    double exposure = grid->exposure + km_cost_size(grid), start = km_merit(grid, KM_CURRENT);
    double tolerance = fmin(1e-6, fmax(1e-13, 1e-2 * grid->barrier / exposure));
    double noise = (fmax(tolerance, totals->tolerance) * 0.1 + 8 * DBL_EPSILON) * exposure +
                   64 * DBL_EPSILON * fabs(start);
    *taken = 0;
    for (int turn = 0; turn < MOST_HALVINGS; turn++) {
        KM_TRY(km_poll(grid->ctx));
        double share = pow(0.4, turn);
        if (try_share(grid, share, tolerance, start, start - 1e-6 * share * self->fall + noise)) {
            km_update_duals(grid, share);
            km_grid_accept_trial(grid);
            *taken = share;
            break;
        }
    }
    return KM_OK;
}

// A step that had to be cut short came from a poor model, so the next is damped.
static km_status take_step(search *self) {
    km_grid *grid = self->grid;
    double share = 0;
    KM_TRY(line_search(self, &share));
    grid->iterations++;
    self->steps_here++;
    if (share < 0.01)
        self->least_damping = 10 * fmax(self->damping, grid->barrier);
    else if (share == 1)
        self->least_damping = self->least_damping > grid->barrier ? self->least_damping / 10 : 0;
    self->failures = share < 1e-6 ? self->failures + 1 : 0;
    if (share < 1e-6)
        km_centre_duals(grid);
    return self->failures < MOST_FAILURES ? KM_OK : KM_NOT_CONVERGED;
}

static km_status iterate(search *self, bool *finished) {
    km_grid *grid = self->grid;
    km_settle_rows(grid);
    km_find_sensitivities(grid);
    km_find_adjoints(grid);
    km_find_hessians(grid);
    KM_TRY(factor_convex(self));
    double size = km_cost_size(grid);
    if (self->fall <= CENTRED * fmax(grid->barrier, 1e-16 * size)) {
        bool lowest = grid->barrier <= LOWEST_BARRIER * size;
        KM_TRY(lower_barrier(self));
        *finished = self->good_enough && (lowest || step_size(grid) <= SETTLED);
    }
    KM_TRY(take_step(self));
    if (km_runaway_input(grid, RUNAWAY) != KM_NONE)
        return KM_UNBOUNDED;
    if (grid->iterations % 4 == 0)
        km_measure_inputs(grid);
    return KM_OK;
}

km_status km_optimise(km_grid *grid, size_t most_iterations) {
    search self = {.grid = grid, .pace = 0.2, .steps_here = 2, .violation = INFINITY};
    km_status status = KM_OK;
    bool finished = false;
    for (size_t turn = 0; status == KM_OK && !finished; turn++)
        status = turn < most_iterations ? iterate(&self, &finished) : KM_NOT_CONVERGED;
    if (km_is_fatal(status))
        return status;
    km_find_sensitivities(grid);
    km_find_adjoints(grid);
    return status == KM_NOT_CONVERGED && self.good_enough ? KM_OK : status;
}
