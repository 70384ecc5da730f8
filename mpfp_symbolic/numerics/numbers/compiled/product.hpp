// The product of two matrices in fixed point. Its twin is `plain_product` in `products.py`.
//
// The scaled entries are cut into signed digits of 28 bits, whose products add up exactly in 64-bit integers.
// Pairs of digits that lie below the last digit of the result are left out, and so are blocks of zeros: the late terms
// of a series have few digits, and half of a triangular matrix has none.
#pragma once

#include <utility>

#include "matrix.hpp"
#include "tiles.hpp"

namespace words {

constexpr int digit_bits = 28;
constexpr int guard_bits = 4;      // with them, what is left out is less than the rounding of a floating-point sum
constexpr Index most_terms = 500;  // products of two digits, each 2^54 at most, that a 64-bit sum holds
constexpr Index block_terms = 32;  // of a sum, whose digits stay in the nearest cache

// The first `count` digits of `Width` rows of a factor, over 2, in the order in which a tile reads them.
template <Index Width>
class Panel {
  public:
    static constexpr Index block_size = block_terms * Width;

    // The digits of `block_terms` columns. All but those from `first` to `last` are zero.
    struct Digits {
        Index first = 0, last = -1;
        std::vector<std::array<Digit, block_size>> values;

        [[nodiscard]] const Digit* at(Index k) const { return values[k - first].data(); }
    };

    // One number for each entry of a block. The padding keeps two lists from competing for one place in the cache.
    using List = std::array<Word, block_size + 8>;
    // Room for the mantissas of one block: one list for each word, the most significant first.
    using Workspace = std::vector<List>;

    void fill(const Factor& factor, Index first_row, Index count, Workspace& words) {
        blocks_.resize(ceiling(factor.matrix.columns, block_terms));
        words.resize(count * digit_bits / word_bits + 2);
        for (Index block = 0; block < static_cast<Index>(blocks_.size()); ++block) {
            if (factor.matrix.holds_floats) {
                fill_block<FloatEntry>(factor, first_row, block, count, words);
            } else {
                fill_block<WordsEntry>(factor, first_row, block, count, words);
            }
        }
    }

    [[nodiscard]] const Digits& operator[](Index block) const { return blocks_[block]; }

  private:
    // Entry e of a block is that of its row e % Width and its column e / Width. Those beyond the matrix are zero.
    template <class Read>
    static void gather(const Matrix matrix, Index first_row, Index block, Read read, List& list) {
        const Index rows = std::min(Width, matrix.rows - first_row);
        const Index columns = std::min(block_terms, matrix.columns - block * block_terms);
        if (rows * columns < block_size) list.fill(0);
        for (Index k = 0; k < columns; ++k) {
            const char* start = matrix.place(first_row, block * block_terms + k);
            WORDS_UNROLL
            for (Index i = 0; i < rows; ++i) list[k * Width + i] = read(start + i * matrix.row_step);
        }
    }

    template <class Entry>
    void fill_block(const Factor& factor, Index first_row, Index block, Index count, Workspace& words) {
        const Matrix& matrix = factor.matrix;
        List heads;
        gather(
            matrix, first_row, block, [](const char* place) { return Entry::head(place); }, heads);

        // The bits by which each mantissa moves down.
        std::array<Index, Width> of_rows{};
        std::array<Index, block_terms> of_columns{};
        std::copy_n(&factor.sizes.exponents[first_row], std::min(Width, matrix.rows - first_row), of_rows.begin());
        std::copy_n(&factor.shifts[block * block_terms], std::min(block_terms, matrix.columns - block * block_terms),
                    of_columns.begin());
        std::array<Index, block_size> shifts;
        for (Index k = 0; k < block_terms; ++k) {
            for (Index i = 0; i < Width; ++i) shifts[k * Width + i] = of_rows[i] + 1 - of_columns[k];
        }
        std::array<Digit, block_size> signs;
        Index least = count * digit_bits + 1;
        Index most = 0;
        for (Index e = 0; e < block_size; ++e) {
            const Index shift = shifts[e] - exponent_of(heads[e]);
            const Index counts =
                Index{kind_of(heads[e]) == static_cast<Word>(Kind::finite)} & Index{shift <= count * digit_bits};
            shifts[e] = shift & -counts;
            signs[e] = static_cast<Digit>((1 - 2 * static_cast<Index>(heads[e] >> sign_shift)) & -counts);
            least = std::min(least, shifts[e] | ((counts - 1) & std::numeric_limits<Index>::max()));
            most = std::max(most, shifts[e]);
        }
        Digits& digits = blocks_[block];
        digits.first = (least - 1) / digit_bits;
        digits.last = std::min(count - 1, (most + matrix.width * word_bits) / digit_bits);
        if (digits.first > digits.last) return;

        const Index used = (digits.last + 1) * digit_bits / word_bits + 1;
        for (Index w = 0; w < used; ++w) {
            const Index offset = (matrix.width - w) * static_cast<Index>(sizeof(Word));
            const auto read = [offset](const char* place) { return Entry::word(place, offset); };
            w < matrix.width ? gather(matrix, first_row, block, read, words[w]) : words[w].fill(0);
        }
        move_down(words, used, shifts, most);
        cut(words, signs, digits);
    }

