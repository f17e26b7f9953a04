// Round ticks, in numbers or dates, for a range of values.
#ifndef KERMACK_API_RENDER_AXIS_H
#define KERMACK_API_RENDER_AXIS_H

#include "render/values.h"

enum { KM_MOST_TICKS = 16 };

typedef struct km_axis {
    km_extent range; // finite, and never a single point
    size_t count;
    double ticks[KM_MOST_TICKS];
    const char *labels[KM_MOST_TICKS];
} km_axis;

// The day of t = 0, counted from 1970, for a result with `dates`. Otherwise not a number.
double km_origin_of(const km_doc *result);

// About `steps` steps, at most 10, between ticks.
km_axis km_axis_of_numbers(km_context *ctx, km_extent range, double steps);

// As above, but the range grows to end on or near ticks.
km_axis km_axis_rounded(km_context *ctx, km_extent range, double steps);

// Gives numbers if there is no origin, or if the range does not suit dates.
km_axis km_axis_of_dates(km_context *ctx, km_extent range, double origin, double steps);

// How far along the axis a value lies, from 0 to 1.
double km_axis_share(const km_axis *axis, double value);

// The text of a value's size, with a true minus sign in front if the value is negative.
const char *km_signed_text(km_context *ctx, double value, const char *size);

// A figure for people to read, to four digits: 0.2351, 18.6k, 2.281M.
const char *km_figure_text(km_context *ctx, double value);

#endif
