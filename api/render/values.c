#include "render/values.h"

#include <string.h>

const km_doc *km_children(const km_doc *parent) {
    return parent ? parent->first : NULL;
}

const km_doc *km_next(const km_doc *child) {
    return child ? child->next : NULL;
}

const km_doc *km_child_at(const km_doc *parent, size_t index) {
    const km_doc *child = km_children(parent);
    for (; child && index > 0; index--)
        child = child->next;
    return child;
}

size_t km_count_of(const km_doc *parent) {
    return km_children(parent) ? parent->count : 0;
}

bool km_text_is(const km_doc *doc, const char *text) {
    return doc && doc->kind == KM_DOC_TEXT && strcmp(doc->text, text) == 0;
}

double km_number_of(const km_doc *doc) {
    return doc && doc->kind == KM_DOC_NUMBER ? doc->number : NAN;
}

km_values km_values_of(const km_doc *list) {
    if (list && list->kind == KM_DOC_NUMBERS)
        return (km_values){list->numbers, list->count, list->stride};
    if (!list || list->kind != KM_DOC_LIST)
        return (km_values){0};
    double *items = KM_NEW(list->ctx, double, list->count);
    size_t count = 0;
    KM_EACH(item, list) {
        items[count++] = km_number_of(item);
    }
    return (km_values){items, count, 1};
}

km_values km_values_at(const km_doc *object, const char *key) {
    return km_values_of(km_doc_find(object, key));
}

km_values km_values_pair(km_context *ctx, double first, double second) {
    return (km_values){km_copy(ctx, (double[]){first, second}, 2, sizeof(double)), 2, 1};
}

km_values km_values_part(km_values values, size_t first, size_t count) {
    if (count == 0 || first + count > values.count)
        return (km_values){0};
    return (km_values){values.items + first * values.stride, count, values.stride};
}

km_values km_values_across(km_context *ctx, const km_doc *list, const char *key) {
    double *items = KM_NEW(ctx, double, list ? list->count : 0);
    size_t count = 0;
    KM_EACH(item, list) {
        items[count++] = km_number_at(item, key);
    }
    return (km_values){items, count, 1};
}

double km_number_at(const km_doc *object, const char *key) {
    return km_number_of(km_doc_find(object, key));
}

const char *km_text_at(const km_doc *object, const char *key) {
    const km_doc *member = km_doc_find(object, key);
    return member && member->kind == KM_DOC_TEXT ? member->text : NULL;
}

km_extent km_extent_with(km_extent extent, km_values values) {
    for (size_t i = 0; i < values.count; i++) {
        double value = km_value_at(values, i);
        if (isfinite(value))
            extent = (km_extent){fmin(extent.min, value), fmax(extent.max, value)};
    }
    return extent;
}
