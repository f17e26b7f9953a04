// A sentinel's readings and expressions, laid out on the grid.
#include "space/sentinel/linearised.h"

#include <math.h>

km_sentinel_survey km_survey_new(km_context *ctx, const km_model *model, const km_space *space,
                                 const km_sentinel *sentinel) {
    km_sentinel_survey survey = {model, space, *sentinel};
    if (sentinel->observed != KM_NO_NODE) {
        // The readings crowd near the start, where the control must cancel the finest details.
        double *times = KM_NEW(ctx, double, KM_SENTINEL_READINGS);
        for (size_t i = 0; i < KM_SENTINEL_READINGS; i++)
            times[i] = sentinel->start + (sentinel->end - sentinel->start) *
                                             pow((double)i / (KM_SENTINEL_READINGS - 1), 2);
        times[KM_SENTINEL_READINGS - 1] = sentinel->end;
        survey.sentinel.times = times;
        survey.sentinel.count = KM_SENTINEL_READINGS;
    }
    survey.observatory = km_patch_new(ctx, &space->grid, &survey.sentinel, sentinel->observatory);
    survey.control_region =
        km_patch_new(ctx, &space->grid, &survey.sentinel, sentinel->control_region);
    return survey;
}

km_medium *km_survey_medium(km_context *ctx, const km_sentinel_survey *survey) {
    const km_sentinel *sentinel = &survey->sentinel;
    km_named outputs = {0};
    km_named_push(ctx, &outputs, "observe", sentinel->observe);
    km_named_push(ctx, &outputs, "source", sentinel->source);
    km_named_push(ctx, &outputs, "weight", sentinel->weight);
    if (sentinel->observed != KM_NO_NODE)
        km_named_push(ctx, &outputs, "observed", sentinel->observed);
    return km_medium_new(ctx, survey->model, survey->space, outputs);
}

km_status km_survey_sample(const km_sentinel_survey *survey, const km_medium *medium, size_t output,
                           double *values) {
    km_context *ctx = medium->ctx;
    const km_patch *patch = &survey->observatory;
    const char *name = medium->system.outputs.names[output];
    km_machine *sampler = km_sampler_new(medium, medium->system.outputs.nodes.at[output]);
    double *field = KM_NEW(ctx, double, medium->stride);
    for (size_t reading = 0; reading < patch->readings; reading++) {
        double time = survey->sentinel.times[reading];
        km_medium_sample(medium, sampler, time, 1, field);
        KM_TRY(km_poll(ctx));
        for (size_t i = 0; i < patch->count; i++) {
            *values++ = field[patch->cells[i]];
            if (!isfinite(field[patch->cells[i]]))
                return km_fail(ctx, KM_INVALID_REQUEST, km_pointer(ctx, "", name),
                               "\"%s\" is not a finite number at t = %.6g, %s.", name, time,
                               km_grid_place(ctx, &medium->grid, patch->cells[i]));
        }
    }
    return KM_OK;
}
