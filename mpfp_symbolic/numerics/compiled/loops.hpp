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
WORDS_UNARY(RealPart, real_part(a));
WORDS_UNARY(ImagPart, imag_part(a));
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

// NumPy's `matmul`: the sizes are those of the stack, the rows, the sum and the columns.
template <class Number>
void matmul_loop(char** places, const npy_intp* sizes, const npy_intp* steps, void* /*data*/) {
    const npy_intp* a_steps = steps + 3;
    const npy_intp* b_steps = a_steps + 2;
    const npy_intp* result_steps = b_steps + 2;
    for (npy_intp k = 0; k < sizes[0]; ++k) {
        for (npy_intp i = 0; i < sizes[1]; ++i) {
            for (npy_intp j = 0; j < sizes[3]; ++j) {
                char* row = places[0] + k * steps[0] + i * a_steps[0];
                char* column = places[1] + k * steps[1] + j * b_steps[1];
                char* entry = places[2] + k * steps[2] + i * result_steps[0] + j * result_steps[1];
                ArrayFunctions<Number>::dot(row, a_steps[1], column, b_steps[0], entry, sizes[2], nullptr);
            }
        }
    }
}

// Registers loops with the universal functions of one module. NumPy tries them if an argument has the type `owner`.
class Registry {
  public:
    Registry(PyObject* module, int owner) : module_(module), owner_(owner) {}

    [[nodiscard]] bool add(const char* name, PyUFuncGenericFunction loop, std::vector<int> types) const {
        const Owned function(PyObject_GetAttrString(module_, name));
        auto* universal = reinterpret_cast<PyUFuncObject*>(function.get());
        return function && PyUFunc_RegisterLoopForType(universal, owner_, loop, types.data(), nullptr) == 0;
    }

    template <class Operation, class A>
    [[nodiscard]] bool unary(const char* name) const {
        using Result = decltype(Operation::apply(A{}, Rounding{}));
        return add(name, unary_loop<Operation, A>, {type_number<A>, type_number<Result>});
    }

    template <class Operation, class A, class B = A>
    [[nodiscard]] bool binary(const char* name) const {
        using Result = decltype(Operation::apply(A{}, B{}, Rounding{}));
        return add(name, binary_loop<Operation, A, B>, {type_number<A>, type_number<B>, type_number<Result>});
    }

  private:
    PyObject* module_;
    int owner_;
};

template <class Number>
bool add_field_loops(const Registry& numpy) {
    constexpr int operands = 3;
    return numpy.binary<Add, Number>("add") && numpy.binary<Subtract, Number>("subtract") &&
           numpy.binary<Multiply, Number>("multiply") && numpy.binary<Divide, Number>("true_divide") &&
           numpy.binary<Equal, Number>("equal") && numpy.binary<NotEqual, Number>("not_equal") &&
           numpy.add("matmul", matmul_loop<Number>, std::vector<int>(operands, type_number<Number>));
}

template <class Number>
bool add_common_loops(PyObject* module) {
    const Registry numpy(numpy_module, type_number<Number>);
    const Registry own(module, type_number<Number>);
    return add_field_loops<Number>(numpy) && numpy.unary<Positive, Number>("positive") &&
           numpy.unary<Negative, Number>("negative") && numpy.unary<Conjugate, Number>("conjugate") &&
           numpy.unary<Absolute, Number>("absolute") && numpy.unary<Square, Number>("square") &&
           numpy.unary<Reciprocal, Number>("reciprocal") && numpy.unary<IsFinite, Number>("isfinite") &&
           numpy.binary<Power, Number, std::int64_t>("power") && numpy.binary<Scale, Number, std::int64_t>("ldexp") &&
           own.unary<RealPart, Number>("real") && own.unary<ImagPart, Number>("imag") &&
           own.unary<SizeExponent, Number>("size_exponent");
}

template <int W>
bool add_loops(PyObject* module) {
    using Number = Real<W>;
    const Registry numpy(numpy_module, type_number<Number>);
    const Registry own(module, type_number<Number>);
    // A real array that meets a complex128 one must find the complex loops too.
    return add_common_loops<Number>(module) && add_common_loops<Complex<W>>(module) &&
           add_field_loops<Complex<W>>(numpy) && numpy.unary<SquareRoot, Number>("sqrt") &&
           numpy.binary<Less, Number>("less") && numpy.binary<Greater, Number>("greater") &&
           numpy.binary<LessEqual, Number>("less_equal") && numpy.binary<GreaterEqual, Number>("greater_equal") &&
           numpy.binary<Maximum, Number>("maximum") && numpy.binary<Minimum, Number>("minimum") &&
           own.binary<FromParts, Number>("from_parts");
}

}  // namespace words
