#include "render/svg.h"

#include <string.h>

// Okabe and Ito's palette, with grey for its yellow, which is too faint for a line on white.
const char *km_colour(size_t index) {
    static const char *const colours[KM_COLOURS] = {"#0072b2", "#d55e00", "#009e73", "#cc79a7",
                                                    "#e69f00", "#56b4e9", "#3d4551"};
    return colours[index % KM_COLOURS];
}

// XML has no way to write most control characters, U+FFFE or U+FFFF.
void km_svg_escape(km_text *out, const char *text) {
    for (const char *at = text; *at; at++) {
        if (strchr("&<>\"'", *at)) {
            km_text_format(out, "&#%d;", *at);
        } else if ((unsigned char)*at < ' ') {
            km_text_put(out, " ");
        } else if (strncmp(at, "\xEF\xBF\xBE", 3) == 0 || strncmp(at, "\xEF\xBF\xBF", 3) == 0) {
            km_text_put(out, " ");
            at += 2;
        } else {
            km_text_add(out, at, 1);
        }
    }
}

// A character's width is given to its first byte.
static double byte_width(unsigned char byte) {
    if (byte >= 0x80 && byte < 0xC0)
        return 0;
    if (byte >= 0xE3 || strchr("MWmw@%", byte))
        return (byte >= 0xE3 ? 1 : 0.9) * KM_FONT_SIZE;
    if (strchr(" .,:;'!|()[]ijlftrI", byte))
        return 0.3 * KM_FONT_SIZE;
    return (byte >= 'A' && byte <= 'Z' ? 0.72 : 0.57) * KM_FONT_SIZE;
}

double km_svg_width(const char *text) {
    double width = 0;
    for (; *text; text++)
        width += byte_width((unsigned char)*text);
    return width;
}

const char *km_svg_shorten(km_context *ctx, const char *text, double width) {
    if (km_svg_width(text) <= width)
        return text;
    int kept = 0;
    for (double left = width - KM_FONT_SIZE; text[kept]; kept++) {
        left -= byte_width((unsigned char)text[kept]);
        if (left < 0)
            break;
    }
    return km_format(ctx, "%.*s…", kept, text);
}

void km_svg_text(km_text *out, double x, double y, km_anchor anchor, km_text_style style,
                 const char *text) {
    static const char *const anchors[] = {"", " text-anchor=\"middle\"", " text-anchor=\"end\""};
    static const char *const styles[] = {"", " fill=\"" KM_FAINT_INK "\"", " font-weight=\"600\""};
    km_text_format(out, "<text x=\"%.1f\" y=\"%.1f\"%s%s>", x, y + 0.35 * KM_FONT_SIZE,
                   anchors[anchor], styles[style]);
    km_svg_escape(out, text);
    km_text_put(out, "</text>\n");
}

void km_svg_line(km_text *out, double x1, double y1, double x2, double y2, const char *colour) {
    km_text_format(out, "<path d=\"M%.1f %.1fL%.1f %.1f\" stroke=\"%s\"/>\n", x1, y1, x2, y2,
                   colour);
}

void km_svg_box(km_text *out, km_box box, const char *colour) {
    km_text_format(out,
                   "<rect x=\"%.1f\" y=\"%.1f\" width=\"%.1f\" height=\"%.1f\" fill=\"%s\"/>\n",
                   box.x, box.y, box.width, box.height, colour);
}
