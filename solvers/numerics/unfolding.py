"""A mode's unfolding, read in blocks of whole fibres and never copied as a whole."""

from collections.abc import Callable, Sequence
from math import prod, sqrt

import numpy as np
from numpy.typing import DTypeLike

from solvers.algebra import Array, unfold
from solvers.numerics.blocks import block_cells, fold_blocks, spans

Block = tuple[slice, slice]
"""A range of the indices before the mode, and one of those after it."""
Reader = Callable[[Block], Array]

EPSILON = float(np.finfo(np.float64).eps)
# Below this size, one BLAS call for each matrix costs more than gathering them into one.
_MIN_MATRIX_CELLS = 2000
# Products with fewer columns than this run well under the processor's peak.
_MIN_COLUMNS = 256


class Unfolding:
    """X_(k) or its transpose, whichever has fewer rows; both have the same singular values.

    A block is a stack of matrices of shape (stack, rows, columns), side by side in the unfolding.
    A mode longer than all the others together must be the first or the last.
    """

    def __init__(self, shape: Sequence[int], mode: int) -> None:
        before, length, after = prod(shape[:mode]), shape[mode], prod(shape[mode + 1 :])
        self.mode = mode
        self.transposed = length > before * after
        if not self.transposed:
            self._shape = (before, length, after)
        elif after == 1:
            self._shape = (1, before, length)
        elif before == 1:
            self._shape = (length, after, 1)
        else:
            raise ValueError(f"mode {mode} of {tuple(shape)} must be moved first or last")
        before, self.rows, after = self._shape
        self.columns = before * after
        self._gathered = min(before, after) > 1 and self.rows * after < _MIN_MATRIX_CELLS
        columns = max(block_cells() // self.rows, _MIN_COLUMNS)
        self.blocks: list[Block] = [
            (outer, inner)
            for outer in spans(before, max(columns // after, 1))
            for inner in spans(after, columns)
        ]

    def _view(self, tensor: Array, block: Block) -> Array:
        view = tensor.reshape(self._shape)[block[0], :, block[1]]
        if self._shape[2] == 1:
            return view.transpose(2, 1, 0)
        return view.transpose(1, 0, 2) if self._gathered else view

    def read(self, tensor: Array, block: Block) -> Array:
        view = self._view(tensor, block)
        return view.reshape(1, self.rows, -1) if self._gathered else view

    def blend(
        self, tensor: Array, block: Block, keep: float, left: Array, right: Array | None
    ) -> None:
        """Replace the block by `keep * block + left @ right`; a null `right` is the block."""
        view = self._view(tensor, block)
        right = self.read(tensor, block) if right is None else right
        # The product is laid out like the block, so that adding it runs along memory.
        if self._shape[2] == 1:
            product = (right.mT @ left.T).mT
        else:
            product = (left @ right).reshape(view.shape)
        if keep == 0:
            view[...] = product
            return
        if keep != 1:
            view *= keep
        view += product

    def reader(self, tensor: Array, dtype: DTypeLike) -> Reader:
        return lambda block: self.read(tensor, block).astype(dtype, copy=False)

    def gram(self, read: Reader) -> Array:
        def block_gram(block: Block) -> Array:
            matrices = read(block)
            # One wide product is faster than a stack of them, even with the copy.
            matrix = matrices[0] if len(matrices) == 1 else unfold(matrices, 1)
            return matrix @ matrix.T

        return fold_blocks(block_gram, self.blocks)

    def triangle(self, read: Reader) -> Array:
        """R with R'R equal to the Gram matrix, which keeps the small singular values."""

        def fibres(block: Block) -> Array:
            return read(block).mT.reshape(-1, self.rows)

        def merge(top: Array, bottom: Array) -> Array:
            return _triangle(np.vstack([top, bottom]))

        return _triangle(fold_blocks(fibres, self.blocks, merge))

    def trace_norm(self, read: Reader, accuracy: float) -> float:
        """An upper bound on the sum of the singular values, tight to the relative `accuracy`."""
        squares = np.maximum(np.linalg.eigvalsh(self.gram(read)), 0)
        upper = float(np.sqrt(squares + self._rounding * squares[-1]).sum())
        if upper <= (1 + accuracy) * np.sqrt(squares).sum():
            return upper
        values = np.linalg.svdvals(self.triangle(read))
        return float((values + self._rounding * values[0]).sum())

    def spectral_norm(self, read: Reader) -> float:
        """An upper bound on the largest singular value."""
        return sqrt(max(np.linalg.eigvalsh(self.gram(read))[-1], 0) * (1 + self._rounding))

    @property
    def _rounding(self) -> float:
        """An allowance for the error of a float64 eigenvalue, relative to the largest."""
        return 8 * sqrt(self.rows) * EPSILON


def _triangle(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def outer_sum(left: Array, right: Array) -> Array:
    """The sum of `left[i] @ right[i].T` over a stack."""
    product: Array = left @ right.mT
    total: Array = product[0] if len(product) == 1 else product.sum(axis=0)
    return total
