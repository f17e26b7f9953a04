#include "support/support.h"

#include <gsl/gsl_sf_lambert.h>

#define SIX_DIGITS 1e-6

static json_t *solve_equation(double initial, const char *rate, const char *rest) {
    return test_post("simulate",
                     "{'model': {'compartments': {'x': %.17g}, 'equations': {'x': '%s'}}, %s}",
                     initial, rate, rest);
}

static double final_x(double initial, const char *rate, double end) {
    json_t *result =
        solve_equation(initial, rate, km_format(test_ctx, "'time': {'points': [%.17g]}", end));
    return number_at(result, "/summary/x/final");
}

START_TEST(sir_meets_its_closed_forms_at_any_scale) {
    static const double sizes[][2] = {{1000, 1}, {6e7, 1}, {1, 1e-10}, {8e9, 1e-3}};
    for (size_t i = 0; i < KM_COUNT(sizes); i++) {
        double people = sizes[i][0], seed = sizes[i][1], start = 1 - seed / people;
        json_t *result = test_post("simulate",
                                   "{'model': 'sir', 'parameters': {'N': %g, 'I0': %g}, 'time': "
                                   "{'end': 1000, 'step': 50}}",
                                   people, seed);
        assert_near(number_at(result, "/summary/I/peak"), people * (1 - (1 + log(3 * start)) / 3),
                    1e-7, 0);
        assert_near(number_at(result, "/summary/S/final"),
                    -people * gsl_sf_lambert_W0(-3 * start * exp(-3)) / 3, 1e-7, 0);
    }
}
END_TEST

START_TEST(one_case_in_billions_takes_off_on_time) {
    json_t *result = solve_equation(1e-12, "0.5 * x * (1 - x)",
                                    "'time': {'end': 80}, 'outputs': {'new': 'x * (1 - x)'}");
    for (int day = 0; day <= 80; day++)
        assert_near(number_at(result, "/series/x/%d", day), 1 / (1 + (1e12 - 1) * exp(-0.5 * day)),
                    SIX_DIGITS, 0);
    assert_near(number_at(result, "/summary/new/peak"), 0.25, 1e-9, 0);
    assert_near(number_at(result, "/summary/new/peak_time"), 2 * log(1e12 - 1), SIX_DIGITS, 0);
}
END_TEST

START_TEST(a_deep_trough_keeps_its_digits) {
    assert_near(final_x(1, "if(t < 500, -x, x)", 1000), 1, SIX_DIGITS, 0);
    assert_near(final_x(1, "-x * 200 * cos(t) * (1 + x)", M_PI), 1, SIX_DIGITS, 0);
    assert_near(final_x(1, "exp(-(t - 900)^2) - x", 900), 0.5456413607650471, SIX_DIGITS, 0);
    test_refused("simulate", "integration_failed", "too small to follow",
                 "{'model': {'compartments': {'x': 1},"
                 " 'equations': {'x': 'if(t < 900, -x, x)'}}, 'time': {'end': 1800}}");
}
END_TEST

START_TEST(a_tiny_late_incidence_keeps_its_digits) {
    json_t *result = test_post(
        "simulate", "{'model': 'sir', 'parameters': {'beta': 0, 'gamma': 1}, 'time': {'end': 60},"
                    " 'outputs': {'new': 'incidence(recovery)', 'all': 'cumulative(recovery)'}}");
    ck_assert(json_is_null(json_at(result, "/series/new/0")));
    for (int day = 1; day <= 60; day++)
        assert_near(number_at(result, "/series/new/%d", day), exp(1 - day) - exp(-day), SIX_DIGITS,
                    0);
    assert_near(number_at(result, "/series/all/2"), 1 - exp(-2), SIX_DIGITS, 0);
    ck_assert_uint_eq(json_array_size(json_at(result, "/warnings")), 0);
}
END_TEST

