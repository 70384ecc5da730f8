// One number as a Python object, and any Python number as one of ours.
#pragma once

#define PY_SSIZE_T_CLEAN
#define NPY_NO_DEPRECATED_API NPY_1_23_API_VERSION
#include <Python.h>
#include <numpy/arrayobject.h>
#include <numpy/arrayscalars.h>
#include <numpy/ufuncobject.h>

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "complex.hpp"

namespace words {

// The precision in bits to which this thread rounds; 0 for all that a number holds.
inline thread_local int precision = 0;

// A precision below the width of a number counts only as far as its last word.
template <class Number>
Rounding active_rounding() {
    const int spare = Traits<Number>::width * word_bits - precision;
    return {precision == 0 ? 0 : std::clamp(spare, 0, word_bits - 1)};
}

struct Release {
    void operator()(PyObject* object) const { Py_DECREF(object); }
};
using Owned = std::unique_ptr<PyObject, Release>;

// The Python type of each kind of number, and the number of its dtype. Both are set once, on import.
template <class Number>
inline PyTypeObject* scalar_type = nullptr;
template <class Number>
inline int type_number = NPY_NOTYPE;
template <>
inline int type_number<bool> = NPY_BOOL;
template <>
inline int type_number<double> = NPY_DOUBLE;
template <>
inline int type_number<std::int64_t> = NPY_INT64;

// Arrays that come from a pickle or a view need not be aligned.
template <class Value>
Value load(const void* place) {
    Value value;
    std::memcpy(&value, place, sizeof value);
    return value;
}

template <class Value>
void store(void* place, const Value& value) {
    std::memcpy(place, &value, sizeof value);
}

template <class Number>
struct Scalar {
    PyObject_HEAD Number value;
};

template <class Number>
Number& value_of(PyObject* object) {
    return reinterpret_cast<Scalar<Number>*>(object)->value;
}

template <class Number>
PyObject* to_python(const Number& value) {
    PyObject* object = PyType_GenericAlloc(scalar_type<Number>, 0);
    if (object != nullptr) value_of<Number>(object) = value;
    return object;
}

// A real number of any size: ±2^exponent times the fraction that its words spell.
struct Unrounded {
    Kind kind = Kind::zero;
    bool negative = false;
    std::int64_t exponent = 0;
    std::vector<Word> fraction;

    template <int W>
    static Unrounded of(const Real<W>& a) {
        return {a.kind, a.negative != 0, a.exponent, {a.mantissa.begin(), a.mantissa.end()}};
    }

