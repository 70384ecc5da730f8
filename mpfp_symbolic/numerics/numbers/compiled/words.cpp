// The module `_words`: NumPy dtypes for real and complex numbers of several machine words.
#include <utility>

#include "registry.hpp"

#if NPY_BYTE_ORDER != NPY_LITTLE_ENDIAN
#error "mantissas pass to and from Python as little-endian bytes"
#endif

namespace words {
namespace {

// Each width adds to the time of the build, and gains less over a Python object than the one before.
constexpr int most_words = 8;

bool add_function(PyObject* module, const char* name, int arguments) {
    const Owned function(
        PyUFunc_FromFuncAndData(nullptr, nullptr, nullptr, 0, arguments, 1, PyUFunc_None, name, nullptr, 0));
    return function && PyModule_AddObjectRef(module, name, function.get()) == 0;
}

template <int From, int... Below>
bool add_casts_from(std::integer_sequence<int, Below...> /*widths*/) {
    return (add_casts_between<From, Below + 1>() && ...);
}

// The widths are one more than `Below`.
template <int... Below>
bool add_widths(PyObject* module, std::integer_sequence<int, Below...> widths) {
    return ((add_dtype<Real<Below + 1>>(module) && add_dtype<Complex<Below + 1>>(module)) && ...) &&
           ((add_casts<Below + 1>() && add_casts_from<Below + 1>(widths)) && ...) &&
           (add_loops<Below + 1>(module) && ...);
}

bool fill(PyObject* module) {
    numpy_module = PyImport_ImportModule("numpy");
    return numpy_module != nullptr && PyModule_AddIntConstant(module, "MOST_WORDS", most_words) == 0 &&
           add_function(module, "size_exponent", 1) && add_function(module, "from_parts", 2) &&
           add_widths(module, std::make_integer_sequence<int, most_words>{});
}

PyObject* set_precision(PyObject* /*module*/, PyObject* arguments) {
    int bits = 0;
    if (PyArg_ParseTuple(arguments, "i", &bits) == 0) return nullptr;
    return PyLong_FromLong(std::exchange(precision, bits));
}

PyObject* set_instructions(PyObject* /*module*/, PyObject* arguments) {
    int choice = 0;
    if (PyArg_ParseTuple(arguments, "i", &choice) == 0) return nullptr;
    if (choice < 0 || choice > best_instructions()) return PyErr_Format(PyExc_ValueError, "no such instructions");
    return PyLong_FromLong(std::exchange(instructions, static_cast<Instructions>(choice)));
}

std::array<PyMethodDef, 3> methods{{
    {"set_instructions", set_instructions, METH_VARARGS, "Choose them by their number. Returns the last."},
    {"set_precision", set_precision, METH_VARARGS, "Round to so many bits in this thread. Returns the last setting."},
    {},
}};
PyModuleDef definition{PyModuleDef_HEAD_INIT,
                       "mpfp_symbolic.numerics.numbers._words",
                       nullptr,
                       -1,
                       methods.data(),
                       nullptr,
                       nullptr,
                       nullptr,
                       nullptr};

}  // namespace
}  // namespace words

PyMODINIT_FUNC PyInit__words() {  // NOLINT(bugprone-reserved-identifier): Python fixes this name
    if (PyArray_ImportNumPyAPI() < 0 || PyUFunc_ImportUFuncAPI() < 0) return nullptr;
    words::Owned module(PyModule_Create(&words::definition));
    return module && words::fill(module.get()) ? module.release() : nullptr;
}
