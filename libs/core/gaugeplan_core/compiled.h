/* What the compiled loops share: checked views of NumPy's arrays, through Python's stable API. */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <math.h>
#include <string.h>

/* The loader picks the copy of such a function that suits the processor. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define VECTORISED __attribute__((target_clones("fma", "default")))
#else
#define VECTORISED
#endif

typedef struct {
    Py_buffer views[5];
    int count;
    void *memory;
} Held;

/* Return a view of a contiguous array of floats or indices. After any error, return NULL. */
static Py_buffer *hold(Held *held, PyObject *array, int of_floats, int dimensions, int flags) {
    Py_buffer *view = &held->views[held->count];
    if (PyErr_Occurred() ||
        PyObject_GetBuffer(array, view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | flags))
        return NULL;
    held->count++;
    int is_index = strchr("ilq", view->format[0]) && view->itemsize == sizeof(Py_ssize_t);
    if (view->ndim == dimensions && (of_floats ? !strcmp(view->format, "d") : is_index))
        return view;
    PyErr_SetString(PyExc_TypeError, "An array has the wrong type or number of dimensions.");
    return NULL;
}

static int require(int condition) {
    if (!condition) PyErr_SetString(PyExc_ValueError, "The arrays do not fit together.");
    return condition;
}

static void *reserve(Held *held, size_t bytes) {
    return (held->memory = PyMem_Malloc(bytes)) ? held->memory : PyErr_NoMemory();
}

static PyObject *release(Held *held, PyObject *result) {
    while (held->count) PyBuffer_Release(&held->views[--held->count]);
    PyMem_Free(held->memory);
    return result;
}
