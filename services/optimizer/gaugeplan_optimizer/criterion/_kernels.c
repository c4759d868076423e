/* The search's inner loops. On matrices this small, a call into NumPy costs more than its work.
 *
 * Each function has a twin in NumPy, which serves where there was no compiler: see kernels.py.
 */
#include "compiled.h"

#define LARGEST 64 /* rows or columns. Beyond that, BLAS is quicker */
#define TILE 4
#define STRIDE (LARGEST + 2 * TILE) /* a power of two would crowd the cache's sets */

/* Columns beyond the last are 0, up to a whole tile. */
typedef double Matrix[LARGEST][STRIDE];

/* GCC's and Clang's vector type. Left to itself, a compiler makes these loops ten times slower. */
typedef double Tile __attribute__((vector_size(TILE * sizeof(double)), aligned(8), may_alias));
#define TILE_AT(number) (*(Tile *)&(number))

static int whole_tiles(int count) { return (count + TILE - 1) / TILE * TILE; }

/* ---- Arithmetic ---- */

typedef enum { RIGHT_IS_UPPER, ONLY_UPPER_IS_WANTED } Shortcut;

/* out = left · right, where `left` is rows × inner, with `step` numbers from row to row. */
VECTORISED static void multiply(const double *left, int step, int rows, int inner, Matrix right,
                                int columns, Shortcut shortcut, Matrix out) {
    for (int i = 0; i < rows; i += TILE) {
        const double *row[TILE];
        for (int a = 0; a < TILE; a++) row[a] = left + (i + a < rows ? i + a : i) * step;
        for (int j = shortcut == ONLY_UPPER_IS_WANTED ? i : 0; j < columns; j += TILE) {
            int terms = shortcut == RIGHT_IS_UPPER && j + TILE < inner ? j + TILE : inner;
            Tile sum[TILE] = {{0}};
            for (int k = 0; k < terms; k++)
                for (int a = 0; a < TILE; a++) sum[a] += row[a][k] * TILE_AT(right[k][j]);
            for (int a = 0; a < TILE; a++) TILE_AT(out[i + a][j]) = sum[a];
        }
    }
}

static void transpose(Matrix matrix, int rows, int columns, Matrix out) {
    for (int j = 0; j < columns; j++) {
        for (int i = 0; i < rows; i++) out[j][i] = matrix[i][j];
        for (int i = rows; i < whole_tiles(rows); i++) out[j][i] = 0;
    }
}

/* A sum of logarithms, which takes one only when the product of their arguments nears a limit. */
typedef struct { double product, sum; } Logs;

static void add_log(Logs *logs, double factor) {
    logs->product *= factor;
    if (logs->product > 1e100 || logs->product < 1e-100)
        *logs = (Logs){1, logs->sum + log(logs->product)};
}

static double total(Logs logs) { return logs.sum + log(logs.product); }

/* Turn the upper triangle of M into U, with M = Uᵀ·diag(U)⁻¹·U. Return ln det M, or NaN. */
VECTORISED static double eliminate(Matrix m, int size) {
    Logs logs = {1, 0};
    for (int k = 0; k < size; k++) {
        if (!(m[k][k] > 0)) return NAN;
        add_log(&logs, m[k][k]);
        double reciprocal = 1 / m[k][k];
        for (int i = k + 1; i < size; i++) {
            double factor = m[k][i] * reciprocal;
            for (int j = i / TILE * TILE; j < size; j += TILE)
                TILE_AT(m[i][j]) -= factor * TILE_AT(m[k][j]);
        }
    }
    return total(logs);
}

/* Find the upper triangle W with WᵀMW = I. Return ln det M, or NaN. */
VECTORISED static double whitener(const double *information, int size, Matrix scratch, Matrix w) {
    for (int i = 0; i < size; i++) {
        memset(w[i], 0, whole_tiles(size) * sizeof(double));
        memset(scratch[i] + whole_tiles(size) - TILE, 0, TILE * sizeof(double));
        memcpy(scratch[i], information + i * size, size * sizeof(double));
    }
    double value = eliminate(scratch, size);
    for (int i = size - 1; i >= 0 && !isnan(value); i--) {
        double reciprocal = 1 / scratch[i][i];
        for (int j = i / TILE * TILE; j < size; j += TILE) {
            Tile sum = {0};
            for (int k = i + 1; k < size && k < j + TILE; k++)
                sum += scratch[i][k] * TILE_AT(w[k][j]);
            TILE_AT(w[i][j]) = -reciprocal * sum;
        }
        w[i][i] = sqrt(reciprocal);
    }
    return value;
}

typedef struct {
    int rows, size;
    Matrix whiten, whitened, turned, square;
} Work;

static void whiten_block(Work *w, const double *block) {
    multiply(block, w->size, w->rows, w->size, w->whiten, w->size, RIGHT_IS_UPPER, w->whitened);
}

