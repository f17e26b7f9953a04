// Which texts are names.
#include "model/scope.h"

#include <ctype.h>
#include <string.h>

// Outside ASCII a letter is anything but the blocks of signs, spaces and punctuation, so that the
// answer does not hang on a locale.
static bool is_wide_letter(unsigned code) {
    static const unsigned others[][2] = {
        {0x80, 0xa9},     {0xab, 0xb4},     {0xb6, 0xb9},       {0xbb, 0xbf},     {0xd7, 0xd7},
        {0xf7, 0xf7},     {0x2c2, 0x2df},   {0x2000, 0x207f},   {0x208a, 0x208f}, {0x20a0, 0x20ff},
        {0x2190, 0x2bff}, {0x2e00, 0x3004}, {0x3008, 0x3030},   {0xe000, 0xf8ff}, {0xfe00, 0xfe6f},
        {0xfeff, 0xff20}, {0xfff0, 0xffff}, {0x1f000, 0x1ffff},
    };
    for (size_t i = 0; i < KM_COUNT(others); i++)
        if (code >= others[i][0] && code <= others[i][1])
            return false;
    return true;
}

static size_t wide_letter_length(const unsigned char *text) {
    size_t length = text[0] >= 0xf0 ? 4 : text[0] >= 0xe0 ? 3 : text[0] >= 0xc2 ? 2 : 0;
    unsigned code = text[0] & (0xffU >> (length + 1));
    for (size_t i = 1; i < length; i++) {
        if ((text[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (text[i] & 0x3fU);
    }
    return length && is_wide_letter(code) ? length : 0;
}

size_t km_name_length(const char *text) {
    const unsigned char *bytes = (const unsigned char *)text;
    size_t length = 0;
    for (;;) {
        unsigned byte = bytes[length];
        size_t step = byte >= 0x80
                          ? wide_letter_length(bytes + length)
                          : (byte | 0x20) - 'a' < 26 || byte == '_' || (length && byte - '0' < 10);
        if (!step)
            return length;
        length += step;
    }
}

km_bytes km_trim(const char *start, const char *end) {
    while (start < end && isspace((unsigned char)*start))
        start++;
    while (end > start && isspace((unsigned char)end[-1]))
        end--;
    return (km_bytes){start, (size_t)(end - start)};
}