START_TEST(nothing_brief_is_stepped_over) {
    static const struct {
        const char *rate;
        double total;
    } cases[] = {
        {"if(t > 500 and t < 500.001, 1, 0)", 0.001},
        {"500 < t < 500.25", 0.25},
        {"abs(t - 300) < 1e-4", 2e-4},
        {"(t - 300)^2 < 1e-8", 2e-4},
        {"mod(t, 7) < 2", 286},
        {"mod(t, 100) > 99.999", 0.01},
        {"floor(t / 10) == 33", 10},
        {"max(0, 1 - 100 * abs(t - 777))", 0.01},
        {"exp(-((t - 321) / 0.01)^2)", 0.01772453850905516},
        {"exp(-100 * (mod(t, 250) - 100)^2)", 0.7089815403622064},
        {"sin(pi * t / 50) > 0.999", 14.23643740623955},
        {"sin(pi * t / 10)^100", 79.58923738717877},
        {"sin(t)^2 + cos(t)^2 < 2", 1000},
    };
    for (size_t i = 0; i < KM_COUNT(cases); i++)
        assert_near(final_x(0, cases[i].rate, 1000), cases[i].total, SIX_DIGITS, 0);
}
END_TEST

START_TEST(schedules_are_held_flat_and_may_jump) {
    json_t *result = solve_equation(0, "0", "'time': {'end': 1}");
    assert_near(number_at(result, "/summary/x/peak_time"), 0, 0, 0);
    result = test_post(
        "simulate",
        "{'model': {'compartments': {'x': 0}, 'parameters': {'u': 0}, 'equations': {'x': 'u'}},"
        " 'parameters': {'u': {'times': [1, 3, 3, 4], 'values': [1, 2, 10, 0], 'interpolation': "
        "'linear'}},"
        " 'time': {'end': 5}, 'outputs': {'level': 'u'}}");
    static const double totals[] = {0, 1, 2.25, 4, 9, 9}, levels[] = {1, 1, 1.5, 10, 0, 0};
    for (int i = 0; i <= 5; i++) {
        assert_near(number_at(result, "/series/x/%d", i), totals[i], 1e-12, 0);
        assert_near(number_at(result, "/series/level/%d", i), levels[i], 1e-12, 0);
    }
}
END_TEST

START_TEST(tests_on_the_state_are_located) {
    assert_near(final_x(1, "if(x < 2, x, 1)", 3), 5 - log(2), 1e-8, 0);
    assert_near(final_x(10, "-min(x, 2)", 7), 2 * exp(-3), 1e-7, 0);
    assert_near(final_x(1, "1 / floor(x)", 7), 4.25, 1e-9, 0);
    assert_near(final_x(1, "-if(x > 0, sqrt(x), 0)", 3), 0, 0, 1e-12);
    assert_near(final_x(1, "-sqrt(x)", 3), 0, 0, 1e-12);
}
END_TEST

START_TEST(a_state_slides_on_a_threshold_that_holds_it) {
    json_t *result = test_post(
        "simulate",
        "{'model': 'sir', 'parameters': {'beta': 'if(I > 50, 0.05, 0.3)'}, 'time': {'end': 600}}");
    assert_near(number_at(result, "/series/I/60"), 50, 1e-8, 0);
    assert_near(number_at(result, "/series/R/100") - number_at(result, "/series/R/60"), 200, 1e-8,
                0);
    // The slide ends at S = N / 3, and a free epidemic follows.
    double final = -1000 * gsl_sf_lambert_W0(-exp(-1.15)) / 3;
    assert_near(number_at(result, "/summary/S/final"), final, SIX_DIGITS, 0);
    ck_assert(has_warning(result, "sliding"));

    result = test_post(
        "simulate",
        "{'model': {'strata': {'g': ['a', 'b', 'c']}, 'compartments': {'S[g]': [1, 2, 2], 'V': 0},"
        " 'flows': [{'to': 'S[g]', 'rate': 'if(t < 6, 1, 3)'}, {'from': 'S[g]', 'to': 'V', 'rate': "
        "'if(S[g] > 0, 2, 0)'}]}, 'time': {'end': 8}}");
    assert_near(number_at(result, "/series/V/5"), 20, 1e-9, 0);
    assert_near(number_at(result, "/series/S/8"), 6, 1e-9, 0);
    ck_assert(!has_warning(result, "negative_compartment"));
}
END_TEST

