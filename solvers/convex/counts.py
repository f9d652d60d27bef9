"""The losses for counts and yes/no data. The tensor of low rank is then a logarithm or a logit.

With the log-partition function A, a cell's natural parameter theta = offset + x has the mean
A'(theta), and costs half its deviance, A(theta) - y theta + A*(y), over lambda. The offset is that
of the observations' mean, so that the penalty shrinks towards the mean, and not towards 1 or 1/2.
"""

from abc import abstractmethod
from dataclasses import dataclass
from math import exp
from typing import ClassVar

import numpy as np

from solvers.algebra import Array
from solvers.convex.losses import Loss

_MOST_NEWTON_STEPS = 60
_LARGEST_LOG = 700


@dataclass(frozen=True)
class CountLoss(Loss):
    offset: float = 0.0
    largest_mean: ClassVar[float]

    def prox(self, target: Array, y: Array, step: float) -> Array:
        seen, weight = np.flatnonzero(~np.isnan(y)), step / self.lambda_
        goal = target[seen] + weight * y[seen].astype(np.float64) + self.offset
        target[seen] = self._solve(goal, weight) - self.offset
        return target

    def value(self, x: Array, y: Array) -> float:
        seen = ~np.isnan(y)
        theta, y = x[seen] + self.offset, y[seen]
        halves = self._partition(theta) - y * theta + self._entropy(y)
        return float(np.maximum(halves, 0).sum()) / self.lambda_

    def project_dual(self, u: Array, y: Array) -> Array:
        """The conjugate is finite where y + lambda u is a possible mean."""
        bounded = np.clip(u, -y / self.lambda_, (self.largest_mean - y) / self.lambda_)
        return np.where(np.isnan(y), 0, bounded)

    def conjugate(self, u: Array, y: Array) -> float:
        seen = ~np.isnan(y)
        u, y = u[seen], y[seen]
        means = np.clip(y + self.lambda_ * u, 0, self.largest_mean)
        gains = self._entropy(means) - self._entropy(y)
        return float(gains.sum() / self.lambda_ - self.offset * u.sum())

    @abstractmethod
    def mean(self, x: Array) -> Array:
        """A'(offset + x)."""

    @abstractmethod
    def guess(self, y: Array) -> Array:
        """A rough x for each observation alone."""

    @abstractmethod
    def _solve(self, goal: Array, weight: float) -> Array:
        """The theta at which theta + weight A'(theta) = goal."""

    @abstractmethod
    def _partition(self, theta: Array) -> Array:
        """A."""

    @abstractmethod
    def _entropy(self, means: Array) -> Array:
        """A*, the negative entropy."""


class PoissonLoss(CountLoss):
    largest_mean = np.inf

    def mean(self, x: Array) -> Array:
        return self._partition(x + self.offset)

    def guess(self, y: Array) -> Array:
        logs: Array = np.log((y + 0.5) / (exp(self.offset) + 0.5))
        return logs

    def _solve(self, goal: Array, weight: float) -> Array:
        from scipy.special import wrightomega  # Slow to import, and few jobs need it.

        omega = wrightomega(goal + np.log(weight))
        # Both are exact. The first would cancel for large counts, and the second underflow.
        theta: Array = np.where(omega < 1, goal - omega, np.log(np.maximum(omega, 1) / weight))
        return theta

    def _partition(self, theta: Array) -> Array:
        return np.asarray(np.exp(np.minimum(theta, _LARGEST_LOG)))

    def _entropy(self, means: Array) -> Array:
        return _x_log_x(means) - means


class BernoulliLoss(CountLoss):
    largest_mean = 1.0

    def mean(self, x: Array) -> Array:
        return np.exp(-self._partition(-x - self.offset))

    def guess(self, y: Array) -> Array:
        return 2 * (y - self.mean(np.zeros(1)))

    def _solve(self, goal: Array, weight: float) -> Array:
        # The equation is convex below 0 and concave above, so Newton from 0 never overshoots.
        theta = np.zeros_like(goal)
        for _ in range(_MOST_NEWTON_STEPS):
            means = 0.5 + 0.5 * np.tanh(theta / 2)
            change = (theta + weight * means - goal) / (1 + weight * means * (1 - means))
            theta -= change
            if np.abs(change).max(initial=0) < 1e-6:
                break
        return theta

    def _partition(self, theta: Array) -> Array:
        return np.logaddexp(0, theta)

    def _entropy(self, means: Array) -> Array:
        return _x_log_x(means) + _x_log_x(1 - means)


def _x_log_x(x: Array) -> Array:
    return x * np.log(np.where(x > 0, x, 1))


COUNT_LOSSES: dict[str, type[CountLoss]] = {"poisson": PoissonLoss, "bernoulli": BernoulliLoss}
