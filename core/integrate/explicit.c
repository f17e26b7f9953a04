// One step of Dormand and Prince's method.
#include "integrate/solver.h"

#include <string.h>

enum { MAX_ITERATIONS = 10 };

// The method is stable up to about 6.1; accuracy alone seldom allows a third of that.
static const double stiff_product = 2;

// out = base + step Σ weights[j] k[j]; `base` may be NULL.
KM_VECTORISED static void combine(const km_solver *solver, const double *weights, size_t count,
                                  double step, const double *base, double *out) {
    const double *slopes[KM_STAGES];
    double factors[KM_STAGES];
    size_t used = 0;
    for (size_t j = 0; j < count; j++) {
        slopes[used] = solver->k[j];
        factors[used] = step * weights[j];
        used += weights[j] != 0;
    }
    for (size_t i = 0; i < solver->size; i += KM_BLOCK) {
        km_block sum = {0};
        for (size_t j = 0; j < used; j++)
            sum += factors[j] * *(const km_block *)(slopes[j] + i);
        if (base)
            sum += *(const km_block *)(base + i);
        *(km_block *)(out + i) = sum;
    }
}

// The largest |values / scale|, or NaN if any is not finite.
KM_VECTORISED static double scaled_norm(const double *values, const double *scale, size_t count) {
    double largest = 0, zero = 0;
#pragma omp simd reduction(max : largest) reduction(+ : zero)
    for (size_t i = 0; i < count; i++) {
        double ratio = fabs(values[i]) / scale[i];
        largest = ratio > largest ? ratio : largest;
        zero += (values[i] + scale[i]) * 0;
    }
    return largest + zero;
}

static double scaled_distance(km_solver *solver, const double *a, const double *b, size_t count) {
    for (size_t i = 0; i < count; i++)
        solver->probe[i] = a[i] - b[i];
    return scaled_norm(solver->probe, solver->scale, count);
}

static void run_stages(km_solver *solver, size_t first, size_t last, double step) {
    for (size_t s = first; s <= last; s++) {
        double *point = s == KM_END_STAGE ? solver->next_y : solver->stage;
        combine(solver, km_dop853.a[s], s, step, solver->y, point);
        double time =
            km_dop853.c[s] == 1 ? solver->next_time : solver->time + km_dop853.c[s] * step;
        km_rates(solver, time, point, solver->k[s]);
    }
}

// Each factor 1 - θ of the published form is -(θ - 1) here, so the signs go in pairs.
static void make_segment(km_solver *solver) {
    size_t size = solver->size;
    double step = solver->next_time - solver->time, *terms = solver->segment.terms;
    run_stages(solver, KM_END_STAGE + 1, KM_STAGES - 1, step);
    const double *first = solver->k[0], *last = solver->k[KM_END_STAGE];
    for (size_t i = 0; i < size; i++) {
        double change = solver->next_y[i] - solver->y[i];
        terms[i] = solver->y[i];
        terms[size + i] = change;
        terms[2 * size + i] = change - step * first[i];
        terms[3 * size + i] = step * (first[i] + last[i]) - 2 * change;
    }
    for (size_t row = 0; row < 4; row++)
        combine(solver, km_dop853.dense[row], KM_STAGES, row < 2 ? step : -step, NULL,
                terms + (4 + row) * size);
    // A stage just outside the rates' domain leaves the cubic through the step's ends.
    if (isnan(scaled_norm(terms + 7 * size, solver->scale, size)))
        memset(terms + 4 * size, 0, 4 * size * sizeof *terms);
    solver->segment = (km_segment){solver->time, step, {0, 1, 0, 1, 0, 1, 0}, terms};
    solver->segment_ready = true;
}

const km_segment *km_step_segment(km_solver *solver) {
    if (!solver->segment_ready)
        make_segment(solver);
    return &solver->segment;
}

// A delay shorter than the step reads the step's own polynomial, so the two are iterated.
static bool iterate_overlap(km_solver *solver, double step) {
    double before = INFINITY;
    for (int i = 0; i < MAX_ITERATIONS; i++) {
        make_segment(solver);
        run_stages(solver, 1, KM_END_STAGE, step);
        km_segment_at(solver, &solver->segment, solver->next_time, solver->size, solver->probe);
        km_set_scales(solver, solver->y, solver->next_y, step);
        double change = scaled_distance(solver, solver->next_y, solver->probe, solver->size);
        if (change <= 0.03 || !(change < before)) {
            solver->segment_ready = false;
            return change <= 0.03;
        }
        before = change;
    }
    return false;
}

