// Multiple shooting in which each segment is one implicit step. Newton's equations are solved from
// the end backwards, carrying the adjoint's change as an affine function of the state's (a Riccati
// recursion), so the work is linear in the steps and no growing mode is ever integrated.
#include "control/indirect/boundary.h"

#include "control/indirect/extremal.h"

#include <gsl/gsl_math.h>

// Relative changes in the states, the adjoint and the controls.
#define CONVERGED 1e-6

enum { BLOCKS = 2 * KM_STAGES }; // of a step's unknowns: the stages' states, then their adjoints

struct km_boundary {
    km_passes *passes;
    km_path *path;
    km_extremal extremal;
    size_t states, unknowns, sides; // the sides: one for each state, and a constant
    double *system;                 // one step's equations: [unknown][unknown, then side]
    double *gradient, *hessian;     // of one stage
    double *feedback;               // [state][side]: the adjoint's change at the knot in hand
    double *change, *moved, *size;  // the last two by state, and then by adjoint

    double *solutions;      // [step][unknown][side]
    double *stage_controls; // [step][stage][control]
    double *control_moved, *control_size;
    bool is_minimum;
};

km_boundary *km_boundary_new(km_context *ctx, km_passes *passes) {
    km_hamiltonian *h = passes->path->hamiltonian;
    size_t states = h->states, unknowns = BLOCKS * states, sides = states + 1;
    km_boundary *self = KM_NEW(ctx, km_boundary, 1);
    *self = (km_boundary){.passes = passes,
                          .path = passes->path,
                          .extremal = km_extremal_new(ctx, h),
                          .states = states,
                          .unknowns = unknowns,
                          .sides = sides,
                          .system = KM_NEW(ctx, double, (unknowns * (unknowns + sides))),
                          .gradient = KM_NEW(ctx, double, 2 * states),
                          .hessian = KM_NEW(ctx, double, 4 * states * states),
                          .feedback = KM_NEW(ctx, double, (states * sides)),
                          .change = KM_NEW(ctx, double, unknowns + sides),
                          .moved = KM_NEW(ctx, double, 2 * states),
                          .size = KM_NEW(ctx, double, 2 * states),
                          .control_moved = KM_NEW(ctx, double, h->controls),
                          .control_size = KM_NEW(ctx, double, h->controls)};
    return self;
}

static double *equation(const km_boundary *self, size_t block, size_t state) {
    return self->system + (block * self->states + state) * (self->unknowns + self->sides);
}

static double *block_values(const km_boundary *self, size_t step, size_t block) {
    return block < KM_STAGES ? km_state_at(self->path, step, 1 + block)
                             : km_adjoint_at(self->path, step, 1 + block - KM_STAGES);
}

// The equations without their rates: each stage equals the knot that it is integrated from.
static void start_equations(km_boundary *self, size_t step) {
    size_t n = self->states, constant = self->unknowns + n;
    memset(self->system, 0, self->unknowns * (self->unknowns + self->sides) * sizeof(double));
    for (size_t block = 0; block < BLOCKS; block++)
        for (size_t i = 0; i < n; i++) {
            double *row = equation(self, block, i);
            row[block * n + i] = 1;
            row[constant] = -block_values(self, step, block)[i];
            if (block < KM_STAGES) {
                row[self->unknowns + i] = 1;
                row[constant] += km_state_at(self->path, step, 0)[i];
                continue;
            }
            const double *feedback = self->feedback + i * self->sides;
            for (size_t k = 0; k < n; k++)
                row[(KM_STAGES - 1) * n + k] = -feedback[k];
            row[constant] += km_adjoint_at(self->path, step + 1, 0)[i];
            row[constant] += feedback[n];
        }
}

// The states' rate is H's slope in the adjoint; the adjoint's, backwards, its slope in the states.
static void add_stage_rates(km_boundary *self, size_t stage, double length) {
    size_t n = self->states;
    for (size_t block = 0; block < BLOCKS; block++) {
        bool is_state = block < KM_STAGES;
        const km_stage_tableau *tableau = is_state ? &km_forward_tableau : &km_backward_tableau;
        double weight = length * tableau->at[block % KM_STAGES][stage];
        for (size_t i = 0; i < n; i++) {
            double *row = equation(self, block, i);
            size_t by = is_state ? n + i : i;
            const double *slopes = self->hessian + by * 2 * n;
            row[self->unknowns + n] += weight * self->gradient[by];
            for (size_t k = 0; k < n; k++) {
                row[stage * n + k] -= weight * slopes[k];
                row[(KM_STAGES + stage) * n + k] -= weight * slopes[n + k];
            }
        }
    }
}

