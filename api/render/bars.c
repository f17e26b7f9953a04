#include "render/bars.h"

#include "render/axis.h"

#include <stdlib.h>
#include <string.h>

enum { MOST_BARS = 16, PITCH = 24, THICKNESS = 14, SPACE = 8, VALUE_WIDTH = 76 };

static int by_falling_size(const void *left, const void *right) {
    const km_bar *a = left;
    const km_bar *b = right;
    if (fabs(a->value) == fabs(b->value))
        return strcmp(a->name, b->name);
    return fabs(a->value) > fabs(b->value) ? -1 : 1;
}

static size_t keep_finite(km_bar *bars, size_t count) {
    size_t kept = 0;
    for (size_t i = 0; i < count; i++)
        if (isfinite(bars[i].value))
            bars[kept++] = bars[i];
    return kept;
}

static void draw_bar(km_text *out, km_box row, double name_width, const km_axis *axis, km_bar bar) {
    double left = row.x + name_width + SPACE;
    double width = row.width - name_width - SPACE - VALUE_WIDTH;
    double zero = left + width * km_axis_share(axis, 0);
    double end = left + width * km_axis_share(axis, bar.value);
    const char *size =
        km_format(out->ctx, fabs(bar.value) < 1e3 ? "%.3f" : "%.2e", fabs(bar.value));
    double middle = row.y + PITCH / 2.0;
    km_svg_text(out, row.x, middle, KM_ANCHOR_START, KM_STYLE_PLAIN,
                km_svg_shorten(out->ctx, bar.name, name_width));
    km_svg_box(out,
               (km_box){fmin(zero, end), middle - THICKNESS / 2.0, fabs(end - zero), THICKNESS},
               km_colour(bar.value < 0 ? KM_BLUE : KM_RED));
    km_svg_line(out, zero, row.y, zero, row.y + PITCH, KM_FAINT_INK);
    km_svg_text(out, row.x + row.width, middle, KM_ANCHOR_END, KM_STYLE_FAINT,
                km_signed_text(out->ctx, bar.value, size));
}

void km_bars_draw(km_figure *figure, const char *title, km_bar *bars, size_t count) {
    km_context *ctx = figure->body.ctx;
    count = keep_finite(bars, count);
    if (count == 0)
        return;
    qsort(bars, count, sizeof *bars, by_falling_size);
    if (count > MOST_BARS) {
        title = km_format(ctx, "%s (the largest %d of %zu)", title, MOST_BARS, count);
        count = MOST_BARS;
    }
    km_box row = km_figure_place(figure, 1);
    km_figure_heading(figure, &row, title);

    km_extent range = {0, 0};
    double name_width = 0;
    for (size_t i = 0; i < count; i++) {
        range = km_extent_with(range, (km_values){&bars[i].value, 1, 1});
        name_width = fmin(fmax(name_width, km_svg_width(bars[i].name)), row.width / 3);
    }
    km_axis axis = km_axis_of_numbers(ctx, range, 1);
    row.y += SPACE / 2.0;
    for (size_t i = 0; i < count; i++) {
        draw_bar(&figure->body, row, name_width, &axis, bars[i]);
        row.y += PITCH;
    }
    km_figure_fill(figure, row.y);
}
