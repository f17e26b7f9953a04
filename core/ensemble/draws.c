// Laws are sampled by their quantile functions, at the points of a Sobol sequence with Owen's
// nested scrambling (Owen 1995). Each draw has exactly its law, and together they fill the space
// more evenly than independent ones would.
#include "ensemble/draws.h"

#include <float.h>
#include <gsl/gsl_cdf.h>
#include <gsl/gsl_qrng.h>
#include <math.h>

enum { SOBOL_DIMENSIONS = 40, MAX_BITS = 24 }; // GSL's limit; enough for KM_MAX_RUNS

// Streams are numbered by purpose, dimension and index.
enum { FOR_JUMPS, FOR_DRAWS, FOR_SCRAMBLING };

struct km_draws {
    const km_ensemble *ensemble;
    size_t dimensions, bits;
    uint32_t directions[SOBOL_DIMENSIONS][MAX_BITS];
    bool has_lists;
    double *below, *within; // the probability under and inside each factor's bounds
};

static uint64_t stream_of(uint64_t purpose, uint64_t dimension, uint64_t index) {
    return purpose << 60 | dimension << 32 | index;
}

uint64_t km_jump_stream(km_sample sample, size_t member) {
    return stream_of(FOR_JUMPS, sample == KM_SAMPLE_B, member);
}

static double triangular_probability(const double *at, double x) {
    double low = at[0], mode = at[1], high = at[2];
    if (x <= low || x >= high)
        return x >= high;
    return x <= mode ? (x - low) / (high - low) * (x - low) / (mode - low)
                     : 1 - (high - x) / (high - low) * (high - x) / (high - mode);
}

double km_law_probability(const km_factor *factor, double x) {
    double a = factor->numbers[0], b = factor->numbers[1];
    if (isinf(x))
        return x > 0;
    switch (factor->law) {
    case KM_LAW_UNIFORM: return x >= b ? 1 : x <= a ? 0 : (x - a) / (b - a);
    case KM_LAW_LOGUNIFORM: return x >= b ? 1 : x <= a ? 0 : log(x / a) / log(b / a);
    case KM_LAW_TRIANGULAR: return triangular_probability(factor->numbers, x);
    case KM_LAW_NORMAL: return b > 0 ? gsl_cdf_gaussian_P(x - a, b) : x >= a;
    case KM_LAW_LOGNORMAL: return x <= 0 ? 0 : b > 0 ? gsl_cdf_lognormal_P(x, a, b) : log(x) >= a;
    case KM_LAW_GAMMA: return gsl_cdf_gamma_P(x, a, b);
    default: return gsl_cdf_beta_P(x, a, b);
    }
}

// GSL's inverses of the gamma and beta laws give up, or go astray, at extreme shapes.
static double checked_quantile(const km_factor *factor, double p, double x, double high) {
    if (fabs(km_law_probability(factor, x) - p) <= 1e-9)
        return x;
    double log_low = log(DBL_MIN), log_high = log(high);
    for (int halving = 0; halving < 64; halving++) {
        double middle = (log_low + log_high) / 2;
        *(km_law_probability(factor, exp(middle)) < p ? &log_low : &log_high) = middle;
    }
    return exp(log_high);
}

static double law_quantile(const km_factor *factor, double p) {
    const double *at = factor->numbers;
    double a = at[0], b = at[1];
    switch (factor->law) {
    case KM_LAW_UNIFORM: return a + p * (b - a);
    case KM_LAW_LOGUNIFORM: return a * pow(b / a, p);
    case KM_LAW_TRIANGULAR:
        return p * (at[2] - a) < b - a ? a + sqrt(p * (at[2] - a) * (b - a))
                                       : at[2] - sqrt((1 - p) * (at[2] - a) * (at[2] - b));
    case KM_LAW_NORMAL: return a + b * gsl_cdf_ugaussian_Pinv(p);
    case KM_LAW_LOGNORMAL: return exp(a + b * gsl_cdf_ugaussian_Pinv(p));
    case KM_LAW_GAMMA:
        return checked_quantile(factor, p, gsl_cdf_gamma_Pinv(p, a, b), b * (2 * a + 100));
    default: return checked_quantile(factor, p, gsl_cdf_beta_Pinv(p, a, b), 1);
    }
}

static void free_sequence(void *sequence) {
    gsl_qrng_free(sequence);
}