static bool linearise_stage(km_boundary *self, size_t step, size_t stage) {
    km_hamiltonian *h = self->path->hamiltonian;
    double *kept = self->stage_controls + (step * KM_STAGES + stage) * h->controls;
    km_load_stage(self->path, step, stage);
    memcpy(h->control, kept, h->controls * sizeof(double));
    if (!km_extremal_linearise(&self->extremal, self->gradient, self->hessian))
        return false;
    for (size_t c = 0; c < h->controls; c++) {
        self->control_moved[c] = fmax(self->control_moved[c], fabs(h->control[c] - kept[c]));
        self->control_size[c] = fmax(self->control_size[c], fabs(h->control[c]));
        kept[c] = h->control[c];
    }
    return true;
}

static void swap_rows(double *a, double *b, size_t count) {
    for (size_t k = 0; k < count; k++) {
        double kept = a[k];
        a[k] = b[k];
        b[k] = kept;
    }
}

// Gaussian elimination that leaves the solutions in place of the sides, and returns whether the
// determinant is positive. It skips zeros, and is several times faster than GSL's at these sizes.
KM_VECTORISED static bool eliminate(double *rows, size_t count, size_t width) {
    bool positive = true;
    for (size_t k = 0; k < count; k++) {
        size_t best = k;
        for (size_t i = k + 1; i < count; i++)
            best = fabs(rows[i * width + k]) > fabs(rows[best * width + k]) ? i : best;
        double *restrict pivot = rows + k * width;
        if (best != k)
            swap_rows(pivot + k, pivot + (best - k) * width + k, width - k);
        positive ^= (best != k) ^ (pivot[k] < 0);
        double inverse = 1 / pivot[k];
        for (size_t j = k; j < width; j++)
            pivot[j] *= inverse;
        for (double *row = rows + (k + 1) * width; row < rows + count * width; row += width) {
            double factor = row[k];
            for (size_t j = k; factor != 0 && j < width; j++)
                row[j] -= factor * pivot[j];
        }
    }
    for (size_t k = count; k-- > 0;)
        for (double *row = rows; row < rows + k * width; row += width) {
            double factor = row[k];
            for (size_t j = count; factor != 0 && j < width; j++)
                row[j] -= factor * rows[k * width + j];
        }
    return positive;
}

// The determinant changes sign at a conjugate point, past which an extremal is no minimum.
static bool solve_step(km_boundary *self, size_t step) {
    size_t n = self->states, sides = self->sides;
    start_equations(self, step);
    for (size_t stage = 0; stage < KM_STAGES; stage++) {
        if (!linearise_stage(self, step, stage))
            return false;
        add_stage_rates(self, stage, km_step_length(self->path, step));
    }
    self->is_minimum &= eliminate(self->system, self->unknowns, self->unknowns + sides);
    double *solution = self->solutions + step * self->unknowns * sides, weights[KM_STAGES];
    for (size_t row = 0; row < self->unknowns; row++)
        memcpy(solution + row * sides, equation(self, 0, row) + self->unknowns,
               sides * sizeof(double));
    km_stage_parabola(0, weights);
    memset(self->feedback, 0, n * sides * sizeof(double));
    for (size_t stage = 0; stage < KM_STAGES; stage++)
        for (size_t k = 0; k < n * sides; k++)
            self->feedback[k] += weights[stage] * solution[(KM_STAGES + stage) * n * sides + k];
    return km_all_finite(self->feedback, n * sides);
}

// The stages are the unknowns, and settle the knots and the cost.
static void join_steps(km_boundary *self) {
    km_path *path = self->path;
    size_t bytes = self->states * sizeof(double);
    memcpy(path->states, path->hamiltonian->initial, bytes);
    for (size_t step = 0; step < path->steps; step++)
        memcpy(km_state_at(path, step + 1, 0),
               km_state_at(path, step, km_step_length(path, step) > 0 ? KM_STAGES : 0), bytes);
    memcpy(km_adjoint_at(path, path->steps, 0), km_find_cost(self->passes) + 1, bytes);
    for (size_t step = path->steps; step-- > 0;)
        if (km_step_length(path, step) > 0)
            km_close_adjoint_step(path, step);
        else
            memcpy(km_adjoint_at(path, step, 0), km_adjoint_at(path, step + 1, 0), bytes);
}

static km_status solve_backwards(km_boundary *self) {
    size_t controls = self->path->hamiltonian->controls;
    join_steps(self);
    memset(self->feedback, 0, self->states * self->sides * sizeof(double));
    km_extremal_final_curvature(&self->extremal, self->feedback, self->sides);
    memset(self->control_moved, 0, controls * sizeof(double));
    memset(self->control_size, 0, controls * sizeof(double));
    self->is_minimum = true;
    for (size_t step = self->path->steps; step-- > 0;) {
        KM_TRY(km_poll(self->passes->ctx));
        if (km_step_length(self->path, step) > 0 && !solve_step(self, step))
            return KM_NOT_CONVERGED;
    }
    return KM_OK;
}

