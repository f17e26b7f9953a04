#include "space/pulses.h"

#include <math.h>
#include <string.h>

// A pulse that travels is met in a few cells; from there the error estimate follows it.
enum { SAMPLES = 16384, CELLS_SCANNED = 5 };

typedef struct scan {
    const km_medium *medium;
    const km_timeline *timeline;
    double start, spacing;
    double *values;    // of one function in one cell, at each sample
    double negligible; // a change in it
    bool *cuts;        // for each sample
} scan;

static double time_of(const scan *self, size_t sample) {
    return self->start + ((double)sample + 0.5) * self->spacing;
}

// Sums and products change no faster than their terms, which are scanned themselves.
static bool may_hold_pulse(const km_graph *graph, km_node node) {
    km_term term = km_graph_term(graph, node);
    return (term.uses & ~(KM_USES_POSITION | KM_USES_JUMP | KM_USES_KINK)) == KM_USES_TIME &&
           term.op != KM_OP_SYMBOL && term.op != KM_OP_NEG && term.op != KM_OP_ADD &&
           term.op != KM_OP_SUB && term.op != KM_OP_MUL && term.op != KM_OP_LOOKUP;
}

static double range_of(const double *values, size_t first, size_t last) {
    double low = INFINITY, high = -INFINITY;
    for (size_t i = first; i <= last; i++) {
        low = values[i] < low ? values[i] : low;
        high = values[i] > high ? values[i] : high;
    }
    return high - low;
}

static void tabulate(scan *self, km_machine *machine, size_t cell) {
    for (size_t i = 0; i < self->medium->given; i++)
        machine->constants[i] = self->medium->fields[i][cell];
    km_machine_prepare(machine, NULL);
    for (size_t first = 0; first < SAMPLES; first += KM_LANES) {
        for (size_t lane = 0; lane < KM_LANES; lane++)
            machine->inputs[lane] = time_of(self, first + lane);
        km_machine_run(machine);
        memcpy(self->values + first, machine->outputs, KM_LANES * sizeof(double));
    }
    self->negligible = 1e-7 * range_of(self->values, 0, SAMPLES - 1) + 1e-12 * fabs(*self->values);
}

static void cut_between(scan *self, size_t first, size_t last) {
    if (last - first < 4)
        return;
    const double *values = self->values;
    size_t middle = (first + last) / 2;
    double slope = (values[middle] - values[first]) / (double)(middle - first),
           bend = ((values[last] - values[middle]) / (double)(last - middle) - slope) /
                  (double)(last - first);
    double allowed = range_of(values, first, last) / 4 + self->negligible;
    for (size_t i = first; i <= last; i++) {
        double parabola =
            values[first] + (double)(i - first) * (slope + bend * ((double)i - (double)middle));
        if (fabs(values[i] - parabola) > allowed) {
            self->cuts[middle] = true;
            cut_between(self, first, middle);
            cut_between(self, middle, last);
            return;
        }
    }
}

static void cut_pieces(scan *self) {
    for (size_t mark = 0, first = 0; mark < self->timeline->count && first < SAMPLES; mark++) {
        size_t end = first;
        while (end < SAMPLES && time_of(self, end) < self->timeline->marks[mark].time)
            end++;
        if (end > first)
            cut_between(self, first, end - 1);
        first = end;
    }
}

static void scan_function(scan *self, km_node node) {
    const km_medium *medium = self->medium;
    const km_graph *graph = medium->system.graph;
    km_context *scratch = km_context_scratch(medium->ctx);
    km_nodes given = {medium->known.at, medium->given, 0};
    km_machine *machine = km_machine_new(
        scratch, km_tape_compile(scratch, graph, given, KM_NODES(KM_TIME), KM_NODES(node)),
        KM_LANES);
    size_t cells = km_uses(graph, node) & KM_USES_POSITION ? CELLS_SCANNED : 1;
    for (size_t i = 0; i < cells; i++) {
        tabulate(self, machine, (medium->cells - 1) * i / (CELLS_SCANNED - 1));
        cut_pieces(self);
    }
    km_context_free(scratch);
}

km_status km_cut_at_pulses(const km_medium *medium, km_nodes roots, double start,
                           const km_timeline *timeline, double **times, size_t *count) {
    km_context *ctx = medium->ctx;
    double end = timeline->marks[timeline->count - 1].time;
    scan self = {medium,
                 timeline,
                 start,
                 (end - start) / SAMPLES,
                 KM_NEW(ctx, double, SAMPLES),
                 .cuts = KM_NEW(ctx, bool, SAMPLES)};
    km_nodes nodes = km_reachable(ctx, medium->system.graph, roots);
    for (size_t i = 0; i < nodes.count && km_poll(ctx) == KM_OK; i++)
        if (may_hold_pulse(medium->system.graph, nodes.at[i]))
            scan_function(&self, nodes.at[i]);
    *times = self.values;
    *count = 0;
    for (size_t i = 0; i < SAMPLES; i++)
        if (self.cuts[i])
            (*times)[(*count)++] = time_of(&self, i);
    return km_poll(ctx);
}
