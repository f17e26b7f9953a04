// Warnings about a run's series.
#include "request/shared.h"

#include <math.h>

typedef struct column {
    const char *name;
    double *values;
    size_t stride;
    const km_times *times;
} column;

static void check_sign(km_context *ctx, column it, km_tolerance tolerance) {
    double highest = 0, lowest = 0;
    for (size_t i = 0; i < it.times->count; i++) {
        double value = it.values[i * it.stride];
        highest = value > highest ? value : highest;
        lowest = value < lowest ? value : lowest;
    }
    double relative = tolerance.relative > 0 ? tolerance.relative : KM_DEFAULT_RELATIVE;
    double allowed = 10 * (relative * highest + tolerance.absolute) + 1e-12;
    bool warned = false;
    for (size_t i = 0; lowest < 0 && i < it.times->count; i++) {
        double *value = &it.values[i * it.stride];
        if (*value < 0 && *value >= -allowed)
            *value = 0;
        if (*value < 0 && !warned)
            km_warn(ctx, "negative_compartment",
                    "\"%s\" is below zero at t = %.9g, and falls to %.6g. Check its initial "
                    "value, and that the flows out of it stop when it is empty.",
                    it.name, it.times->at[i], lowest);
        warned |= *value < 0;
    }
}

static void check_defined(km_context *ctx, column it, bool has_incidence) {
    for (size_t i = has_incidence && it.times->at[0] == it.times->start; i < it.times->count; i++) {
        if (!isfinite(it.values[i * it.stride])) {
            km_warn(
                ctx, "undefined_value",
                "The output \"%.100s\" is undefined at t = %.9g, and is null wherever it is so.",
                it.name, it.times->at[i]);
            return;
        }
    }
}

void km_check_series(const km_call *call, km_named series, const km_times *times,
                     km_tolerance tolerance, double *values) {
    bool flows_alone = km_model_is_flows_alone(call->model);
    for (size_t i = 0; i < series.nodes.count; i++) {
        column it = {series.names[i], values + i, series.nodes.count, times};
        if (i >= call->model->compartments.nodes.count)
            check_defined(call->ctx, it,
                          km_uses(call->model->graph, series.nodes.at[i]) & KM_USES_INCIDENCE);
        else if (flows_alone)
            check_sign(call->ctx, it, tolerance);
    }
}