START_TEST(an_output_may_peak_at_a_jump_or_a_kink) {
    json_t *result = solve_equation(1, "x",
                                    "'time': {'end': 4}, 'outputs': {'cut': 'if(t < 2.3, x, 0)', "
                                    "'capped': 'min(x, 9 - x)', 'brief': '3.1 < t < 3.11'}");
    assert_near(number_at(result, "/summary/cut/peak"), exp(2.3), SIX_DIGITS, 0);
    assert_near(number_at(result, "/summary/capped/peak"), 4.5, SIX_DIGITS, 0);
    assert_near(number_at(result, "/summary/brief/peak"), 1, 0, 0);
}
END_TEST

START_TEST(dense_output_keeps_six_digits_beside_a_fast_mode) {
    static const char request[] =
        "{'model': 'seir', 'parameters': {'sigma': 0.6, 'gamma': 0.12}, 'time': {'end': 400}%s}";
    json_t *usual = test_post("simulate", request, ""),
           *tight = test_post("simulate", request, ", 'tolerance': {'relative': 1e-13}");
    for (int day = 0; day <= 400; day++)
        assert_near(number_at(usual, "/series/E/%d", day), number_at(tight, "/series/E/%d", day),
                    1e-7, 0);
}
END_TEST

START_TEST(a_peak_that_only_just_crosses_fires_its_event) {
    for (int over = 0; over <= 1; over++) {
        json_t *result = test_post("simulate",
                                   "{'model': 'sir', 'time': {'end': 200, 'step': 200},"
                                   " 'events': [{'when': 'I > %s', 'set': {'beta': 0}}]}",
                                   over ? "300.797" : "300.795");
        assert_near(number_at(result, "/work/firings"), !over, 0, 0);
    }
}
END_TEST

START_TEST(stiff_systems_need_no_option) {
    json_t *result = test_post(
        "simulate",
        "{'model': {'compartments': {'a': 1, 'b': 0, 'c': 0}, 'flows': ["
        "{'from': 'a', 'to': 'b', 'rate': '0.04 * a'}, {'from': 'b', 'to': 'a', 'rate': '1e4 * b * "
        "c'},"
        "{'from': 'b', 'to': 'c', 'rate': '3e7 * b^2'}]}, 'time': {'points': [40, 1e11]}}");
    // Robertson's problem, from the test set of Mazzia and Magherini.
    assert_near(number_at(result, "/series/a/0"), 0.7158270687, SIX_DIGITS, 0);
    assert_near(number_at(result, "/series/a/1"), 0.2083340149701255e-7, SIX_DIGITS, 0);
    assert_near(number_at(result, "/series/b/1"), 0.8333360770334713e-13, SIX_DIGITS, 0);
    ck_assert_double_lt(number_at(result, "/work/steps"), 10000);

    result =
        test_post("simulate", "{'model': {'compartments': {'x': 2, 'v': 0}, 'equations': {'x': 'v',"
                              " 'v': '((1 - x^2) * v - x) / 1e-6'}}, 'time': {'end': 2}}");
    assert_near(number_at(result, "/series/x/2"), 1.706167732170483, SIX_DIGITS, 0);

    result =
        solve_equation(2, "-1e7 * (x - 2 - sin(t)) + cos(t)", "'time': {'end': 20, 'step': 0.1}");
    for (int i = 0; i <= 200; i++)
        assert_near(number_at(result, "/series/x/%d", i), 2 + sin(i / 10.0), SIX_DIGITS, 0);
    ck_assert_double_lt(number_at(result, "/work/steps"), 10000);
}
END_TEST

