// The Hamiltonian system with its controls eliminated, and its linearisation.
#ifndef KERMACK_CONTROL_INDIRECT_EXTREMAL_H
#define KERMACK_CONTROL_INDIRECT_EXTREMAL_H

#include "control/indirect/pointwise.h"

typedef struct km_extremal {
    km_pointwise pointwise;
    km_machine *derivatives, *final_curvature;
    km_sparse pattern, final_pattern;
    double *coupling; // [state, then adjoint][control]
    double *response; // by control
} km_extremal;

km_extremal km_extremal_new(km_context *ctx, km_hamiltonian *hamiltonian);

// Minimises H over the controls at the Hamiltonian's inputs. Writes the gradient and the Hessian of
// that least value, by the states and then the adjoint. False if they are not finite.
bool km_extremal_linearise(km_extremal *extremal, double *gradient, double *hessian);

// Writes the terminal cost's Hessian into rows that are `stride` apart, and are zero.
void km_extremal_final_curvature(km_extremal *extremal, double *rows, size_t stride);

#endif
