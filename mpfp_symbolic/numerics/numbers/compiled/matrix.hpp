// A matrix of numbers of any width in NumPy's memory, and the scales of the factors of a product.
#pragma once

#include <vector>

#include "real.hpp"

namespace words {

using Index = std::ptrdiff_t;

inline Index ceiling(Index above, Index below) { return (above + below - 1) / below; }

inline Word word_at(const char* place) {
    Word word = 0;
    std::memcpy(&word, place, sizeof word);
    return word;
}

// How to read an entry that is a `Real`: its first word, and the word of its mantissa at an offset in bytes.
struct WordsEntry {
    static Word head(const char* place) { return word_at(place); }
    static Word word(const char* place, Index offset) { return word_at(place + offset); }
};

// The same for an entry that is a float64.
struct FloatEntry {
    static Real<1> number(const char* place) {
        double value = 0;
        std::memcpy(&value, place, sizeof value);
        return from_double<1>(value);
    }

    static Word head(const char* place) {
        const Real<1> value = number(place);
        return head_of(value.exponent, value.kind, value.negative != 0);
    }

    static Word word(const char* place, Index /*offset*/) { return number(place).mantissa[0]; }
};

// The steps are in bytes. A float64 has the width of one word.
struct Matrix {
    char* start;
    Index rows, columns, row_step, column_step, width;
    bool holds_floats;

    [[nodiscard]] char* place(Index row, Index column) const { return start + row * row_step + column * column_step; }
    [[nodiscard]] Matrix transposed() const {
        return {start, columns, rows, column_step, row_step, width, holds_floats};
    }
};

using Exponents = std::vector<std::int64_t>;
constexpr std::int64_t no_exponent = -(std::int64_t{1} << 40);  // far below that of any number

// For each row: the largest exponent of its finite entries, and whether it holds NaN or an infinity.
struct RowSizes {
    Exponents exponents;
    std::vector<char> is_undefined;
};

template <class Entry>
RowSizes row_sizes_of(const Matrix matrix, const Exponents& column_shifts) {
    RowSizes sizes{Exponents(matrix.rows, no_exponent), std::vector<char>(matrix.rows)};
    char* is_undefined = sizes.is_undefined.data();
    const std::int64_t* shifts = column_shifts.data();
    const auto exponent = [=](Index i, Index k) {
        const Word head = Entry::head(matrix.place(i, k));
        if (kind_of(head) > static_cast<Word>(Kind::finite)) is_undefined[i] = 1;
        return kind_of(head) == static_cast<Word>(Kind::finite) ? exponent_of(head) + shifts[k] : no_exponent;
    };
    std::int64_t* largest = sizes.exponents.data();
    if (std::abs(matrix.row_step) < std::abs(matrix.column_step)) {  // in the order of the memory
        for (Index k = 0; k < matrix.columns; ++k) {
            for (Index i = 0; i < matrix.rows; ++i) largest[i] = std::max(largest[i], exponent(i, k));
        }
        return sizes;
    }
    for (Index i = 0; i < matrix.rows; ++i) {
        std::int64_t top = no_exponent;
        for (Index k = 0; k < matrix.columns; ++k) top = std::max(top, exponent(i, k));
        largest[i] = top;
    }
    return sizes;
}

// With column k multiplied by 2^column_shifts[k].
inline RowSizes row_sizes(const Matrix& matrix, const Exponents& column_shifts) {
    return (matrix.holds_floats ? row_sizes_of<FloatEntry> : row_sizes_of<WordsEntry>)(matrix, column_shifts);
}

inline Exponents opposite(Exponents exponents) {
    for (std::int64_t& exponent : exponents) exponent = -exponent;
    return exponents;
}

// A factor of a product, with the summed index along its rows. Entry (i, k) times 2^(shifts[k] - sizes.exponents[i])
// is less than 1 in size.
struct Factor {
    Matrix matrix;
    Exponents shifts;
    RowSizes sizes;
};

// For a b, as `_scales` in `products.py` describes it.
inline std::array<Factor, 2> scaled_factors(const Matrix& a, const Matrix& b, std::int64_t floor) {
    // With one column in b, the sizes of the columns of a would cancel out again.
    const Exponents of_a =
        b.columns > 1 ? row_sizes(a.transposed(), Exponents(a.rows)).exponents : Exponents(a.columns);
    const RowSizes columns = row_sizes(b.transposed(), of_a);
    const Exponents inner = row_sizes(b, opposite(columns.exponents)).exponents;
    RowSizes rows = row_sizes(a, inner);
    std::int64_t largest = no_exponent;
    for (const std::int64_t exponent : columns.exponents) largest = std::max(largest, exponent);
    for (std::int64_t& exponent : rows.exponents) exponent = std::max(exponent, floor - largest);
    return {{{a, inner, rows}, {b.transposed(), opposite(inner), columns}}};
}

}  // namespace words
