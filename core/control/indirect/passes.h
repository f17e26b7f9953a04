// The states forwards and the adjoint backwards, under a path's controls.
#ifndef KERMACK_CONTROL_INDIRECT_PASSES_H
#define KERMACK_CONTROL_INDIRECT_PASSES_H

#include "control/indirect/path.h"

typedef struct km_passes {
    km_context *ctx;
    km_path *path;
    km_stage_solver *solver;
    size_t step; // in hand, or where the last pass failed
    double cost;
    double cost_size;    // with no cancellation, between times or between terms
    double *final_pulls; // the terminal cost's slope in each lagged value
} km_passes;

km_passes km_passes_new(km_context *ctx, km_path *path);

// Each is KM_INTEGRATION_FAILED, with no error recorded, if a step cannot be solved.
km_status km_pass_forwards(km_passes *passes);
km_status km_pass_backwards(km_passes *passes);

// Both passes, cutting any step that cannot be solved.
km_status km_pass_both_ways(km_passes *passes);

// Sets `cost` and `cost_size` from the states, and returns the outputs of `terminal`.
const double *km_find_cost(km_passes *passes);

// Sets all of the Hamiltonian's inputs to their values at a stage.
void km_load_stage(const km_path *path, size_t step, size_t stage);

const km_schedule *km_path_schedules(km_context *ctx, const km_path *path);

// Fills the schedules, the mesh, the adjoint and the cost of a policy, in `ctx`.
void km_policy_of_path(km_context *ctx, const km_passes *passes, km_policy *policy);

#endif
