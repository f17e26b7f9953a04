// A panel of named horizontal bars.
#ifndef KERMACK_API_RENDER_BARS_H
#define KERMACK_API_RENDER_BARS_H

#include "render/figure.h"

typedef struct km_bar {
    const char *name;
    double value;
} km_bar;

// Sorts the bars by size and draws the largest. One that is not finite is left out.
void km_bars_draw(km_figure *figure, const char *title, km_bar *bars, size_t count);

#endif
