"""Puts variables on a common footing, so that no answer depends on a unit or a zero."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solvers.algebra import Array, Cells, Indices, Mask
from solvers.numerics.slices import along, root_mean_square, slices_of
from solvers.prepare.bounds import Bounds
from solvers.prepare.layout import Layout
from solvers.prepare.problem import Problem
from solvers.prepare.variables import Angles, Reals, Variables

# Spreads within half as many octaves of 1 suit the models as they are.
_OCTAVES = 48
# Whole numbers with a smaller mean are counts, whose models need them as they are.
_LARGEST_COUNT = 30


@dataclass(frozen=True)
class Encoding:
    """Each variable's first column takes its place, and further columns follow all of those.

    Without any kinds of variable, it leaves the data as they are.
    """

    mode: int | None = None
    """None if the tensor is one quantity, which its one kind of variable covers."""
    kinds: tuple[Variables, ...] = ()

    @classmethod
    def of(cls, problem: Problem) -> "Encoding":
        data, mode = problem.data, problem.structure.variables
        if mode is None:
            # A table's models keep their fills in single precision. Others scale for themselves.
            return cls._of_one_quantity(data) if problem.tabular else cls()
        angles = np.array(problem.angles, dtype=np.intp)
        if not len(angles) and _must_stay(problem):
            return cls()
        table = Layout(problem.layout.rows, mode).table(data)
        others = np.setdiff1d(np.arange(data.shape[mode]), angles)
        reals = Reals.of(table, problem.timeline is not None, others)
        return cls(mode, (reals, Angles.of(table, angles)) if len(angles) else (reals,))

    @classmethod
    def _of_one_quantity(cls, data: Array) -> "Encoding":
        """If it is far from 1, it is divided by a power of two, which changes no digit."""
        values = data[~np.isnan(data)]
        spread = root_mean_square(values / 2 - values[0] / 2) or abs(values[0]) or 1.0
        power = _OCTAVES * round(np.log2(spread) / _OCTAVES)
        if not power:
            return cls()
        unit = np.ldexp(np.ones(1), power)
        return cls(None, (Reals(np.zeros(1, dtype=np.intp), np.zeros(1), unit),))

    @property
    def count(self) -> int:
        """Of the variables."""
        return sum(len(kind.places) for kind in self.kinds)

    @cached_property
    def sources(self) -> Indices:
        """For each column, the variable that it comes from."""
        further = [kind.places for kind in self.kinds for _ in range(kind.width - 1)]
        return np.concatenate([np.arange(self.count), *further])

    @cached_property
    def unit(self) -> Array:
        """For each variable, the size of a difference of 1 in its first column."""
        unit = np.ones(max(self.count, 1))
        for kind in self.kinds:
            unit[kind.places] = kind.unit
        return unit

    def forward(self, data: Array) -> Array:
        if self.mode is None:
            return self.kinds[0].encode(data, self.sources)[0] if self.kinds else data
        encoded = np.empty(self._encoded_shape(data.shape))
        given, slices = np.moveaxis(data, self.mode, -1), np.moveaxis(encoded, self.mode, -1)
        for kind, columns in self._columns():
            values = kind.encode(given[..., kind.places], np.arange(len(kind.places)))
            for places, column in zip(columns, values, strict=True):
                slices[..., places] = column
        return encoded

    def backward(self, encoded: Array) -> Array:
        if self.mode is None:
            return self.kinds[0].decode([encoded], self.sources) if self.kinds else encoded
        data = np.empty(self.first_columns(encoded).shape)
        given, slices = np.moveaxis(data, self.mode, -1), np.moveaxis(encoded, self.mode, -1)
        for kind, columns in self._columns():
            values = [slices[..., places] for places in columns]
            given[..., kind.places] = kind.decode(values, np.arange(len(kind.places)))
        return data

    def by_column(self, tensor: Cells) -> Cells:
        """A value for each cell, repeated for each column of its variable."""
        if self.mode is None or not self._widens:
            return tensor
        return tensor.take(self.sources, axis=self.mode)  # type: ignore[return-value]

    def first_columns(self, encoded: Array) -> Array:
        if self.mode is None or not self._widens:
            return encoded
        return encoded.take(range(self.count), axis=self.mode)

    def sizes(self, encoded: Array) -> Array:
        """Decode differences."""
        if not self.kinds:
            return encoded
        return self.first_columns(encoded) * along(self.unit, self.mode or 0, encoded.ndim)

    def bounds(self, bounds: Bounds) -> Bounds:
        if self.mode is None:
            return Bounds(self.forward(bounds.low), self.forward(bounds.high))
        ends = []
        for end, unbounded in ((bounds.low, -np.inf), (bounds.high, np.inf)):
            given, encoded = np.broadcast_to(end.ravel(), self.count), np.empty(len(self.sources))
            for kind, columns in self._columns():
                encoded[np.array(columns)] = kind.encode_bounds(given[kind.places], unbounded)
            ends.append(along(encoded, self.mode, end.ndim))
        return Bounds(*ends)

    def cells(self, cells: Indices, shape: tuple[int, ...]) -> tuple[Indices, Indices]:
        """The columns' cells for these flat cells, and for each its place among `cells`.

        The first columns' cells come first.
        """
        sources = [np.arange(len(cells))]
        if self.mode is None or not self._widens:
            return cells, sources[0]
        position = np.array(np.unravel_index(cells, shape))
        positions = [position]
        for kind, columns in self._columns():
            own, which = self._among(kind, cells, shape)
            for places in columns[1:]:
                positions.append(position[:, own])
                positions[-1][self.mode] = places[which]
                sources.append(np.flatnonzero(own))
        flat = np.ravel_multi_index(tuple(np.hstack(positions)), self._encoded_shape(shape))
        return np.asarray(flat), np.concatenate(sources)

    def decode_cells(self, encoded: Array, cells: Indices, shape: tuple[int, ...]) -> Array:
        """The values of these cells, given those of their columns' `cells`."""
        decoded, further = encoded[: len(cells)].astype(np.float64), len(cells)
        for kind in self.kinds:
            own, which = self._among(kind, cells, shape)
            columns: list[Array] = [decoded[own]]
            for _ in range(kind.width - 1):
                columns.append(encoded[further : further + len(which)])
                further += len(which)
            decoded[own] = kind.decode(columns, which)
        return decoded

    def errors(self, data: Array, predicted: Array, cells: Indices) -> Array:
        """Of predictions for these flat cells of the data, as each kind measures them."""
        observed = data.ravel()[cells]
        errors = predicted - observed
        for kind in self.kinds:
            own, _ = self._among(kind, cells, data.shape)
            errors[own] = kind.error(observed[own], predicted[own])
        return errors

    def variables_of(self, cells: Indices, shape: tuple[int, ...]) -> Indices:
        if self.mode is None:
            return np.zeros(len(cells), dtype=np.intp)
        return slices_of(cells, shape, self.mode)

    @property
    def _widens(self) -> bool:
        return len(self.sources) > self.count

    def _encoded_shape(self, shape: tuple[int, ...]) -> list[int]:
        return [len(self.sources) if k == self.mode else size for k, size in enumerate(shape)]

    def _columns(self) -> Iterator[tuple[Variables, list[Indices]]]:
        """Each kind, with the places of its variables' first columns, second ones, and so on."""
        further = self.count
        for kind in self.kinds:
            columns = [kind.places]
            for _ in range(kind.width - 1):
                columns.append(further + np.arange(len(kind.places)))
                further += len(kind.places)
            yield kind, columns

    def _among(
        self, kind: Variables, cells: Indices, shape: tuple[int, ...]
    ) -> tuple[Mask, Indices]:
        """Which cells are of this kind, and the numbers that their variables have in it."""
        variables = self.variables_of(cells, shape)
        own = np.isin(variables, kind.places)
        return own, np.searchsorted(kind.places, variables[own])


def _must_stay(problem: Problem) -> bool:
    """Whether the models need the numbers as they are: under a given noise, and for counts."""
    if problem.settings.lambda_ or problem.settings.counting:
        return True
    values = problem.data[~np.isnan(problem.data)]
    whole = (values == values.round()).all()
    return bool(whole and values.min() >= 0 and values.mean() < _LARGEST_COUNT)
