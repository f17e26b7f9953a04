// The arithmetic of one Dormand-Prince step over the lanes. Errors are measured as km_solve does.
#include "ensemble/lanes_internal.h"

#include <string.h>

#define INLINE __attribute__((always_inline)) static inline

// With a constant `count` the inner loop unrolls, and its weights stay in registers.
INLINE void sum_terms(const double *const *terms, const double *weights, int count, size_t size,
                      double *restrict out) {
#pragma omp simd
    for (size_t i = 0; i < size; i++) {
        double sum = weights[0] * terms[0][i];
#pragma GCC unroll 16
        for (int j = 1; j < count; j++)
            sum += weights[j] * terms[j][i];
        out[i] = sum;
    }
}

// out = base + step Σ weights[j] k[j], over the first `stages`; `base` may be NULL.
KM_VECTORISED static void combine(const km_lanes *lanes, const double *weights, size_t stages,
                                  const km_wide *base, km_wide *out) {
    const double *terms[KM_STAGES + 1];
    double factors[KM_STAGES + 1], step = lanes->next_time - lanes->time;
    int count = 0;
    for (size_t j = 0; j < stages; j++) {
        terms[count] = (const double *)lanes->k[j];
        factors[count] = step * weights[j];
        count += weights[j] != 0;
    }
    terms[count] = (const double *)base;
    factors[count] = 1;
    count += base != NULL;
    size_t size = lanes->plan->states * KM_LANES;
#define WITH(count)                                                                                \
    case count: sum_terms(terms, factors, count, size, (double *)out); break
    switch (count) {
        WITH(2);
        WITH(3);
        WITH(4);
        WITH(5);
        WITH(6);
        WITH(7);
        WITH(8);
        WITH(9);
        WITH(10);
        WITH(12);
    default: sum_terms(terms, factors, count, size, (double *)out);
    }
#undef WITH
}

INLINE void copy_wide(km_wide *restrict to, const km_wide *restrict from, size_t count) {
    for (size_t i = 0; i < count; i++)
        KM_EACH_LANE {
            to[i][lane] = from[i][lane];
        }
}

static void time_stages(km_lanes *lanes, double step) {
    _Static_assert((int)KM_STAGES <= (int)KM_LANES, "each stage needs a lane");
    for (size_t lane = 0; lane < KM_LANES; lane++)
        lanes->common->inputs[lane] =
            km_lanes_inside(lanes, lanes->time + km_dop853.c[lane % KM_STAGES] * step);
    km_machine_run(lanes->common);
}

// The states are in the machine's inputs already.
INLINE void evaluate(km_lanes *lanes, size_t stage) {
    km_wide *inputs = (km_wide *)lanes->rates->inputs;
    const km_wide *common = (const km_wide *)lanes->common->outputs;
    km_fill_wide(inputs[0], lanes->common->inputs[stage]);
    for (size_t i = 0; i < lanes->plan->common_terms; i++)
        km_fill_wide(inputs[1 + lanes->plan->states + i], common[i][stage]);
    km_machine_run(lanes->rates);
    copy_wide(lanes->k[stage], (const km_wide *)lanes->rates->outputs, lanes->plan->states);
}

void km_lanes_first_slope(km_lanes *lanes) {
    copy_wide((km_wide *)lanes->rates->inputs + 1, lanes->y, lanes->plan->states);
    time_stages(lanes, 0);
    evaluate(lanes, 0);
}

KM_VECTORISED static void run_stages(km_lanes *lanes, size_t first, size_t last) {
    km_wide *point = (km_wide *)lanes->rates->inputs + 1;
    size_t states = lanes->plan->states;
    for (size_t stage = first; stage <= last; stage++) {
        combine(lanes, km_dop853.a[stage], stage, lanes->y, point);
        if (stage == KM_END_STAGE)
            copy_wide(lanes->next_y, point, states);
        evaluate(lanes, stage);
    }
}

INLINE double larger(double a, double b) {
    return a > b ? a : b;
}

// Fills the reciprocal of the error that a state may have.
INLINE void weigh_state(const km_lanes *lanes, size_t state, double *restrict weight) {
    km_tolerance asked = lanes->plan->ensemble->tolerance;
    double relative = asked.relative > 0 ? asked.relative : KM_DEFAULT_RELATIVE;
    double depth = asked.depth > 0 ? asked.depth : KM_DEFAULT_DEPTH;
    double fixed = asked.absolute, following = fixed > 0 ? 0 : relative;
    const double *y = lanes->y[state], *next = lanes->next_y[state], *young = *lanes->young;
    double *largest = lanes->largest[state];
    KM_EACH_LANE {
        double most = largest[lane] = larger(largest[lane], fabs(y[lane]));
        double least = most > young[lane] ? depth * most + 1e-280 : young[lane];
        weight[lane] =
            1 / (fixed + following * least + relative * larger(fabs(y[lane]), fabs(next[lane])));
    }
}

