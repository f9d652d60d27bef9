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
from solvers.numerics.likelihoods import LARGEST_LOG
from solvers.sparse.fit import HUBER, LANES, LOSSES, Integers
from solvers.sparse.lanes import load, prefetch, repeat, store, total

Function = TypeVar("Function", bound=Callable[..., None])

_ABSOLUTE, _POISSON, _BERNOULLI = map(LOSSES.index, ("absolute", "poisson", "bernoulli"))
# The mean square of normal errors that are cut off at `HUBER`.
_HUBER_VARIANCE = 0.71
_CHUNK = 128
_BATCH = 32
# It covers the rounding of float32 sums. Being applied to a step, it biases nothing.
_DAMPING = 4e-6


def _kernel(*arguments: Any) -> Callable[[Function], Function]:
    def compiled(function: Function) -> Function:
        options: Any = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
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
        for other in range(len(others)):
            others[other, place] = rows[cell, other + (other >= mode)]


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
    # The innermost loops all run over a chunk of cells. They are then simple enough for the
    # processor to fetch many cells' rows at once, which is most of the work.
    design = np.empty((width // LANES, _CHUNK, LANES), np.float32)
    doubt = np.empty_like(design)
    partial = np.empty((2, _CHUNK, LANES), np.float32)
    cells = np.empty((3, _CHUNK), np.float32)
    own = np.empty((2, width), np.float32)
    tile = np.empty((LANES, LANES), np.float32)
    zero, half = repeat(0.0), _CHUNK * LANES
    for row in range(len(starts)):
        mine = first + row
        for k in range(width):
            own[0, k] = table[mine, k] if k else 0.0
            own[1, k] = table[mine, width + k] if k else 0.0
        for start in range(starts[row], stops[row], _CHUNK):
            count = min(_CHUNK, stops[row] - start)
            for k in range(0, width, LANES):
                for other in range(len(others)):
                    for c in range(count):
                        at = others[other, np.uint64(start + c)] * 2 * width + k
                        here = k * _CHUNK + c * LANES
                        m, s = load(table, at), load(table, at + width)
                        if other:
                            z = load(design, here)
                            m, s = z * m, load(doubt, here) * (m * m + s) + z * z * s
                        store(design, here, m)
                        store(doubt, here, s)
                m, s = load(own, k), load(own, width + k)
                for c in range(count):
                    z, v = load(design, k * _CHUNK + c * LANES), load(doubt, k * _CHUNK + c * LANES)
                    z, v = z * m, v * (m * m + s) + z * z * s
                    if k:
                        z, v = z + load(partial, c * LANES), v + load(partial, half + c * LANES)
                    store(partial, c * LANES, z)
                    store(partial, half + c * LANES, v)
            effect, unsure = table[mine, 0], table[mine, width]
            for c in range(count):
                cells[0, c] = effect + total(load(partial, c * LANES))
                cells[1, c] = unsure + total(load(partial, half + c * LANES))
                cells[2, c], design[0, c, 0], doubt[0, c, 0] = 1.0, 1.0, 0.0
            for other in range(len(others)):
                for c in range(count):
                    theirs = np.uint32(others[other, np.uint64(start + c)])
                    cells[0, c] += table[theirs, 0]
                    cells[1, c] += table[theirs, np.uint64(width)]
                    cells[2, c] *= precisions[theirs]

            squares = 0.0
            for c in range(count):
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
                        squares += curvature * square * share / _HUBER_VARIANCE
                        curvature *= sqrt(share)
                    else:
                        squares += curvature * square
                    slope = curvature * (y - eta)
                cells[0, c], cells[1, c] = slope, curvature
            sums[row, gradient + width] += squares

            tiles = 0
            for a in range(width // LANES):
                z, v = zero, zero
                for c in range(count):
                    here = a * half + c * LANES
                    m, weight = load(design, here), repeat(cells[1, c])
                    z, v = z + repeat(cells[0, c]) * m, v + weight * load(doubt, here)
                    store(partial, c * LANES, weight * m)
                store(tile, 0, z)
                store(tile, LANES, v)
                for i in range(LANES):
                    k = a * LANES + i
                    sums[row, gradient + k] += tile[0, i] - tile[1, i] * own[0, k]
                    sums[row, k * (k + 3) // 2] += tile[1, i]
                for b in range(a, width // LANES):
                    t0 = t1 = t2 = t3 = t4 = t5 = t6 = t7 = zero
                    # Meanwhile, send for one cache line of the next chunk's rows in two modes.
                    other, line = divmod(tiles, width // LANES)
                    coming = others[min(2 * other, len(others) - 1), start + count :]
                    beside = others[min(2 * other + 1, len(others) - 1), start + count :]
                    ahead, tiles = len(coming) * (2 * other < len(others)), tiles + 1
                    for c in range(count):
                        if c < ahead:
                            prefetch(table, coming[c] * 2 * width + line * 2 * LANES)
                            prefetch(table, beside[c] * 2 * width + line * 2 * LANES)
                        z, block = load(partial, c * LANES), np.uint64(b)
                        t0 = t0 + z * repeat(design[block, c, 0])
                        t1 = t1 + z * repeat(design[block, c, 1])
                        t2 = t2 + z * repeat(design[block, c, 2])
                        t3 = t3 + z * repeat(design[block, c, 3])
                        t4 = t4 + z * repeat(design[block, c, 4])
                        t5 = t5 + z * repeat(design[block, c, 5])
                        t6 = t6 + z * repeat(design[block, c, 6])
                        t7 = t7 + z * repeat(design[block, c, 7])
                    for i, z in enumerate((t0, t1, t2, t3, t4, t5, t6, t7)):
                        store(tile, i * LANES, z)
                    for i in range(LANES):
                        at = (b * LANES + i) * (b * LANES + i + 1) // 2 + a * LANES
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
