// Three control problems for Ipopt, with exact sparse derivatives. The transcription is Kermack's:
// three-stage Radau IIA on even intervals, with controls that are linear on each.
#include <coin/IpStdCInterface.h>
#include <math.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

enum { MOST = 9, POINTS = 3 };

// The rates and then the running cost; their slopes by the states and then the controls; and the
// lower triangle of the curvature of their weighted sum.
typedef struct point {
    double rate[MOST], slope[MOST][MOST], curvature[MOST][MOST];
} point;

typedef struct problem {
    int states, controls;
    double end, initial[MOST], min[MOST], max[MOST], ceiling; // the ceiling is on the second state
    void (*evaluate)(const double *y, double t, const double *weight, point *at);
} problem;

// A flow from one row to another, or to none for -1, with its slopes.
static void add_flow(point *at, int from, int to, double rate, const double *slopes) {
    for (int side = 0; side < 2; side++) {
        int row = side ? to : from;
        for (int v = 0; row >= 0 && v < MOST; v++)
            at->slope[row][v] += side ? slopes[v] : -slopes[v];
        if (row >= 0)
            at->rate[row] += side ? rate : -rate;
    }
}
#define FLOW(from, to, rate, ...) add_flow(at, from, to, rate, (double[MOST]){__VA_ARGS__})

static void italy(const double *y, double t, const double *weight, point *at) {
    enum { S, E, INFECTED, Q, R, P, U1, U2, U3, COST = U1 };
    double beta = 3.97 / 60480000, cure = 0.0181 / (1 + exp(-0.8111 * (t - 6.9882))) + y[U3];
    double death = 0.00062 / (2 * cosh(0.0233 * (t - 54.0351))), shield = 1.1775e-07 + y[U2];
    double infection = y[U1] * beta * y[S] * y[INFECTED];
    double slopes[MOST] = {[S] = y[U1] * beta * y[INFECTED],
                           [INFECTED] = y[U1] * beta * y[S],
                           [U1] = beta * y[S] * y[INFECTED]};
    add_flow(at, S, E, infection, slopes);
    add_flow(at, -1, COST, infection, slopes);
    FLOW(S, P, shield * y[S], [S] = shield, [U2] = y[S]);
    FLOW(E, INFECTED, 0.0048 * y[E], [E] = 0.0048);
    FLOW(INFECTED, Q, 0.1432 * y[INFECTED], [INFECTED] = 0.1432);
    FLOW(Q, R, cure * y[Q], [Q] = cure, [U3] = y[Q]);
    FLOW(Q, -1, death * y[Q], [Q] = death);
    FLOW(-1, COST, (y[U1] * y[U1] + y[U2] * y[U2] + y[U3] * y[U3]) / 2 - y[R] - y[P], [R] = -1,
         [P] = -1, [U1] = y[U1], [U2] = y[U2], [U3] = y[U3]);
    double infecting = beta * (weight[E] - weight[S] + weight[COST]);
    at->curvature[INFECTED][S] = infecting * y[U1];
    at->curvature[U1][S] = infecting * y[INFECTED];
    at->curvature[U1][INFECTED] = infecting * y[S];
    at->curvature[U2][S] = weight[P] - weight[S];
    at->curvature[U3][Q] = weight[R] - weight[Q];
    for (int u = U1; u <= U3; u++)
        at->curvature[u][u] = weight[COST];
}