START_TEST(a_rate_that_is_only_rounding_does_not_stall_the_run) {
    json_t *result = test_post(
        "simulate",
        "{'model': {'compartments': {'x': 1e9, 'y': 1e9, 'z': 0}, 'equations':"
        " {'x': '-0.3 * x', 'y': '-0.1 * y - 0.2 * y', 'z': 'x - y'}}, 'time': {'end': 30}}");
    assert_near(number_at(result, "/series/z/30"), 0, 0, 1e-3);
    ck_assert_double_lt(number_at(result, "/work/steps"), 500);
}
END_TEST

// x' = -x(t - delay) from a history of 1, summed step by step.
static double delayed_decay(double time, double delay) {
    double sum = 1;
    for (int k = 1; k < 60 && time > (k - 1) * delay; k++)
        sum += pow(-(time - (k - 1) * delay), k) / tgamma(k + 1);
    return sum;
}

START_TEST(delays_long_short_and_zero) {
    static const double delays[] = {1, 0.3, 0.01, 1e-6, 0};
    for (size_t i = 0; i < KM_COUNT(delays); i++) {
        json_t *result = test_post("simulate",
                                   "{'model': {'compartments': {'x': 1}, 'parameters': {'tau': %g},"
                                   " 'equations': {'x': '-lag(x, tau)'}}, 'time': {'end': 6}}",
                                   delays[i]);
        for (int time = 1; time <= 6; time++)
            assert_near(number_at(result, "/series/x/%d", time), delayed_decay(time, delays[i]),
                        SIX_DIGITS, 1e-15);
        ck_assert_double_lt(number_at(result, "/work/steps"), 200);
    }
}
END_TEST

START_TEST(histories_jumps_and_several_delays) {
    json_t *result = test_post(
        "simulate", "{'model': {'compartments': {'x': 1, 'y': 0}, 'history': {'x': 't < -1.5'},"
                    " 'equations': {'y': 'lag(x, 2) + 10 * lag(x, 0.7)'}}, 'events': [{'at': 1, "
                    "'set': {'x': 3}}],"
                    " 'time': {'end': 4}, 'outputs': {'before': 'lag(y, 1)'}}");
    static const double expected[] = {0, 3.5, 19.5, 50.5, 83.5};
    for (int i = 1; i <= 4; i++) {
        assert_near(number_at(result, "/series/y/%d", i), expected[i], 1e-10, 0);
        assert_near(number_at(result, "/series/before/%d", i), expected[i - 1], 1e-10, 1e-12);
    }
}
END_TEST

START_TEST(a_stiff_system_may_have_delays) {
    json_t *result =
        test_post("simulate", "{'model': {'compartments': {'x': 1, 'y': 1}, 'equations':"
                              " {'x': '-lag(y, 1)', 'y': '1e9 * (x - y)'}}, 'time': {'end': 3}}");
    assert_near(number_at(result, "/series/x/3"), delayed_decay(3, 1), SIX_DIGITS, 0);
}
END_TEST

START_TEST(events_assign_at_once_repeat_and_set_parameters) {
    json_t *result = test_post(
        "simulate",
        "{'model': {'compartments': {'a': 1, 'b': 2, 'n': 0, 'x': 0}, 'parameters': {'u': 1},"
        " 'equations': {'x': 'u'}}, 'time': {'end': 1, 'step': 0.1}, 'outputs': {'level': 'u'}, "
        "'events': ["
        "{'at': 0, 'set': {'a': 'b', 'b': 'a'}}, {'at': 0.1, 'every': 0.1, 'set': {'n': 'n + 1'}},"
        "{'when': 'n > 4.5', 'set': {'u': '3 * u'}}]}");
    assert_near(number_at(result, "/series/a/0"), 2, 0, 0);
    assert_near(number_at(result, "/series/b/0"), 1, 0, 0);
    for (int i = 0; i <= 10; i++) {
        assert_near(number_at(result, "/series/n/%d", i), i, 0, 0);
        assert_near(number_at(result, "/series/level/%d", i), i < 5 ? 1 : 3, 0, 0);
    }
    assert_near(number_at(result, "/summary/x/final"), 2, 1e-12, 0);
    assert_near(number_at(result, "/time/3"), 0.3, 0, 0);
}
END_TEST

