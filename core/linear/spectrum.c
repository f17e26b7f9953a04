#include "linear/spectrum.h"

#include "kermack/dense.h"
#include "linear/blocks.h"
#include "linear/perron.h"

#include <complex.h>
#include <gsl/gsl_eigen.h>
#include <math.h>
#include <stdlib.h>

enum { MAX_MULTIPLICITY = 16 };

struct km_spectrum {
    km_context *ctx;
    km_blocks blocks;
    km_perron perron;
    double *block;
    size_t block_capacity;
    km_root *roots;
    gsl_eigen_nonsymm_workspace **solvers; // by size, made when first needed
};

km_spectrum *km_spectrum_new(km_context *ctx, size_t largest_size) {
    km_spectrum *spectrum = KM_NEW(ctx, km_spectrum, 1);
    *spectrum =
        (km_spectrum){.ctx = ctx,
                      .blocks = km_blocks_new(ctx, largest_size),
                      .perron = km_perron_new(ctx, largest_size),
                      .roots = KM_NEW(ctx, km_root, largest_size),
                      .solvers = KM_NEW(ctx, gsl_eigen_nonsymm_workspace *, largest_size + 1)};
    return spectrum;
}

static void free_solver(void *solver) {
    gsl_eigen_nonsymm_free(solver);
}

static bool solve_block(km_spectrum *spectrum, size_t size, km_root *roots) {
    if (!spectrum->solvers[size]) {
        spectrum->solvers[size] =
            km_own(spectrum->ctx, gsl_eigen_nonsymm_alloc(size), free_solver, 32 * size);
        gsl_eigen_nonsymm_params(0, 1, spectrum->solvers[size]);
    }
    gsl_matrix_view block = gsl_matrix_view_array(spectrum->block, size, size);
    gsl_vector_complex_view values = gsl_vector_complex_view_array(&roots->re, size);
    return gsl_eigen_nonsymm(&block.matrix, &values.vector, spectrum->solvers[size]) == 0 &&
           km_all_finite(&roots->re, 2 * size);
}

static double complex as_complex(km_root root) {
    return root.re + root.im * I;
}

static double squared_distance(km_root a, km_root b) {
    return (a.re - b.re) * (a.re - b.re) + (a.im - b.im) * (a.im - b.im);
}

// Rounding scatters a root of multiplicity k evenly round a circle, so that the sums of the first k
// powers of the offsets all but vanish. The centre is still accurate.
static bool is_scattered_root(const km_root *roots, size_t count, km_root *centre) {
    double complex mean = 0, powers[MAX_MULTIPLICITY];
    for (size_t i = 0; i < count; i++)
        mean += as_complex(roots[i]) / (double)count;
    for (size_t i = 0; i < count; i++)
        powers[i] = as_complex(roots[i]) / mean - 1;
    for (size_t power = 2; power <= count; power++) {
        double complex sum = 0;
        for (size_t i = 0; i < count; i++) {
            powers[i] *= as_complex(roots[i]) / mean - 1;
            sum += powers[i];
        }
        if (!(cabs(sum) < ldexp(1e-14, (int)count)))
            return false;
    }
    *centre = (km_root){creal(mean), fabs(cimag(mean)) < 1e-12 * cabs(mean) ? 0 : cimag(mean)};
    return true;
}

// Moves the roots near the first to just after it, nearest first, and counts them with it.
static size_t gather_neighbours(km_root *roots, size_t count) {
    double reach = 0.16 * squared_distance(roots[0], (km_root){0, 0});
    size_t near = 1;
    for (; near < count && near < MAX_MULTIPLICITY; near++) {
        size_t best = near;
        for (size_t i = near + 1; i < count; i++)
            if (squared_distance(roots[0], roots[i]) < squared_distance(roots[0], roots[best]))
                best = i;
        km_root nearest = roots[best];
        if (!(squared_distance(roots[0], nearest) < reach))
            break;
        roots[best] = roots[near];
        roots[near] = nearest;
    }
    return near;
}

