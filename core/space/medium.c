#include "space/medium.h"

#include <math.h>
#include <string.h>

static size_t padded(size_t cells) {
    enum { PAGE = 512 };
    size_t stride = (cells + KM_LANES - 1) / KM_LANES * KM_LANES;
    // Fields a whole number of pages apart would compete for the same lines of the cache.
    return stride % PAGE ? stride : stride + KM_LANES;
}

double *km_medium_state(const km_medium *medium) {
    return KM_NEW(medium->ctx, double, medium->states * medium->stride);
}

size_t km_medium_state_of(const km_medium *medium, km_node symbol) {
    for (size_t i = 0; i < medium->states; i++)
        if (medium->system.states.nodes.at[i] == symbol)
            return i;
    return KM_NONE;
}

double *km_medium_add_field(km_medium *medium, km_node node) {
    medium->fields = km_grow(medium->ctx, medium->fields, &medium->field_capacity,
                             medium->known.count + 1, sizeof(double *));
    double *field = medium->fields[medium->known.count] =
        KM_NEW(medium->ctx, double, medium->stride);
    km_nodes_push(medium->ctx, &medium->known, node);
    return field;
}

double *km_medium_field(const km_medium *medium, km_node node) {
    for (size_t i = 0; i < medium->known.count; i++)
        if (medium->known.at[i] == node)
            return medium->fields[i];
    return NULL;
}

void km_medium_clear_padding(const km_medium *medium, double *field) {
    memset(field + medium->cells, 0, (medium->stride - medium->cells) * sizeof(double));
}

size_t km_medium_undefined(const km_medium *medium, const double *field) {
    for (size_t cell = 0; cell < medium->cells; cell++)
        if (!isfinite(field[cell]))
            return cell;
    return KM_NONE;
}

void km_mark_nodes(km_nodes nodes, bool *marks) {
    for (size_t i = 0; i < nodes.count; i++)
        marks[nodes.at[i]] = true;
}

static void add_position(km_medium *medium, km_nodes position) {
    for (size_t axis = 0; axis < position.count; axis++) {
        double *field = km_medium_add_field(medium, position.at[axis]);
        size_t stride = km_grid_stride(&medium->grid, axis), length = medium->grid.cells[axis];
        for (size_t cell = 0; cell < medium->cells; cell++)
            field[cell] = km_grid_centre(&medium->grid, axis, cell / stride % length);
    }
}

static void substitute_all(km_medium *medium, km_nodes from, km_nodes to) {
    km_system *system = &medium->system;
    km_nodes *const lists[] = {&system->initial, &system->history, &medium->diffusion};
    km_substitute_lists(medium->ctx, system->graph, lists, KM_COUNT(lists), from, to);
    km_system_substitute(medium->ctx, system, from, to);
}

static void write_in_parameters(km_medium *medium, const km_model *model, const km_space *space) {
    km_context *ctx = medium->ctx;
    km_nodes from = {0}, to = {0};
    bool *gridded = KM_NEW(ctx, bool, km_graph_size(model->graph));
    km_mark_nodes(space->gridded, gridded);
    medium->parameters = KM_NEW(ctx, double, model->parameters.nodes.count);
    for (size_t i = 0; i < space->gridded.count; i++) {
        km_node symbol = km_symbol(
            model->graph, km_graph_term(model->graph, space->gridded.at[i]).name, KM_USES_POSITION);
        memcpy(km_medium_add_field(medium, symbol), space->grids[i],
               medium->cells * sizeof(double));
        km_nodes_push(ctx, &from, space->gridded.at[i]);
        km_nodes_push(ctx, &to, symbol);
    }
    for (size_t i = 0; i < model->parameters.nodes.count; i++) {
        km_node symbol = model->parameters.nodes.at[i];
        medium->parameters[i] = gridded[symbol] ? NAN : model->values[i];
        if (!isfinite(medium->parameters[i]))
            continue;
        km_nodes_push(ctx, &from, symbol);
        km_nodes_push(ctx, &to, km_number(model->graph, model->values[i]));
    }
    substitute_all(medium, from, to);
}

km_machine *km_medium_rates(const km_medium *medium) {
    km_tape *tape = km_tape_compile(medium->ctx, medium->system.graph, KM_NODES(KM_TIME),
                                    (km_nodes){0}, medium->diffusion);
    return km_machine_new(medium->ctx, tape, 1);
}

km_nodes km_medium_lags(const km_medium *medium) {
    const km_system *system = &medium->system;
    return km_find_op(medium->ctx, system->graph, km_system_expressions(medium->ctx, system),
                      KM_OP_LAG);
}

static void drop_zero_lags(km_medium *medium) {
    km_nodes lags = km_medium_lags(medium), from = {0}, to = {0};
    for (size_t i = 0; i < lags.count; i++) {
        km_term lag = km_graph_term(medium->system.graph, lags.at[i]);
        if (lag.operand[1] != KM_ZERO)
            continue;
        km_nodes_push(medium->ctx, &from, lags.at[i]);
        km_nodes_push(medium->ctx, &to, lag.operand[0]);
    }
    if (from.count)
        substitute_all(medium, from, to);
}

km_medium *km_medium_new(km_context *ctx, const km_model *model, const km_space *space,
                         km_named outputs) {
    km_medium *medium = KM_NEW(ctx, km_medium, 1);
    medium->ctx = ctx;
    medium->grid = space->grid;
    medium->cells = km_grid_cells(&space->grid);
    medium->stride = padded(medium->cells);
    medium->system = km_system_of_model(ctx, model, outputs);
    medium->uses_incidence = KM_NEW(ctx, bool, outputs.nodes.count);
    for (size_t i = 0; i < outputs.nodes.count; i++)
        medium->uses_incidence[i] = km_uses(model->graph, outputs.nodes.at[i]) & KM_USES_INCIDENCE;
    medium->incidences = km_system_flatten(ctx, &medium->system);
    medium->states = medium->system.states.nodes.count;
    km_nodes_append(ctx, &medium->diffusion, space->diffusion);
    while (medium->diffusion.count < medium->states)
        km_nodes_push(ctx, &medium->diffusion, KM_ZERO);
    add_position(medium, model->position);
    write_in_parameters(medium, model, space);
    drop_zero_lags(medium);
    medium->given = medium->known.count;
    return medium;
}
