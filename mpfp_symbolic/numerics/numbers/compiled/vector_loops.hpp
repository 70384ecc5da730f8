// The loops for sums, products and `matmul` of long arrays. They give the bits of the plain loops, to which they
// leave short and overlapping arrays, and processors without vector instructions.
#pragma once

#include "blocks.hpp"
#include "loops.hpp"

namespace words {

#ifdef WORDS_HAS_VECTORS

constexpr npy_intp shortest_for_vectors = 4;

// Whether an entry of the result is also a later entry of an argument, as in NumPy's `sum` and `cumsum`.
inline bool feeds_back(const char* argument, npy_intp step, const char* result, npy_intp result_step, npy_intp count) {
    if (argument == result && step == result_step) return step == 0;
    const auto range = [count](const char* start, npy_intp stride) {
        const auto first = reinterpret_cast<std::intptr_t>(start);
        return std::minmax({first, first + (count - 1) * stride});
    };
    const auto [low, high] = range(argument, step);
    const auto [result_low, result_high] = range(result, result_step);
    return low <= result_high && result_low <= high;
}

template <Operation operation, class Plain, class A, class B>
void vector_loop(char** places, const npy_intp* sizes, const npy_intp* steps, void* data) {
    const npy_intp count = sizes[0];
    if (!has_vectors<A>() || count < shortest_for_vectors ||
        feeds_back(places[0], steps[0], places[2], steps[2], count) ||
        feeds_back(places[1], steps[1], places[2], steps[2], count)) {
        return binary_loop<Plain, A, B>(places, sizes, steps, data);
    }
    const Rounding rounding = active_rounding<A>();
    BlockOf<A> a;
    BlockOf<B> b;
    BlockOf<decltype(Plain::apply(A{}, B{}, rounding))> result;
    for (npy_intp first = 0; first < count; first += block_size) {
        const auto length = static_cast<int>(std::min<npy_intp>(block_size, count - first));
        const bool is_new = first == 0 || length < block_size;  // else a repeated number is there already
        if (is_new || steps[0] != 0) a.gather(places[0] + first * steps[0], steps[0], length);
        if (is_new || steps[1] != 0) b.gather(places[1] + first * steps[1], steps[1], length);
        operate(operation, a, b, rounding, result);
        result.scatter(places[2] + first * steps[2], steps[2]);
    }
}

// `length` sums of products at once. `axis` leads from one sum to the next, and `terms` from term to term.
template <class Number>
void block_of_dots(const char* a, const char* b, char* result, const Axis& axis, int length, const Axis& terms) {
    const Rounding rounding = active_rounding<Number>();
    const Number zero{};
    BlockOf<Number> left;
    BlockOf<Number> right;
    BlockOf<Number> term;
    std::array<BlockOf<Number>, 2> totals;
    totals[0].gather(reinterpret_cast<const char*>(&zero), 0, length);
    for (npy_intp k = 0; k < terms.size; ++k) {
        left.gather(a + k * terms.a_step, axis.a_step, length);
        right.gather(b + k * terms.b_step, axis.b_step, length);
        operate(Operation::multiply, left, right, {}, term);
        operate(Operation::add, totals[k % 2], term, rounding, totals[1 - k % 2]);
    }
    totals[terms.size % 2].scatter(result, axis.result_step);
}

// The vectors run along the longest axis of the result.
template <class Number>
void vector_matmul_loop(char** places, const npy_intp* sizes, const npy_intp* steps, void* data) {
    auto [axes, terms] = axes_of_matmul(sizes, steps);
    std::swap(axes[2], *std::max_element(axes.begin(), axes.end(),
                                         [](const Axis& a, const Axis& b) { return a.size < b.size; }));
    if (!has_vectors<Number>() || axes[2].size < shortest_for_vectors) {
        return matmul_loop<Number>(places, sizes, steps, data);
    }
    for (npy_intp k = 0; k < axes[2].size; k += block_size) {
        const auto length = static_cast<int>(std::min<npy_intp>(block_size, axes[2].size - k));
        for (npy_intp i = 0; i < axes[0].size; ++i) {
            for (npy_intp j = 0; j < axes[1].size; ++j) {
                const auto [a, b, result] = places_at(places, axes, {i, j, k});
                block_of_dots<Number>(a, b, result, axes[2], length, terms);
            }
        }
    }
}

template <class A, class B>
constexpr auto product_loop = vector_loop<Operation::multiply, Multiply, A, B>;
template <class Number>
constexpr auto sum_loop = vector_loop<Operation::add, Add, Number, Number>;
template <class Number>
constexpr auto difference_loop = vector_loop<Operation::subtract, Subtract, Number, Number>;
template <class Number>
constexpr auto matrix_loop = vector_matmul_loop<Number>;

#else

template <class A, class B>
constexpr auto product_loop = binary_loop<Multiply, A, B>;
template <class Number>
constexpr auto sum_loop = binary_loop<Add, Number, Number>;
template <class Number>
constexpr auto difference_loop = binary_loop<Subtract, Number, Number>;
template <class Number>
constexpr auto matrix_loop = matmul_loop<Number>;

#endif

}  // namespace words
