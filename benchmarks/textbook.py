"""The three ADMMs of Tomioka, Hayashi and Kashima, as printed: full SVDs, a gap at every step.

The tests' oracle and the benchmarks' baseline, so it shares no code with `solvers`.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Method = Literal["as_matrix", "constraint", "mixture"]
Weights = dict[int, float]
"""The paper's gamma_k, for each penalised mode k."""
Step = tuple[Array, float, float]
"""A feasible tensor, its primal value, and the dual value at a feasible dual point."""


@dataclass(frozen=True)
class Iterate:
    fitted: Array
    iterations: int
    objective: float
    dual_bound: float
    """The best lower bound on the optimum so far."""

    @property
    def duality_gap(self) -> float:
        return (self.objective - self.dual_bound) / self.objective if self.objective else 0.0


def solve(
    data: Array,
    method: Method = "constraint",
    *,
    mode: int | None = None,
    lambda_: float = 0.0,
    gamma: Sequence[float] | None = None,
    eta0: float = 0.1,
    tolerance: float = 1e-3,
    max_iterations: int = 2000,
    callback: Callable[[Iterate], bool | None] | None = None,
) -> Iterate:
    """Complete `data`, whose gaps are NaN. `callback` sees every iterate and stops on true."""
    if method == "as_matrix":
        if mode is None:
            raise ValueError("as_matrix needs the mode to unfold")
        weights = {mode: 1.0}
    else:
        weights = dict(enumerate([1.0] * data.ndim if gamma is None else gamma))
    observed = ~np.isnan(data)
    y = np.where(observed, data, 0.0)
    spread = float(y[observed].std() or np.abs(y).max() or 1.0)
    if method == "mixture":
        steps = _mixture(y, observed, weights, lambda_, eta=spread / eta0)
    else:
        penalised = {k: weight for k, weight in weights.items() if weight > 0}
        steps = _constraint(y, observed, penalised, lambda_, eta=eta0 / spread)

    iterate = Iterate(y, 0, np.inf, 0.0)
    for fitted, primal, dual in islice(steps, max_iterations):
        iterate = Iterate(fitted, iterate.iterations + 1, primal, max(dual, iterate.dual_bound))
        if (callback and callback(iterate)) or iterate.duality_gap < tolerance:
            break
    return iterate


def _constraint(
    y: Array, observed: NDArray[np.bool_], gamma: Weights, lambda_: float, eta: float
) -> Iterator[Step]:
    """ADMM on the primal problem. With one mode in `gamma` it is "as a matrix"."""
    z = {k: np.zeros_like(y) for k in gamma}
    alpha = {k: np.zeros_like(y) for k in gamma}
    while True:
        prediction = sum(z[k] - alpha[k] for k in gamma)
        if lambda_:
            x = (y + lambda_ * eta * prediction) / (observed + lambda_ * eta * len(gamma))
        else:
            x = np.where(observed, y, prediction / len(gamma))
        for k in gamma:
            z[k] = soft_threshold(x + alpha[k], k, gamma[k] / eta)
            alpha[k] = alpha[k] + x - z[k]

        # The norms are those of x: (x, z) is feasible only in the limit.
        primal = _loss(observed * (x - y), lambda_)
        primal += sum(gamma[k] * trace_norm(x, k) for k in gamma)
        # The multipliers are stored divided by eta, and must sum to zero on the gaps.
        excess = ~observed * sum(alpha.values()) / len(gamma)
        multipliers = {k: eta * (alpha[k] - excess) for k in gamma}
        total = observed * sum(multipliers.values())
        yield x, primal, _dual_value(_shrink_factor(multipliers, gamma) * total, y, lambda_)


def _mixture(
    y: Array, observed: NDArray[np.bool_], gamma: Weights, lambda_: float, eta: float
) -> Iterator[Step]:
    """ADMM on the dual problem, whose multipliers z are the mixture's components."""
    z = {k: np.zeros_like(y) for k in gamma}
    w = {k: np.zeros_like(y) for k in gamma}
    while True:
        alpha = observed * (y - sum(z[k] - eta * w[k] for k in gamma))
        alpha /= lambda_ + eta * len(gamma)
        for k in gamma:
            shifted = z[k] + eta * alpha
            z[k] = soft_threshold(shifted, k, gamma[k] * eta)
            w[k] = (shifted - z[k]) / eta

        x = sum(z.values(), np.zeros_like(y))
        residual = observed * (y - x)
        # At lambda 0 only an exact fit is feasible, so the components share out the residual.
        repair = np.zeros_like(y) if lambda_ else residual
        primal = _loss(residual, lambda_)
        primal += sum(gamma[k] * trace_norm(z[k] + repair / len(gamma), k) for k in gamma)
        shrink = _shrink_factor(dict.fromkeys(gamma, alpha), gamma)
        yield x + repair, primal, _dual_value(shrink * alpha, y, lambda_)


def soft_threshold(tensor: Array, mode: int, threshold: float) -> Array:
    """The proximal operator of the trace norm of one unfolding."""
    u, s, vt = np.linalg.svd(_unfold(tensor, mode), full_matrices=False)
    shrunk = (u * np.maximum(s - threshold, 0)) @ vt
    return np.moveaxis(shrunk.reshape(np.moveaxis(tensor, mode, 0).shape), 0, mode)


def trace_norm(tensor: Array, mode: int) -> float:
    return float(np.linalg.norm(_unfold(tensor, mode), "nuc"))


def _unfold(tensor: Array, mode: int) -> Array:
    return np.moveaxis(tensor, mode, 0).reshape(tensor.shape[mode], -1)


def _loss(residual: Array, lambda_: float) -> float:
    return float(np.sum(residual**2)) / (2 * lambda_) if lambda_ else 0.0


def _shrink_factor(multipliers: Mapping[int, Array], gamma: Weights) -> float:
    """The one factor c that brings every mode's spectral norm within its gamma."""
    norms = {k: float(np.linalg.norm(_unfold(multipliers[k], k), 2)) for k in gamma}
    return min((gamma[k] / norms[k] for k in gamma if norms[k] > gamma[k]), default=1.0)


def _dual_value(alpha: Array, y: Array, lambda_: float) -> float:
    return float(np.sum(alpha * y) - lambda_ / 2 * np.sum(alpha**2))
