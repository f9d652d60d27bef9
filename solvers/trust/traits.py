"""What is known about the cells of a dense tensor without their values."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from solvers.algebra import Array, Indices, Mask
from solvers.trust.gaps import Depths
from solvers.trust.intervals import Traits
from solvers.trust.slices import slices_of


@dataclass(frozen=True)
class Describer:
    """Its errors and predictions are in each variable's own spread."""

    kinds: int
    held: int
    """The number of held-out cells, which decides how fine a grouping they can tell apart."""
    variables: int | None
    origin: Array
    unit: Array
    by_position: bool = True
    """Whether slices and fibres have effects of their own, which new slices could not use."""
    tie_units: Array | None = None
    """If given, the first feature is `Traits.settled`, in these units."""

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
        features: Sequence[Array],
        depths: Depths | Indices,
    ) -> Traits:
        own, count = self.variable_of(shape, cells), len(self.unit)
        kinds = depths.astype(np.intp)
        groups = _groupings(shape, cells, self.held) if self.by_position else [(own, count)]
        if self.variables is not None or not self.by_position:
            groups.append((own * self.kinds + kinds, count * self.kinds))
        settled = None
        if self.tie_units is not None:
            settled, features = features[0] * (self.tie_units / self.unit)[own], features[1:]
        return Traits(
            (predicted - self.origin[own]) / self.unit[own],
            None if disagreement is None else disagreement / self.unit[own],
            features,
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

    def features(self, cells: Indices) -> list[Array]:
        """For each mode, how lonely each cell is in its fibre; and how far outside it lies."""
        counts = (own[_fibres(self._shape, k, cells)] for k, own in enumerate(self._counts))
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
