// The module `_products`: the product of two matrices of limbs, with the best instructions that the processor has.
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <new>
#include <string>
#include <string_view>

#include "product.hpp"

namespace words {
namespace {

using Product = void (*)(LimbMatrix, LimbMatrix, LimbMatrix);

#ifdef WORDS_HAS_VECTORS
// With everything inlined, the loops around the tiles get these instructions too.
__attribute__((target("avx2"), flatten)) void avx2_product(LimbMatrix a, LimbMatrix b, LimbMatrix result) {
    limb_product<avx2_tile_product>(a, b, result);
}

__attribute__((target("avx512f"), flatten)) void avx512_product(LimbMatrix a, LimbMatrix b, LimbMatrix result) {
    limb_product<avx512_tile_product>(a, b, result);
}
#endif

struct Instructions {
    const char* name;
    Product product;
};

// Those that this processor has, the quickest last. All give the same integers.
std::vector<Instructions> available_instructions() {
    std::vector<Instructions> found{{"portable", limb_product<plain_tile_product>}};
#ifdef WORDS_HAS_VECTORS
    if (__builtin_cpu_supports("avx2")) found.push_back({"AVX2", avx2_product});
    if (__builtin_cpu_supports("avx512f")) found.push_back({"AVX-512", avx512_product});
#endif
    return found;
}

// The memory of a Python array, for as long as this lives.
class Buffer {
  public:
    Buffer() = default;
    Buffer(const Buffer&) = delete;
    Buffer& operator=(const Buffer&) = delete;
    ~Buffer() { PyBuffer_Release(&view_); }

    // False with a Python exception set.
    bool open(PyObject* array, int flags) {
        if (PyObject_GetBuffer(array, &view_, flags) < 0) return false;
        if (view_.ndim == 3 && std::string_view(view_.format) == "h") return true;
        PyErr_SetString(PyExc_TypeError, "limbs are int16 arrays with three axes");
        return false;
    }

    [[nodiscard]] LimbMatrix matrix() const {
        const Py_ssize_t* sizes = view_.shape;
        const Py_ssize_t* steps = view_.strides;
        return {static_cast<char*>(view_.buf), sizes[0], sizes[1], sizes[2], steps[0], steps[1], steps[2]};
    }

  private:
    Py_buffer view_{};
};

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

PyObject* matmul(PyObject* /*module*/, PyObject* arguments) {
    static const std::vector<Instructions> available = available_instructions();
    PyObject* first = nullptr;
    PyObject* second = nullptr;
    PyObject* third = nullptr;
    auto choice = static_cast<unsigned>(available.size() - 1);
    if (PyArg_ParseTuple(arguments, "OOO|I", &first, &second, &third, &choice) == 0) return nullptr;
    Buffer left;
    Buffer right;
    Buffer out;
    if (!left.open(first, PyBUF_RECORDS_RO) || !right.open(second, PyBUF_RECORDS_RO) ||
        !out.open(third, PyBUF_RECORDS)) {
        return nullptr;
    }
    const LimbMatrix a = left.matrix();
    const LimbMatrix b = right.matrix();
    const LimbMatrix result = out.matrix();
    const bool fits = a.columns == b.rows && a.rows == result.rows && b.columns == result.columns;
    if (!fits || result.limbs <= headroom || choice >= available.size()) {
        return PyErr_Format(PyExc_ValueError, "the shapes do not fit, or there are no such instructions");
    }
    try {
        const WithoutLock unlocked;
        available[choice].product(a, b, result);
    } catch (const std::bad_alloc&) {
        return PyErr_NoMemory();
    }
    Py_RETURN_NONE;
}

PyObject* instructions(PyObject* /*module*/, PyObject* /*arguments*/) {
    std::string names;
    for (const Instructions& own : available_instructions()) names += std::string(own.name) + " ";
    return PyUnicode_FromString(names.c_str());
}

std::array<PyMethodDef, 3> methods{{
    {"matmul", matmul, METH_VARARGS, "matmul(a, b, result[, number of the instructions]), for matrices of limbs."},
    {"instructions", instructions, METH_NOARGS, "The names of the instruction sets at hand, the quickest last."},
    {},
}};
PyModuleDef definition{PyModuleDef_HEAD_INIT,
                       "mpfp_symbolic.numerics._products",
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
PyMODINIT_FUNC PyInit__products() { return PyModule_Create(&words::definition); }
