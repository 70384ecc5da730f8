// Binary floating-point numbers of W machine words, rounded to the nearest with ties to even.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>

#if defined(__GNUC__) && defined(__SIZEOF_INT128__) && !defined(WORDS_STANDARD)
#define WORDS_HAS_EXTENSIONS
#endif

// The small steps of an operation are inlined into it, and its rare paths are kept out. So is each operation from its
// callers, or the build would take twice as long.
#ifdef WORDS_HAS_EXTENSIONS
#define WORDS_INLINE inline __attribute__((always_inline))
#define WORDS_APART __attribute__((noinline))
#define WORDS_UNROLL _Pragma("GCC unroll 4")
#else
#define WORDS_INLINE inline
#define WORDS_APART
#define WORDS_UNROLL
#endif

namespace words {

using Word = std::uint64_t;
constexpr int word_bits = 64;
constexpr Word top_bit = Word{1} << (word_bits - 1);
constexpr std::int64_t largest_exponent = (std::int64_t{1} << 30) - 1;  // as in MPFR
constexpr int double_bits = std::numeric_limits<double>::digits;

// A whole number, with its least word first.
template <int N>
using Whole = std::array<Word, N>;

// Zero comes first, so that memory full of zeros holds the number 0.
enum class Kind : std::uint16_t { zero, finite, infinite, undefined };

// A finite number is 2^exponent times the fraction that `mantissa` spells, which is at least 1/2.
template <int W>
struct Real {
    std::int32_t exponent;
    Kind kind;
    std::uint16_t negative;
    Whole<W> mantissa;
};

// The first word of a `Real`, on a little-endian machine, holds its exponent, its kind and its sign.
constexpr int kind_shift = 32;
constexpr int sign_shift = 48;
constexpr Word kind_mask = 0xffff;

inline std::int64_t exponent_of(Word head) { return static_cast<std::int32_t>(head); }
inline Word kind_of(Word head) { return (head >> kind_shift) & kind_mask; }

inline Word head_of(std::int64_t exponent, Kind kind, bool negative) {
    return static_cast<std::uint32_t>(exponent) | static_cast<Word>(kind) << kind_shift | Word{negative} << sign_shift;
}

// How many of the lowest bits of a result are rounded away: from 0 to 63.
struct Rounding {
    int dropped = 0;
};

struct TwoWords {
    Word low, high;
};

// a b + c + d, which cannot overflow.
inline TwoWords multiply_add(Word a, Word b, Word c, Word d) {
#ifdef WORDS_HAS_EXTENSIONS
    const __uint128_t total = static_cast<__uint128_t>(a) * b + c + d;
    return {static_cast<Word>(total), static_cast<Word>(total >> word_bits)};
#else
    constexpr int half = word_bits / 2;
    constexpr Word mask = (Word{1} << half) - 1;
    const Word low = (a & mask) * (b & mask) + (c & mask) + (d & mask);
    const Word first = (a >> half) * (b & mask) + (low >> half) + (c >> half);
    const Word second = (a & mask) * (b >> half) + (first & mask) + (d >> half);
    return {(low & mask) | (second << half), (a >> half) * (b >> half) + (first >> half) + (second >> half)};
#endif
}

// (2^64 high + low) / divisor, which must fit into a word.
inline Word divide_words(Word high, Word low, Word divisor) {
#ifdef WORDS_HAS_EXTENSIONS
    return static_cast<Word>(((static_cast<__uint128_t>(high) << word_bits) | low) / divisor);
#else
    for (int k = 0; k < word_bits; ++k) {
        const bool overflows = high >= top_bit;
        high = (high << 1) | (low >> (word_bits - 1));
        const bool fits = overflows || high >= divisor;
        high -= fits ? divisor : 0;
        low = (low << 1) | Word{fits};
    }
    return low;
#endif
}

// Of a word that is not zero.
inline int leading_zeros(Word word) {
#ifdef WORDS_HAS_EXTENSIONS
    return __builtin_clzll(word);
#else
    int count = 0;
    for (int step = word_bits / 2; step > 0; step /= 2) {
        if (word >> (word_bits - step) == 0) {
            word <<= step;
            count += step;
        }
    }
    return count;
#endif
}

// The word that starts `bits` bits into `low`, and the one that ends `bits` bits into it; for 0 to 63 bits.
inline Word shifted_down(Word high, Word low, int bits) { return (low >> bits) | (high << 1 << (63 - bits)); }
inline Word shifted_up(Word high, Word low, int bits) { return (high << bits) | (low >> 1 >> (63 - bits)); }

template <int W>
Real<W> special(Kind kind, bool negative = false) {
    return {0, kind, negative, {}};
}

// From a mantissa with its top bit set and one word to spare. The lowest bit tells whether anything lay beyond.
template <int W>
WORDS_INLINE Real<W> rounded(bool negative, std::int64_t exponent, Whole<W + 1> wide, Rounding rounding) {
    const int dropped = rounding.dropped;
    const Word tail = dropped == 0 ? wide[0] : (wide[1] << (word_bits - dropped)) | Word{wide[0] != 0};
    const Word is_odd = (wide[1] >> dropped) & 1;
    wide[1] = wide[1] >> dropped << dropped;
    Word carry = Word{tail > top_bit - is_odd} << dropped;
    Real<W> result{0, Kind::finite, negative, {}};
    for (int k = 0; k < W; ++k) {
        result.mantissa[k] = wide[k + 1] + carry;
        carry = Word{result.mantissa[k] < carry};
    }
    result.mantissa[W - 1] |= top_bit;
    exponent += static_cast<std::int64_t>(carry);
    if (exponent > largest_exponent || exponent < -largest_exponent) {
        return special<W>(exponent > 0 ? Kind::infinite : Kind::zero, negative);
    }
    result.exponent = static_cast<std::int32_t>(exponent);
    return result;
}

// 2^exponent times the fraction that `count` words spell, the least first.
template <int W>
WORDS_APART Real<W> from_fraction(bool negative, std::int64_t exponent, const Word* fraction, int count,
                                  Rounding rounding) {
    while (count > 0 && fraction[count - 1] == 0) {
        --count;
        exponent -= word_bits;
    }
    if (count == 0) return special<W>(Kind::zero);
    const int zeros = leading_zeros(fraction[count - 1]);
    const int first = count - (W + 1);
    const auto word = [&](int k) { return k >= 0 ? fraction[k] : 0; };
    Whole<W + 1> wide{};
    for (int k = 0; k <= W; ++k) wide[k] = shifted_up(word(first + k), word(first + k - 1), zeros);
    Word beyond = word(first - 1) << zeros;
    for (int k = 0; k < first - 1; ++k) beyond |= fraction[k];
    wide[0] |= Word{beyond != 0};
    return rounded<W>(negative, exponent - zeros, wide, rounding);
}

template <int W, int V>
Real<W> resized(const Real<V>& a, Rounding rounding = {}) {
    if (a.kind != Kind::finite) return special<W>(a.kind, a.negative);
    return from_fraction<W>(a.negative, a.exponent, a.mantissa.data(), V, rounding);
}

// ±2^shift times a whole number, exactly.
template <int W>
Real<W> from_word(bool negative, Word size, int shift) {
    if (size == 0) return special<W>(Kind::zero, negative);
    const int zeros = leading_zeros(size);
    Real<W> result{word_bits - zeros + shift, Kind::finite, negative, {}};
    result.mantissa[W - 1] = size << zeros;
    return result;
}

template <int W>
Real<W> from_integer(std::int64_t value) {
    return from_word<W>(value < 0, value < 0 ? Word{0} - static_cast<Word>(value) : static_cast<Word>(value), 0);
}

template <int W>
Real<W> from_double(double value) {
    if (std::isnan(value)) return special<W>(Kind::undefined);
    if (std::isinf(value)) return special<W>(Kind::infinite, value < 0);
    constexpr Word hidden_bit = Word{1} << (double_bits - 1);
    constexpr int least_shift = std::numeric_limits<double>::min_exponent - double_bits;
    Word bits = 0;
    std::memcpy(&bits, &value, sizeof bits);
    const int biased = static_cast<int>((bits & ~top_bit) / hidden_bit);
    const Word size = bits % hidden_bit + (biased > 0 ? hidden_bit : 0);
    return from_word<W>(std::signbit(value), size, least_shift + std::max(biased - 1, 0));
}

template <int W>
double to_double(const Real<W>& a) {
    using Limits = std::numeric_limits<double>;
    if (a.kind == Kind::undefined) return Limits::quiet_NaN();
    if (a.kind == Kind::infinite || a.exponent > Limits::max_exponent) {
        return a.negative ? -Limits::infinity() : Limits::infinity();
    }
    // The conversion of an integer rounds to the nearest. Its lowest bit stands for all that lie beyond.
    Word beyond = a.mantissa[W - 1] & 1;
    for (int k = 0; k < W - 1; ++k) beyond |= a.mantissa[k];
    const auto size = static_cast<double>(static_cast<std::int64_t>((a.mantissa[W - 1] >> 1) | Word{beyond != 0}));
    const int shift = a.exponent - (word_bits - 1);
    if (shift < Limits::min_exponent) return std::ldexp(a.negative ? -size : size, shift);
    const Word bits = Word{a.negative} * top_bit | static_cast<Word>(shift + Limits::max_exponent - 1)
                                                       << (double_bits - 1);
    double unit = 0;
    std::memcpy(&unit, &bits, sizeof unit);
    return size * unit;
}

template <int W>
Real<W> negated(Real<W> a) {
    a.negative ^= 1U;
    return a;
}

template <int W>
Real<W> magnitude(Real<W> a) {
    a.negative = 0;
    return a;
}

template <int W>
Real<W> times_power_of_two(const Real<W>& a, std::int64_t shift) {
    if (a.kind != Kind::finite) return a;
    const std::int64_t exponent = a.exponent + std::clamp(shift, -4 * largest_exponent, 4 * largest_exponent);
    if (std::abs(exponent) > largest_exponent)
        return special<W>(exponent > 0 ? Kind::infinite : Kind::zero, a.negative);
    return {static_cast<std::int32_t>(exponent), a.kind, a.negative, a.mantissa};
}

// Whether |a| < |b|, for finite numbers.
template <int W>
WORDS_INLINE bool is_smaller(const Real<W>& a, const Real<W>& b) {
    Word borrow = 0;
    for (int k = 0; k < W; ++k) {
        borrow = Word{a.mantissa[k] < b.mantissa[k]} | (Word{a.mantissa[k] == b.mantissa[k]} & borrow);
    }
    return a.exponent - static_cast<std::int64_t>(borrow) < b.exponent;
}

template <int W>
bool less(const Real<W>& a, const Real<W>& b) {
    if (a.kind == Kind::undefined || b.kind == Kind::undefined) return false;
    const auto rank = [](const Real<W>& c) { return static_cast<int>(c.kind) * (c.negative ? -1 : 1); };
    if (rank(a) != rank(b) || a.kind != Kind::finite) return rank(a) < rank(b);
    return a.negative ? is_smaller(b, a) : is_smaller(a, b);
}

template <int W>
bool equal(const Real<W>& a, const Real<W>& b) {
    return a.kind != Kind::undefined && b.kind != Kind::undefined && !less(a, b) && !less(b, a);
}

template <int W>
WORDS_APART Real<W> special_sum(Real<W> a, Real<W> b, Rounding rounding) {
    if (a.kind != b.kind) return resized<W>(a.kind > b.kind ? a : b, rounding);
    if (a.negative == b.negative) return a;
    return special<W>(a.kind == Kind::zero ? Kind::zero : Kind::undefined);
}

// The mantissa over 2^shift, with one more word. The lowest bit tells whether anything fell off.
template <int W>
WORDS_INLINE Whole<W + 1> aligned(const Whole<W>& mantissa, std::int64_t shift) {
    Whole<W + 1> wide{};
    for (int k = 0; k < W; ++k) wide[k + 1] = mantissa[k];
    Word lost = 0;
    for (std::int64_t moves = std::min<std::int64_t>(shift / word_bits, W + 1); moves > 0; --moves) {
        lost |= wide[0];
        for (int k = 0; k < W; ++k) wide[k] = wide[k + 1];
        wide[W] = 0;
    }
    const int bits = static_cast<int>(shift & (word_bits - 1));
    lost |= shifted_down(wide[0], 0, bits);
    for (int k = 0; k < W; ++k) wide[k] = shifted_down(wide[k + 1], wide[k], bits);
    wide[W] >>= bits;
    wide[0] |= Word{lost != 0};
    return wide;
}

// Signs and sizes are as good as random, so the common path chooses by masks and not by branches.
template <int W>
WORDS_APART Real<W> add(const Real<W>& a, const Real<W>& b, Rounding rounding) {
    if (a.kind != Kind::finite || b.kind != Kind::finite) return special_sum(a, b, rounding);
    const bool swap = is_smaller(a, b);
    const bool negative = ((a.negative & ~Word{swap}) | (b.negative & Word{swap})) != 0;
    const std::int64_t exponent = std::int64_t{1} + std::max(a.exponent, b.exponent);
    Whole<W> large{};
    Whole<W> small{};
    for (int k = 0; k < W; ++k) {
        const Word exchanged = (a.mantissa[k] ^ b.mantissa[k]) & (Word{0} - Word{swap});
        large[k] = a.mantissa[k] ^ exchanged;
        small[k] = b.mantissa[k] ^ exchanged;
    }
    // Both are halved, which leaves room for a carry. The second is subtracted as its two's complement.
    const Whole<W + 1> first = aligned<W>(large, 1);
    const Whole<W + 1> second = aligned<W>(small, exponent - std::min(a.exponent, b.exponent));
    Word carry = Word{a.negative != b.negative};
    const Word flip = Word{0} - carry;
    Whole<W + 1> total{};
    for (int k = 0; k <= W; ++k) {
        const Word partial = first[k] + (second[k] ^ flip);
        total[k] = partial + carry;
        carry = Word{partial < first[k]} | Word{total[k] < partial};
    }
    if (total[W] == 0) return from_fraction<W>(negative, exponent, Whole<W + 1>(total).data(), W + 1, rounding);
    const int zeros = leading_zeros(total[W]);
    for (int k = W; k > 0; --k) total[k] = shifted_up(total[k], total[k - 1], zeros);
    total[0] <<= zeros;
    return rounded<W>(negative, exponent - zeros, total, rounding);
}

template <int W>
WORDS_INLINE Real<W> subtract(const Real<W>& a, const Real<W>& b, Rounding rounding) {
    return add(a, negated(b), rounding);
}

// The kind of a product, one of whose factors is not finite.
inline Kind special_product(Kind a, Kind b) {
    if (std::max(a, b) == Kind::finite) return Kind::zero;
    return std::min(a, b) == Kind::zero && a != b ? Kind::undefined : std::max(a, b);
}

template <int W>
WORDS_APART Real<W> multiply(const Real<W>& a, const Real<W>& b, Rounding rounding) {
    const bool negative = a.negative != b.negative;
    if (a.kind != Kind::finite || b.kind != Kind::finite) return special<W>(special_product(a.kind, b.kind), negative);
    Whole<2 * W + 1> product{};  // its lowest word stays zero
    for (int i = 0; i < W; ++i) {
        Word carry = 0;
        for (int j = 0; j < W; ++j) {
            const TwoWords step = multiply_add(a.mantissa[i], b.mantissa[j], product[1 + i + j], carry);
            product[1 + i + j] = step.low;
            carry = step.high;
        }
        product[1 + i + W] = carry;
    }
    const int zeros = static_cast<int>(product[2 * W] < top_bit);
    Whole<W + 1> wide{};
    for (int k = 0; k <= W; ++k) wide[k] = shifted_up(product[W + k], product[W + k - 1], zeros);
    Word beyond = product[W - 1] << zeros;
    for (int k = 1; k < W - 1; ++k) beyond |= product[k];
    wide[0] |= Word{beyond != 0};
    return rounded<W>(negative, std::int64_t{a.exponent} + b.exponent - zeros, wide, rounding);
}

// One step of long division (algorithm D in volume 2 of Knuth). `rest` is less than 2^64 times the divisor.
template <int W>
Word next_quotient_word(Whole<W + 1>& rest, const Whole<W>& divisor) {
    Word guess = rest[W] >= divisor[W - 1] ? ~Word{0} : divide_words(rest[W], rest[W - 1], divisor[W - 1]);
    Word borrow = 0;
    for (int k = 0; k < W; ++k) {
        const TwoWords part = multiply_add(guess, divisor[k], borrow, 0);
        borrow = part.high + Word{rest[k] < part.low};
        rest[k] -= part.low;
    }
    rest[W] -= borrow;
    for (; rest[W] != 0; --guess) {  // the rest is negative; the guess was too large by 2 at most
        Word carry = 0;
        for (int k = 0; k < W; ++k) {
            const TwoWords part = multiply_add(1, divisor[k], rest[k], carry);
            rest[k] = part.low;
            carry = part.high;
        }
        rest[W] += carry;
    }
    return guess;
}

template <int W>
WORDS_APART Real<W> divide(const Real<W>& a, const Real<W>& b, Rounding rounding) {
    const bool negative = a.negative != b.negative;
    if (a.kind != Kind::finite || b.kind != Kind::finite) {
        const Kind inverse = b.kind == Kind::zero ? Kind::infinite : b.kind == Kind::infinite ? Kind::zero : b.kind;
        return special<W>(special_product(a.kind, inverse), negative);
    }
    Whole<W + 1> rest{};
    std::copy(a.mantissa.begin(), a.mantissa.end(), rest.begin());
    Whole<W + 2> ratio{};
    for (int k = W + 1; k >= 0; --k) {
        ratio[k] = next_quotient_word<W>(rest, b.mantissa);
        for (int j = W; j > 0; --j) rest[j] = rest[j - 1];
        rest[0] = 0;
    }
    ratio[0] |= Word{rest != Whole<W + 1>{}};
    return from_fraction<W>(negative, std::int64_t{word_bits} + a.exponent - b.exponent, ratio.data(), W + 2, rounding);
}

// Newton's method works with one more word, and ends when half of that is right. So a root is rounded the wrong way
// only if it lies within 2^-30 units of the last place from a tie.
constexpr int newton_start_bits = double_bits - 3;
constexpr int newton_guard_bits = word_bits / 2;

template <int W>
WORDS_APART Real<W> square_root(const Real<W>& a, Rounding rounding) {
    if (a.negative && a.kind != Kind::zero) return special<W>(Kind::undefined);
    if (a.kind != Kind::finite) return a;
    const Real<W + 1> reduced = resized<W + 1>(Real<W>{a.exponent % 2, Kind::finite, 0, a.mantissa});
    const Real<W + 1> three = from_integer<W + 1>(3);
    Real<W + 1> inverse = from_double<W + 1>(1 / std::sqrt(to_double(reduced)));
    for (int right = newton_start_bits; right < W * word_bits + newton_guard_bits; right *= 2) {
        inverse = multiply(inverse, subtract(three, multiply(reduced, multiply(inverse, inverse, {}), {}), {}), {});
        inverse.exponent -= 1;
    }
    const Real<W + 1> root = multiply(reduced, inverse, {});
    return rounded<W>(false, std::int64_t{root.exponent} + a.exponent / 2, root.mantissa, rounding);
}

}  // namespace words