START_TEST(an_event_may_set_a_parameter_that_is_an_expression) {
    json_t *result = test_post("simulate", "{'model': {'compartments': {'x': 0}, 'parameters': "
                                           "{'a': 2, 'u': 'a * t'}, 'equations': {'x': 'u'}},"
                                           " 'time': {'end': 4}, 'events': [{'at': 2, 'set': {'u': "
                                           "'u / 2'}}, {'at': 3, 'set': {'u': 'u + 1'}}]}");
    assert_near(number_at(result, "/series/x/4"), 4 + 2 + 3, 1e-12, 0);
}
END_TEST

START_TEST(a_triggered_event_fires_each_time) {
    json_t *result = solve_equation(
        1, "x", "'time': {'end': 10}, 'events': [{'when': 'x > 2', 'set': {'x': 1}}]");
    assert_near(number_at(result, "/summary/x/final"), exp(10 - 14 * log(2)), SIX_DIGITS, 0);
    assert_near(number_at(result, "/summary/x/peak"), 2, 1e-9, 0);
}
END_TEST

START_TEST(failures_say_where_and_why) {
    static const char *const cases[][4] = {
        {"integration_failed", "\"x\" grows without bound near t = 1", "x^2", ""},
        {"integration_failed", "grows without bound", "1000 * x", ""},
        {"integration_failed", "undefined just after t = 1", "sqrt(1 - t)", ""},
        {"integration_failed", "undefined at t = 0", "log(-x)", ""},
        {"integration_failed", "undefined", "max(0, sqrt(1 - t))", ""},
        {"integration_failed", "t = 1", "1 / (1 - t)", ""},
        {"integration_failed", "fires without end", "1",
         "{'when': 'x > 2', 'set': {'x': '2 - 1e-13'}}"},
        {"integration_failed", "fires without end", "1",
         "{'at': 1, 'every': 1e-20, 'set': {'x': 2}}"},
        {"integration_failed", "fires without end", "1",
         "{'when': 'x > 2', 'set': {'x': 0}}, {'when': 'x < 1', 'set': {'x': 3}}"},
        {"integration_failed", "not a finite number", "0", "{'at': 1, 'set': {'x': 'log(-x)'}}"},
        {"invalid_request", "only for an instant", "1", "{'when': 'x == 2', 'set': {'x': 0}}"},
        {"invalid_request", "needs a test", "1", "{'when': 'x', 'set': {'x': 0}}"},
        {"invalid_request", "above 0", "1", "{'at': 0, 'every': 0, 'set': {'x': 0}}"},
        {"invalid_request", "must be 0 or more", "lag(x, -1)", ""},
    };
    for (size_t i = 0; i < KM_COUNT(cases); i++)
        test_refused("simulate", cases[i][0], cases[i][1],
                     "{'model': {'compartments': {'x': 1}, 'equations': {'x': '%s'}},"
                     " 'time': {'end': 2}, 'events': [%s]}",
                     cases[i][2], cases[i][3]);
}
END_TEST

START_TEST(a_blow_up_ends_whatever_the_rounding) {
    for (int i = 0; i < 40; i++)
        test_refused("simulate", "integration_failed", "t = 0.1",
                     "{'model': {'compartments': {'x': 30, 'y': 4}, 'equations':"
                     " {'x': '0.15 * x + 0.3%d * x * y', 'y': '0.75 * y + 0.73 * x * y'}}, 'time': "
                     "{'end': 20}, 'tolerance': {'relative': 1e-6}}",
                     i);
}
END_TEST

