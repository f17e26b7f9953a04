#include "control/indirect/accuracy.h"

#include <gsl/gsl_math.h>

// A step's stages lie on a parabola, whose distance from the knot that the step began at is of
// order 3 in the step. At these shares of a state, or of an adjoint, the error is about 1e-7.
#define STATE_GAP 2e-4
#define ADJOINT_GAP 1e-3
// How far a control may be from the line between its neighbours, as a share of its size.
#define CONTROL_BEND 1e-3
// Shares of the horizon below which a step is not cut for the adjoint's or the controls' sake.
#define SHORTEST_FOR_ADJOINT 1e-4
#define SHORTEST_FOR_CONTROLS 2e-4

enum { MOST_PIECES = 4 };

static double largest_in_column(const double *values, size_t rows, size_t stride) {
    double largest = 0;
    for (size_t k = 0; k < rows; k++)
        largest = GSL_MAX(largest, fabs(values[k * stride]));
    return largest;
}

static void ask(size_t *pieces, double ratio) {
    if (ratio > 1)
        *pieces = GSL_MAX(*pieces, (size_t)fmin(ceil(1.2 * cbrt(ratio)), MOST_PIECES));
}

// A small state matters in proportion to itself if the cost is sensitive to it, as it is to the
// seed of an epidemic. Otherwise it is judged against a share of the size that it reaches.
static void mark_state(const km_passes *passes, size_t i, double strictness, size_t *pieces) {
    const km_path *path = passes->path;
    size_t width = path->hamiltonian->states, stride = KM_STEP_POINTS * width;
    double largest = largest_in_column(path->states + i, path->steps + 1, stride);
    double largest_adjoint = largest_in_column(path->adjoints + i, path->steps + 1, stride);
    double span = path->times[path->steps] - path->times[0], weights[KM_STAGES];
    km_stage_parabola(0, weights);
    for (size_t step = 0; step < path->steps; step++) {
        double length = km_step_length(path, step);
        if (length < 1e4 * path->hamiltonian->resolution)
            continue;
        const double *state = km_state_at(path, step, 0) + i;
        const double *adjoint = km_adjoint_at(path, step, 0) + i;
        double gap = -state[0];
        for (size_t stage = 0; stage < KM_STAGES; stage++)
            gap += weights[stage] * state[(1 + stage) * width];
        double worth = fmax(fabs(adjoint[0]), fabs(adjoint[stride]));
        double floor = fmin(0.1 * largest, 0.1 * passes->cost_size / worth);
        double size = fmax(fmax(fabs(state[0]), fabs(state[stride])), floor);
        if (worth * fabs(gap) * strictness > 1e-10 * passes->cost_size)
            ask(&pieces[step], fabs(gap) * strictness / (STATE_GAP * size));
        double adjoint_gap = fabs(adjoint[KM_STAGES * width] - adjoint[stride]);
        if (length > SHORTEST_FOR_ADJOINT * span &&
            adjoint_gap * largest > 1e-10 * passes->cost_size)
            ask(&pieces[step], adjoint_gap * strictness / (ADJOINT_GAP * largest_adjoint));
    }
}

void km_mark_states(const km_passes *passes, double strictness, size_t *pieces) {
    for (size_t i = 0; i < passes->path->hamiltonian->states; i++)
        mark_state(passes, i, strictness, pieces);
}

double km_control_size(const km_path *path, size_t control) {
    return largest_in_column(path->controls + control, path->steps + 1,
                             path->hamiltonian->controls);
}

static bool is_at_bound(const km_control *limits, double value) {
    return value <= limits->min || value >= limits->max;
}

static void mark_control(const km_path *path, size_t c, const bool *curved, size_t *pieces) {
    const km_control *limits = &path->hamiltonian->limits[c];
    size_t width = path->hamiltonian->controls;
    double size = fmin(km_control_size(path, c), limits->max - limits->min);
    double shortest = SHORTEST_FOR_CONTROLS * (path->times[path->steps] - path->times[0]);
    for (size_t knot = 1; knot < path->steps; knot++) {
        double before = km_step_length(path, knot - 1), after = km_step_length(path, knot);
        double left = km_control_at(path, knot - 1)[c], middle = km_control_at(path, knot)[c];
        double right = km_control_at(path, knot + 1)[c];
        if (before == 0 || after == 0 ||
            !(!curved || curved[knot * width + c] || is_at_bound(limits, left) ||
              is_at_bound(limits, right)))
            continue;
        // Each step's own share of the bend, so that a short one is not cut for a long neighbour.
        double bend = fabs((right - middle) / after - (middle - left) / before) / (before + after);
        for (size_t step = knot - 1; step <= knot; step++) {
            double length = km_step_length(path, step);
            if (length > shortest && bend * length * length > CONTROL_BEND * size)
                pieces[step] = GSL_MAX(pieces[step], 2);
        }
    }
}

void km_mark_controls(const km_path *path, const bool *curved, size_t *pieces) {
    for (size_t c = 0; c < path->hamiltonian->controls; c++)
        mark_control(path, c, curved, pieces);
}
