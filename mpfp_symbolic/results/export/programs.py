"""The programs that evaluate the tables of a solution, in Python and in C. The two are the same, step by step."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable, Sequence

from .tables import DEEPEST, Tables

_WIDTH = 110
_USE = (
    "u(x, y) and gradient(x, y) are those of the solution, to 1e-13 of their sizes. The error above comes on top of "
    "that. They go on a little beyond the domain, and farther out they are NaN. On a slit they are those of one face. "
    "Written by mpfp-symbolic."
)
_LEGEND = """A point belongs to the nearest of SEEDS (x, y from ORIGIN, weight, cell, first and last curve).
If that has curves, the cell is the one on the point's side of the nearest of them.
CURVES: start (x and y, each in two parts), cell on the left and on the right, place and length in SHAPES.
SHAPES: complex Chebyshev series in 2 t - 1, for (point - start) / t and then for the velocity.
CELLS: apex (in two parts), cosine and sine of its axes, reach (0 unless the apex is singular), the power of
r / reach by which the gradient is multiplied, u at the apex (real, imaginary), first box.
BOXES: axis, cut, lower and upper box; or -1, middle, half widths, place in SERIES, lengths, units of u and gradient.
SERIES: Chebyshev coefficients of u, du/dx and du/dy, each with PARTS parts (real, imaginary)."""

_PYTHON = '''
def _chebyshev(place, count):
    return np.polynomial.chebyshev.chebvander(place, int(count) - 1)


def _offsets(row, x, y):
    return (x - row[0] - row[1]) + 1j * (y - row[2] - row[3])


def _cells(seed, x, y):
    cells, least = np.full(len(x), seed[3]), np.full(len(x), np.inf)
    for curve in CURVES[int(seed[4]) : int(seed[5])]:
        shape = SHAPES[int(curve[6]) :][: 4 * int(curve[7])].view(complex).reshape(2, -1).T
        offsets, t = _offsets(curve, x, y), np.zeros(len(x))
        for _ in range(@STEPS if curve[7] > 1 else 2):
            chord, velocity = (_chebyshev(2 * t - 1, curve[7]) @ shape).T
            miss = (offsets - t * chord) / velocity
            t = np.clip(t + miss.real, 0, 1)
        distances = (np.abs(miss) - 1e-6 * np.abs(miss.imag)) * np.abs(velocity)
        nearer = distances < least
        cells[nearer], least[nearer] = np.where(miss.imag < 0, curve[5], curve[4])[nearer], distances[nearer]
    return cells.astype(int)


def _in_cell(cell, x, y):
    offsets = _offsets(cell, x, y) * complex(cell[4], -cell[5])
    places, factors = np.array([offsets.real, offsets.imag]), 1.0
    if cell[6]:
        depths = np.minimum(np.log(cell[6] / np.maximum(np.abs(offsets), 1e-307 * max(cell[6], 1))), @DEEPEST)
        places = np.array([np.log1p(np.maximum(depths, -0.9)), np.where(offsets == 0, 0, np.angle(offsets))])
        factors = np.maximum(np.abs(offsets) / cell[6], np.exp(-@DEEPEST)) ** -cell[7]
    values, waiting = np.full((3, PARTS, len(x)), np.nan), [(cell[10], np.arange(len(x)))]
    while waiting:
        number, own = waiting.pop()
        box = BOXES[int(number)]
        if box[0] >= 0:
            upper = places[int(box[0]), own] >= box[1]
            waiting += [pair for pair in ((box[2], own[~upper]), (box[3], own[upper])) if len(pair[1])]
            continue
        a, b = (places[:, own] - box[1:3, None]) / box[3:5, None]
        b = np.where(np.abs(offsets[own]) < @ROUNDED * cell[6], np.clip(b, -1, 1), b)
        near = np.maximum(np.abs(a), np.abs(b)) <= @BEYOND
        series = SERIES[int(box[5]) :][: 3 * PARTS * int(box[6] * box[7])].reshape(3, PARTS, int(box[6]), -1)
        sums = ((_chebyshev(a[near], box[6]) @ series) * _chebyshev(b[near], box[7])).sum(axis=-1)
        values[..., own[near]] = sums * box[[8, 9, 9], None, None]
    values[1:] *= factors
    if cell[6]:
        values[0][:, np.abs(offsets) <= 2.3e-16 * np.hypot(cell[0], cell[2])] = cell[8 : 8 + PARTS, None]
    return values


def _values(x, y):
    x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
    shape, x, y = x.shape, x.ravel(), y.ravel()
    values, step = np.full((3, PARTS, len(x)), np.nan), max(2_000_000 // len(SEEDS) // 8, 64)
    for start in range(0, len(x), step):
        own = start + np.flatnonzero(np.isfinite(x[start : start + step] + y[start : start + step]))
        local = _offsets(ORIGIN, x[own], y[own])[:, None]
        powers = (local.real - SEEDS[:, 0]) ** 2 + (local.imag - SEEDS[:, 1]) ** 2 - SEEDS[:, 2]
        for _ in range(min(@TRIES, len(SEEDS))):  # at the very boundary, a neighbour may have to step in
            seeds, cells = powers.argmin(axis=1), np.zeros(len(own), int)
            for seed in np.unique(seeds):
                cells[seeds == seed] = _cells(SEEDS[seed], x[own[seeds == seed]], y[own[seeds == seed]])
            for cell in np.unique(cells):
                chosen = own[cells == cell]
                values[..., chosen] = _in_cell(CELLS[cell], x[chosen], y[chosen])
            powers[np.arange(len(own)), seeds] = np.inf
            missing = np.isnan(values[0, 0, own])
            own, powers = own[missing], powers[missing]
    values = values[:, 0] if PARTS == 1 else values[:, 0] + 1j * values[:, 1]
    return [part.reshape(shape)[()] for part in values]


def u(x, y):
    """At numbers, or at arrays that broadcast."""
    return _values(x, y)[0]


def gradient(x, y):
    """du/dx and du/dy."""
    return tuple(_values(x, y)[1:])
'''

_C = """
#if PARTS == 1
typedef double mpfp_number;
#define NUMBER(parts) ((parts)[0])
#else
#include <complex.h>
typedef double complex mpfp_number;
#define NUMBER(parts) ((parts)[0] + I * (parts)[1])
#endif

