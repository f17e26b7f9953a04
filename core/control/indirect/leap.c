// Pontryagin's principle asks for the least Hamiltonian over all controls, not only nearby ones.
#include "control/indirect/accuracy.h"
#include "control/indirect/descent.h"

#include <math.h>
#include <stdlib.h>

// Of the cost: what a leap must promise, and what it must then save.
#define WORTH_TRYING 1e-6
#define WORTH_KEEPING 1e-8

enum { SAMPLES = 9, MAX_TRIALS = 10 };

typedef struct leap {
    double saving; // in H, times the knot's share of time
    size_t at;     // in the path's controls
    double value;  // swapped with the path's when the leap is made or undone
} leap;

// The best change of one control at a knot, judged at the stage beside it.
static leap best_leap(const km_path *path, size_t knot, const double *sizes) {
    km_hamiltonian *h = path->hamiltonian;
    double before = knot > 0 ? km_step_length(path, knot - 1) : 0;
    double after = knot < path->steps ? km_step_length(path, knot) : 0;
    leap best = {0};
    if (before + after == 0)
        return best;
    km_load_stage(path, before > 0 ? knot - 1 : knot, before > 0 ? KM_STAGES - 1 : 0);
    memcpy(h->control, km_control_at(path, knot), h->controls * sizeof(double));
    double present = *km_hamiltonian_run(h, h->value_alone);
    for (size_t c = 0; c < h->controls; c++) {
        const km_control *limits = &h->limits[c];
        double low = isfinite(limits->min) ? limits->min : -2 * sizes[c];
        double high = isfinite(limits->max) ? limits->max : 2 * sizes[c];
        for (size_t k = 0; k < SAMPLES; k++) {
            h->control[c] = km_admissible(limits, low + (high - low) * (double)k / (SAMPLES - 1));
            double saving =
                (present - *km_hamiltonian_run(h, h->value_alone)) * (before + after) / 2;
            if (saving > best.saving)
                best = (leap){saving, knot * h->controls + c, h->control[c]};
        }
        h->control[c] = km_control_at(path, knot)[c];
    }
    return best;
}

static int by_falling_saving(const void *first, const void *second) {
    const leap *a = first, *b = second;
    return (a->saving < b->saving) - (a->saving > b->saving);
}

static void toggle(km_path *path, leap *leaps, size_t count) {
    for (leap *next = leaps; next < leaps + count; next++) {
        double old = path->controls[next->at];
        path->controls[next->at] = next->value;
        next->value = old;
    }
}

static size_t list_leaps(const km_passes *passes, leap *leaps) {
    const km_path *path = passes->path;
    double *sizes = KM_NEW(passes->ctx, double, path->hamiltonian->controls), promised = 0;
    for (size_t c = 0; c < path->hamiltonian->controls; c++)
        sizes[c] = km_control_size(path, c) > 0 ? km_control_size(path, c) : 1;
    size_t count = 0;
    for (size_t knot = 0; knot <= path->steps && km_poll(passes->ctx) == KM_OK; knot++) {
        leaps[count] = best_leap(path, knot, sizes);
        promised += leaps[count].saving;
        count += leaps[count].saving > 0;
    }
    qsort(leaps, count, sizeof *leaps, by_falling_saving);
    return promised > WORTH_TRYING * passes->cost_size ? count : 0;
}

km_status km_leap(km_passes *passes, bool *moved) {
    km_path *path = passes->path;
    leap *leaps = KM_NEW(passes->ctx, leap, path->steps + 1);
    size_t count = list_leaps(passes, leaps);
    double goal = passes->cost - WORTH_KEEPING * passes->cost_size;
    *moved = false;
    if (count == 0)
        return km_poll(passes->ctx);
    for (size_t trial = 0; trial < MAX_TRIALS && count > 0 && !*moved; trial++, count /= 2) {
        toggle(path, leaps, count);
        *moved = km_pass_forwards(passes) == KM_OK && passes->cost < goal;
        if (!*moved)
            toggle(path, leaps, count);
    }
    return km_pass_both_ways(passes);
}
