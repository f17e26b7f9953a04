// The input is a model.
#include "fuzz.h"

km_request fuzz_request(km_context *ctx, km_bytes input) {
    static const char *const routes[] = {"validate", "analyze", "simulate"};
    size_t choice = input.size % KM_COUNT(routes);
    km_text body = {.ctx = ctx};
    km_text_put(&body, choice == 2 ? "{\"time\": {\"end\": 3}, \"model\": " : "{\"model\": ");
    km_text_add(&body, input.data, input.size);
    km_text_put(&body, "}");
    return (km_request){km_route_find(routes[choice]), {body.data, body.size}};
}
