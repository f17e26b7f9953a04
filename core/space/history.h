// The past of each cell, for lags. A lag reads the same place at an earlier time.
#ifndef KERMACK_SPACE_HISTORY_H
#define KERMACK_SPACE_HISTORY_H

#include "space/medium.h"

typedef struct km_history km_history;

// Sets `medium->history`, unless the system has no lag. Call it before any kernel is made.
km_status km_history_start(km_medium *medium, double start, const double *initial);

// The distinct delays above zero, rising.
const double *km_history_delays(const km_history *history, size_t *count);

// Times never fall. Record a time twice where the state jumps or bends.
void km_history_record(km_history *history, double time, const double *state);

// Fills the medium's field for each lag.
void km_history_recall(km_history *history, double time);

#endif
