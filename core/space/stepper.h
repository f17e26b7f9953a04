// Adaptive steps of a reaction-diffusion system, by extrapolation. Row j crosses the step in j
// Euler substeps, each a reaction followed by implicit diffusion. The first k rows combine to order
// k (Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.9).
#ifndef KERMACK_SPACE_STEPPER_H
#define KERMACK_SPACE_STEPPER_H

#include "space/medium.h"

enum {
    KM_MAX_ORDER = 7,
    KM_MAX_SPACE_STEPS = 1000000,
    KM_STEPPER_FIELDS = KM_MAX_ORDER + 3, // for each state
};

// A span of time in which the system is smooth.
typedef struct km_piece {
    double start, end;
    double longest_step;
    bool careful; // take half the step that the tolerance allows
} km_piece;

// The time, moved just inside the piece, where a schedule has the value that it has within.
double km_piece_inside(km_piece piece, double time);

// Times closer than this to `time` differ only by rounding.
double km_time_grain(double time);

typedef struct km_space_stepper km_space_stepper;

// `span` is the length of the whole run. The relative tolerance is not left to its default. A depth
// of 0 follows each state as far down as its square can be held.
km_space_stepper *km_space_stepper_new(km_medium *medium, km_tolerance tolerance, double span);

// Call when the system or its state has jumped.
void km_space_stepper_restart(km_space_stepper *stepper);

// Takes one step towards `until`, which is inside the piece or ends it, and updates `time`. The
// state is exchanged for another.
km_status km_space_stepper_step(km_space_stepper *stepper, km_piece piece, double until,
                                double *time, double **state);

km_work km_space_stepper_work(const km_space_stepper *stepper);

#endif
