// Warnings about a run's fields: a grid too coarse for them, and compartments below zero.
#ifndef KERMACK_SPACE_INSPECT_H
#define KERMACK_SPACE_INSPECT_H

#include "space/medium.h"

typedef struct km_inspector km_inspector;

km_inspector *km_inspector_new(km_medium *medium);

// Call after each step, and with `last` set at the end. Each warning is given once.
void km_inspect(km_inspector *inspector, double time, const double *state, bool last);

#endif
