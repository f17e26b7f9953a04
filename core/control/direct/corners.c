// Smooth stand-ins for abs, min, max and comparisons, since Newton's method cannot settle on a
// corner and sees nothing of a jump. Each tends to the original as its width tends to 0.
#include "control/direct/program.h"

typedef struct rounding {
    km_context *ctx;
    km_graph *graph;
    km_nodes *widths, *gaps;
    km_node *image; // what each node has become
    bool *moves;    // whether it depends on a moving symbol
    bool *blends;   // whether it is a test that now takes values between 0 and 1
} rounding;

// |gap|, rounded.
static km_node magnitude(rounding *self, km_node gap) {
    km_graph *graph = self->graph;
    km_node width = km_symbol(graph, "width", KM_USES_PARAMETER);
    km_nodes_push(self->ctx, self->widths, width);
    km_nodes_push(self->ctx, self->gaps, gap);
    km_node squares = km_add(graph, km_mul(graph, gap, gap), km_mul(graph, width, width));
    return km_unary(graph, KM_OP_SQRT, squares);
}

static km_node half(km_graph *graph, km_node node) {
    return km_mul(graph, km_number(graph, 0.5), node);
}

static km_node round_corner(rounding *self, km_op op, km_node a, km_node b) {
    km_graph *graph = self->graph;
    if (op == KM_OP_ABS)
        return magnitude(self, a);
    km_node gap = km_sub(graph, b, a), size = magnitude(self, gap);
    if (op == KM_OP_MIN)
        return half(graph, km_sub(graph, km_add(graph, a, b), size));
    if (op == KM_OP_MAX)
        return half(graph, km_add(graph, km_add(graph, a, b), size));
    return half(graph, km_add(graph, KM_ONE, km_div(graph, gap, size)));
}

static km_node as_test(const rounding *self, km_node node) {
    if (self->blends[node])
        return self->image[node];
    return km_binary(self->graph, KM_OP_NOT_EQUAL, self->image[node], KM_ZERO);
}

static km_node blend(km_graph *graph, km_node share, km_node then, km_node otherwise) {
    return km_add(graph, otherwise, km_mul(graph, share, km_sub(graph, then, otherwise)));
}

// A comparison with 0 guards a division or a root far more often than it switches anything, and
// the branch that it guards must not leak through.
static bool is_corner(const km_term *term) {
    if (term->op == KM_OP_LESS || term->op == KM_OP_LESS_EQUAL)
        return term->operand[0] != KM_ZERO && term->operand[1] != KM_ZERO;
    return term->op == KM_OP_ABS || term->op == KM_OP_MIN || term->op == KM_OP_MAX;
}

static km_node rebuild(rounding *self, km_node node, const km_term *term) {
    km_graph *graph = self->graph;
    const km_node *operand = term->operand;
    km_node images[3] = {KM_NO_NODE, KM_NO_NODE, KM_NO_NODE};
    size_t count = 0;
    bool changed = false;
    for (; count < 3 && operand[count] != KM_NO_NODE; count++) {
        images[count] = self->image[operand[count]];
        changed |= images[count] != operand[count];
    }
    if (is_corner(term)) {
        self->blends[node] = term->op == KM_OP_LESS || term->op == KM_OP_LESS_EQUAL;
        return round_corner(self, term->op, images[0], images[1]);
    }
    if (!changed)
        return node;
    if (term->op == KM_OP_IF)
        return self->blends[operand[0]] ? blend(graph, images[0], images[1], images[2])
                                        : km_if(graph, images[0], images[1], images[2]);
    if ((term->op == KM_OP_AND || term->op == KM_OP_OR) &&
        (self->blends[operand[0]] || self->blends[operand[1]])) {
        self->blends[node] = true;
        km_node first = as_test(self, operand[0]), second = as_test(self, operand[1]);
        return term->op == KM_OP_AND ? km_mul(graph, first, second)
                                     : blend(graph, first, KM_ONE, second);
    }
    if (term->op == KM_OP_SEGMENT || term->op == KM_OP_LOOKUP)
        return node;
    return count == 1 ? km_unary(graph, term->op, images[0])
                      : km_binary(graph, term->op, images[0], images[1]);
}

km_nodes km_round_corners(km_context *ctx, km_graph *graph, km_nodes roots, km_nodes moving,
                          km_nodes *widths, km_nodes *gaps) {
    size_t size = km_graph_size(graph);
    rounding self = {ctx,
                     graph,
                     widths,
                     gaps,
                     KM_NEW(ctx, km_node, size),
                     KM_NEW(ctx, bool, size),
                     KM_NEW(ctx, bool, size)};
    for (size_t k = 0; k < moving.count; k++)
        self.moves[moving.at[k]] = true;
    km_nodes order = km_reachable(ctx, graph, roots);
    for (size_t k = 0; k < order.count; k++) {
        km_node node = order.at[k];
        km_term term = km_graph_term(graph, node);
        for (size_t i = 0; i < 3 && term.operand[i] != KM_NO_NODE; i++)
            self.moves[node] |= self.moves[term.operand[i]];
        self.image[node] = self.moves[node] ? rebuild(&self, node, &term) : node;
    }
    km_nodes rounded = {0};
    for (size_t k = 0; k < roots.count; k++)
        km_nodes_push(ctx, &rounded, self.image[roots.at[k]]);
    return rounded;
}
