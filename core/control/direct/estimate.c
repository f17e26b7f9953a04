// Where the mesh is too coarse. Each interval is solved again as two halves, which shows the error
// of its step and what the path constraints do between its points.
#include "control/direct/grid.h"

#include <math.h>
#include <string.h>

enum { MOST_PIECES = 8 };

// No interval shorter than this share of the horizon is cut.
#define SHORTEST 1e-8
// A state's error is judged against itself plus a share of its largest value. A control may hang on
// a state that has all but vanished, so when shapes matter the error is judged again, less
// strictly, against a far smaller share.
#define STATE_DEPTH 1e-2
#define FAINT_DEPTH 1e-9
#define FAINT_ALLOWANCE 10
// An error in a control's shape matters less on an interval under this share of the horizon.
#define BRIEF 2e-2
// The share of curvature times squared error that counts as lost; the estimates are generous.
#define LOSS 0.02

typedef struct estimator {
    km_grid *grid;
    km_accuracy accuracy;
    km_machine *functions;
    km_pack *values;
    double *starts;
    double cost_allowed; // for one interval
} estimator;

// An error that falls with the power `order` of the step, and must fall by `ratio`.
static double pieces_for(double ratio, double order) {
    return ratio <= 1 ? 1 : ceil(1.15 * pow(ratio, 1 / order));
}

static const double *adjoint_after(const km_grid *grid, const km_stage *stage) {
    return stage + 1 < grid->stages + grid->mesh.count ? stage[1].adjoint : grid->final_adjoint;
}

static double path_violation(const estimator *self, const km_stage *stage) {
    const km_grid *grid = self->grid;
    const km_pack *limits = self->values + grid->program->variables + KM_FIRST_LIMIT;
    double worst = 0;
    for (const km_row *row = stage->rows; row < stage->rows + stage->row_count; row++) {
        if (row->point != KM_END_POINT || row->hinge || !grid->program->limits[row->limit].path)
            continue;
        for (int p = 0; p < KM_COLLOCATED; p++) {
            double value = limits[row->limit][p] / grid->scales[row->limit];
            worst = fmax(worst, row->equality ? fabs(value) : value);
        }
    }
    return worst;
}

// Leaves the second half's values. Returns false if either has no solution.
static bool solve_halves(estimator *self, size_t interval, double *running, double *violation) {
    km_grid *grid = self->grid;
    const km_program *program = grid->program;
    const km_stage *stage = &grid->stages[interval];
    const km_pack *whole = stage->points[KM_CURRENT].values;
    km_pack *values = self->values, *functions = values + program->variables;
    for (int half = 0; half < 2; half++) {
        km_span span;
        km_mesh_span(&grid->mesh, interval, 0.5 * half, 0.5 * half + 0.5, &span);
        for (size_t i = 0; i < program->states; i++)
            self->starts[i] = half ? values[i][KM_END_POINT] : whole[i][KM_START_POINT];
        km_interpolate(whole, program->variables, 0.5 * half, 0.5 * half + 0.5, values);
        for (size_t i = 0; i < program->states; i++)
            values[i][KM_START_POINT] = self->starts[i];
        if (!km_stepper_solve(&grid->stepper, &span, NULL, 1e-10, values))
            return false;
        km_run_points(self->functions, program->variables, values, &span, KM_COLLOCATED, functions,
                      program->functions);
        *running += km_running_cost(program, functions, &(double){0});
        *violation = fmax(*violation, path_violation(self, stage));
    }
    return isfinite(*running);
}

// An error in the state at an interval's end costs its product with the adjoint there.
static double pieces_for_steps(estimator *self, size_t interval) {
    const km_grid *grid = self->grid;
    const km_program *program = grid->program;
    const km_stage *stage = &grid->stages[interval];
    const km_pack *whole = stage->points[KM_CURRENT].values;
    const double *adjoint = adjoint_after(grid, stage);
    double cost_error = 0, violation = 0, state_error = 0;
    if (!solve_halves(self, interval, &cost_error, &violation))
        return MOST_PIECES;
    cost_error -= km_running_cost(program, whole + program->variables, &(double){0});
    for (size_t i = 0; i < program->states; i++) {
        double state = whole[i][KM_END_POINT], error = self->values[i][KM_END_POINT] - state;
        double size = fabs(state) + STATE_DEPTH * grid->stepper.sizes[i];
        double faint = fmax(fabs(state), fabs(whole[i][KM_START_POINT]) / 3) +
                       FAINT_DEPTH * grid->stepper.sizes[i];
        size = isfinite(self->accuracy.shape) ? fmin(size, FAINT_ALLOWANCE * faint) : size;
        state_error = fmax(state_error, size > 0 ? fabs(error) / size : 0);
        cost_error += adjoint[i] * error;
    }
    double steps = fmax(state_error / self->accuracy.state, fabs(cost_error) / self->cost_allowed);
    return fmax(pieces_for(steps, 5), pieces_for(violation / self->accuracy.path, 2));
}

