"""The trace norm of one unfolding, and its shrinkage without an SVD of the data."""

import numpy as np

from solvers.algebra import Array
from solvers.convex.penalty import Penalty
from solvers.convex.small import eigh, orthonormal
from solvers.numerics.blocks import each_block, fold_blocks
from solvers.numerics.unfolding import EPSILON, Block, Unfolding, outer_sum

# With more rows than this, even one full eigendecomposition outweighs finding the subspace.
_MAX_ROWS_TO_START_IN_FULL = 300
_FIRST_WIDTH = 24
_CLEAR_GAP = 1.3


class TraceNorm(Penalty):
    """gamma |X_(k)|_*, whose prox soft-thresholds the singular values.

    While the rank is high, the singular vectors come from the Gram matrix of the unfolding's
    smaller side. Once it is low, one step of subspace iteration from the last call's vectors
    replaces the Gram matrix and its eigendecomposition. That step is inexact, which can slow the
    run but not falsify it: the certificate does not use it.
    """

    def __init__(self, unfolding: Unfolding, gamma: float, tolerance: float) -> None:
        self.unfolding = unfolding
        self.gamma = gamma
        self.rank = 0
        self.clear_vectors: Array = np.empty((unfolding.rows, 0))
        """The singular vectors before the last clear gap in what survived the last shrinkage."""
        self._tolerance = tolerance
        self._largest = 0.0
        self._random = np.random.default_rng(0)
        self._basis: Array | None = None
        self.is_small = unfolding.rows <= _MAX_ROWS_TO_START_IN_FULL
        if not self.is_small:
            self._basis = np.empty((unfolding.rows, 0))

    def shrink_spectrum(self, values: Array, threshold: float) -> Array:
        """The paper's prox^tr, on descending singular values."""
        shrunk: Array = np.maximum(values - threshold, 0)
        return shrunk

    def prox(self, w: Array, step: float, keep: float, take: float) -> None:
        threshold, first = self.gamma * step, not self._largest
        if self._basis is None or not self._shrink_in_subspace(w, threshold, keep, take):
            self._shrink_in_full(w, threshold, keep, take)
        self.dynamic_range = self._largest / threshold
        if first and self.is_small:
            # The rank leaps once the multipliers begin to grow, so this basis would be wasted.
            self._basis = None

    def value(self, x: Array) -> float:
        accuracy = min(self._tolerance / 20, 1e-5)
        read = self.unfolding.reader(x, np.float64)
        return self.gamma * self.unfolding.trace_norm(read, accuracy)

    def refresh(self) -> None:
        if self.is_small:
            self._basis = None
        elif self._basis is not None:
            self._basis = self._widened(self._basis, self._basis.shape[1] + _FIRST_WIDTH)

    def _shrink_in_full(self, w: Array, threshold: float, keep: float, take: float) -> None:
        unfolding = self.unfolding
        vectors, values = self._decompose(w, threshold)
        shrunk = self._remember(vectors, values, threshold)
        kept = vectors[:, : self.rank]
        left = kept * (take * shrunk / values[: self.rank])
        if 3 * self.rank < unfolding.rows:
            left, right = left.astype(w.dtype), np.ascontiguousarray(kept.T, dtype=w.dtype)

            def apply(block: Block) -> None:
                unfolding.blend(w, block, keep, left, right @ unfolding.read(w, block))

        else:
            whole = (left @ kept.T + keep * np.eye(unfolding.rows)).astype(w.dtype)

            def apply(block: Block) -> None:
                unfolding.blend(w, block, 0, whole, None)

        each_block(apply, unfolding.blocks)

    def _decompose(self, w: Array, threshold: float) -> tuple[Array, Array]:
        """Left singular vectors and values, by the cheapest route that resolves the threshold."""
        # A Gram matrix squares the spread of the singular values.
        squared_range = (self._largest / threshold) ** 2
        if EPSILON * squared_range > self._tolerance:
            triangle = self.unfolding.triangle(self.unfolding.reader(w, np.float64))
            _, values, right = np.linalg.svd(triangle, full_matrices=False)
            return right.T, values
        coarse = np.finfo(w.dtype).eps * squared_range > self._tolerance
        gram = self.unfolding.gram(self.unfolding.reader(w, np.float64 if coarse else w.dtype))
        squares, vectors = eigh(gram)
        values = np.sqrt(np.maximum(squares[::-1], 0), dtype=np.float64)
        if values[0] > 10 * self._largest:
            # The route was chosen on a size that no longer holds.
            self._largest = float(values[0])
            if np.finfo(w.dtype).eps * (self._largest / threshold) ** 2 > self._tolerance:
                return self._decompose(w, threshold)
        return vectors[:, ::-1], values

    def _shrink_in_subspace(self, w: Array, threshold: float, keep: float, take: float) -> bool:
        """Shrink W restricted to the row space of Q'W; false if the rank has outgrown that."""
        assert self._basis is not None
        basis = self._basis
        while True:
            if basis.shape[1] < self.rank + 2:
                basis = self._widened(basis, max(2 * self.rank, _FIRST_WIDTH))
                if not self._worth_tracking(basis.shape[1]):
                    return False
                # New directions are random, and need a step of their own.
                basis = self._project(w, basis)[0]
            basis, values, coefficients, sketch = self._project(w, basis)
            shrunk = self._remember(basis, values, threshold)
            if self.rank < basis.shape[1]:
                break
        left = (take * basis[:, : self.rank] * shrunk) @ coefficients[: self.rank]
        left = left.astype(w.dtype)
        blocks = self.unfolding.blocks
        each_block(
            lambda i: self.unfolding.blend(w, blocks[i], keep, left, sketch[i]), range(len(blocks))
        )
        return True

    def _project(self, w: Array, basis: Array) -> tuple[Array, Array, Array, dict[int, Array]]:
        """U, s, C and the blocks of T = Q'W, with W approximately U diag(s) C T."""
        unfolding = self.unfolding
        probe = np.ascontiguousarray(basis.T, dtype=w.dtype)
        sketch: dict[int, Array] = {}

        def multiply(i: int) -> Array:
            matrices = unfolding.read(w, unfolding.blocks[i])
            t = sketch[i] = probe @ matrices
            return np.vstack([outer_sum(matrices, t), outer_sum(t, t)], dtype=np.float64)

        products = fold_blocks(multiply, range(len(unfolding.blocks)))
        image, gram = products[: unfolding.rows], products[unfolding.rows :]
        # T's rows are nearly orthogonal but differ in size; scaling keeps the small ones exact.
        norms = np.sqrt(gram.diagonal()) + np.finfo(w.dtype).tiny
        squares, rotation = eigh(gram / norms / norms[:, None])
        usable = squares > 100 * np.finfo(w.dtype).eps
        whiten = rotation * (usable / np.sqrt(np.where(usable, squares, 1))) / norms[:, None]
        vectors, values, right = np.linalg.svd(image @ whiten, full_matrices=False)
        return vectors, values, right @ whiten.T, sketch

    def _remember(self, vectors: Array, values: Array, threshold: float) -> Array:
        """Keep the leading vectors for the next call; return the surviving shrunk values."""
        shrunk = self.shrink_spectrum(values, threshold)
        self.rank = int(np.count_nonzero(shrunk))
        self._largest = float(values[0])
        kept = values[: self.rank]
        gaps = np.flatnonzero(kept > _CLEAR_GAP * np.append(kept, threshold)[1:])
        self.clear_vectors = vectors[:, : gaps[-1] + 1 if gaps.size else 0]
        # Spare directions let a singular value that rises past the threshold be seen.
        # BLAS kernels work on four or eight rows at a time.
        width = -(-(self.rank + max(3, self.rank // 5)) // 4) * 4
        self._basis = self._widened(vectors, width) if self._worth_tracking(width) else None
        return shrunk[: self.rank]

    def _worth_tracking(self, width: int) -> bool:
        return 3 * width <= self.unfolding.rows

    def _widened(self, basis: Array, width: int) -> Array:
        missing = width - basis.shape[1]
        if missing <= 0:
            return basis[:, :width]
        extra = self._random.standard_normal((len(basis), missing))
        return orthonormal(np.hstack([basis, extra]))
