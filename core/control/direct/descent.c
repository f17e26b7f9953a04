#include "control/direct/descent.h"

#include "control/guess.h"

#include <math.h>

enum { MOST_ITERATIONS = 200, LOOSE_ITERATIONS = 60, MOST_FITTINGS = 16, MOST_WALKS = 400 };

// The first barrier on a refined mesh, and from a guess that is near an optimum.
#define WARM 1e-5
#define NEAR 1e-3

#define FIRST_ROUNDNESS 3e-2
#define LAST_ROUNDNESS 1e-6

static void replace_grid(km_descent *self, km_grid *grid) {
    if (self->grid)
        km_grid_free(self->grid);
    self->grid = grid;
}

static void round_corners(km_descent *self, km_grid *grid, double roundness) {
    km_program *program = self->program;
    double *widths = program->constants + program->standard->constants.count;
    self->roundness = roundness;
    km_measure_gaps(grid, widths);
    for (size_t c = 0; c < program->corners; c++)
        widths[c] = fmax(KM_SHARPEST, roundness * widths[c]);
}

static size_t *even_pieces(km_context *ctx, const km_mesh *mesh, size_t count) {
    size_t *pieces = KM_NEW(ctx, size_t, mesh->count);
    for (size_t k = 0; k < mesh->count; k++)
        pieces[k] = mesh->events[k] ? 1 : count;
    return pieces;
}

// Returns the first stage that has no solution, or KM_NONE.
static size_t simulate_guess(km_descent *self, km_grid *grid, const km_guess *guess) {
    km_place_guess(grid, guess);
    size_t failed = km_simulate(grid, KM_CURRENT, 1e-9);
    if (failed != KM_NONE || self->program->corners == 0)
        return failed;
    round_corners(self, grid, FIRST_ROUNDNESS);
    km_grid_load_constants(grid);
    return km_simulate(grid, KM_CURRENT, 1e-9);
}

// Makes a grid on which the guess's trajectory is roughly right.
static km_status fit_mesh(km_descent *self, const km_guess *guess, km_mesh mesh, double looseness) {
    static const km_accuracy rough = {1e-3, INFINITY, INFINITY, INFINITY};
    for (int turn = 1; turn <= MOST_FITTINGS; turn++) {
        KM_TRY(km_poll(self->ctx));
        replace_grid(self, NULL);
        km_grid *grid = self->grid = km_grid_new(self->ctx, self->program, &mesh);
        size_t failed = simulate_guess(self, grid, guess), count = 0;
        size_t *pieces = even_pieces(grid->ctx, &mesh, 1);
        if (failed == KM_NONE) {
            km_start_cold(grid, looseness, self->firmness);
            KM_TRY(km_plan_pieces(grid, rough, pieces, &count));
            if (count == mesh.count || count > KM_MAX_CONTROL_INTERVALS / 8 ||
                turn == MOST_FITTINGS)
                return KM_OK;
        } else if (km_mesh_share(&mesh, failed) > 1e-7) {
            for (size_t k = failed; k < mesh.count; k++)
                pieces[k] = mesh.events[k] ? 1 : k == failed ? 8 : turn % 6 == 2 ? 2 : 1;
        } else {
            break;
        }
        mesh = km_mesh_split(self->ctx, &mesh, pieces);
    }
    replace_grid(self, NULL);
    return KM_INTEGRATION_FAILED;
}

// The guess moved towards the baseline, or if `share` is above 1, away from it.
static km_guess milder_guess(km_context *ctx, const km_standard *standard, const km_guess *guess,
                             double share) {
    const km_control_problem *problem = standard->problem;
    km_schedule *schedules =
        km_copy(ctx, guess->schedules, problem->control_count, sizeof *schedules);
    for (size_t c = 0; c < problem->control_count; c++) {
        const km_control *control = &problem->controls[c];
        double *values = KM_NEW(ctx, double, schedules[c].count), rest = km_baseline_of(problem, c);
        for (size_t k = 0; k < schedules[c].count; k++)
            values[k] = fmax(control->min,
                             fmin(control->max, rest + share * (schedules[c].values[k] - rest)));
        schedules[c].values = values;
    }
    return (km_guess){problem->end_min + fmin(1, share) * (guess->end - problem->end_min),
                      schedules};
}

static km_status optimise(km_descent *self, size_t most_iterations) {
    km_status status = km_optimise(self->grid, most_iterations);
    self->iterations += self->grid->iterations;
    return status;
}

