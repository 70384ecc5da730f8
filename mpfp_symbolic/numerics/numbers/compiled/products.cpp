// The module `_products`: the product of two matrices of numbers of any width.
#define PY_SSIZE_T_CLEAN
#define NPY_NO_DEPRECATED_API NPY_1_23_API_VERSION
#include <Python.h>
#include <numpy/arrayobject.h>

#include <new>
#include <optional>
#include <string>

#include "product.hpp"

namespace words {
namespace {

#ifdef WORDS_HAS_VECTORS
// With everything inlined, the loops around the tiles get these instructions too.
__attribute__((target("avx2"), flatten)) void avx2_product(const Matrix& a, const Matrix& b, Matrix result, int bits,
                                                           std::int64_t floor) {
    matrix_product<avx2>(a, b, result, bits, floor);
}

__attribute__((target("avx512f,avx512dq"), flatten)) void avx512_product(const Matrix& a, const Matrix& b,
                                                                         Matrix result, int bits, std::int64_t floor) {
    matrix_product<avx512>(a, b, result, bits, floor);
}

constexpr std::array products{matrix_product<portable>, avx2_product, avx512_product};
#else
constexpr std::array products{matrix_product<portable>};
#endif

// From an array of float64, of one of our real dtypes, or of plain bytes that are laid out like those.
std::optional<Matrix> matrix_of(PyArrayObject* array) {
    const Index size = PyArray_ITEMSIZE(array);
    const PyArray_Descr* type = PyArray_DESCR(array);
    const bool holds_floats = PyArray_TYPE(array) == NPY_DOUBLE && PyArray_ISNOTSWAPPED(array);
    const bool holds_bytes = type->kind == 'V' && !PyDataType_REFCHK(type) && size % sizeof(Word) == 0;
    const Index width = holds_floats ? 1 : size / static_cast<Index>(sizeof(Word)) - 1;
    if (PyArray_NDIM(array) != 2 || !(holds_floats || holds_bytes || type->kind == 'W') || width < 1) return {};
    const npy_intp* sizes = PyArray_DIMS(array);
    const npy_intp* steps = PyArray_STRIDES(array);
    return Matrix{PyArray_BYTES(array), sizes[0], sizes[1], steps[0], steps[1], width, holds_floats};
}

// Lets other Python threads run, for as long as this lives.
class WithoutLock {
  public:
    WithoutLock() : state_(PyEval_SaveThread()) {}
    WithoutLock(const WithoutLock&) = delete;
    WithoutLock& operator=(const WithoutLock&) = delete;
    ~WithoutLock() { PyEval_RestoreThread(state_); }

  private:
    PyThreadState* state_;
};

PyObject* product(PyObject* /*module*/, PyObject* arguments) {
    PyArrayObject* first = nullptr;
    PyArrayObject* second = nullptr;
    PyArrayObject* third = nullptr;
    int bits = 0;
    long long floor = 0;
    int choice = best_instructions();
    if (PyArg_ParseTuple(arguments, "O!O!O!iL|i", &PyArray_Type, &first, &PyArray_Type, &second, &PyArray_Type, &third,
                         &bits, &floor, &choice) == 0) {
        return nullptr;
    }
    const auto a = matrix_of(first);
    const auto b = matrix_of(second);
    const auto result = matrix_of(third);
    if (!a || !b || !result || result->holds_floats || !PyArray_ISWRITEABLE(third)) {
        return PyErr_Format(PyExc_TypeError, "a product takes real matrices, and writes into one of words");
    }
    const bool fits = a->columns == b->rows && a->rows == result->rows && b->columns == result->columns;
    if (!fits || ceiling(bits, word_bits) != result->width || choice < 0 || choice > best_instructions()) {
        return PyErr_Format(PyExc_ValueError, "the shapes or the bits do not fit, or there are no such instructions");
    }
    try {
        const WithoutLock unlocked;
        products[choice](*a, *b, *result, bits, floor);
    } catch (const std::bad_alloc&) {
        return PyErr_NoMemory();
    }
    Py_RETURN_NONE;
}

PyObject* instructions(PyObject* /*module*/, PyObject* /*arguments*/) {
    std::string names;
    for (int k = 0; k <= best_instructions(); ++k) names += std::string(instruction_names[k]) + " ";
    return PyUnicode_FromString(names.c_str());
}

std::array<PyMethodDef, 3> methods{{
    {"product", product, METH_VARARGS, "product(a, b, result, bits, floor[, number of the instructions])"},
    {"instructions", instructions, METH_NOARGS, "The names of the instruction sets at hand, the quickest last."},
    {},
}};
PyModuleDef definition{PyModuleDef_HEAD_INIT,
                       "mpfp_symbolic.numerics.numbers._products",
                       nullptr,
                       -1,
                       methods.data(),
                       nullptr,
                       nullptr,
                       nullptr,
                       nullptr};

}  // namespace
}  // namespace words

// NOLINTNEXTLINE(bugprone-reserved-identifier): Python fixes this name
PyMODINIT_FUNC PyInit__products() {
    return PyArray_ImportNumPyAPI() < 0 ? nullptr : PyModule_Create(&words::definition);
}
