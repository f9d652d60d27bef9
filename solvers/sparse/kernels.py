"""The compiled loops. Importing this module loads or compiles them, so it is imported late.

Each kernel works on its own rows and releases the interpreter lock. Threads therefore come from
an ordinary pool, which is safe in any process, and their number cannot change a result.
"""

from collections.abc import Callable
from math import exp, pi, sqrt
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit, types

from solvers.algebra import Array
from solvers.likelihoods import LARGEST_LOG
from solvers.sparse.fit import HUBER, LANES, LOSSES, Integers
from solvers.sparse.lanes import load, repeat, store, total

Function = TypeVar("Function", bound=Callable[..., None])

_ABSOLUTE, _POISSON, _BERNOULLI = map(LOSSES.index, ("absolute", "poisson", "bernoulli"))
_CHUNK = 128
_BATCH = 32
# It covers the rounding of float32 sums. Being applied to a step, it biases nothing.
_DAMPING = 4e-6


def _kernel(*arguments: Any) -> Callable[[Function], Function]:
    def compiled(function: Function) -> Function:
        options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
        try:
            return cast(Function, njit(types.void(*arguments), cache=True, **options)(function))
        except (RuntimeError, OSError):
            # Neither the installation nor the home directory can be written to.
            return cast(Function, njit(types.void(*arguments), **options)(function))

    return compiled


def _in(kind: Any, dimensions: int = 1) -> Any:
    return types.Array(kind, dimensions, "C", readonly=True)


def _out(kind: Any, dimensions: int = 1) -> Any:
    return types.Array(kind, dimensions, "C")


f4, f8, i4, i8 = types.float32, types.float64, types.int32, types.int64


@_kernel(_in(i4, 2), _in(f4), _in(i8), i8, _out(i8), _out(i4, 2), _out(f4))
def distribute(
    rows: Integers,
    values: Array,
    keys: Integers,
    mode: int,
    places: Integers,
    others: Integers,
    ordered: Array,
) -> None:
    """One pass of a counting sort: each cell goes to the next free place of its key."""
    for cell in range(len(values)):
        place = places[keys[cell]]
        places[keys[cell]] = place + 1
        ordered[place] = values[cell]
        for other in range(others.shape[1]):
            others[place, other] = rows[cell, other + (other >= mode)]


