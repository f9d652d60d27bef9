"""Kriging's linear system, (I + L'WL) z = L'Wy, where L is a Kronecker product of roots."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from solvers.algebra import Array
from solvers.models.arrays.covariance import Covariance
from solvers.monitor import Checkpoint
from solvers.numerics.linear import conjugate_gradients, solve_slices
from solvers.numerics.slices import along, slice_sums

FIBRE_ITERATIONS = 32
# Where the data determine less than this share of a slice's coefficients, the prior dominates,
# and the diagonal is preconditioner enough.
_DETERMINED = 0.1


@dataclass(frozen=True)
class Effort:
    """How hard conjugate gradients work on the system, at each step."""

    iterations: int = 5
    reduction: float = 1e-3
    """They stop sooner if the residual falls to this share."""
    fibres: int | None = None
    """A mode that most gaps span."""

    def times(self, factor: int) -> "Effort":
        return replace(self, iterations=factor * self.iterations)


@dataclass(frozen=True)
class System:
    modes: Sequence[Covariance]
    weights: Array
    """W: each cell's precision, in units of the prior's."""
    inverse: Array
    """Of the system's diagonal, were the observations spread evenly."""
    checkpoint: Checkpoint

    def colour(self, z: Array) -> Array:
        for mode in self.modes:
            z = mode.colour(z)
        return z

    def whiten(self, tensor: Array) -> Array:
        for mode in self.modes:
            tensor = mode.whiten(tensor)
        # Whitening magnifies rounding errors in the components that the prior has switched off.
        tensor *= self.inverse < 1 - 1e-4
        return tensor

    def apply(self, z: Array) -> Array:
        self.checkpoint()
        image = self.colour(z)
        image *= self.weights
        for mode in self.modes:
            image = mode.colour_transposed(image)
        image += z
        return image

    def solve(self, y: Array, start: Array, unit: float, effort: Effort) -> Array:
        """The z for y / unit, approximately, given a tensor near the solution."""
        z = self.whiten(start / unit)
        residual: Array = y - start
        residual /= unit
        residual *= self.weights
        for mode in self.modes:
            residual = mode.colour_transposed(residual)
        residual -= z
        if effort.fibres is not None:
            self._search_along(self._solve_by_fibres(residual, effort.fibres), z, residual)
        return conjugate_gradients(
            self.apply, residual, lambda r: r * self.inverse, effort.iterations, effort.reduction, z
        )

    def _search_along(self, direction: Array, z: Array, residual: Array) -> None:
        image = self.apply(direction)
        if (curvature := float(np.vdot(direction, image))) > 0:
            length = float(np.vdot(direction, residual)) / curvature
            z += np.multiply(direction, length, out=direction)
            residual -= np.multiply(image, length, out=image)

    def _solve_by_fibres(self, residual: Array, mode: int) -> Array:
        """The solution if each fibre along the mode had its mean weight throughout.

        The system then falls apart into one for each of that mode's components. Only the leading
        few are ill conditioned, so that many iterations on them cost as little as one on all.
        """
        undetermined = slice_sums(self.inverse, mode) * residual.shape[mode] / residual.size
        leading = np.flatnonzero(undetermined < 1 - _DETERMINED)
        solution = residual * self.inverse
        if leading.size:
            gains = along(self.modes[mode].gains[leading].astype(np.float32), mode, residual.ndim)
            part = System(
                [other for number, other in enumerate(self.modes) if number != mode],
                self.weights.mean(axis=mode, keepdims=True) * gains,
                self.inverse.take(leading, axis=mode),
                self.checkpoint,
            )
            solution[(slice(None),) * mode + (leading,)] = solve_slices(
                part.apply, residual.take(leading, axis=mode), part.inverse, mode, FIBRE_ITERATIONS
            )
        return solution
