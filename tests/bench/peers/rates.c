// The right-hand sides that a user would write in C, for GSL and for deSolve.
#include <gsl/gsl_errno.h>
#include <gsl/gsl_odeiv2.h>
#include <math.h>
#include <string.h>

enum { ITALY_STATES = 7, AGES = 16 };

int solve_italy(int method, double tolerance, int days, double *rows);
void italy_for_desolve(const int *count, const double *t, const double *y, double *slope);
void ages_for_desolve(const int *count, const double *t, const double *y, double *slope,
                      const double *mixing);

static void italy(double t, const double *y, double *slope) {
    double lambda = 0.0181 / (1 + exp(-0.8111 * (t - 6.9882)));
    double kappa = 0.00062 / (2 * cosh(0.0233 * (t - 54.0351)));
    double infection = 3.97 / 60480000 * y[0] * y[2], protection = 1.1775e-07 * y[0];
    slope[0] = -infection - protection;
    slope[1] = infection - 0.0048 * y[1];
    slope[2] = 0.0048 * y[1] - 0.1432 * y[2];
    slope[3] = 0.1432 * y[2] - (lambda + kappa) * y[3];
    slope[4] = lambda * y[3];
    slope[5] = kappa * y[3];
    slope[6] = protection;
}

static int italy_for_gsl(double t, const double *y, double *slope, void *unused) {
    (void)unused;
    italy(t, y, slope);
    return GSL_SUCCESS;
}

// Fills a row for each day after the first, which holds the initial values.
int solve_italy(int method, double tolerance, int days, double *rows) {
    const gsl_odeiv2_step_type *methods[] = {gsl_odeiv2_step_rkck, gsl_odeiv2_step_rkf45,
                                             gsl_odeiv2_step_rk8pd};
    gsl_odeiv2_system system = {italy_for_gsl, NULL, ITALY_STATES, NULL};
    gsl_odeiv2_driver *driver =
        gsl_odeiv2_driver_alloc_y_new(&system, methods[method], 0.1, tolerance, tolerance);
    int status = GSL_SUCCESS;
    double t = 0;
    for (int day = 1; day <= days && status == GSL_SUCCESS; day++, rows += ITALY_STATES) {
        memcpy(rows + ITALY_STATES, rows, ITALY_STATES * sizeof *rows);
        status = gsl_odeiv2_driver_apply(driver, &t, day, rows + ITALY_STATES);
    }
    gsl_odeiv2_driver_free(driver);
    return status;
}

void italy_for_desolve(const int *count, const double *t, const double *y, double *slope) {
    (void)count;
    italy(*t, y, slope);
}

// deSolve passes `rpar`, here beta C[i, j] / N[j] by rows, after the outputs, of which there are
// none.
void ages_for_desolve(const int *count, const double *t, const double *y, double *slope,
                      const double *mixing) {
    (void)count, (void)t;
    const double *exposed = y + AGES, *infectious = y + 2 * AGES;
    for (int i = 0; i < AGES; i++) {
        double force = 0;
        for (int j = 0; j < AGES; j++)
            force += mixing[i * AGES + j] * infectious[j];
        slope[i] = -force * y[i];
        slope[AGES + i] = force * y[i] - 0.25 * exposed[i];
        slope[2 * AGES + i] = 0.25 * exposed[i] - 0.2 * infectious[i];
        slope[3 * AGES + i] = 0.2 * infectious[i];
    }
}
