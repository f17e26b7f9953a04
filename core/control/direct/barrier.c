// The merit function, which is the cost with its barriers and the price of violations, and the
// dual variables that stand in for the barriers' slopes in the Newton matrix.
#include "control/direct/grid.h"

#include <math.h>

// No barrier falls so low that the slack, as a share of its variable, would be less than these:
// rounding would swamp a smaller one.
#define LEAST_WALL_SLACK 1e-11
#define LEAST_ROW_SLACK 1e-9

// A dual keeps this share of its distance from its own bounds in one step, and stays within the
// second factor of the value that its barrier implies.
#define DUAL_KEPT 0.05
#define DUAL_DRIFT 1e5

static double clamp(double value, double low, double high) {
    return value < low ? low : value > high ? high : value;
}

void km_set_barrier(km_grid *grid, double barrier) {
    grid->barrier = barrier;
    double least_for_hinge = 1e-3 * LEAST_ROW_SLACK * grid->totals[KM_CURRENT].gross;
    for (km_stage *stage = grid->stages; stage < grid->stages + grid->mesh.count; stage++) {
        for (km_slot *slot = stage->slots; slot < stage->slots + stage->slot_count; slot++) {
            for (km_wall *wall = slot->walls; wall < slot->walls + slot->wall_count; wall++) {
                double least = LEAST_WALL_SLACK * (grid->sizes[slot->input] + fabs(wall->bound));
                wall->barrier = fmax(barrier * slot->weight, least * wall->dual);
            }
        }
        for (km_row *row = stage->rows; row < stage->rows + stage->row_count; row++) {
            double least = LEAST_ROW_SLACK * grid->scales[row->limit] *
                           (row->equality ? row->price : row->dual);
            row->barrier =
                fmax(barrier * row->weight, row->hinge ? least_for_hinge * row->weight : least);
        }
    }
}

// An equality pays for its slack as for its excess.
static double slack_price(const km_row *row) {
    return row->equality ? row->price : 0;
}

// The slack and excess that give the least merit for a row's value.
static void split_value(const km_row *row, double value, double *slack, double *excess) {
    double width = row->barrier / (row->price + slack_price(row)), square = 2 * width * width;
    double smaller = width + square / (sqrt(value * value + 2 * square) + fabs(value));
    *slack = value < 0 ? smaller - value : smaller;
    *excess = value > 0 ? smaller + value : smaller;
}

static void settle_row(km_row *row, double value, bool centre) {
    split_value(row, value, &row->slack, &row->excess);
    double below = row->barrier / row->slack, above = row->barrier / row->excess;
    double low = -slack_price(row), high = row->price;
    row->pull = value < 0 ? low + below : high - above;
    row->dual = centre ? row->pull : row->dual;
    if (value < 0)
        row->dual = fmin(row->dual, low + below * DUAL_DRIFT);
    else
        row->dual = fmax(row->dual, high - above * DUAL_DRIFT);
    row->dual = clamp(row->dual, low + below / DUAL_DRIFT, high - above / DUAL_DRIFT);
    double give = row->slack / fmax(row->dual - low, below / DUAL_DRIFT) +
                  row->excess / fmax(high - row->dual, above / DUAL_DRIFT);
    row->stiffness = 1 / give;
    row->shift = 0;
}

static void settle(km_grid *grid, bool centre) {
    for (km_stage *stage = grid->stages; stage < grid->stages + grid->mesh.count; stage++) {
        const km_point *point = &stage->points[KM_CURRENT];
        for (km_row *row = stage->rows; row < stage->rows + stage->row_count; row++)
            settle_row(row, km_row_value(grid, point, row), centre);
        for (km_slot *slot = stage->slots; slot < stage->slots + stage->slot_count; slot++) {
            for (km_wall *wall = slot->walls; wall < slot->walls + slot->wall_count; wall++) {
                double implied = wall->barrier / km_wall_slack(wall, point->unknowns[slot->place]);
                wall->dual = centre ? implied
                                    : clamp(wall->dual, implied / DUAL_DRIFT, implied * DUAL_DRIFT);
            }
        }
    }
}

void km_settle_rows(km_grid *grid) {
    settle(grid, false);
}

void km_centre_duals(km_grid *grid) {
    settle(grid, true);
}

// Two walls mostly share a barrier, and so one logarithm.
static double slot_merit(const km_grid *grid, const km_slot *slot, const double *unknowns) {
    double value = unknowns[slot->place], jump = value - unknowns[slot->previous];
    double merit = 0.5 * slot->roughness * jump * jump;
    if (slot->wall_count == 0)
        return merit;
    const km_wall *walls = slot->walls;
    double first = km_wall_slack(&walls[0], value) / km_tether(grid, slot->input);
    if (slot->wall_count == 1)
        return merit + walls[0].barrier * (first - log(first));
    double second = km_wall_slack(&walls[1], value) / km_tether(grid, slot->input);
    if (walls[0].barrier == walls[1].barrier)
        return merit - walls[0].barrier * log(first * second);
    return merit - walls[0].barrier * log(first) - walls[1].barrier * log(second);
}

static double row_merit(const km_row *row, double value) {
    double slack = 0, excess = 0;
    split_value(row, value, &slack, &excess);
    return slack_price(row) * slack + row->price * excess - row->barrier * log(slack * excess);
}

double km_merit(const km_grid *grid, int which) {
    double added = 0;
    for (const km_stage *stage = grid->stages; stage < grid->stages + grid->mesh.count; stage++) {
        const km_point *point = &stage->points[which];
        for (size_t s = 0; s < stage->slot_count; s++)
            added += slot_merit(grid, &stage->slots[s], point->unknowns);
        for (const km_row *row = stage->rows; row < stage->rows + stage->row_count; row++)
            added += row_merit(row, km_row_value(grid, point, row));
    }
    return grid->totals[which].cost - grid->totals[which].hinged + added;
}

static void update_row_dual(km_row *row, double share) {
    double target = row->pull + row->stiffness * (row->change + row->shift);
    double low = -slack_price(row), high = row->price;
    row->dual = clamp(row->dual + share * (target - row->dual), low + DUAL_KEPT * (row->dual - low),
                      high - DUAL_KEPT * (high - row->dual));
}

void km_update_duals(km_grid *grid, double share) {
    for (km_stage *stage = grid->stages; stage < grid->stages + grid->mesh.count; stage++) {
        for (size_t r = 0; r < stage->row_count; r++)
            update_row_dual(&stage->rows[r], share);
        for (km_slot *slot = stage->slots; slot < stage->slots + stage->slot_count; slot++) {
            double value = stage->points[KM_CURRENT].unknowns[slot->place];
            for (km_wall *wall = slot->walls; wall < slot->walls + slot->wall_count; wall++) {
                double target =
                    (wall->barrier - wall->dual * wall->sign * stage->step[slot->place]) /
                    km_wall_slack(wall, value);
                wall->dual = fmax(target, DUAL_KEPT * wall->dual);
            }
        }
    }
}
