// The shortest digits that read back exactly. Writing numbers costs more than solving for them, so
// the usual ones take Dragonbox's digits, which are about three times quicker than std::to_chars.
#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <cstdint>
#include <cstring>

#if __has_include(<dragonbox/dragonbox.h>) && __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
#include <dragonbox/dragonbox.h>

// Each number below 10,000 as four characters, the first in the lowest byte.
static constexpr auto fours = [] {
    std::array<std::uint32_t, 10000> table{};
    for (std::uint32_t n = 0; n < table.size(); n++)
        table[n] = 0x30303030 | n / 1000 | n / 100 % 10 << 8 | n / 10 % 10 << 16 | n % 10 << 24;
    return table;
}();

static std::uint64_t eight_digits(std::uint32_t number) {
    return fours[number / 10000] | static_cast<std::uint64_t>(fours[number % 10000]) << 32;
}

static void put(char *out, std::uint64_t characters) {
    std::memcpy(out, &characters, sizeof characters);
}

using digits = jkj::dragonbox::signed_decimal_fp<std::uint64_t>;

static digits digits_of(double value) {
    return jkj::dragonbox::to_decimal(value);
}

[[gnu::always_inline]] static inline char *print_fraction(char *out, digits decimal) {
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
    int count = (64 - __builtin_clzll(decimal.significand)) * 1233 >> 12;
    count += decimal.significand >= powers[count];
    std::uint64_t padded = decimal.significand * powers[17 - count];
    auto top = static_cast<std::uint32_t>(padded / powers[8]);
    char first = static_cast<char>('0' + top / 100000000);
    std::uint64_t high = eight_digits(top % 100000000),
                  low = eight_digits(static_cast<std::uint32_t>(padded % powers[8]));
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
using digits = double;

static digits digits_of(double value) {
    return value;
}

static char *print_fraction(char *out, digits value) {
    return std::to_chars(out, out + 32, value, std::chars_format::fixed).ptr;
}
#endif

static bool is_whole(double value) {
    return std::fabs(value) < 1e15 && static_cast<double>(static_cast<long long>(value)) == value;
}

static bool is_plain_fraction(double value) {
    return std::fabs(value) >= 1e-4 && std::fabs(value) < 1e15 && !is_whole(value);
}

// Readers with 64-bit integers refuse a long run of digits, so large numbers get an exponent.
static char *print_other(char *out, double value) {
    if (!std::isfinite(value))
        return std::copy_n("null", 4, out);
    if (is_whole(value))
        return std::to_chars(out, out + 32, static_cast<long long>(value)).ptr;
    return std::to_chars(out, out + 32, value, std::chars_format::scientific).ptr;
}

extern "C" char *km_print_number(char *out, double value) {
    return is_plain_fraction(value) ? print_fraction(out, digits_of(value))
                                    : print_other(out, value);
}

// Finding digits has branches that cannot be predicted, and writing them has none. Apart, the
// writing of one number overlaps that of the next.
extern "C" char *km_print_numbers(char *out, const double *values, std::size_t count,
                                  std::size_t stride) {
    constexpr std::size_t batch = 64;
    digits found[batch];
    bool plain[batch];
    for (std::size_t first = 0; first < count; first += batch) {
        std::size_t size = std::min(batch, count - first);
        for (std::size_t i = 0; i < size; i++) {
            double value = values[(first + i) * stride];
            plain[i] = is_plain_fraction(value);
            found[i] = plain[i] ? digits_of(value) : digits{};
        }
        for (std::size_t i = 0; i < size; i++) {
            out = plain[i] ? print_fraction(out, found[i])
                           : print_other(out, values[(first + i) * stride]);
            *out++ = ',';
        }
    }
    return out;
}
