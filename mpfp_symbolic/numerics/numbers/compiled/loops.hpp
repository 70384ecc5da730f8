// The loops that NumPy's universal functions run on our dtypes.
#pragma once

#include "dtypes.hpp"

namespace words {

// Each operation is a type whose `apply` takes the arguments of one entry, and the rounding.
#define WORDS_UNARY(Name, expression)                                       \
    struct Name {                                                           \
        template <class A>                                                  \
        static auto apply(const A& a, [[maybe_unused]] Rounding rounding) { \
            return expression;                                              \
        }                                                                   \
    }
#define WORDS_BINARY(Name, expression)                                                  \
    struct Name {                                                                       \
        template <class A, class B>                                                     \
        static auto apply(const A& a, const B& b, [[maybe_unused]] Rounding rounding) { \
            return expression;                                                          \
        }                                                                               \
    }

WORDS_UNARY(Positive, converted<A>(a, rounding));
WORDS_UNARY(Negative, negated(a));
WORDS_UNARY(Conjugate, conjugated(a));
WORDS_UNARY(Absolute, modulus(a, rounding));
WORDS_UNARY(Square, multiply(a, a, rounding));
WORDS_UNARY(Reciprocal, divide(cast_value<A>(1, rounding), a, rounding));
WORDS_UNARY(SquareRoot, square_root(a, rounding));
WORDS_UNARY(IsFinite, is_finite(a));
WORDS_UNARY(SizeExponent, size_exponent(a));
WORDS_BINARY(Add, add(a, b, rounding));
WORDS_BINARY(Subtract, subtract(a, b, rounding));
WORDS_BINARY(Multiply, multiply(a, b, rounding));
WORDS_BINARY(Divide, divide(a, b, rounding));
WORDS_BINARY(Power, power(a, b, rounding));
WORDS_BINARY(Scale, on_parts<A>(a, [=](const auto& part) { return times_power_of_two(part, b); }));
WORDS_BINARY(Equal, equal(a, b));
WORDS_BINARY(NotEqual, !equal(a, b));
WORDS_BINARY(Less, less(a, b));
WORDS_BINARY(Greater, less(b, a));
WORDS_BINARY(LessEqual, less(a, b) || equal(a, b));
WORDS_BINARY(GreaterEqual, less(b, a) || equal(a, b));
WORDS_BINARY(Maximum, less(a, b) || b.kind == Kind::undefined ? b : a);
WORDS_BINARY(Minimum, less(b, a) || b.kind == Kind::undefined ? b : a);
WORDS_BINARY(FromParts, (Complex<Traits<A>::width>{a, b}));

template <class Operation, class A>
void unary_loop(char** places, const npy_intp* sizes, const npy_intp* steps, void* /*data*/) {
    const Rounding rounding = active_rounding<A>();
    for (npy_intp k = 0; k < sizes[0]; ++k) {
        store(places[1] + k * steps[1], Operation::apply(load<A>(places[0] + k * steps[0]), rounding));
    }
}

template <class Operation, class A, class B>
void binary_loop(char** places, const npy_intp* sizes, const npy_intp* steps, void* /*data*/) {
    const Rounding rounding = active_rounding<A>();
    for (npy_intp k = 0; k < sizes[0]; ++k) {
        const auto a = load<A>(places[0] + k * steps[0]);
        const auto b = load<B>(places[1] + k * steps[1]);
        store(places[2] + k * steps[2], Operation::apply(a, b, rounding));
    }
}

// One index of a matrix product, and the bytes by which it moves each operand.
struct Axis {
    npy_intp size, a_step, b_step, result_step;
};

// From the arguments of NumPy's `matmul`: the stack, the rows and the columns; and the index that is summed over.
inline std::pair<std::array<Axis, 3>, Axis> axes_of_matmul(const npy_intp* sizes, const npy_intp* steps) {
    const npy_intp* a = steps + 3;
    const npy_intp* b = a + 2;
    const npy_intp* result = b + 2;
    const Axis stack{sizes[0], steps[0], steps[1], steps[2]};
    return {{stack, {sizes[1], a[0], 0, result[0]}, {sizes[3], 0, b[1], result[1]}}, {sizes[2], a[1], b[0], 0}};
}

inline std::array<char*, 3> places_at(char** starts, const std::array<Axis, 3>& axes, std::array<npy_intp, 3> index) {
    std::array<char*, 3> places{starts[0], starts[1], starts[2]};
    for (std::size_t k = 0; k < axes.size(); ++k) {
        places[0] += index[k] * axes[k].a_step;
        places[1] += index[k] * axes[k].b_step;
        places[2] += index[k] * axes[k].result_step;
    }
    return places;
}

template <class Number>
void matmul_loop(char** places, const npy_intp* sizes, const npy_intp* steps, void* /*data*/) {
    const auto [axes, terms] = axes_of_matmul(sizes, steps);
    for (npy_intp k = 0; k < axes[0].size; ++k) {
        for (npy_intp i = 0; i < axes[1].size; ++i) {
            for (npy_intp j = 0; j < axes[2].size; ++j) {
                const auto [row, column, entry] = places_at(places, axes, {k, i, j});
                ArrayFunctions<Number>::dot(row, terms.a_step, column, terms.b_step, entry, terms.size, nullptr);
            }
        }
    }
}

}  // namespace words
