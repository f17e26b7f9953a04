// POST /v1/simulate
#include "request/shared.h"

#include <math.h>

typedef struct simulation {
    km_times times;
    km_tolerance tolerance;
    km_named series;
    const km_plan *plan;
} simulation;

static km_status parse(km_call *call, void **task) {
    km_json request = call->request;
    simulation *self = *task = KM_NEW(call->ctx, simulation, 1);
    KM_TRY(km_json_object(
        request, KM_WORDS(KM_MODEL_MEMBERS, "time", "events", "tolerance", "outputs", "space")));
    KM_TRY(km_read_model(call, request, NULL));
    KM_TRY(km_read_times(km_json_member(request, "time"), &self->times));
    KM_TRY(km_read_tolerance(km_json_member(request, "tolerance"), &self->tolerance));
    KM_TRY(
        km_read_series(call, km_json_member(request, "outputs"), KM_ALLOW_OUTPUT, &self->series));
    KM_TRY(km_check_result_size(
        call->ctx, "/time", (double)self->times.count * (double)(self->series.nodes.count + 1)));
    km_system system = km_system_of_model(call->ctx, call->model, self->series);
    return km_plan_new(call->ctx, &system, (km_selection){0}, &self->plan);
}

// A dip below zero within the tolerance is the solver's, and is reported as zero.
static void check_sign(km_context *ctx, const simulation *self, size_t index, double *values,
                       double peak) {
    size_t stride = self->series.nodes.count;
    double relative = self->tolerance.relative > 0 ? self->tolerance.relative : KM_DEFAULT_RELATIVE;
    double allowed = 10 * (relative * fabs(peak) + self->tolerance.absolute) + 1e-18, lowest = 0;
    size_t first = KM_NONE;
    for (size_t i = 0; i < self->times.count; i++) {
        double *value = &values[i * stride + index];
        if (*value >= 0)
            continue;
        if (*value >= -allowed)
            *value = 0;
        else if (first == KM_NONE)
            first = i;
        lowest = fmin(lowest, *value);
    }
    if (first != KM_NONE)
        km_warn(ctx, "negative_compartment",
                "\"%s\" is below zero at t = %.9g, and falls to %.6g. Check its initial "
                "value, and that the flows out of it stop when it is empty.",
                self->series.names[index], self->times.at[first], lowest);
}

static void check_defined(const km_call *call, const simulation *self, size_t index,
                          const double *values) {
    size_t stride = self->series.nodes.count;
    bool counted = km_uses(call->model->graph, self->series.nodes.at[index]) & KM_USES_INCIDENCE;
    for (size_t i = counted && self->times.at[0] == self->times.start; i < self->times.count; i++) {
        if (!isfinite(values[i * stride + index])) {
            km_warn(
                call->ctx, "undefined_value",
                "The output \"%.100s\" is undefined at t = %.9g, and is null wherever it is so.",
                self->series.names[index], self->times.at[i]);
            return;
        }
    }
}

static km_status run(km_call *call, void *task, km_doc *result) {
    const simulation *self = task;
    size_t count = self->series.nodes.count;
    km_run solve = {.parameters = call->model->values,
                    .start = self->times.start,
                    .times = self->times.at,
                    .count = self->times.count,
                    .tolerance = self->tolerance,
                    .values = KM_NEW(call->ctx, double, self->times.count *count),
                    .peaks = KM_NEW(call->ctx, km_peak, count),
                    .reports_progress = true};
    km_solver *solver = km_solver_new(call->ctx, self->plan);
    KM_TRY(km_solve(solver, &solve));
    bool flows_alone = km_model_is_flows_alone(call->model);
    for (size_t i = 0; i < count; i++) {
        if (i >= call->model->compartments.nodes.count)
            check_defined(call, self, i, solve.values);
        else if (flows_alone)
            check_sign(call->ctx, self, i, solve.values, solve.peaks[i].value);
    }
    km_write_times(result, &self->times);
    km_write_series(result, "series", self->series, solve.values, self->times.count);
    km_write_summary(result, self->series, &self->times, solve.values, solve.peaks);
    km_write_work(result, km_solver_work(solver));
    return KM_OK;
}

const km_route km_route_simulate = {"simulate", NULL, parse, run};