/* Hadamard's bound on what the whitened block gains. */
VECTORISED static double most_gain(Work *w) {
    Logs logs = {1, 0};
    for (int i = 0; i < w->rows; i++) {
        Tile sum = {0};
        for (int j = 0; j < w->size; j += TILE)
            sum += TILE_AT(w->whitened[i][j]) * TILE_AT(w->whitened[i][j]);
        add_log(&logs, 1 + (sum[0] + sum[1]) + (sum[2] + sum[3]));
    }
    return total(logs);
}

/* ln det(I + GGᵀ) for the whitened block G. Of the two equal forms, take the smaller. */
static double exact_gain(Work *w) {
    int wide = w->rows <= w->size;
    int side = wide ? w->rows : w->size, inner = wide ? w->size : w->rows;
    transpose(w->whitened, w->rows, w->size, w->turned);
    multiply(wide ? w->whitened[0] : w->turned[0], STRIDE, side, inner,
             wide ? w->turned : w->whitened, side, ONLY_UPPER_IS_WANTED, w->square);
    for (int i = 0; i < side; i++) w->square[i][i] += 1;
    return eliminate(w->square, side);
}

/* ---- Arrays from Python ---- */

/* Return NULL for None too. */
static double *hold_optional(Held *held, PyObject *array, Py_ssize_t length, int flags) {
    Py_buffer *view = array == Py_None ? NULL : hold(held, array, 1, 1, flags);
    return view && require(view->shape[0] == length) ? view->buf : NULL;
}

/* Some blocks, and the information that each might be added to. */
typedef struct {
    const double *blocks;
    const Py_ssize_t *among;
    Py_ssize_t sites, count;
    double value;
    Work *work;
    double *gains; /* room for one of each */
} Offer;

static int hold_offer(Held *held, PyObject *objects[3], Offer *offer) {
    Py_buffer *blocks = hold(held, objects[0], 1, 4, 0), *among = hold(held, objects[1], 0, 1, 0),
              *information = hold(held, objects[2], 1, 3, 0);
    if (!information) return 0;
    Py_ssize_t *shape = blocks->shape, *square = information->shape, count = among->shape[0];
    int fits = shape[1] == 1 && shape[2] <= LARGEST && shape[3] <= LARGEST && shape[3] > 0 &&
               square[0] == 1 && square[1] == shape[3] && square[2] == shape[3];
    for (Py_ssize_t i = 0, *site = among->buf; i < count; i++)
        fits &= 0 <= site[i] && site[i] < shape[0];
    Work *w = require(fits) ? reserve(held, sizeof(Work) + count * sizeof(double)) : NULL;
    if (!w) return 0;
    w->rows = (int)shape[2], w->size = (int)shape[3];
    double value = whitener(information->buf, w->size, w->square, w->whiten);
    *offer = (Offer){blocks->buf, among->buf, shape[0], count, value, w, (double *)(w + 1)};
    return 1;
}

static void whiten_site(Offer *offer, Py_ssize_t site) {
    whiten_block(offer->work, offer->blocks + site * offer->work->rows * offer->work->size);
}

/* ---- What Python calls. _kernels.pyi says what each does. ---- */

static PyObject *best_additions(PyObject *self, PyObject *arguments) {
    PyObject *objects[3], *ceilings_object, *tolls_object;
    double above, tie;
    Held held = {.count = 0};
    Offer offer;
    if (!PyArg_ParseTuple(arguments, "OOOdOOd", objects, objects + 1, objects + 2, &above,
                          &ceilings_object, &tolls_object, &tie) ||
        !hold_offer(&held, objects, &offer))
        return release(&held, NULL);
    double *ceilings = hold_optional(&held, ceilings_object, offer.sites, PyBUF_WRITABLE);
    double *tolls = hold_optional(&held, tolls_object, offer.sites, 0);
    if (PyErr_Occurred()) return release(&held, NULL);

    double least = above - offer.value, best = least;
    Py_ssize_t seen = 0;
    for (; seen < offer.count && !isnan(best); seen++) {
        Py_ssize_t site = offer.among[seen];
        if (ceilings && ceilings[site] < best - tie) break;
        whiten_site(&offer, site);
        double toll = tolls ? tolls[site] : 0, gain = most_gain(offer.work) - toll;
        if (gain >= best - tie) gain = exact_gain(offer.work) - toll;
        if (ceilings) ceilings[site] = gain;
        if (!(gain <= best)) best = gain;
        offer.gains[seen] = gain;
    }
    PyObject *sites = PyList_New(0);
    for (Py_ssize_t i = 0; sites && i < seen; i++) {
        if (!(offer.gains[i] > least && offer.gains[i] >= best - tie)) continue;
        PyObject *site = PyLong_FromSsize_t(offer.among[i]);
        if (!site || PyList_Append(sites, site)) Py_CLEAR(sites);
        Py_XDECREF(site);
    }
    return release(&held, sites ? Py_BuildValue("Nd", sites, offer.value + best) : NULL);
}

