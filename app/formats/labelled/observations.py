"""Any tensor's cells as the list of those observed, which is what the sparse solver takes."""

from collections.abc import Iterable, Iterator
from math import prod
from typing import Protocol, runtime_checkable

import numpy as np

from solvers.cells import Observations
from tensorfill.reading.cells import Cells, Positions, Values, stretches

Entries = Iterable[tuple[Positions, Values]]
"""Ascending C-order positions and their values, a block at a time."""


@runtime_checkable
class _Listing(Protocol):
    def entries(self) -> Iterator[tuple[Positions, Values]]: ...


def entries_of(cells: Cells) -> Iterator[tuple[Positions, Values]]:
    """Cells that can list their observations are not walked."""
    if isinstance(cells, _Listing):
        yield from cells.entries()
        return
    for start, stop in stretches(prod(cells.shape)):
        block = cells.read(start, stop)
        offsets = np.flatnonzero(~np.isnan(block))
        yield start + offsets, block[offsets]


def to_observations(shape: tuple[int, ...], entries: Entries, count: int) -> Observations:
    """`count` is their number, so that nothing is held twice."""
    indices = np.empty((count, len(shape)), np.int32 if max(shape) < 1 << 31 else np.int64)
    values, start = np.empty(count), 0
    for positions, block in entries:
        run = slice(start, start + len(block))
        values[run], start = block, run.stop
        for mode, index in enumerate(np.unravel_index(positions, shape)):
            indices[run, mode] = index
    return Observations(shape, indices[:start], values[:start])
