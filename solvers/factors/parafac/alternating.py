"""Alternating least squares with momentum, on a batch of starts at once."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from solvers.algebra import Array
from solvers.factors.parafac.model import TINY, Fit, gram
from solvers.factors.parafac.target import Target

Update = Callable[[Array, Array, Array], None]
"""Improves one mode's loadings in place, given the normal equations' matrix and right side."""

ROUNDING = 1e-15
"""A change in a unit tensor's residual that means nothing."""
_FLOOR = 1e-18
"""In place of zero, from which a component that one mode switched off could never return."""
_FREE_SWEEPS = 2
"""Sweeps without the ridge, which would erase a random component before it found anything."""


def least_squares(loadings: Array, normal: Array, contraction: Array) -> None:
    loadings[...] = np.linalg.solve(normal, contraction)


def nonnegative_least_squares(loadings: Array, normal: Array, contraction: Array) -> None:
    """One pass of exact coordinate descent, a component at a time (HALS)."""
    diagonal = np.diagonal(normal, axis1=1, axis2=2)[..., None]
    normal, contraction = normal / diagonal, contraction / diagonal
    for row in range(loadings.shape[1]):
        step = contraction[:, row] - np.vecmat(normal[:, row], loadings)
        np.maximum(loadings[:, row] + step, _FLOOR, out=loadings[:, row])


def alternate(
    target: Target,
    models: Array,
    sweeps: int,
    tolerance: float,
    should_stop: Callable[[], bool],
    update: Update = least_squares,
) -> list[Fit]:
    """Improve every start, until the best one gains less than `tolerance` of its residual a sweep.

    Each sweep begins beyond the last result, in the direction of travel. A start that this makes
    worse keeps its last result and loses its momentum. Returns the fits, best first.
    """
    layout = target.layout
    models = models.copy()
    velocity = np.zeros_like(models)
    residuals = np.full(len(models), np.inf)
    squares = np.zeros(len(models))
    streaks = np.zeros(len(models))
    ridge = 0.0
    for sweep in range(sweeps):
        trials = models + (streaks / (streaks + 3))[:, None, None] * velocity
        trial_residuals = _sweep(target, trials, ridge, update)
        trial_squares = layout.balance(trials)
        gains = residuals - trial_residuals + ridge * (squares - trial_squares)
        kept = (gains > 0) | (streaks == 0)
        velocity = (trials - models) * kept[:, None, None]
        np.copyto(models, trials, where=kept[:, None, None])
        np.copyto(residuals, trial_residuals, where=kept)
        np.copyto(squares, trial_squares, where=kept)
        streaks = (streaks + (sweep > 0)) * kept

        best = np.argmin(residuals + ridge * squares)
        settled = kept[best] and gains[best] < tolerance * residuals[best] + ROUNDING
        if (settled and sweep > _FREE_SWEEPS) or residuals[best] < ROUNDING or should_stop():
            break
        if sweep + 1 >= _FREE_SWEEPS:
            ridge = target.ridge(residuals[best])
    fits = [Fit(model, float(residual)) for model, residual in zip(models, residuals, strict=True)]
    return sorted(fits, key=lambda fit: fit.objective(ridge))


def _sweep(target: Target, models: Array, ridge: float, update: Update) -> Array:
    """Update every mode in turn, in place. Returns each start's residual."""
    loadings = target.layout.split(models)
    grams = [gram(rows) for rows in loadings]
    identity = np.eye(models.shape[1])
    # Slightly inflating the diagonal keeps the equations solvable when components coincide.
    inflation, shift = 1 + 1e-12 * identity, (ridge + TINY) * identity
    for mode, contraction in target.contractions(loadings):
        others = reduce(np.multiply, grams[:mode] + grams[mode + 1 :])
        update(loadings[mode], others * inflation + shift, contraction)
        grams[mode] = gram(loadings[mode])
    explained = 2 * np.vecdot(contraction, loadings[mode]) - np.vecdot(others, grams[mode])
    residuals: Array = np.maximum(1 - explained.sum(axis=1), 0)
    return residuals
