"""Puts variables on a common footing, so that no answer depends on a unit or a zero."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solvers.algebra import Array, Indices, Mask
from solvers.bounds import Bounds
from solvers.table.layout import Layout, column_means, column_sizes
from solvers.table.warp import Warp
from solvers.trust.gaps import Depths
from solvers.trust.holdout import Fold
from solvers.trust.slices import along, root_mean_square

FULL_CIRCLE = 360.0
# Spreads within half as many octaves of 1 suit the models as they are, which saves a copy.
_OCTAVES = 48


@dataclass(frozen=True)
class Encoding:
    """(x - origin) / unit for each variable, whose logarithm is then of even spread.

    An angle becomes its sine, and its cosine is appended as a further variable.
    """

    mode: int
    origin: Array
    unit: Array
    """One for each slice of the mode, or one for all."""
    angles: Indices
    first_angle: Array
    """For each angle, where its range begins: 0 or -180."""

    @classmethod
    def of(cls, data: Array, layout: Layout, ordered: bool, angles: Sequence[int]) -> "Encoding":
        assert layout.variables is not None
        table = Layout(layout.rows, layout.variables).table(data)
        warp = Warp.fit(table, ordered)
        origin = warp.least - warp.offset
        peaks = np.nan_to_num(np.fmax.reduce(table - origin, axis=(0, 1)), nan=1.0)
        shares = (table - origin) / peaks
        unit = peaks * column_sizes(shares - column_means(shares))
        if (constant := ~(np.fmax.reduce(table, axis=(0, 1)) > warp.least)).any():
            # Nothing shows how these vary, so they vary no more than the steadiest of the others.
            steadiest = (unit / np.abs(warp.least))[~constant].min(initial=1.0)
            unit[constant] *= steadiest if not constant.all() else 1e-9
            unit[constant & (warp.least == 0)] = 1e-12
            origin[constant] = (warp.least - unit)[constant]
        circular = np.array(angles, dtype=np.intp)
        first = np.where(warp.least[circular] < 0, -FULL_CIRCLE / 2, 0.0)
        origin[circular], unit[circular] = -4.0, 1.0
        return cls(layout.variables, origin, unit, circular, first)

    @classmethod
    def common(cls, data: Array) -> "Encoding | None":
        """For one quantity, if it is far from 1: a power of two, which changes no digit."""
        values = data[~np.isnan(data)]
        spread = root_mean_square(values / 2 - values[0] / 2) or abs(values[0]) or 1.0
        if not (power := _OCTAVES * round(np.log2(spread) / _OCTAVES)):
            return None
        return cls(0, np.zeros(1), np.ldexp(np.ones(1), power), np.zeros(0, np.intp), np.zeros(0))

    @property
    def sources(self) -> Indices:
        """For each encoded variable, the one that it comes from."""
        return np.concatenate([np.arange(len(self.unit)), self.angles])

    def spread(self, tensor: Depths) -> Depths:
        """A value for each cell, repeated for the cosines."""
        return tensor.take(self.sources, axis=self.mode) if len(self.angles) else tensor

    def forward(self, data: Array) -> Array:
        if len(self.angles):
            values = data.take(self.sources, axis=self.mode)
            slices = np.moveaxis(values, self.mode, 0)
            radians = np.radians(slices[self.angles])
            slices[self.angles], slices[len(self.unit) :] = np.sin(radians), np.cos(radians)
        else:
            values = data.copy()
        values -= along(self.origin[self.sources], self.mode, data.ndim)
        values /= along(self.unit[self.sources], self.mode, data.ndim)
        return values

    def backward(self, encoded: Array) -> Array:
        values = encoded * along(self.unit[self.sources], self.mode, encoded.ndim)
        values += along(self.origin[self.sources], self.mode, encoded.ndim)
        if not len(self.angles):
            return values
        slices = np.moveaxis(values, self.mode, 0)
        first = along(self.first_angle, 0, encoded.ndim)
        degrees = np.degrees(np.arctan2(slices[self.angles], slices[len(self.unit) :]))
        slices[self.angles] = first + (degrees - first) % FULL_CIRCLE
        return self.own(values)

    def own(self, encoded: Array) -> Array:
        """Without the cosines."""
        return encoded.take(range(len(self.unit)), axis=self.mode) if len(self.angles) else encoded

    def sizes(self, encoded: Array) -> Array:
        """Decode differences."""
        return self.own(encoded) * along(self.unit, self.mode, encoded.ndim)

    def bounds(self, bounds: Bounds) -> Bounds:
        ends = [(end.ravel() - self.origin) / self.unit for end in (bounds.low, bounds.high)]
        return Bounds(*(along(end[self.sources], self.mode, bounds.low.ndim) for end in ends))

    def fold(self, fold: Fold, shape: tuple[int, ...]) -> Fold:
        """The same fold of the encoded tensor. The cosines' cells come last."""
        if not len(self.angles):
            return fold
        (cells, source), (unscored, _) = (
            self._cells(own, shape) for own in (fold.cells, fold.unscored)
        )
        return Fold(cells, fold.tiles[source], fold.depths[source], unscored)

    def held_values(self, encoded: Array, folds: Sequence[Fold], data: Array) -> Array:
        """Decode values at the cells of `fold(...)`. An angle comes nearest to the observed one."""
        decoded, start = [], 0
        for fold in folds:
            source = self._cells(fold.cells, data.shape)[1]
            variables = self._variables(fold.cells[source], data.shape)
            values = (
                encoded[start : start + len(source)] * self.unit[variables] + self.origin[variables]
            )
            own, cosines = np.split(values, [len(fold.cells)])
            turned = source[len(own) :]
            observed = data.ravel()[fold.cells[turned]]
            turn = np.degrees(np.arctan2(own[turned], cosines)) - observed
            own[turned] = observed + (turn + FULL_CIRCLE / 2) % FULL_CIRCLE - FULL_CIRCLE / 2
            decoded.append(own)
            start += len(source)
        return np.concatenate(decoded)

    def held_own(self, folds: Sequence[Fold], shape: tuple[int, ...]) -> Mask:
        """Which cells of `fold(...)` are not the cosines'."""
        return np.concatenate(
            [np.arange(len(self._cells(f.cells, shape)[1])) < len(f.cells) for f in folds]
        )

    def held_sizes(self, encoded: Array, folds: Sequence[Fold], shape: tuple[int, ...]) -> Array:
        """`sizes`, at the cells of `fold(...)`."""
        variables = self._variables(np.concatenate([fold.cells for fold in folds]), shape)
        return np.asarray(encoded[self.held_own(folds, shape)] * self.unit[variables])

    def _variables(self, cells: Indices, shape: tuple[int, ...]) -> Indices:
        return np.asarray(np.unravel_index(cells, shape)[self.mode] % len(self.unit))

    def _cells(self, cells: Indices, shape: tuple[int, ...]) -> tuple[Indices, Indices]:
        """The encoded cells, and for each its place among `cells`."""
        if not len(self.angles):
            return cells, np.arange(len(cells))
        position = np.array(np.unravel_index(cells, shape))
        turned = np.flatnonzero(np.isin(position[self.mode], self.angles))
        cosines = position[:, turned]
        cosines[self.mode] = len(self.unit) + np.searchsorted(self.angles, cosines[self.mode])
        wider = [len(self.sources) if k == self.mode else size for k, size in enumerate(shape)]
        flat = np.ravel_multi_index(tuple(np.hstack([position, cosines])), wider)
        return np.asarray(flat), np.concatenate([np.arange(len(cells)), turned])
