// Gathers the constant factors of each product, so that beta * S * I / N costs two multiplications.
#include "expr/tape_internal.h"

// A value is scale * rest. Only `rest` varies.
typedef struct product {
    km_node scale, rest;
} product;

typedef struct extraction {
    const km_graph *source;
    km_graph *graph;
    km_walk walk;
    product *products;
    uint8_t *users; // counted up to 2
    bool *exact;    // a threshold or floor reads it, so its rounding must stay as written
} extraction;

static bool varies(const extraction *work, km_node node) {
    return work->graph->terms[node].uses & KM_USES_STATE;
}

static km_node whole(extraction *work, product value) {
    return value.scale == KM_ONE ? value.rest : km_mul(work->graph, value.scale, value.rest);
}

static product plain(const extraction *work, km_node node) {
    return varies(work, node) ? (product){KM_ONE, node} : (product){node, KM_ONE};
}

static product multiply(extraction *work, product a, product b) {
    km_node scale = km_mul(work->graph, a.scale, b.scale);
    return (product){scale, km_mul(work->graph, a.rest, b.rest)};
}

// A lone x / c stays a division: 1 - x / c must be exactly 0 at x = c.
static product divide(extraction *work, product a, product b) {
    if (b.rest == KM_ONE && a.scale != KM_ONE)
        return (product){km_div(work->graph, a.scale, b.scale), a.rest};
    km_node divisor = whole(work, b);
    return plain(work, km_div(work->graph, whole(work, a), divisor));
}

// Small whole powers are quicker as products.
static km_node power(km_graph *graph, km_node base, km_node exponent) {
    km_term term = graph->terms[exponent];
    double n = term.op == KM_OP_NUMBER ? term.number : NAN;
    if (n == 0.5)
        return km_unary(graph, KM_OP_SQRT, base);
    if (!(fabs(n) <= 8) || n != floor(n))
        return km_binary(graph, KM_OP_POW, base, exponent);
    km_node result = KM_ONE;
    for (unsigned bits = (unsigned)fabs(n); bits; bits >>= 1, base = km_mul(graph, base, base))
        if (bits & 1)
            result = km_mul(graph, result, base);
    return n < 0 ? km_div(graph, KM_ONE, result) : result;
}

static product translate(extraction *work, size_t index) {
    km_term term = work->source->terms[work->walk.order.at[index]];
    if (term.op == KM_OP_SYMBOL || km_op_is_opaque(term.op))
        return plain(work, km_number(work->graph, NAN));
    product operand[3] = {{KM_ONE, KM_ONE}, {KM_ONE, KM_ONE}, {KM_ONE, KM_ONE}};
    for (int k = 0; k < 3 && term.operand[k] != KM_NO_NODE; k++)
        operand[k] = work->products[work->walk.place[term.operand[k]]];
    if (term.op == KM_OP_MUL && !work->exact[index])
        return multiply(work, operand[0], operand[1]);
    if (term.op == KM_OP_DIV && !work->exact[index])
        return divide(work, operand[0], operand[1]);
    for (int k = 0; k < 3 && term.operand[k] != KM_NO_NODE; k++)
        term.operand[k] = whole(work, operand[k]);
    if (term.op == KM_OP_POW)
        return plain(work, power(work->graph, term.operand[0], term.operand[1]));
    return plain(work, km_rebuild(work->graph, term));
}

static void count_user(extraction *work, km_node node, bool exact) {
    int32_t place = work->walk.place[node];
    work->users[place] += work->users[place] < 2;
    work->exact[place] |= exact;
}

static void count_users(extraction *work, km_nodes outputs, const bool *supplied) {
    for (size_t i = 0; i < outputs.count; i++)
        if (outputs.at[i] != KM_NO_NODE)
            count_user(work, outputs.at[i], false);
    for (size_t i = work->walk.order.count; i-- > 0;) {
        const km_term *term = &work->source->terms[work->walk.order.at[i]];
        if (supplied[i] || km_op_is_opaque(term->op))
            continue;
        for (int k = 0; k < 3 && term->operand[k] != KM_NO_NODE; k++)
            count_user(work, term->operand[k], work->exact[i] || km_op_jumps(term->op));
    }
}

km_extract km_extract_for_tape(km_context *ctx, const km_graph *graph, km_nodes constants,
                               km_nodes inputs, km_nodes outputs) {
    km_nodes given = km_nodes_joined(ctx, constants, inputs);
    extraction work = {graph, km_graph_new(ctx), km_walk_from(ctx, graph, outputs, given, false)};
    size_t count = work.walk.order.count;
    work.products = KM_NEW(ctx, product, count);
    work.users = KM_NEW(ctx, uint8_t, count);
    work.exact = KM_NEW(ctx, bool, count);
    bool *supplied = KM_NEW(ctx, bool, count);
    for (size_t i = 0; i < given.count; i++) {
        km_node symbol =
            km_symbol(work.graph, "", i < constants.count ? KM_USES_PARAMETER : KM_USES_STATE);
        if (km_walk_has(&work.walk, given.at[i])) {
            supplied[work.walk.place[given.at[i]]] = true;
            work.products[work.walk.place[given.at[i]]] = plain(&work, symbol);
        }
    }
    count_users(&work, outputs, supplied);
    for (size_t i = 0; i < count; i++) {
        if (supplied[i])
            continue;
        product value = translate(&work, i);
        work.products[i] = work.users[i] > 1 ? plain(&work, whole(&work, value)) : value;
    }
    km_extract extract = {work.graph, km_nodes_filled(ctx, outputs.count, KM_ZERO)};
    for (size_t i = 0; i < outputs.count; i++)
        extract.outputs.at[i] = outputs.at[i] == KM_NO_NODE
                                    ? km_number(work.graph, NAN)
                                    : whole(&work, work.products[work.walk.place[outputs.at[i]]]);
    return extract;
}
