#include "space/initial.h"

#include <math.h>
#include <string.h>

// A power of two, so that a jump at a face or a centre is cut exactly.
static size_t parts_for_mean(const km_medium *medium, size_t parts, double most_samples) {
    while (parts < 1024 &&
           (double)medium->cells * pow(2 * (double)parts, (double)medium->grid.dimensions) <=
               most_samples)
        parts *= 2;
    return parts;
}

static bool totals_differ(const km_medium *medium, const double *coarse, const double *fine) {
    double difference = 0, size = 0;
    for (size_t cell = 0; cell < medium->cells; cell++) {
        difference += coarse[cell] - fine[cell];
        size += fabs(fine[cell]);
    }
    return fabs(difference) > 0.05 * size;
}

static void sample_state(const km_medium *medium, size_t state, double start, double *spare,
                         double *field) {
    km_node node = medium->system.initial.at[state];
    unsigned uses = km_uses(medium->system.graph, node);
    km_machine *sampler = km_sampler_new(medium, node);
    km_medium_sample(medium, sampler, start, 1, field);
    if (!(uses & KM_USES_POSITION))
        return;
    if (!(uses & KM_USES_JUMP)) {
        km_medium_sample(medium, sampler, start, 2, spare);
        if (!totals_differ(medium, field, spare))
            return;
        km_warn(medium->ctx, "coarse_grid",
                "The initial value of \"%s\" has details narrower than the cells, so its mean over "
                "each cell was used. Use more cells.",
                medium->system.states.names[state]);
    }
    km_medium_sample(medium, sampler, start, parts_for_mean(medium, 4, 1 << 22), field);
}

static bool is_jump(km_op op) {
    return op == KM_OP_LESS || op == KM_OP_LESS_EQUAL || op == KM_OP_EQUAL ||
           op == KM_OP_NOT_EQUAL || op == KM_OP_FLOOR;
}

// The rates see a jump where the cells' centres put it, so an initial value that shares the jump
// must too. Else a cell on the edge of a town could hold more people than its own N.
static void pin_shared_jumps(km_medium *medium) {
    km_context *ctx = medium->ctx;
    km_system *system = &medium->system;
    bool *in_rates = KM_NEW(ctx, bool, km_graph_size(system->graph));
    km_mark_nodes(km_reachable(ctx, system->graph, system->derivatives), in_rates);
    km_nodes nodes = km_reachable(ctx, system->graph, system->initial), from = {0}, to = {0};
    for (size_t i = 0; i < nodes.count && km_poll(ctx) == KM_OK; i++) {
        km_node node = nodes.at[i];
        if (!in_rates[node] || !km_is_of_position(system->graph, node) ||
            !is_jump(km_graph_term(system->graph, node).op))
            continue;
        km_node symbol = km_symbol(system->graph, "jump", KM_USES_POSITION);
        km_medium_sample(medium, km_sampler_new(medium, node), 0, 1,
                         km_medium_add_field(medium, symbol));
        km_nodes_push(ctx, &from, node);
        km_nodes_push(ctx, &to, symbol);
    }
    medium->given = medium->known.count;
    system->initial = km_substitute(ctx, system->graph, system->initial, from, to);
}

// The largest parts of the roots that depend on position alone.
static km_nodes maps_in(const km_medium *medium, km_nodes roots) {
    const km_graph *graph = medium->system.graph;
    km_nodes nodes = km_reachable(medium->ctx, graph, roots), maps = {0};
    bool *is_outermost = KM_NEW(medium->ctx, bool, km_graph_size(graph));
    km_mark_nodes(roots, is_outermost);
    for (size_t i = nodes.count; i-- > 0;) {
        km_term term = km_graph_term(graph, nodes.at[i]);
        if (!km_is_of_position(graph, nodes.at[i]))
            for (size_t k = 0; k < KM_COUNT(term.operand) && term.operand[k] != KM_NO_NODE; k++)
                is_outermost[term.operand[k]] = true;
        else if (is_outermost[nodes.at[i]] && term.op != KM_OP_SYMBOL)
            km_nodes_push(medium->ctx, &maps, nodes.at[i]);
    }
    return maps;
}

void km_check_maps(const km_medium *medium) {
    km_context *ctx = medium->ctx;
    const km_system *system = &medium->system;
    km_nodes roots = km_nodes_joined(ctx, system->derivatives, (km_nodes){0});
    for (size_t i = 0; i < system->event_count; i++)
        km_nodes_append(ctx, &roots, system->events[i].values);
    km_nodes maps = maps_in(medium, roots);
    double *coarse = KM_NEW(ctx, double, maps.count ? 2 * medium->stride : 0);
    for (size_t i = 0; i < maps.count && km_poll(ctx) == KM_OK; i++) {
        km_machine *sampler = km_sampler_new(medium, maps.at[i]);
        double *fine = coarse + medium->stride;
        km_medium_sample(medium, sampler, 0, 1, coarse);
        km_medium_sample(medium, sampler, 0,
                         parts_for_mean(medium, 2, (1 << 20) / (double)maps.count), fine);
        if (totals_differ(medium, coarse, fine)) {
            km_warn(ctx, "coarse_grid",
                    "A rate or an event uses \"%s\", whose total the cells' centres miss by more "
                    "than 5%%. Use more cells, or put its edges on theirs.",
                    km_print(ctx, system->graph, maps.at[i], (km_nodes){0}, NULL, 80));
            return;
        }
    }
}

km_status km_initial_state(km_medium *medium, double start, double *state) {
    km_context *ctx = medium->ctx;
    pin_shared_jumps(medium);
    double *spare = KM_NEW(ctx, double, medium->stride);
    for (size_t i = 0; i < medium->states; i++) {
        double *field = state + i * medium->stride;
        sample_state(medium, i, start, spare, field);
        KM_TRY(km_poll(ctx));
        km_medium_clear_padding(medium, field);
        size_t cell = km_medium_undefined(medium, field);
        if (cell != KM_NONE)
            return km_fail(ctx, KM_INVALID_REQUEST, "/initial",
                           "The initial value of \"%s\" is not a finite number at %s.",
                           medium->system.states.names[i], km_grid_place(ctx, &medium->grid, cell));
    }
    return KM_OK;
}
