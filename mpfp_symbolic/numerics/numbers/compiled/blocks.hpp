// Blocks of numbers, stored word by word, on which vector instructions do the sums and products of long arrays.
#pragma once

#include "complex.hpp"
#include "instructions.hpp"

namespace words {

// Those in use. Only tests change them.
inline Instructions instructions = best_instructions();

#ifdef WORDS_HAS_VECTORS

constexpr int block_size = 32;  // a few such blocks stay in the nearest cache
constexpr int most_lanes = 8;
constexpr int most_words_for_avx2 = 4;  // beyond them, four lanes of half words lose to one product of whole words

template <class Number>
bool has_vectors() {
    return instructions == avx512 || (instructions == avx2 && Traits<Number>::width <= most_words_for_avx2);
}

// Up to the end of the last vector, the places beyond `count` hold numbers too.
template <int W>
struct Block {
    alignas(most_lanes * sizeof(Word)) std::array<Word, block_size> head;
    std::array<std::array<Word, block_size>, W> mantissa;
    int count;

    void set(int k, const void* place) {
        const auto* bytes = static_cast<const char*>(place);
        std::memcpy(&head[k], bytes, sizeof(Word));
        for (int w = 0; w < W; ++w) std::memcpy(&mantissa[w][k], bytes + (w + 1) * sizeof(Word), sizeof(Word));
    }

    void get(int k, void* place) const {
        auto* bytes = static_cast<char*>(place);
        std::memcpy(bytes, &head[k], sizeof(Word));
        for (int w = 0; w < W; ++w) std::memcpy(bytes + (w + 1) * sizeof(Word), &mantissa[w][k], sizeof(Word));
    }

    WORDS_APART void gather(const char* start, std::ptrdiff_t step, int length) {
        count = length;
        const Real<W> zero{};
        for (int k = 0; k < length; ++k) set(k, start + k * step);
        for (int k = length; k % most_lanes != 0; ++k) set(k, &zero);
    }

    WORDS_APART void scatter(char* start, std::ptrdiff_t step) const {
        const int length = count;
        for (int k = 0; k < length; ++k) get(k, start + k * step);
    }
};

template <int W>
struct ComplexBlock {
    Block<W> real, imag;

    void gather(const char* start, std::ptrdiff_t step, int length) {
        real.gather(start, step, length);
        imag.gather(start + sizeof(Real<W>), step, length);
    }

    void scatter(char* start, std::ptrdiff_t step) const {
        real.scatter(start, step);
        imag.scatter(start + sizeof(Real<W>), step);
    }
};

template <class Number>
using BlockOf =
    std::conditional_t<Traits<Number>::is_complex, ComplexBlock<Traits<Number>::width>, Block<Traits<Number>::width>>;

enum class Operation { add, subtract, multiply };

// For NaN, infinity, overflow, and a sum that cancels by 52 bits.
template <int W>
WORDS_APART void operate_on_one(Operation operation, const Block<W>& a, const Block<W>& b, Rounding rounding,
                                Block<W>& result, int k) {
    Real<W> left;
    Real<W> right;
    a.get(k, &left);
    b.get(k, &right);
    if (operation == Operation::subtract) right = negated(right);
    const Real<W> value =
        operation == Operation::multiply ? multiply(left, right, rounding) : add(left, right, rounding);
    result.set(k, &value);
}

namespace with_avx2 {
#define WORDS_TARGET __attribute__((target("avx2")))
using Vector = Word __attribute__((vector_size(32)));
using Signed = std::int64_t __attribute__((vector_size(32)));
using Floats = double __attribute__((vector_size(32)));

// Of the lower halves of the words.
WORDS_TARGET WORDS_INLINE Vector half_product(Vector a, Vector b) {
    return reinterpret_cast<Vector>(_mm256_mul_epu32(reinterpret_cast<__m256i>(a), reinterpret_cast<__m256i>(b)));
}

WORDS_TARGET WORDS_INLINE bool any(Vector mask) { return _mm256_movemask_epi8(reinterpret_cast<__m256i>(mask)) != 0; }

#include "lanes.hpp"
#undef WORDS_TARGET
}  // namespace with_avx2

namespace with_avx512 {
#define WORDS_TARGET __attribute__((target("avx512f,avx512dq")))
using Vector = Word __attribute__((vector_size(64)));
using Signed = std::int64_t __attribute__((vector_size(64)));
using Floats = double __attribute__((vector_size(64)));

WORDS_TARGET WORDS_INLINE Vector half_product(Vector a, Vector b) {
    return reinterpret_cast<Vector>(
        _mm512_maskz_mul_epu32(0xff, reinterpret_cast<__m512i>(a), reinterpret_cast<__m512i>(b)));
}

WORDS_TARGET WORDS_INLINE bool any(Vector mask) { return _mm512_movepi64_mask(reinterpret_cast<__m512i>(mask)) != 0; }

#include "lanes.hpp"
#undef WORDS_TARGET
}  // namespace with_avx512

// The result must be another block than the arguments.
template <int W>
void operate(Operation operation, const Block<W>& a, const Block<W>& b, Rounding rounding, Block<W>& result) {
    result.count = std::min(a.count, b.count);
    if constexpr (W <= most_words_for_avx2) {
        if (instructions == avx2) return with_avx2::operate<W>(operation, a, b, rounding, result);
    }
    with_avx512::operate<W>(operation, a, b, rounding, result);
}

// The steps are those of `complex.hpp`.
template <int W>
void operate(Operation operation, const ComplexBlock<W>& a, const ComplexBlock<W>& b, Rounding rounding,
             ComplexBlock<W>& result) {
    if (operation != Operation::multiply) {
        operate(operation, a.real, b.real, rounding, result.real);
        operate(operation, a.imag, b.imag, rounding, result.imag);
        return;
    }
    Block<W> first;
    Block<W> second;
    operate(operation, a.real, b.real, rounding, first);
    operate(operation, a.imag, b.imag, rounding, second);
    operate(Operation::subtract, first, second, rounding, result.real);
    operate(operation, a.real, b.imag, rounding, first);
    operate(operation, a.imag, b.real, rounding, second);
    operate(Operation::add, first, second, rounding, result.imag);
}

// A real and a complex block meet only in a product.
template <int W>
void operate(Operation operation, const ComplexBlock<W>& a, const Block<W>& b, Rounding rounding,
             ComplexBlock<W>& result) {
    operate(operation, a.real, b, rounding, result.real);
    operate(operation, a.imag, b, rounding, result.imag);
}

template <int W>
void operate(Operation operation, const Block<W>& a, const ComplexBlock<W>& b, Rounding rounding,
             ComplexBlock<W>& result) {
    operate(operation, b, a, rounding, result);
}

#endif

}  // namespace words
