// The line search along a Newton step.
#include "control/direct/grid.h"

#include <float.h>
#include <math.h>

enum { MOST_CUTS = 30, MOST_CORRECTIONS = 3 };

#define CUT 0.4
// The share of the predicted fall that a step must achieve.
#define SUFFICIENT 1e-6
// The states' errors may change the merit by this share of the barrier.
#define STATE_ERROR 1e-2

typedef struct line {
    km_grid *grid;
    double start;     // the merit now
    double tolerance; // of a trial's states
    double worst_violation;
} line;

// Moves each row's target by as much as its value missed the prediction; or back, for a share of 0.
static void shift_rows(km_grid *grid, double share) {
    for (km_stage *stage = grid->stages; stage < grid->stages + grid->mesh.count; stage++) {
        for (km_row *row = stage->rows; row < stage->rows + stage->row_count; row++) {
            double change = km_row_value(grid, &stage->points[KM_TRIAL], row) -
                            km_row_value(grid, &stage->points[KM_CURRENT], row);
            row->shift = share > 0 ? change / share - row->change : 0;
        }
    }
    km_find_step(grid);
}

// Far outside the constraints a cost may fall faster than any price rises.
static double trial_merit(const line *self, double share) {
    if (km_roll_out(self->grid, share, self->tolerance) != KM_NONE ||
        km_worst_violation(self->grid, KM_TRIAL) > self->worst_violation)
        return INFINITY;
    return km_merit(self->grid, KM_TRIAL);
}

// Tries a share of the step, and then second-order corrections for as long as they help.
static bool try_share(const line *self, double share, double wanted) {
    double merit = trial_merit(self, share);
    if (merit <= wanted || self->grid->program->limit_count == 0 || !isfinite(merit))
        return merit <= wanted;
    for (int turn = 0; turn < MOST_CORRECTIONS; turn++) {
        shift_rows(self->grid, share);
        double corrected = trial_merit(self, share);
        if (corrected <= wanted)
            return true;
        if (!(corrected - self->start < 0.5 * (merit - self->start)))
            break;
        merit = corrected;
    }
    shift_rows(self->grid, 0);
    return false;
}

// Near the end the fall is lost in the errors of the merit, and Newton's step is simply trusted.
km_status km_line_search(km_grid *grid, double fall, double worst_violation, double *taken) {
    double exposure = grid->exposure + km_cost_size(grid);
    line self = {grid, km_merit(grid, KM_CURRENT),
                 fmin(1e-6, fmax(1e-13, STATE_ERROR * grid->barrier / exposure)), worst_violation};
    double error = 0.1 * fmax(self.tolerance, grid->totals[KM_CURRENT].tolerance) + 8 * DBL_EPSILON;
    double noise = error * exposure + 64 * DBL_EPSILON * fabs(self.start);
    *taken = 0;
    for (int turn = 0; turn < MOST_CUTS && *taken == 0; turn++) {
        KM_TRY(km_poll(grid->ctx));
        double share = pow(CUT, turn);
        double allowed = share * fall > 1e3 * noise ? -SUFFICIENT * share * fall : noise;
        if (try_share(&self, share, self.start + allowed)) {
            km_update_duals(grid, sqrt(share));
            km_grid_accept_trial(grid);
            *taken = share;
        }
    }
    return KM_OK;
}
