#include "control/indirect/sweep.h"

#include "control/indirect/accuracy.h"

#include <math.h>

// The share of the cost that minimising H may still promise when the sweep can get no further. It
// far overstates the true saving, as it ignores how the states respond.
#define ACCEPTABLE_REMAINDER 2e-3

enum {
    DEFAULT_STEPS = 100,
    FIRST_REFINEMENTS = 12,
    MAX_ROUNDS = 60,
    ITERATIONS_PER_ROUND = 150,
    MAX_CHECKS = 4,
};

static km_status refine(km_passes *passes, double strictness, const bool *curved, bool *refined) {
    size_t *pieces = km_whole_steps(passes->ctx, passes->path), steps = passes->path->steps;
    km_mark_states(passes, strictness, pieces);
    if (curved)
        km_mark_controls(passes->path, curved, pieces);
    KM_TRY(km_path_split(passes->ctx, passes->path, pieces));
    *refined = passes->path->steps > steps;
    return *refined ? km_pass_both_ways(passes) : KM_OK;
}

size_t km_first_steps(const km_control_problem *problem) {
    return problem->intervals ? problem->intervals : DEFAULT_STEPS;
}

km_status km_sweep_begin(km_passes *passes, km_hamiltonian *hamiltonian, const km_guess *guess) {
    km_path *path = passes->path;
    KM_TRY(km_path_new(passes->ctx, hamiltonian, hamiltonian->end,
                       km_first_steps(hamiltonian->standard->problem), path));
    km_path_follow(path, guess->schedules);
    KM_TRY(km_pass_both_ways(passes));
    // The guess's states may be nothing like the optimum's, so they are only roughly resolved.
    bool refined = true;
    for (size_t round = 0; refined && round < FIRST_REFINEMENTS; round++)
        KM_TRY(refine(passes, 0.05, NULL, &refined));
    return KM_OK;
}

km_status km_sweep_converge(km_descent *descent, double strictness, bool follow_controls,
                            size_t *refinements) {
    km_passes *passes = descent->passes;
    bool nonlinear = passes->path->hamiltonian->curvature_pattern.count > 0;
    for (size_t round = 0; round < MAX_ROUNDS; round++) {
        bool leapt = false, refined = false;
        KM_TRY(km_descent_run(descent, ITERATIONS_PER_ROUND));
        if (descent->finished && nonlinear && round < MAX_ROUNDS / 2)
            KM_TRY(km_leap(passes, &leapt));
        if (leapt)
            continue;
        bool settled = follow_controls && descent->finished;
        KM_TRY(refine(passes, strictness, settled ? descent->curved : NULL, &refined));
        *refinements += refined;
        if (descent->finished && !refined)
            break;
    }
    if (descent->finished && descent->remaining <= ACCEPTABLE_REMAINDER)
        return KM_OK;
    return km_fail(passes->ctx, KM_NOT_CONVERGED, NULL,
                   "The sweep stopped after %zu iterations, with the Hamiltonian still promising "
                   "to save %.2g%% of the cost.%s",
                   descent->iterations, 100 * descent->remaining,
                   passes->path->hamiltonian->lag_count ? "" : " Try the method \"direct\".");
}

// The result goes in `ctx`, and all else in `work`.
static km_status sweep(km_context *ctx, km_context *work, const km_standard *standard,
                       const km_guess *guess, km_optimum *optimum) {
    km_hamiltonian hamiltonian;
    KM_TRY(km_hamiltonian_new(work, km_standard_copy(work, standard), &hamiltonian));
    km_path path = {.hamiltonian = &hamiltonian};
    km_passes passes = km_passes_new(work, &path);
    KM_TRY(km_sweep_begin(&passes, &hamiltonian, guess));
    km_descent descent = {.passes = &passes};
    for (int attempt = 0; attempt < MAX_CHECKS; attempt++) {
        km_status status =
            km_sweep_converge(&descent, pow(8, attempt), true, &optimum->policy.refinements);
        km_policy_of_path(ctx, &passes, &optimum->policy);
        optimum->policy.iterations = descent.iterations;
        optimum->check = (km_check){0};
        KM_TRY(status);
        KM_TRY(km_check_policy(ctx, standard, &optimum->policy, &optimum->check));
        if (!optimum->check.fault)
            break;
        // The mesh may have stepped over a brief pulse without seeing it.
        KM_TRY(km_path_split_all(work, &path, 3));
        KM_TRY(km_pass_both_ways(&passes));
    }
    return KM_OK;
}

static km_status solve(km_context *ctx, km_standard *standard, const km_guess *guess,
                       km_optimum *optimum) {
    km_context *work = km_context_scratch(ctx);
    km_status status = sweep(ctx, work, standard, guess, optimum);
    km_context_free(work);
    return status;
}

const km_method km_method_sweep = {"sweep", km_hamiltonian_obstacle, solve};
