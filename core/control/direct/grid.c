// Lays out the stages of a mesh.
#include "control/direct/grid.h"

#include <math.h>
#include <string.h>

// The weights of an event's interval and of a start point, which have none in an integral.
#define EVENT_WEIGHT 1e-4
#define START_WEIGHT 0.1

static double stage_weight(const km_mesh *mesh, size_t interval) {
    return mesh->events[interval] ? EVENT_WEIGHT : km_mesh_share(mesh, interval);
}

static void input_range(const km_grid *grid, size_t input, double *min, double *max) {
    bool horizon = input == grid->program->horizon;
    *min = horizon ? grid->mesh.end_min : grid->program->input[input].min;
    *max = horizon ? grid->mesh.end_max : grid->program->input[input].max;
}

// An input with no range needs no slot: it keeps its one value.
static void add_slot(km_grid *grid, km_stage *stage, size_t input, size_t place, double weight) {
    double min = 0, max = 0;
    input_range(grid, input, &min, &max);
    if (min == max) {
        stage->points[KM_CURRENT].unknowns[place] = stage->points[KM_TRIAL].unknowns[place] = min;
        return;
    }
    km_slot *slot = &stage->slots[stage->slot_count++];
    *slot = (km_slot){input, place, weight, .gain = KM_NEW(grid->ctx, double, grid->width)};
    if (isfinite(min))
        slot->walls[slot->wall_count++] = (km_wall){1, min};
    if (isfinite(max))
        slot->walls[slot->wall_count++] = (km_wall){-1, max};
}

static void place_input(km_grid *grid, size_t interval, size_t index) {
    const km_mesh *mesh = &grid->mesh;
    const km_input *input = &grid->program->input[index];
    km_stage *stage = &grid->stages[interval];
    size_t *places = stage->places[index];
    places[0] = places[1] = input->slot;
    if (input->period == 0) {
        places[1]++;
        for (size_t k = 0; k < 2; k++)
            add_slot(grid, stage, index, places[k], stage_weight(mesh, interval) / 2);
    } else if (interval == 0 || km_mesh_period(mesh, interval, input->period) !=
                                    km_mesh_period(mesh, interval - 1, input->period)) {
        double length = mesh->times[mesh->count] - mesh->times[0];
        add_slot(grid, stage, index, input->slot, fmin(1, input->period / length));
    } else {
        places[0] = places[1] = input->carry;
    }

    km_pack *sensitivities = km_sensitivities(grid, stage, grid->program->states + index);
    sensitivities[places[0]] = 1 - KM_POINT_PLACES;
    sensitivities[places[1]] += KM_POINT_PLACES;
    if (input->carry != KM_NONE)
        stage->transition[input->carry * grid->width + places[1]] = 1;
}

// The share of the horizon that a limit stands for at a point, or 0 if it is not imposed there.
// A start point repeats the end before it, unless a control or the time makes them differ.
static double row_weight(const km_grid *grid, size_t interval, const km_limit *limit, int point) {
    const km_mesh *mesh = &grid->mesh;
    if (!limit->path)
        return interval + 1 == mesh->count && point == KM_END_POINT;
    if (mesh->events[interval])
        return point == KM_END_POINT && !limit->mixed && !limit->hinge ? EVENT_WEIGHT : 0;
    if (point != KM_START_POINT || limit->hinge)
        return km_mesh_share(mesh, interval) * KM_POINT_WEIGHTS[point];
    const km_standard *standard = grid->program->standard;
    unsigned uses = km_uses(standard->system.graph, standard->constraints.at[limit->constraint]);
    bool differs = limit->mixed || (interval > 0 && (uses & KM_USES_JUMP));
    return differs ? START_WEIGHT * km_mesh_share(mesh, interval) : 0;
}

static void place_rows(km_grid *grid, size_t interval) {
    const km_program *program = grid->program;
    km_stage *stage = &grid->stages[interval];
    size_t room = 0;
    for (size_t l = 0; l < program->limit_count; l++)
        room += program->limits[l].path ? KM_POINTS : interval + 1 == grid->mesh.count;
    stage->rows = KM_NEW(grid->ctx, km_row, room);
    for (size_t l = 0; l < program->limit_count; l++) {
        for (int point = 0; point < KM_POINTS; point++) {
            const km_limit *limit = &program->limits[l];
            double weight = row_weight(grid, interval, limit, point);
            if (weight > 0)
                stage->rows[stage->row_count++] =
                    (km_row){l,
                             point,
                             limit->equality,
                             limit->hinge,
                             weight,
                             limit->hinge ? KM_POINT_WEIGHTS[point] : 0};
        }
    }
}

static void lay_out_stage(km_grid *grid, size_t interval) {
    km_context *ctx = grid->ctx;
    const km_program *program = grid->program;
    size_t width = grid->width, values = program->variables + program->functions;
    km_stage *stage = &grid->stages[interval];
    km_mesh_span(&grid->mesh, interval, 0, 1, &stage->span);
    stage->places = km_alloc(ctx, program->inputs, sizeof *stage->places);
    stage->slots = KM_NEW(ctx, km_slot, program->unknowns - program->inherited);
    for (size_t k = 0; k < KM_COUNT(stage->points); k++)
        stage->points[k] = (km_point){KM_NEW(ctx, double, width), KM_NEW(ctx, km_pack, values)};
    for (size_t k = 0; interval == 0 && k < KM_COUNT(stage->points); k++)
        memcpy(stage->points[k].unknowns, program->initial, program->states * sizeof(double));
    stage->slopes = KM_NEW(ctx, km_pack, program->jacobian.count);
    stage->curvature = KM_NEW(ctx, km_pack, program->hessian.count);
    stage->multipliers = KM_NEW(ctx, km_pack, program->states + program->functions);
    stage->factors = KM_NEW(ctx, km_block, program->pattern.count);
    stage->sensitivities = KM_NEW(ctx, km_pack, (values * program->unknowns));
    stage->transition = KM_NEW(ctx, double, (program->inherited * width));
    stage->hessian = KM_NEW(ctx, double, (width * width));
    stage->adjoint = KM_NEW(ctx, double, width);
    stage->step = KM_NEW(ctx, double, width);
    for (size_t j = 0; j < program->inputs; j++)
        place_input(grid, interval, j);
    place_rows(grid, interval);
}

