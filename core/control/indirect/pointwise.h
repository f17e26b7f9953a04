// Newton's method for the controls at one time.
#ifndef KERMACK_CONTROL_INDIRECT_POINTWISE_H
#define KERMACK_CONTROL_INDIRECT_POINTWISE_H

#include "control/indirect/hamiltonian.h"

// Overwrites a symmetric matrix with its factors L D L^T, leaving out each control that is not
// `free`. No pivot is less than its `floor`, so the factors are positive definite, which GSL's
// Cholesky cannot promise without being told the same floor for all. Returns whether none was
// raised.
bool km_factor_free(size_t size, double *matrix, const bool *free, const double *floor);

// Solves in place. Controls that are not free get 0.
void km_solve_free(size_t size, const double *factors, const bool *free, double *values);

// Whether a control is pressed against a bound that its own Newton step would reach.
bool km_is_pressed(const km_control *limits, double value, double slope, double curvature);

typedef struct km_pointwise {
    km_hamiltonian *hamiltonian;
    bool *free;      // which controls end inside their bounds
    double *factors; // of H's curvature in those
    bool convex;     // whether that curvature is positive
    double *gradient, *floor, *step, *from;
} km_pointwise;

km_pointwise km_pointwise_new(km_context *ctx, km_hamiltonian *hamiltonian);

// Moves the Hamiltonian's controls to where it is least within their bounds. False if that fails.
bool km_minimise_pointwise(km_pointwise *pointwise);

#endif
