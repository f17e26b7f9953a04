// The first iterate on a mesh: from a guess, or from the optimum on a coarser one.
#include "control/direct/grid.h"

#include <math.h>
#include <string.h>

// A guess is moved this share of its reach inside its bounds.
#define INSIDE 1e-2

// A slot is read just inside its interval, on the right side of any jump in the guess.
static double guessed_value(const km_grid *grid, const km_guess *guess, size_t interval,
                            const km_slot *slot) {
    const km_program *program = grid->program;
    if (slot->input == program->horizon)
        return guess->end;
    if (slot->input == program->relaxation)
        return program->input[slot->input].max / 2;
    const double *times = grid->mesh.times + interval;
    double share = slot->place == program->input[slot->input].slot ? 1e-6 : 1 - 1e-6;
    return km_schedule_at(&guess->schedules[slot->input], times[0] + share * (times[1] - times[0]));
}

static void find_reach(km_grid *grid, const km_guess *guess) {
    const km_program *program = grid->program;
    for (size_t j = 0; j < program->inputs; j++) {
        const km_input *input = &program->input[j];
        double reach = j == program->horizon ? grid->mesh.end_max - grid->mesh.end_min
                                             : input->max - input->min;
        if (isinf(reach) && j < program->standard->controls.count) {
            reach = 0;
            for (size_t k = 0; k < guess->schedules[j].count; k++)
                reach = fmax(reach, fabs(guess->schedules[j].values[k]));
        }
        grid->reach[j] = grid->sizes[j] = reach > 0 && isfinite(reach) ? reach : 1;
    }
}

void km_place_guess(km_grid *grid, const km_guess *guess) {
    find_reach(grid, guess);
    for (size_t k = 0; k < grid->mesh.count; k++) {
        km_stage *stage = &grid->stages[k];
        for (const km_slot *slot = stage->slots; slot < stage->slots + stage->slot_count; slot++) {
            double value = guessed_value(grid, guess, k, slot), reach = grid->reach[slot->input];
            for (const km_wall *wall = slot->walls; wall < slot->walls + slot->wall_count; wall++) {
                double slack = km_wall_slack(wall, value);
                if (slack < 1e-9 * (reach + fabs(wall->bound)))
                    value = wall->bound + wall->sign * INSIDE * reach;
            }
            stage->points[KM_CURRENT].unknowns[slot->place] = value;
        }
    }
}

// A guess that is tiny beside its bounds was made so because the bounds are far too wide.
static double expected_move(const km_grid *grid, size_t index) {
    const km_input *input = &grid->program->input[index];
    return isinf(input->max - input->min) ? grid->reach[index]
                                          : fmin(grid->reach[index], 10 * grid->sizes[index]);
}

// How much the cost would change, to first order, if every slot made its expected move.
static double cost_range(const km_grid *grid) {
    double range = 1e-3 * grid->totals[KM_CURRENT].gross;
    for (const km_stage *stage = grid->stages; stage < grid->stages + grid->mesh.count; stage++)
        for (const km_slot *slot = stage->slots; slot < stage->slots + stage->slot_count; slot++)
            range += fabs(stage->adjoint[slot->place]) * expected_move(grid, slot->input);
    return range > 0 && isfinite(range) ? range : 1;
}

void km_start_cold(km_grid *grid, double looseness, double firmness) {
    km_find_sensitivities(grid);
    km_find_adjoints(grid);
    km_measure_inputs(grid);
    km_measure_constraints(grid);
    grid->first_scale = cost_range(grid);
    km_set_first_prices(grid, firmness);
    km_set_barrier(grid, looseness * grid->first_scale / (double)grid->program->inputs);
    km_centre_duals(grid);
}

// The slot of `stage`, or for a held input of an earlier one, that sets the unknown at `place`.
static const km_slot *slot_at(const km_stage *stage, size_t place) {
    for (;; stage--)
        for (const km_slot *slot = stage->slots; slot < stage->slots + stage->slot_count; slot++)
            if (slot->place == place)
                return slot;
}

