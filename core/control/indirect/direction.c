// Limited-memory BFGS on the controls that are inside their bounds, starting from the Hamiltonian's
// own curvature. With an empty memory, this is the classical sweep's update.
#include "control/indirect/descent.h"
#include "control/indirect/pointwise.h"

#include <gsl/gsl_math.h>

enum { MEMORY = 12 };

typedef struct lesson {
    double *step, *response; // of the controls, and of the gradient
    double curvature, weight;
} lesson;

struct km_direction {
    const km_local_model *model;
    lesson lessons[MEMORY]; // newest first
    size_t count;
    double *step, *factors, *floor;
    bool *free;
};

km_direction *km_direction_new(km_context *ctx, const km_local_model *model) {
    size_t controls = model->path->hamiltonian->controls;
    km_direction *self = KM_NEW(ctx, km_direction, 1);
    *self = (km_direction){.model = model,
                           .step = KM_NEW(ctx, double, model->size),
                           .factors = KM_NEW(ctx, double, (controls * controls)),
                           .floor = KM_NEW(ctx, double, controls),
                           .free = KM_NEW(ctx, bool, model->size)};
    for (size_t k = 0; k < MEMORY; k++)
        self->lessons[k] =
            (lesson){KM_NEW(ctx, double, model->size), KM_NEW(ctx, double, model->size)};
    return self;
}

bool km_direction_forget(km_direction *direction) {
    bool knew = direction->count > 0;
    direction->count = 0;
    return knew;
}

static double damping_at(const km_local_model *model, size_t knot, size_t control) {
    return model->damping * model->width[knot] / gsl_pow_2(model->scale[control]);
}

static void find_free_controls(km_direction *self) {
    const km_local_model *model = self->model;
    const km_hamiltonian *h = model->path->hamiltonian;
    for (size_t j = 0; j < model->size; j++) {
        size_t knot = j / h->controls, c = j % h->controls;
        double curvature =
            fmax(model->curvature[j * h->controls + c], 0) + damping_at(model, knot, c);
        self->free[j] =
            model->width[knot] > 0 &&
            !km_is_pressed(&h->limits[c], model->path->controls[j], model->gradient[j], curvature);
    }
}

static double free_dot(const km_direction *self, const double *a, const double *b) {
    double sum = 0;
    for (size_t j = 0; j < self->model->size; j++)
        sum += self->free[j] ? a[j] * b[j] : 0;
    return sum;
}

static void add_to_step(km_direction *self, double weight, const double *values) {
    for (size_t j = 0; j < self->model->size; j++)
        self->step[j] += weight * values[j];
}

static void divide_by_curvature(km_direction *self) {
    const km_local_model *model = self->model;
    size_t controls = model->path->hamiltonian->controls, block = controls * controls;
    for (size_t knot = 0; knot <= model->path->steps; knot++) {
        memcpy(self->factors, model->curvature + knot * block, block * sizeof(double));
        for (size_t c = 0; c < controls; c++) {
            double *own = &self->factors[c * controls + c];
            *own += damping_at(model, knot, c);
            self->floor[c] = fmax(damping_at(model, knot, c), 1e-10 * fabs(*own));
        }
        km_factor_free(controls, self->factors, self->free + knot * controls, self->floor);
        km_solve_free(controls, self->factors, self->free + knot * controls,
                      self->step + knot * controls);
    }
}

static void send_to_bounds(km_direction *self) {
    const km_local_model *model = self->model;
    const km_hamiltonian *h = model->path->hamiltonian;
    for (size_t j = 0; j < model->size; j++) {
        const km_control *limits = &h->limits[j % h->controls];
        if (!self->free[j])
            self->step[j] = model->gradient[j] == 0
                                ? 0
                                : (model->gradient[j] > 0 ? limits->min : limits->max) -
                                      model->path->controls[j];
    }
}

const double *km_direction_find(km_direction *direction) {
    find_free_controls(direction);
    for (size_t j = 0; j < direction->model->size; j++)
        direction->step[j] = -direction->model->gradient[j];
    lesson *first = direction->lessons, *end = first + direction->count;
    for (lesson *next = first; next < end; next++) {
        next->curvature = free_dot(direction, next->step, next->response);
        if (next->curvature <= 0)
            continue;
        next->weight = free_dot(direction, next->step, direction->step) / next->curvature;
        add_to_step(direction, -next->weight, next->response);
    }
    divide_by_curvature(direction);
    for (lesson *next = end; next-- > first;)
        if (next->curvature > 0)
            add_to_step(direction,
                        next->weight -
                            free_dot(direction, next->response, direction->step) / next->curvature,
                        next->step);
    send_to_bounds(direction);
    return direction->step;
}

// The damping becomes the curvature that the step met beyond the Hamiltonian's own.
static void adjust_damping(km_local_model *model, const lesson *learnt) {
    size_t controls = model->path->hamiltonian->controls;
    double met = 0, own = 0, length = 0;
    for (size_t j = 0; j < model->size; j++) {
        size_t knot = j / controls;
        double step = learnt->step[j];
        met += step * learnt->response[j];
        length += model->width[knot] * gsl_pow_2(step / model->scale[j % controls]);
        for (size_t c = 0; c < controls; c++)
            own += step * model->curvature[j * controls + c] * learnt->step[knot * controls + c];
    }
    double least = model->overshot ? model->damping : fmax(model->damping / 8, GSL_SQRT_DBL_MIN);
    if (length > 0)
        model->damping = fmax((met - fmax(own, 0)) / length, least);
}

void km_direction_learn(km_direction *direction, km_local_model *model, const double *old_controls,
                        const double *old_gradient) {
    lesson newest = direction->lessons[MEMORY - 1];
    memmove(direction->lessons + 1, direction->lessons, (MEMORY - 1) * sizeof(lesson));
    for (size_t j = 0; j < model->size; j++) {
        newest.step[j] = model->path->controls[j] - old_controls[j];
        newest.response[j] = model->gradient[j] - old_gradient[j];
    }
    direction->lessons[0] = newest;
    direction->count = GSL_MIN(direction->count + 1, MEMORY);
    adjust_damping(model, &newest);
}
