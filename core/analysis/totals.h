// Conserved totals, and compartments that only fill. Both are found from the values of the
// assembled equations, so births that merely cancel deaths conserve a total too.
#ifndef KERMACK_ANALYSIS_TOTALS_H
#define KERMACK_ANALYSIS_TOTALS_H

#include "analysis/field.h"

typedef struct km_totals {
    size_t size;
    bool *sink;   // only fills, and nothing depends on it
    bool *active; // neither a sink nor held at zero
    // The first `binding` totals are of active compartments alone. Each of the others gives the
    // value of a sink.
    size_t count, binding;
    double **weights;
    size_t *pivots; // a compartment with the weight 1 in its total, and 0 in every earlier one
    double *values;

    double *sample, *products, *column, *column_sizes;
    size_t *rows;
} km_totals;

km_totals *km_totals_new(km_context *ctx, size_t size);

// Those of the whole model at the field's parameters, with the values of the initial state.
void km_totals_find(km_totals *totals, km_field *field);

// Those that hold while the infected are kept at zero. Their values are not set.
void km_totals_find_uninfected(km_totals *totals, km_field *field, const km_totals *whole);

void km_totals_take_values(km_totals *totals, const double *state);
double km_totals_sum(const km_totals *totals, size_t index, const double *state);
bool km_totals_is_positive(const km_totals *totals, size_t index); // has no negative weight

// Whether a total is the plain sum of the compartments that flows link.
bool km_totals_is_headcount(const km_totals *totals, const km_field *field, size_t index);

// Sets the sinks from their totals, or else their initial values. False if one must be negative.
bool km_totals_fill_sinks(const km_totals *totals, const km_field *field, double *state);

// A copy of a steady state in which the sinks that keep filling are NaN. Unless the sinks were
// `followed` on the way there, so are those that share a total in unknown parts.
double *km_totals_report(km_context *ctx, const km_totals *totals, km_field *field,
                         const double *state, bool followed);

#endif