static void screening(const double *y, double t, const double *weight, point *at) {
    enum { S, INFECTED, Q, R, V, COST = V };
    (void)t;
    double reach = 1 / (1 + 0.5 * (y[S] + y[INFECTED] + y[Q] + y[R])), fall = -0.5 * reach * reach;
    double effort = y[V] * y[INFECTED],
           slopes[MOST] = {[INFECTED] = y[V] * reach, [V] = y[INFECTED] * reach};
    double detecting = weight[Q] - weight[INFECTED] - weight[COST];
    for (int i = S; i <= R; i++) {
        slopes[i] += effort * fall;
        at->rate[i] -= 0.02 * y[i];
        at->slope[i][i] -= 0.02;
        at->curvature[V][i] = detecting * (y[INFECTED] * fall + (i == INFECTED) * reach);
        for (int j = S; j <= i; j++)
            at->curvature[i][j] =
                detecting * fall * (y[V] * ((i == INFECTED) + (j == INFECTED)) - effort * reach);
    }
    at->rate[S] += 0.01;
    add_flow(at, INFECTED, Q, effort * reach, slopes);
    add_flow(at, COST, -1, effort * reach, slopes);
    FLOW(S, INFECTED, 0.5 * y[S] * y[INFECTED], [S] = 0.5 * y[INFECTED], [INFECTED] = 0.5 * y[S]);
    FLOW(Q, R, 0.2 * y[Q], [Q] = 0.2);
    FLOW(R, INFECTED, 0.2 * y[R], [R] = 0.2);
    FLOW(-1, COST,
         2 * y[INFECTED] + 0.05 * y[V] * (1 + y[V]), [INFECTED] = 2, [V] = 0.05 + 0.1 * y[V]);
    at->curvature[INFECTED][S] += 0.5 * (weight[INFECTED] - weight[S]);
    at->curvature[V][V] = 0.1 * weight[COST];
}

static void capacity(const double *y, double t, const double *weight, point *at) {
    enum { S, INFECTED, U, COST = U };
    (void)t;
    double beta = 0.5 * (1 - y[U]), infecting = weight[INFECTED] - weight[S];
    FLOW(S, INFECTED, beta * y[S] * y[INFECTED], [S] = beta * y[INFECTED], [INFECTED] = beta * y[S],
         [U] = -0.5 * y[S] * y[INFECTED]);
    FLOW(INFECTED, -1, 0.25 * y[INFECTED], [INFECTED] = 0.25);
    FLOW(-1, COST, y[U], [U] = 1);
    at->curvature[INFECTED][S] = infecting * beta;
    at->curvature[U][S] = -0.5 * infecting * y[INFECTED];
    at->curvature[U][INFECTED] = -0.5 * infecting * y[S];
}

static const problem problems[] = {
    {6, 3, 90, {60177706.2, 26754, 5350.8, 26754, 207944, 0}, {0.1, 0, 0}, {1, 1, 1}, 1e20, italy},
    {4, 1, 50, {0.9, 0.01, 0, 0}, {0}, {1}, 1e20, screening},
    {2, 1, 100, {0.99, 0.01}, {0}, {0.5}, 0.1, capacity},
};

#define ROOT 2.449489742783178098
static const double places[POINTS] = {(4 - ROOT) / 10, (4 + ROOT) / 10, 1};
static const double tableau[POINTS][POINTS] = {
    {(88 - 7 * ROOT) / 360, (296 - 169 * ROOT) / 1800, (-2 + 3 * ROOT) / 225},
    {(296 + 169 * ROOT) / 1800, (88 + 7 * ROOT) / 360, (-2 - 3 * ROOT) / 225},
    {(16 - ROOT) / 36, (16 + ROOT) / 36, 1.0 / 9}};

// Each interval has `width` unknowns: the states at each point, then the controls at each end.
typedef struct grid {
    const problem *problem;
    int count, width;
    double step;
    point pattern; // not 0 wherever a derivative may not be
} grid;

// The entries of a sparse matrix: their places, or their values, or if both are NULL their number.
typedef struct entries {
    Index *rows, *columns;
    Number *values;
    int count;
} entries;

static void put(entries *to, int row, int column, double value) {
    if (to->values) {
        to->values[to->count] = value;
    } else if (to->rows) {
        to->rows[to->count] = row;
        to->columns[to->count] = column;
    }
    to->count++;
}

// The unknowns that a variable at a point is made of, and their shares. Returns how many.
static int sources(const grid *on, int k, int p, int variable, int index[2], double share[2]) {
    int states = on->problem->states;
    bool state = variable < states;
    index[0] = k * on->width + (state ? p : POINTS - 1) * states + variable;
    index[1] = index[0] + on->problem->controls;
    share[0] = state ? 1 : 1 - places[p];
    share[1] = places[p];
    return state ? 1 : 2;
}

