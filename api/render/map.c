#include "render/map.h"

#include "render/axis.h"

// A finer grid is drawn in blocks of cells, each with its value of greatest size, so that a small
// focus does not fade.
enum { MOST_BLOCKS = 96, SHADES = 48, GUTTER = 34, SPACE = 6, KEY_HEIGHT = 10 };

// Both ramps vary in lightness, which colour-blind people see too.
static const char *shade_colour(km_context *ctx, const km_axis *scale, int shade) {
    static const int rising[][3] = {
        {247, 249, 240}, {173, 220, 186}, {62, 169, 196}, {31, 92, 166}, {12, 29, 84}};
    static const int diverging[][3] = {
        {0, 74, 128}, {106, 172, 214}, {247, 247, 247}, {238, 156, 96}, {150, 54, 0}};
    const int(*stops)[3] = scale->range.min < 0 ? diverging : rising;
    double place = 4 * (shade + 0.5) / SHADES;
    int below = (int)place;
    unsigned colour = 0;
    for (int i = 0; i < 3; i++) {
        double mixed = stops[below][i] + (place - below) * (stops[below + 1][i] - stops[below][i]);
        colour = colour << 8U | (unsigned)mixed;
    }
    return km_format(ctx, "#%06x", colour);
}

// From 0 if there is no negative value to speak of, and otherwise centred on 0.
static km_axis scale_of(km_context *ctx, const km_map *maps, size_t count) {
    km_extent range = {0, 0};
    for (size_t i = 0; i < count; i++)
        for (size_t x = 0; x < maps[i].x.count; x++)
            range = km_extent_with(range, maps[i].grid[x]);
    double size = fmax(-range.min, range.max);
    return km_axis_of_numbers(ctx, (km_extent){range.min < -size / SHADES ? -size : 0, size}, 5);
}

static void draw_key(km_figure *figure, const char *title, const km_axis *scale) {
    km_text *out = &figure->body;
    km_box room = km_figure_place(figure, 1);
    km_figure_heading(figure, &room, title);
    km_box bar = {room.x + GUTTER, room.y + SPACE, room.width - 2 * GUTTER, KEY_HEIGHT};
    for (int shade = 0; shade < SHADES; shade++) {
        double passed = bar.width * shade / SHADES;
        km_svg_box(out, (km_box){bar.x + passed, bar.y, bar.width - passed, bar.height},
                   shade_colour(out->ctx, scale, shade));
    }
    double bottom = bar.y + bar.height;
    for (size_t i = 0; i < scale->count; i++) {
        double x = bar.x + bar.width * km_axis_share(scale, scale->ticks[i]);
        km_svg_line(out, x, bottom, x, bottom + 4, KM_FAINT_INK);
        km_svg_text(out, x, bottom + 0.7 * KM_LINE_HEIGHT, KM_ANCHOR_MIDDLE, KM_STYLE_FAINT,
                    scale->labels[i]);
    }
    km_figure_fill(figure, bottom + KM_LINE_HEIGHT - SPACE);
}

// -1 where there is no value.
static int shade_of(const km_map *map, const km_axis *scale, size_t x, size_t y, size_t across,
                    size_t up) {
    double extreme = NAN;
    for (size_t i = x; i < x + across && i < map->x.count; i++)
        for (size_t j = y; j < y + up; j++) {
            double value = km_value_at(map->grid[i], j);
            if (isfinite(value) && !(fabs(value) < fabs(extreme)))
                extreme = value;
        }
    if (isnan(extreme))
        return -1;
    return (int)fmin(fmax(km_axis_share(scale, extreme) * SHADES, 0), SHADES - 1);
}

