// SIR with diffusion on a square with closed walls, as a right-hand side for SciPy and deSolve.
#include <stddef.h>

enum { BETA, GAMMA, POPULATION, RATE_S, RATE_I, RATE_R, SPACING, SIDE };

void sir_2d(const double *parameters, const double *state, double *slopes);
void sir_2d_for_desolve(const int *count, const double *time, const double *state, double *slopes,
                        const double *outputs, const int *sizes);

static void diffuse(const double *restrict field, double rate, size_t side,
                    double *restrict slopes) {
    for (size_t i = 0; i < side; i++) {
        const double *row = field + i * side;
        const double *above = i > 0 ? row - side : row, *below = i + 1 < side ? row + side : row;
        double *out = slopes + i * side;
        size_t last = side - 1;
        out[0] = rate * (above[0] + below[0] + row[1] - 3 * row[0]);
        for (size_t j = 1; j < last; j++)
            out[j] = rate * (above[j] + below[j] + row[j - 1] + row[j + 1] - 4 * row[j]);
        out[last] = rate * (above[last] + below[last] + row[last - 1] - 3 * row[last]);
    }
}

void sir_2d(const double *parameters, const double *restrict state, double *restrict slopes) {
    size_t side = (size_t)parameters[SIDE], cells = side * side;
    double area = parameters[SPACING] * parameters[SPACING];
    double contact = parameters[BETA] / parameters[POPULATION], gamma = parameters[GAMMA];
    for (size_t k = 0; k < 3; k++)
        diffuse(state + k * cells, parameters[RATE_S + k] / area, side, slopes + k * cells);
    for (size_t cell = 0; cell < cells; cell++) {
        double infection = contact * state[cell] * state[cells + cell],
               recovery = gamma * state[cells + cell];
        slopes[cell] -= infection;
        slopes[cells + cell] += infection - recovery;
        slopes[2 * cells + cell] += recovery;
    }
}

// deSolve passes the parameters after its outputs, whose count is sizes[0].
void sir_2d_for_desolve(const int *count, const double *time, const double *state, double *slopes,
                        const double *outputs, const int *sizes) {
    (void)count, (void)time;
    sir_2d(outputs + sizes[0], state, slopes);
}
