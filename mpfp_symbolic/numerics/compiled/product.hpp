// The product of two matrices in fixed point. Its twin is `plain_matmul` in `products.py`.
//
// The 16-bit limbs are regrouped into signed digits of 28 bits, whose products add up exactly in 64-bit integers.
// Pairs of digits that lie below the last limb of the result are left out, and so are blocks of zeros: the late terms
// of a series have few digits, and half of a triangular matrix has none.
#pragma once

#include <algorithm>
#include <cstring>
#include <utility>
#include <vector>

#include "tiles.hpp"

namespace words {

using Index = std::ptrdiff_t;
using Limb = std::int16_t;
constexpr int limb_bits = 16;
constexpr int digit_bits = 28;
constexpr Index headroom = 2;      // leading limbs of a product that take its carries
constexpr Index most_terms = 500;  // products of two digits, each about 2^54 at most, that a 64-bit sum holds
constexpr Index block_terms = 64;  // of a sum, whose digits stay in the nearest cache

// A matrix of limbs in NumPy's memory. The steps are in bytes.
struct LimbMatrix {
    char* start;
    Index limbs, rows, columns;
    Index limb_step, row_step, column_step;

    [[nodiscard]] char* place(Index limb, Index row, Index column) const {
        return start + limb * limb_step + row * row_step + column * column_step;
    }

    [[nodiscard]] LimbMatrix transposed() const {
        return {start, limbs, columns, rows, limb_step, column_step, row_step};
    }
};

inline Index ceiling(Index above, Index below) { return (above + below - 1) / below; }

// Takes the lowest `bits` bits off a number, as a signed digit.
inline std::int64_t take_digit(std::int64_t& number, int bits) {
    const std::int64_t unit = std::int64_t{1} << bits;
    const std::int64_t rest = (number + unit / 2) >> bits;
    return std::exchange(number, rest) - rest * unit;
}

// The digits of `Width` columns of a matrix, in the order in which a tile reads them.
template <Index Width>
class Panel {
  public:
    // Which digits of a block of rows are not all zero.
    struct Span {
        Index first = 0, last = -1;
    };

    explicit Panel(const LimbMatrix& matrix)
        : count_(ceiling(matrix.limbs * limb_bits, digit_bits)),
          spans_(ceiling(matrix.rows, block_terms)),
          digits_(spans_.size() * count_ * block_size) {}

    void fill(const LimbMatrix& matrix, Index first_column) {
        for (Index block = 0; block < static_cast<Index>(spans_.size()); ++block)
            fill_block(matrix, first_column, block);
    }

    [[nodiscard]] const Span& span(Index block) const { return spans_[block]; }
    [[nodiscard]] const Digit* digits(Index block, Index k) const {
        return &digits_[(block * count_ + k) * block_size];
    }

  private:
    static constexpr Index block_size = block_terms * Width;
    using Limbs = std::array<Limb, block_size>;

    static Limbs gathered(const LimbMatrix& matrix, Index limb, Index first_row, Index first_column) {
        Limbs limbs{};
        const Index rows = std::min(block_terms, matrix.rows - first_row);
        const Index columns = std::min(Width, matrix.columns - first_column);
        const char* start = matrix.place(limb, first_row, first_column);
        const Index row_step = matrix.row_step;
        const Index column_step = matrix.column_step;
        for (Index i = 0; i < rows; ++i) {
            if (columns == Width && column_step == sizeof(Limb)) {
                std::memcpy(&limbs[i * Width], start + i * row_step, Width * sizeof(Limb));
                continue;
            }
            for (Index j = 0; j < Width && j < columns; ++j) {
                std::memcpy(&limbs[i * Width + j], start + i * row_step + j * column_step, sizeof(Limb));
            }
        }
        return limbs;
    }

    // From the last limb up. Whenever 28 bits are pending, they leave as a digit; the first digit keeps the carry.
    void fill_block(const LimbMatrix& matrix, Index first_column, Index block) {
        std::array<std::int64_t, block_size> pending{};
        int bits = static_cast<int>(count_ * digit_bits - matrix.limbs * limb_bits);
        Index k = count_;
        Span span;
        for (Index limb = matrix.limbs - 1; limb >= 0; --limb) {
            const Limbs limbs = gathered(matrix, limb, block * block_terms, first_column);
            const Digit unit = Digit{1} << bits;
            for (Index e = 0; e < block_size; ++e) pending[e] += std::int64_t{limbs[e]} * unit;
            bits += limb_bits;
            if (bits < digit_bits) continue;
            bits -= digit_bits;
            --k;
            Digit* digits = &digits_[(block * count_ + k) * block_size];
            Digit any = 0;
            for (Index e = 0; e < block_size; ++e) {
                digits[e] = static_cast<Digit>(k == 0 ? pending[e] : take_digit(pending[e], digit_bits));
                any |= digits[e];
            }
            if (any != 0) span = {k, std::max(span.last, k)};
        }
        spans_[block] = span;
    }

