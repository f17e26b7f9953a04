// The sizes by which the method measures things. All are read off the trajectory, so that the units
// of the states, the controls and the cost make no difference.
#include "control/direct/grid.h"

#include <math.h>

// The price of a jump across a smoothed control's size, as a share of what that size costs: the
// first figure times the squared share of the horizon that the interval takes, plus the second.
// That spreads a switch over about one interval, and outweighs the errors that chatter could
// exploit.
#define ROUGHNESS 0.3
#define LEAST_ROUGHNESS 1e-7

// An input's size stays above this share of its reach, or of 1, even if it is 0 throughout.
#define LEAST_SIZE 1e-4

double km_input_peak(const km_grid *grid, size_t input) {
    double peak = 0;
    for (const km_stage *stage = grid->stages; stage < grid->stages + grid->mesh.count; stage++) {
        for (size_t k = 0; k < 2; k++) {
            double size = fabs(stage->points[KM_CURRENT].unknowns[stage->places[input][k]]);
            peak = size > peak ? size : peak;
        }
    }
    return peak;
}

// What a unit of a control costs over the horizon; or if it is free, how much it moves the cost.
// `whole` is the two together.
static double unit_price(const km_grid *grid, size_t input, double *whole) {
    const km_program *program = grid->program;
    const km_sparse *jacobian = &program->jacobian;
    double direct = 0, indirect = 0;
    for (size_t e = 0; e < jacobian->count; e++) {
        if (jacobian->column[e] != program->states + input)
            continue;
        double *sum = jacobian->row[e] == program->states + KM_RUNNING ? &direct : &indirect;
        for (const km_stage *stage = grid->stages; stage < grid->stages + grid->mesh.count;
             stage++) {
            km_pack terms = stage->multipliers[jacobian->row[e]] * stage->slopes[e];
            *sum += fabs(KM_PACK_SUM(terms));
        }
    }
    *whole = direct + indirect;
    return direct > 0 ? direct : indirect;
}

static void price_roughness(km_grid *grid, size_t index, double price) {
    const km_input *input = &grid->program->input[index];

    for (size_t k = 0; k < grid->mesh.count; k++) {
        km_stage *stage = &grid->stages[k];
        for (km_slot *slot = stage->slots; slot < stage->slots + stage->slot_count; slot++) {
            if (slot->input != index || (k == 0 && slot->place == input->slot))
                continue;
            bool first = slot->place == input->slot;
            double share =
                fmin(km_mesh_share(&grid->mesh, k), km_mesh_share(&grid->mesh, k - first));
            slot->roughness = price * (LEAST_ROUGHNESS + ROUGHNESS * share * share);
            slot->previous = first ? input->carry : input->slot;
        }
    }
}

const km_pack *km_input_curvature(const km_program *program, const km_stage *stage, size_t input) {
    size_t entry = program->input[input].curvature;
    return entry == KM_NONE ? NULL : &stage->curvature[entry];
}

static double whole_curvature(const km_grid *grid, size_t input) {
    double sum = 0;
    for (size_t k = 0; k < grid->mesh.count; k++) {
        const km_pack *curvature = km_input_curvature(grid->program, &grid->stages[k], input);
        if (!curvature)
            break;
        sum += fabs(KM_PACK_SUM(*curvature));
    }
    return sum;
}

// A guess that was far too large leaves a first scale that is too, and that is brought down here.
void km_measure_inputs(km_grid *grid) {
    double range = grid->totals[KM_CURRENT].gross;
    for (size_t j = 0; j < grid->program->inputs; j++) {
        const km_input *input = &grid->program->input[j];
        double size = fmax(2 * km_input_peak(grid, j), LEAST_SIZE * fmin(1, grid->reach[j]));
        size = grid->sizes[j] =
            input->min < input->max ? fmin(size, input->max - input->min) : size;
        double whole = 0, price = unit_price(grid, j, &whole);
        if (input->smoothed)
            price_roughness(grid, j, price / size);
        range += size * (whole + size * whole_curvature(grid, j));
    }
    if (range > 0)
        grid->first_scale = fmin(grid->first_scale, 1e3 * range);
}

// The mean size of a limit's terms: the sum of each variable times the slope by it. A final
// value that must be 0 has no size of its own, so its variables are taken over all time.
static double term_size(const km_grid *grid, size_t limit) {
    const km_program *program = grid->program;
    const km_sparse *jacobian = &program->jacobian;
    const km_limit *side = &program->limits[limit];
    const km_stage *last = &grid->stages[grid->mesh.count - 1];
    double size = 0;
    for (size_t e = program->rate_entries; e < jacobian->count; e++) {
        if (jacobian->row[e] != program->states + KM_FIRST_LIMIT + limit)
            continue;
        for (size_t k = 0; k < grid->mesh.count; k++) {
            const km_stage *stage = &grid->stages[k];
            double slope = (side->path ? stage : last)->slopes[e][KM_END_POINT];
            double value = (side->path || side->bound == 0 ? stage : last)
                               ->points[KM_CURRENT]
                               .values[jacobian->column[e]][KM_END_POINT];
            size += fabs(slope * value) * km_mesh_share(&grid->mesh, k);
        }
    }
    return size;
}

void km_measure_constraints(km_grid *grid) {
    const km_program *program = grid->program;
    for (size_t l = program->limit_count; l-- > 0;) {
        const km_limit *limit = &program->limits[l];
        double terms = term_size(grid, l);
        double scale = limit->bound == 0 ? terms : fmax(fabs(limit->bound), 1e-6 * terms);
        if (scale > 0 || grid->scales[l] == 0)
            grid->scales[l] = scale > 0 ? scale : 1;
    }
}

double km_cost_size(const km_grid *grid) {
    double size = grid->totals[KM_CURRENT].gross;
    for (const km_stage *stage = grid->stages; stage < grid->stages + grid->mesh.count; stage++)
        for (const km_row *row = stage->rows; row < stage->rows + stage->row_count; row++)
            size += row->hinge ? 0 : fabs(row->dual) * grid->scales[row->limit];
    return fmax(size, 1e-12 * grid->first_scale);
}

double km_cost_range(const km_grid *grid) {
    double size = km_cost_size(grid);
    return fmin(size, fmax(grid->first_scale, size - grid->totals[KM_CURRENT].gross));
}

double km_worst_violation(const km_grid *grid, int which) {
    double worst = 0;
    for (const km_stage *stage = grid->stages; stage < grid->stages + grid->mesh.count; stage++) {
        for (const km_row *row = stage->rows; row < stage->rows + stage->row_count; row++) {
            double violation =
                km_row_violation(grid, &stage->points[which], row) / grid->scales[row->limit];
            worst = violation > worst ? violation : worst;
        }
    }
    return worst;
}