static bool has_mixed_limit(const km_program *program) {
    for (size_t l = 0; l < program->limit_count; l++)
        if (program->limits[l].mixed && program->limits[l].path)
            return true;
    return false;
}

// `share` is how far the slot lies along its parent's interval. It is moved as far from each bound
// as the new barrier will want it, unless that could break a limit on the controls.
static void inherit_slot(km_grid *grid, km_stage *stage, km_slot *slot, const km_stage *parent,
                         double share) {
    const km_input *input = &grid->program->input[slot->input];
    const km_slot *first = slot_at(parent, input->slot);
    const km_slot *last = input->period > 0 ? first : slot_at(parent, input->slot + 1);
    const double *unknowns = parent->points[KM_CURRENT].unknowns;
    const size_t *places = parent->places[slot->input];
    bool mixed = has_mixed_limit(grid->program);
    double value = (1 - share) * unknowns[places[0]] + share * unknowns[places[1]];
    for (size_t w = 0; w < slot->wall_count; w++) {
        km_wall *wall = &slot->walls[w];
        double density =
            ((1 - share) * first->walls[w].dual + share * last->walls[w].dual) / first->weight;
        double wanted = fmin(grid->barrier / density, INSIDE * grid->sizes[slot->input]);
        wanted *= mixed ? 1e-3 : 1;
        wanted = fmax(wanted, 1e-11 * (grid->sizes[slot->input] + fabs(wall->bound)));
        if (km_wall_slack(wall, value) < wanted)
            value = wall->bound + wall->sign * wanted;
        wall->dual = slot->weight * (mixed ? density : grid->barrier / km_wall_slack(wall, value));
    }
    stage->points[KM_CURRENT].unknowns[slot->place] = value;
}

// A row takes its parent's mean dual for each unit of time, and its highest price.
static void inherit_row(km_row *row, const km_stage *parent, double least_price) {
    double dual = 0, weight = 0, price = 0;
    for (const km_row *old = parent->rows; old < parent->rows + parent->row_count; old++) {
        if (old->limit == row->limit) {
            dual += old->dual;
            weight += old->weight;
            price = fmax(price, old->price * row->weight / old->weight);
        }
    }
    if (row->hinge) {
        row->dual = dual * row->price;
        return;
    }
    row->dual = weight > 0 ? dual * row->weight / weight : 0;
    row->price = price > 0 ? price : least_price;
}

static void inherit_stage(km_grid *grid, km_stage *stage, const km_stage *parent, size_t piece,
                          size_t pieces) {
    double from = (double)piece / (double)pieces, to = (double)(piece + 1) / (double)pieces;
    for (km_slot *slot = stage->slots; slot < stage->slots + stage->slot_count; slot++)
        inherit_slot(grid, stage, slot, parent,
                     slot->place == grid->program->input[slot->input].slot ? from : to);
    if (pieces == 1)
        return;
    for (km_row *row = stage->rows; row < stage->rows + stage->row_count; row++)
        inherit_row(row, parent, grid->first_scale / grid->scales[row->limit]);
    km_interpolate(parent->points[KM_CURRENT].values, grid->program->states, from, to,
                   stage->points[KM_CURRENT].values);
    stage->guessed = true;
}

bool km_start_warm(km_grid *grid, const size_t *pieces, double barrier) {
    size_t parent_count = grid->mesh.count;
    const km_stage *parents = km_grid_split(grid, pieces);
    km_stage *stage = grid->stages;
    grid->barrier = barrier;
    for (size_t k = 0; k < parent_count; k++)
        for (size_t piece = 0; piece < pieces[k]; piece++)
            inherit_stage(grid, stage++, &parents[k], piece, pieces[k]);
    if (km_simulate(grid, KM_CURRENT, 1e-10) != KM_NONE)
        return false;
    km_set_barrier(grid, barrier);
    km_settle_rows(grid);
    km_find_sensitivities(grid);
    km_find_adjoints(grid);
    km_measure_inputs(grid);
    return true;
}
