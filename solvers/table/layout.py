"""How a tensor is seen as a table, and where its rows lie in time."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from solvers.algebra import Array, Indices
from solvers.axes import Axis
from solvers.durations import DAY

Cells = TypeVar("Cells", bound=NDArray[Any])

# Rows closer than this share of a step would make the equations singular.
_CLOSEST = 0.02
_JITTER = 0.25
_LONGEST_JUMP = 50
_EMPTIEST_GRID = 4


@dataclass(frozen=True)
class Layout:
    rows: tuple[int, ...]
    """One mode, or two, such as the day and the hour."""
    variables: int | None
    flat: bool = False
    """Whether each member's variables are columns of their own, in a table of one member."""

    def _order(self, modes: int) -> list[int]:
        last = [] if self.variables is None else [self.variables]
        members = [mode for mode in range(modes) if mode not in (*self.rows, *last)]
        return [*self.rows, *members, *last] if self.flat else [*members, *self.rows, *last]

    def table(self, tensor: Cells) -> Cells:
        rows = prod(tensor.shape[mode] for mode in self.rows)
        columns = 1 if self.variables is None else tensor.shape[self.variables]
        shape = (1, rows, -1) if self.flat else (-1, rows, columns)
        return tensor.transpose(self._order(tensor.ndim)).reshape(shape)  # type: ignore[return-value]

    def places(self, cells: Indices, shape: tuple[int, ...]) -> Indices:
        """Where the tensor's flat cells lie in the flat table."""
        order, position = self._order(len(shape)), np.unravel_index(cells, shape)
        return np.asarray(
            np.ravel_multi_index([position[k] for k in order], [shape[k] for k in order])
        )

    def tensor(self, table: Cells, shape: tuple[int, ...]) -> Cells:
        order = self._order(len(shape))
        moved = table.reshape([shape[mode] for mode in order])
        return np.ascontiguousarray(moved.transpose(np.argsort(order)))  # type: ignore[return-value]


@dataclass(frozen=True)
class Timeline:
    """The rows' places on a line, in rising order. It need not be time: depth will do."""

    positions: Array
    clock: Array
    """What cycles follow: local time, or else the positions."""
    step: float
    """The usual distance between rows."""

    @classmethod
    def of(cls, axes: Sequence[Axis], shape: Sequence[int], rows: Sequence[int]) -> "Timeline":
        axis = axes[rows[0]]
        positions = np.arange(float(shape[rows[0]])) if axis.positions is None else axis.positions
        clock = positions if axis.clock is None else axis.clock
        for mode in rows[1:]:
            within = np.asarray(axes[mode].positions) % DAY
            positions, clock = (np.add.outer(days, within).ravel() for days in (positions, clock))
        if not axis.time and (np.diff(positions) < 0).all():
            positions = clock = -positions
        distances = np.diff(np.sort(positions))
        step = float(np.median(distances[distances > 0])) if (distances > 0).any() else 1.0
        return cls(positions, clock, step)

    @property
    def order(self) -> Indices:
        return np.argsort(self.positions, kind="stable")

    def take(self, rows: Indices | slice) -> "Timeline":
        return Timeline(self.positions[rows], self.clock[rows], self.step)

    @property
    def distances(self) -> Array:
        """From each row to the next, in steps."""
        return np.asarray(np.maximum(np.diff(self.positions) / self.step, _CLOSEST))

    @property
    def places(self) -> Array:
        """In steps from the first row."""
        return np.concatenate([[0.0], self.distances.cumsum()])

    @property
    def regular(self) -> bool:
        """Whether the rows lie on a grid of steps, of which they may leave some out."""
        distances = self.distances
        off = (np.abs(distances - distances.round()) > _JITTER) | (distances < 0.5)
        return bool(
            off.sum() <= 0.05 * len(off) and self.grid[-1] < _EMPTIEST_GRID * (len(off) + 1)
        )

    @property
    def grid(self) -> Indices:
        jumps = self.distances.round().clip(1, _LONGEST_JUMP).astype(np.intp)
        return np.concatenate([[0], jumps.cumsum()])


def nearest_observed(observed: NDArray[np.bool_]) -> tuple[Indices, Indices]:
    """For each cell, the last observed row before it and the first after; -1 and T if none."""
    count = observed.shape[1]
    rows = np.arange(count, dtype=np.int32)[:, None]
    before, after = np.full((2, *observed.shape), -1, dtype=np.int32)
    before[:, 1:] = np.maximum.accumulate(np.where(observed, rows, -1), axis=1)[:, :-1]
    after[:, -1] = count
    after[:, -2::-1] = np.minimum.accumulate(np.where(observed, rows, count)[:, ::-1], axis=1)[
        :, :-1
    ]
    return before, after


def interpolate(table: Array, places: Array) -> Array:
    """Straight lines between the neighbours of each cell, level beyond the ends; NaN if none."""
    before, after = nearest_observed(~np.isnan(table))
    count = table.shape[1]
    alone = (before < 0) & (after == count)
    before, after = np.where(before < 0, after, before), np.where(after == count, before, after)
    before, after = before.clip(0, count - 1), after.clip(0, count - 1)
    share = (places[:, None] - places[before]) / np.maximum(places[after] - places[before], 1e-12)
    first, second = (np.take_along_axis(table, rows, axis=1) for rows in (before, after))
    return np.where(alone, np.nan, first + share.clip(0, 1) * (second - first))


def column_means(table: Array) -> Array:
    """Of the observed cells; 0 for a column without any."""
    observed = ~np.isnan(table)
    sums = np.where(observed, table, 0).sum(axis=(0, 1))
    return np.asarray(sums / np.maximum(observed.sum(axis=(0, 1)), 1))


def column_sizes(table: Array) -> Array:
    """The root mean squares; 1 for a column of zeros or gaps."""
    sizes = np.sqrt(column_means(np.square(table)))
    return np.where(sizes > 1e-12, sizes, 1.0)


def window_sums(table: Array, reach: int) -> Array:
    """Over the rows within `reach` of each, itself included."""
    sums = np.concatenate([np.zeros_like(table[:, :1]), table.cumsum(axis=1)], axis=1)
    rows = np.arange(table.shape[1])
    high, low = np.minimum(rows + reach + 1, len(rows)), np.maximum(rows - reach, 0)
    return np.asarray(sums[:, high] - sums[:, low])
