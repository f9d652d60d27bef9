"""Tensors of fixed multilinear rank: fitting one to the observed cells, and its tangent space.

A step here reads the tensor three or four times, where an iteration of ADMM does some thirty.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import sqrt

import numpy as np

from solvers.algebra import Array, fold, mode_product, multi_mode_product, unfold
from solvers.convex.small import eigh, orthonormal

_MOST_STEPS = 40
_LOST_IN_ERROR, _SPURIOUS = 0.1, 2
"""Times the error left, on the way and at the end: a singular value of a rank guessed too high."""
_PATIENCE = 3
_LEAST_PROGRESS = 0.7
"""Over `_PATIENCE` steps. Slower than this, the ranks are wrong or the data have noise."""


@dataclass(frozen=True)
class Tangent:
    """A change of the core, and a change of each factor that is orthogonal to that factor."""

    core: Array
    factors: list[Array]

    def flat(self) -> Array:
        """Orthonormal coordinates."""
        return np.concatenate([part.ravel() for part in (self.core, *self.factors)])


class LowRank:
    """`core` times orthonormal `factors`. Raises LinAlgError if the core's ranks are lower."""

    def __init__(self, core: Array, factors: Sequence[Array]) -> None:
        self.core, self.factors = core, factors
        self.whiteners: list[Array] = []
        """(G_k G_k')^(-1/2), for the core's unfolding G_k."""
        self.spectra: list[tuple[Array, Array]] = []
        """Each unfolding's ascending singular values, and its left vectors."""
        self.rows: list[Array] = []
        """Those times G_k: orthonormal rows, the U V' of its SVD."""
        for mode in range(core.ndim):
            matrix = unfold(core, mode).astype(np.float64)
            squares, vectors = eigh(matrix @ matrix.T)
            if not squares[0] > 1e-14 * squares[-1]:
                raise np.linalg.LinAlgError("the core is rank deficient")
            values = np.sqrt(squares)
            whitener = vectors / values @ vectors.T
            self.spectra.append((values, vectors))
            self.whiteners.append(whitener.astype(core.dtype))
            self.rows.append((whitener @ matrix).astype(core.dtype))

    def tensor(self) -> Array:
        return multi_mode_product(self.core, self.factors)

    def project(self, tensor: Array) -> Tangent:
        changes: list[Array] = []
        for mode, factor in enumerate(self.factors):
            partial = tensor
            for later in range(tensor.ndim - 1, mode, -1):
                partial = mode_product(partial, self.factors[later].T, later)
            change = unfold(partial, mode) @ self.rows[mode].T
            changes.append(change - factor @ (factor.T @ change))
            tensor = mode_product(tensor, factor.T, mode)
        return Tangent(tensor, changes)

    def expand(self, coordinates: Array) -> Array:
        """The tensor of a tangent, given flat: a Tucker tensor of twice the ranks."""
        shape, start = self.core.shape, self.core.size
        core = np.zeros([2 * rank for rank in shape], self.core.dtype)
        inner = [slice(rank) for rank in shape]
        core[tuple(inner)] = coordinates[:start].reshape(shape)
        factors = []
        for mode, factor in enumerate(self.factors):
            block = (*inner[:mode], slice(shape[mode], None), *inner[mode + 1 :])
            core[block] = fold(self.rows[mode], mode, shape)
            change = coordinates[start : start + factor.size].reshape(factor.shape)
            factors.append(np.hstack([factor, change]))
            start += factor.size
        return multi_mode_product(core, factors)

    def trimmed(self, least: float) -> "LowRank":
        """Without the singular values under `least`."""
        if all(values[0] >= least for values, _ in self.spectra):
            return self
        kept = [vectors[:, values >= min(least, values[-1])] for values, vectors in self.spectra]
        kept = [vectors.astype(self.core.dtype) for vectors in kept]
        core = multi_mode_product(self.core, [vectors.T for vectors in kept])
        return LowRank(core, [a @ b for a, b in zip(self.factors, kept, strict=True)])

    def moved(self, tangent: Tangent, step: float) -> "LowRank":
        core, factors = self.core + step * tangent.core, []
        for mode, (factor, change) in enumerate(zip(self.factors, tangent.factors, strict=True)):
            moved = factor + step * change @ self.whiteners[mode]
            factors.append(orthonormal(moved))
            core = mode_product(core, factors[-1].T @ moved, mode)
        return LowRank(core, factors)


def fit_exactly(
    model: LowRank, y: Array, mask: Array, error: float, interrupted: Callable[[], bool]
) -> LowRank | None:
    """Descend until the residual's norm is under `error`, or give up. `y` is 0 where `mask` is.

    Each step has the length that would have been best for the last (Barzilai and Borwein).
    """
    natural = step = mask.size / float(np.vdot(mask, mask))
    squares: list[float] = []
    slope = 0.0
    while len(squares) < _MOST_STEPS and not interrupted():
        residual = model.tensor()
        residual *= mask
        np.subtract(y, residual, out=residual)
        squares.append(float(np.vdot(residual, residual)))
        if sqrt(squares[-1]) < error:
            return model.trimmed(_SPURIOUS * error * sqrt(natural))
        if len(squares) > _PATIENCE and not (
            squares[-1] < _LEAST_PROGRESS**2 * squares[-1 - _PATIENCE]
        ):
            break
        if len(squares) > 1:
            curvature = (squares[-1] - squares[-2] + 2 * step * slope) / step**2
            step = min(max(slope / max(curvature, 1e-30), 1.0), 2 * natural)
        gradient = model.project(residual)
        flat = gradient.flat()
        slope = float(flat @ flat)
        model = model.moved(gradient, step).trimmed(_LOST_IN_ERROR * sqrt(squares[-1] * natural))
    return None


def least_on_cells(
    model: LowRank, core: Array, mask: Array, accuracy: float, longest: float
) -> Array | None:
    """The least tensor on the mask's cells whose tangent part is this change of core.

    It is a masked tangent, which conjugate gradients find. None if its norm would pass `longest`,
    as when the cells do not determine the model.
    """
    residual = Tangent(core, [np.zeros_like(factor) for factor in model.factors]).flat()
    direction, solution = residual, np.zeros_like(residual)
    first = size = float(residual @ residual)
    squares = 0.0
    for _ in range(_MOST_STEPS):
        cells = model.expand(direction)
        cells *= mask
        image = model.project(cells).flat()
        curvature = float(direction @ image)
        # The squared norm of the answer grows by size^2 / curvature at each step.
        if not size**2 < (longest**2 - squares) * curvature:
            return None
        step = size / curvature
        squares += step * size
        solution += step * direction
        residual = residual - step * image
        previous, size = size, float(residual @ residual)
        if size < accuracy**2 * first:
            cells = model.expand(solution)
            cells *= mask
            return cells
        direction = residual + size / previous * direction
    return None
