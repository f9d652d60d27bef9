"""What is known about the cells of a dense tensor without their values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from solvers.algebra import Array, Indices, Mask
from solvers.numerics.slices import slices_of
from solvers.validate.gaps import KindByCell
from solvers.validate.intervals import Traits

# More observations in a cell's fibre make it no less lonely.
_ENOUGH_COMPANY = 2

SETTLED = "settled"
"""The feature that is the deviation of cells that ties settle, and NaN for the rest."""


@dataclass(frozen=True)
class Describer:
    """Its errors and predictions are in each variable's own spread."""

    kinds: int
    held: int
    """The number of held-out cells, which decides how fine a grouping they can tell apart."""
    variables: int | None
    origin: Array
    unit: Array
    features: list[str]
    """The names of the models' features that it reads, in the order of their slopes."""
    surroundings: bool
    """Whether the features of `Surroundings` follow those."""
    by_position: bool
    """Whether slices and fibres have effects of their own, which new slices could not use."""
    tie_units: Array | None
    """By variable, the unit of the `SETTLED` feature, if there is one."""

    def variable_of(self, shape: Sequence[int], cells: Indices) -> Indices:
        if self.variables is None:
            return np.zeros(len(cells), dtype=np.intp)
        return slices_of(cells, shape, self.variables)

    def traits(
        self,
        shape: tuple[int, ...],
        cells: Indices,
        predicted: Array,
        disagreement: Array | None,
        features: Mapping[str, Array],
        around: Sequence[Array],
        kind_of: KindByCell | Indices,
    ) -> Traits:
        own, count = self.variable_of(shape, cells), len(self.unit)
        kinds = kind_of.astype(np.intp)
        groups = _groupings(shape, cells, self.held) if self.by_position else [(own, count)]
        if self.variables is not None or not self.by_position:
            groups.append((own * self.kinds + kinds, count * self.kinds))
        settled = None
        if self.tie_units is not None:
            settled = features[SETTLED] * (self.tie_units / self.unit)[own]
        return Traits(
            (predicted - self.origin[own]) / self.unit[own],
            None if disagreement is None else disagreement / self.unit[own],
            [*(features[name] for name in self.features), *around],
            groups,
            (kinds, self.kinds),
            None if self.variables is None else (own, count),
            settled=settled,
        )


class Surroundings:
    """How well the fibres through a cell are observed."""

    def __init__(self, observed: Mask, ordered: Sequence[int]) -> None:
        self._shape = observed.shape
        modes = range(observed.ndim)
        self._counts = [observed.sum(axis=mode, dtype=np.int32).ravel() for mode in modes]
        self._ends = {
            mode: (observed.argmax(mode).ravel(), np.flip(observed, mode).argmax(mode).ravel())
            for mode in ordered
        }

    def features(self, cells: Indices, fine: bool) -> list[Array]:
        """For each mode, how lonely each cell is in its fibre; and how far outside it lies.

        A fold empties every long fibre a little. Unless effects by position take that up, a slope
        in such `fine` differences would pass the fuller fibres of the real gaps for certainty.
        """
        counts = [own[_fibres(self._shape, k, cells)] for k, own in enumerate(self._counts)]
        if not fine:
            counts = [np.minimum(count, _ENOUGH_COMPANY) for count in counts]
        lonely = [1 / (1 + count) for count in counts]
        return [*lonely, np.log1p(self.beyond(cells))] if self._ends else lonely

    def beyond(self, cells: Indices) -> Indices:
        """The fewest steps past the last observation, along any ordered mode; 0 if between two."""
        least = np.full(len(cells), max(self._shape) if self._ends else 0)
        for mode, (first, from_last) in self._ends.items():
            size, fibres = self._shape[mode], _fibres(self._shape, mode, cells)
            place = slices_of(cells, self._shape, mode)
            past = np.maximum(first[fibres] - place, place + 1 - size + from_last[fibres])
            np.minimum(least, past.clip(min=0), out=least, where=self._counts[mode][fibres] > 0)
        return least


def _fibres(shape: tuple[int, ...], mode: int, cells: Indices) -> Indices:
    after = prod(shape[mode + 1 :])
    return cells // (after * shape[mode]) * after + cells % after


def _groupings(shape: tuple[int, ...], cells: Indices, held: int) -> list[tuple[Indices, int]]:
    """The cells' slices, and their fibres where `held` cells can tell those apart; with counts."""
    groups = [(slices_of(cells, shape, k), size) for k, size in enumerate(shape)]
    for mode, size in enumerate(shape):
        if len(shape) > 2 and (count := prod(shape) // size) <= 4 * held:
            groups.append((_fibres(shape, mode, cells), count))
    return groups
