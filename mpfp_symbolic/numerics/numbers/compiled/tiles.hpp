// The innermost loop of a matrix product, once in plain C++ and once for each set of vector instructions.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "instructions.hpp"

namespace words {

using Digit = std::int32_t;
constexpr std::ptrdiff_t tile_rows = 4;  // or 1, in the product with a vector
constexpr std::ptrdiff_t tile_columns = 16;
template <std::ptrdiff_t Rows>
using Tile = std::array<std::int64_t, Rows * tile_columns>;

// Each of these adds `terms` outer products to a tile. One takes the next `Rows` digits of a and `tile_columns` of b.
template <std::ptrdiff_t Rows>
void plain_tile_product(const Digit* a, const Digit* b, std::ptrdiff_t terms, Tile<Rows>& tile) {
    for (std::ptrdiff_t k = 0; k < terms; ++k) {
        for (std::ptrdiff_t i = 0; i < Rows; ++i) {
            for (std::ptrdiff_t j = 0; j < tile_columns; ++j) {
                tile[i * tile_columns + j] += std::int64_t{a[k * Rows + i]} * b[k * tile_columns + j];
            }
        }
    }
}

#ifdef WORDS_HAS_VECTORS
// NOLINTBEGIN(modernize-avoid-c-arrays): std::array would drop the alignment of a vector

// Half of the columns at a time, since there are only 16 registers.
template <std::ptrdiff_t Rows>
__attribute__((target("avx2"))) void avx2_tile_product(const Digit* a, const Digit* b, std::ptrdiff_t terms,
                                                       Tile<Rows>& tile) {
    constexpr std::ptrdiff_t lanes = 4;
    for (std::ptrdiff_t first = 0; first < tile_columns; first += 2 * lanes) {
        __m256i sums[2 * Rows] = {};
        for (std::ptrdiff_t k = 0; k < terms; ++k) {
            const auto* row = reinterpret_cast<const __m128i*>(b + k * tile_columns + first);
            const __m256i left = _mm256_cvtepi32_epi64(_mm_loadu_si128(row));
            const __m256i right = _mm256_cvtepi32_epi64(_mm_loadu_si128(row + 1));
#pragma GCC unroll 4
            for (std::ptrdiff_t i = 0; i < Rows; ++i) {
                const __m256i factor = _mm256_set1_epi32(a[k * Rows + i]);
                sums[2 * i] += _mm256_mul_epi32(factor, left);
                sums[2 * i + 1] += _mm256_mul_epi32(factor, right);
            }
        }
#pragma GCC unroll 8
        for (std::ptrdiff_t v = 0; v < 2 * Rows; ++v) {
            auto* place = reinterpret_cast<__m256i*>(&tile[v / 2 * tile_columns + first + v % 2 * lanes]);
            _mm256_storeu_si256(place, _mm256_loadu_si256(place) + sums[v]);
        }
    }
}

// The masked forms, with every lane chosen, spare us a false warning from GCC 12 about the plain ones.
template <std::ptrdiff_t Rows>
__attribute__((target("avx512f"))) void avx512_tile_product(const Digit* a, const Digit* b, std::ptrdiff_t terms,
                                                            Tile<Rows>& tile) {
    constexpr std::ptrdiff_t lanes = 8;
    constexpr __mmask8 all = 0xff;
    __m512i sums[2 * Rows] = {};
    for (std::ptrdiff_t k = 0; k < terms; ++k) {
        const auto* row = reinterpret_cast<const __m256i*>(b + k * tile_columns);
        const __m512i left = _mm512_maskz_cvtepi32_epi64(all, _mm256_loadu_si256(row));
        const __m512i right = _mm512_maskz_cvtepi32_epi64(all, _mm256_loadu_si256(row + 1));
#pragma GCC unroll 4
        for (std::ptrdiff_t i = 0; i < Rows; ++i) {
            const __m512i factor = _mm512_set1_epi32(a[k * Rows + i]);
            sums[2 * i] += _mm512_maskz_mul_epi32(all, factor, left);
            sums[2 * i + 1] += _mm512_maskz_mul_epi32(all, factor, right);
        }
    }
#pragma GCC unroll 8
    for (std::ptrdiff_t v = 0; v < 2 * Rows; ++v) {
        _mm512_storeu_si512(&tile[v * lanes], _mm512_loadu_si512(&tile[v * lanes]) + sums[v]);
    }
}

// NOLINTEND(modernize-avoid-c-arrays)
#endif

template <Instructions instructions, std::ptrdiff_t Rows>
void tile_product(const Digit* a, const Digit* b, std::ptrdiff_t terms, Tile<Rows>& tile) {
#ifdef WORDS_HAS_VECTORS
    if constexpr (instructions == avx512) return avx512_tile_product<Rows>(a, b, terms, tile);
    if constexpr (instructions == avx2) return avx2_tile_product<Rows>(a, b, terms, tile);
#endif
    plain_tile_product<Rows>(a, b, terms, tile);
}

}  // namespace words