// Takes a share of the Newton step, and measures the whole of it.
static void apply_forwards(km_boundary *self, double share) {
    size_t n = self->states, sides = self->sides;
    double *at_knot = self->change + self->unknowns;
    memset(at_knot, 0, n * sizeof(double));
    at_knot[n] = 1;
    memset(self->moved, 0, 2 * n * sizeof(double));
    memset(self->size, 0, 2 * n * sizeof(double));
    for (size_t step = 0; step < self->path->steps; step++) {
        if (km_step_length(self->path, step) == 0)
            continue;
        for (size_t row = 0; row < self->unknowns; row++) {
            const double *solution = self->solutions + (step * self->unknowns + row) * sides;
            double change = 0, *value = block_values(self, step, row / n) + row % n;
            for (size_t k = 0; k < sides; k++)
                change += solution[k] * at_knot[k];
            size_t kind = row / (KM_STAGES * n) * n + row % n;
            self->moved[kind] = GSL_MAX(self->moved[kind], fabs(change));
            self->size[kind] = GSL_MAX(self->size[kind], fabs(*value));
            self->change[row] = change;
            *value += share * change;
        }
        memcpy(at_knot, self->change + (KM_STAGES - 1) * n, n * sizeof(double));
    }
}

// A state or adjoint that is all rounding error is measured by what it can do to the cost.
static double relative_change(const km_boundary *self) {
    size_t n = self->states;
    double worst = 0;
    for (size_t k = 0; k < 2 * n; k++) {
        double partner = self->size[(k + n) % (2 * n)];
        if (self->moved[k] * partner > 1e-13 * self->passes->cost_size)
            worst = fmax(worst, self->moved[k] / (self->size[k] + self->moved[k]));
    }
    for (size_t c = 0; c < self->path->hamiltonian->controls; c++)
        if (self->control_moved[c] > 1e-14)
            worst = fmax(worst, 1e-2 * self->control_moved[c] /
                                    (self->control_size[c] + self->control_moved[c]));
    return worst;
}

void km_boundary_set_controls(km_boundary *boundary, km_path *path) {
    km_hamiltonian *h = path->hamiltonian;
    for (size_t knot = 0; knot <= path->steps; knot++) {
        // Before a break or the end, a knot belongs to the step on its left.
        bool opens = knot < path->steps && km_step_length(path, knot) > 0;
        *h->time = path->times[knot] + (opens ? 10 : -10) * h->resolution;
        memcpy(h->state, km_state_at(path, knot, 0), h->states * sizeof(double));
        memcpy(h->adjoint, km_adjoint_at(path, knot, 0), h->states * sizeof(double));
        memcpy(h->control, km_control_at(path, knot), h->controls * sizeof(double));
        km_minimise_pointwise(&boundary->extremal.pointwise);
        memcpy(km_control_at(path, knot), h->control, h->controls * sizeof(double));
    }
}

static km_status iterate(km_boundary *self, size_t max_iterations, size_t *iterations) {
    double previous = INFINITY, share = 1;
    for (size_t iteration = 0; iteration < max_iterations; iteration++) {
        ++*iterations;
        KM_TRY(solve_backwards(self));
        apply_forwards(self, share);
        double change = relative_change(self);
        if (change <= CONVERGED) {
            join_steps(self);
            km_boundary_set_controls(self, self->path);
            return self->is_minimum && isfinite(self->passes->cost) ? KM_OK : KM_NOT_CONVERGED;
        }
        // Controls that enter and leave their bounds can make full steps go round in circles.
        share = change < 0.9 * previous ? fmin(1, 2 * share) : fmax(share / 2, 1.0 / 16);
        previous = change;
    }
    return KM_NOT_CONVERGED;
}

km_status km_boundary_solve(km_boundary *boundary, size_t max_iterations, size_t *iterations) {
    const km_path *path = boundary->path;
    size_t controls = path->hamiltonian->controls;
    km_context *scratch = km_context_scratch(boundary->passes->ctx);
    boundary->solutions =
        KM_NEW(scratch, double, (path->steps * boundary->unknowns * boundary->sides));
    boundary->stage_controls = KM_NEW(scratch, double, (path->steps * KM_STAGES * controls));
    for (size_t k = 0; k < path->steps * KM_STAGES; k++)
        km_path_controls(path, k / KM_STAGES, km_stage_nodes[k % KM_STAGES],
                         boundary->stage_controls + k * controls);
    km_status status = iterate(boundary, max_iterations, iterations);
    km_context_free(scratch);
    return status;
}
