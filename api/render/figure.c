#include "render/figure.h"

#include <math.h>
#include <string.h>

// Narrow enough for the text to be read when a phone scales the picture down.
enum { WIDTH = 600, MARGIN = 16, INNER_WIDTH = WIDTH - 2 * MARGIN, GAP = 16, TITLE_HEIGHT = 28 };

static void add_line(km_figure *figure, const char *line) {
    for (size_t i = 0; i < figure->note_count; i++)
        if (strcmp(figure->notes[i], line) == 0)
            return;
    if (figure->note_count < KM_COUNT(figure->notes))
        figure->notes[figure->note_count++] = line;
}

void km_figure_note(km_figure *figure, const char *note) {
    char *line = km_format(figure->body.ctx, "%s", note);
    char *rest = NULL;
    while (km_svg_width(line) > INNER_WIDTH && strchr(line, ' ')) {
        rest = strrchr(line, ' ');
        *rest = '\0';
    }
    add_line(figure, line);
    if (rest)
        km_figure_note(figure, note + (rest - line) + 1);
}

km_box km_figure_place(km_figure *figure, size_t across) {
    double width = (INNER_WIDTH + GAP) / (double)across - GAP;
    if (figure->left + width > INNER_WIDTH + 1) {
        figure->left = 0;
        figure->top = figure->bottom + GAP;
    }
    km_box room = {MARGIN + figure->left, figure->top, width, 0};
    figure->left += width + GAP;
    return room;
}

void km_figure_fill(km_figure *figure, double bottom) {
    figure->bottom = fmax(figure->bottom, bottom);
}

void km_figure_end_row(km_figure *figure) {
    figure->left = INNER_WIDTH;
}

void km_figure_heading(km_figure *figure, km_box *room, const char *title) {
    if (!title)
        return;
    const double boldness = 1.1;
    km_svg_text(&figure->body, room->x, room->y + KM_LINE_HEIGHT / 2.0, KM_ANCHOR_START,
                KM_STYLE_BOLD, km_svg_shorten(figure->body.ctx, title, room->width / boldness));
    room->y += KM_LINE_HEIGHT;
}

static void write_label(const km_figure *figure, km_text *out) {
    km_text_put(out, "<title>");
    km_svg_escape(out, figure->title);
    km_text_put(out, "</title>\n<desc>");
    for (size_t i = 0; i < figure->note_count; i++) {
        km_text_put(out, i ? " " : "");
        km_svg_escape(out, figure->notes[i]);
    }
    km_text_put(out, "</desc>\n");
}

static void write_heading(const km_figure *figure, km_text *out) {
    const int size = 18;
    km_text_format(out, "<text x=\"%d\" y=\"%d\" font-size=\"%d\" font-weight=\"600\">", MARGIN,
                   MARGIN + size - 2, size);
    km_svg_escape(out, km_svg_shorten(out->ctx, figure->title, 0.72 * INNER_WIDTH));
    km_text_put(out, "</text>\n");
    for (size_t i = 0; i < figure->note_count; i++)
        km_svg_text(out, MARGIN, MARGIN + TITLE_HEIGHT + (i + 0.4) * KM_LINE_HEIGHT,
                    KM_ANCHOR_START, KM_STYLE_FAINT,
                    km_svg_shorten(out->ctx, figure->notes[i], INNER_WIDTH));
}

void km_figure_write(const km_figure *figure, km_text *out) {
    double heading = MARGIN + TITLE_HEIGHT + figure->note_count * KM_LINE_HEIGHT + GAP / 2.0;
    double height = ceil(heading + figure->bottom + MARGIN);
    km_text_format(out,
                   "<svg xmlns=\"http://www.w3.org/2000/svg\" role=\"img\" width=\"%d\" "
                   "height=\"%.0f\" viewBox=\"0 0 %d %.0f\" font-family=\"Helvetica, Arial, "
                   "sans-serif\" font-size=\"%d\" fill=\"" KM_INK "\">\n",
                   WIDTH, height, WIDTH, height, KM_FONT_SIZE);
    write_label(figure, out);
    km_svg_box(out, (km_box){0, 0, WIDTH, height}, "#fff");
    write_heading(figure, out);
    km_text_format(out, "<g transform=\"translate(0 %.0f)\">\n", heading);
    if (figure->body.size)
        km_text_add(out, figure->body.data, figure->body.size);
    km_text_put(out, "</g>\n</svg>\n");
}
