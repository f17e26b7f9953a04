// Polynomial interpolation between the steps of a run.
#ifndef KERMACK_SPACE_STENCIL_H
#define KERMACK_SPACE_STENCIL_H

#include <stddef.h>

enum { KM_STENCIL_POINTS = 6 };

typedef struct km_stencil {
    size_t first, count;
} km_stencil;

// The points around the interval from `times[interval]` to the next. Times never fall, and one
// given twice is a break. A stencil crosses neither that nor any much shorter step, which would
// amplify errors.
km_stencil km_stencil_around(const double *times, size_t count, size_t interval);

void km_stencil_weights(km_stencil stencil, const double *times, double time,
                        double weights[KM_STENCIL_POINTS]);

#endif
