// The direct method's Newton step against finite differences of its own merit.
#include "control/direct/grid.h"
#include "control/guess.h"
#include "support/support.h"

// Every kind of unknown and of term: a curved, a linear and a held control, a free horizon, an
// event, time, a hinge, a corner, and constraints of each kind, of which some are broken.
static km_control_problem *crowded_problem(void) {
    km_model *model = test_model("{'model': {'compartments': {'S': 0.9, 'E': 0.05, 'I': 0.05}, "
                                 "'parameters': {'u': 0, 'v': 0, 'w': 0},"
                                 "'flows': [{'from': 'S', 'to': 'E', 'rate': '(2 + sin(t)) * (1 - "
                                 "u) * S * I / (S + E + I)'},"
                                 "{'from': 'E', 'to': 'I', 'rate': '40 * E'}, {'from': 'I', 'to': "
                                 "'S', 'rate': 'min(v * I, 0.9) + w * I^2'}]},"
                                 "'events': [{'at': 0.7, 'set': {'S': 'S * (1 - I)'}}]}");
    static const km_control controls[] = {
        {"u", "", 0, 0, 1, NAN}, {"v", "", 1, 0, INFINITY, NAN}, {"w", "", 2, 0, 2, NAN, 0.9}};
    km_constraint constraints[] = {
        {KM_PATH, "", "", test_expression(model, "u * S + I"), -INFINITY, 0.45},
        {KM_TERMINAL, "", "", test_expression(model, "S * I"), 0.1, 0.1},
        {KM_INTEGRAL, "", "", test_expression(model, "w * E"), 0, 1}};
    km_control_problem problem = {
        .model = model,
        .controls = controls,
        .control_count = KM_COUNT(controls),
        .running = test_expression(model, "I^2 + u^2 + w^2 + v + 3 * max(0, I - 0.07)"),
        .terminal = test_expression(model, "exp(I) + (t - 2)^2"),
        .constraints = km_copy(test_ctx, constraints, KM_COUNT(constraints), sizeof *constraints),
        .constraint_count = KM_COUNT(constraints),
        .end_min = 1,
        .end_max = 3};
    return km_copy(test_ctx, &problem, 1, sizeof problem);
}

static km_grid *linearised_grid(void) {
    const km_control_problem *problem = crowded_problem();
    km_standard *standard = km_standard_new(test_ctx, problem);
    km_guess guess = km_make_guess(test_ctx, problem, 0);
    km_marks marks;
    assert_ok(km_find_marks(test_ctx, standard, &marks));
    km_mesh mesh = km_mesh_new(test_ctx, problem, marks, guess.end, 11, true);
    km_grid *grid = km_grid_new(test_ctx, km_program_new(test_ctx, standard, NULL), &mesh);
    km_place_guess(grid, &guess);
    ck_assert_uint_eq(km_simulate(grid, KM_CURRENT, 1e-14), KM_NONE);
    km_start_cold(grid, 0.3, 1);
    ck_assert(km_fit_corners(grid));
    km_centre_duals(grid);
    km_find_sensitivities(grid);
    km_find_adjoints(grid);
    km_find_hessians(grid);
    return grid;
}

// The merit after a share of the step, with no feedback.
static double merit_along(km_grid *grid, double share) {
    for (km_stage *stage = grid->stages; stage < grid->stages + grid->mesh.count; stage++)
        for (const km_slot *slot = stage->slots; slot < stage->slots + stage->slot_count; slot++)
            stage->points[KM_TRIAL].unknowns[slot->place] =
                stage->points[KM_CURRENT].unknowns[slot->place] + share * stage->step[slot->place];
    ck_assert_uint_eq(km_simulate(grid, KM_TRIAL, 1e-14), KM_NONE);
    return km_merit(grid, KM_TRIAL);
}

// The part of the predicted fall that is due to the damping, from how the fall changes with it.
static double damped_part(km_grid *grid, double damping) {
    double falls[2];
    for (int side = 0; side < 2; side++) {
        ck_assert(km_factor(grid, damping * (side ? 1 + 1e-5 : 1 - 1e-5)));
        falls[side] = km_find_step(grid);
    }
    return (falls[0] - falls[1]) / 2e-5;
}

// With centred duals the matrix is the merit's Hessian, so along Newton's step the slope is minus
// the predicted fall, and the curvature with the damping's is that fall.
START_TEST(the_step_matches_the_merit_to_second_order) {
    km_grid *grid = linearised_grid();
    double damping = grid->barrier, share = 1e-3;
    while (!km_factor(grid, damping))
        damping *= 4;
    double fall = km_find_step(grid);
    double before = merit_along(grid, -share), at = merit_along(grid, 0),
           after = merit_along(grid, share);
    ck_assert_double_gt(fall, grid->barrier);
    assert_near((after - before) / (2 * share), -fall, 1e-5, 0);
    assert_near((after - 2 * at + before) / (share * share), fall - damped_part(grid, damping),
                1e-3, 0);
}
END_TEST

START_TEST(a_roll_out_sets_off_along_the_step) {
    km_grid *grid = linearised_grid();
    ck_assert(km_factor(grid, 1e4 * grid->barrier));
    double fall = km_find_step(grid), share = 1e-5, start = merit_along(grid, 0);
    ck_assert_uint_eq(km_roll_out(grid, share, 1e-14), KM_NONE);
    assert_near((km_merit(grid, KM_TRIAL) - start) / share, -fall, 1e-4, 0);
}
END_TEST

KM_SUITE(control_newton, &the_step_matches_the_merit_to_second_order,
         &a_roll_out_sets_off_along_the_step)
