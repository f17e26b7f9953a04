// The primal-dual interior-point iteration: Newton steps on the merit, with inertia correction,
// while the barrier falls to 0.
#include "control/direct/grid.h"

#include <math.h>

// The iterate is centred, and the barrier may fall, when a step would save less than this many
// times the barrier. A damped step understates what there is to save.
#define CENTRED 4
#define CENTRED_IF_DAMPED 0.2
// The barrier has fallen too soon if steps still save this many times it.
#define ADRIFT 200
// The least and the most by which it falls at once.
#define SLOWEST_PACE 0.2
#define FASTEST_PACE 0.01
// It stays above this share of what is paid for violations.
#define PAID_SHARE 0.01
// A share of a step under which the next is damped.
#define SHORT_STEP 0.01

// Shares of the cost's size: the barrier that is low enough for the cost, and the lowest for a
// smooth problem and for any other. In between it falls until the inputs move by under SETTLED of
// their sizes.
#define LOW_BARRIER 1e-8
#define LOWEST_BARRIER 1e-18
#define LOWEST_ROUGH_BARRIER 1e-13
#define SETTLED 1e-5

// Low enough where corners are rounded, or each fall takes many steps.
#define LABOURED_BARRIER 2e-7

// A step that multiplies a distance from a bound by this much.
#define LEAVING 2

// A control has run away at this many times its reach.
#define RUNAWAY 1e13

enum { MOST_FAILURES = 4, MOST_RETREATS = 8, MOST_STALLS = 3, MOST_WAITS = 12 };

typedef struct search {
    km_grid *grid;
    double pause;
    double damping, last_damping; // of this step, and the last that was not 0
    double least_damping;         // raised while steps have to be cut short
    bool overdamped;              // less damping might have done
    double fall;                  // that the step's slope predicts
    double pace;                  // the factor of the barrier's last fall
    size_t steps_here;            // since that fall
    size_t failures, retreats, stalls;
    double least_violation, worst_violation; // that has been reached, and that is allowed
    bool good_enough; // the cost has converged, though the inputs may not have
    bool finished;
} search;

