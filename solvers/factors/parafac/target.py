"""The tensor to fit, compressed so that a sweep costs little however large the core is."""

from collections.abc import Iterator, Sequence
from math import prod

import numpy as np

from solvers.algebra import Array, mode_product, unfold
from solvers.factors.parafac.model import Layout, gram, khatri_rao

_MAX_EIGEN_SIZE = 600
_MAX_RIDGE = 1e-4
_POWER_STEPS = 4
_SMALL_CORE = 10_000
_NEGLIGIBLE_ENERGY = 1e-14
"""Relative to the largest, the least eigenvalue of a Gram matrix that is not rounding error."""


def compress(tensor: Array, size: int) -> tuple[Array, list[Array]]:
    """A truncated higher-order SVD: the core, at most `size` long in any mode, and the bases."""
    bases = {}
    for mode in sorted(range(tensor.ndim), key=lambda mode: -tensor.shape[mode]):
        bases[mode] = _leading_basis(unfold(tensor, mode), size)
        tensor = mode_product(tensor, bases[mode].T, mode)
    return tensor, [bases[mode] for mode in range(tensor.ndim)]


def leading_part(core: Array, size: int) -> Array:
    """Compress further what `compress` returned, whose slices are in descending order."""
    return np.ascontiguousarray(core[(slice(size),) * core.ndim])


def _leading_basis(matrix: Array, size: int) -> Array:
    """Up to `size` leading left singular vectors, in order."""
    rows, columns = matrix.shape
    if rows <= min(_MAX_EIGEN_SIZE, max(columns, 2 * size)):
        energies, vectors = np.linalg.eigh(gram(matrix))
        rank = np.count_nonzero(energies > _NEGLIGIBLE_ENERGY * energies[-1])
        return np.ascontiguousarray(vectors[:, ::-1][:, : min(size, rank)])
    # Subspace iteration from the heaviest rows, which are the answer if the core came from an SVD.
    sketch = matrix[np.argsort(-np.einsum("ij,ij->i", matrix, matrix))[: 2 * size]]
    for _ in range(_POWER_STEPS):
        subspace = np.linalg.qr(matrix @ sketch.T).Q
        sketch = subspace.T @ matrix
    return subspace @ _leading_basis(sketch, size)


class Target:
    """A tensor seen as three-way, with its modes in three groups and each group compressed.

    Merging modes keeps a PARAFAC model's rank, so a cube of side `size` holds any model of that
    many components, whatever the order. Residuals are those of a tensor of unit norm, of which
    `core` is the part within reach.

    With `bases`, models live in the data's modes and are projected on the core's as needed.
    """

    def __init__(self, core: Array, size: int, bases: Sequence[Array] | None = None) -> None:
        self._bases = bases
        self.core_shape = core.shape
        self.layout = Layout(core.shape if bases is None else [len(basis) for basis in bases])
        self.groups = _three_groups(core.shape)
        merged = core.transpose([mode for group in self.groups for mode in group])
        self.cube = merged.reshape([prod(core.shape[k] for k in group) for group in self.groups])
        self.group_bases: list[Array] | None = None
        if core.ndim > 3:
            size = size if core.size > _SMALL_CORE else max(self.cube.shape)
            self.cube, self.group_bases = compress(self.cube, size)
        self._flat = self.cube.reshape(-1, self.cube.shape[2])

    def ridge(self, residual: float) -> float:
        """The weight of the penalty on the loadings' squares, for a model with this residual.

        Without one, surplus components grow without bound in cancelling pairs and distort the true
        ones. Like a prior, it is in proportion to the noise in a cell, so an exact model is found
        without bias. It also fades with the share explained, lest it erase a weak model.
        """
        order = self.layout.order
        noise = 2 * residual * sum(self.core_shape) / prod(self.core_shape)
        return float(min(_MAX_RIDGE, noise) * 3 / order * max(1 - residual, 0) ** (1 - 1 / order))

    def sweep_cost(self, components: int) -> float:
        """Roughly the multiplications that one start's sweep takes, or their worth in time."""
        matrices = [*(self.group_bases or ()), *(self._bases or ())]
        products = 2 * (self.cube.size + sum(matrix.size for matrix in matrices))
        passes = 40 * (len(self._flat) + sum(len(matrix) for matrix in matrices))
        return float(components * (products + passes + 12 * components * self.layout.width))

    def contractions(self, loadings: Sequence[Array]) -> Iterator[tuple[int, Array]]:
        """For each mode, the tensor contracted with each component's other modes (the MTTKRP).

        The caller may overwrite a mode's loadings in its turn; later modes then see the new ones.
        """
        inner = [self._to_core(mode, rows) for mode, rows in enumerate(loadings)]
        second, third = self._merge(1, inner), self._merge(2, inner)
        batch = third.shape[:-1]
        slabs = third.reshape(prod(batch), -1) @ self._flat.T
        slabs = slabs.reshape(*batch, *self.cube.shape[:2])
        yield from self._within(0, np.matvec(slabs, second), loadings, inner)
        first = self._merge(0, inner)
        yield from self._within(1, np.vecmat(first, slabs), loadings, inner)
        pairs = khatri_rao([first, self._merge(1, inner)])
        yield from self._within(2, pairs @ self._flat, loadings, inner)

    def _to_core(self, mode: int, rows: Array) -> Array:
        return rows if self._bases is None else rows @ self._bases[mode]

    def _merge(self, group: int, inner: Sequence[Array]) -> Array:
        """The components along one side of the cube."""
        if not self.groups[group]:
            return np.ones((*inner[0].shape[:-1], 1))
        merged = khatri_rao([inner[mode] for mode in self.groups[group]])
        return merged if self.group_bases is None else merged @ self.group_bases[group]

    def _within(
        self, group: int, merged: Array, loadings: Sequence[Array], inner: list[Array]
    ) -> Iterator[tuple[int, Array]]:
        """Finish the contractions of one group's modes, given that with the other two groups."""
        if self.group_bases is not None:
            merged = merged @ self.group_bases[group].T
        modes = self.groups[group]
        for position, mode in enumerate(modes):
            contraction = merged
            if later := modes[position + 1 :]:
                merged = merged.reshape(*merged.shape[:-1], self.core_shape[mode], -1)
                contraction = np.matvec(merged, khatri_rao([inner[k] for k in later]))
            yield mode, contraction if self._bases is None else contraction @ self._bases[mode].T
            inner[mode] = self._to_core(mode, loadings[mode])
            if later:
                merged = np.vecmat(inner[mode], merged)


def _three_groups(shape: Sequence[int]) -> list[list[int]]:
    """Deal the modes into three groups of about as many cells, the largest group first."""

    def cells(group: list[int]) -> tuple[int, int]:
        return prod(shape[mode] for mode in group), len(group)

    groups: list[list[int]] = [[], [], []]
    for mode in sorted(range(len(shape)), key=lambda mode: -shape[mode]):
        min(groups, key=cells).append(mode)
    return sorted(groups, key=cells, reverse=True)