    Index count_;
    std::vector<Span> spans_;
    std::vector<Digit> digits_;
};

// The sums of one tile of the result. Place s holds the products of the digits i and j with i + j + 1 = s.
template <TileProduct product>
class TileSums {
  public:
    explicit TileSums(Index count) : sums_(count + 1), terms_(count + 1) {}

    void compute(const Panel<tile_rows>& a, const Panel<tile_columns>& b, Index length) {
        std::fill(sums_.begin(), sums_.end(), Tile{});
        std::fill(terms_.begin(), terms_.end(), 0);
        for (Index block = 0; block * block_terms < length; ++block) {
            const Index terms = std::min(block_terms, length - block * block_terms);
            for (Index i = a.span(block).first; i <= a.span(block).last; ++i) {
                for (Index j = b.span(block).first; j <= std::min(b.span(block).last, last_place() - 1 - i); ++j) {
                    if (terms_[i + j + 1] + terms > most_terms) carry(i + j + 1);
                    product(a.digits(block, i), b.digits(block, j), terms, sums_[i + j + 1]);
                    terms_[i + j + 1] += terms;
                }
            }
        }
        for (Index place = last_place(); place > 0; --place) carry(place);
    }

    // From the last digit up, as limbs. The last limb counts 2^(-16 (limbs - 1)) of the product of two fractions.
    void write(const LimbMatrix& result, Index first_row, Index first_column) const {
        Tile pending{};
        int bits = 0;
        Index place = last_place();
        const auto take = [&](int wanted) {
            if (bits < wanted && place >= 0) {
                for (std::size_t e = 0; e < pending.size(); ++e)
                    pending[e] += sums_[place][e] * (std::int64_t{1} << bits);
                bits += digit_bits;
                --place;
            }
            bits -= wanted;
            Tile taken;
            for (std::size_t e = 0; e < pending.size(); ++e) taken[e] = take_digit(pending[e], wanted);
            return taken;
        };
        const int beyond = static_cast<int>((last_place() + 1) * digit_bits - (result.limbs - 1) * limb_bits);
        take(beyond / 2);
        take(beyond - beyond / 2);
        for (Index limb = result.limbs - 1; limb >= 0; --limb) {
            const Tile taken = take(limb_bits);
            for (Index i = 0; i < std::min(tile_rows, result.rows - first_row); ++i) {
                for (Index j = 0; j < std::min(tile_columns, result.columns - first_column); ++j) {
                    const auto value = static_cast<Limb>(taken[i * tile_columns + j]);
                    std::memcpy(result.place(limb, first_row + i, first_column + j), &value, sizeof value);
                }
            }
        }
    }

  private:
    [[nodiscard]] Index last_place() const { return static_cast<Index>(sums_.size()) - 1; }

    // A carry is 2^-19 of one product at most, so `most_terms` leaves room for millions of them.
    void carry(Index place) {
        for (std::size_t e = 0; e < sums_[place].size(); ++e) {
            const std::int64_t digit = take_digit(sums_[place][e], digit_bits);
            sums_[place - 1][e] += std::exchange(sums_[place][e], digit);
        }
        terms_[place] = 0;
    }

    std::vector<Tile> sums_;
    std::vector<Index> terms_;
};

// result = a b. The digits of the factor with fewer lines are kept, and those of the other are made as they are needed.
template <TileProduct product>
void limb_product(LimbMatrix a, LimbMatrix b, LimbMatrix result) {
    if (a.rows > b.columns) {
        a = std::exchange(b, a.transposed()).transposed();
        result = result.transposed();
    }
    const LimbMatrix left = a.transposed();
    std::vector<Panel<tile_rows>> rows(ceiling(a.rows, tile_rows), Panel<tile_rows>(left));
    for (Index i = 0; i < a.rows; i += tile_rows) rows[i / tile_rows].fill(left, i);
    Panel<tile_columns> columns(b);
    TileSums<product> sums(ceiling((result.limbs - headroom) * limb_bits, digit_bits));
    for (Index j = 0; j < b.columns; j += tile_columns) {
        columns.fill(b, j);
        for (Index i = 0; i < a.rows; i += tile_rows) {
            sums.compute(rows[i / tile_rows], columns, a.columns);
            sums.write(result, i, j);
        }
    }
}

}  // namespace words
