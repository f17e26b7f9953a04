// Controls that have no bound, and for which no value is best.
#include "control/direct/grid.h"

#include <math.h>

// A control under this many times its reach has not gone anywhere.
#define FAR 30

enum { POWERS_TRIED = 6 };

static double growth_of(const km_grid *grid, size_t control) {
    const km_input *input = &grid->program->input[control];
    return isinf(input->max - input->min) ? km_input_peak(grid, control) / grid->reach[control] : 0;
}

size_t km_runaway_control(const km_grid *grid, double factor) {
    size_t runaway = KM_NONE;
    for (size_t c = 0; c < grid->program->standard->controls.count; c++) {
        if (growth_of(grid, c) > factor) {
            factor = growth_of(grid, c);
            runaway = c;
        }
    }
    return runaway;
}

// The cost with a control multiplied, or NaN if that cannot be simulated or breaks a constraint.
static double cost_with_more(km_grid *grid, size_t control, double factor) {
    const km_input *input = &grid->program->input[control];
    for (km_stage *stage = grid->stages; stage < grid->stages + grid->mesh.count; stage++) {
        for (const km_slot *slot = stage->slots; slot < stage->slots + stage->slot_count; slot++) {
            double value = stage->points[KM_CURRENT].unknowns[slot->place];
            stage->points[KM_TRIAL].unknowns[slot->place] =
                slot->input == control ? fmax(input->min, fmin(input->max, factor * value)) : value;
        }
    }
    double allowed = fmax(KM_FEASIBLE, km_worst_violation(grid, KM_CURRENT));
    if (km_simulate(grid, KM_TRIAL, 1e-12) != KM_NONE ||
        km_worst_violation(grid, KM_TRIAL) > allowed)
        return NAN;
    return grid->totals[KM_TRIAL].cost;
}

// A cost that tends to a limit stops falling once it is there to the last digit.
static bool is_insatiable(km_grid *grid, size_t control) {
    double first = grid->totals[KM_CURRENT].cost, cost = first;
    for (int power = 1; power <= POWERS_TRIED; power++) {
        double next = cost_with_more(grid, control, pow(10, power));
        if (!(next <= cost + 1e-12 * grid->totals[KM_CURRENT].gross))
            return false;
        cost = next;
    }
    return cost < first;
}

size_t km_insatiable_control(km_grid *grid) {
    for (size_t c = 0; c < grid->program->standard->controls.count; c++)
        if (growth_of(grid, c) > FAR && is_insatiable(grid, c))
            return c;
    return KM_NONE;
}
