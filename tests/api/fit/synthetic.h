// Data made from a model, for fits whose answer is known.
#ifndef KERMACK_TESTS_FIT_SYNTHETIC_H
#define KERMACK_TESTS_FIT_SYNTHETIC_H

#include "support/support.h"

typedef struct series {
    size_t count;
    double *times, *values;
} series;

// An expression at each time after the start. `parameters` and `time` are objects' insides.
series simulated(const char *model, const char *parameters, const char *expression,
                 const char *time);

// Negative binomial counts with these means; Poisson if the dispersion is infinite.
series counted(series means, double dispersion, unsigned long seed);

// The member `data`, with the columns `t` and `y`.
const char *data_of(series data);

double estimate_of(json_t *fit, const char *name);

#endif
