#include "control/indirect/passes.h"

#include "control/check_system.h"

#include <math.h>

#define SHORT_DELAY 0.2

enum {
    PIECES_OF_A_FAILED_STEP = 4,
    SUSPECT_STEPS = 12,
    ISOLATED_FAILURES = 8,
    MOST_STEPS_CUT_TOGETHER = 2000,
    MAX_FAILED_STEPS = 400
};

km_passes km_passes_new(km_context *ctx, km_path *path) {
    const km_hamiltonian *h = path->hamiltonian;
    return (km_passes){.ctx = ctx,
                       .path = path,
                       .solver = km_stage_solver_new(ctx, h->states),
                       .final_pulls = KM_NEW(ctx, double, h->lag_count)};
}

static void copy_states(const km_hamiltonian *h, double *to, const double *from) {
    memcpy(to, from, h->states * sizeof(double));
}

// Sets the time and the lagged values. Lags that share a delay usually come together.
static void load_time(const km_path *path, double time) {
    km_hamiltonian *h = path->hamiltonian;
    km_place place = {0};
    const double *history = NULL;
    for (size_t k = 0; k < h->lag_count; k++) {
        double past = *h->time = time - h->lags[k].delay;
        if (k == 0 || h->lags[k].delay != h->lags[k - 1].delay) {
            history = past < h->start ? km_hamiltonian_run(h, h->history) : NULL;
            place = km_path_locate(path, past);
        }
        h->lagged[k] =
            history ? history[k] : km_path_value(path, path->states, &place, h->lags[k].state);
    }
    *h->time = time;
}

static void load_stage_state(const km_path *path, size_t step, size_t stage) {
    km_hamiltonian *h = path->hamiltonian;
    load_time(path, km_stage_time(path, step, stage));
    copy_states(h, h->state, km_state_at(path, step, 1 + stage));
    km_path_controls(path, step, km_stage_nodes[stage], h->control);
}

void km_load_stage(const km_path *path, size_t step, size_t stage) {
    load_stage_state(path, step, stage);
    copy_states(path->hamiltonian, path->hamiltonian->adjoint,
                km_adjoint_at(path, step, 1 + stage));
}

static void state_rate(void *argument, size_t stage, double *rates) {
    const km_passes *self = argument;
    const km_path *path = self->path;
    km_hamiltonian *h = path->hamiltonian;
    // A delay shorter than the step reads the step itself, as far as the iteration has got.
    if (h->lag_count > 0 && stage == 0)
        copy_states(h, km_state_at(path, self->step + 1, 0),
                    km_state_at(path, self->step, KM_STAGES));
    load_stage_state(path, self->step, stage);
    copy_states(h, rates, km_hamiltonian_run(h, h->rates));
}

static void fill_jacobian(const km_passes *self, size_t stage, size_t row_stride,
                          size_t column_stride, double *matrix) {
    km_hamiltonian *h = self->path->hamiltonian;
    const km_sparse *pattern = &h->jacobian_pattern;
    load_stage_state(self->path, self->step, stage);
    const double *entries = km_hamiltonian_run(h, h->jacobian);
    for (size_t k = 0; k < pattern->count; k++) {
        size_t column = pattern->column[k];
        if (column >= h->states) {
            // To Newton's method, a delay that is short beside the step is no delay.
            km_delayed lag = h->lags[column - h->states];
            if (lag.delay > SHORT_DELAY * km_step_length(self->path, self->step))
                continue;
            column = lag.state;
        }
        matrix[pattern->row[k] * row_stride + column * column_stride] += entries[k];
    }
}

static void state_jacobian(void *argument, size_t stage, double *matrix) {
    const km_passes *self = argument;
    fill_jacobian(self, stage, self->path->hamiltonian->states, 1, matrix);
}

static void adjoint_jacobian(void *argument, size_t stage, double *matrix) {
    const km_passes *self = argument;
    fill_jacobian(self, stage, 1, self->path->hamiltonian->states, matrix);
}

static const double *run_event(const km_path *path, size_t step) {
    km_hamiltonian *h = path->hamiltonian;
    *h->time = path->times[step];
    copy_states(h, h->state, km_state_at(path, step, 0));
    copy_states(h, h->adjoint, km_adjoint_at(path, step + 1, 0));
    return km_hamiltonian_run(h, h->events[path->events[step]]);
}

