#include "control/direct/descent.h"

#include "control/guess.h"

#include <math.h>
#include <string.h>

enum { MOST_ITERATIONS = 70, LOOSE_ITERATIONS = 60, MOST_WALKS = 400 };
enum { MOST_FITTINGS = 16, MOST_FITTED_INTERVALS = 2000 };

// A problem that is not smooth pauses to be refined while the barrier can still absorb the change.
// These barriers, and those below, are shares of the cost's range.
#define FIRST_PAUSE 1e-3
#define PAUSE_FACTOR 1e-2
#define LAST_PAUSE 2e-6

// How far the barrier rises on a refined mesh, and the least it may then be if not smooth.
#define SMOOTH_WARM_FACTOR 100
#define WARM_FACTOR 3
#define LEAST_WARM 1e-6

// The first barrier from a guess that is near an optimum.
#define NEAR 1e-3

static const km_accuracy rough = {3e-4, INFINITY, INFINITY, INFINITY};

static void replace_grid(km_descent *self, km_grid *grid) {
    if (self->grid)
        km_grid_free(self->grid);
    self->grid = grid;
}

static size_t *even_pieces(km_context *ctx, const km_mesh *mesh, size_t count) {
    size_t *pieces = KM_NEW(ctx, size_t, mesh->count);
    for (size_t k = 0; k < mesh->count; k++)
        pieces[k] = mesh->events[k] ? 1 : count;
    return pieces;
}

// A step may have no solution because it is too long, or because earlier ones have gone astray.
static km_status plan_past_failure(km_grid *grid, size_t failed, bool all_later, size_t *pieces) {
    size_t count = 0;
    memset(grid->stepper.sizes, 0, grid->program->states * sizeof(double));
    KM_TRY(km_plan_pieces(grid, rough, pieces, &count));
    for (size_t k = failed; k < grid->mesh.count; k++)
        pieces[k] = grid->mesh.events[k] ? 1 : k == failed ? 8 : all_later ? 2 : 1;
    return KM_OK;
}

// Makes a grid on which the guess's trajectory is roughly right.
static km_status fit_mesh(km_descent *self, const km_guess *guess, km_mesh mesh, double looseness) {
    size_t most = 4 * mesh.count + MOST_FITTED_INTERVALS;
    for (int turn = 1; turn <= MOST_FITTINGS; turn++) {
        replace_grid(self, NULL);
        km_grid *grid = self->grid = km_grid_new(self->ctx, self->program, &mesh);
        km_place_guess(grid, guess);
        size_t failed = km_simulate(grid, KM_CURRENT, 1e-9), count = 0;
        size_t *pieces = KM_NEW(grid->ctx, size_t, mesh.count);
        if (failed == KM_NONE) {
            km_start_cold(grid, looseness, self->firmness);
            KM_TRY(km_plan_pieces(grid, rough, pieces, &count));
            if (count == mesh.count || count > most || turn == MOST_FITTINGS)
                return KM_OK;
        } else if (km_mesh_share(&mesh, failed) > 1e-7 && mesh.count < most) {
            KM_TRY(plan_past_failure(grid, failed, turn % 6 == 3, pieces));
        } else {
            break;
        }
        mesh = km_mesh_split(self->ctx, &mesh, pieces);
    }
    replace_grid(self, NULL);
    return KM_INTEGRATION_FAILED;
}

static km_status optimise(km_descent *self, size_t most_iterations) {

    km_status status = km_optimise(self->grid, most_iterations, self->pause);
    self->iterations += self->grid->iterations;
    if (self->grid->paused)
        self->pause = self->pause > LAST_PAUSE ? self->pause * PAUSE_FACTOR : 0;
    return status;
}

static km_status begin(km_descent *self, const km_guess *guess, bool loose, double looseness) {
    static const double shares[] = {1, 0.2, 2, 1e-2, 20, 1e-4, 1e-6};
    const km_standard *standard = self->program->standard;
    km_status status = KM_INTEGRATION_FAILED;
    for (size_t k = 0; k < KM_COUNT(shares) && status == KM_INTEGRATION_FAILED; k++) {
        km_guess milder =
            k == 0 ? *guess : km_milder_guess(self->ctx, standard->problem, guess, shares[k]);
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
    descent->pause = 0;
    if (descent->program->horizon != KM_NONE && descent->marks.count > 0)
        return descend_among_marks(descent, guess);
    descent->pause = km_is_smooth(descent->program) ? 0 : FIRST_PAUSE;
    return begin(descent, guess, false, descent->looseness);
}

// An iterate that is not an optimum has duals that are worth nothing, so it counts only as a guess.
static km_status move_to(km_descent *self, const size_t *pieces, km_status status) {
    km_grid *grid = self->grid;
    km_mesh mesh = km_mesh_split(self->ctx, &grid->mesh, pieces);
    self->refinements++;
    double barrier = km_is_smooth(self->program)
                         ? SMOOTH_WARM_FACTOR * grid->barrier
                         : fmax(WARM_FACTOR * grid->barrier, LEAST_WARM * km_cost_range(grid));
    if (status != KM_OK || !km_start_warm(grid, pieces, barrier)) {
        km_guess guess = guess_from_grid(self);
        KM_TRY(fit_mesh(self, &guess, mesh, fmin(self->looseness, 10 * NEAR)));
    }
    return optimise(self, MOST_ITERATIONS);
}

km_status km_refine(km_descent *descent, km_accuracy accuracy, km_status status, bool *changed) {
    km_grid *grid = descent->grid;
    size_t *pieces = KM_NEW(grid->ctx, size_t, grid->mesh.count), count = 0;
    *changed = false;
    KM_TRY(km_plan_pieces(grid, accuracy, pieces, &count));
    if (count > KM_MAX_CONTROL_INTERVALS)
        count = grid->mesh.count;
    *changed = count > grid->mesh.count;
    if (!*changed && (grid->paused || grid->weary)) {
        *changed = true;
        return optimise(descent, MOST_ITERATIONS);
    }
    return *changed ? move_to(descent, pieces, status) : status;
}

km_status km_refine_evenly(km_descent *descent, km_status status, bool *changed) {
    km_grid *grid = descent->grid;
    *changed = 2 * grid->mesh.count <= KM_MAX_CONTROL_INTERVALS;
    return *changed ? move_to(descent, even_pieces(grid->ctx, &grid->mesh, 2), status) : status;
}
