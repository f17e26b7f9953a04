// Newton's method on the boundary problem needs a close guess. A short horizon gives one, and each
// answer is stretched to guess at a longer one. Where that branch of answers turns back, or the
// search is to begin at given controls, the sweep supplies the guess.
#include "control/indirect/accuracy.h"
#include "control/indirect/boundary.h"
#include "control/indirect/sweep.h"

#include <math.h>

// Shares of the horizon.
#define FIRST_HORIZON (1.0 / 128)
#define LEAST_STRIDE 2e-3

enum {
    MAX_STATES = 100,          // an iteration's work is cubic in them
    MAX_CONTINUED_STATES = 24, // beyond which a sweep is the quicker guess
    CONTINUATION_STEPS = 40,
    CONTINUATION_ITERATIONS = 12,
    QUICK_ITERATIONS = 6,
    MAX_HORIZONS = 60,
    FINAL_ITERATIONS = 40,
    MAX_REFINEMENTS = 30,
    SCHEDULE_PIECES = 4,
};

typedef struct shot {
    km_context *ctx, *work; // for the result, and for all else
    const km_standard *standard;
    const km_guess *guess;
    km_optimum *optimum;
    km_hamiltonian hamiltonian;
    km_path path;
    km_passes passes;
    km_boundary *boundary;
} shot;

static bool is_linear_in_a_control(km_context *ctx, const km_standard *standard) {
    km_graph *graph = km_graph_copy(ctx, standard->system.graph);
    km_nodes rates =
        km_nodes_joined(ctx, standard->system.derivatives, KM_NODES(standard->running));
    for (size_t c = 0; c < standard->controls.count; c++) {
        const km_control *limits = &standard->problem->controls[c];
        km_nodes control = KM_NODES(standard->controls.at[c]);
        km_nodes slopes = km_jacobian(ctx, graph, rates, control).entries;
        if (limits->min < limits->max && km_jacobian(ctx, graph, slopes, control).count == 0)
            return true;
    }
    return false;
}

static const char *obstacle(km_context *ctx, const km_standard *standard) {
    const char *shared = km_hamiltonian_obstacle(ctx, standard);
    if (shared)
        return shared;
    if (standard->uses & KM_USES_LAG)
        return "delays";
    if (standard->system.event_count > 0)
        return "events";
    if (standard->system.states.nodes.count > MAX_STATES)
        return km_format(ctx, "more than %d states", MAX_STATES);
    return is_linear_in_a_control(ctx, standard) ? "a control that enters only linearly" : NULL;
}

// Solves for a share of the horizon, from the answer for a shorter one if there is any.
static km_status solve_horizon(shot *self, double share, const km_path *shorter) {
    km_hamiltonian *h = &self->hamiltonian;
    double end = share < 1 ? h->start + share * (h->end - h->start) : h->end;
    KM_TRY(km_path_new(self->work, h, end, CONTINUATION_STEPS, &self->path));
    if (shorter->steps > 0) {
        km_path_stretch(&self->path, shorter);
    } else {
        km_path_follow(&self->path, self->guess->schedules);
        KM_TRY(km_pass_both_ways(&self->passes));
    }
    return km_boundary_solve(self->boundary, CONTINUATION_ITERATIONS,
                             &self->optimum->policy.iterations);
}

static km_status continue_in_horizon(shot *self) {
    km_path reached = {0};
    double done = 0, stride = FIRST_HORIZON;
    for (size_t attempt = 0; attempt < MAX_HORIZONS && stride >= LEAST_STRIDE; attempt++) {
        size_t before = self->optimum->policy.iterations;
        double share = fmin(1, done + stride);
        km_status status = solve_horizon(self, share, &reached);
        if (km_is_fatal(status) || (status == KM_OK && share == 1))
            return status;
        if (status != KM_OK) {
            stride = (share - done) / 3;
            continue;
        }
        reached = self->path;
        done = share;
        if (self->optimum->policy.iterations - before <= QUICK_ITERATIONS)
            stride *= 2;
    }
    return KM_NOT_CONVERGED;
}

static km_status start_from_sweep(shot *self) {
    km_policy *policy = &self->optimum->policy;
    KM_TRY(km_sweep_begin(&self->passes, &self->hamiltonian, self->guess));
    km_descent descent = {.passes = &self->passes};
    km_status status = km_sweep_converge(&descent, 1, true, &policy->refinements);
    policy->iterations += descent.iterations;
    km_policy_of_path(self->ctx, &self->passes, policy);
    self->optimum->check = (km_check){0};
    if (status != KM_NOT_CONVERGED)
        KM_TRY(status);
    return km_boundary_solve(self->boundary, FINAL_ITERATIONS, &policy->iterations);
}

