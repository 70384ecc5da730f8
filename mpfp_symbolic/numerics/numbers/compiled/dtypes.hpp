// Each kind of number as a NumPy dtype, and the casts between those and NumPy's own.
#pragma once

#include <complex>

#include "scalars.hpp"

namespace words {

template <>
inline int type_number<std::complex<double>> = NPY_CDOUBLE;

template <class Number>
struct ArrayFunctions {
    static constexpr npy_intp step = sizeof(Number);

    static PyObject* get(void* place, void* /*array*/) { return to_python(load<Number>(place)); }

    static int set(PyObject* object, void* place, void* /*array*/) {
        // NumPy hands over an array without axes as it is.
        const bool is_wrapped = PyArray_IsZeroDim(object);
        const Owned item(is_wrapped ? PyObject_CallMethod(object, "item", nullptr) : Py_NewRef(object));
        Number value{};
        if (!item || !read(item.get(), value)) return -1;
        store(place, value);
        return 0;
    }

    // No dtype of ours has swapped bytes.
    static void copy_many(void* to, npy_intp to_step, void* from, npy_intp from_step, npy_intp count, int /*swap*/,
                          void* /*array*/) {
        for (npy_intp k = 0; from != nullptr && k < count; ++k) {
            store(static_cast<char*>(to) + k * to_step, load<Number>(static_cast<char*>(from) + k * from_step));
        }
    }

    static void copy(void* to, void* from, int swap, void* array) { copy_many(to, 0, from, 0, 1, swap, array); }

    static npy_bool nonzero(void* place, void* /*array*/) { return !is_zero(load<Number>(place)); }

    // Sorts by the real and then by the imaginary part, with NaN last.
    static int compare(const void* first, const void* second, void* /*array*/) {
        const auto of_parts = [](const auto& a, const auto& b) {
            const int by_kind = int{a.kind == Kind::undefined} - int{b.kind == Kind::undefined};
            return by_kind != 0 ? by_kind : int{less(b, a)} - int{less(a, b)};
        };
        const auto a = load<Number>(first);
        const auto b = load<Number>(second);
        const int by_real = of_parts(real_part(a), real_part(b));
        return by_real != 0 ? by_real : of_parts(imag_part(a), imag_part(b));
    }

    template <int Way>
    static int extreme(void* values, npy_intp count, npy_intp* found, void* array) {
        const char* start = static_cast<char*>(values);
        *found = 0;
        for (npy_intp k = 1; k < count; ++k) {
            if (compare(start + k * step, start + *found * step, array) == Way) *found = k;
        }
        return 0;
    }