static size_t state_of(const km_solver *solver, size_t entry) {
    return entry < solver->padded || !solver->width ? entry
                                                    : (entry - solver->padded) / solver->width;
}

// The first rate to be undefined or, failing that, the largest error, which is in `probe`.
static void find_culprit(km_solver *solver) {
    for (size_t s = 1; s <= KM_END_STAGE; s++) {
        for (size_t i = 0; i < solver->size; i++) {
            if (!isfinite(solver->k[s][i])) {
                solver->undefined = true;
                solver->culprit = state_of(solver, i);
                return;
            }
        }
    }
    size_t worst = 0;
    for (size_t i = 1; i < solver->size; i++)
        if (fabs(solver->probe[i]) / solver->scale[i] >
            fabs(solver->probe[worst]) / solver->scale[worst])
            worst = i;
    solver->culprit = state_of(solver, worst);
}

static double estimate_error(km_solver *solver, double step) {
    km_set_scales(solver, solver->y, solver->next_y, step);
    combine(solver, km_dop853.error3, KM_END_STAGE, step, NULL, solver->probe);
    double third = scaled_norm(solver->probe, solver->scale, solver->size);
    combine(solver, km_dop853.error5, KM_END_STAGE, step, NULL, solver->probe);
    double fifth = scaled_norm(solver->probe, solver->scale, solver->size);
    if (isnan(fifth + third + scaled_norm(solver->k[KM_END_STAGE], solver->scale, solver->size)))
        return INFINITY;
    double ratio = fifth > 0 ? third / fifth : 0;
    return fifth / sqrt(1 + 0.01 * ratio * ratio);
}

// Near its limit of stability the method's dense output can be a thousand times worse than its
// steps. The polynomial's last term, which peaks at 0.0084, is some twenty times that error.
static double dense_error(km_solver *solver) {
    make_segment(solver);
    const double *last = solver->segment.terms + (KM_TERMS - 1) * solver->size;
    return 0.0084 * scaled_norm(last, solver->scale, solver->padded) / 20;
}

static bool needs_segment(const km_solver *solver) {
    const km_run *run = solver->run;
    return run->peaks || run->keep_path || solver->plan->lag_count ||
           solver->plan->state_switch_count || km_next_recorded(solver) < solver->next_time;
}

// The last two stages share a time, so their differences estimate the largest eigenvalue.
static void watch_for_stiffness(km_solver *solver, double step) {
    double slopes = scaled_distance(solver, solver->k[KM_END_STAGE], solver->k[KM_END_STAGE - 1],
                                    solver->padded);
    double points = scaled_distance(solver, solver->next_y, solver->stage, solver->padded);
    if (step * slopes > stiff_product * points && points > 0) {
        solver->stiff_signs++;
        solver->calm_steps = 0;
    } else if (++solver->calm_steps > 6) {
        solver->stiff_signs = 0;
    }
}

km_status km_explicit_step(km_solver *solver, double stop) {
    for (double most = 6;; most = 1) {
        solver->next_time = km_aim(solver, stop);
        double step = solver->next_time - solver->time;
        solver->side = solver->time + step / 2;
        solver->path.overlapped = solver->segment_ready = solver->undefined = false;
        run_stages(solver, 1, KM_END_STAGE, step);
        bool agreed = !solver->path.overlapped || iterate_overlap(solver, step);
        double error = estimate_error(solver, step);
        if (agreed && error <= 1) {
            watch_for_stiffness(solver, step);
            error = needs_segment(solver) ? fmax(error, dense_error(solver)) : error;
        }
        double factor = 0.85 / sqrt(sqrt(sqrt(error)));
        if (agreed && error <= 1) {
            // A step cut short by a stop says nothing against the longer one proposed.
            solver->proposal = fmax(step * fmin(factor, most), factor > 1 ? solver->proposal : 0);
            return KM_OK;
        }
        find_culprit(solver);
        if (solver->plan->lag_count)
            km_segment_straight(solver);
        KM_TRY(km_reject(solver, step * (agreed ? fmax(factor, 0.2) : 0.4)));
    }
}