// One path for each shade, in units of cells, with a rectangle for each run of like blocks.
static void draw_cells(km_text *out, const km_map *map, const km_axis *scale, km_box box) {
    size_t across = (map->x.count + MOST_BLOCKS - 1) / MOST_BLOCKS;
    size_t up = (map->y.count + MOST_BLOCKS - 1) / MOST_BLOCKS;
    km_text paths[SHADES];
    for (int shade = 0; shade < SHADES; shade++)
        paths[shade] = (km_text){.ctx = out->ctx};
    for (size_t y = 0; y < map->y.count; y += up)
        for (size_t x = 0, end = 0; x < map->x.count; x = end) {
            int shade = shade_of(map, scale, x, y, across, up);
            while (end < map->x.count && shade_of(map, scale, end, y, across, up) == shade)
                end += across;
            size_t right = end < map->x.count ? end : map->x.count;
            size_t top = y + up < map->y.count ? y + up : map->y.count;
            if (shade >= 0)
                km_text_format(&paths[shade], "M%zu %zuH%zuV%zuH%zuz", x, y, right, top, x);
        }
    km_text_format(out,
                   "<g shape-rendering=\"crispEdges\" transform=\"matrix(%g 0 0 %g %.1f %.1f)\">\n",
                   box.width / map->x.count, -box.height / map->y.count, box.x, box.y + box.height);
    for (int shade = 0; shade < SHADES; shade++)
        if (paths[shade].size)
            km_text_format(out, "<path fill=\"%s\" d=\"%s\"/>\n",
                           shade_colour(out->ctx, scale, shade), paths[shade].data);
    km_text_put(out, "</g>\n");
}

// A single cell is taken to start at 0.
static km_extent edges_of(km_values centres) {
    double first = km_value_at(centres, 0);
    double last = km_value_at(centres, centres.count - 1);
    double half = centres.count > 1 ? (last - first) / (2.0 * (centres.count - 1)) : first;
    return (km_extent){fabs(first - half) < 1e-9 * half ? 0 : first - half, last + half};
}

static void label_edges(km_text *out, km_box box, km_extent x, km_extent y) {
    km_context *ctx = out->ctx;
    double below = box.y + box.height + 0.6 * KM_LINE_HEIGHT;
    double beside = box.x - SPACE;
    const km_text_style faint = KM_STYLE_FAINT;
    km_svg_text(out, box.x, below, KM_ANCHOR_START, faint, km_figure_text(ctx, x.min));
    km_svg_text(out, box.x + box.width / 2, below, KM_ANCHOR_MIDDLE, faint, "x");
    km_svg_text(out, box.x + box.width, below, KM_ANCHOR_END, faint, km_figure_text(ctx, x.max));
    km_svg_text(out, beside, box.y + SPACE, KM_ANCHOR_END, faint, km_figure_text(ctx, y.max));
    km_svg_text(out, beside, box.y + box.height / 2, KM_ANCHOR_END, faint, "y");
    km_svg_text(out, beside, box.y + box.height - SPACE, KM_ANCHOR_END, faint,
                km_figure_text(ctx, y.min));
}

static void draw_map(km_figure *figure, const km_map *map, const km_axis *scale, size_t across) {
    km_extent x = edges_of(map->x);
    km_extent y = edges_of(map->y);
    double aspect = fmin(fmax((y.max - y.min) / (x.max - x.min), 0.4), 2.5);
    km_box room = km_figure_place(figure, across);
    room = (km_box){room.x + GUTTER, room.y, room.width - GUTTER, 0};
    km_svg_text(&figure->body, room.x, room.y + KM_LINE_HEIGHT / 2.0, KM_ANCHOR_START,
                KM_STYLE_PLAIN, map->title);
    km_box box = {room.x, room.y + KM_LINE_HEIGHT + 2, room.width, room.width * aspect};
    km_svg_box(&figure->body, (km_box){box.x - 1, box.y - 1, box.width + 2, box.height + 2},
               KM_RULE);
    draw_cells(&figure->body, map, scale, box);
    label_edges(&figure->body, box, x, y);
    km_figure_fill(figure, box.y + box.height + KM_LINE_HEIGHT);
}

void km_maps_draw(km_figure *figure, const char *title, const km_map *maps, size_t count) {
    if (count == 0 || maps->x.count == 0 || maps->y.count == 0)
        return;
    km_axis scale = scale_of(figure->body.ctx, maps, count);
    draw_key(figure, title, &scale);
    for (size_t i = 0; i < count; i++)
        draw_map(figure, &maps[i], &scale, count <= 2 ? 2 : count == 4 ? 4 : 3);
    km_figure_end_row(figure);
}
