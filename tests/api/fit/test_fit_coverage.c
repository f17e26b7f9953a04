// Simulation studies: 95% intervals and bands must hold the truth about 95% of the time.
#include "synthetic.h"

typedef struct study {
    const char *options, *observed;
    double dispersion;
    size_t epidemics;
} study;

static double covers(json_t *fit, const char *interval, double truth) {
    return number_at(fit, "%s/0", interval) <= truth && truth <= number_at(fit, "%s/1", interval);
}

// Within three standard errors of the rate.
static void assert_coverage(double covered, size_t epidemics) {
    assert_near(covered / epidemics, 0.95, 0, 3 * sqrt(0.95 * 0.05 / epidemics));
}

static void run_study(study plan) {
    series means = simulated("'sir'", "'beta': 0.45, 'gamma': 0.2, 'N': 2e4, 'I0': 10",
                             plan.observed, "'end': 60");
    double beta = 0, gamma = 0, r0 = 0, dispersion = 0, curve = 0, predicted = 0;
    for (size_t seed = 0; seed < plan.epidemics; seed++) {
        json_t *fit = test_post("fit",
                                "{'model': 'sir', 'parameters': {'N': 2e4, 'I0': 10}, %s, %s,"
                                "'observe': {'y': '%s'}, 'holdout': 10,"
                                "'estimate': {'beta': {'min': 0}, 'gamma': {'min': 0}},"
                                "'starts': 1, 'seed': %zu}",
                                data_of(counted(means, plan.dispersion, seed)), plan.options,
                                plan.observed, seed);
        beta += covers(fit, "/estimates/beta/interval", 0.45);
        gamma += covers(fit, "/estimates/gamma/interval", 0.2);
        r0 += covers(fit, "/r0_interval", 2.25);
        if (isfinite(plan.dispersion))
            dispersion += covers(fit, "/dispersion/y/interval", plan.dispersion);
        size_t last = means.count - 1;
        curve += number_at(fit, "/bands/y/lower/%zu", last) <= means.values[last] &&
                 means.values[last] <= number_at(fit, "/bands/y/upper/%zu", last);
        predicted += number_at(fit, "/holdout/errors/y/coverage");
    }
    assert_coverage(beta, plan.epidemics);
    assert_coverage(gamma, plan.epidemics);
    assert_coverage(r0, plan.epidemics);
    assert_coverage(curve, plan.epidemics);
    assert_coverage(predicted, plan.epidemics);
    if (isfinite(plan.dispersion))
        assert_coverage(dispersion, plan.epidemics);
}

START_TEST(asymptotic_intervals_of_poisson_counts) {
    run_study((study){"'loss': 'poisson'", "incidence(infection)", INFINITY, 400});
}
END_TEST

START_TEST(asymptotic_intervals_of_negative_binomial_counts) {
    run_study((study){"'loss': 'negative_binomial'", "I", 8, 400});
}
END_TEST

// Noisy incidence alone leaves the likelihood skewed: asymptotic intervals would cover about 91%.
START_TEST(profile_intervals_of_negative_binomial_counts) {
    run_study((study){"'loss': 'negative_binomial', 'intervals': 'profile'", "incidence(infection)",
                      8, 100});
}
END_TEST

START_TEST(bootstrap_intervals_of_poisson_counts) {
    run_study((study){"'loss': 'poisson', 'intervals': 'bootstrap', 'replicates': 79",
                      "incidence(infection)", INFINITY, 60});
}
END_TEST

KM_SUITE(fit_coverage, &asymptotic_intervals_of_poisson_counts,
         &asymptotic_intervals_of_negative_binomial_counts,
         &profile_intervals_of_negative_binomial_counts, &bootstrap_intervals_of_poisson_counts)
