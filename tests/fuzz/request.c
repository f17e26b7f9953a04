// The input is a route's name, a space and a request.
#include "fuzz.h"

#include <string.h>

km_request fuzz_request(km_context *ctx, km_bytes input) {
    const char *space = input.size ? memchr(input.data, ' ', input.size) : NULL;
    size_t length = space ? (size_t)(space - input.data) : 0;
    const km_route *route =
        km_route_find(km_format(ctx, "%.*s", (int)length, length ? input.data : ""));
    km_bytes body = space ? (km_bytes){space, input.size - length} : input;
    return (km_request){route ? route : km_route_find("simulate"), body,
                        (km_reply_format)(input.size % 3)};
}
