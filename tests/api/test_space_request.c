// What a request in space may hold, what its result holds, and what is refused.
#include "support/support.h"

#define STILL "'model': {'compartments': {'u': 0}}, 'time': {'end': 1}"
#define SIR "'model': 'sir', 'time': {'end': 1}"
#define LINE "'size': [1], 'cells': [4]"

START_TEST(grids_are_nested_by_axis_or_flat) {
    const char *grids[] = {"[[1, 2, 3], [4, 5, 6]]", "[1, 2, 3, 4, 5, 6]", "'3 * x + y / 2 - 1'"};
    for (size_t i = 0; i < KM_COUNT(grids); i++) {
        json_t *result = test_post(
            "simulate",
            "{'model': {'compartments': {'u': 0, 'v': '10 - u'}, 'parameters': {'k': 1, 'rate': 'k "
            "/ 10'},"
            " 'equations': {'u': '-rate * u'}}, 'initial': {'u': %s}, 'parameters': {'k': %s},"
            " 'time': {'end': 1, 'origin': '2021-03-01'}, 'space': {'size': [2, 6], 'cells': [2, "
            "3], 'snapshots': [1]}}",
            grids[i], grids[i]);
        assert_near(number_at(result, "/fields/values/u/0/1/0"), 4 * exp(-0.4), 1e-6, 0);
        assert_near(number_at(result, "/fields/values/v/0/0/2"), 7, 1e-15, 0);
        assert_near(number_at(result, "/series/u/0"), 42, 1e-15, 0);
        assert_near(number_at(result, "/fields/y/2"), 5, 0, 0);
        ck_assert_str_eq(text_at(result, "/fields/dates/0"), "2021-03-02");
    }
}
END_TEST

START_TEST(strata_keep_their_lists_beside_grids) {
    json_t *result = test_post(
        "simulate",
        "{'model': {'strata': {'age': ['young', 'old']}, 'compartments': {'u[age]': 1}, "
        "'parameters': {'k[age]': 0},"
        " 'flows': [{'from': 'u[age]', 'rate': 'k[age] * u[age]'}]}, 'parameters': {'k': [1, 2]},"
        " 'initial': {'u[old]': [4, 0]}, 'time': {'end': 1},"
        " 'space': {'size': [2], 'cells': [2], 'diffusion': {'u': [9, 0.5]}, 'snapshots': [1]}}");
    assert_near(number_at(result, "/fields/values/u[old]/0/0"), 2 * exp(-2) * (1 + exp(-1)), 1e-6,
                0);
    assert_near(number_at(result, "/series/u/1"), 2 * exp(-1) + 4 * exp(-2), 1e-6, 0);
}
END_TEST

START_TEST(diffusion_may_follow_a_schedule) {
    json_t *result = test_post(
        "simulate",
        "{" STILL
        ", 'initial': {'u': [1, -1]}, 'parameters': {'D': {'times': [0, 0.3], 'values': [1, 0.1]}},"
        " 'space': {'size': [2], 'cells': [2], 'diffusion': {'u': 'D'}, 'probes': {'p': [0.5]}}}");
    assert_near(number_at(result, "/probes/p/u/1"), exp(-2 * 0.37), 1e-6, 0);
}
END_TEST

START_TEST(probes_near_a_wall_follow_its_condition) {
    json_t *result = test_post(
        "simulate",
        "{'model': {'compartments': {'moves': 'sin(pi * x)', 'stays': '1 + x'}}, 'time': {'end': "
        "1},"
        " 'outputs': {'place': 'x'}, 'space': {'size': [1], 'cells': [100], 'boundary': 'zero',"
        " 'diffusion': {'moves': 0.1}, 'probes': {'wall': [1], 'near': [0.002]}}}");
    assert_near(number_at(result, "/probes/wall/moves/1"), 0, 0, 1e-15);
    assert_near(number_at(result, "/probes/near/moves/1"),
                sin(0.002 * M_PI) * exp(-0.1 * M_PI * M_PI), 1e-3, 0);
    assert_near(number_at(result, "/probes/wall/stays/1"), 2, 1e-14, 0);
    assert_near(number_at(result, "/probes/near/place/1"), 0.002, 0, 0);
}
END_TEST

START_TEST(a_town_has_one_edge_for_its_people_and_its_rates) {
    json_t *result =
        test_post("simulate", "{" SIR ", 'parameters': {'N': 'if(x < 0.35, 1000, 10)'}, 'initial': "
                              "{'S': 'N - I', 'I': 'x < 0.0625'},"
                              " 'outputs': {'full': '(S + I) / N'}, 'space': {" LINE "}}");
    assert_near(number_at(result, "/series/full/0"), 1, 1e-15, 0);
    assert_near(number_at(result, "/series/I/0"), 0.0625, 1e-15, 0);
}
END_TEST