@_kernel(
    _in(f4, 2), _in(f4), i8, _in(i8), _in(i8), _in(i4, 2), _in(f4), i8, f8, f8, _out(f8, 2)
)  # fmt: skip
def accumulate(
    table: Array,
    precisions: Array,
    first: int,
    starts: Integers,
    stops: Integers,
    others: Integers,
    values: Array,
    loss: int,
    centre: float,
    scale: float,
    sums: Array,
) -> None:
    """Add the Newton equations of the table's rows from `first` on to `sums`.

    A row of `sums` is the Hessian's lower triangle, the gradient, and the expected squared error.
    A cell's design vector is 1, for the effect, and then the other modes' products of loadings.
    Their variances add to the Hessian's diagonal, so uncertain loadings count for less.
    """
    width = table.shape[1] // 2
    gradient = width * (width + 1) // 2
    design = np.empty((_CHUNK, width), np.float32)
    doubt = np.empty((_CHUNK, width), np.float32)
    cells = np.empty((3, _CHUNK), np.float32)
    own = np.empty((2, width), np.float32)
    tile = np.empty((LANES, LANES), np.float32)
    zero = repeat(0.0)
    for row in range(len(starts)):
        mine = first + row
        for k in range(width):
            own[0, k] = table[mine, k] if k else 0.0
            own[1, k] = table[mine, width + k] if k else 0.0
        for start in range(starts[row], stops[row], _CHUNK):
            count = min(_CHUNK, stops[row] - start)
            # A loop that only fetches lets the processor wait for many rows at once.
            for c in range(count):
                mean, variance, weight = table[mine, 0], table[mine, width], np.float32(1)
                for other in range(others.shape[1]):
                    theirs = np.uint32(others[np.uint64(start + c), other])
                    mean += table[theirs, 0]
                    variance += table[theirs, np.uint64(width)]
                    weight *= precisions[theirs]
                cells[0, c], cells[1, c], cells[2, c] = mean, variance, weight
            for c in range(count):
                means, variances = zero, zero
                for k in range(0, width, LANES):
                    at = others[np.uint64(start + c), 0] * 2 * width + k
                    z, v = load(table, at), load(table, at + width)
                    for other in range(1, others.shape[1]):
                        at = others[np.uint64(start + c), other] * 2 * width + k
                        m, s = load(table, at), load(table, at + width)
                        v = v * (m * m + s) + z * z * s
                        z = z * m
                    store(design, c * width + k, z)
                    store(doubt, c * width + k, v)
                    m, s = load(own, k), load(own, width + k)
                    means = means + z * m
                    variances = variances + v * (m * m + s) + z * z * s
                cells[0, c] += total(means)
                cells[1, c] += total(variances)

            squares = 0.0
            for c in range(count):
                design[c, 0], doubt[c, 0] = 1.0, 0.0
                y, eta, spread = float(values[np.uint64(start + c)]), cells[0, c], cells[1, c]
                if loss == _POISSON:
                    curvature = exp(min(eta + 0.5 * spread, LARGEST_LOG))
                    slope = centre + scale * y - curvature
                    squares += slope**2 + curvature**2 * spread
                elif loss == _BERNOULLI:
                    flattening = 1 / sqrt(1 + pi / 8 * spread)
                    chance = 1 / (1 + exp(-flattening * eta))
                    curvature = flattening * chance * (1 - chance)
                    slope = centre + scale * y - chance
                    squares += slope**2 + curvature**2 * spread
                else:
                    curvature, square = float(cells[2, c]), (y - eta) ** 2 + spread
                    if loss == _ABSOLUTE:
                        share = min(1.0, HUBER**2 / (square * curvature * precisions[mine]))
                        # A gross error neither pulls the fit nor passes for noise.
                        squares += 1.4 * curvature * square * share
                        curvature *= sqrt(share)
                    else:
                        squares += curvature * square
                    slope = curvature * (y - eta)
                cells[0, c], cells[1, c] = slope, curvature
            sums[row, gradient + width] += squares

            for a in range(0, width, LANES):
                z, v = zero, zero
                for c in range(count):
                    z = z + repeat(cells[0, c]) * load(design, c * width + a)
                    v = v + repeat(cells[1, c]) * load(doubt, c * width + a)
                store(tile, 0, z)
                store(tile, LANES, v)
                for i in range(LANES):
                    k = a + i
                    sums[row, gradient + k] += tile[0, i] - tile[1, i] * own[0, k]
                    sums[row, k * (k + 3) // 2] += tile[1, i]
                for b in range(0, a + 1, LANES):
                    t0 = t1 = t2 = t3 = t4 = t5 = t6 = t7 = zero
                    for c in range(count):
                        z = repeat(cells[1, c]) * load(design, c * width + b)
                        t0 = t0 + z * repeat(design[c, np.uint64(a)])
                        t1 = t1 + z * repeat(design[c, np.uint64(a + 1)])
                        t2 = t2 + z * repeat(design[c, np.uint64(a + 2)])
                        t3 = t3 + z * repeat(design[c, np.uint64(a + 3)])
                        t4 = t4 + z * repeat(design[c, np.uint64(a + 4)])
                        t5 = t5 + z * repeat(design[c, np.uint64(a + 5)])
                        t6 = t6 + z * repeat(design[c, np.uint64(a + 6)])
                        t7 = t7 + z * repeat(design[c, np.uint64(a + 7)])
                    for i, z in enumerate((t0, t1, t2, t3, t4, t5, t6, t7)):
                        store(tile, i * LANES, z)
                    for i in range(LANES):
                        at = (a + i) * (a + i + 1) // 2 + b
                        for j in range(i + 1 if a == b else LANES):
                            sums[row, np.uint64(at + j)] += tile[i, j]


@_kernel(_in(f8, 2), _in(f4), _in(f8, 2), _in(f8, 2), f8, f8, _out(f4, 2), _out(f8, 2))
def solve(
    sums: Array,
    precisions: Array,
    prior: Array,
    pulls: Array,
    stride: float,
    longest: float,
    table: Array,
    covariance: Array,
) -> None:
    """Take each row's Newton step, and add its posterior covariance to `covariance`.

    `prior` is the prior's precision, and `pulls` its gradient at each row. No step changes a row's
    predictions by more than `longest`, in root mean square. The innermost loops run over a batch
    of rows, so that they are long enough to be vectorised.
    """
    size, width = len(prior), table.shape[1] // 2
    gradient = width * (width + 1) // 2
    matrix = np.empty(((size + 1) * (size + 2) // 2, _BATCH))
    column = np.empty((size + 2, _BATCH))
    last = size * (size + 1) // 2
    for start in range(0, len(sums), _BATCH):
        count = min(_BATCH, len(sums) - start)
        for r in range(count):
            row, at = start + r, 0
            for i in range(size):
                for j in range(i + 1):
                    matrix[at, r] = precisions[row] * sums[row, at] + prior[i, j]
                    at += 1
                matrix[at - 1, r] *= 1 + _DAMPING
                matrix[last + i, r] = precisions[row] * sums[row, gradient + i] + pulls[row, i]
            matrix[last + size, r] = 0.0
        # Sweeping every pivot leaves minus the inverse, with the solution in the last row.
        for k in range(size):
            for i in range(size + 1):
                at = max(i, k) * (max(i, k) + 1) // 2 + min(i, k)
                for r in range(count):
                    column[i, r] = matrix[at, r]
                    matrix[at, r] = 0.0
            for r in range(count):
                column[size + 1, r] = 1 / column[k, r]
                column[k, r] = -1.0
            at = 0
            for i in range(size + 1):
                for j in range(i + 1):
                    for r in range(count):
                        matrix[at, r] -= column[i, r] * column[size + 1, r] * column[j, r]
                    at += 1
        for r in range(count):
            row, at, change = start + r, 0, 0.0
            for i in range(size):
                for j in range(i + 1):
                    covariance[i, j] -= matrix[at, r]
                    product = sums[row, at] * matrix[last + i, r] * matrix[last + j, r]
                    change += product if i == j else 2 * product
                    at += 1
                table[row, width + i] = -matrix[at - 1, r]
            length = stride
            if change * stride**2 > longest**2 * sums[row, 0]:
                length = longest * sqrt(sums[row, 0] / change)
            for i in range(size):
                table[row, i] += length * matrix[last + i, r]
