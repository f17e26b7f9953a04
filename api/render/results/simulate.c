#include "render/results/results.h"
#include "render/series.h"

static km_status tabulate(const km_doc *result, km_sheet *sheet) {
    size_t rows = km_sheet_times(sheet, result);
    km_sheet_series(sheet, "", km_doc_find(result, "series"));
    return km_sheet_write(sheet, rows);
}

static void draw(const km_doc *result, km_figure *figure) {
    figure->title = "Simulation";
    km_draw_series(figure, result, km_doc_find(result, "series"), NULL);
}

const km_renderer km_simulate_renderer = {"simulate", tabulate, draw};
