#include "space/sentinel/patch.h"

#include <math.h>

// In cells. A bound this close to a face is on it.
static const double slack = 1e-6;

km_cell_box km_region_box(const km_grid *grid, km_region region) {
    km_cell_box box = km_grid_box(grid);
    for (size_t axis = 0; axis < grid->dimensions; axis++) {
        double spacing = km_grid_spacing(grid, axis);
        double first = fmax(ceil(region.low.at[axis] / spacing - slack), 0);
        box.first[axis] = (size_t)first;
        box.count[axis] = (size_t)fmax(floor(region.high.at[axis] / spacing + slack) - first, 0);
    }
    return box;
}

static km_cell_box overlapping_cells(const km_grid *grid, km_region region, km_cell_box readable) {
    km_cell_box box = readable;
    for (size_t axis = 0; axis < grid->dimensions; axis++) {
        double spacing = km_grid_spacing(grid, axis);
        double first =
            fmax(floor(region.low.at[axis] / spacing + slack), (double)readable.first[axis]);
        double end = fmin(ceil(region.high.at[axis] / spacing - slack),
                          (double)(readable.first[axis] + readable.count[axis]));
        box.first[axis] = (size_t)first;
        box.count[axis] = (size_t)(end - first);
    }
    return box;
}

static double volume_of(const km_grid *grid, km_region region, km_cell_box box, size_t index) {
    double volume = 1;
    for (size_t axis = grid->dimensions; axis-- > 0; index /= box.count[axis]) {
        size_t along = index % box.count[axis];
        double spacing = km_grid_spacing(grid, axis),
               face = (double)(box.first[axis] + along) * spacing;
        double low = along == 0 ? region.low.at[axis] : face;
        double high = along + 1 == box.count[axis] ? region.high.at[axis] : face + spacing;
        volume *= high - low;
    }
    return volume;
}

// The trapezoidal rule. A lone reading stands for the whole run.
static double duration_of(const km_sentinel *sentinel, size_t reading) {
    if (sentinel->count == 1)
        return sentinel->end - sentinel->start;
    size_t before = reading - (reading > 0), after = reading + (reading + 1 < sentinel->count);
    return (sentinel->times[after] - sentinel->times[before]) / 2;
}

km_patch km_patch_new(km_context *ctx, const km_grid *grid, const km_sentinel *sentinel,
                      km_region region) {
    km_cell_box box = overlapping_cells(grid, region, km_region_box(grid, sentinel->observatory));
    size_t count = km_box_cells(box);
    km_patch patch = {box,
                      count,
                      sentinel->count,
                      KM_NEW(ctx, size_t, count),
                      KM_NEW(ctx, double, count),
                      KM_NEW(ctx, double, sentinel->count)};
    for (size_t i = 0; i < count; i++) {
        patch.cells[i] = km_box_cell(grid, box, i);
        patch.volumes[i] = volume_of(grid, region, box, i);
    }
    for (size_t reading = 0; reading < patch.readings; reading++)
        patch.durations[reading] = duration_of(sentinel, reading);
    return patch;
}

double *km_patch_values(km_context *ctx, const km_patch *patch) {
    return KM_NEW(ctx, double, patch->readings * patch->count);
}

double km_patch_product(const km_patch *patch, const double *a, const double *b) {
    double total = 0;
    for (size_t reading = 0; reading < patch->readings;
         reading++, a += patch->count, b += patch->count) {
        double sum = 0;
        for (size_t i = 0; i < patch->count; i++)
            sum += patch->volumes[i] * a[i] * b[i];
        total += patch->durations[reading] * sum;
    }
    return total;
}

void km_patch_weigh(const km_patch *patch, double *values) {
    for (size_t reading = 0; reading < patch->readings; reading++, values += patch->count)
        for (size_t i = 0; i < patch->count; i++)
            values[i] *= patch->durations[reading] * patch->volumes[i];
}

void km_patch_add_weighted(const km_patch *patch, const double *values, const km_patch *outer,
                           double *sums) {
    for (size_t reading = 0; reading < patch->readings;
         reading++, values += patch->count, sums += outer->count)
        for (size_t i = 0, place = 0; i < patch->count; i++) {
            while (outer->cells[place] != patch->cells[i])
                place++;
            sums[place] += patch->durations[reading] * patch->volumes[i] * values[i];
        }
}
