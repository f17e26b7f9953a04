// From a body's bytes to JSON, within the request's limits.
#include "request/json.h"

#include <iconv.h>
#include <malloc.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { BLOCK_OVERHEAD = 16 };

// jansson's allocator takes no argument, so the allowance of a parse belongs to its thread.
static _Thread_local struct {
    bool active, spent;
    size_t used, limit;
} allowance;

static void *metered_malloc(size_t size) {
    if (allowance.active && size + allowance.used > allowance.limit) {
        allowance.spent = true;
        return NULL;
    }
    void *memory = malloc(size);
    if (allowance.active && memory)
        allowance.used += malloc_usable_size(memory) + BLOCK_OVERHEAD;
    allowance.spent |= allowance.active && !memory;
    return memory;
}

static void metered_free(void *memory) {
    if (allowance.active && memory)
        allowance.used -= malloc_usable_size(memory) + BLOCK_OVERHEAD;
    free(memory);
}

void km_json_start(void) {
    json_object_seed(0);
    json_set_alloc_funcs(metered_malloc, metered_free);
}

void km_json_release(void *json) {
    json_decref(json);
}

static bool begins(km_bytes text, const char *mark) {
    return text.size >= strlen(mark) && memcmp(text.data, mark, strlen(mark)) == 0;
}

// Windows tools save JSON with a byte-order mark, and PowerShell as UTF-16.
static km_status to_utf8(km_context *ctx, km_bytes *text) {
    if (begins(*text, "\xef\xbb\xbf"))
        *text = (km_bytes){text->data + 3, text->size - 3};
    if (!begins(*text, "\xff\xfe") && !begins(*text, "\xfe\xff"))
        return KM_OK;
    size_t in_left = text->size, room = 2 * text->size;
    char *in = (char *)text->data, *start = KM_NEW(ctx, char, room), *out = start;
    iconv_t converter = iconv_open("UTF-8", "UTF-16");
    if ((intptr_t)converter == -1)
        return km_fail(ctx, KM_UNREADABLE, NULL, "The body is UTF-16. Send it as UTF-8.");
    size_t converted = iconv(converter, &in, &in_left, &out, &room);
    iconv_close(converter);
    if (converted == (size_t)-1)
        return km_fail(ctx, KM_UNREADABLE, NULL,
                       "The body begins as UTF-16, but is not valid at byte %zu.",
                       text->size - in_left);
    *text = (km_bytes){start, (size_t)(out - start)};
    return KM_OK;
}

static bool nests_within(json_t *value, int depth) {
    if (!json_is_array(value) && !json_is_object(value))
        return true;
    bool within = depth > 0;
    for (size_t i = 0; within && i < json_array_size(value); i++)
        within = nests_within(json_array_get(value, i), depth - 1);
    for (void *it = json_object_iter(value); within && it; it = json_object_iter_next(value, it))
        within = nests_within(json_object_iter_value(it), depth - 1);
    return within;
}

static km_status too_deep(km_context *ctx) {
    return km_fail(ctx, KM_OVER_LIMIT, NULL, "The JSON passes the limit of %d levels of nesting.",
                   KM_MAX_JSON_DEPTH);
}

static km_status unreadable(km_context *ctx, km_bytes text, const json_error_t *error) {
    if (allowance.spent)
        return km_fail(
            ctx, KM_OVER_LIMIT, NULL,
            "Reading the JSON needs more than the %zu MB of memory left under the limit.",
            allowance.limit >> 20);
    if (json_error_code(error) == json_error_stack_overflow)
        return too_deep(ctx);
    if (!text.size)
        return km_fail(ctx, KM_UNREADABLE, NULL, "The body is empty. Send a JSON object.");
    return km_fail(ctx, KM_UNREADABLE, NULL,
                   "The body is not valid JSON at line %d, column %d: %s.%s", error->line,
                   error->column, error->text,
                   json_error_code(error) == json_error_invalid_utf8 ? " Save it as UTF-8." : "");
}

km_status km_json_parse(km_context *ctx, km_bytes text, km_json *json) {
    KM_TRY(to_utf8(ctx, &text));
    const char *data = text.size ? text.data : "";
    const size_t flags = JSON_REJECT_DUPLICATES | JSON_DECODE_ANY;
    json_error_t error;
    allowance.limit = km_memory_left(ctx);
    allowance.used = 0;
    allowance.spent = false;
    allowance.active = true;
    json_t *root = json_loadb(data, text.size, flags, &error);
    if (!root && json_error_code(&error) == json_error_numeric_overflow)
        root = json_loadb(data, text.size, flags | JSON_DECODE_INT_AS_REAL, &error);
    allowance.active = false;
    // jansson can lose characters of a string, and carry on, when an allocation fails.
    if (!root || allowance.spent) {
        json_decref(root);
        return unreadable(ctx, text, &error);
    }
    km_own(ctx, root, km_json_release, allowance.used);
    *json = (km_json){ctx, root, "", KM_INVALID_REQUEST};
    return nests_within(root, KM_MAX_JSON_DEPTH) ? KM_OK : too_deep(ctx);
}