static void join_multiple_roots(km_root *roots, size_t count) {
    for (size_t first = 0; first < count;) {
        km_root centre = roots[first];
        size_t multiplicity = gather_neighbours(roots + first, count - first);
        while (multiplicity > 1 && !is_scattered_root(roots + first, multiplicity, &centre))
            multiplicity--;
        while (multiplicity-- > 0)
            roots[first++] = centre;
    }
}

static void clear_noise(km_root *roots, size_t count, double scale) {
    for (size_t i = 0; i < count; i++)
        scale = fmax(scale, fabs(roots[i].re) + fabs(roots[i].im));
    for (size_t i = 0; i < count; i++) {
        if (fabs(roots[i].re) <= KM_ROOT_NOISE * scale)
            roots[i].re = 0;
        if (fabs(roots[i].im) <= KM_ROOT_NOISE * scale)
            roots[i].im = 0;
    }
}

static void add_block_roots(km_spectrum *spectrum, size_t size, size_t whole_up_to,
                            km_roots *roots) {
    const double *block = spectrum->block;
    km_root *found = roots->at + roots->count;
    size_t count = 1;
    double scale = 0;
    for (size_t i = 0; i < size; i++)
        scale = fmax(scale, fabs(block[i * size + i]));
    bool solved = km_all_finite(block, size * size);
    if (solved && size == 1) {
        *found = (km_root){block[0], 0};
    } else if (solved && size > whole_up_to && km_is_metzler(block, size)) {
        *found = (km_root){km_perron_root(&spectrum->perron, block, size), 0};
        solved = isfinite(found->re);
        roots->partial = true;
    } else {
        count = size;
        solved = solved && size <= KM_MAX_EIGEN_BLOCK && km_poll(spectrum->ctx) == KM_OK &&
                 solve_block(spectrum, size, found);
    }
    if (!solved) {
        roots->doubtful = true;
        return;
    }
    join_multiple_roots(found, count);
    clear_noise(found, count, scale);
    roots->count += count;
}

km_roots km_eigenvalues(km_spectrum *spectrum, const double *matrix, size_t size,
                        size_t whole_up_to) {
    km_roots roots = {.at = spectrum->roots};
    km_blocks *blocks = &spectrum->blocks;
    km_blocks_find(blocks, matrix, size);
    for (size_t b = 0; b < blocks->count; b++) {
        size_t count = blocks->starts[b + 1] - blocks->starts[b];
        spectrum->block = km_grow(spectrum->ctx, spectrum->block, &spectrum->block_capacity,
                                  count * count, sizeof(double));
        km_blocks_copy(blocks, b, matrix, size, spectrum->block);
        add_block_roots(spectrum, count, whole_up_to, &roots);
    }
    km_roots_sort(roots);
    return roots;
}

static int compare_roots(const void *first, const void *second) {
    const km_root *a = first, *b = second;
    if (a->re != b->re)
        return a->re > b->re ? -1 : 1;
    return (fabs(a->im) > fabs(b->im)) - (fabs(a->im) < fabs(b->im));
}

void km_roots_sort(km_roots roots) {
    if (roots.count > 1)
        qsort(roots.at, roots.count, sizeof(km_root), compare_roots);
    for (size_t i = 0; i + 1 < roots.count; i++) {
        if (roots.at[i].im == 0)
            continue;
        roots.at[i].im = fabs(roots.at[i].im);
        roots.at[i + 1] = (km_root){roots.at[i].re, -roots.at[i].im};
        i++;
    }
}

km_roots km_roots_copy(km_context *ctx, km_roots roots) {
    roots.at = km_copy(ctx, roots.at, roots.count, sizeof(km_root));
    return roots;
}

size_t km_roots_unstable(km_roots roots) {
    size_t count = 0;
    while (count < roots.count && roots.at[count].re > 0)
        count++;
    return count;
}

km_stability km_roots_stability(km_roots roots) {
    if (km_roots_unstable(roots) > 0)
        return KM_UNSTABLE;
    if (roots.doubtful)
        return KM_UNDECIDED;
    return roots.count > 0 && roots.at[0].re == 0 ? KM_MARGINAL : KM_STABLE;
}
