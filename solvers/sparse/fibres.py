"""What a fibre's own cells say about its gaps, beyond the blend.

A route, or a customer at one shop, has habits that no low rank holds. They show in the residuals
of its other cells, and in how many of those there are.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from solvers.algebra import Array
from solvers.sparse.fit import Integers

# In cells: a residual sum is shrunk by each of these, and the held-out cells mix the two.
_SHRINKAGES = (2.0, 20.0)
MOST_FIBRES = 2_000_000
_LEAST_CELLS_A_FIBRE = 1.2


@dataclass(frozen=True)
class FibreSums:
    """The observed fibres along one mode."""

    mode: int
    keys: Integers
    """Ascending: each fibre's flat position among the other modes."""
    counts: Array
    residuals: Array

    @classmethod
    def of(
        cls, mode: int, shape: Sequence[int], indices: Integers, residuals: Array
    ) -> "FibreSums":
        return _summed(mode, _keys(mode, shape, indices), np.ones(len(indices)), residuals)

    def features(self, shape: Sequence[int], indices: Integers) -> Array:
        """One row a feature, one column a cell."""
        keys = _keys(self.mode, shape, indices)
        counts, sums = np.zeros((2, len(keys)))
        if len(self.keys):
            places = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
            found = self.keys[places] == keys
            counts, sums = found * self.counts[places], found * self.residuals[places]
        shrunk = (sums / (counts + shrinkage) for shrinkage in _SHRINKAGES)
        return np.array([np.ones(len(keys)), np.log1p(counts), *shrunk])

    def moved(
        self, order: Sequence[int], moves: Sequence[Integers], shape: Sequence[int]
    ) -> "FibreSums":
        """In another tensor, where slice i of mode k is `moves[k][i]` of `order[k]`, or -1."""
        others = [mode for mode in range(len(order)) if mode != self.mode]
        indices = np.zeros((len(self.keys), len(order)), dtype=np.intp)
        positions = np.unravel_index(self.keys, [len(moves[mode]) for mode in others])
        for mode, own in zip(others, positions, strict=True):
            indices[:, order[mode]] = moves[mode][own]
        kept = (indices >= 0).all(axis=1)
        keys = _keys(order[self.mode], shape, indices[kept])
        return _summed(order[self.mode], keys, self.counts[kept], self.residuals[kept])


def worth_summing(shape: Sequence[int], observed: int, cells_a_fibre: Sequence[float]) -> list[int]:
    """The modes whose fibres are shared by cells, and few enough to keep. A matrix has effects."""
    return [
        mode
        for mode, cells in enumerate(cells_a_fibre)
        if sum(size > 1 for other, size in enumerate(shape) if other != mode) > 1
        and cells >= max(_LEAST_CELLS_A_FIBRE, observed / MOST_FIBRES)
        and prod(shape) // shape[mode] < 2**63
    ]


def merged(parts: Iterable[Sequence[FibreSums]]) -> list[FibreSums]:
    """Each part has sums along the same modes."""
    pending: list[Sequence[FibreSums]] = []
    for part in parts:
        pending.append(part)
        # Merging only once the newcomers are as many keeps the total work in proportion.
        sizes = [sum(len(sums.keys) for sums in each) for each in pending]
        if sum(sizes[1:]) > sizes[0]:
            pending = [_joined(pending)]
    return _joined(pending)


def _joined(parts: Sequence[Sequence[FibreSums]]) -> list[FibreSums]:
    joined = []
    for same in zip(*parts, strict=True):
        columns = zip(*((sums.keys, sums.counts, sums.residuals) for sums in same), strict=True)
        joined.append(_summed(same[0].mode, *map(np.concatenate, columns)))
    return joined


def _keys(mode: int, shape: Sequence[int], indices: Integers) -> Integers:
    others = [other for other in range(len(shape)) if other != mode]
    columns = tuple(indices[:, other].astype(np.intp) for other in others)
    return np.asarray(np.ravel_multi_index(columns, [shape[other] for other in others]))


def _summed(mode: int, keys: Integers, counts: Array, residuals: Array) -> FibreSums:
    distinct, members = np.unique(keys, return_inverse=True)
    sums = (np.bincount(members, own, len(distinct)) for own in (counts, residuals))
    return FibreSums(mode, distinct, *(own.astype(np.float32) for own in sums))
