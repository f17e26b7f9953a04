// The arithmetic of one Dormand-Prince step over the lanes. Errors are measured as km_solve does.
#include "ensemble/lanes_internal.h"

#include <string.h>

#define INLINE __attribute__((always_inline)) static inline

// A weighted sum of the stages' slopes, without the weights that are zero.
typedef struct blend {
    const km_wide *slopes[KM_STAGES];
    double weights[KM_STAGES];
    size_t count;
} blend;

INLINE void make_blend(blend *mix, const km_lanes *lanes, const double *weights, size_t count) {
    double step = lanes->next_time - lanes->time;
    mix->count = 0;
    for (size_t j = 0; j < count; j++) {
        mix->slopes[mix->count] = lanes->k[j];
        mix->weights[mix->count] = step * weights[j];
        mix->count += weights[j] != 0;
    }
}

// The loops are unrolled whole, so that the sum stays in registers.
INLINE void apply_blend(const blend *mix, size_t state, double *restrict out) {
    km_wide sum = {0};
    for (size_t j = 0; j < mix->count; j++) {
        const double *slope = mix->slopes[j][state], weight = mix->weights[j];
#pragma GCC unroll 32
        for (int lane = 0; lane < KM_LANES; lane++)
            sum[lane] += weight * slope[lane];
    }
#pragma GCC unroll 32
    for (int lane = 0; lane < KM_LANES; lane++)
        out[lane] = sum[lane];
}

INLINE void copy_wide(km_wide *restrict to, const km_wide *restrict from, size_t count) {
    for (size_t i = 0; i < count; i++)
        KM_EACH_LANE {
            to[i][lane] = from[i][lane];
        }
}

// The states are in the machine's inputs already.
INLINE void evaluate(km_lanes *lanes, double time, km_wide *slopes) {
    double *clock = lanes->rates->inputs, inside = km_lanes_inside(lanes, time);
    KM_EACH_LANE {
        clock[lane] = inside;
    }
    km_machine_run(lanes->rates);
    copy_wide(slopes, (const km_wide *)lanes->rates->outputs, lanes->plan->states);
}

void km_lanes_first_slope(km_lanes *lanes) {
    copy_wide((km_wide *)lanes->rates->inputs + 1, lanes->y, lanes->plan->states);
    evaluate(lanes, lanes->time, lanes->k[0]);
}

KM_VECTORISED static void run_stages(km_lanes *lanes, size_t first, size_t last) {
    km_wide *point = (km_wide *)lanes->rates->inputs + 1;
    size_t states = lanes->plan->states;
    for (size_t stage = first; stage <= last; stage++) {
        blend mix;
        make_blend(&mix, lanes, km_dop853.a[stage], stage);
        for (size_t i = 0; i < states; i++) {
            km_wide change;
            const double *y = lanes->y[i];
            apply_blend(&mix, i, change);
            KM_EACH_LANE {
                point[i][lane] = y[lane] + change[lane];
            }
        }
        if (stage == KM_END_STAGE)
            copy_wide(lanes->next_y, point, states);
        evaluate(lanes, lanes->time + km_dop853.c[stage] * (lanes->next_time - lanes->time),
                 lanes->k[stage]);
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
    blend mix5, mix3;
    make_blend(&mix5, lanes, km_dop853.error5, KM_END_STAGE);
    make_blend(&mix3, lanes, km_dop853.error3, KM_END_STAGE);
    km_wide fifth = {0}, third = {0}, everything = {0};
    for (size_t i = 0; i < lanes->plan->states; i++) {
        km_wide weight, error5, error3;
        const double *next = lanes->next_y[i], *slope = lanes->k[KM_END_STAGE][i];
        weigh_state(lanes, i, weight);
        apply_blend(&mix5, i, error5);
        apply_blend(&mix3, i, error3);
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
    run_stages(lanes, 1, KM_END_STAGE);
    estimate_errors(lanes);
}

// The last two stages share a time, so their differences estimate the largest eigenvalue. The
// method is stable while its product with the step is below 6.1; accuracy seldom allows half that.
km_lane_set km_lanes_stiff(const km_lanes *lanes) {
    blend mix;
    make_blend(&mix, lanes, km_dop853.a[KM_END_STAGE - 1], KM_END_STAGE - 1);
    km_wide slopes = {0}, points = {0};
    for (size_t i = 0; i < lanes->plan->states; i++) {
        km_wide weight, change;
        weigh_state(lanes, i, weight);
        apply_blend(&mix, i, change);
        for (size_t lane = 0; lane < KM_LANES; lane++) {
            double slope = lanes->k[KM_END_STAGE][i][lane] - lanes->k[KM_END_STAGE - 1][i][lane];
            double point = lanes->next_y[i][lane] - lanes->y[i][lane] - change[lane];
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
    for (size_t row = 0; row < KM_COUNT(km_dop853.dense); row++) {
        blend mix;
        make_blend(&mix, lanes, km_dop853.dense[row], KM_STAGES);
        for (size_t i = 0; i < states; i++)
            apply_blend(&mix, i, lanes->dense[i * KM_DENSE_TERMS + 3 + row]);
    }
    for (size_t i = 0; i < states; i++) {
        km_wide *terms = lanes->dense + i * KM_DENSE_TERMS;
        const double *y = lanes->y[i], *next = lanes->next_y[i];
        const double *first = lanes->k[0][i], *last = lanes->k[KM_END_STAGE][i];
        KM_EACH_LANE {
            double change = next[lane] - y[lane];
            terms[0][lane] = change;
            terms[1][lane] = step * first[lane] - change;
            terms[2][lane] = 2 * change - step * (first[lane] + last[lane]);
            checks[lane] += 0 * terms[KM_DENSE_TERMS - 1][lane];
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

KM_VECTORISED static void interpolate_values(const km_wide *y, const km_wide *terms,
                                             const double *theta, size_t count, km_wide *values) {
    for (size_t i = 0; i < count; i++, terms += KM_DENSE_TERMS)
        KM_EACH_LANE {
            double sum = 0;
#pragma GCC unroll 8
            for (int term = KM_DENSE_TERMS - 1; term >= 0; term--)
                sum = (sum + terms[term][lane]) * (term % 2 ? 1 - theta[lane] : theta[lane]);
            values[i][lane] = y[i][lane] + sum;
        }
}

KM_VECTORISED static void interpolate_slopes(const km_wide *terms, const double *theta,
                                             size_t count, double per_time, km_wide *slopes) {
    for (size_t i = 0; i < count; i++, terms += KM_DENSE_TERMS)
        KM_EACH_LANE {
            double sum = 0, slope = 0;
#pragma GCC unroll 8
            for (int term = KM_DENSE_TERMS - 1; term >= 0; term--) {
                double factor = term % 2 ? 1 - theta[lane] : theta[lane];
                sum += terms[term][lane];
                slope = slope * factor + (term % 2 ? -sum : sum);
                sum *= factor;
            }
            slopes[i][lane] = slope * per_time;
        }
}

void km_lanes_interpolate(const km_lanes *lanes, const double *theta, size_t first, size_t count,
                          km_wide *values, km_wide *slopes) {
    const km_wide *terms = lanes->dense + first * KM_DENSE_TERMS;
    interpolate_values(lanes->y + first, terms, theta, count, values);
    if (slopes)
        interpolate_slopes(terms, theta, count, 1 / (lanes->next_time - lanes->time), slopes);
}
