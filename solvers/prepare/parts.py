"""Cuts a table that is too large to hold all its models' fills: a part to fit, blocks to fill."""

from collections.abc import Sequence
from math import prod

import numpy as np

from solvers.algebra import Indices
from solvers.numerics.blocks import spans
from solvers.prepare.problem import Problem

CONTEXT_ROWS = 800
"""Enough rows for the longest lag and the widest window that a table's models use."""

# The models learn little from more rows than this, so a part has that many if there is room.
_TELLING_ROWS = 12_000
# In cells. Up to the first, the array models are searched on a tensor as it is.
_LEAST_PART, _LARGEST_PART = 600_000, 2_000_000
# A part's rows come in this many stretches, so that it meets every season.
_STRETCHES = 8


def part_cells(shape: Sequence[int]) -> int:
    """The most cells of a table of this shape that are fitted, or filled, at once."""
    width = prod(shape) // max(*shape, 1)
    return min(max(_TELLING_ROWS * width, _LEAST_PART), _LARGEST_PART)


def is_long(problem: Problem) -> bool:
    return problem.divisible and problem.data.size > part_cells(problem.data.shape)


def cut_mode(problem: Problem) -> int:
    """The rows, unless members that share their parameters are more numerous."""
    layout, shape = problem.layout, problem.data.shape
    if layout.flat:
        return layout.rows[0]
    others = set(range(len(shape))) - {layout.variables, *layout.rows[1:]}
    return max(sorted(others), key=shape.__getitem__)


def telling_slices(problem: Problem) -> Indices:
    """The slices of `cut_mode` to fit the models to. Every column has observations among them."""
    mode = cut_mode(problem)
    size, count = problem.data.shape[mode], _slices_at_once(problem)
    length = max(count // _STRETCHES, 1) if mode in problem.structure.ordered else 1
    kept = np.zeros(size, dtype=bool)
    starts = np.linspace(0, size - length, count // length).astype(np.intp)
    kept[np.add.outer(starts, np.arange(length))] = True

    observed = np.moveaxis(~np.isnan(problem.data), mode, 0)
    if not problem.layout.flat:
        # The members share their parameters, so any one's observations will do for a variable.
        modes = [mode, *(k for k in range(observed.ndim) if k != mode)]
        pooled = (at for at, k in enumerate(modes) if k not in (mode, problem.layout.variables))
        observed = np.asarray(observed.any(axis=tuple(pooled)))
    # Columns that those slices hardly meet share out half as many more.
    columns, stretch = observed.reshape(size, -1), max(count // _STRETCHES, 1)
    rare = np.flatnonzero(columns[kept].sum(axis=0) < np.minimum(columns.sum(axis=0), stretch))
    for column in rare:
        more = np.clip(count // (2 * len(rare)), 1, stretch)
        kept[np.flatnonzero(columns[:, column])[-more:]] = True
    return np.flatnonzero(kept)


def blocks(problem: Problem) -> list[tuple[slice, Indices]]:
    """Spans of `cut_mode` that cover it, each with the slices that its models need to see."""
    mode = cut_mode(problem)
    size, count = problem.data.shape[mode], _slices_at_once(problem)
    context = min(CONTEXT_ROWS, count // 4) if mode in problem.structure.ordered else 0
    return [
        (span, np.arange(max(span.start - context, 0), min(span.stop + context, size)))
        for span in spans(size, count - 2 * context)
    ]


def _slices_at_once(problem: Problem) -> int:
    shape = problem.data.shape
    return max(int(shape[cut_mode(problem)]) * part_cells(shape) // prod(shape), 1)
