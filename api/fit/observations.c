// `observe` and `weights`: which cells of the table a fit uses, and how much each counts.
#include "fit/task.h"

#include <math.h>

enum { MOST_NAMED = 5 };

typedef struct column_reader {
    km_context *ctx;
    km_fit_task *task;
    size_t stride;
    const char *name, *pointer;
    km_node expression;
    double *values, *weights; // the column's first cells in the problem
} column_reader;

// Some of a column's rows, for a message.
typedef struct row_list {
    km_text text;
    size_t count;
} row_list;

static void list_row(row_list *list, const column_reader *reader, size_t time) {
    list->text.ctx = reader->ctx;
    if (++list->count <= MOST_NAMED)
        km_text_format(&list->text, "%s%s", list->count > 1 ? ", " : "",
                       km_table_place(reader->ctx, &reader->task->table, time));
}

static const char *list_text(const row_list *list) {
    return list->count <= MOST_NAMED ? list->text.data
                                     : km_format(list->text.ctx, "%s and %zu more", list->text.data,
                                                 list->count - MOST_NAMED);
}

static km_status read_weight_columns(km_json weights, km_wanted_column *wanted, size_t *count) {
    size_t observed = *count;
    const char **names = KM_NEW(weights.ctx, const char *, observed + 1);
    for (size_t i = 0; i < observed; i++)
        names[i] = wanted[i].name;
    KM_TRY(km_json_object(weights, names));
    for (size_t i = 0; i < observed; i++) {
        km_json weight = km_json_member(weights, names[i]);
        if (json_is_string(weight.value))
            wanted[(*count)++] =
                (km_wanted_column){json_string_value(weight.value), weight.pointer};
    }
    return KM_OK;
}

km_status km_fit_read_table(km_call *call, km_fit_task *task) {
    km_json observe = km_json_member(call->request, "observe");
    km_json weights = km_json_member(call->request, "weights");
    KM_TRY(km_json_require(observe));
    KM_TRY(km_json_object(observe, NULL));
    if (json_object_size(observe.value) == 0)
        return km_json_fail(observe, "Name at least one data column, and what it measures.");
    if (weights.value && km_loss_is_count(task->problem.loss))
        return km_json_fail(weights, "Weights go with the losses \"squares\" and \"relative\".");
    km_wanted_column *wanted =
        KM_NEW(call->ctx, km_wanted_column, 2 * json_object_size(observe.value));
    size_t count = 0;
    const char *name;
    json_t *value;
    json_object_foreach(observe.value, name, value) {
        km_json entry = km_json_member(observe, name);
        km_node expression = KM_NO_NODE;
        KM_TRY(km_json_require(entry));
        KM_TRY(km_read_expression(call, entry, KM_ALLOW_OUTPUT, &expression));
        km_named_push(call->ctx, &task->problem.columns, name, expression);
        wanted[count++] = (km_wanted_column){name, entry.pointer};
    }
    KM_TRY(read_weight_columns(weights, wanted, &count));
    return km_read_table(call, km_json_member(call->request, "data"), wanted, count, &task->table);
}

// A weight of 0 leaves its cell out. Where there is nothing to weigh, bands use the last weight.
static km_status read_weights(const column_reader *reader, km_json json, size_t *next_column) {
    const km_table *table = &reader->task->table;
    bool named = json_is_string(json.value);
    double weight = 1;
    if (!named)
        KM_TRY(km_json_positive(json, &weight));
    for (size_t time = 0; time < reader->task->times.count; time++) {
        double *value = &reader->values[time * reader->stride];
        double own = named && time < table->count
                         ? table->values[time * table->column_count + *next_column]
                         : weight;
        if (!isnan(*value) && !(own >= 0))
            return km_fail(reader->ctx, KM_INVALID_DATA, json.pointer,
                           "The weight of \"%s\" at %s is %s.", reader->name,
                           km_table_place(reader->ctx, table, time),
                           isnan(own) ? "missing" : "negative");
        if (own > 0)
            weight = own;
        else
            *value = NAN;
        reader->weights[time * reader->stride] = weight;
    }
    *next_column += named;
    return KM_OK;
}

// The model cannot say what happened before it starts.
static void omit_early_incidence(const column_reader *reader) {
    const km_fit_task *task = reader->task;
    const km_fit_problem *problem = &task->problem;
    if (!(km_uses(problem->model->graph, reader->expression) & KM_USES_INCIDENCE))
        return;
    row_list early = {0};
    for (size_t time = 0; time < task->table.count; time++) {
        double *value = &reader->values[time * reader->stride], since = problem->since[time];
        if (isnan(*value) || (since >= problem->start && since < problem->times[time]))
            continue;
        if (*value != 0)
            list_row(&early, reader, time);
        *value = NAN;
    }
    if (early.count > 0)
        km_warn(
            reader->ctx, "incidence_before_start",
            "\"%s\" at %s counts cases from before the model starts, and is left out. To fit "
            "it, set \"time.start\" to %g.",
            reader->name, list_text(&early),
            fmin(problem->since[0], problem->start - (task->since_previous ? task->period : 0)));
}

