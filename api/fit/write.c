#include "fit/task.h"

static const char *unknown_name(const km_fit_problem *problem, size_t i) {
    return problem->model->parameters.names[problem->unknowns[i].parameter];
}

static void write_interval(km_doc *parent, const char *key, km_interval interval) {
    const double ends[] = {interval.low, interval.high};
    km_doc_numbers(parent, key, km_copy(parent->ctx, ends, 2, sizeof(double)), 2);
}

static void write_estimate(km_doc *parent, const char *name, const km_estimate *estimate) {
    km_doc *entry = km_doc_object(parent, name);
    km_doc_number(entry, "value", estimate->value);
    km_doc_number(entry, "standard_error", estimate->standard_error);
    write_interval(entry, "interval", estimate->interval);
    km_doc_bool(entry, "at_bound", estimate->at_bound);
    km_doc_bool(entry, "identifiable", estimate->identifiable);
}

static void write_estimates(const km_fit_problem *problem, const km_fit_result *fit,
                            km_doc *result) {
    size_t size = problem->unknown_count;
    km_doc *estimates = km_doc_object(result, "estimates");
    for (size_t i = 0; i < size; i++)
        write_estimate(estimates, unknown_name(problem, i), &fit->estimates[i]);
    km_doc *dispersion = fit->dispersion ? km_doc_object(result, "dispersion") : NULL;
    for (size_t i = 0; dispersion && i < problem->columns.nodes.count; i++)
        write_estimate(dispersion, problem->columns.names[i], &fit->dispersion[i]);
    km_doc_number(result, "r0", fit->r0.value);
    km_doc_number(result, "r0_standard_error", fit->r0.standard_error);
    write_interval(result, "r0_interval", fit->r0.interval);
    km_doc_text(result, "intervals", km_fit_interval_methods[fit->intervals]);
    if (fit->intervals == KM_INTERVALS_BOOTSTRAP)
        km_doc_count(result, "replicates", fit->replicates);
    km_doc *correlations = km_doc_object(result, "correlations");
    for (size_t i = 0; i < size; i++) {
        km_doc *row = km_doc_object(correlations, unknown_name(problem, i));
        for (size_t j = 0; j < size; j++)
            km_doc_number(row, unknown_name(problem, j), fit->correlations[i * size + j]);
    }
}

static void write_errors(km_doc *parent, km_named columns, const km_fit_errors *errors) {
    km_doc *all = km_doc_object(parent, "errors");
    for (size_t i = 0; i < columns.nodes.count; i++) {
        km_doc *entry = km_doc_object(all, columns.names[i]);
        km_doc_count(entry, "count", errors[i].count);
        km_doc_number(entry, "rmse", errors[i].rmse);
        km_doc_number(entry, "mean_relative", errors[i].mean_relative);
        km_doc_number(entry, "max_relative", errors[i].max_relative);
        km_doc_number(entry, "coverage", errors[i].coverage);
    }
}

static void write_bands(const km_fit_problem *problem, const km_fit_result *fit, km_doc *result) {
    size_t columns = problem->columns.nodes.count, count = problem->time_count;
    size_t stride = columns * (sizeof(km_band) / sizeof(double));
    km_doc *bands = km_doc_object(result, "bands");
    for (size_t i = 0; i < columns; i++) {
        const km_band *first = &fit->bands[i];
        km_doc *band = km_doc_object(bands, problem->columns.names[i]);
        km_doc_strided(band, "lower", &first->lower, count, stride);
        km_doc_strided(band, "upper", &first->upper, count, stride);
        km_doc_strided(band, "prediction_lower", &first->prediction_lower, count, stride);
        km_doc_strided(band, "prediction_upper", &first->prediction_upper, count, stride);
    }
}

static void write_curves(const km_fit_task *task, const km_fit_result *fit, km_doc *result) {
    const km_fit_problem *problem = &task->problem;
    km_named columns = problem->columns;
    size_t width = columns.nodes.count, count = problem->time_count;
    km_write_times(result, &task->times);
    km_doc_number(result, "last_fitted", problem->times[problem->fitted_count - 1]);
    km_doc_number(result, "last_observed", problem->times[task->table.count - 1]);
    km_doc *series = km_write_series(result, "series", problem->series, fit->series, count);
    for (size_t i = 0; i < width; i++)
        if (!km_doc_find(series, columns.names[i]))
            km_doc_strided(series, columns.names[i], fit->fitted + i, count, width);
    double *residuals = KM_NEW(result->ctx, double, count *width);
    for (size_t cell = 0; cell < count * width; cell++)
        residuals[cell] = task->observed[cell] - fit->fitted[cell];
    km_write_series(result, "observed", columns, task->observed, count);
    km_write_series(result, "fitted", columns, fit->fitted, count);
    km_write_series(result, "residuals", columns, residuals, count);
    write_bands(problem, fit, result);
}

void km_fit_write_best(km_call *call, const km_fit_task *task, const km_fit_result *fit,
                       km_doc *result) {
    km_doc_number(result, "objective", fit->objective);
    km_doc_text(result, "loss", km_fit_losses[task->problem.loss]);
    km_write_parameters(call, result, fit->parameters);
    km_doc *starts = km_doc_object(result, "starts");
    km_doc_count(starts, "tried", fit->starts);
    km_doc_count(starts, "reached_best", fit->reached_best);
    km_doc_count(starts, "failed", fit->failed_starts);
    km_doc_numbers(starts, "objectives", fit->start_objectives, fit->starts);
}

void km_fit_write_rest(const km_fit_task *task, const km_fit_result *fit, km_doc *result) {
    const km_fit_problem *problem = &task->problem;
    write_estimates(problem, fit, result);
    km_doc_number(result, "aic", fit->aic);
    km_doc_count(result, "observations", fit->observations);
    write_errors(result, problem->columns, fit->errors);
    if (problem->fitted_count < task->table.count)
        write_errors(km_doc_object(result, "holdout"), problem->columns, fit->holdout);
    if (task->has_incidence && (task->since_previous || task->monthly))
        km_doc_text(result, "period", task->monthly ? "month" : "since_previous");
    else if (task->has_incidence)
        km_doc_number(result, "period", task->period);
    write_curves(task, fit, result);
    km_write_reading(result, &task->table);
    km_doc *work = km_doc_object(result, "work");
    km_doc_count(work, "solves", fit->work.solves);
    km_doc_count(work, "gradient_solves", fit->work.gradient_solves);
}
