// The widths of the rounded corners, which shrink with the barrier.
#include "control/direct/grid.h"

#include <math.h>

// A corner's range, as a multiple of the mean distance from it.
#define RANGE 1e3

// Shares of the size of what meets at a corner. A jump stays wide enough for a mesh to resolve.
#define WIDEST 0.1
#define NARROWEST_BEND 1e-6
#define NARROWEST_JUMP 3e-4

// The rounding adds about this many times the barrier to the cost, down to a share of the cost
// that the check cannot see.
#define COST_BIAS 20
#define LEAST_BIAS (0.2 * KM_COST_AGREEMENT)

static double *symbols_of(const km_grid *grid, size_t corner) {
    return grid->constants + grid->program->standard->constants.count + corner * KM_CORNER_SYMBOLS;
}

static double least_size(const double *gauges) {
    double size = gauges[KM_CORNER_GAP];
    for (size_t k = KM_CORNER_FIRST; k < KM_CORNER_GAUGES; k++)
        size = gauges[k] > 0 && !(size > 0 && size < gauges[k]) ? gauges[k] : size;
    return size;
}

static void set_widths(km_grid *grid, km_corner_kind kind, double share) {
    const km_corners *corners = &grid->program->corners;
    for (size_t c = 0; c < corners->count; c++) {
        const double *gauges = grid->work.gauges + c * KM_CORNER_GAUGES;
        double *symbols = symbols_of(grid, c);
        if (corners->kinds[c] != kind)
            continue;
        symbols[KM_CORNER_WIDTH] = fmax(KM_SHARPEST, fmin(share, WIDEST) * least_size(gauges));
        symbols[KM_CORNER_RANGE] = fmax(KM_SHARPEST, RANGE * gauges[KM_CORNER_GAP]);
    }
}

static double cost_with(km_grid *grid, double share) {
    set_widths(grid, KM_CORNER_COST, share);
    km_grid_load_constants(grid);
    return km_add_up(grid, KM_CURRENT) == KM_NONE ? grid->totals[KM_CURRENT].cost : NAN;
}

// The bias is measured near the width that is wanted, as it need not be in proportion to the width.
static void fit_cost_corners(km_grid *grid, double share) {
    double sharp = cost_with(grid, 0);
    double wanted = fmax(COST_BIAS * grid->barrier, LEAST_BIAS * grid->totals[KM_CURRENT].gross);
    for (int turn = 0; turn < 3; turn++) {
        double bias = fabs(cost_with(grid, share) - sharp);
        share *= bias > 0 ? fmin(10, wanted / bias) : 1;
    }
    set_widths(grid, KM_CORNER_COST, share);
}

bool km_fit_corners(km_grid *grid) {
    double share = fmin(1, grid->barrier / km_cost_size(grid));
    km_measure_gauges(grid, grid->work.gauges);
    // A trajectory that comes to ride a corner must not narrow it by doing so.
    for (size_t c = 0; c < grid->program->corners.count; c++) {
        double *gap = grid->work.gauges + c * KM_CORNER_GAUGES + KM_CORNER_GAP;
        *gap = fmax(*gap, symbols_of(grid, c)[KM_CORNER_RANGE] / RANGE);
    }
    fit_cost_corners(grid, fmax(share, LEAST_BIAS));
    set_widths(grid, KM_CORNER_BEND, fmax(NARROWEST_BEND, pow(share, 0.75)));
    set_widths(grid, KM_CORNER_JUMP, fmax(NARROWEST_JUMP, sqrt(share)));
    km_grid_load_constants(grid);
    return km_simulate(grid, KM_CURRENT, 1e-12) == KM_NONE;
}