typedef struct { mpfp_number x, y; } mpfp_vector;
mpfp_number u(double x, double y);
mpfp_vector gradient(double x, double y);

static double chebyshev(const double *series, int count, int stride, double place) {
    double later = 0, last = 0;
    while (--count > 0) {
        double next = series[count * stride] + 2 * place * last - later;
        later = last;
        last = next;
    }
    return series[0] + place * last - later;
}

static int cell_of(const double *seed, double x, double y) {
    int cell = (int)seed[3], k, step;
    double least = HUGE_VAL;
    for (k = (int)seed[4]; k < (int)seed[5]; k++) {
        const double *curve = CURVES + 8 * k, *shape = SHAPES + (long)curve[6];
        int n = (int)curve[7];
        double t = 0, along = 0, across = 0, speed = 1, distance;
        for (step = 0; step < (n > 1 ? @STEPS : 2); step++) {
            double dx = x - curve[0] - curve[1] - t * chebyshev(shape, n, 2, 2 * t - 1);
            double dy = y - curve[2] - curve[3] - t * chebyshev(shape + 1, n, 2, 2 * t - 1);
            double vx = chebyshev(shape + 2 * n, n, 2, 2 * t - 1), vy = chebyshev(shape + 2 * n + 1, n, 2, 2 * t - 1);
            speed = hypot(vx, vy);
            along = dx * (vx / speed) + dy * (vy / speed);
            across = dy * (vx / speed) - dx * (vy / speed);
            t = fmin(fmax(t + along / speed, 0), 1);
        }
        distance = hypot(along, across) - 1e-6 * fabs(across);
        if (distance < least) {
            least = distance;
            cell = (int)curve[across < 0 ? 5 : 4];
        }
    }
    return cell;
}

static int in_cell(const double *cell, double x, double y, double values[3 * PARTS]) {
    double dx = x - cell[0] - cell[1], dy = y - cell[2] - cell[3], r = hypot(dx, dy), factor = 1, place[2], rows[64];
    const double *box = BOXES + 10 * (long)cell[10];
    int k, i, n, m;
    place[0] = dx * cell[4] + dy * cell[5];
    place[1] = dy * cell[4] - dx * cell[5];
    if (cell[6] > 0) {
        place[1] = r > 0 ? atan2(place[1], place[0]) : 0;
        place[0] = log1p(fmax(r > 0 ? fmin(log(cell[6] / r), @DEEPEST) : @DEEPEST, -0.9));
        factor = pow(fmax(r / cell[6], exp(-@DEEPEST)), -cell[7]);
    }
    while (box[0] >= 0) box = BOXES + 10 * (long)box[place[(int)box[0]] >= box[1] ? 3 : 2];
    for (k = 0; k < 2; k++) {
        place[k] = (place[k] - box[1 + k]) / box[3 + k];
        if (r < @ROUNDED * cell[6]) place[k] = fmin(fmax(place[k], -1), 1);
        if (!(fabs(place[k]) <= @BEYOND)) return 0;
    }
    n = (int)box[6];
    m = (int)box[7];
    for (k = 0; k < 3 * PARTS; k++) {
        for (i = 0; i < n; i++) rows[i] = chebyshev(SERIES + (long)box[5] + (k * n + i) * m, m, 1, place[1]);
        values[k] = chebyshev(rows, n, 1, place[0]) * (k < PARTS ? box[8] : box[9] * factor);
        if (k < PARTS && cell[6] > 0 && r <= 2.3e-16 * hypot(cell[0], cell[2])) values[k] = cell[8 + k];
    }
    return 1;
}

