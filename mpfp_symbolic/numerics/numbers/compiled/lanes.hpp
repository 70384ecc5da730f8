// The sum and the product of `real.hpp`, for one number in each lane of a vector.
//
// `blocks.hpp` includes this file once for each set of instructions, after it has defined `Vector`, `Signed`, `Floats`,
// `half_product`, `any` and WORDS_TARGET for that set. A comparison of vectors gives a mask: all bits set where it
// holds.

constexpr int lanes = sizeof(Vector) / sizeof(Word);
constexpr int half_bits = word_bits / 2;
constexpr Word half_mask = (Word{1} << half_bits) - 1;
constexpr Word exponent_bias = Word{1} << (half_bits - 1);

template <int N>
using Vectors = std::array<Vector, N>;

// The exponent is biased, and is 0 for the number zero. `is_rare` marks the lanes that are left to the scalar code.
template <int W>
struct Lanes {
    Vector exponent, negative, is_zero, is_rare;
    Vectors<W> mantissa;
};

WORDS_TARGET WORDS_INLINE Vector mask_of(Signed truth) { return reinterpret_cast<Vector>(truth); }

WORDS_TARGET WORDS_INLINE Vector loaded(const Word* place) {
    Vector vector;
    std::memcpy(&vector, place, sizeof vector);
    return vector;
}

template <int W>
WORDS_TARGET WORDS_INLINE Lanes<W> read(const Block<W>& block, int first) {
    const Vector head = loaded(&block.head[first]);
    const Vector kind = (head >> kind_shift) & kind_mask;
    Lanes<W> number;
    number.is_zero = mask_of(kind == static_cast<Word>(Kind::zero));
    number.is_rare = mask_of(kind > static_cast<Word>(Kind::finite));
    number.exponent = ((head & half_mask) ^ exponent_bias) & ~number.is_zero;
    number.negative = head >> sign_shift;
    for (int k = 0; k < W; ++k) number.mantissa[k] = loaded(&block.mantissa[k][first]);
    return number;
}

// Rounds a mantissa with one word to spare, as `rounded` does, and stores it. Returns the lanes that are rare.
template <int W>
WORDS_TARGET WORDS_INLINE Vector write(const Lanes<W + 1>& wide, Rounding rounding, Block<W>& block, int first) {
    const int dropped = rounding.dropped;
    const Vector spare = wide.mantissa[0];
    const Vector last = wide.mantissa[1];
    const Vector tail = dropped == 0 ? spare : (last << (word_bits - dropped)) | (mask_of(spare != 0) & 1);
    const Vector is_odd = (last >> dropped) & 1;
    Vector carry = mask_of(tail > top_bit - is_odd) & (Word{1} << dropped);
    for (int k = 0; k < W; ++k) {
        Vector word = (k == 0 ? last >> dropped << dropped : wide.mantissa[k + 1]) + carry;
        carry = mask_of(word < carry) & 1;
        if (k == W - 1) word |= top_bit & ~wide.is_zero;
        std::memcpy(&block.mantissa[k][first], &word, sizeof word);
    }
    const Vector exponent = wide.exponent + carry - exponent_bias;
    const Vector is_beyond = mask_of(exponent + Word{largest_exponent} > Word{2 * largest_exponent});
    const Vector size = (exponent & half_mask) | (static_cast<Word>(Kind::finite) << kind_shift);
    const Vector head = (size & ~wide.is_zero) | (wide.negative << sign_shift);
    std::memcpy(&block.head[first], &head, sizeof head);
    return wide.is_rare | (is_beyond & ~wide.is_zero);
}

