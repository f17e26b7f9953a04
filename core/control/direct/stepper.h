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

// `variables` holds the inputs, and the states at the start point; the rest is filled in, each
// state to within `tolerance` of itself. If `factors` are given, from a Newton matrix nearby, the
// search begins with them and with the states as they stand. Returns false if it finds no solution.
bool km_stepper_solve(km_stepper *stepper, const km_span *span, const km_block *factors,
                      double tolerance, km_pack *variables);

// Runs a one-lane machine of the program at the first `points` points.
void km_run_points(km_machine *machine, size_t variable_count, const km_pack *variables,
                   const km_span *span, int points, km_pack *outputs, size_t output_count);

#endif
