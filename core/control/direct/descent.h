// One program taken from a guess to a local optimum, on finer and finer meshes.
#ifndef KERMACK_CONTROL_DIRECT_DESCENT_H
#define KERMACK_CONTROL_DIRECT_DESCENT_H

#include "control/direct/grid.h"

enum { KM_FIRST_INTERVALS = 48 };

typedef struct km_descent {
    km_context *ctx;
    km_program *program;
    km_marks marks;
    size_t intervals;           // of the first mesh
    double looseness, firmness; // as for km_start_cold

    km_grid *grid; // the latest, or NULL if no guess could be simulated
    double pause;  // the next, as for km_optimise
    size_t iterations, refinements;
} km_descent;

// A guess that the user did not choose, adjusted by a few simulations: made milder or stronger if
// it breaks a constraint by more than its whole scale, and with each control that has no bound
// brought to the best power of ten.
km_guess km_improve_guess(const km_descent *descent, const km_guess *guess);

// Optimises on a first mesh that can follow the guess. Gives what km_optimise does, or
// KM_INTEGRATION_FAILED, unrecorded, if neither the guess nor any milder one can be simulated.
km_status km_descend(km_descent *descent, const km_guess *guess);

// Refines the mesh wherever it falls short of `accuracy`, and optimises again. A search that has
// paused or is weary goes on in any case. If there is nothing to do, `changed` is false and
// `status` is given back.
km_status km_refine(km_descent *descent, km_accuracy accuracy, km_status status, bool *changed);

// The same with every interval halved.
km_status km_refine_evenly(km_descent *descent, km_status status, bool *changed);

#endif