// As `aligned` in `real.hpp`. Whole words move by 1, 2, 4 … places, where the shift has that bit.
template <int W>
WORDS_TARGET WORDS_INLINE Vectors<W + 1> aligned_lanes(const Vectors<W>& mantissa, Vector shift) {
    Vectors<W + 1> wide{};
    for (int k = 0; k < W; ++k) wide[k + 1] = mantissa[k];
    const Vector most = Vector{} + (W + 1);
    const Vector moves = shift / word_bits < most ? shift / word_bits : most;
    Vector lost{};
#pragma GCC unroll 4
    for (int step = 1; step <= W + 1; step *= 2) {
        const Signed is_moved = (moves & step) != 0;
#pragma GCC unroll 16
        for (int k = 0; k <= W; ++k) {
            if (k < step) lost |= is_moved ? wide[k] : Vector{};
            wide[k] = is_moved ? (k + step <= W ? wide[k + step] : Vector{}) : wide[k];
        }
    }
    const Vector bits = shift % word_bits;
    lost |= wide[0] << 1 << (63 - bits);
    for (int k = 0; k < W; ++k) wide[k] = (wide[k] >> bits) | (wide[k + 1] << 1 << (63 - bits));
    wide[W] >>= bits;
    wide[0] |= mask_of(lost != 0) & 1;
    return wide;
}

// Read off the exponent of a float64. It is right if one of the first 52 bits is set.
WORDS_TARGET WORDS_INLINE Vector leading_zeros_of_lanes(Vector word) {
    constexpr int fraction_bits = double_bits - 1;
    constexpr Word biased_exponent = 1023 + fraction_bits;  // of 2^52
    const Vector shifted = (word >> (word_bits - fraction_bits)) | (biased_exponent << fraction_bits);
    const Floats size = reinterpret_cast<Floats>(shifted) - 0x1p52;
    return (biased_exponent - 1 - (reinterpret_cast<Vector>(size) >> fraction_bits)) % word_bits;
}

// The terms of a sum, by their size. The exponent of `large` is that of their halves, and so has room for a carry.
template <int W>
struct Terms {
    Lanes<W> large;
    Vectors<W> small;
    Vector shift, signs_differ;
};

template <int W>
WORDS_TARGET WORDS_INLINE Terms<W> ordered(const Lanes<W>& a, const Lanes<W>& b) {
    Vector borrow{};
    for (int k = 0; k < W; ++k) {
        borrow = a.mantissa[k] == b.mantissa[k] ? borrow : mask_of(a.mantissa[k] < b.mantissa[k]);
    }
    const Signed swap = reinterpret_cast<Signed>(a.exponent + borrow - b.exponent) < 0;
    Terms<W> terms;
    for (int k = 0; k < W; ++k) {
        terms.large.mantissa[k] = swap ? b.mantissa[k] : a.mantissa[k];
        terms.small[k] = swap ? a.mantissa[k] : b.mantissa[k];
    }
    terms.large.exponent = (swap ? b.exponent : a.exponent) + 1;
    terms.large.negative = swap ? b.negative : a.negative;
    terms.large.is_rare = a.is_rare | b.is_rare;
    terms.shift = terms.large.exponent - (swap ? a.exponent : b.exponent);
    terms.signs_differ = a.negative ^ b.negative;
    return terms;
}

// With the smaller term aligned. The sum may have leading zeros.
template <int W>
WORDS_TARGET WORDS_INLINE Lanes<W + 1> sum(const Terms<W>& terms, const Vectors<W + 1>& small) {
    const Vectors<W>& large = terms.large.mantissa;
    const Vector flip = -terms.signs_differ;
    Vector carry = terms.signs_differ;
    Vector any_bits{};
    Lanes<W + 1> total;
    for (int k = 0; k <= W; ++k) {
        const Vector halved = (k > 0 ? large[k - 1] >> 1 : Vector{}) | (k < W ? large[k] << 63 : Vector{});
        const Vector partial = halved + (small[k] ^ flip);
        total.mantissa[k] = partial + carry;
        carry = mask_of((partial < halved) | (total.mantissa[k] < partial)) & 1;
        any_bits |= total.mantissa[k];
    }
    total.exponent = terms.large.exponent;
    total.is_zero = mask_of(any_bits == 0);
    total.is_rare = terms.large.is_rare;
    total.negative = terms.large.negative & ~(total.is_zero & flip);
    return total;
}

template <int W>
WORDS_TARGET WORDS_INLINE void normalise(Lanes<W>& number) {
    Vectors<W>& mantissa = number.mantissa;
    number.is_rare |= mask_of(mantissa[W - 1] >> (word_bits - double_bits + 1) == 0) & ~number.is_zero;
    const Vector zeros = leading_zeros_of_lanes(mantissa[W - 1]);
    for (int k = W - 1; k > 0; --k) mantissa[k] = (mantissa[k] << zeros) | (mantissa[k - 1] >> 1 >> (63 - zeros));
    mantissa[0] <<= zeros;
    number.exponent -= zeros;
}

