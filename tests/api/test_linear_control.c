#include "support/support.h"

#define ROUTE "linear/control"
#define CART "'A': [[0, 1], [0, 0]], 'B': [[0], [1]], 'c': [0, 1], 'end': 2"
#define BOUNDED_CART CART ", 'min': [-1], 'max': [1]"

START_TEST(the_published_example_has_its_published_values) {
    static const struct {
        int steps;
        double objective;
    } published[] = {{4, 0.4}, {10, 0.4461538462}, {100, 0.4494308943}, {5000, 0.4494897273}};
    for (size_t k = 0; k < KM_COUNT(published); k++) {
        json_t *result =
            test_post(ROUTE, "{" BOUNDED_CART ", 'H': [[1, -2]], 'g': [0.5], 'intervals': %d}",
                      published[k].steps);
        assert_near(number_at(result, "/objective"), published[k].objective, 0, 1e-9);
        ck_assert_double_le(number_at(result, "/iterations"), 5);
        ck_assert_uint_eq(json_array_size(json_at(result, "/controls/0")), published[k].steps);
        ck_assert_double_eq(number_at(result, "/time/%d", published[k].steps), 2);
    }
}
END_TEST

// With one switch at s, the target is 2 - s^2 and the objective 2 s - 2.
START_TEST(the_switch_and_the_shadow_price_match_the_closed_form) {
    json_t *result = test_post(ROUTE, "{" BOUNDED_CART ", 'H': [[1, -2]], 'g': [0.5]}");
    assert_near(number_at(result, "/switches/0/0"), sqrt(1.5), 1e-6, 0);
    assert_near(number_at(result, "/shadow_prices/0"), -1 / sqrt(1.5), 1e-3, 0);
    assert_near(number_at(result, "/final_state/1"), sqrt(6) - 2, 1e-5, 0);
}
END_TEST

START_TEST(a_repeated_row_changes_nothing_unless_it_contradicts) {
    json_t *result = test_post(ROUTE, "{" BOUNDED_CART ", 'H': [[1, -2], [0, 0], [-3, 6]],"
                                      "'g': [0.5, 0, -1.5], 'intervals': 4}");
    assert_near(number_at(result, "/objective"), 0.4, 1e-12, 0);
    test_refused(ROUTE, "infeasible", "No controls",
                 "{" BOUNDED_CART ", 'H': [[1, -2], [-3, 6]], 'g': [0.5, -1.5001]}");
}
END_TEST

START_TEST(a_target_out_of_reach_says_by_how_much) {
    json_t *problem = test_refused(ROUTE, "infeasible", "to 2, which misses 3 by 1",
                                   "{" BOUNDED_CART ", 'H': [[1, -2]], 'g': [3]}");
    ck_assert_str_eq(text_at(problem, "/pointer"), "/g/0");
    assert_near(number_at(problem, "/best/max_violation"), 1, 1e-9, 0);
    json_t *edge = test_post(ROUTE, "{" BOUNDED_CART ", 'H': [[1, -2]], 'g': [2]}");
    assert_near(number_at(edge, "/objective"), -2, 1e-9, 0);
}
END_TEST

START_TEST(growth_beyond_double_precision_is_refused) {
    test_refused(ROUTE, "not_converged", "does not confirm",
                 "{'A': [[1]], 'B': [[1]], 'c': [1], 'H': [[1]], 'g': [0], 'x0': [0.5], 'end': 30,"
                 "'min': [-1], 'max': [1]}");
    test_refused(ROUTE, "integration_failed", "overflows",
                 "{'A': [[1]], 'B': [[1]], 'c': [1], 'end': 1000, 'min': [-1], 'max': [1]}");
}
END_TEST

START_TEST(wrong_shapes_are_named) {
    test_refused(ROUTE, "invalid_request", "one column for each state",
                 "{" BOUNDED_CART ", 'H': [[1]], 'g': [0]}");
    test_refused(ROUTE, "invalid_request", "each row of H",
                 "{" BOUNDED_CART ", 'H': [[1, 0]], 'g': [0, 1]}");
    test_refused(ROUTE, "invalid_request", "above the maximum",
                 "{" CART ", 'min': [2], 'max': [1]}");
    test_refused(ROUTE, "invalid_request", "between 0 and 1", "{" BOUNDED_CART ", 'eta': 2}");
}
END_TEST

KM_SUITE(linear_control, &the_published_example_has_its_published_values,
         &the_switch_and_the_shadow_price_match_the_closed_form,
         &a_repeated_row_changes_nothing_unless_it_contradicts,
         &a_target_out_of_reach_says_by_how_much, &growth_beyond_double_precision_is_refused,
         &wrong_shapes_are_named)
