// States, adjoints and controls on a mesh.
//
// The controls are linear between knots. Where the problem jumps or bends, the knot is repeated, so
// that the controls may jump across the step of no length; each firing of an event has such a step.
#ifndef KERMACK_CONTROL_INDIRECT_PATH_H
#define KERMACK_CONTROL_INDIRECT_PATH_H

#include "control/indirect/hamiltonian.h"
#include "control/indirect/radau.h"

// A step holds its first knot and then its stages.
enum { KM_STEP_POINTS = 1 + KM_STAGES, KM_MAX_PATH_STEPS = 100000 };

typedef struct km_path {
    km_hamiltonian *hamiltonian;
    size_t steps;
    double *times;  // by knot
    size_t *events; // by step, or KM_NONE

    double *controls; // [knot][control]
    double *states;   // [point][state], ending with the last knot
    double *adjoints; // likewise
    double *pulls;    // [step][stage][lag]: the Hamiltonian's slope in each lagged value
} km_path;

// About `steps` equal steps from the start to `end`, with a knot at each break. Values are zero.
km_status km_path_new(km_context *ctx, km_hamiltonian *hamiltonian, double end, size_t steps,
                      km_path *path);

// Sets the controls at the knots.
void km_path_follow(km_path *path, const km_schedule *schedules);

// A 1 for each step.
size_t *km_whole_steps(km_context *ctx, const km_path *path);

// Cuts each step into so many equal `pieces`, and interpolates the values.
km_status km_path_split(km_context *ctx, km_path *path, const size_t *pieces);

// The same for every step that has a length, unless the mesh is very fine already.
km_status km_path_split_all(km_context *ctx, km_path *path, size_t count);

// Sets the states, adjoints and controls from another path, stretched to the same horizon.
void km_path_stretch(km_path *path, const km_path *source);

static inline double km_step_length(const km_path *path, size_t step) {
    return path->times[step + 1] - path->times[step];
}

// Point 0 is the step's first knot, and the stages follow.
static inline double *km_state_at(const km_path *path, size_t step, size_t point) {
    return path->states + (step * KM_STEP_POINTS + point) * path->hamiltonian->states;
}

static inline double *km_adjoint_at(const km_path *path, size_t step, size_t point) {
    return path->adjoints + (step * KM_STEP_POINTS + point) * path->hamiltonian->states;
}

static inline double *km_control_at(const km_path *path, size_t knot) {
    return path->controls + knot * path->hamiltonian->controls;
}

// The last stage stays just short of the step's end, where the problem may jump.
double km_stage_time(const km_path *path, size_t step, size_t stage);

// Sets the adjoint at a step's first knot from its stages.
void km_close_adjoint_step(const km_path *path, size_t step);

typedef struct km_place {
    size_t step;
    double fraction;
    double weights[KM_STEP_POINTS]; // of the step's knots and inner stages, in order of time
} km_place;

// At a repeated knot, the place is after it.
km_place km_path_locate(const km_path *path, double time);
km_place km_path_place(size_t step, double fraction);

// Interpolates one column of `states` or `adjoints`, or all the controls.
double km_path_value(const km_path *path, const double *values, const km_place *place,
                     size_t state);
void km_path_controls(const km_path *path, size_t step, double fraction, double *controls);

#endif
