"""Damped Gauss-Newton (Levenberg-Marquardt), which crosses the plateaus where ALS crawls."""

from collections.abc import Callable
from functools import reduce
from itertools import accumulate, combinations, pairwise

import numpy as np

from solvers.algebra import Array
from solvers.factors.parafac.alternating import ROUNDING
from solvers.factors.parafac.model import Fit, gram
from solvers.factors.parafac.target import Target


def step_cost(target: Target, components: int) -> float:
    """Roughly the multiplications that one step takes, or their worth in time."""
    unknowns = components * target.layout.width
    return unknowns**3 / 6 + 40 * unknowns**2 + target.sweep_cost(components)


def polish(
    target: Target, fit: Fit, steps: int, tolerance: float, should_stop: Callable[[], bool]
) -> Fit:
    """Move all modes at once, until a step gains less than `tolerance` of the residual."""
    point = _Linearisation(target, fit.model)
    damping = min(1e-2, np.sqrt(fit.residual)) / len(fit.model)
    for _ in range(steps):
        if point.fit.residual < ROUNDING or should_stop():
            break
        ridge = target.ridge(point.fit.residual)
        descent = point.descent - ridge * point.fit.model
        step = point.solve(descent, ridge + damping)
        promised = float(np.vdot(step, descent + damping * step))
        trial = _Linearisation(target, point.fit.model + step)
        gain = point.fit.objective(ridge) - trial.fit.objective(ridge)
        if gain > 0:
            point = trial
            damping *= max(0.2, 1 - (2 * gain / max(promised, gain) - 1) ** 3)
        else:
            damping *= 5
        if step.any() and max(gain, promised) < tolerance * point.fit.residual + ROUNDING:
            break
    return point.fit


class _Linearisation:
    """A model's residual, and its Jacobian J in the form of the modes' Gram matrices."""

    def __init__(self, target: Target, model: Array) -> None:
        self._layout = target.layout
        model = model.copy()
        self._layout.balance(model)
        self._loadings = self._layout.split(model)
        self._grams = [gram(rows) for rows in self._loadings]
        self.descent = np.empty_like(model)
        """Half the residual's negative gradient."""
        parts = self._layout.split(self.descent)
        for mode, contraction in target.contractions(self._loadings):
            parts[mode][...] = contraction - self._gram_without(mode) @ self._loadings[mode]
        explained = np.vdot(contraction + parts[mode], self._loadings[mode])
        self.fit = Fit(model, max(1 - float(explained), 0.0))

    def solve(self, right: Array, shift: float) -> Array:
        """Solve (J'J + shift I) step = right. The step is zero if rounding makes that singular."""
        from scipy.linalg import lapack  # Slow to import, and a matrix never needs it.

        components = len(right)
        edges = [0, *accumulate(rows.size for rows in self._loadings)]
        spans = [slice(*span) for span in pairwise(edges)]
        normal = np.zeros((right.size, right.size))

        def block(k: int, m: int) -> Array:
            shape = (components, self._layout.shape[k], components, self._layout.shape[m])
            return normal[spans[k], spans[m]].reshape(shape, copy=False)

        for k in range(self._layout.order):
            np.einsum("risi->irs", block(k, k))[...] = self._gram_without(k)
        for k, m in combinations(range(self._layout.order), 2):
            left = self._gram_without(k, m)[:, None, :] * self._loadings[k].T
            np.multiply(left[..., None], self._loadings[m][:, None, None, :], out=block(k, m))
        normal.ravel()[:: len(normal) + 1] += shift

        flat = np.concatenate([part.ravel() for part in self._layout.split(right)])
        _, step, failed = lapack.dposv(normal.T, flat, lower=1, overwrite_a=1)
        if failed:
            return np.zeros_like(right)
        return np.hstack([step[span].reshape(components, -1) for span in spans])

    def _gram_without(self, *modes: int) -> Array:
        return reduce(np.multiply, [g for k, g in enumerate(self._grams) if k not in modes])
