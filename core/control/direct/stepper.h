// Solves one interval's collocation equations by Newton's method.
#ifndef KERMACK_CONTROL_DIRECT_STEPPER_H
#define KERMACK_CONTROL_DIRECT_STEPPER_H

#include "control/direct/mesh.h"

typedef struct km_stepper {
    const km_program *program;
    km_machine *rates, *newton;
    double *sizes;    // the largest that each state has been, which bounds its rounding noise
    km_pack *outputs; // the rates, then their slopes
    km_pack *change;
    km_block *factors;
    uint32_t *places;
} km_stepper;

km_stepper km_stepper_new(km_context *ctx, const km_program *program);

// `variables` holds the inputs, the states at the start point, and a guess at the rest, which is
// corrected until each state is within `tolerance` of itself. `factors`, which may be NULL, are of
// a Newton matrix nearby. Returns false if there is no solution.
bool km_stepper_solve(km_stepper *stepper, const km_span *span, const km_block *factors,
                      double tolerance, km_pack *variables);

// The values at the points of the part of an interval between two shares of it.
void km_interpolate(const km_pack *whole, size_t count, double from, double to, km_pack *part);

// Runs a one-lane machine of the program at the first `points` points.
void km_run_points(km_machine *machine, size_t variable_count, const km_pack *variables,
                   const km_span *span, int points, km_pack *outputs, size_t output_count);

#endif