START_TEST(a_true_fall_below_zero_is_kept_and_warned_of) {
    json_t *result =
        test_post("simulate", "{'model': {'compartments': {'u': 'x'}, 'flows': [{'from': 'u', "
                              "'rate': 1}]}, 'time': {'end': 1},"
                              " 'space': {'size': [2], 'cells': [4], 'probes': {'p': [0.25]}}}");
    assert_near(number_at(result, "/probes/p/u/1"), -0.75, 1e-9, 0);
    ck_assert(has_warning(result, "negative_compartment"));
}
END_TEST

START_TEST(wrong_requests_name_the_member) {
    static const char *const cases[][4] = {
        {"over_limit", "/space/cells", "limit is 4194304. It would need",
         SIR ", 'space': {'size': [1, 1, 1], 'cells': [1e9, 1e9, 1e9]}"},
        {"over_limit", "/space/snapshots", "limit",
         SIR ", 'space': {'size': [1, 1], 'cells': [2000, 2000], 'snapshots': [0, 1]}"},
        {"invalid_request", "/space/cells", "each of the 2 lengths",
         SIR ", 'space': {'size': [1, 1], 'cells': [4]}"},
        {"invalid_request", "/space/probes/p", "outside the domain",
         SIR ", 'space': {" LINE ", 'probes': {'p': [1.5]}}"},
        {"invalid_request", "/space/snapshots/0", "outside the run",
         SIR ", 'space': {" LINE ", 'snapshots': [2]}"},
        {"invalid_request", "/space/diffusion/I", "negative",
         SIR ", 'space': {" LINE ", 'diffusion': {'I': -1}}"},
        {"invalid_request", "/space/diffusion", "negative",
         SIR ", 'space': {" LINE ", 'diffusion': '-beta'}"},
        {"invalid_request", "/space/diffusion/J", "J",
         SIR ", 'space': {" LINE ", 'diffusion': {'J': 1}}"},
        {"over_limit", "/time", "delay of 1e-07",
         "'model': 'seiqrp-delay', 'parameters': {'tau': 1e-7}, 'time': {'end': 1}, 'space': {" LINE
         "}"},
        {"invalid_request", "/space/diffusion", "negative",
         SIR ", 'space': {" LINE ", 'diffusion': '0.5 - t'}"},
        {"invalid_request", "/space/diffusion/I", "",
         SIR ", 'space': {" LINE ", 'diffusion': {'I': 'x'}}"},
        {"invalid_request", "/space/diffusion", "is a grid",
         SIR ", 'parameters': {'D': [1, 2, 3, 4]}, 'space': {" LINE ", 'diffusion': 'D'}"},
        {"invalid_request", "/initial/I", "4 cells along x",
         SIR ", 'initial': {'I': [1, 2]}, 'space': {" LINE "}"},
        {"invalid_request", "/initial/I/2", "needs a number",
         SIR ", 'initial': {'I': [1, 2, null, 4]}, 'space': {" LINE "}"},
        {"invalid_request", "/initial/I", "y", SIR ", 'initial': {'I': 'y'}, 'space': {" LINE "}"},
        {"invalid_request", "/initial", "x = 0.125",
         SIR ", 'initial': {'I': 'log(x - 0.5)'}, 'space': {" LINE "}"},
        {"invalid_request", "/outputs/r", "Rt",
         SIR ", 'outputs': {'r': 'Rt'}, 'space': {" LINE "}"},
        {"invalid_request", "/events/0/when", "each cell",
         SIR ", 'events': [{'when': 'I > 2', 'set': {'S': 0}}], 'space': {" LINE "}"},
    };
    for (size_t i = 0; i < KM_COUNT(cases); i++)
        ck_assert_str_eq(
            text_at(test_refused("simulate", cases[i][0], cases[i][2], "{%s}", cases[i][3]),
                    "/pointer"),
            cases[i][1]);
}
END_TEST

START_TEST(a_run_that_cannot_go_on_says_where) {
    test_refused("simulate", "integration_failed", "x = 0.625",
                 "{" SIR ", 'parameters': {'N': 'if(x < 0.5, 10, 0)', 'I0': 0}, 'space': {" LINE
                 "}}");
    test_refused("simulate", "integration_failed", "without bound",
                 "{'model': {'compartments': {'u': 2}, 'equations': {'u': 'u^2'}}, 'time': {'end': "
                 "1}, 'space': {" LINE "}}");
}
END_TEST

KM_SUITE(space_request, &grids_are_nested_by_axis_or_flat, &strata_keep_their_lists_beside_grids,
         &diffusion_may_follow_a_schedule, &probes_near_a_wall_follow_its_condition,
         &a_town_has_one_edge_for_its_people_and_its_rates,
         &a_true_fall_below_zero_is_kept_and_warned_of, &wrong_requests_name_the_member,
         &a_run_that_cannot_go_on_says_where)
