// The input is a rate and an output, in a model with strata.
#include "fuzz.h"

km_request fuzz_request(km_context *ctx, km_bytes input) {
    km_text body = {.ctx = ctx};
    km_text_put(&body, "{\"model\": \"seir-age\", \"time\": {\"end\": 3}, ");
    km_text_put(&body,
                input.size % 2 ? "\"parameters\": {\"v[age]\": " : "\"outputs\": {\"o[age]\": ");
    fuzz_put_string(&body, input);
    km_text_put(&body, "}}");
    return (km_request){km_route_find(input.size % 3 ? "simulate" : "validate"),
                        {body.data, body.size}};
}
