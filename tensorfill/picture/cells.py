"""Fetches the lines and slices to draw, and chooses those that have the most to show."""

from collections.abc import Mapping, Sequence

import numpy as np

from solvers.algebra import LARGEST_VALUE, Array, Indices
from tensorfill.picture.scales import Scale
from tensorfill.solution import Entries, Solution

# How many places are compared, and at how many cells each.
_CANDIDATES, _PROBES = 24, 400


def spanned(through: Indices, along: Mapping[int, Indices]) -> Indices:
    """For each cell in `through`, the cells of the grid that the modes of `along` span there."""
    cells = np.empty((len(through), *map(len, along.values()), through.shape[1]), dtype=np.intp)
    cells[:] = through.reshape(len(through), *[1] * len(along), -1)
    for mode, indices in zip(along, np.ix_(*along.values()), strict=True):
        cells[..., mode] = indices
    return cells.reshape(-1, through.shape[1])


def fetch(solution: Solution, through: Indices, along: Mapping[int, Indices]) -> Entries:
    """Those grids' values, one grid after another along the first axis."""
    found, shape = solution.entries(spanned(through, along)), (-1, *map(len, along.values()))

    def drawable(values: Array) -> Array:
        return np.where(np.abs(values) > LARGEST_VALUE, np.nan, values).reshape(shape)

    lower, upper = (None if end is None else drawable(end) for end in (found.lower, found.upper))
    return Entries(drawable(found.values), found.observed.reshape(shape), lower, upper)


def mixture(entries: Entries) -> Array:
    """For each grid, how well it shows both measurements and fills."""
    known = entries.observed.reshape(len(entries.observed), -1)
    filled = ~known & ~np.isnan(entries.values.reshape(known.shape))
    return np.asarray(known.mean(axis=1) * (filled.mean(axis=1) + 1e-6))


def telling_cell(
    solution: Solution, scales: Sequence[Scale], free: Sequence[Scale], fixed: Mapping[int, int]
) -> Indices:
    """A cell through which the line or slice along `free` is worth showing."""
    random = np.random.default_rng(0)
    cells = np.column_stack([random.integers(scale.size, size=_CANDIDATES) for scale in scales])
    for mode, index in ({scale.mode: 0 for scale in free} | dict(fixed)).items():
        cells[:, mode] = index
    cells = np.unique(cells, axis=0)
    if len(cells) == 1:
        return np.asarray(cells[0])
    side = round(_PROBES ** (1 / len(free)))
    found = fetch(solution, cells, {scale.mode: scale.indices(side) for scale in free})
    spread = np.nan_to_num(found.values).reshape(len(cells), -1).std(axis=1)
    return np.asarray(cells[np.argmax(mixture(found) * np.sqrt(spread))])
