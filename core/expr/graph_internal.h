#ifndef KERMACK_EXPR_GRAPH_INTERNAL_H
#define KERMACK_EXPR_GRAPH_INTERNAL_H

#include "expr/arithmetic.h"

struct km_graph {
    km_context *ctx;
    km_term *terms;
    size_t count, capacity;
    km_node *slots; // an open hash table of node + 1
    size_t slot_count;
};

// Finds or adds a term as it is, filling in `uses`.
km_node km_intern(km_graph *graph, km_term term);

// The node for a term other than a symbol, simplified.
km_node km_rebuild(km_graph *graph, km_term term);

// The nodes that `roots` need, operands first. The walk does not go below a node in `stops`, nor,
// unless `through_opaque`, below an opaque one.
typedef struct km_walk {
    km_nodes order;
    int32_t *place; // by node, below `extent`: its index in `order`, or -1
    size_t extent;
} km_walk;
km_walk km_walk_from(km_context *ctx, const km_graph *graph, km_nodes roots, km_nodes stops,
                     bool through_opaque);

static inline bool km_walk_has(const km_walk *walk, km_node node) {
    return node >= 0 && (size_t)node < walk->extent && walk->place[node] >= 0;
}

// Appends to an array that others may hold a shorter view of. Returns the array, with room at
// `count`.
void *km_extend_shared(km_context *ctx, void *items, size_t count, size_t *capacity, size_t size);

#endif