static bool step_forwards(km_passes *self) {
    const km_path *path = self->path;
    size_t step = self->step;
    km_stage_equations equations = {.tableau = &km_forward_tableau,
                                    .step = km_step_length(path, step),
                                    .base = km_state_at(path, step, 0),
                                    .stages = km_state_at(path, step, 1),
                                    .self = self,
                                    .rate = state_rate,
                                    .jacobian = state_jacobian};
    const double *next = km_state_at(path, step, KM_STAGES);
    if (equations.step == 0)
        next = path->events[step] == KM_NONE ? equations.base : run_event(path, step);
    else if (!km_stage_solve(self->solver, &equations))
        return false;
    copy_states(path->hamiltonian, km_state_at(path, step + 1, 0), next);
    return true;
}

// How much a machine's output changes when the states and controls are a little off. A cost that is
// near zero because a target is met is judged by this.
static double shaken_change(km_hamiltonian *h, km_machine *machine, size_t output) {
    double exact = km_hamiltonian_run(h, machine)[output];
    for (size_t i = 0; i + 1 < h->states; i++)
        h->state[i] *= km_shake_factor(i);
    for (size_t c = 0; c < h->controls; c++)
        h->control[c] *= km_shake_factor(h->states + c);
    double change = fabs(km_hamiltonian_run(h, machine)[output] - exact);
    return isfinite(change) ? change : 0;
}

static void load_end(const km_path *path) {
    load_time(path, path->times[path->steps]);
    copy_states(path->hamiltonian, path->hamiltonian->state, km_state_at(path, path->steps, 0));
}

static double cost_size(const km_path *path) {
    km_hamiltonian *h = path->hamiltonian;
    size_t integral = h->states - 1;
    load_end(path);
    h->state[integral] = 0;
    double size = fabs(*km_hamiltonian_run(h, h->terminal));
    size += shaken_change(h, h->terminal, 0);
    for (size_t step = 0; step < path->steps; step++) {
        if (km_step_length(path, step) == 0)
            continue;
        load_stage_state(path, step, 1);
        size +=
            fabs(km_state_at(path, step + 1, 0)[integral] - km_state_at(path, step, 0)[integral]) +
            km_step_length(path, step) * shaken_change(h, h->rates, integral);
    }
    return size;
}

const double *km_find_cost(km_passes *passes) {
    km_hamiltonian *h = passes->path->hamiltonian;
    passes->cost_size = cost_size(passes->path);
    load_end(passes->path);
    const double *terminal = km_hamiltonian_run(h, h->terminal);
    passes->cost = terminal[0];
    return terminal;
}

km_status km_pass_forwards(km_passes *passes) {
    const km_path *path = passes->path;
    km_stage_solver_reset(passes->solver);
    copy_states(path->hamiltonian, path->states, path->hamiltonian->initial);
    for (passes->step = 0; passes->step < path->steps; passes->step++) {
        KM_TRY(km_poll(passes->ctx));
        if (!step_forwards(passes))
            return KM_INTEGRATION_FAILED;
    }
    km_find_cost(passes);
    return isfinite(passes->cost) ? KM_OK : KM_INTEGRATION_FAILED;
}

static double *pulls_at(const km_path *path, size_t step, size_t stage) {
    return path->pulls + (step * KM_STAGES + stage) * path->hamiltonian->lag_count;
}

// A state also counts through each later time that looks back at it.
static void add_advanced_terms(const km_path *path, double time, double *rates) {
    const km_hamiltonian *h = path->hamiltonian;
    size_t step = 0;
    double weights[KM_STAGES] = {0};
    for (size_t k = 0; k < h->lag_count; k++) {
        double later = time + h->lags[k].delay;
        if (later >= h->end)
            continue;
        if (k == 0 || h->lags[k].delay != h->lags[k - 1].delay) {
            km_place place = km_path_locate(path, later);
            km_stage_parabola(place.fraction, weights);
            step = place.step;
        }
        for (size_t stage = 0; stage < KM_STAGES; stage++)
            rates[h->lags[k].state] += weights[stage] * pulls_at(path, step, stage)[k];
    }
}

// The adjoint's rate in reversed time.
static void adjoint_rate(void *argument, size_t stage, double *rates) {
    const km_passes *self = argument;
    const km_path *path = self->path;
    km_hamiltonian *h = path->hamiltonian;
    km_load_stage(path, self->step, stage);
    const double *slopes = km_hamiltonian_run(h, h->slopes);
    copy_states(h, rates, slopes);
    memcpy(pulls_at(path, self->step, stage), slopes + h->states, h->lag_count * sizeof(double));
    add_advanced_terms(path, *h->time, rates);
}