// The whole product of two mantissas, from the products of their half words, column by column.
template <int W>
WORDS_TARGET WORDS_INLINE Vectors<2 * W> long_product(const Vectors<W>& a, const Vectors<W>& b) {
    Vectors<2 * W> first;
    Vectors<2 * W> second;
    for (int k = 0; k < 2 * W; ++k) {
        first[k] = a[k / 2] >> (k % 2 * half_bits);
        second[k] = b[k / 2] >> (k % 2 * half_bits);
    }
    Vectors<2 * W> whole{};
    Vector carry{};
#pragma GCC unroll 16
    for (int column = 0; column < 4 * W; ++column) {
        Vector wrapped = carry;  // the sum of the column, modulo 2^64
        Vector high{};           // that of the upper halves of its terms
        const int least = column < 2 * W ? 0 : column - 2 * W + 1;
        const int most = column - least;
#pragma GCC unroll 8
        for (int i = least; i <= most; ++i) {
            const Vector term = half_product(first[i], second[column - i]);
            wrapped += term;
            high += term >> half_bits;
        }
        whole[column / 2] |= (wrapped & half_mask) << (column % 2 * half_bits);
        carry = high + ((wrapped - (high << half_bits)) >> half_bits);
    }
    return whole;
}

template <int W>
WORDS_TARGET WORDS_INLINE Lanes<W + 1> product(const Lanes<W>& a, const Lanes<W>& b) {
    const Vectors<2 * W> whole = long_product<W>(a.mantissa, b.mantissa);
    const Vector zeros = ~whole[2 * W - 1] >> 63;
    Lanes<W + 1> total;
    Vector beyond{};
    for (int k = 0; k < W - 1; ++k) beyond |= k == W - 2 ? whole[k] << zeros : whole[k];
    for (int k = W - 1; k < 2 * W; ++k) {
        total.mantissa[k - W + 1] = (whole[k] << zeros) | (k > 0 ? (whole[k - 1] >> 63) & zeros : Vector{});
    }
    total.mantissa[0] |= mask_of(beyond != 0) & 1;
    total.exponent = a.exponent + b.exponent - exponent_bias - zeros;
    total.negative = a.negative ^ b.negative;
    total.is_zero = a.is_zero | b.is_zero;
    total.is_rare = a.is_rare | b.is_rare;
    return total;
}

// Each step is a long chain of instructions that wait for each other. So it runs over the whole block before the next,
// and the processor overlaps the chains of several vectors.
template <int W>
WORDS_TARGET void operate(Operation operation, const Block<W>& a, const Block<W>& b, Rounding rounding,
                          Block<W>& result) {
    const int count = (result.count + lanes - 1) / lanes;
    std::array<Lanes<W + 1>, block_size / lanes> totals;
    if (operation == Operation::multiply) {
        for (int k = 0; k < count; ++k) totals[k] = product(read(a, k * lanes), read(b, k * lanes));
    } else {
        std::array<Terms<W>, block_size / lanes> terms;
        std::array<Vectors<W + 1>, block_size / lanes> small;
        for (int k = 0; k < count; ++k) {
            Lanes<W> second = read(b, k * lanes);
            second.negative ^= Word{operation == Operation::subtract};
            terms[k] = ordered(read(a, k * lanes), second);
        }
        for (int k = 0; k < count; ++k) small[k] = aligned_lanes<W>(terms[k].small, terms[k].shift);
        for (int k = 0; k < count; ++k) totals[k] = sum<W>(terms[k], small[k]);
        for (int k = 0; k < count; ++k) normalise(totals[k]);
    }
    for (int k = 0; k < count; ++k) {
        const Vector is_rare = write<W>(totals[k], rounding, result, k * lanes);
        if (!any(is_rare)) continue;
        for (int lane = 0; lane < lanes; ++lane) {
            if (is_rare[lane] != 0) operate_on_one(operation, a, b, rounding, result, k * lanes + lane);
        }
    }
}