static void allocate_work(km_grid *grid) {
    km_context *ctx = grid->ctx;
    const km_program *program = grid->program;
    size_t width = grid->width, rows = width + KM_POINTS * program->limit_count;
    grid->work.left = KM_NEW(ctx, double, (rows * width));
    grid->work.right = KM_NEW(ctx, double, (rows * width));
    grid->work.matrix = KM_NEW(ctx, double, (width * width));
    grid->work.cost_to_go = KM_NEW(ctx, double, (width * width));
    grid->work.row = KM_NEW(ctx, double, width);
    grid->work.carried = KM_NEW(ctx, double, width);
    grid->work.gauges = KM_NEW(ctx, double, program->corners.gauges.count);
    grid->work.by_limit = KM_NEW(ctx, double, program->limit_count);
    grid->work.side = KM_NEW(ctx, km_pack, program->variables);
    grid->work.weighted = KM_NEW(ctx, km_pack, (program->variables * width));

    bool *curved = KM_NEW(ctx, bool, program->variables);
    for (size_t e = 0; e < program->hessian.count; e++)
        curved[program->hessian.row[e]] = curved[program->hessian.column[e]] = true;
    grid->work.curved = KM_NEW(ctx, size_t, program->variables);
    for (size_t v = 0; v < program->variables; v++)
        if (curved[v])
            grid->work.curved[grid->work.curved_count++] = v;
}

static double *sharp_constants(km_context *ctx, const km_program *program) {
    size_t given = program->standard->constants.count,
           count = given + program->corners.symbols.count;
    double *constants = KM_NEW(ctx, double, count);
    for (size_t k = 0; k < count; k++)
        constants[k] = k < given ? program->standard->constant_values[k] : KM_SHARPEST;
    return constants;
}

km_grid *km_grid_new(km_context *ctx, const km_program *program, const km_mesh *mesh) {
    km_context *own = km_context_scratch(ctx);
    km_grid *grid = KM_NEW(own, km_grid, 1);
    *grid = (km_grid){
        .ctx = own,
        .program = program,
        .mesh = *mesh,
        .stages = KM_NEW(own, km_stage, mesh->count),
        .width = km_padded(program->unknowns),
        .final_adjoint = KM_NEW(own, double, program->variables),
        .reach = KM_NEW(own, double, program->inputs),
        .sizes = KM_NEW(own, double, program->inputs),
        .scales = KM_NEW(own, double, program->limit_count),
        .stepper = km_stepper_new(own, program),
        .values = km_machine_new(own, program->values, KM_LANES),
        .slopes = km_machine_new(own, program->slopes, KM_LANES),
        .curvature = km_machine_new(own, program->curvature, KM_LANES),
        .gauges = km_machine_new(own, program->gauges, KM_LANES),
        .constants = sharp_constants(own, program),
    };
    allocate_work(grid);
    for (size_t k = 0; k < mesh->count; k++)
        lay_out_stage(grid, k);
    km_grid_load_constants(grid);
    return grid;
}

const km_stage *km_grid_split(km_grid *grid, const size_t *pieces) {
    const km_stage *parents = grid->stages;
    size_t parent_count = grid->mesh.count, interval = 0;
    grid->mesh = km_mesh_split(grid->ctx, &grid->mesh, pieces);
    grid->stages = KM_NEW(grid->ctx, km_stage, grid->mesh.count);
    for (size_t k = 0; k < parent_count; k++) {
        if (pieces[k] == 1)
            grid->stages[interval++] = parents[k];
        for (size_t piece = 0; pieces[k] > 1 && piece < pieces[k]; piece++)
            lay_out_stage(grid, interval++);
    }
    return parents;
}

void km_grid_free(km_grid *grid) {
    km_context_free(grid->ctx);
}

void km_grid_load_constants(km_grid *grid) {
    km_machine *machines[] = {grid->stepper.rates, grid->stepper.newton, grid->values,
                              grid->slopes,        grid->curvature,      grid->gauges};
    for (size_t k = 0; k < KM_COUNT(machines); k++)
        km_machine_prepare(machines[k], grid->constants);
}

void km_grid_accept_trial(km_grid *grid) {
    for (km_stage *stage = grid->stages; stage < grid->stages + grid->mesh.count; stage++) {
        km_point former = stage->points[KM_CURRENT];
        stage->points[KM_CURRENT] = stage->points[KM_TRIAL];
        stage->points[KM_TRIAL] = former;
    }
    grid->totals[KM_CURRENT] = grid->totals[KM_TRIAL];
}

double km_grid_end(const km_grid *grid) {
    const km_program *program = grid->program;
    if (program->horizon == KM_NONE)
        return grid->mesh.times[grid->mesh.count];
    return grid->stages->points[KM_CURRENT].unknowns[program->input[program->horizon].slot];
}
