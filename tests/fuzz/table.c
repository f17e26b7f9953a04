// The input is a stored file.
#include "fuzz.h"

#include <string.h>

static km_status fetch(void *file, km_context *ctx, km_resource kind, const char *name,
                       km_bytes *content) {
    (void)ctx, (void)kind, (void)name;
    *content = *(const km_bytes *)file;
    return KM_OK;
}

km_request fuzz_request(km_context *ctx, km_bytes input) {
    static const char *const options[] = {"", ", \"aggregate\": \"sum\", \"date_order\": \"dmy\"",
                                          ", \"time\": [\"year\", \"week\"], \"week\": \"mmwr\"",
                                          ", \"where\": {\"area\": \"a\"}"};
    km_library *library = KM_NEW(ctx, km_library, 1);
    *library = (km_library){fetch, km_copy(ctx, &input, 1, sizeof input)};
    const char *body = km_format(ctx, "{\"data\": {\"dataset\": \"file\"%s}}",
                                 options[input.size % KM_COUNT(options)]);
    return (km_request){
        km_route_find("observations"), {body, strlen(body)}, KM_FORMAT_JSON, library};
}
