// Pontryagin's boundary problem on a mesh: the states are known at the start, the adjoint at the
// end, and the controls minimise the Hamiltonian at every stage.
#ifndef KERMACK_CONTROL_INDIRECT_BOUNDARY_H
#define KERMACK_CONTROL_INDIRECT_BOUNDARY_H

#include "control/indirect/passes.h"

typedef struct km_boundary km_boundary;

km_boundary *km_boundary_new(km_context *ctx, km_passes *passes);

// Newton's method from the path's states and adjoint, adding to `iterations`. It sets the controls
// at the knots, and the cost. KM_NOT_CONVERGED records no error and spoils the path; that includes
// converging to an extremal that is not a minimum.
km_status km_boundary_solve(km_boundary *boundary, size_t max_iterations, size_t *iterations);

// Moves the controls at a path's knots to where the Hamiltonian is least.
void km_boundary_set_controls(km_boundary *boundary, km_path *path);

#endif
