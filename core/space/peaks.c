#include "space/peaks.h"

#include "space/reaction.h"
#include "space/stencil.h"

#include <math.h>
#include <string.h>

// An interval is searched once the steps that its stencil may use are in.
enum { WINDOW = 2 * KM_STENCIL_POINTS, STEPS_AHEAD = KM_STENCIL_POINTS - 2 };

typedef enum search { AT_REPORTS, AT_STEPS, BETWEEN_STEPS } search;

struct km_peak_finder {
    size_t outputs;
    double from;
    search *searches;
    km_peak *peaks;
    double times[WINDOW], *values; // the latest steps, as [step][output]
    size_t count, searched;
};

km_peak_finder *km_peak_finder_new(const km_medium *medium, double from) {
    km_context *ctx = medium->ctx;
    const km_system *system = &medium->system;
    km_nodes outputs = system->outputs.nodes;
    km_peak_finder *finder = KM_NEW(ctx, km_peak_finder, 1);
    *finder = (km_peak_finder){outputs.count, from, KM_NEW(ctx, search, outputs.count),
                               KM_NEW(ctx, km_peak, outputs.count),
                               .values = KM_NEW(ctx, double, WINDOW *outputs.count)};
    for (size_t i = 0; i < outputs.count; i++) {
        bool jumps = (km_uses(system->graph, outputs.at[i]) & KM_USES_JUMP) &&
                     km_poll(ctx) == KM_OK &&
                     km_branch_signature(medium, KM_NODES(outputs.at[i]), false) != KM_ZERO;
        finder->searches[i] = medium->uses_incidence[i] ? AT_REPORTS
                              : jumps                   ? AT_STEPS
                                                        : BETWEEN_STEPS;
        finder->peaks[i] = (km_peak){NAN, NAN};
    }
    return finder;
}

// Of values that differ only by rounding, the earliest is the peak.
static void consider(km_peak_finder *finder, size_t output, double time, double value) {
    km_peak *peak = &finder->peaks[output];
    if (!isfinite(value) || time < finder->from)
        return;
    if (!(value <= peak->value + 1e-13 * fabs(peak->value)))
        peak->time = time;
    peak->value = fmax(peak->value, value);
}

static double value_at(const km_peak_finder *finder, km_stencil stencil, size_t output,
                       double time) {
    double weights[KM_STENCIL_POINTS], value = 0;
    km_stencil_weights(stencil, finder->times, time, weights);
    for (size_t i = 0; i < stencil.count; i++)
        value += weights[i] * finder->values[(stencil.first + i) * finder->outputs + output];
    return value;
}

// Whether the step is above its neighbours in the same piece. A plateau, as under a cap, is not.
static bool is_summit(const km_peak_finder *finder, size_t output, size_t step) {
    const double *value = finder->values + step * finder->outputs + output;
    bool first = step == 0 || finder->times[step - 1] == finder->times[step] ||
                 finder->times[step - 1] < finder->from;
    bool last = step + 1 == finder->count || finder->times[step + 1] == finder->times[step];
    return (first || *(value - finder->outputs) < *value) &&
           (last || value[finder->outputs] < *value);
}

static void search_interval(km_peak_finder *finder, size_t interval) {
    const double golden = 0.3819660112501051;
    double start = finder->times[interval], end = finder->times[interval + 1];
    km_stencil stencil = km_stencil_around(finder->times, finder->count, interval);
    for (size_t output = 0; end > start && output < finder->outputs; output++) {
        if (finder->searches[output] != BETWEEN_STEPS ||
            !(is_summit(finder, output, interval) || is_summit(finder, output, interval + 1)))
            continue;
        double low = start, high = end;
        for (int turn = 0; turn < 36; turn++) {
            double left = low + golden * (high - low), right = high - golden * (high - low);
            if (value_at(finder, stencil, output, left) < value_at(finder, stencil, output, right))
                low = left;
            else
                high = right;
        }
        if (low > start && high < end)
            consider(finder, output, (low + high) / 2,
                     value_at(finder, stencil, output, (low + high) / 2));
    }
}

void km_peaks_add_step(km_peak_finder *finder, double time, const double *integrals) {
    if (finder->count == WINDOW) {
        finder->count--;
        finder->searched--;
        memmove(finder->times, finder->times + 1, finder->count * sizeof(double));
        memmove(finder->values, finder->values + finder->outputs,
                finder->count * finder->outputs * sizeof(double));
    }
    finder->times[finder->count] = time;
    memcpy(finder->values + finder->count++ * finder->outputs, integrals,
           finder->outputs * sizeof(double));
    for (size_t output = 0; output < finder->outputs; output++)
        if (finder->searches[output] != AT_REPORTS)
            consider(finder, output, time, integrals[output]);
    if (finder->searched + 1 + STEPS_AHEAD < finder->count)
        search_interval(finder, finder->searched++);
}

void km_peaks_add_report(km_peak_finder *finder, double time, const double *integrals) {
    for (size_t output = 0; output < finder->outputs; output++)
        consider(finder, output, time, integrals[output]);
}

bool km_peaks_need_care(const km_peak_finder *finder, double relative) {
    if (finder->count < 3)
        return true;
    const double *time = finder->times + finder->count - 3;
    double earlier = time[1] - time[0], later = time[2] - time[1];
    if (earlier == 0 || later == 0)
        return true;
    for (size_t output = 0; output < finder->outputs; output++) {
        const double *first = finder->values + (finder->count - 3) * finder->outputs + output;
        double middle = first[finder->outputs], last = first[2 * finder->outputs];
        double rise = (last - middle) / later, bend = ((middle - *first) / earlier - rise) * later;
        // A stencil's error goes as the cube of the second difference.
        if (finder->searches[output] == BETWEEN_STEPS && last > 0.5 * finder->peaks[output].value &&
            bend > 2 * cbrt(relative) * fabs(last))
            return true;
    }
    return false;
}

km_peak *km_peaks_finish(km_peak_finder *finder) {
    while (finder->searched + 1 < finder->count)
        search_interval(finder, finder->searched++);
    return finder->peaks;
}