static km_status find_step(search *self) {
    km_grid *grid = self->grid;
    double damping = self->least_damping;
    self->overdamped = true;
    while (!km_factor(grid, damping)) {
        KM_TRY(km_poll(grid->ctx));
        self->overdamped &= damping == 0;
        if (damping < self->last_damping / 4)
            damping = self->last_damping / 4;
        else
            damping = damping > 0 ? 6 * damping : grid->barrier;
        if (!(damping < 1e40 * (grid->first_scale + grid->totals[KM_CURRENT].gross)))
            return KM_NOT_CONVERGED;
    }
    self->overdamped &= damping > 10 * grid->barrier;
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

// A slot that is leaving its bound moves by little at first, however far it has to go.
static bool is_leaving_a_wall(const km_grid *grid) {
    for (const km_stage *stage = grid->stages; stage < grid->stages + grid->mesh.count; stage++)
        for (const km_slot *slot = stage->slots; slot < stage->slots + stage->slot_count; slot++)
            for (const km_wall *wall = slot->walls; wall < slot->walls + slot->wall_count; wall++)
                if (wall->sign * stage->step[slot->place] >
                    LEAVING * km_wall_slack(wall, stage->points[KM_CURRENT].unknowns[slot->place]))
                    return true;
    return false;
}

static km_status move_barrier(search *self, double barrier) {
    km_grid *grid = self->grid;
    self->steps_here = 0;
    km_set_barrier(grid, barrier);
    // The old curvature at a corner leads straight to the new optimum; the new would overshoot.
    if (grid->program->corners.count > 0) {
        if (!km_fit_corners(grid))
            return KM_NOT_CONVERGED;
        km_find_sensitivities(grid);
    }
    km_settle_rows(grid);
    return find_step(self);
}

// Violations that cost far more than all else, and still do not shrink, cannot be mended from here.
static bool has_stalled(search *self, double violation, double paid) {
    const km_grid *grid = self->grid;
    if (violation < 0.7 * self->least_violation) {
        self->least_violation = violation;
        self->stalls = 0;
    } else if (paid > 1e3 * (grid->first_scale + grid->totals[KM_CURRENT].gross)) {
        self->stalls++;
    }
    return self->stalls >= MOST_STALLS;
}

// While prices have to be raised, the barrier keeps in step with what is paid.
static km_status lower_barrier(search *self) {
    km_grid *grid = self->grid;
    km_measure_inputs(grid);
    km_measure_constraints(grid);
    double size = km_cost_size(grid), violation = km_worst_violation(grid, KM_CURRENT);
    double paid = km_revise_prices(grid);
    if (has_stalled(self, violation, paid))
        return KM_INFEASIBLE;
    bool rounded = grid->program->corners.count > 0;
    bool laboured = self->steps_here > 3 && (rounded || grid->iterations > 15);
    self->good_enough =
        grid->barrier <= (rounded || laboured ? LABOURED_BARRIER : LOW_BARRIER) * size &&
        violation <= (laboured ? 10 : 1) * KM_FEASIBLE;
    bool lowest = km_is_smooth(grid->program)
                      ? grid->barrier <= LOWEST_BARRIER * size
                      : laboured || grid->barrier <= LOWEST_ROUGH_BARRIER * size;
    if (self->steps_here <= 1 && (!rounded || self->good_enough))
        self->pace = fmax(FASTEST_PACE, self->pace / 3);
    else if (self->steps_here > 3)
        self->pace = fmin(SLOWEST_PACE, self->pace * 3);
    double least = fmax(PAID_SHARE * paid, 0.5 * LOWEST_BARRIER * size);
    KM_TRY(move_barrier(self, fmax(self->pace * grid->barrier, least)));
    self->finished = self->good_enough && (lowest || step_size(grid) <= SETTLED);
    return KM_OK;
}

static km_status steer_barrier(search *self, double former_fall) {
    km_grid *grid = self->grid;
    double size = km_cost_size(grid), lasting_fall = fmin(self->fall, former_fall);
    double centred = self->damping > 0 ? CENTRED_IF_DAMPED : CENTRED;
    if (self->fall > centred * fmax(grid->barrier, 1e-16 * size)) {
        if (self->steps_here < 3 || self->good_enough || self->retreats == MOST_RETREATS ||
            lasting_fall < ADRIFT * grid->barrier || grid->barrier > 1e-2 * size)
            return KM_OK;
        self->retreats++;
        return move_barrier(self, fmin(1e-2 * size, lasting_fall / 20));
    }
    if (self->steps_here < MOST_WAITS && grid->barrier <= LABOURED_BARRIER * size &&
        is_leaving_a_wall(grid))
        return KM_OK;
    if (self->overdamped) {
        self->last_damping /= 25;
        self->least_damping /= 10;
        return KM_OK;
    }
    grid->paused = self->steps_here > 0 && grid->barrier <= self->pause * km_cost_range(grid) &&
                   km_worst_violation(grid, KM_CURRENT) < 1e-2;
    return grid->paused ? KM_OK : lower_barrier(self);
}

// Violations that press on what is allowed are too cheap.
static void guard_violations(search *self, double before) {
    double violation = km_worst_violation(self->grid, KM_CURRENT);
    if (violation > before && violation > 0.7 * self->worst_violation) {
        km_raise_cheap_prices(self->grid, 0.5 * violation);
        self->worst_violation *= 1.2;
    }
}

// A step that had to be cut short came from a poor model, so the next is damped.
static km_status take_step(search *self) {
    km_grid *grid = self->grid;
    double share = 0, violation = km_worst_violation(grid, KM_CURRENT);
    self->worst_violation = fmax(self->worst_violation, 1.1 * violation);
    KM_TRY(km_line_search(grid, self->fall, self->worst_violation, &share));
    guard_violations(self, violation);
    grid->iterations++;
    self->steps_here++;
    if (share < SHORT_STEP)
        self->least_damping = 10 * fmax(self->damping, grid->barrier);
    else if (share == 1)
        self->least_damping = self->least_damping > grid->barrier ? self->least_damping / 10 : 0;
    self->failures = share < 1e-6 ? self->failures + 1 : 0;
    if (self->failures > 0)
        km_centre_duals(grid);
    return self->failures < MOST_FAILURES ? KM_OK : KM_NOT_CONVERGED;
}

static km_status iterate(search *self) {
    km_grid *grid = self->grid;
    double former_fall = self->fall;
    km_settle_rows(grid);
    km_find_sensitivities(grid);
    km_find_adjoints(grid);
    km_find_hessians(grid);
    KM_TRY(find_step(self));
    KM_TRY(steer_barrier(self, former_fall));
    if (grid->paused)
        return KM_OK;
    KM_TRY(take_step(self));
    if (grid->iterations % 4 == 0)
        km_measure_inputs(grid);
    return km_runaway_control(grid, RUNAWAY) == KM_NONE ? KM_OK : KM_UNBOUNDED;
}

km_status km_optimise(km_grid *grid, size_t most_iterations, double pause) {
    search self = {.grid = grid,
                   .pause = pause,
                   .pace = SLOWEST_PACE,
                   .steps_here = 2,
                   .least_violation = INFINITY,
                   .worst_violation = fmax(1, 2 * km_worst_violation(grid, KM_CURRENT))};
    grid->paused = grid->weary = false;
    grid->iterations = 0;
    km_status status =
        grid->program->corners.count == 0 || km_fit_corners(grid) ? KM_OK : KM_NOT_CONVERGED;
    while (status == KM_OK && !self.finished && !grid->paused) {
        grid->weary = grid->iterations == most_iterations;
        status = grid->weary ? KM_NOT_CONVERGED : iterate(&self);
    }
    if (km_is_fatal(status) || grid->paused)
        return status;
    km_find_sensitivities(grid);
    km_find_adjoints(grid);
    grid->weary &= !self.good_enough;
    return status == KM_NOT_CONVERGED && self.good_enough ? KM_OK : status;
}