static point evaluate(const grid *on, const Number *x, int k, int p, const double *weight) {
    static const double none[MOST];
    double y[MOST] = {0}, share[2];
    int index[2];
    for (int v = 0; x && v < on->problem->states + on->problem->controls; v++)
        for (int s = sources(on, k, p, v, index, share); s-- > 0;)
            y[v] += share[s] * x[index[s]];
    point at = {0};
    on->problem->evaluate(y, (k + places[p]) * on->step, weight ? weight : none, &at);
    return at;
}

static Bool cost(Index n, Number *x, Bool fresh, Number *value, UserDataPtr data) {
    const grid *on = data;
    (void)n, (void)fresh;
    *value = 0;
    for (int k = 0; k < on->count; k++)
        for (int p = 0; p < POINTS; p++)
            *value +=
                on->step * tableau[2][p] * evaluate(on, x, k, p, NULL).rate[on->problem->states];
    return TRUE;
}

static Bool gradient(Index n, Number *x, Bool fresh, Number *slopes, UserDataPtr data) {
    const grid *on = data;
    int states = on->problem->states, index[2];
    double share[2];
    (void)fresh;
    memset(slopes, 0, (size_t)n * sizeof *slopes);
    for (int k = 0; k < on->count; k++) {
        for (int p = 0; p < POINTS; p++) {
            point at = evaluate(on, x, k, p, NULL);
            for (int v = 0; v < states + on->problem->controls; v++)
                for (int s = sources(on, k, p, v, index, share); s-- > 0;)
                    slopes[index[s]] += on->step * tableau[2][p] * share[s] * at.slope[states][v];
        }
    }
    return TRUE;
}

static Bool defects(Index n, Number *x, Bool fresh, Index m, Number *values, UserDataPtr data) {
    const grid *on = data;
    int states = on->problem->states;
    (void)n, (void)fresh, (void)m;
    for (int k = 0; k < on->count; k++, values += POINTS * states) {
        const double *first = k ? x + (k - 1) * on->width + 2 * states : on->problem->initial;
        for (int row = 0; row < POINTS * states; row++)
            values[row] = x[k * on->width + row] - first[row % states];
        for (int p = 0; p < POINTS; p++) {
            point at = evaluate(on, x, k, p, NULL);
            for (int row = 0; row < POINTS * states; row++)
                values[row] -= on->step * tableau[row / states][p] * at.rate[row % states];
        }
    }
    return TRUE;
}

static void list_jacobian(const grid *on, const Number *x, int k, entries *to) {
    int states = on->problem->states, first = k * POINTS * states, index[2];
    double share[2];
    for (int row = 0; row < POINTS * states; row++) {
        put(to, first + row, k * on->width + row, 1);
        if (k > 0)
            put(to, first + row, (k - 1) * on->width + 2 * states + row % states, -1);
    }
    for (int p = 0; p < POINTS; p++) {
        point at = evaluate(on, x, k, p, NULL);
        for (int i = 0; i < states; i++)
            for (int v = 0; v < MOST; v++)
                for (int s = on->pattern.slope[i][v] != 0 ? sources(on, k, p, v, index, share) : 0;
                     s-- > 0;)
                    for (int j = 0; j < POINTS; j++)
                        put(to, first + j * states + i, index[s],
                            -on->step * tableau[j][p] * share[s] * at.slope[i][v]);
    }
}

static Bool jacobian(Index n, Number *x, Bool fresh, Index m, Index count, Index *rows,
                     Index *columns, Number *values, UserDataPtr data) {
    const grid *on = data;
    entries to = {rows, columns, values};
    (void)n, (void)fresh, (void)m;
    for (int k = 0; k < on->count; k++)
        list_jacobian(on, x, k, &to);
    return to.count == count;
}

static void list_hessian(const grid *on, int k, int p, const point *at, entries *to) {
    int rows[2], columns[2];
    double left[2], right[2];
    for (int a = 0; a < MOST; a++)
        for (int b = 0; b <= a; b++)
            for (int s = on->pattern.curvature[a][b] != 0 ? sources(on, k, p, a, rows, left) : 0;
                 s-- > 0;)
                for (int r = a == b ? s + 1 : sources(on, k, p, b, columns, right); r-- > 0;)
                    put(to, rows[s], a == b ? rows[r] : columns[r],
                        left[s] * (a == b ? left[r] : right[r]) * at->curvature[a][b]);
}

