// Which loop NumPy runs for which function and dtypes.
#pragma once

#include "vector_loops.hpp"

namespace words {

// Registers loops with the universal functions of one module. NumPy tries them if an argument has the type `owner`.
class Registry {
  public:
    Registry(PyObject* module, int owner) : module_(module), owner_(owner) {}

    [[nodiscard]] WORDS_APART bool add(const char* name, PyUFuncGenericFunction loop, std::vector<int> types) const {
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
    const std::vector<int> types(operands, type_number<Number>);
    return numpy.add("add", sum_loop<Number>, types) && numpy.add("subtract", difference_loop<Number>, types) &&
           numpy.add("multiply", product_loop<Number, Number>, types) &&
           numpy.add("matmul", matrix_loop<Number>, types) && numpy.binary<Divide, Number>("true_divide") &&
           numpy.binary<Equal, Number>("equal") && numpy.binary<NotEqual, Number>("not_equal");
}

// A product of a real and a complex number takes a third of the work of two complex ones.
template <int W>
bool add_mixed_products(const Registry& numpy) {
    const int real = type_number<Real<W>>;
    const int complex = type_number<Complex<W>>;
    return numpy.add("multiply", product_loop<Real<W>, Complex<W>>, {real, complex, complex}) &&
           numpy.add("multiply", product_loop<Complex<W>, Real<W>>, {complex, real, complex});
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
           own.unary<SizeExponent, Number>("size_exponent");
}

template <int W>
bool add_loops(PyObject* module) {
    using Number = Real<W>;
    const Registry numpy(numpy_module, type_number<Number>);
    const Registry own(module, type_number<Number>);
    // A real array that meets a complex128 one must find the complex loops too.
    return add_common_loops<Number>(module) && add_common_loops<Complex<W>>(module) &&
           add_field_loops<Complex<W>>(numpy) && add_mixed_products<W>(numpy) &&
           add_mixed_products<W>(Registry(numpy_module, type_number<Complex<W>>)) &&
           numpy.unary<SquareRoot, Number>("sqrt") && numpy.binary<Less, Number>("less") &&
           numpy.binary<Greater, Number>("greater") && numpy.binary<LessEqual, Number>("less_equal") &&
           numpy.binary<GreaterEqual, Number>("greater_equal") && numpy.binary<Maximum, Number>("maximum") &&
           numpy.binary<Minimum, Number>("minimum") && own.binary<FromParts, Number>("from_parts");
}

}  // namespace words