static km_status begin(km_descent *self, const km_guess *guess, bool loose, double looseness) {
    static const double shares[] = {1, 0.2, 2, 1e-2, 20, 1e-4, 1e-6};
    const km_standard *standard = self->program->standard;
    km_status status = KM_INTEGRATION_FAILED;
    for (size_t k = 0; k < KM_COUNT(shares) && status == KM_INTEGRATION_FAILED; k++) {
        km_guess milder = k == 0 ? *guess : milder_guess(self->ctx, standard, guess, shares[k]);
        km_mesh mesh = km_mesh_new(self->ctx, standard->problem, self->marks, milder.end,
                                   self->intervals, loose);
        status = fit_mesh(self, &milder, mesh, looseness);
    }
    return status == KM_OK ? optimise(self, loose ? LOOSE_ITERATIONS : MOST_ITERATIONS) : status;
}

static km_guess guess_from_grid(km_descent *self) {
    km_policy policy = km_extract_policy(self->ctx, self->grid);
    return (km_guess){policy.end, policy.schedules};
}

// Which way a free horizon presses against a mark: 1, -1 or 0.
static int pressure(const km_descent *self) {
    const km_control_problem *problem = self->program->standard->problem;
    const km_mesh *mesh = &self->grid->mesh;
    double end = km_grid_end(self->grid), margin = 1e-2 * (mesh->end_max - mesh->end_min);
    if (end >= mesh->end_max - margin && mesh->end_max < problem->end_max)
        return 1;
    return end <= mesh->end_min + margin && mesh->anchor > problem->end_min ? -1 : 0;
}

// The middle of the range between marks that lies beyond the mesh's.
static double next_horizon(km_descent *self, int way) {
    const km_control_problem *problem = self->program->standard->problem;
    const km_mesh *mesh = &self->grid->mesh;
    double end = way > 0 ? mesh->end_max + 1e-7 * (mesh->end_max - problem->start)
                         : mesh->anchor - 1e-7 * (mesh->anchor - problem->start);
    km_mesh next = km_mesh_new(self->grid->ctx, problem, self->marks, end, 1, false);
    return (next.end_min + next.end_max) / 2;
}

// A loose mesh, whose marks move with the horizon, finds the horizon roughly. It then walks from
// one range between marks to the next until it comes to rest.
static km_status descend_among_marks(km_descent *self, const km_guess *guess) {
    km_status status = begin(self, guess, true, self->looseness);
    int way = 0;
    for (int walk = 0; walk < MOST_WALKS && self->grid && !km_is_fatal(status); walk++) {
        km_guess next = guess_from_grid(self);
        if (walk > 0) {
            int pressed = pressure(self);
            if (pressed == 0 || pressed == -way)
                break;
            way = pressed;
            next.end = next_horizon(self, way);
        }
        status = begin(self, &next, false, fmin(self->looseness, NEAR));
    }
    return status;
}

km_status km_descend(km_descent *descent, const km_guess *guess) {
    if (descent->program->horizon != KM_NONE && descent->marks.count > 0)
        return descend_among_marks(descent, guess);
    return begin(descent, guess, false, descent->looseness);
}

static bool has_round_corners(const km_descent *self) {
    return self->program->corners > 0 && self->roundness > LAST_ROUNDNESS;
}

// An iterate that is not an optimum has duals that are worth nothing, so it counts only as a guess.
static km_status move_to(km_descent *self, const size_t *pieces, km_status status) {
    km_mesh mesh = km_mesh_split(self->ctx, &self->grid->mesh, pieces);
    self->refinements++;
    if (status == KM_OK) {
        if (has_round_corners(self))
            round_corners(self, self->grid, self->roundness / 15);
        km_grid *grid = km_grid_new(self->ctx, self->program, &mesh);
        if (km_start_warm(grid, self->grid, pieces, WARM)) {
            replace_grid(self, grid);
            return optimise(self, MOST_ITERATIONS);
        }
        km_grid_free(grid);
    }
    km_guess guess = guess_from_grid(self);
    KM_TRY(fit_mesh(self, &guess, mesh, fmin(self->looseness, 10 * NEAR)));
    return optimise(self, MOST_ITERATIONS);
}

km_status km_refine(km_descent *descent, km_accuracy accuracy, km_status status, bool *changed) {
    km_grid *grid = descent->grid;
    size_t *pieces = KM_NEW(grid->ctx, size_t, grid->mesh.count), count = 0;
    *changed = false;
    KM_TRY(km_plan_pieces(grid, accuracy, pieces, &count));
    if (count > KM_MAX_CONTROL_INTERVALS && count > grid->mesh.count)
        return status;
    *changed = count > grid->mesh.count || (status == KM_OK && has_round_corners(descent));
    return *changed ? move_to(descent, pieces, status) : status;
}

km_status km_refine_evenly(km_descent *descent, km_status status, bool *changed) {
    km_grid *grid = descent->grid;
    *changed = 2 * grid->mesh.count <= KM_MAX_CONTROL_INTERVALS;
    return *changed ? move_to(descent, even_pieces(grid->ctx, &grid->mesh, 2), status) : status;
}
