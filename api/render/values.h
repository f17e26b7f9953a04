// Lists of numbers read from a result. Every function accepts a member that is absent.
#ifndef KERMACK_API_RENDER_VALUES_H
#define KERMACK_API_RENDER_VALUES_H

#include "result/doc.h"

#include <math.h>

#define KM_EACH(child, parent)                                                                     \
    for (const km_doc *(child) = km_children(parent); (child); (child) = (child)->next)

typedef struct km_values {
    const double *items;
    size_t count, stride;
} km_values;

// Not a number past the end.
static inline double km_value_at(km_values values, size_t index) {
    return index < values.count ? values.items[index * values.stride] : NAN;
}

const km_doc *km_children(const km_doc *parent); // the first
const km_doc *km_next(const km_doc *child);
const km_doc *km_child_at(const km_doc *parent, size_t index);
size_t km_count_of(const km_doc *parent); // its children

km_values km_values_of(const km_doc *list);
km_values km_values_at(const km_doc *object, const char *key);
km_values km_values_pair(km_context *ctx, double first, double second);
km_values km_values_part(km_values values, size_t first, size_t count); // empty if out of range

// One member of each object in a list.
km_values km_values_across(km_context *ctx, const km_doc *list, const char *key);

bool km_text_is(const km_doc *doc, const char *text);
double km_number_of(const km_doc *doc);                        // or not a number
double km_number_at(const km_doc *object, const char *key);    // or not a number
const char *km_text_at(const km_doc *object, const char *key); // or NULL

// The least and greatest finite values. It is empty while min > max.
typedef struct km_extent {
    double min, max;
} km_extent;

#define KM_NO_EXTENT ((km_extent){INFINITY, -INFINITY})
km_extent km_extent_with(km_extent extent, km_values values);

#endif