// No step is left longer than the sweep's first ones would be.
static km_status refine(shot *self, double strictness, bool *refined) {
    km_path *path = &self->path;
    size_t *pieces = km_whole_steps(self->work, path), steps = path->steps;
    double longest = (self->hamiltonian.end - self->hamiltonian.start) /
                     (double)km_first_steps(self->standard->problem);
    for (size_t step = 0; step < steps; step++)
        pieces[step] += (size_t)(0.999 * km_step_length(path, step) / longest);
    km_mark_states(&self->passes, strictness, pieces);
    km_mark_controls(path, NULL, pieces);
    KM_TRY(km_path_split(self->work, path, pieces));
    *refined = path->steps > steps;
    return KM_OK;
}

// Straight lines between the knots would be far less accurate than the stages, so the schedules
// take the controls from points in between as well.
static km_status propose(shot *self) {
    km_path fine = self->path;
    KM_TRY(km_path_split_all(self->work, &fine, SCHEDULE_PIECES));
    km_boundary_set_controls(self->boundary, &fine);
    km_policy_of_path(self->ctx, &self->passes, &self->optimum->policy);
    self->optimum->policy.schedules = km_path_schedules(self->ctx, &fine);
    return km_check_policy(self->ctx, self->standard, &self->optimum->policy,
                           &self->optimum->check);
}

static km_status refine_until_confirmed(shot *self) {
    km_optimum *optimum = self->optimum;
    double strictness = 1;
    for (size_t round = 0; round < MAX_REFINEMENTS; round++) {
        bool refined = false;
        KM_TRY(refine(self, strictness, &refined));
        if (refined) {
            optimum->policy.refinements++;
            KM_TRY(
                km_boundary_solve(self->boundary, FINAL_ITERATIONS, &optimum->policy.iterations));
            continue;
        }
        KM_TRY(propose(self));
        if (!optimum->check.fault)
            return KM_OK;
        strictness *= 8;
        if (strictness > 1000)
            break;
    }
    return KM_NOT_CONVERGED;
}

static bool needs_sweep(const shot *self) {
    for (size_t c = 0; c < self->hamiltonian.controls; c++)
        if (!isnan(self->hamiltonian.limits[c].start))
            return true;
    return !self->guess->first || self->hamiltonian.states > MAX_CONTINUED_STATES;
}

// The continuation follows one local minimum of the Hamiltonian, which may cease to be the least.
static km_status shoot_by_continuation(shot *self) {
    KM_TRY(continue_in_horizon(self));
    KM_TRY(refine_until_confirmed(self));
    bool improved = false;
    KM_TRY(km_leap(&self->passes, &improved));
    return improved ? KM_NOT_CONVERGED : KM_OK;
}

static km_status shoot(shot *self) {
    KM_TRY(km_hamiltonian_new(self->work, km_standard_copy(self->work, self->standard),
                              &self->hamiltonian));
    self->path.hamiltonian = &self->hamiltonian;
    self->passes = km_passes_new(self->work, &self->path);
    self->boundary = km_boundary_new(self->work, &self->passes);
    km_status status = needs_sweep(self) ? KM_NOT_CONVERGED : shoot_by_continuation(self);
    if (status == KM_OK || km_is_fatal(status))
        return status;
    status = start_from_sweep(self);
    if (status == KM_OK)
        status = refine_until_confirmed(self);
    if (status != KM_NOT_CONVERGED)
        return status;
    return km_fail(self->ctx, KM_NOT_CONVERGED, "/method",
                   "Shooting found no minimum of the boundary problem, by continuation or from a "
                   "sweep. It needs a Hamiltonian that is clearly convex in the controls; try the "
                   "method \"direct\" or \"sweep\".");
}

static km_status solve(km_context *ctx, km_standard *standard, const km_guess *guess,
                       km_optimum *optimum) {
    shot self = {ctx, km_context_scratch(ctx), standard, guess, optimum};
    km_status status = shoot(&self);
    km_context_free(self.work);
    return status;
}

const km_method km_method_shooting = {"shooting", obstacle, solve};