    // Whole words move by 1, 2, 4 … places, where the shift has that bit. Then the bits move.
    static void move_down(Workspace& words, Index used, const std::array<Index, block_size>& shifts, Index most) {
        for (Index step = 1; step * word_bits <= most; step *= 2) {
            for (Index w = used - 1; w >= 0; --w) {
                Word* word = words[w].data();
                const Word* from = words[std::max<Index>(w - step, 0)].data();
                const Word kept = w >= step ? ~Word{0} : 0;
                for (Index e = 0; e < block_size; ++e) {
                    const Word is_moved = Word{0} - Word{(shifts[e] & (step * word_bits)) != 0};
                    word[e] = (from[e] & kept & is_moved) | (word[e] & ~is_moved);
                }
            }
        }
        for (Index w = used - 1; w > 0; --w) {
            Word* word = words[w].data();
            const Word* before = words[w - 1].data();
            for (Index e = 0; e < block_size; ++e) {
                const Word bits = shifts[e] & (word_bits - 1);
                word[e] = (word[e] >> bits) | (before[e] << 1 << (63 - bits));
            }
        }
        Word* word = words[0].data();
        for (Index e = 0; e < block_size; ++e) word[e] >>= shifts[e] & (word_bits - 1);
    }

    // Booth's recoding: 28 bits read with a sign, plus the bit after them. So no carry runs from digit to digit.
    static void cut(const Workspace& words, const std::array<Digit, block_size>& signs, Digits& digits) {
        digits.values.resize(std::max<Index>(digits.values.size(), digits.last - digits.first + 1));
        Index last_used = digits.first - 1;
        for (Index k = digits.first; k <= digits.last; ++k) {
            const Word* high = words[k * digit_bits / word_bits].data();
            const Word* low = words[k * digit_bits / word_bits + 1].data();
            const auto offset = static_cast<int>(k * digit_bits % word_bits);
            Digit* values = digits.values[k - digits.first].data();
            Digit any = 0;
            for (Index e = 0; e < block_size; ++e) {
                const auto window = static_cast<Digit>(shifted_up(high[e], low[e], offset) >> 32);
                values[e] = (((window >> (31 - digit_bits)) + 1) >> 1) * signs[e];
                any |= values[e];
            }
            if (any != 0) last_used = k;
        }
        digits.last = last_used;
    }

    std::vector<Digits> blocks_;
};

// Stores ±2^exponent times the fraction that `count` words spell, the least first, `step` words apart.
// It is rounded to the nearest number of `width` words without the `dropped` last bits.
inline void store_rounded(bool negative, std::int64_t exponent, const Word* fraction, Index count, Index step,
                          char* place, Index width, int dropped) {
    const auto word = [=](Index k) { return k >= 0 ? fraction[k * step] : 0; };
    for (; count > 0 && word(count - 1) == 0; --count) exponent -= word_bits;
    const int zeros = count > 0 ? leading_zeros(word(count - 1)) : 0;
    const auto normal = [=](Index w) {
        return shifted_up(word(count - width + w), word(count - width + w - 1), zeros);
    };
    Word carry = (dropped > 0 ? normal(0) >> (dropped - 1) & 1 : normal(-1) >> 63) << dropped;
    for (Index w = 0; w < width; ++w) {
        Word value = (w == 0 ? normal(0) >> dropped << dropped : normal(w)) + carry;
        carry = Word{value < carry};
        if (w == width - 1) value |= top_bit;
        std::memcpy(place + (w + 1) * sizeof value, &value, sizeof value);
    }
    exponent += static_cast<std::int64_t>(carry) - zeros;
    Word head = head_of(exponent, Kind::finite, negative);
    if (count == 0 || std::abs(exponent) > largest_exponent) {
        head = head_of(0, count > 0 && exponent > 0 ? Kind::infinite : Kind::zero, negative);
        std::memset(place, 0, (width + 1) * sizeof(Word));
    }
    std::memcpy(place, &head, sizeof head);
}

// The sums of one tile of the result. Place s holds the products of the digits i and j with i + j + 1 = s.
template <Instructions instructions, Index Rows>
class TileSums {
  public:
    explicit TileSums(Index count)
        : count_(count),
          sums_(count + 1),
          terms_(count + 1),
          whole_((count * digit_bits / word_bits + 2) * tile_size) {}

    void compute(const Panel<Rows>& a, const Panel<tile_columns>& b, Index length) {
        std::fill(sums_.begin(), sums_.end(), Tile<Rows>{});
        std::fill(terms_.begin(), terms_.end(), 0);
        for (Index block = 0; block * block_terms < length; ++block) {
            const Index terms = std::min(block_terms, length - block * block_terms);
            const auto& left = a[block];
            const auto& right = b[block];
            for (Index i = left.first; i <= left.last; ++i) {
                for (Index j = right.first; j <= std::min(right.last, count_ - 1 - i); ++j) {
                    if (terms_[i + j + 1] + terms > most_terms) carry(i + j + 1);
                    tile_product<instructions, Rows>(left.at(i), right.at(j), terms, sums_[i + j + 1]);
                    terms_[i + j + 1] += terms;
                }
            }
        }
        for (Index place = count_; place > 0; --place) carry(place);
        pack();
    }

