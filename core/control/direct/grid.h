// A program on one mesh: the interior-point method's workspace, and the steps of an iteration.
//
// Each interval is a stage. Its states at the collocation points are solved for at every trial, so
// the only unknowns left are the inputs, and every iterate is a true trajectory. Bounds on inputs
// have a logarithmic barrier. Constraints are elastic: they may be broken, at a price that is
// raised until none is. docs/control-methods.md has the mathematics.
#ifndef KERMACK_CONTROL_DIRECT_GRID_H
#define KERMACK_CONTROL_DIRECT_GRID_H

#include "control/direct/stepper.h"

// A violation under this share of its scale is none.
#define KM_FEASIBLE 1e-7

// One side of a slot's range. The slack is sign * (value - bound).
typedef struct km_wall {
    double sign, bound;
    double barrier, dual;
} km_wall;

// An unknown that a stage chooses: an input's value at one end of the interval, or for a period.
typedef struct km_slot {
    size_t input, place;
    double weight; // its share of the horizon
    km_wall walls[2];
    size_t wall_count;
    double roughness; // the price of its squared distance from the unknown at `previous`, or 0
    size_t previous;
    double pivot, feed; // the step is `feed` less the product of `gain` and the steps before it
    double *gain;
} km_slot;

// A limit at one point. Its value is excess - slack, and both of those have a barrier.
typedef struct km_row {
    size_t limit;
    int point;
    bool equality, hinge;
    double weight, price, barrier, dual;
    double slack, excess;
    double pull, stiffness; // the merit's slope by the value, and the curvature that Newton assumes
    double change;          // in the value, that the step predicts
    double shift;           // the second-order correction to that
} km_row;

typedef struct km_point {
    double *unknowns;
    km_pack *values; // the variables, then the functions
} km_point;

enum { KM_CURRENT, KM_TRIAL };

typedef struct km_stage {
    km_span span;
    size_t (*places)[2]; // of each input's first and last value among the unknowns
    km_slot *slots;
    km_row *rows;
    size_t slot_count, row_count;
    km_point points[2]; // the current iterate and the trial

    km_pack *slopes, *curvature; // the entries of the program's Jacobian and Hessian
    km_pack *multipliers;        // of the rates, then of the functions
    km_block *factors;
    bool guessed, factored; // whether the current states, and the factors, are worth starting from
    km_pack *sensitivities; // [variable or function][unknown]
    double *transition;     // [what the next stage inherits][unknown]
    double *hessian;        // of the Lagrangian, by the unknowns: the lower triangle
    double *adjoint;        // the Lagrangian's slope by the unknowns
    double *step;
} km_stage;

// What is known of a whole trajectory.
typedef struct km_totals {
    double cost;
    double gross;     // the cost with every term taken as positive
    double hinged;    // the part of the cost that comes from hinges
    double tolerance; // of its states
} km_totals;

typedef struct km_grid {
    km_context *ctx;
    const km_program *program;
    km_mesh mesh;
    km_stage *stages;
    size_t width; // of a row of unknowns, padded
    km_totals totals[2];

    double *final_adjoint;
    double *reach, *sizes; // for each input: the size first expected of it, and its size now
    double *scales;        // for each limit: the size against which a violation is judged
    double first_scale;    // how much the inputs could change the cost, at the first guess
    double exposure;       // the change in the Lagrangian for a relative error of 1 in every step
    double barrier;
    size_t iterations;
    bool paused; // km_optimise stopped on purpose, centred at a high barrier
    bool weary;  // it ran out of iterations

    km_stepper stepper;
    km_machine *values, *slopes, *curvature, *gauges;
    double *constants; // of the tapes
    struct {
        double *left, *right, *matrix, *cost_to_go; // rows of `width`
        double *row, *carried, *gauges, *by_limit;
        km_pack *side, *weighted;
        size_t *curved, curved_count; // the variables that the Hessian mentions
    } work;
} km_grid;

// grid.c. The grid lives in a scratch context of `ctx`, which km_grid_free ends.
km_grid *km_grid_new(km_context *ctx, const km_program *program, const km_mesh *mesh);
void km_grid_free(km_grid *grid);
// Cuts each stage into so many pieces, which begin empty, and returns the stages as they were.
const km_stage *km_grid_split(km_grid *grid, const size_t *pieces);
void km_grid_load_constants(km_grid *grid);
void km_grid_accept_trial(km_grid *grid);
double km_grid_end(const km_grid *grid);

static inline double km_wall_slack(const km_wall *wall, double value) {
    return wall->sign * (value - wall->bound);
}

// A lone bound's barrier would push a control that nothing else holds without end, so a slight pull
// is added, which balances it at this distance.
static inline double km_tether(const km_grid *grid, size_t input) {
    return grid->sizes[input] > 10 * grid->reach[input] ? grid->sizes[input] / 10
                                                        : grid->reach[input];
}

static inline double km_row_value(const km_grid *grid, const km_point *point, const km_row *row) {
    return point->values[grid->program->variables + KM_FIRST_LIMIT + row->limit][row->point];
}

static inline double km_row_violation(const km_grid *grid, const km_point *point,
                                      const km_row *row) {
    double value = km_row_value(grid, point, row);
    return row->hinge ? 0 : row->equality && value < 0 ? -value : value;
}

