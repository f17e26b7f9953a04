// The prices of violations. One below its row's dual lets the row be broken, and one far above
// makes the merit refuse every step that bends the constraint, so each is kept at a few times its
// dual.
#include "control/direct/grid.h"

#include <math.h>
#include <string.h>

#define MARGIN 5
// Multiples of the cost's range over a limit's: its first price, and the least dual that it is
// ready for.
#define FIRST_PRICE 10
#define SPARE_DUAL 0.1
// A path constraint's dual is far from even over time, so its rows are ready for this many times
// more.
#define PATH_SPARE 5

static km_stage *end_of(const km_grid *grid) {
    return grid->stages + grid->mesh.count;
}

void km_set_first_prices(km_grid *grid, double firmness) {
    double *ranges =
        memcpy(grid->work.by_limit, grid->scales, grid->program->limit_count * sizeof(double));
    for (const km_stage *stage = grid->stages; stage < end_of(grid); stage++)
        for (const km_row *row = stage->rows; row < stage->rows + stage->row_count; row++)
            ranges[row->limit] =
                fmax(ranges[row->limit], km_row_violation(grid, &stage->points[KM_CURRENT], row));
    for (km_stage *stage = grid->stages; stage < end_of(grid); stage++)
        for (km_row *row = stage->rows; row < stage->rows + stage->row_count; row++)
            row->price = row->hinge ? row->price
                                    : FIRST_PRICE * firmness * grid->first_scale * row->weight /
                                          ranges[row->limit];
}

// What a row that does not bind might need, for each unit of its weight.
static const double *typical_duals(km_grid *grid) {
    double *totals = grid->work.by_limit, cost = fmin(grid->first_scale, km_cost_size(grid));
    for (size_t l = 0; l < grid->program->limit_count; l++)
        totals[l] = SPARE_DUAL * cost / grid->scales[l];
    for (const km_stage *stage = grid->stages; stage < end_of(grid); stage++)
        for (const km_row *row = stage->rows; row < stage->rows + stage->row_count; row++)
            totals[row->limit] += fabs(row->dual);
    return totals;
}

double km_revise_prices(km_grid *grid) {
    const double *typical = typical_duals(grid);
    double paid = 0;
    for (km_stage *stage = grid->stages; stage < end_of(grid); stage++) {
        for (km_row *row = stage->rows; row < stage->rows + stage->row_count; row++) {
            double violation = km_row_violation(grid, &stage->points[KM_CURRENT], row);
            double dual = fabs(row->dual), former = row->price;
            double ample = 2 * MARGIN *
                           fmax(dual, (grid->program->limits[row->limit].path ? PATH_SPARE : 1) *
                                          typical[row->limit] * row->weight);
            if (dual > 2 * former / MARGIN && violation != 0)
                row->price = MARGIN * dual;
            else if (former > ample && !row->hinge)
                row->price = fmax(ample, former / 10);
            if (dual > 0.7 * former && violation > KM_FEASIBLE * grid->scales[row->limit])
                paid += row->price * violation;
        }
    }
    return paid;
}

void km_raise_cheap_prices(km_grid *grid, double violation) {
    double *factors = grid->work.by_limit;
    for (size_t l = 0; l < grid->program->limit_count; l++)
        factors[l] = 1;
    for (const km_stage *stage = grid->stages; stage < end_of(grid); stage++)
        for (const km_row *row = stage->rows; row < stage->rows + stage->row_count; row++)
            if (km_row_violation(grid, &stage->points[KM_CURRENT], row) >=
                violation * grid->scales[row->limit])
                factors[row->limit] = 4;
    for (km_stage *stage = grid->stages; stage < end_of(grid); stage++)
        for (km_row *row = stage->rows; row < stage->rows + stage->row_count; row++)
            row->price *= factors[row->limit];
}
