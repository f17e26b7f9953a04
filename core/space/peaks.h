// The greatest value of each output's integral, between the steps too.
#ifndef KERMACK_SPACE_PEAKS_H
#define KERMACK_SPACE_PEAKS_H

#include "space/medium.h"

typedef struct km_peak_finder km_peak_finder;

// Peaks before `from` do not count.
km_peak_finder *km_peak_finder_new(const km_medium *medium, double from);

// The integrals after a step. A time given twice is a break.
void km_peaks_add_step(km_peak_finder *finder, double time, const double *integrals);

// The integrals at a reported time, the only ones that count for an output with incidence.
void km_peaks_add_report(km_peak_finder *finder, double time, const double *integrals);

// Whether some integral is bending towards a peak too sharply for steps like the last ones to
// locate it within a relative tolerance, or the piece is too young to tell.
bool km_peaks_need_care(const km_peak_finder *finder, double relative);

// One for each output; NaN if it was never defined.
km_peak *km_peaks_finish(km_peak_finder *finder);

#endif
