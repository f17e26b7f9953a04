// Finds where the rates change quickly but smoothly in time. A step's error estimate sees the rates
// at a few times only, so a long step could pass over a pulse and never know.
#ifndef KERMACK_SPACE_PULSES_H
#define KERMACK_SPACE_PULSES_H

#include "space/timeline.h"

// Gives rising times that cut the timeline, which is sorted and begins at `start`, into pieces on
// which each function of time in the roots is close to a parabola.
km_status km_cut_at_pulses(const km_medium *medium, km_nodes roots, double start,
                           const km_timeline *timeline, double **times, size_t *count);

#endif