static inline km_pack *km_sensitivities(const km_grid *grid, const km_stage *stage, size_t row) {
    return stage->sensitivities + row * grid->program->unknowns;
}

// trajectory.c. Each returns the first stage that has no solution, or KM_NONE.
// Computes the current iterate or the trial from its slots.
size_t km_simulate(km_grid *grid, int which, double tolerance);
// Makes the trial: a share of the step, with feedback on how far the states stray from their
// course.
size_t km_roll_out(km_grid *grid, double share, double tolerance);

// Evaluates the functions along a trajectory, and finds its totals.
size_t km_add_up(km_grid *grid, int which);

// One interval's, of which the part from hinges is added to `hinged`.
double km_running_cost(const km_program *program, const km_pack *functions, double *hinged);

// lanes.c. Each runs a tape at all the points of several stages at once.
void km_evaluate_functions(km_grid *grid, int which);
void km_evaluate_slopes(km_grid *grid);
void km_evaluate_curvature(km_grid *grid);
void km_measure_gauges(km_grid *grid, double *means); // their mean sizes

// linearise.c, at the current iterate.
void km_find_sensitivities(km_grid *grid);
void km_find_adjoints(km_grid *grid); // and the multipliers; with the feedback of the last step
void km_find_hessians(km_grid *grid);

// riccati.c
// Factors the Newton matrix, with `damping` added for each input's squared relative change. False
// if that is not positive definite.
bool km_factor(km_grid *grid, double damping);
// Finds the step, and returns the fall in the merit that its slope predicts.
double km_find_step(km_grid *grid);
// The Lagrangian's slope by a stage's unknowns, as the later slots follow their gains. `later` is
// that of the next stage, or NULL. The result lasts until the next call.
const double *km_lagrangian_slope(km_grid *grid, const km_stage *stage, const double *later);

// barrier.c
void km_set_barrier(km_grid *grid, double barrier);
// Brings the rows up to date with the current iterate, and the duals near their barriers.
void km_settle_rows(km_grid *grid);
double km_merit(const km_grid *grid, int which);
void km_centre_duals(km_grid *grid);
// The walls' duals take their whole step, and the rows' a share of it.
void km_update_duals(km_grid *grid, double share);

// prices.c
void km_set_first_prices(km_grid *grid, double firmness);
double km_revise_prices(km_grid *grid); // returns what is paid for violations whose price rose
void km_raise_cheap_prices(km_grid *grid, double violation); // of the limits broken by that much

// search.c. Takes a share of the step that lowers the merit, or none. `fall` is from km_find_step.
km_status km_line_search(km_grid *grid, double fall, double worst_violation, double *taken);

// scales.c
// The Hamiltonian's curvature in an input at each point, times the point's weight; or NULL.
const km_pack *km_input_curvature(const km_program *program, const km_stage *stage, size_t input);
double km_input_peak(const km_grid *grid, size_t input);
void km_measure_inputs(km_grid *grid);      // their sizes, and the price of their roughness
void km_measure_constraints(km_grid *grid); // their scales
double km_cost_size(const km_grid *grid);   // with the constraints' terms
double km_cost_range(const km_grid *grid);  // the part of that which the inputs can change
// The largest violation, as a share of its constraint's scale.
double km_worst_violation(const km_grid *grid, int which);

// interior.c. Iterates from the current iterate, duals and barrier to a local optimum, or until it
// is centred with a barrier under `pause` of the cost's range. Otherwise gives KM_INFEASIBLE if
// violations will not shrink, KM_UNBOUNDED if a control runs away, or KM_NOT_CONVERGED; none of
// which is recorded as an error.
km_status km_optimise(km_grid *grid, size_t most_iterations, double pause);

// widths.c. Sets the corners' widths for the barrier, and simulates again. False if that fails.
bool km_fit_corners(km_grid *grid);

// runaway.c. Each returns a control that has no bound, or KM_NONE.
size_t km_runaway_control(const km_grid *grid, double factor); // at over that many times its reach
size_t km_insatiable_control(km_grid *grid); // far out, and any multiple would be better still

// start.c
// Puts the guess in the slots, a little inside their bounds.
void km_place_guess(km_grid *grid, const km_guess *guess);
// Readies a simulated guess for km_optimise. The first barrier is `looseness` of the cost's range:
// the smaller, the more of the guess is kept. `firmness` multiplies the constraints' first prices.
void km_start_cold(km_grid *grid, double looseness, double firmness);
// Splits a solved grid, and readies it for km_optimise. False if it cannot be simulated.
bool km_start_warm(km_grid *grid, const size_t *pieces, double barrier);

// estimate.c
typedef struct km_accuracy {
    double state; // each step's error, relative to the state
    double cost;  // all the steps' errors together, relative to the cost's size
    double path;  // violations between the points, relative to their scales
    double shape; // the controls' errors, relative to their sizes
} km_accuracy;
// Into how many pieces each interval must be cut, and how many that makes. An infinite accuracy is
// not asked for.
km_status km_plan_pieces(km_grid *grid, km_accuracy accuracy, size_t *pieces, size_t *count);

// policy.c
// Puts slots that are all but at a bound on it, if that does no harm. No iteration can follow.
void km_snap_to_bounds(km_grid *grid);
km_policy km_extract_policy(km_context *ctx, const km_grid *grid);

#endif
