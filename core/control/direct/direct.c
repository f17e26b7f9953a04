// The direct method: collocation solved by an interior-point method, on a mesh that is refined
// until the independent check agrees.
#include "control/direct/descent.h"
#include "control/direct/diagnose.h"
#include "control/guess.h"

#include <math.h>

enum { SMOOTH_SHAPINGS = 2, MOST_SHAPINGS = 6, QUICK_SOLVE = 25 };
enum { MOST_ITERATIONS = 1000, MOST_REFINEMENTS = 20, MOST_RESCUES = 2, MOST_CHECKS = 6 };

// The first barrier's share of the cost's range. The large one forgets a guess that was only a
// guess; the small one stays in the valley where a chosen start lies.
#define FORGETFUL 0.1
#define FAITHFUL 1e-3

static const km_accuracy first_accuracy = {.state = 1e-5,
                                           .cost = 0.02 * KM_COST_AGREEMENT,
                                           .path = 0.6 * KM_VIOLATION_ALLOWED,
                                           .shape = 1e-3};

typedef struct attempt {
    km_context *ctx; // for the result
    km_standard *standard;
    km_descent descent;
    km_accuracy accuracy;
    km_optimum *optimum;
    int shapings;
    double former_cost; // before the last refinement
} attempt;

static const char *obstacle(km_context *ctx, const km_standard *standard) {
    const km_system *system = &standard->system;
    unsigned uses = standard->uses;
    for (const km_event *event = system->events;
         event && event < system->events + system->event_count; event++) {
        if (event->when != KM_NO_NODE)
            return "an event with \"when\"";
        uses |= km_uses_any(system->graph, event->values);
        for (size_t c = 0; c < standard->controls.count; c++)
            if (standard->problem->controls[c].period == 0 &&
                km_depends_on(ctx, system->graph, event->values, standard->controls.at[c]))
                return "an event that uses a control with no \"period\"";
    }
    return uses & KM_USES_LAG ? "delays" : NULL;
}

static void keep_policy(attempt *self) {
    if (!self->descent.grid)
        return;
    *self->optimum = (km_optimum){km_extract_policy(self->ctx, self->descent.grid)};
    self->optimum->policy.iterations = self->descent.iterations;
    self->optimum->policy.refinements = self->descent.refinements;
}

// The controls' shape is refined at every pause, then for a round or two if those come cheaply, and
// then for as long as that still changes the cost.
static km_accuracy accuracy_after_success(attempt *self) {
    const km_grid *grid = self->descent.grid;
    const km_totals *totals = &grid->totals[KM_CURRENT];
    km_accuracy accuracy = self->accuracy;
    if (grid->paused)
        return accuracy;
    bool gaining = self->shapings > 0 &&
                   fabs(totals->cost - self->former_cost) > 0.3 * KM_COST_AGREEMENT * totals->gross;
    int rounds = gaining                       ? MOST_SHAPINGS
                 : km_is_smooth(grid->program) ? SMOOTH_SHAPINGS
                                               : grid->iterations < QUICK_SOLVE;
    if (self->shapings++ >= rounds)
        accuracy.shape = INFINITY;
    self->former_cost = totals->cost;
    return accuracy;
}

// A search that failed may have been misled by the errors of its steps, so those are mended. One
// that only ran out of iterations goes on while any are left.
static km_status refine_until_accurate(attempt *self, km_status status) {
    km_descent *descent = &self->descent;
    km_accuracy after_failure = {30 * self->accuracy.state, INFINITY, INFINITY, INFINITY};
    size_t last_iteration = descent->iterations + MOST_ITERATIONS;
    size_t last_refinement = descent->refinements + MOST_REFINEMENTS;
    bool changed = true;
    for (int rescues = 0; changed && descent->grid && !km_is_fatal(status);) {
        if (status == KM_UNBOUNDED || km_insatiable_control(descent->grid) != KM_NONE)
            return KM_UNBOUNDED;
        if (descent->iterations > last_iteration || descent->refinements >= last_refinement)
            return descent->grid->paused ? KM_NOT_CONVERGED : status;
        if (status != KM_OK && !descent->grid->weary && rescues++ == MOST_RESCUES)
            break;
        km_accuracy accuracy = status == KM_OK ? accuracy_after_success(self) : after_failure;
        status = km_refine(descent, accuracy, status, &changed);
    }
    return status;
}