static double end_value(const km_stage *stage, size_t input, size_t end) {
    return stage->points[KM_CURRENT].unknowns[stage->places[input][end]];
}

// A straight piece misses a curve by a twelfth of the change in its rise, and where pieces do not
// meet, by the gap between them.
static double shape_error(const km_grid *grid, size_t interval, size_t input, size_t side) {
    const km_mesh *mesh = &grid->mesh;
    size_t other = side ? interval + 1 : interval - 1;
    if (other >= mesh->count || mesh->events[other])
        return mesh->count == 1 ? grid->sizes[input] : 0;
    const km_stage *stage = &grid->stages[interval], *neighbour = &grid->stages[other];
    double length = km_mesh_share(mesh, interval), beside = km_mesh_share(mesh, other);
    double slope = (end_value(stage, input, 1) - end_value(stage, input, 0)) / length;
    double next = (end_value(neighbour, input, 1) - end_value(neighbour, input, 0)) / beside;
    double gap = fabs(end_value(stage, input, side) - end_value(neighbour, input, 1 - side));
    double bend = fabs(slope - next) * length * length / (6 * (length + beside));
    return fmin(grid->sizes[input], gap / 2 + bend);
}

// A control that an interval holds at a bound may belong off it near the interval's end, in a layer
// too thin to show in its shape. Newton's step on the Hamiltonian there tells how far off.
static double hidden_error(const km_grid *grid, const km_stage *stage, size_t index,
                           double curvature) {
    const km_program *program = grid->program;
    const km_sparse *jacobian = &program->jacobian;
    const km_input *input = &program->input[index];
    double value = end_value(stage, index, 1), slope = 0;
    if (fmin(value - input->min, input->max - value) > 1e-3 * grid->sizes[index] ||
        !(curvature > 0))
        return 0;
    for (size_t e = 0; e < jacobian->count; e++) {
        size_t row = jacobian->row[e];
        double multiplier = row < program->states
                                ? KM_POINT_WEIGHTS[KM_END_POINT] * adjoint_after(grid, stage)[row]
                                : stage->multipliers[row][KM_END_POINT];
        if (jacobian->column[e] == program->states + index)
            slope += multiplier * stage->slopes[e][KM_END_POINT];
    }
    return fabs(fmax(input->min, fmin(input->max, value - slope / curvature)) - value);
}

// An error in a control counts for itself, and for the cost that it loses.
static double pieces_for_shape(const estimator *self, size_t interval) {
    const km_grid *grid = self->grid;
    const km_program *program = grid->program;
    const km_stage *stage = &grid->stages[interval];
    double worst = 0, loss = 0;
    for (size_t j = 0; j < program->inputs && isfinite(self->accuracy.shape); j++) {
        if (program->input[j].period > 0)
            continue;
        double error = fmax(shape_error(grid, interval, j, 0), shape_error(grid, interval, j, 1));
        const km_pack *curvature =
            program->corners.count ? NULL : km_input_curvature(program, stage, j);
        if (curvature && !grid->paused)
            error = fmax(error, fmin(grid->sizes[j],
                                     hidden_error(grid, stage, j, (*curvature)[KM_END_POINT])));
        worst = fmax(worst, error / grid->sizes[j]);
        loss += curvature ? LOSS * error * error * KM_PACK_SUM(*curvature) : 0;
    }
    double weight =
        fmin(1, km_mesh_share(&grid->mesh, interval) / (km_is_smooth(program) ? BRIEF / 8 : BRIEF));
    return fmax(pieces_for(worst * weight / self->accuracy.shape, 2),
                pieces_for(loss / self->cost_allowed, 4));
}

km_status km_plan_pieces(km_grid *grid, km_accuracy accuracy, size_t *pieces, size_t *count) {
    const km_program *program = grid->program;
    km_context *scratch = km_context_scratch(grid->ctx);
    estimator self = {grid, accuracy, km_machine_new(scratch, program->values, 1),
                      KM_NEW(scratch, km_pack, program->variables + program->functions),
                      KM_NEW(scratch, double, program->states)};
    km_machine_prepare(self.functions, grid->constants);
    double cost_allowed = accuracy.cost * (grid->totals[KM_CURRENT].gross +
                                           1e-7 * fmax(km_cost_size(grid), grid->first_scale));
    self.cost_allowed = cost_allowed > 0 ? cost_allowed / sqrt((double)grid->mesh.count) : INFINITY;
    km_status status = KM_OK;
    *count = 0;
    for (size_t k = 0; k < grid->mesh.count && status == KM_OK; k++) {
        status = km_poll(scratch);
        pieces[k] = 1;
        if (km_mesh_share(&grid->mesh, k) > SHORTEST)
            pieces[k] = (size_t)fmin(grid->paused ? MOST_PIECES / 2 : MOST_PIECES,
                                     fmax(pieces_for_steps(&self, k), pieces_for_shape(&self, k)));
        *count += pieces[k];
    }
    km_context_free(scratch);
    return status;
}