    template <int W>
    [[nodiscard]] Real<W> to(Rounding rounding) const {
        if (kind != Kind::finite) return special<W>(kind, negative);
        return from_fraction<W>(negative, exponent, fraction.data(), static_cast<int>(fraction.size()), rounding);
    }
};

constexpr int byte_bits = 8;
constexpr int word_bytes = word_bits / byte_bits;

// Each `read` returns false with a Python exception set.
inline bool read_integer(PyObject* object, Unrounded& result) {
    const Owned whole(PyNumber_Index(object));
    const Owned size(whole ? PyNumber_Absolute(whole.get()) : nullptr);
    const Owned bits(size ? PyObject_CallMethod(size.get(), "bit_length", nullptr) : nullptr);
    if (!bits) return false;
    const Py_ssize_t count = PyLong_AsSsize_t(bits.get()) / word_bits + 1;
    const Owned bytes(PyObject_CallMethod(size.get(), "to_bytes", "ns", count * word_bytes, "little"));
    if (!bytes) return false;
    const bool negative = PyObject_RichCompareBool(whole.get(), size.get(), Py_NE) == 1;
    result = {Kind::finite, negative, count * word_bits, std::vector<Word>(count)};
    std::memcpy(result.fraction.data(), PyBytes_AsString(bytes.get()), count * word_bytes);
    return true;
}

inline bool read_double(PyObject* object, Unrounded& result) {
    const double value = PyFloat_AsDouble(object);
    result = Unrounded::of(from_double<1>(value));
    return PyErr_Occurred() == nullptr;
}

// An integer, a float, or whatever has mpmath's `_mpf_`: a sign, a whole mantissa, and an exponent.
inline bool read_real(PyObject* object, Unrounded& result) {
    if (PyFloat_Check(object) || PyArray_IsScalar(object, Floating) || PyArray_IsScalar(object, Bool)) {
        return read_double(object, result);
    }
    if (PyLong_Check(object) || PyArray_IsScalar(object, Integer)) return read_integer(object, result);
    const Owned raw(PyObject_GetAttrString(object, "_mpf_"));
    if (!raw) {
        PyErr_Clear();
        return read_integer(object, result);
    }
    int negative = 0;
    PyObject* mantissa = nullptr;
    PyObject* shift = nullptr;
    PyObject* length = nullptr;
    if (PyArg_ParseTuple(raw.get(), "pOOO", &negative, &mantissa, &shift, &length) == 0) return false;
    if (PyObject_Not(mantissa) == 1) return read_double(object, result);  // zero, infinite or undefined
    if (!read_integer(mantissa, result)) return false;
    const std::int64_t exponent = PyNumber_AsSsize_t(shift, nullptr);
    result.negative = negative != 0;
    result.exponent += std::clamp(exponent, -4 * largest_exponent, 4 * largest_exponent);
    return PyErr_Occurred() == nullptr;
}

inline bool is_complex_object(PyObject* object) {
    if (PyFloat_Check(object) || PyLong_Check(object)) return false;
    const auto has = [=](const char* name) { return PyObject_HasAttrString(object, name) == 1; };
    const bool is_of_gmpy2 = std::string_view(Py_TYPE(object)->tp_name) == "gmpy2.mpc";
    return is_of_gmpy2 || PyComplex_Check(object) || has("__mpc__") || has("_mpc_");  // ours, and mpmath's
}

// The numbers that are met most often, which need no rounding. False for all others, with no exception set.
template <class Number>
bool read_exact(PyObject* object, Number& result) {
    constexpr int W = Traits<Number>::width;
    if (Py_TYPE(object) == scalar_type<Number>) {
        result = value_of<Number>(object);
    } else if (Py_TYPE(object) == scalar_type<Real<W>>) {
        result = Traits<Number>::of(value_of<Real<W>>(object));
    } else if (PyFloat_Check(object)) {
        result = Traits<Number>::of(from_double<W>(PyFloat_AS_DOUBLE(object)));
    } else if (PyLong_Check(object)) {
        int overflow = 0;
        result = Traits<Number>::of(from_integer<W>(PyLong_AsLongLongAndOverflow(object, &overflow)));
        return overflow == 0;
    } else {
        return false;
    }
    return true;
}

inline bool read_parts(PyObject* object, bool may_be_complex, Unrounded& real, Unrounded& imag) {
    if (!is_complex_object(object)) return read_real(object, real);
    if (!may_be_complex) {
        PyErr_SetString(PyExc_TypeError, "a complex number does not fit into a real one");
        return false;
    }
    const Owned first(PyObject_GetAttrString(object, "real"));
    const Owned second(first ? PyObject_GetAttrString(object, "imag") : nullptr);
    return second && read_real(first.get(), real) && read_real(second.get(), imag);
}

template <class Number>
bool read(PyObject* object, Number& result) {
    if (read_exact(object, result)) return true;
    Unrounded real;
    Unrounded imag;
    if (!read_parts(object, Traits<Number>::is_complex, real, imag)) return false;
    constexpr int W = Traits<Number>::width;
    result = Traits<Number>::of(real.to<W>(active_rounding<Number>()), imag.to<W>(active_rounding<Number>()));
    return true;
}

// NumPy's functions know how numbers of different types combine.
inline PyObject* numpy_module = nullptr;

inline bool is_native(PyObject* object) {
    return PyLong_Check(object) || PyFloat_Check(object) || PyComplex_Check(object) ||
           PyArray_IsScalar(object, Generic);
}

// Arrays and other libraries' numbers get their own turn.
inline PyObject* by_numpy(const char* name, PyObject* a, PyObject* b) {
    if (!is_native(a) || !is_native(b)) Py_RETURN_NOTIMPLEMENTED;
    return PyObject_CallMethod(numpy_module, name, "OO", a, b);
}

// One of the two is a `Number`. Calls `function` on both in their common type, or else NumPy's function `name`.
template <class Number, class Function>
PyObject* combined(PyObject* a, PyObject* b, const char* name, Function function) {
    const auto read_operand = [](PyObject* object, Number& value) {
        return PyLong_Check(object) ? read(object, value) : read_exact(object, value);
    };
    Number first{};
    Number second{};
    if (read_operand(a, first) && read_operand(b, second)) return function(first, second);
    return PyErr_Occurred() == nullptr ? by_numpy(name, a, b) : nullptr;
}

// The slots of the Python type.
template <class Number>
struct Slots {
    static constexpr int W = Traits<Number>::width;
    using Operation = Number (*)(const Number&, const Number&, Rounding);

    static PyObject* binary(PyObject* a, PyObject* b, const char* name, Operation operation) {
        return combined<Number>(a, b, name, [=](const Number& first, const Number& second) {
            return to_python(operation(first, second, active_rounding<Number>()));
        });
    }