// The estimates missed something, so they are made stricter, or failing that, set aside.
static km_status refine_further(attempt *self) {
    bool changed = false;
    for (int turn = 0; turn < 2; turn++) {
        km_accuracy *accuracy = &self->accuracy;
        *accuracy =
            (km_accuracy){accuracy->state / 20, accuracy->cost / 20, accuracy->path / 2, INFINITY};
        km_status status = km_refine(&self->descent, *accuracy, KM_OK, &changed);
        if (changed || status != KM_OK)
            return status;
    }
    km_status status = km_refine_evenly(&self->descent, KM_OK, &changed);
    return changed ? status : KM_NOT_CONVERGED;
}

// A policy that still fails at the end is left to the driver, which will say why.
static km_status confirm(attempt *self) {
    km_optimum *optimum = self->optimum;
    for (int turn = 1;; turn++) {
        km_snap_to_bounds(self->descent.grid);
        keep_policy(self);
        km_status checked =
            km_check_policy(self->ctx, self->standard, &optimum->policy, &optimum->check);
        if (km_is_fatal(checked) || (checked == KM_OK && !optimum->check.fault) ||
            turn == MOST_CHECKS)
            return checked;
        KM_TRY(refine_until_accurate(self, refine_further(self)));
    }
}

// A cost that falls without end on a mesh may only be exploiting the mesh.
static km_status runaway_is_real(attempt *self, bool *real) {
    km_optimum *optimum = self->optimum;
    km_status status =
        km_check_policy(self->ctx, self->standard, &optimum->policy, &optimum->check);
    double margin = 0.5 * fabs(optimum->policy.cost) + 1e-3 * self->descent.grid->first_scale;
    *real = status != KM_OK || optimum->check.cost <= optimum->policy.cost + margin;
    return km_is_fatal(status) ? status : KM_OK;
}

static km_status search(attempt *self, const km_guess *guess) {
    km_descent *descent = &self->descent;
    for (int turn = 0;; turn++) {
        km_status status = refine_until_accurate(self, km_descend(descent, guess));
        if (status == KM_OK)
            status = confirm(self);
        if (status == KM_OK)
            return status;
        keep_policy(self);
        if (!descent->grid || km_is_fatal(status) ||
            (status != KM_UNBOUNDED && km_runaway_control(descent->grid, 1e9) == KM_NONE) ||
            km_worst_violation(descent->grid, KM_CURRENT) > KM_VIOLATION_ALLOWED)
            return status == KM_UNBOUNDED ? KM_NOT_CONVERGED : status;
        bool real = false;
        KM_TRY(runaway_is_real(self, &real));
        if (real || turn == 1)
            return real ? KM_UNBOUNDED : KM_NOT_CONVERGED;
        descent->intervals *= 4;
    }
}

// Finds the policy that comes nearest to meeting every constraint, whatever its cost.
static km_status relax(attempt *self, km_policy *nearest) {
    km_descent *failed = &self->descent;
    const km_program *program = failed->program;
    double *scales = KM_NEW(failed->ctx, double, self->standard->constraints.count);
    for (size_t l = 0; l < program->limit_count; l++)
        if (!program->limits[l].hinge)
            scales[program->limits[l].constraint] = failed->grid->scales[l];
    km_relaxation relaxation = {scales, 4 * km_worst_violation(failed->grid, KM_CURRENT) + 1e-2};
    km_optimum optimum = {0};
    attempt relaxed = {self->ctx,
                       self->standard,
                       {failed->ctx, km_program_new(failed->ctx, self->standard, &relaxation),
                        failed->marks, failed->intervals, FAITHFUL, 1},
                       self->accuracy,
                       &optimum};
    km_guess guess = {self->optimum->policy.end, self->optimum->policy.schedules};
    km_status status = refine_until_accurate(&relaxed, km_descend(&relaxed.descent, &guess));
    if (status != KM_OK)
        return km_is_fatal(status) ? status : KM_NOT_CONVERGED;
    km_snap_to_bounds(relaxed.descent.grid);
    keep_policy(&relaxed);
    km_grid_free(relaxed.descent.grid);
    *nearest = optimum.policy;
    return KM_OK;
}