START_TEST(a_ball_that_bounces_without_end_is_stopped) {
    test_refused("simulate", "integration_failed", "fires without end",
                 "{'model': {'compartments': {'x': 1, 'v': 0}, 'equations': {'x': 'v', 'v': -2}}, "
                 "'time': {'end': 9},"
                 " 'events': [{'when': 'x < 0', 'set': {'v': '-0.5 * v'}}]}");
}
END_TEST

START_TEST(doubts_are_warnings) {
    json_t *result = test_post(
        "simulate", "{'model': {'compartments': {'x': 1}, 'flows': [{'from': 'x', 'rate': 1}]},"
                    " 'time': {'end': 3}, 'outputs': {'root': 'sqrt(x)'}, 'events': [{'at': -1, "
                    "'set': {'x': 9}}]}");
    ck_assert(has_warning(result, "negative_compartment"));
    ck_assert(has_warning(result, "undefined_value"));
    ck_assert(has_warning(result, "event_skipped"));
    ck_assert(json_is_null(json_at(result, "/series/root/3")));
}
END_TEST

START_TEST(times_and_dates) {
    json_t *result = test_post(
        "simulate",
        "{'model': 'sir', 'time': {'start': -1, 'end': 60.5, 'step': 30, 'origin': '2020-01-31'}}");
    ck_assert_uint_eq(json_array_size(json_at(result, "/time")), 4);
    ck_assert_str_eq(text_at(result, "/dates/1"), "2020-02-29");
    ck_assert_str_eq(text_at(result, "/dates/3"), "2020-03-31");
    static const char *const cases[][3] = {
        {"invalid_request", "must come after", "'end': 0"},
        {"invalid_request", "above 0", "'end': 1, 'step': 0"},
        {"invalid_request", "must rise", "'points': [2, 1]"},
        {"invalid_request", "before the start", "'points': [-1]"},
        {"invalid_request", "not a date", "'end': 1, 'origin': '2021-02-29'"},
        {"over_limit", "limit is", "'end': 1e12"},
    };
    for (size_t i = 0; i < KM_COUNT(cases); i++)
        test_refused("simulate", cases[i][0], cases[i][1], "{'model': 'sir', 'time': {%s}}",
                     cases[i][2]);
}
END_TEST

START_TEST(a_long_run_stops_at_its_deadline_and_its_memory_limit) {
    const char *request = "{'model': {'compartments': {'x': 1, 'v': 0}, 'equations': {'x': 'v', "
                          "'v': '-x'}}, 'time': {'end': 1e9, 'step': 1e3}}";
    test_host.time_limit = 0.02;
    test_refused("simulate", "time_limit", "0.02 s", "%s", request);
    test_host = (km_host){.memory_limit = 4 << 20};
    test_refused("simulate", "over_limit", "4 MB", "%s", request);
}
END_TEST

KM_SUITE(simulate, &sir_meets_its_closed_forms_at_any_scale,
         &one_case_in_billions_takes_off_on_time, &a_deep_trough_keeps_its_digits,
         &a_tiny_late_incidence_keeps_its_digits, &nothing_brief_is_stepped_over,
         &schedules_are_held_flat_and_may_jump, &tests_on_the_state_are_located,
         &a_state_slides_on_a_threshold_that_holds_it, &an_output_may_peak_at_a_jump_or_a_kink,
         &dense_output_keeps_six_digits_beside_a_fast_mode,
         &a_peak_that_only_just_crosses_fires_its_event, &stiff_systems_need_no_option,
         &a_rate_that_is_only_rounding_does_not_stall_the_run, &delays_long_short_and_zero,
         &histories_jumps_and_several_delays, &a_stiff_system_may_have_delays,
         &events_assign_at_once_repeat_and_set_parameters,
         &an_event_may_set_a_parameter_that_is_an_expression, &a_triggered_event_fires_each_time,
         &failures_say_where_and_why, &a_blow_up_ends_whatever_the_rounding,
         &a_ball_that_bounces_without_end_is_stopped, &doubts_are_warnings, &times_and_dates,
         &a_long_run_stops_at_its_deadline_and_its_memory_limit)
