#include "control/indirect/radau.h"

#include <gsl/gsl_linalg.h>
#include <math.h>
#include <string.h>

#define ROOT6 2.4494897427831780982
#define A11 ((88 - 7 * ROOT6) / 360)
#define A12 ((296 - 169 * ROOT6) / 1800)
#define A13 ((-2 + 3 * ROOT6) / 225)
#define A21 ((296 + 169 * ROOT6) / 1800)
#define A22 ((88 + 7 * ROOT6) / 360)
#define A23 ((-2 - 3 * ROOT6) / 225)
#define B1 ((16 - ROOT6) / 36)
#define B2 ((16 + ROOT6) / 36)
#define B3 (1.0 / 9)

const double km_stage_nodes[KM_STAGES] = {(4 - ROOT6) / 10, (4 + ROOT6) / 10, 1};
const double km_stage_weights[KM_STAGES] = {B1, B2, B3};
const km_stage_tableau km_forward_tableau = {{{A11, A12, A13}, {A21, A22, A23}, {B1, B2, B3}}};
const km_stage_tableau km_backward_tableau = {{{A11, (B2 * A21) / B1, B3},
                                               {(B1 * A12) / B2, A22, B3},
                                               {(B1 * A13) / B3, (B2 * A23) / B3, B3}}};

// Relative changes: one that ends an iteration, and one that does if rounding allows no better.
#define CONVERGED 1e-12
#define STAGNANT 1e-8

enum {
    PLAIN_ITERATIONS = 40,
    NEWTON_ITERATIONS = 16,
    STIFF_RUN = 8,            // steps by Newton's method before plain iteration is tried again
    MAX_STIFF_UNKNOWNS = 300, // one factorisation cannot be cancelled
};

struct km_stage_solver {
    km_context *ctx;
    size_t size;
    double *rates, *change, *largest;
    double *jacobian; // this and the next two are made when first needed
    gsl_matrix *factors;
    gsl_permutation *order;
    double factored_step; // 0 if the factors are of no use
    size_t stiff_steps;   // in a row
};

void km_stage_parabola(double fraction, double weights[KM_STAGES]) {
    for (size_t i = 0; i < KM_STAGES; i++) {
        double next = km_stage_nodes[(i + 1) % KM_STAGES];
        double last = km_stage_nodes[(i + 2) % KM_STAGES];
        weights[i] = (fraction - next) * (fraction - last) /
                     ((km_stage_nodes[i] - next) * (km_stage_nodes[i] - last));
    }
}

km_stage_solver *km_stage_solver_new(km_context *ctx, size_t unknowns) {
    km_stage_solver *solver = KM_NEW(ctx, km_stage_solver, 1);
    *solver = (km_stage_solver){.ctx = ctx,
                                .size = unknowns,
                                .rates = KM_NEW(ctx, double, (KM_STAGES * unknowns)),
                                .change = KM_NEW(ctx, double, (KM_STAGES * unknowns)),
                                .largest = KM_NEW(ctx, double, unknowns)};
    return solver;
}

void km_stage_solver_reset(km_stage_solver *solver) {
    memset(solver->largest, 0, solver->size * sizeof(double));
    solver->factored_step = 0;
    solver->stiff_steps = 0;
}

static void start_from_base(const km_stage_solver *solver, const km_stage_equations *equations) {
    for (size_t i = 0; i < KM_STAGES; i++)
        memcpy(equations->stages + i * solver->size, equations->base,
               solver->size * sizeof(double));
}

static void find_residual(km_stage_solver *solver, const km_stage_equations *equations) {
    size_t size = solver->size;
    const double *rates = solver->rates;
    for (size_t i = 0; i < KM_STAGES; i++)
        equations->rate(equations->self, i, solver->rates + i * size);
    for (size_t i = 0; i < KM_STAGES; i++) {
        const double *row = equations->tableau->at[i];
        for (size_t k = 0; k < size; k++)
            solver->change[i * size + k] =
                equations->base[k] - equations->stages[i * size + k] +
                equations->step *
                    (row[0] * rates[k] + row[1] * rates[size + k] + row[2] * rates[2 * size + k]);
    }
}

