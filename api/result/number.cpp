// The shortest digits that read back exactly. Writing numbers costs more than solving for them, so
// the usual ones take Dragonbox's digits, which are about three times quicker than std::to_chars.
#include <charconv>
#include <cmath>
#include <cstdint>
#include <cstring>

#if __has_include(<dragonbox/dragonbox.h>) && __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
#include <dragonbox/dragonbox.h>

// Eight digits, one to a byte: split into halves, quarters and eighths side by side.
static std::uint64_t eight_digits(std::uint64_t number) {
    std::uint64_t fours = number / 10000 | number % 10000 << 32;
    std::uint64_t hundreds = fours * 10486 >> 20 & 0x7f0000007f;
    std::uint64_t twos = hundreds | (fours - 100 * hundreds) << 16;
    std::uint64_t tens = twos * 103 >> 10 & 0x000f000f000f000f;
    return tens | (twos - 10 * tens) << 8 | 0x3030303030303030;
}

static void put(char *out, std::uint64_t characters) {
    std::memcpy(out, &characters, sizeof characters);
}

// For a number with a fraction, from 1e-4 to 1e15 in size.
static char *print_fraction(char *out, double value) {
    static const std::uint64_t powers[] = {1,
                                           10,
                                           100,
                                           1000,
                                           10000,
                                           100000,
                                           1000000,
                                           10000000,
                                           100000000,
                                           1000000000,
                                           10000000000,
                                           100000000000,
                                           1000000000000,
                                           10000000000000,
                                           100000000000000,
                                           1000000000000000,
                                           10000000000000000,
                                           100000000000000000};
    auto decimal = jkj::dragonbox::to_decimal(value);
    int count = (64 - __builtin_clzll(decimal.significand)) * 1233 >> 12;
    count += decimal.significand >= powers[count];
    std::uint64_t padded = decimal.significand * powers[17 - count], rest = padded % powers[16];
    char first = static_cast<char>('0' + padded / powers[16]);
    std::uint64_t high = eight_digits(rest / powers[8]), low = eight_digits(rest % powers[8]);
    int whole = count + decimal.exponent; // digits before the point
    *out = '-';
    out += decimal.is_negative;
    if (whole <= 0) {
        put(out, 0x3030303030302e30); // 0.000000
        out += 2 - whole;
    }
    *out = first;
    put(out + 1, high);
    put(out + 9, low);
    if (whole <= 0)
        return out + count;
    // The digits after the point are written again, one place on.
    unsigned __int128 after = (static_cast<unsigned __int128>(low) << 64 | high) >> 8 * (whole - 1);
    out[whole] = '.';
    std::memcpy(out + whole + 1, &after, sizeof after);
    return out + count + 1;
}
#else
static char *print_fraction(char *out, double value) {
    return std::to_chars(out, out + 32, value, std::chars_format::fixed).ptr;
}
#endif

extern "C" char *km_print_number(char *out, double value) {
    // Readers with 64-bit integers refuse a longer run of digits.
    if (std::fabs(value) >= 1e15 || (std::fabs(value) < 1e-4 && value != 0))
        return std::to_chars(out, out + 32, value, std::chars_format::scientific).ptr;
    auto whole = static_cast<long long>(value);
    if (static_cast<double>(whole) == value)
        return std::to_chars(out, out + 32, whole).ptr;
    return print_fraction(out, value);
}