static PyObject *each_gain(PyObject *self, PyObject *arguments) {
    PyObject *objects[3], *out_object;
    Held held = {.count = 0};
    Offer offer;
    if (!PyArg_ParseTuple(arguments, "OOOO", objects, objects + 1, objects + 2, &out_object) ||
        !hold_offer(&held, objects, &offer))
        return release(&held, NULL);
    Py_buffer *out = hold(&held, out_object, 1, 1, PyBUF_WRITABLE);
    if (!out || !require(out->shape[0] == offer.count)) return release(&held, NULL);
    double *gains = out->buf;
    for (Py_ssize_t i = 0; i < offer.count && !isnan(offer.value); i++) {
        whiten_site(&offer, offer.among[i]);
        if (isnan(gains[i] = exact_gain(offer.work))) offer.value = NAN;
    }
    return release(&held, PyFloat_FromDouble(offer.value));
}

static PyObject *invert(PyObject *self, PyObject *array) {
    Held held = {.count = 0};
    Py_buffer *view = hold(&held, array, 1, 3, PyBUF_WRITABLE);
    int fits = view && require(view->shape[1] == view->shape[2] && view->shape[1] > 0 &&
                               view->shape[1] <= LARGEST);
    Work *w = fits ? reserve(&held, sizeof(Work)) : NULL;
    if (!w) return release(&held, NULL);
    int size = (int)view->shape[1];
    for (Py_ssize_t index = 0; index < view->shape[0]; index++) {
        double *m = (double *)view->buf + index * size * size;
        if (isnan(whitener(m, size, w->square, w->whiten))) return release(&held, PyBool_FromLong(0));
        transpose(w->whiten, size, size, w->turned);
        multiply(w->whiten[0], STRIDE, size, size, w->turned, size, ONLY_UPPER_IS_WANTED, w->square);
        for (int i = 0; i < size; i++)
            for (int j = i; j < size; j++) m[i * size + j] = m[j * size + i] = w->square[i][j];
    }
    return release(&held, PyBool_FromLong(1));
}

static double clipped(double value, double low, double high) {
    value = value < low ? low : value;
    return value > high ? high : value;
}

VECTORISED static void project_row(double *shares, const Py_ssize_t *cells, Py_ssize_t count,
                                   double loggers, double least, int rounds, double *scratch) {
    double *lifted = scratch, *in_cell = scratch + count, sum = 0;
    memset(in_cell, 0, (count + 1) * sizeof(double));
    for (Py_ssize_t i = 0; i < count; i++) {
        sum += shares[i] = cells[i] < 0 ? 0 : shares[i] < least ? least : shares[i];
        if (cells[i] > 0) in_cell[cells[i]] += shares[i];
    }
    for (Py_ssize_t i = 0; i < count; i++)
        lifted[i] = cells[i] > 0 ? shares[i] / in_cell[cells[i]] : 0;
    double scale = loggers / sum;
    for (int round = 0; round < rounds; round++) {
        double moving = 0, placed = 0;
#pragma omp simd reduction(+ : moving, placed)
        for (Py_ssize_t i = 0; i < count; i++) {
            double scaled = scale * shares[i], result = clipped(scaled, lifted[i], 1);
            moving += result == scaled ? scaled : 0;
            placed += result;
        }
        scale *= clipped(1 + (loggers - placed) / (moving < 1e-9 ? 1e-9 : moving), 0.2, 5);
    }
    for (Py_ssize_t i = 0; i < count; i++) shares[i] = clipped(scale * shares[i], lifted[i], 1);
}

static PyObject *project(PyObject *self, PyObject *arguments) {
    PyObject *shares_object, *cells_object;
    double loggers, least;
    int rounds;
    Held held = {.count = 0};
    if (!PyArg_ParseTuple(arguments, "OOddi", &shares_object, &cells_object, &loggers, &least,
                          &rounds))
        return NULL;
    Py_buffer *shares = hold(&held, shares_object, 1, 2, PyBUF_WRITABLE),
              *cells = hold(&held, cells_object, 0, 2, 0);
    if (!cells) return release(&held, NULL);
    Py_ssize_t rows = cells->shape[0], count = cells->shape[1], *cell = cells->buf;
    int fits = shares->shape[0] == rows && shares->shape[1] == count;
    for (Py_ssize_t i = 0; i < rows * count; i++) fits &= cell[i] <= count;
    double *scratch = require(fits) ? reserve(&held, (2 * count + 1) * sizeof(double)) : NULL;
    if (!scratch) return release(&held, NULL);
    for (Py_ssize_t row = 0; row < rows; row++)
        project_row((double *)shares->buf + row * count, cell + row * count, count, loggers, least,
                    rounds, scratch);
    return release(&held, Py_NewRef(Py_None));
}

static PyMethodDef functions[] = {
    {"best_additions", best_additions, METH_VARARGS, NULL},
    {"each_gain", each_gain, METH_VARARGS, NULL},
    {"invert", invert, METH_O, NULL},
    {"project", project, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_kernels", NULL, 0, functions};

PyMODINIT_FUNC PyInit__kernels(void) {
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddIntConstant(module, "LARGEST", LARGEST)) Py_CLEAR(module);
    return module;
}