static void values_at(double x, double y, double values[3 * PARTS]) {
    double dx = x - ORIGIN[0] - ORIGIN[1], dy = y - ORIGIN[2] - ORIGIN[3], passed = -HUGE_VAL;
    int k, tries;
    for (tries = 0; tries < @TRIES; tries++) { /* at the very boundary, a neighbour may have to step in */
        const double *seed, *nearest = 0;
        double least = HUGE_VAL;
        for (seed = SEEDS; seed < SEEDS + sizeof SEEDS / sizeof *SEEDS; seed += 6) {
            double power = (dx - seed[0]) * (dx - seed[0]) + (dy - seed[1]) * (dy - seed[1]) - seed[2];
            if (power > passed && power < least) {
                least = power;
                nearest = seed;
            }
        }
        if (nearest && in_cell(CELLS + 11 * cell_of(nearest, x, y), x, y, values)) return;
        passed = least;
    }
    for (k = 0; k < 3 * PARTS; k++) values[k] = NAN;
}

mpfp_number u(double x, double y) {
    double values[3 * PARTS];
    values_at(x, y, values);
    return NUMBER(values);
}

mpfp_vector gradient(double x, double y) {
    double values[3 * PARTS];
    mpfp_vector result;
    values_at(x, y, values);
    result.x = NUMBER(values + PARTS);
    result.y = NUMBER(values + 2 * PARTS);
    return result;
}
"""
# Newton's steps to the foot on a curve; half widths of a box to which its series is trusted; seeds that are tried;
# the part of its reach within which rounding can put a point on any side of a corner.
_SETTINGS = {"STEPS": 12, "BEYOND": 1.2, "TRIES": 3, "ROUNDED": 1e-12, "DEEPEST": DEEPEST}


def _comment(lines: Sequence[str], mark: str) -> str:
    """In plain ASCII, with nothing that could end the comment, join its lines or name an encoding."""
    safe = (
        re.sub(
            r"\?(?=\?)|(?<=coding)(?=[:=])|(?<=\*)(?=/)|(?<=/)(?=\*)",
            r"\g<0> ",
            re.sub(r"[^ -\[\]-~]", "_", line),
        )
        for line in lines
    )
    return "".join(
        f"{mark} {part}\n" for line in safe for part in textwrap.wrap(line, _WIDTH, subsequent_indent="    ")
    )


def _lines(numbers: Iterable[float], separator: str) -> str:
    words = [
        repr(own) if isinstance(own, int) else repr(float(own)).removesuffix(".0") for own in numbers
    ] or ["0"]
    return (separator + "\n").join(separator.join(words[k : k + 12]) for k in range(0, len(words), 12))


def _arrays(tables: Tables) -> dict[str, tuple[list[float], int]]:
    """Each with the length of its rows, or 0."""
    rows = {
        "SEEDS": (tables.seeds, 6),
        "CURVES": (tables.curves or [[0] * 8], 8),
        "CELLS": (tables.cells, 11),
        "BOXES": (tables.boxes, 10),
    }
    flat = {name: ([value for row in own for value in row], width) for name, (own, width) in rows.items()}
    return {
        "ORIGIN": (tables.origin, 0),
        **flat,
        "SHAPES": (tables.shapes, 0),
        "SERIES": ([*tables.series], 0),
    }


def _filled(template: str) -> str:
    return re.sub("@([A-Z]+)", lambda match: str(_SETTINGS[match[1]]), template)


def python(tables: Tables, statement: Sequence[str]) -> str:
    arrays = (
        f'{name} = np.array("""\n{_lines(own, " ")}\n""".split(), float)'
        + f".reshape(-1, {width})" * bool(width)
        for name, (own, width) in _arrays(tables).items()
    )
    head = _comment(["A reference solution.", *statement, _USE], "#") + "\nimport numpy as np\n\n"
    return "\n".join(
        [
            head + _filled(_PYTHON),
            "",
            _comment(_LEGEND.splitlines(), "#") + f"PARTS = {tables.parts}",
            *arrays,
            "",
        ]
    )


def c(tables: Tables, statement: Sequence[str]) -> str:
    arrays = (
        f"static const double {name}[] = {{\n{_lines(own, ',')}\n}};"
        for name, (own, _) in _arrays(tables).items()
    )
    head = _comment(["A reference solution.", *statement, _USE], "//") + "\n#include <math.h>\n"
    return "\n".join(
        [head, _comment(_LEGEND.splitlines(), "//") + f"#define PARTS {tables.parts}", *arrays, _filled(_C)]
    )