    static void dot(void* a, npy_intp a_step, void* b, npy_intp b_step, void* result, npy_intp count, void* /*array*/) {
        const Rounding rounding = active_rounding<Number>();
        Number total{};
        for (npy_intp k = 0; k < count; ++k) {
            const auto first = load<Number>(static_cast<char*>(a) + k * a_step);
            total = add(total, multiply(first, load<Number>(static_cast<char*>(b) + k * b_step), {}), rounding);
        }
        store(result, total);
    }
};

template <class Number>
bool add_dtype(PyObject* module) {
    if (!add_scalar_type<Number>(module)) return false;
    using Own = ArrayFunctions<Number>;
    static PyArray_ArrFuncs functions;
    PyArray_InitArrFuncs(&functions);
    functions.getitem = Own::get;
    functions.setitem = Own::set;
    functions.copyswapn = Own::copy_many;
    functions.copyswap = Own::copy;
    functions.nonzero = Own::nonzero;
    functions.compare = Own::compare;
    functions.argmax = Own::template extreme<1>;
    functions.argmin = Own::template extreme<-1>;
    functions.dotfunc = Own::dot;
    static PyArray_DescrProto description{};
    Py_SET_REFCNT(reinterpret_cast<PyObject*>(&description), 1);
    Py_SET_TYPE(reinterpret_cast<PyObject*>(&description), &PyArrayDescr_Type);
    description.typeobj = scalar_type<Number>;
    // NumPy takes two dtypes of one kind and one size for the same, and Real3 is as large as Complex1.
    description.kind = Traits<Number>::is_complex ? 'Z' : 'W';
    description.type = 'w';
    description.byteorder = '=';
    description.flags = NPY_USE_GETITEM | NPY_USE_SETITEM;
    description.elsize = sizeof(Number);
    description.alignment = alignof(Number);
    description.f = &functions;
    type_number<Number> = PyArray_RegisterDataType(&description);
    return type_number<Number> >= 0;
}

template <class Value>
constexpr bool is_ours = !std::is_arithmetic_v<Value> && !std::is_same_v<Value, std::complex<double>>;

template <class To, class From>
To cast_value(const From& value, Rounding rounding) {
    if constexpr (is_ours<To> && is_ours<From>) {
        return converted<To>(value, rounding);
    } else if constexpr (std::is_same_v<To, bool>) {
        return !is_zero(value);
    } else if constexpr (std::is_same_v<To, double>) {
        return to_double(value);
    } else if constexpr (!is_ours<To>) {
        return {to_double(real_part(value)), to_double(imag_part(value))};
    } else if constexpr (std::is_integral_v<From>) {
        return Traits<To>::of(from_integer<Traits<To>::width>(value));
    } else {
        constexpr int W = Traits<To>::width;
        return Traits<To>::of(from_double<W>(std::real(value)), from_double<W>(std::imag(value)));
    }
}

template <class From, class To>
void cast(void* from, void* to, npy_intp count, void* /*from_array*/, void* /*to_array*/) {
    Rounding rounding;
    if constexpr (is_ours<To>) rounding = active_rounding<To>();
    for (std::size_t k = 0; k < static_cast<std::size_t>(count); ++k) {
        const auto value = load<From>(static_cast<char*>(from) + k * sizeof(From));
        store(static_cast<char*>(to) + k * sizeof(To), cast_value<To>(value, rounding));
    }
}

// NumPy applies a safe cast by itself, to find the common type of two arrays.
WORDS_APART inline bool register_cast(int from_number, int to_number, PyArray_VectorUnaryFunc* function, bool is_safe) {
    const Owned owned(reinterpret_cast<PyObject*>(PyArray_DescrFromType(from_number)));
    auto* from = reinterpret_cast<PyArray_Descr*>(owned.get());
    if (from == nullptr || PyArray_RegisterCastFunc(from, to_number, function) < 0) return false;
    return !is_safe || PyArray_RegisterCanCast(from, to_number, NPY_NOSCALAR) == 0;
}

template <class From, class To>
bool add_cast(bool is_safe, int from_number = type_number<From>) {
    return register_cast(from_number, type_number<To>, cast<From, To>, is_safe);
}

template <class Number>
bool add_plain_casts() {
    return add_cast<bool, Number>(true) && add_cast<npy_byte, Number>(true, NPY_BYTE) &&
           add_cast<npy_ubyte, Number>(true, NPY_UBYTE) && add_cast<npy_short, Number>(true, NPY_SHORT) &&
           add_cast<npy_int, Number>(true, NPY_INT) && add_cast<npy_long, Number>(true, NPY_LONG) &&
           add_cast<npy_longlong, Number>(true, NPY_LONGLONG) && add_cast<double, Number>(true) &&
           add_cast<Number, bool>(false) && add_cast<Number, std::complex<double>>(false);
}

// There is no cast from a complex to a real number, so none can lose its imaginary part in silence.
template <int W>
bool add_casts() {
    return add_plain_casts<Real<W>>() && add_plain_casts<Complex<W>>() && add_cast<Real<W>, double>(false) &&
           add_cast<std::complex<double>, Complex<W>>(true) && add_cast<Real<W>, Complex<W>>(true);
}

template <int From, int To>
bool add_casts_between() {
    if constexpr (From == To) {
        return true;
    } else {
        return add_cast<Real<From>, Real<To>>(From < To) && add_cast<Real<From>, Complex<To>>(From < To) &&
               add_cast<Complex<From>, Complex<To>>(From < To);
    }
}

}  // namespace words