// A search that ended with violations has either met a problem with no solution, or lost its way.
static km_status mend_violations(attempt *self) {
    km_policy nearest;
    KM_TRY(relax(self, &nearest));
    if (nearest.cost > 0.5 * KM_VIOLATION_ALLOWED) {
        *self->optimum = (km_optimum){nearest};
        return km_fail_infeasible(self->ctx, self->standard, self->optimum);
    }
    self->descent.looseness = FAITHFUL;
    self->descent.firmness = 1e3;
    self->shapings = 0;
    km_status status = search(self, &(km_guess){nearest.end, nearest.schedules});
    return status == KM_INFEASIBLE ? KM_NOT_CONVERGED : status;
}

static km_status explain(attempt *self, km_status status) {
    const km_grid *grid = self->descent.grid;
    if (status == KM_UNBOUNDED)
        return km_fail_unbounded(self->ctx, self->standard->problem, km_runaway_control(grid, 1),
                                 &self->optimum->policy);
    if (!self->optimum->policy.schedules && !km_is_fatal(status))
        return km_fail(self->ctx, KM_INTEGRATION_FAILED, NULL,
                       "The model, the objective or a constraint is undefined or grows without "
                       "limit under every control that was tried. Give the controls a \"start\" at "
                       "which all can be computed.");
    if (status == KM_NOT_CONVERGED || status == KM_INTEGRATION_FAILED)
        return km_fail(self->ctx, KM_NOT_CONVERGED, NULL,
                       "The direct method found no optimum in %zu iterations. Try other values of "
                       "\"start\", more \"starts\", or tighter bounds on the controls.",
                       self->descent.iterations);
    return status;
}

static void warn_of_jumps(km_context *ctx, const km_corners *corners) {
    for (size_t c = 0; c < corners->count; c++)
        if (corners->kinds[c] == KM_CORNER_JUMP)
            km_warn(ctx, "discontinuous",
                    "A comparison on the state or the controls makes the problem jump. The "
                    "objective is checked, but the controls may fall slightly short of the best; a "
                    "smooth switch would avoid that.");
}

static km_status solve_in(km_context *scratch, attempt *self, const km_guess *guess) {
    const km_control_problem *problem = self->standard->problem;
    KM_TRY(km_check_start(self->ctx, self->standard));
    self->descent = (km_descent){
        .ctx = scratch,
        .program = km_program_new(scratch, self->standard, NULL),
        .intervals = problem->intervals ? problem->intervals : KM_FIRST_INTERVALS,
        .looseness = guess->first && !km_has_user_start(problem) ? FORGETFUL : FAITHFUL,
        .firmness = 1,
    };
    warn_of_jumps(self->ctx, &self->descent.program->corners);
    KM_TRY(km_find_marks(scratch, self->standard, &self->descent.marks));
    km_guess first =
        self->descent.looseness == FORGETFUL ? km_improve_guess(&self->descent, guess) : *guess;
    km_status status = search(self, &first);
    if ((status == KM_INFEASIBLE || status == KM_NOT_CONVERGED) && self->descent.grid &&
        km_worst_violation(self->descent.grid, KM_CURRENT) > KM_FEASIBLE)
        status = mend_violations(self);
    return explain(self, status);
}

static km_status solve(km_context *ctx, km_standard *standard, const km_guess *guess,
                       km_optimum *optimum) {
    km_context *scratch = km_context_scratch(ctx);
    attempt self = {ctx, km_standard_copy(scratch, standard), .accuracy = first_accuracy,
                    .optimum = optimum};
    // Whoever chooses the mesh has chosen how finely the controls are drawn.
    if (standard->problem->intervals)
        self.accuracy.shape *= 30;
    km_status status = solve_in(scratch, &self, guess);
    if (status == KM_INFEASIBLE && !optimum->policy.schedules)
        optimum->policy = km_policy_of_guess(ctx, standard, guess);
    km_context_free(scratch);
    return status;
}

const km_method km_method_direct = {"direct", obstacle, solve};
