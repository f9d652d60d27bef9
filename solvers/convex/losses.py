"""How the fit to the observations is charged: the term f(x) of the objective.

Each method takes flat blocks. `y` is the matching block of observations, with NaN in the gaps.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from solvers.algebra import Array


@dataclass(frozen=True)
class Loss(ABC):
    lambda_: float
    nonnegative: bool = False

    @abstractmethod
    def prox(self, target: Array, y: Array, step: float) -> Array:
        """The x-update: minimise f(x) + |x - target|^2 / (2 step). May overwrite `target`."""

    @abstractmethod
    def value(self, x: Array, y: Array) -> float:
        """f(x), at a point that `prox` returned."""

    @abstractmethod
    def project_dual(self, u: Array, y: Array) -> Array:
        """The nearest point at which the conjugate f* is finite."""

    @abstractmethod
    def conjugate(self, u: Array, y: Array) -> float:
        """f*(u) = sup over x of u'x - f(x), at a point that `project_dual` returned."""


class ResidualLoss(Loss):
    """A charge on y - x."""

    def prox(self, target: Array, y: Array, step: float) -> Array:
        if self.lambda_ == 0:
            x = _observe(target, y, out=target)
        else:
            residual = _residual(target, y)
            x = np.add(target, self._pull(residual, step), out=target)
        return np.maximum(x, 0, out=x) if self.nonnegative else x

    def value(self, x: Array, y: Array) -> float:
        return self._charge(_residual(x, y)) / self.lambda_ if self.lambda_ else 0.0

    def project_dual(self, u: Array, y: Array) -> Array:
        limit = self._dual_limit
        projected: Array = u * ~np.isnan(y)
        if limit < np.inf:
            np.clip(projected, -limit, limit, out=projected)
        return (
            np.minimum(u, projected, where=u < 0, out=projected) if self.nonnegative else projected
        )

    @abstractmethod
    def _pull(self, residual: Array, step: float) -> Array:
        """How far the x-update moves a cell towards its observation."""

    @abstractmethod
    def _charge(self, residual: Array) -> float: ...

    @property
    def _dual_limit(self) -> float:
        return np.inf


class SquaredLoss(ResidualLoss):
    """|Omega x - y|^2 / (2 lambda); at lambda 0, the constraint Omega x = y."""

    def conjugate(self, u: Array, y: Array) -> float:
        y = _zero_gaps(y)
        if not self.lambda_:
            return float(u @ y)
        # The supremum is at x = y + move.
        move = np.maximum(self.lambda_ * u, -y) if self.nonnegative else self.lambda_ * u
        return float(u @ (y + move)) - self._charge(move) / self.lambda_

    def _pull(self, residual: Array, step: float) -> Array:
        residual *= step / (step + self.lambda_)
        return residual

    def _charge(self, residual: Array) -> float:
        return float(residual @ residual) / 2


class AbsoluteLoss(ResidualLoss):
    """|Omega x - y|_1 / lambda."""

    def conjugate(self, u: Array, y: Array) -> float:
        y = _zero_gaps(y)
        if not self.nonnegative:
            return float(u @ y)
        # The supremum is at one of the two kinks, x = y and x = 0.
        at_zero = -np.abs(y) * self._dual_limit
        return float(np.where(y > 0, np.maximum(u * y, at_zero), at_zero).sum())

    def _pull(self, residual: Array, step: float) -> Array:
        return np.clip(residual, -step / self.lambda_, step / self.lambda_, out=residual)

    def _charge(self, residual: Array) -> float:
        return float(np.abs(residual).sum())

    @property
    def _dual_limit(self) -> float:
        return 1 / self.lambda_


def _observe(x: Array, y: Array, out: Array | None = None) -> Array:
    """y where it is observed, else x. fmax and fmin skip NaN, with no mask and no branch."""
    raised: Array = np.fmax(x, y, out=out)
    return np.fmin(raised, y, out=raised)


def _residual(x: Array, y: Array) -> Array:
    """y - x where y is observed, else 0."""
    residual = _observe(x, y)
    residual -= x
    return residual


def _zero_gaps(y: Array) -> Array:
    return _observe(np.zeros_like(y), y)
