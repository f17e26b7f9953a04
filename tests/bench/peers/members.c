// An ensemble of the Italian model as a user would write it in C: a loop over GSL's driver.
#include <gsl/gsl_errno.h>
#include <gsl/gsl_odeiv2.h>
#include <math.h>
#include <string.h>

enum { STATES = 7, DRAWS = 3 };

// `draws` is [member][beta, gamma, delta], and `values` receives [member][week][state].
int solve_members(int method, double tolerance, int runs, int weeks, const double *initial,
                  const double *draws, double *values);

static int rates(double t, const double *y, double *slope, void *draws) {
    const double *drawn = draws;
    double lambda = 0.0181 / (1 + exp(-0.8111 * (t - 6.9882)));
    double kappa = 0.00062 / (2 * cosh(0.0233 * (t - 54.0351)));
    double infection = drawn[0] * (1.0 / 60480000) * y[0] * y[2], protection = 1.1775e-07 * y[0];
    double onset = drawn[1] * y[1], detection = drawn[2] * y[2];
    slope[0] = -infection - protection;
    slope[1] = infection - onset;
    slope[2] = onset - detection;
    slope[3] = detection - (lambda + kappa) * y[3];
    slope[4] = lambda * y[3];
    slope[5] = kappa * y[3];
    slope[6] = protection;
    return GSL_SUCCESS;
}

int solve_members(int method, double tolerance, int runs, int weeks, const double *initial,
                  const double *draws, double *values) {
    const gsl_odeiv2_step_type *methods[] = {gsl_odeiv2_step_rkck, gsl_odeiv2_step_rkf45,
                                             gsl_odeiv2_step_rk8pd};
    double drawn[DRAWS];
    gsl_odeiv2_system system = {rates, NULL, STATES, drawn};
    gsl_odeiv2_driver *driver =
        gsl_odeiv2_driver_alloc_y_new(&system, methods[method], 1, tolerance, tolerance);
    int status = GSL_SUCCESS;
    for (int member = 0; member < runs && status == GSL_SUCCESS; member++, values += STATES) {
        double t = 0;
        memcpy(drawn, draws + member * DRAWS, sizeof drawn);
        memcpy(values, initial, STATES * sizeof *values);
        gsl_odeiv2_driver_reset_hstart(driver, 1);
        for (int week = 1; week <= weeks && status == GSL_SUCCESS; week++, values += STATES) {
            memcpy(values + STATES, values, STATES * sizeof *values);
            status = gsl_odeiv2_driver_apply(driver, &t, 7.0 * week, values + STATES);
        }
    }
    gsl_odeiv2_driver_free(driver);
    return status;
}
