// The module `_words`: NumPy dtypes for real and complex numbers of several machine words.
#include <utility>

#include "limbs.hpp"

#if NPY_BYTE_ORDER != NPY_LITTLE_ENDIAN
#error "mantissas pass to and from Python as little-endian bytes"
#endif

namespace words {
namespace {

// Each width adds to the time of the build, and gains less over a Python object than the one before.
constexpr int most_words = 8;

bool add_function(PyObject* module, const char* name, int arguments, const char* signature = nullptr) {
    const Owned function(PyUFunc_FromFuncAndDataAndSignature(nullptr, nullptr, nullptr, 0, arguments, 1, PyUFunc_None,
                                                             name, nullptr, 0, signature));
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
           ((add_loops<Below + 1>(module) && add_limb_loops<Below + 1>(module)) && ...);
}

bool fill(PyObject* module) {
    numpy_module = PyImport_ImportModule("numpy");
    return numpy_module != nullptr && PyModule_AddIntConstant(module, "MOST_WORDS", most_words) == 0 &&
           add_function(module, "real", 1) && add_function(module, "imag", 1) &&
           add_function(module, "size_exponent", 1) && add_function(module, "from_parts", 2) &&
           add_function(module, "split", 2, "(),()->(n)") && add_function(module, "join", 3, "(n),(),()->()") &&
           add_widths(module, std::make_integer_sequence<int, most_words>{});
}

PyObject* set_precision(PyObject* /*module*/, PyObject* arguments) {
    int bits = 0;
    if (PyArg_ParseTuple(arguments, "i", &bits) == 0) return nullptr;
    return PyLong_FromLong(std::exchange(precision, bits));
}

std::array<PyMethodDef, 2> methods{{
    {"set_precision", set_precision, METH_VARARGS, "Round to so many bits in this thread. Returns the last setting."},
    {},
}};
PyModuleDef definition{PyModuleDef_HEAD_INIT,
                       "mpfp_symbolic.numerics._words",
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