static Bool hessian(Index n, Number *x, Bool fresh, Number factor, Index m, Number *multipliers,
                    Bool renewed, Index count, Index *rows, Index *columns, Number *values,
                    UserDataPtr data) {
    const grid *on = data;
    int states = on->problem->states;
    entries to = {rows, columns, values};
    (void)n, (void)fresh, (void)m, (void)renewed;
    for (int k = 0; k < on->count; k++) {
        for (int p = 0; p < POINTS; p++) {
            double weight[MOST] = {0};
            weight[states] = factor * on->step * tableau[2][p];
            for (int row = 0; values && row < POINTS * states; row++)
                weight[row % states] -=
                    on->step * tableau[row / states][p] * multipliers[k * POINTS * states + row];
            point at = evaluate(on, x, k, p, weight);
            list_hessian(on, k, p, &at, &to);
        }
    }
    return to.count == count;
}

// Constant controls at mid-range, and the states that follow by short Euler steps.
static void first_guess(const grid *on, Number *x, Number *low, Number *high) {
    const problem *of = on->problem;
    double y[MOST], none[MOST] = {0};
    memcpy(y, of->initial, sizeof y);
    for (int k = 0; k < on->count; k++) {
        for (int place = 0; place < 2 * of->controls; place++) {
            int u = place % of->controls, index = k * on->width + POINTS * of->states + place;
            low[index] = of->min[u];
            high[index] = of->max[u];
            x[index] = y[of->states + u] = (of->min[u] + of->max[u]) / 2;
        }
        for (int p = 0; p < POINTS; p++) {
            point at = {0};
            of->evaluate(y, k * on->step, none, &at);
            for (int i = 0, index = k * on->width + p * of->states; i < of->states; i++, index++) {
                x[index] = y[i] += on->step * (places[p] - (p ? places[p - 1] : 0)) * at.rate[i];
                low[index] = -1e20;
                high[index] = i == 1 ? of->ceiling : 1e20;
            }
        }
    }
}

double solve_control(int which, int intervals, int adaptive, double tolerance);

// Returns the least cost, or NaN.
double solve_control(int which, int intervals, int adaptive, double tolerance) {
    const problem *of = &problems[which];
    grid on = {of, intervals, POINTS * of->states + 2 * of->controls, of->end / intervals};
    double generic[MOST] = {0.3, 0.7, 0.11, 0.13, 0.17, 0.19, 0.23, 0.29, 0.31};
    of->evaluate(generic, 1, generic, &on.pattern);
    entries slopes = {0}, curvatures = {0};
    for (int k = 0; k < intervals; k++)
        list_jacobian(&on, NULL, k, &slopes);
    list_hessian(&on, 0, 0, &on.pattern, &curvatures);

    int n = intervals * on.width, m = intervals * POINTS * of->states;
    Number *x = calloc(4 * (size_t)n, sizeof *x), least = NAN;
    if (!x)
        return NAN;
    Number *low = x + n, *high = low + n, *zeros = high + n;
    first_guess(&on, x, low, high);
    IpoptProblem solver = CreateIpoptProblem(n, low, high, m, zeros, zeros, slopes.count,
                                             curvatures.count * POINTS * intervals, 0, cost,
                                             defects, gradient, jacobian, hessian);
    AddIpoptIntOption(solver, "print_level", 0);
    AddIpoptIntOption(solver, "max_iter", 300);
    AddIpoptStrOption(solver, "sb", "yes");
    AddIpoptStrOption(solver, "mu_strategy", adaptive ? "adaptive" : "monotone");
    AddIpoptNumOption(solver, "tol", tolerance);
    int status = IpoptSolve(solver, x, NULL, &least, NULL, NULL, NULL, &on);
    FreeIpoptProblem(solver);
    free(x);
    return status == Solve_Succeeded || status == Solved_To_Acceptable_Level ? least : NAN;
}
