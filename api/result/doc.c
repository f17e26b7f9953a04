#include "result/doc.h"

#include <math.h>
#include <string.h>

km_doc *km_doc_new(km_context *ctx) {
    km_doc *doc = KM_NEW(ctx, km_doc, 1);
    *doc = (km_doc){.ctx = ctx, .kind = KM_DOC_OBJECT};
    return doc;
}

static km_doc *add(km_doc *parent, const char *key, km_doc_kind kind) {
    km_doc *child = km_doc_new(parent->ctx);
    child->kind = kind;
    child->key = key;
    if (parent->last)
        parent->last->next = child;
    else
        parent->first = child;
    parent->last = child;
    parent->count++;
    return child;
}

km_doc *km_doc_object(km_doc *parent, const char *key) {
    return add(parent, key, KM_DOC_OBJECT);
}

km_doc *km_doc_list(km_doc *parent, const char *key) {
    return add(parent, key, KM_DOC_LIST);
}

void km_doc_null(km_doc *parent, const char *key) {
    add(parent, key, KM_DOC_NULL);
}

void km_doc_bool(km_doc *parent, const char *key, bool value) {
    add(parent, key, KM_DOC_BOOL)->number = value;
}

void km_doc_number(km_doc *parent, const char *key, double value) {
    add(parent, key, isfinite(value) ? KM_DOC_NUMBER : KM_DOC_NULL)->number = value;
}

void km_doc_count(km_doc *parent, const char *key, size_t value) {
    km_doc_number(parent, key, (double)value);
}

void km_doc_text(km_doc *parent, const char *key, const char *text) {
    add(parent, key, text ? KM_DOC_TEXT : KM_DOC_NULL)->text = text;
}

void km_doc_strided(km_doc *parent, const char *key, const double *values, size_t count,
                    size_t stride) {
    km_doc *list = add(parent, key, KM_DOC_NUMBERS);
    list->numbers = values;
    list->count = count;
    list->stride = stride;
}

void km_doc_numbers(km_doc *parent, const char *key, const double *values, size_t count) {
    km_doc_strided(parent, key, values, count, 1);
}

void km_doc_matrix(km_doc *parent, const char *key, const double *values, size_t rows,
                   size_t columns) {
    km_doc *list = km_doc_list(parent, key);
    for (size_t i = 0; i < rows; i++)
        km_doc_numbers(list, NULL, values + i * columns, columns);
}

static void list_from_json(km_doc *parent, const char *key, json_t *list) {
    size_t count = json_array_size(list), numeric = 0;
    while (json_is_number(json_array_get(list, numeric)) ||
           json_is_null(json_array_get(list, numeric)))
        numeric++;
    if (count && numeric == count) {
        double *values = KM_NEW(parent->ctx, double, count);
        for (size_t i = 0; i < count; i++)
            values[i] = json_is_null(json_array_get(list, i))
                            ? NAN
                            : json_number_value(json_array_get(list, i));
        km_doc_numbers(parent, key, values, count);
        return;
    }
    km_doc *items = km_doc_list(parent, key);
    for (size_t i = 0; i < count; i++)
        km_doc_from_json(items, NULL, json_array_get(list, i));
}

km_doc *km_doc_from_json(km_doc *parent, const char *key, json_t *value) {
    if (json_is_object(value)) {
        km_doc *object = km_doc_object(parent, key);
        for (void *it = json_object_iter(value); it; it = json_object_iter_next(value, it))
            km_doc_from_json(object, json_object_iter_key(it), json_object_iter_value(it));
    } else if (json_is_array(value)) {
        list_from_json(parent, key, value);
    } else if (json_is_boolean(value)) {
        km_doc_bool(parent, key, json_is_true(value));
    } else if (json_is_number(value)) {
        km_doc_number(parent, key, json_number_value(value));
    } else {
        km_doc_text(parent, key, json_string_value(value));
    }
    return parent->last;
}

const km_doc *km_doc_find(const km_doc *object, const char *key) {
    const km_doc *child = object && object->kind == KM_DOC_OBJECT ? object->first : NULL;
    while (child && strcmp(child->key, key) != 0)
        child = child->next;
    return child;
}