// A terminal cost that looks back makes the adjoint jump at the time that it looks at.
static void add_final_pulls(const km_passes *self, size_t knot) {
    const km_path *path = self->path;
    const km_hamiltonian *h = path->hamiltonian;
    if (knot + 1 == path->steps || km_step_length(path, knot + 1) == 0)
        return; // only once at a repeated knot
    for (size_t k = 0; k < h->lag_count; k++)
        if (fabs(h->end - h->lags[k].delay - path->times[knot]) <= 2 * h->resolution)
            km_adjoint_at(path, knot, 0)[h->lags[k].state] += self->final_pulls[k];
}

static bool step_backwards(km_passes *self) {
    const km_path *path = self->path;
    const km_hamiltonian *h = path->hamiltonian;
    size_t step = self->step;
    km_stage_equations equations = {.tableau = &km_backward_tableau,
                                    .step = km_step_length(path, step),
                                    .base = km_adjoint_at(path, step + 1, 0),
                                    .stages = km_adjoint_at(path, step, 1),
                                    .self = self,
                                    .rate = adjoint_rate,
                                    .jacobian = adjoint_jacobian};
    if (equations.step == 0) {
        bool fires = path->events[step] != KM_NONE;
        copy_states(h, km_adjoint_at(path, step, 0),
                    fires ? run_event(path, step) + h->states : equations.base);
        add_final_pulls(self, step);
        return true;
    }
    if (!km_stage_solve(self->solver, &equations))
        return false;
    km_close_adjoint_step(path, step);
    return true;
}

km_status km_pass_backwards(km_passes *passes) {
    const km_path *path = passes->path;
    const km_hamiltonian *h = path->hamiltonian;
    const double *final_slopes = km_find_cost(passes) + 1;
    copy_states(h, km_adjoint_at(path, path->steps, 0), final_slopes);
    for (size_t k = 0; k < h->lag_count; k++)
        if (h->lags[k].delay <= h->resolution)
            km_adjoint_at(path, path->steps, 0)[h->lags[k].state] += final_slopes[h->states + k];
    memcpy(passes->final_pulls, final_slopes + h->states, h->lag_count * sizeof(double));
    memset(path->pulls, 0, path->steps * KM_STAGES * h->lag_count * sizeof(double));
    km_stage_solver_reset(passes->solver);
    for (passes->step = path->steps; passes->step-- > 0;) {
        KM_TRY(km_poll(passes->ctx));
        if (!step_backwards(passes))
            return KM_INTEGRATION_FAILED;
    }
    return KM_OK;
}

static km_status cut_failed_step(km_passes *self, const char *what, size_t failures) {
    km_path *path = self->path;
    if (self->step == path->steps)
        return km_fail(self->ctx, KM_INTEGRATION_FAILED,
                       path->hamiltonian->standard->problem->objective_pointer,
                       "The terminal cost is undefined at the final state.");
    if (failures == MAX_FAILED_STEPS ||
        km_step_length(path, self->step) < 1e3 * path->hamiltonian->resolution)
        return km_fail(self->ctx, KM_INTEGRATION_FAILED, NULL,
                       "%s undefined or grows without limit near t = %.6g. Try other bounds or "
                       "another \"start\" for the controls.",
                       what, path->times[self->step]);
    size_t *pieces = km_whole_steps(self->ctx, path);
    // A long step just before may have settled on a false solution, from which there is no way on.
    for (size_t back = 0; back <= self->step && back < SUSPECT_STEPS; back++)
        if (back == 0 ||
            km_step_length(path, self->step - back) > 2 * km_step_length(path, self->step))
            pieces[self->step - back] = PIECES_OF_A_FAILED_STEP;
    // Where one step after another fails, their length is at fault.
    bool widespread = failures >= ISOLATED_FAILURES && path->steps <= MOST_STEPS_CUT_TOGETHER;
    for (size_t step = 0; widespread && step < path->steps; step++)
        if (fabs(km_step_length(path, step) / km_step_length(path, self->step) - 1) < 0.01)
            pieces[step] = PIECES_OF_A_FAILED_STEP;
    return km_path_split(self->ctx, path, pieces);
}

km_status km_pass_both_ways(km_passes *passes) {
    for (size_t failures = 0;; failures++) {
        const char *what = "The state or the cost is";
        km_status status = km_pass_forwards(passes);
        if (status == KM_OK) {
            what = "The adjoint is";
            status = km_pass_backwards(passes);
        }
        if (status != KM_INTEGRATION_FAILED)
            return status;
        KM_TRY(cut_failed_step(passes, what, failures));
    }
}
