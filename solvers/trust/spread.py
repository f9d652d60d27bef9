"""Learns where the errors are large, so that intervals are wide there and narrow elsewhere.

The logarithm of a held-out error is regressed on the size of the prediction, on the support that
the cell's fibres have and on the models' disagreement, plus effects of its slices and fibres.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from solvers.algebra import Array, Indices, Mask
from solvers.trust.baseline import group_effects

_RIDGE = 10.0
_SWEEPS = 3
_MIN_CELLS = 40
_FEW_SLICES = 32


class Features:
    """What is known about a cell without its value."""

    def __init__(self, predicted: Array, disagreement: Array | None) -> None:
        self._centre = float(np.median(predicted))
        self._floors = [_floor(size) for size in self._sizes(predicted, disagreement)]

    def _sizes(self, predicted: Array, disagreement: Array | None) -> list[Array]:
        sizes = [np.abs(predicted), np.abs(predicted - self._centre)]
        return sizes if disagreement is None else [*sizes, disagreement]

    def table(self, predicted: Array, disagreement: Array | None, support: list[Array]) -> Array:
        """One row a feature, one column a cell."""
        sizes = zip(self._sizes(predicted, disagreement), self._floors, strict=True)
        return np.array([*(np.log(size / floor + 1) for size, floor in sizes), *support])


def fibre_counts(observed: Mask) -> list[Indices]:
    """For each mode, the number of observed cells in each of its fibres."""
    return [observed.sum(axis=mode, dtype=np.int32) for mode in range(observed.ndim)]


def fibre_support(counts: list[Indices], shape: tuple[int, ...], cells: Indices) -> list[Array]:
    """For each mode, how lonely each cell is in its fibre: 1 if nothing there is observed."""
    modes = range(len(shape))
    return [1 / (1 + counts[mode].ravel()[_fibres(shape, mode, cells)]) for mode in modes]


def _fibres(shape: tuple[int, ...], mode: int, cells: Indices) -> Indices:
    after = prod(shape[mode + 1 :])
    return cells // (after * shape[mode]) * after + cells % after


def groupings(shape: tuple[int, ...], cells: Indices, held: int) -> list[tuple[Indices, int]]:
    """The cells' slices, and their fibres where `held` cells can tell those apart; with counts."""
    groups = [(cells // prod(shape[k + 1 :]) % size, size) for k, size in enumerate(shape)]
    for mode, size in enumerate(shape):
        if len(shape) > 2 and (count := prod(shape) // size) <= 4 * held:
            groups.append((_fibres(shape, mode, cells), count))
    return groups


@dataclass(frozen=True)
class Spread:
    """A scale for each cell's error, right up to one common factor."""

    low: Array
    high: Array
    slopes: Array
    offset: float
    effects: list[Array]

    @classmethod
    def fit(cls, errors: Array, table: Array, groups: Sequence[tuple[Indices, int]]) -> "Spread":
        target = np.log(np.abs(errors) + _floor(np.abs(errors)) / 4)
        centres, widths = table.mean(axis=1), table.std(axis=1) + 1e-9
        design = (table - centres[:, None]) / widths[:, None]
        normal = design @ design.T + _RIDGE * np.eye(len(design))
        slopes = np.zeros(len(design))
        effects: list[Array] = [np.zeros(count) for _, count in groups]
        residuals = target - target.mean()
        enough = len(errors) >= _MIN_CELLS
        # A few sensors' own effects go first, or the features would stand in for them.
        for number, (members, count) in enumerate(groups):
            if enough and count <= _FEW_SLICES:
                effects[number] = group_effects(residuals, members, count)
                residuals -= effects[number][members]
        for _ in range(_SWEEPS if enough else 0):
            residuals += slopes @ design
            slopes = np.linalg.solve(normal, design @ residuals)
            residuals -= slopes @ design
            for number, (members, count) in enumerate(groups):
                residuals += effects[number][members]
                effects[number] = group_effects(residuals, members, count)
                residuals -= effects[number][members]
        slopes /= widths
        offset = float(target.mean() - slopes @ centres)
        return cls(table.min(axis=1), table.max(axis=1), slopes, offset, effects)

    def scale(self, table: Array, groups: Sequence[tuple[Indices, int]]) -> Array:
        # No slope is followed beyond the range in which it was seen.
        logarithm = self.offset + self.slopes @ table.clip(self.low[:, None], self.high[:, None])
        for effects, (members, _) in zip(self.effects, groups, strict=True):
            logarithm += effects[members]
        scale: Array = np.exp(logarithm)
        return scale


def _floor(sizes: Array) -> float:
    """A size below which differences mean nothing, to keep logarithms in bounds."""
    positive = sizes[sizes > 0]
    return float(np.quantile(positive, 0.1)) if positive.size else 1.0