// GSL gives the points only in turn, in Gray-code order, where point 2^b differs from the one
// before by direction number b. With those numbers any point can be made directly.
static void read_directions(km_context *ctx, km_draws *draws) {
    gsl_qrng *sequence =
        km_own(ctx, gsl_qrng_alloc(gsl_qrng_sobol, (unsigned)draws->dimensions), free_sequence, 0);
    double points[2][SOBOL_DIMENSIONS] = {{0}};
    double scale = ldexp(1, (int)draws->bits);
    for (size_t index = 1, bit = 0; bit < draws->bits; index++) {
        gsl_qrng_get(sequence, points[index % 2]);
        if (index != (size_t)1 << bit)
            continue;
        for (size_t d = 0; d < draws->dimensions; d++)
            draws->directions[d][bit] =
                (uint32_t)(points[0][d] * scale) ^ (uint32_t)(points[1][d] * scale);
        bit++;
    }
}

const km_draws *km_draws_new(km_context *ctx, const km_ensemble *ensemble) {
    size_t count = ensemble->factor_count;
    km_draws *draws = KM_NEW(ctx, km_draws, 1);
    draws->ensemble = ensemble;
    draws->below = KM_NEW(ctx, double, count);
    draws->within = KM_NEW(ctx, double, count);
    for (size_t i = 0; i < count; i++) {
        const km_factor *factor = &ensemble->factors[i];
        draws->has_lists |= factor->law == KM_LAW_VALUES;
        if (factor->law == KM_LAW_VALUES)
            continue;
        draws->below[i] = km_law_probability(factor, factor->min);
        draws->within[i] = km_law_probability(factor, factor->max) - draws->below[i];
    }
    size_t wanted = ensemble->sobol == KM_NONE ? count : 2 * count;
    draws->dimensions = wanted < SOBOL_DIMENSIONS ? wanted : SOBOL_DIMENSIONS;
    while ((size_t)1 << draws->bits < ensemble->runs)
        draws->bits++;
    if (count > 0)
        read_directions(ctx, draws);
    return draws;
}

static double independent_fraction(const km_draws *draws, gsl_rng *random, size_t dimension,
                                   size_t member) {
    km_random_start(random, draws->ensemble->seed, stream_of(FOR_DRAWS, dimension, member));
    return gsl_rng_uniform_pos(random);
}

// Each bit is flipped by a coin that belongs to the bits above it. One number holds the 31 coins
// of five levels of that tree.
static double sobol_fraction(const km_draws *draws, gsl_rng *random, size_t dimension,
                             size_t member) {
    uint32_t point = 0;
    for (size_t bit = 0; bit < draws->bits; bit++)
        point ^= (member >> bit & 1) * draws->directions[dimension][bit];
    unsigned long coins = 0, path = 1, local_path = 1, scrambled = 0;
    for (size_t level = 0; level < draws->bits; level++) {
        if (level % 5 == 0) {
            km_random_start(random, draws->ensemble->seed,
                            stream_of(FOR_SCRAMBLING, dimension, path));
            coins = gsl_rng_get(random);
            local_path = 1;
        }
        unsigned long digit = point >> (draws->bits - 1 - level) & 1;
        scrambled = scrambled << 1 | (digit ^ (coins >> local_path & 1));
        path = path << 1 | digit;
        local_path = local_path << 1 | digit;
    }
    double rest = independent_fraction(draws, random, dimension, member);
    return ldexp((double)scrambled + rest, -(int)draws->bits);
}

void km_draw(const km_draws *draws, gsl_rng *random, km_sample sample, size_t member,
             double *values) {
    const km_ensemble *ensemble = draws->ensemble;
    // The sequence has patterns of its own, which would keep step with a list taken in turn.
    bool in_turn = sample == KM_SAMPLE_MAIN && draws->has_lists;
    size_t row = member;
    for (size_t i = ensemble->factor_count; i-- > 0;) {
        const km_factor *factor = &ensemble->factors[i];
        if (in_turn && factor->law == KM_LAW_VALUES) {
            values[i] = factor->numbers[row % factor->count];
            row /= ensemble->grid ? factor->count : 1;
            continue;
        }
        size_t dimension = sample == KM_SAMPLE_B ? ensemble->factor_count + i : i;
        double p = in_turn || dimension >= draws->dimensions
                       ? independent_fraction(draws, random, dimension, member)
                       : sobol_fraction(draws, random, dimension, member);
        if (factor->law != KM_LAW_VALUES)
            p = draws->below[i] + p * draws->within[i];
        p = fmin(fmax(p, DBL_MIN), 1 - DBL_EPSILON);
        values[i] = factor->law == KM_LAW_VALUES
                        ? factor->numbers[(size_t)(p * (double)factor->count)]
                        : fmin(fmax(law_quantile(factor, p), factor->min), factor->max);
    }
}

size_t km_ensemble_combinations(const km_ensemble *ensemble) {
    size_t count = 1;
    for (size_t i = 0; i < ensemble->factor_count; i++) {
        const km_factor *factor = &ensemble->factors[i];
        if (factor->law == KM_LAW_VALUES &&
            __builtin_mul_overflow(ensemble->grid ? count : 1, factor->count, &count))
            return SIZE_MAX;
    }
    return count;
}