// Returns the largest relative change, or infinity. No unknown counts as smaller than `least`.
static double apply_change(const km_stage_solver *solver, const km_stage_equations *equations,
                           double least) {
    double worst = 0;
    for (size_t k = 0; k < solver->size; k++) {
        double moved = 0, size = least + fabs(equations->base[k]) + 1e-12 * solver->largest[k];
        for (size_t at = k; at < KM_STAGES * solver->size; at += solver->size) {
            equations->stages[at] += solver->change[at];
            moved += fabs(solver->change[at]);
            size += fabs(equations->stages[at]);
        }
        if (!isfinite(size))
            return INFINITY;
        if (moved > worst * size)
            worst = moved / size;
    }
    return worst;
}

static bool has_settled(double change, double previous) {
    return change <= CONVERGED || (change <= STAGNANT && change > 0.9 * previous);
}

static bool iterate_plainly(km_stage_solver *solver, const km_stage_equations *equations) {
    start_from_base(solver, equations);
    double previous = INFINITY;
    for (size_t iteration = 0; iteration < PLAIN_ITERATIONS; iteration++) {
        find_residual(solver, equations);
        double change = apply_change(solver, equations, GSL_DBL_MIN);
        if (isinf(change))
            return false;
        if (has_settled(change, previous))
            return true;
        previous = change;
    }
    return false;
}

static void factorise(km_stage_solver *solver, const km_stage_equations *equations) {
    size_t size = solver->size;
    if (!solver->factors) {
        solver->jacobian = KM_NEW(solver->ctx, double, (size * size));
        solver->factors = km_matrix(solver->ctx, KM_STAGES * size, KM_STAGES * size);
        solver->order = km_permutation(solver->ctx, KM_STAGES * size);
    }
    for (size_t j = 0; j < KM_STAGES; j++) {
        memset(solver->jacobian, 0, size * size * sizeof(double));
        equations->jacobian(equations->self, j, solver->jacobian);
        for (size_t row = 0; row < KM_STAGES * size; row++) {
            double weight = -equations->step * equations->tableau->at[row / size][j];
            const double *slopes = solver->jacobian + (row % size) * size;
            double *block = gsl_matrix_ptr(solver->factors, row, j * size);
            // The slope of a root is infinite at 0; the iteration can do without it.
            for (size_t k = 0; k < size; k++)
                block[k] = isfinite(slopes[k]) ? weight * slopes[k] : 0;
        }
    }
    gsl_matrix_add_diagonal(solver->factors, 1);
    int sign = 0;
    gsl_linalg_LU_decomp(solver->factors, solver->order, &sign);
    solver->factored_step = equations->step;
}

// An unknown that is nothing but the rounding error of larger ones never settles by its own size,
// so the later iterations measure it against theirs.
static double least_size(const km_stage_solver *solver, size_t iteration) {
    double least = GSL_DBL_MIN;
    for (size_t k = 0; iteration >= NEWTON_ITERATIONS * 3 / 4 && k < solver->size; k++)
        least = fmax(least, 1e-4 * solver->largest[k]);
    return least;
}

static bool iterate_by_newton(km_stage_solver *solver, const km_stage_equations *equations) {
    start_from_base(solver, equations);
    gsl_vector_view view = gsl_vector_view_array(solver->change, KM_STAGES * solver->size);
    double previous = INFINITY;
    for (size_t iteration = 0; iteration < NEWTON_ITERATIONS; iteration++) {
        find_residual(solver, equations);
        if (fabs(solver->factored_step - equations->step) > 1e-3 * equations->step)
            factorise(solver, equations);
        if (gsl_linalg_LU_svx(solver->factors, solver->order, &view.vector))
            break;
        double change = apply_change(solver, equations, least_size(solver, iteration));
        if (isinf(change))
            break;
        if (has_settled(change, previous))
            return true;
        if (iteration > 0 && change > 0.05 * previous)
            solver->factored_step = 0;
        previous = change;
    }
    solver->factored_step = 0;
    return false;
}

bool km_stage_solve(km_stage_solver *solver, const km_stage_equations *equations) {
    for (size_t k = 0; k < solver->size; k++)
        solver->largest[k] = GSL_MAX(solver->largest[k], fabs(equations->base[k]));
    if (solver->stiff_steps % STIFF_RUN == 0 && iterate_plainly(solver, equations)) {
        solver->stiff_steps = 0;
        return true;
    }
    if (solver->size > MAX_STIFF_UNKNOWNS)
        return false;
    solver->stiff_steps++;
    bool had_old_factors = solver->factored_step > 0;
    return iterate_by_newton(solver, equations) ||
           (had_old_factors && iterate_by_newton(solver, equations));
}