KM_VECTORISED static void estimate_errors(km_lanes *lanes) {
    km_wide *errors5 = lanes->dense, *errors3 = errors5 + lanes->plan->states;
    combine(lanes, km_dop853.error5, KM_END_STAGE, NULL, errors5);
    combine(lanes, km_dop853.error3, KM_END_STAGE, NULL, errors3);
    km_wide fifth = {0}, third = {0}, everything = {0};
    for (size_t i = 0; i < lanes->plan->states; i++) {
        km_wide weight;
        const double *error5 = errors5[i], *error3 = errors3[i];
        const double *next = lanes->next_y[i], *slope = lanes->k[KM_END_STAGE][i];
        weigh_state(lanes, i, weight);
        KM_EACH_LANE {
            fifth[lane] = larger(fifth[lane], fabs(error5[lane]) * weight[lane]);
            third[lane] = larger(third[lane], fabs(error3[lane]) * weight[lane]);
            everything[lane] += next[lane] + slope[lane] + error5[lane];
        }
    }
    double *errors = *lanes->errors;
    KM_EACH_LANE {
        double ratio = third[lane] / (fifth[lane] + DBL_MIN);
        double error = fifth[lane] / sqrt(1 + 0.01 * ratio * ratio) + 0 * everything[lane];
        errors[lane] = error < INFINITY ? error : INFINITY;
    }
}

void km_lanes_attempt(km_lanes *lanes) {
    lanes->dense_ready = false;
    time_stages(lanes, lanes->next_time - lanes->time);
    run_stages(lanes, 1, KM_END_STAGE);
    estimate_errors(lanes);
}

// The last two stages share a time, so their differences estimate the largest eigenvalue. The
// method is stable while its product with the step is below 6.1; accuracy seldom allows half that.
km_lane_set km_lanes_stiff(const km_lanes *lanes) {
    km_wide *earlier = lanes->dense;
    combine(lanes, km_dop853.a[KM_END_STAGE - 1], KM_END_STAGE - 1, lanes->y, earlier);
    km_wide slopes = {0}, points = {0};
    for (size_t i = 0; i < lanes->plan->states; i++) {
        km_wide weight;
        weigh_state(lanes, i, weight);
        for (size_t lane = 0; lane < KM_LANES; lane++) {
            double slope = lanes->k[KM_END_STAGE][i][lane] - lanes->k[KM_END_STAGE - 1][i][lane];
            double point = lanes->next_y[i][lane] - earlier[i][lane];
            slopes[lane] = larger(slopes[lane], fabs(slope) * weight[lane]);
            points[lane] = larger(points[lane], fabs(point) * weight[lane]);
        }
    }
    km_lane_set stiff = 0;
    for (size_t lane = 0; lane < KM_LANES; lane++)
        if (points[lane] > 0 && (lanes->next_time - lanes->time) * slopes[lane] > 3 * points[lane])
            stiff |= (km_lane_set)1 << lane;
    return stiff;
}

// `checks` receives NaN for a lane whose terms are not all finite.
KM_VECTORISED static void fill_dense(km_lanes *lanes, double *restrict checks) {
    double step = lanes->next_time - lanes->time;
    size_t states = lanes->plan->states;
    for (size_t row = 0; row < KM_COUNT(km_dop853.dense); row++)
        combine(lanes, km_dop853.dense[row], KM_STAGES, NULL, lanes->dense + (3 + row) * states);
    for (size_t i = 0; i < states; i++) {
        km_wide *terms = lanes->dense + i;
        const double *y = lanes->y[i], *next = lanes->next_y[i];
        const double *first = lanes->k[0][i], *last = lanes->k[KM_END_STAGE][i];
        KM_EACH_LANE {
            double change = next[lane] - y[lane];
            terms[0][lane] = change;
            terms[states][lane] = step * first[lane] - change;
            terms[2 * states][lane] = 2 * change - step * (first[lane] + last[lane]);
            checks[lane] += 0 * terms[(KM_DENSE_TERMS - 1) * states][lane];
        }
    }
}

void km_lanes_make_dense(km_lanes *lanes) {
    if (lanes->dense_ready)
        return;
    km_wide checks = {0};
    run_stages(lanes, KM_END_STAGE + 1, KM_STAGES - 1);
    fill_dense(lanes, checks);
    for (size_t lane = 0; lane < KM_LANES; lane++)
        lanes->alive &= ~((km_lane_set)(checks[lane] != 0) << lane);
    lanes->dense_ready = true;
}

KM_VECTORISED static void interpolate_values(const km_wide *y, const km_wide *terms, size_t stride,
                                             const double *theta, size_t count, km_wide *values) {
    for (size_t i = 0; i < count; i++, terms++)
        KM_EACH_LANE {
            double sum = 0;
#pragma GCC unroll 8
            for (int term = KM_DENSE_TERMS - 1; term >= 0; term--)
                sum =
                    (sum + terms[term * stride][lane]) * (term % 2 ? 1 - theta[lane] : theta[lane]);
            values[i][lane] = y[i][lane] + sum;
        }
}

KM_VECTORISED static void interpolate_slopes(const km_wide *terms, size_t stride,
                                             const double *theta, size_t count, double per_time,
                                             km_wide *slopes) {
    for (size_t i = 0; i < count; i++, terms++)
        KM_EACH_LANE {
            double sum = 0, slope = 0;
#pragma GCC unroll 8
            for (int term = KM_DENSE_TERMS - 1; term >= 0; term--) {
                double factor = term % 2 ? 1 - theta[lane] : theta[lane];
                sum += terms[term * stride][lane];
                slope = slope * factor + (term % 2 ? -sum : sum);
                sum *= factor;
            }
            slopes[i][lane] = slope * per_time;
        }
}

void km_lanes_interpolate(const km_lanes *lanes, const double *theta, size_t first, size_t count,
                          km_wide *values, km_wide *slopes) {
    const km_wide *terms = lanes->dense + first;
    size_t stride = lanes->plan->states;
    interpolate_values(lanes->y + first, terms, stride, theta, count, values);
    if (slopes)
        interpolate_slopes(terms, stride, theta, count, 1 / (lanes->next_time - lanes->time),
                           slopes);
}