    static PyObject* sum(PyObject* a, PyObject* b) { return binary(a, b, "add", add<W>); }
    static PyObject* difference(PyObject* a, PyObject* b) { return binary(a, b, "subtract", subtract<W>); }
    static PyObject* product(PyObject* a, PyObject* b) { return binary(a, b, "multiply", multiply<W>); }
    static PyObject* quotient(PyObject* a, PyObject* b) { return binary(a, b, "divide", divide<W>); }
    static PyObject* raised(PyObject* a, PyObject* b, PyObject* /*modulo*/) { return by_numpy("power", a, b); }
    static PyObject* opposite(PyObject* a) { return to_python(negated(value_of<Number>(a))); }
    static PyObject* size(PyObject* a) { return to_python(modulus(value_of<Number>(a), active_rounding<Number>())); }
    static int truth(PyObject* a) { return static_cast<int>(!is_zero(value_of<Number>(a))); }
    static PyObject* real(PyObject* a, void* /*closure*/) { return to_python(real_part(value_of<Number>(a))); }
    static PyObject* imag(PyObject* a, void* /*closure*/) { return to_python(imag_part(value_of<Number>(a))); }

    static PyObject* as_float(PyObject* a) {
        if constexpr (Traits<Number>::is_complex) {
            return PyErr_Format(PyExc_TypeError, "a complex number has no float");
        } else {
            return PyFloat_FromDouble(to_double(value_of<Number>(a)));
        }
    }

    static PyObject* compared(PyObject* a, PyObject* b, int relation) {
        static constexpr std::array names{"less", "less_equal", "equal", "not_equal", "greater", "greater_equal"};
        return combined<Number>(a, b, names.at(relation), [=](const Number& first, const Number& second) {
            const bool is_equal = equal(first, second);
            if constexpr (Traits<Number>::is_complex) {
                if (relation != Py_EQ && relation != Py_NE) Py_RETURN_NOTIMPLEMENTED;
                return PyBool_FromLong(is_equal == (relation == Py_EQ));
            } else {
                const bool is_less = less(first, second);
                const bool is_more = less(second, first);
                const std::array answers{is_less, is_less || is_equal, is_equal, !is_equal,
                                         is_more, is_more || is_equal};
                return PyBool_FromLong(answers.at(relation));
            }
        });
    }

    // Of the real part: its kind, whether it is negative, the bytes of a whole mantissa, and the exponent of that.
    static PyObject* parts(PyObject* a, PyObject* /*arguments*/) {
        const Real<W> part = real_part(value_of<Number>(a));
        return Py_BuildValue("iiy#L", static_cast<int>(part.kind), static_cast<int>(part.negative),
                             reinterpret_cast<const char*>(part.mantissa.data()), Py_ssize_t{W} * word_bytes,
                             static_cast<long long>(part.exponent) - static_cast<long long>(W) * word_bits);
    }

    static PyObject* created(PyTypeObject* /*type*/, PyObject* arguments, PyObject* /*keywords*/) {
        PyObject* object = nullptr;
        Number value{};
        if (PyArg_ParseTuple(arguments, "O", &object) == 0 || !read(object, value)) return nullptr;
        return to_python(converted<Number>(value, active_rounding<Number>()));
    }
};

template <class Function>
PyType_Slot slot(int number, Function* function) {
    return {number, reinterpret_cast<void*>(function)};
}

// Real2, Complex2 and so on. `words.py` adds the methods whose speed does not matter.
template <class Number>
bool add_scalar_type(PyObject* module) {
    using Own = Slots<Number>;
    static const std::string name = std::string(PyModule_GetName(module)) +
                                    (Traits<Number>::is_complex ? ".Complex" : ".Real") +
                                    std::to_string(Traits<Number>::width);
    static std::array<PyGetSetDef, 3> members{
        {{"real", Own::real, nullptr, nullptr, nullptr}, {"imag", Own::imag, nullptr, nullptr, nullptr}, {}}};
    static std::array<PyMethodDef, 2> methods{{{"parts", Own::parts, METH_NOARGS, nullptr}, {}}};
    std::array slots{slot(Py_tp_new, Own::created),       slot(Py_tp_richcompare, Own::compared),
                     slot(Py_nb_add, Own::sum),           slot(Py_nb_subtract, Own::difference),
                     slot(Py_nb_multiply, Own::product),  slot(Py_nb_true_divide, Own::quotient),
                     slot(Py_nb_power, Own::raised),      slot(Py_nb_negative, Own::opposite),
                     slot(Py_nb_absolute, Own::size),     slot(Py_nb_bool, Own::truth),
                     slot(Py_nb_float, Own::as_float),    slot(Py_tp_getset, members.data()),
                     slot(Py_tp_methods, methods.data()), PyType_Slot{}};
    PyType_Spec specification{name.c_str(), sizeof(Scalar<Number>), 0, Py_TPFLAGS_DEFAULT, slots.data()};
    PyObject* type = PyType_FromSpecWithBases(&specification, reinterpret_cast<PyObject*>(&PyGenericArrType_Type));
    scalar_type<Number> = reinterpret_cast<PyTypeObject*>(type);
    return type != nullptr && PyModule_AddType(module, scalar_type<Number>) == 0;
}

}  // namespace words
