// Improves a guess by trying a few others on a coarse grid.
#include "control/direct/descent.h"

#include "control/guess.h"

#include <math.h>

enum { MOST_POWERS = 11 };

typedef struct trial {
    km_guess guess;
    double cost, violation; // infinite if it cannot be simulated
} trial;

static trial try_guess(km_grid *grid, km_guess guess) {
    km_place_guess(grid, &guess);
    if (km_poll(grid->ctx) != KM_OK || km_simulate(grid, KM_CURRENT, 1e-8) != KM_NONE)
        return (trial){guess, INFINITY, INFINITY};
    km_evaluate_slopes(grid);
    km_measure_constraints(grid);
    return (trial){guess, grid->totals[KM_CURRENT].cost, km_worst_violation(grid, KM_CURRENT)};
}

static trial least_violating(km_context *ctx, km_grid *grid, const km_guess *guess) {
    static const double shares[] = {0.3, 2, 0.05, 0.005};
    trial best = try_guess(grid, *guess);
    for (size_t k = 0; k < KM_COUNT(shares) && best.violation > 1; k++) {
        trial other = try_guess(
            grid, km_milder_guess(ctx, grid->program->standard->problem, guess, shares[k]));
        best = other.violation < 0.7 * best.violation ? other : best;
    }
    return best;
}

static km_guess ten_times(km_context *ctx, const km_control_problem *problem, km_guess guess,
                          size_t index) {
    const km_control *control = &problem->controls[index];
    km_schedule *schedules =
        km_copy(ctx, guess.schedules, problem->control_count, sizeof *schedules);
    double *values = KM_NEW(ctx, double, schedules[index].count);
    for (size_t k = 0; k < schedules[index].count; k++)
        values[k] = fmax(control->min, fmin(control->max, 10 * schedules[index].values[k]));
    schedules[index].values = values;
    return (km_guess){guess.end, schedules};
}

// A control that is better at every power has no natural size, and is left to run away.
static trial best_power(km_context *ctx, km_grid *grid, trial first, size_t control) {
    trial best = first;
    for (int power = 0; power < MOST_POWERS; power++) {
        trial next =
            try_guess(grid, ten_times(ctx, grid->program->standard->problem, best.guess, control));
        if (!(next.violation < best.violation ||
              (next.violation == best.violation && next.cost < best.cost)))
            return best;
        best = next;
    }
    return first;
}

km_guess km_improve_guess(const km_descent *descent, const km_guess *guess) {
    const km_control_problem *problem = descent->program->standard->problem;
    bool open = false;
    for (size_t c = 0; c < problem->control_count; c++)
        open |= isinf(problem->controls[c].max - problem->controls[c].min);
    if (!open && problem->constraint_count == 0)
        return *guess;
    km_mesh mesh =
        km_mesh_new(descent->ctx, problem, descent->marks, guess->end, KM_FIRST_INTERVALS, true);
    km_grid *grid = km_grid_new(descent->ctx, descent->program, &mesh);
    trial best = least_violating(descent->ctx, grid, guess);
    for (size_t c = 0; c < problem->control_count; c++)
        if (isinf(problem->controls[c].max - problem->controls[c].min))
            best = best_power(descent->ctx, grid, best, c);
    km_grid_free(grid);
    return best.guess;
}
