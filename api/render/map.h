// Panels that show a plane of cells in colour.
#ifndef KERMACK_API_RENDER_MAP_H
#define KERMACK_API_RENDER_MAP_H

#include "render/figure.h"
#include "render/values.h"

typedef struct km_map {
    const char *title;
    km_values x, y;        // the cells' centres, evenly spaced
    const km_values *grid; // for each x, the values along y
} km_map;

// Draws maps of one shape on one colour scale, which `title` names.
void km_maps_draw(km_figure *figure, const char *title, const km_map *maps, size_t count);

#endif