static void warn_of_falls(const column_reader *reader) {
    if (!(km_uses(reader->task->problem.model->graph, reader->expression) & KM_USES_CUMULATIVE))
        return;
    row_list falls = {0};
    size_t rises = 0;
    double last = NAN;
    for (size_t time = 0; time < reader->task->table.count; time++) {
        double value = reader->values[time * reader->stride];
        if (value < last)
            list_row(&falls, reader, time);
        rises += value >= last;
        last = isnan(value) ? last : value;
    }
    if (falls.count > 0)
        km_warn(reader->ctx, "negative_correction", "The running total \"%s\" falls at %s.%s",
                reader->name, list_text(&falls),
                falls.count > rises / 2 ? " If it holds new cases, observe incidence instead."
                                        : "");
}

// Whether the column measures people or cases, rather than a logarithm or a difference of them.
static bool is_amount(const column_reader *reader) {
    const km_model *model = reader->task->problem.model;
    km_term root = km_graph_term(model->graph, reader->expression);
    if (root.op == KM_OP_SUB ||
        km_find_op(reader->ctx, model->graph, KM_NODES(reader->expression), KM_OP_LOG).count > 0)
        return false;
    return root.uses & (KM_USES_INCIDENCE | KM_USES_CUMULATIVE) || km_model_is_flows_alone(model);
}

static km_status check_negatives(const column_reader *reader, bool omit) {
    const km_fit_problem *problem = &reader->task->problem;
    row_list negative = {0};
    for (size_t time = 0; time < reader->task->table.count; time++) {
        double *value = &reader->values[time * reader->stride];
        if (*value < 0) {
            list_row(&negative, reader, time);
            *value = omit ? NAN : *value;
        }
    }
    if (negative.count == 0)
        return KM_OK;
    if (!omit && km_loss_is_count(problem->loss))
        return km_fail(reader->ctx, KM_INVALID_DATA, reader->pointer,
                       "\"%s\" is negative at %s, which a count cannot be. Correct the data, set "
                       "\"omit_negative\" to true, or use the loss \"squares\".",
                       reader->name, list_text(&negative));
    if (omit || is_amount(reader))
        km_warn(reader->ctx, "negative_correction", "\"%s\" is negative at %s, %s.", reader->name,
                list_text(&negative),
                omit ? "and is left out there" : "and is fitted as it stands");
    return KM_OK;
}

static void check_against_loss(const column_reader *reader) {
    km_loss loss = reader->task->problem.loss;
    row_list odd = {0};
    for (size_t time = 0; time < reader->task->problem.fitted_count; time++) {
        double *value = &reader->values[time * reader->stride];
        if (loss == KM_LOSS_RELATIVE && *value == 0) {
            list_row(&odd, reader, time);
            *value = NAN;
        } else if (km_loss_is_count(loss) && *value > floor(*value)) {
            list_row(&odd, reader, time);
        }
    }
    if (odd.count > 0 && loss == KM_LOSS_RELATIVE)
        km_warn(reader->ctx, "zero_observation",
                "\"%s\" is 0 at %s, where a relative residual is undefined, and is left out there.",
                reader->name, list_text(&odd));
    else if (odd.count > 0)
        km_warn(reader->ctx, "not_counts",
                "\"%s\" is not a whole number at %s. The intervals hold only for raw counts, not "
                "for rates or averages.",
                reader->name, list_text(&odd));
}

static km_status require_a_value(const column_reader *reader) {
    for (size_t time = 0; time < reader->task->problem.fitted_count; time++)
        if (!isnan(reader->values[time * reader->stride]))
            return KM_OK;
    return km_fail(reader->ctx, KM_INVALID_DATA, reader->pointer,
                   "\"%s\" has no value that can be fitted.", reader->name);
}

static double *copy_observed(km_context *ctx, const km_fit_task *task) {
    const km_table *table = &task->table;
    size_t columns = task->problem.columns.nodes.count;
    double *observed = KM_NEW(ctx, double, task->times.count *columns);
    for (size_t time = 0; time < task->times.count; time++)
        for (size_t column = 0; column < columns; column++)
            observed[time * columns + column] =
                time < table->count ? table->values[time * table->column_count + column] : NAN;
    return observed;
}

km_status km_fit_read_observations(km_call *call, km_fit_task *task) {
    km_context *ctx = call->ctx;
    km_named columns = task->problem.columns;
    size_t stride = columns.nodes.count, next_weights = stride;
    bool omit_negative = false;
    KM_TRY(km_json_bool(km_json_member(call->request, "omit_negative"), &omit_negative));
    task->observed = copy_observed(ctx, task);
    double *values = km_copy(ctx, task->observed, task->times.count * stride, sizeof(double));
    double *weights = KM_NEW(ctx, double, task->times.count *stride);
    task->problem.observations = values;
    task->problem.weights = weights;
    for (size_t i = 0; i < stride; i++) {
        const char *name = columns.names[i];
        column_reader reader = {.ctx = ctx,
                                .task = task,
                                .stride = stride,
                                .name = name,
                                .pointer = km_pointer(ctx, "/observe", name),
                                .expression = columns.nodes.at[i],
                                .values = values + i,
                                .weights = weights + i};
        km_json weight = km_json_member(km_json_member(call->request, "weights"), name);
        KM_TRY(read_weights(&reader, weight, &next_weights));
        omit_early_incidence(&reader);
        KM_TRY(check_negatives(&reader, omit_negative));
        warn_of_falls(&reader);
        check_against_loss(&reader);
        KM_TRY(require_a_value(&reader));
    }
    return KM_OK;
}
