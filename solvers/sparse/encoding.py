"""From the user's cells and values to the table's rows and standard values, and back."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.algebra import Array, Indices
from solvers.cells import Observations
from solvers.sparse.fit import Integers


@dataclass(frozen=True)
class Encoding:
    lookups: list[Integers]
    """By mode, each slice's row. A mode's empty slices share its last row."""
    edges: Integers
    """Where each mode's rows begin, and the last one's end."""
    variables: int | None
    """The mode whose slices have units of their own."""
    centres: Array
    scales: Array
    """One for each variable, or one for all."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.lookups))

    def span(self, mode: int) -> slice:
        return slice(int(self.edges[mode]), int(self.edges[mode + 1]))

    def rows(self, indices: Integers) -> Integers:
        rows = np.empty(indices.shape, dtype=np.int32)
        for mode, lookup in enumerate(self.lookups):
            rows[:, mode] = lookup[indices[:, mode]]
        return rows

    def pick(self, by_variable: NDArray[Any], indices: Integers) -> NDArray[Any]:
        return by_variable if self.variables is None else by_variable[indices[:, self.variables]]

    def standard(self, values: Array, indices: Integers) -> Array:
        centred: Array = values - self.pick(self.centres, indices)
        return np.asarray(centred / self.pick(self.scales, indices))

    def natural(self, values: Array, indices: Integers) -> Array:
        scaled: Array = values * self.pick(self.scales, indices)
        return np.asarray(scaled + self.pick(self.centres, indices))


def number_rows(counts: list[Integers]) -> tuple[list[Integers], Integers]:
    """The lookups and the edges, given each slice's number of observed cells."""
    edges = np.cumsum([0, *(np.count_nonzero(own) + 1 for own in counts)])
    lookups: list[Integers] = [
        np.where(own > 0, first + np.cumsum(own > 0) - 1, end - 1).astype(np.int32)
        for own, first, end in zip(counts, edges[:-1], edges[1:], strict=True)
    ]
    return lookups, edges


def by_slice(cells: Observations, mode: int) -> list[Indices]:
    """For each slice of a mode, the numbers of its cells."""
    slices = cells.indices[:, mode].astype(np.intp)
    ends = np.bincount(slices, minlength=cells.shape[mode]).cumsum()
    return np.split(np.argsort(slices, kind="stable"), ends[:-1])
