// The outputs at points between the cells' centres.
#ifndef KERMACK_SPACE_PROBE_H
#define KERMACK_SPACE_PROBE_H

#include "space/medium.h"

typedef struct km_prober km_prober;

km_prober *km_prober_new(const km_medium *medium);

// Interpolates the state linearly along each axis, and fills a value for each output from that. The
// lags' fields must be those of this time.
void km_probe(km_prober *prober, km_point point, double time, const double *state, double *values);

#endif