    void write(const RowSizes& rows, const RowSizes& columns, Index first_row, Index first_column, const Matrix result,
               int dropped) const {
        const auto count = static_cast<Index>(whole_.size()) / tile_size;
        // Each factor was halved, and the last place counts 2^(-28 (count_ + 1)).
        const std::int64_t shift = 2 + count * word_bits - (count_ + 1) * digit_bits;
        for (Index i = first_row; i < std::min(first_row + Rows, result.rows); ++i) {
            for (Index j = first_column; j < std::min(first_column + tile_columns, result.columns); ++j) {
                const Index e = (i - first_row) * tile_columns + j - first_column;
                char* place = result.place(i, j);
                if (rows.is_undefined[i] != 0 || columns.is_undefined[j] != 0) {
                    const Word undefined = head_of(0, Kind::undefined, false);
                    std::memset(place, 0, (result.width + 1) * sizeof(Word));
                    std::memcpy(place, &undefined, sizeof undefined);
                    continue;
                }
                const std::int64_t exponent = rows.exponents[i] + columns.exponents[j] + shift;
                store_rounded(sums_[0][e] < 0, exponent, whole_.data() + e, count, tile_size, place, result.width,
                              dropped);
            }
        }
    }

  private:
    static constexpr Index tile_size = Rows * tile_columns;
    static constexpr std::int64_t digit_mask = (std::int64_t{1} << digit_bits) - 1;

    // It leaves a digit that is not negative. A carry is 2^-19 of one product at most, so there is room for millions.
    void carry(Index place) {
        Tile<Rows>& sums = sums_[place];
        Tile<Rows>& before = sums_[place - 1];
        for (Index e = 0; e < tile_size; ++e) before[e] += sums[e] >> digit_bits;
        for (Index e = 0; e < tile_size; ++e) sums[e] &= digit_mask;
        terms_[place] = 0;
    }

    // The sizes of the sums as words, the least first. Only the first place has a sign.
    void pack() {
        std::fill(whole_.begin(), whole_.end(), 0);
        std::array<std::int64_t, tile_size> carries{};
        for (Index place = count_; place >= 0; --place) {
            const Index bit = (count_ - place) * digit_bits;
            const auto offset = static_cast<int>(bit % word_bits);
            const std::int64_t mask = place > 0 ? digit_mask : -1;
            Word* low = &whole_[bit / word_bits * tile_size];
            const Tile<Rows>& first = sums_[0];
            const Tile<Rows>& sums = sums_[place];
            std::array<Word, tile_size> digits;
            for (Index e = 0; e < tile_size; ++e) {
                const std::int64_t total = (first[e] < 0 ? -sums[e] : sums[e]) + carries[e];
                carries[e] = total >> digit_bits;
                digits[e] = static_cast<Word>(total & mask);
            }
            for (Index e = 0; e < tile_size; ++e) low[e] |= digits[e] << offset;
            for (Index e = 0; e < tile_size; ++e) low[tile_size + e] |= digits[e] >> 1 >> (63 - offset);
        }
    }

    Index count_;
    std::vector<Tile<Rows>> sums_;
    std::vector<Index> terms_;
    std::vector<Word> whole_;
};

// The digits of the first factor are kept, and those of the second are made as they are needed.
template <Instructions instructions, Index Rows>
void tiled_product(const std::array<Factor, 2>& factors, const Matrix& result, int bits) {
    const Index count = ceiling(bits + guard_bits, digit_bits);
    const auto dropped = static_cast<int>(result.width * word_bits - bits);
    std::vector<Panel<Rows>> rows(ceiling(result.rows, Rows));
    typename Panel<Rows>::Workspace for_rows;
    for (Index i = 0; i < result.rows; i += Rows) rows[i / Rows].fill(factors[0], i, count, for_rows);
    Panel<tile_columns> columns;
    Panel<tile_columns>::Workspace for_columns;
    TileSums<instructions, Rows> sums(count);
    for (Index j = 0; j < result.columns; j += tile_columns) {
        columns.fill(factors[1], j, count, for_columns);
        for (Index i = 0; i < result.rows; i += Rows) {
            sums.compute(rows[i / Rows], columns, factors[0].matrix.columns);
            sums.write(factors[0].sizes, factors[1].sizes, i, j, result, dropped);
        }
    }
}

// result = a b, to `bits` bits. The factor with fewer lines goes first.
template <Instructions instructions>
void matrix_product(const Matrix& a, const Matrix& b, Matrix result, int bits, std::int64_t floor) {
    auto factors = scaled_factors(a, b, floor);
    if (a.rows > b.columns) {
        std::swap(factors[0], factors[1]);
        result = result.transposed();
    }
    if (result.rows == 1) return tiled_product<instructions, 1>(factors, result, bits);
    tiled_product<instructions, tile_rows>(factors, result, bits);
}

}  // namespace words
