// A picture: a title and notes above panels, which are drawn in order, in rows.
#ifndef KERMACK_API_RENDER_FIGURE_H
#define KERMACK_API_RENDER_FIGURE_H

#include "render/svg.h"

// Start from {.body = {.ctx = ctx}}.
typedef struct km_figure {
    const char *title;
    const char *notes[10];
    size_t note_count;
    km_text body;
    double top;    // of the row being filled
    double bottom; // of its tallest panel
    double left;   // of its free room
} km_figure;

// Text under the title, broken into lines. A repeat is dropped.
void km_figure_note(km_figure *figure, const char *note);

// Room for the next panel, of which `across` fit in a row. The panel chooses its own height, and
// passes its lower edge to km_figure_fill.
km_box km_figure_place(km_figure *figure, size_t across);
void km_figure_fill(km_figure *figure, double bottom);
void km_figure_end_row(km_figure *figure);

// Writes a panel's title, if it has one, and moves the top of `room` below it.
void km_figure_heading(km_figure *figure, km_box *room, const char *title);

void km_figure_write(const km_figure *figure, km_text *out);

#endif
