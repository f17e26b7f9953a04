// The geometry of a grid, and its limits.
#include "space/stepper.h"

size_t km_grid_cells(const km_grid *grid) {
    return grid->cells[0] * grid->cells[1] * grid->cells[2];
}

double km_grid_spacing(const km_grid *grid, size_t axis) {
    return grid->size[axis] / (double)grid->cells[axis];
}

double km_grid_cell_volume(const km_grid *grid) {
    return km_grid_spacing(grid, 0) * km_grid_spacing(grid, 1) * km_grid_spacing(grid, 2);
}

double km_grid_centre(const km_grid *grid, size_t axis, size_t index) {
    return grid->size[axis] * ((double)index + 0.5) / (double)grid->cells[axis];
}

size_t km_grid_stride(const km_grid *grid, size_t axis) {
    size_t stride = 1;
    while (++axis < KM_AXES)
        stride *= grid->cells[axis];
    return stride;
}

km_cell_box km_grid_box(const km_grid *grid) {
    return (km_cell_box){{0}, {grid->cells[0], grid->cells[1], grid->cells[2]}};
}

size_t km_box_cells(km_cell_box box) {
    return box.count[0] * box.count[1] * box.count[2];
}

size_t km_box_cell(const km_grid *grid, km_cell_box box, size_t index) {
    size_t cell = 0;
    for (size_t axis = KM_AXES; axis-- > 0; index /= box.count[axis])
        cell += (box.first[axis] + index % box.count[axis]) * km_grid_stride(grid, axis);
    return cell;
}

const char *km_grid_place(km_context *ctx, const km_grid *grid, size_t cell) {
    km_text place = {.ctx = ctx};
    for (size_t axis = 0; axis < grid->dimensions; axis++) {
        size_t index = cell / km_grid_stride(grid, axis) % grid->cells[axis];
        km_text_format(&place, "%s%c = %.6g", axis ? ", " : "", (int)('x' + axis),
                       km_grid_centre(grid, axis, index));
    }
    return place.data;
}

km_status km_grid_check_size(km_context *ctx, const km_grid *grid, size_t states) {
    enum { SHARED_FIELDS = 8 }; // positions, scratch and factors
    double cells = (double)grid->cells[0] * (double)grid->cells[1] * (double)grid->cells[2];
    double fields = (double)states * KM_STEPPER_FIELDS + SHARED_FIELDS;
    double megabytes = cells * fields * sizeof(double) / 1e6;
    double left = (double)km_memory_left(ctx) / 1e6;
    if (cells > KM_MAX_CELLS)
        return km_fail(
            ctx, KM_OVER_LIMIT, "/space/cells",
            "The grid has %.15g cells, but the limit is %d. It would need %.0f MB of memory.",
            cells, KM_MAX_CELLS, megabytes);
    if (megabytes > left)
        return km_fail(ctx, KM_OVER_LIMIT, "/space/cells",
                       "%zu compartments in %.15g cells would need %.0f MB of memory, but the "
                       "limit leaves %.0f MB.",
                       states, cells, megabytes, left);
    return KM_OK;
}
