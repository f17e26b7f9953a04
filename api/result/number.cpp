// C has no shortest round-trip printer, and printf's 17 digits are ten times slower.
#include <charconv>
#include <cmath>

extern "C" char *km_print_number(char *out, double value) {
    char *end = out + 32;
    // Readers with 64-bit integers refuse a longer run of digits.
    if (std::fabs(value) >= 1e15)
        return std::to_chars(out, end, value, std::chars_format::scientific).ptr;
    auto whole = static_cast<long long>(value);
    if (static_cast<double>(whole) == value)
        return std::to_chars(out, end, whole).ptr;
    return std::to_chars(out, end, value).ptr;
}
