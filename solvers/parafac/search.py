"""The best model of a given number of components that a fixed amount of arithmetic can find."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from solvers.algebra import Array
from solvers.parafac.alternating import ROUNDING, alternate, nonnegative_least_squares
from solvers.parafac.gauss_newton import polish, step_cost
from solvers.parafac.model import Fit
from solvers.parafac.starts import algebraic_starts, extended, nonnegative_starts, random_starts
from solvers.parafac.target import Target

EXACT = 1e-12
"""A residual that no other start could usefully improve on."""


@dataclass(frozen=True)
class Effort:
    """Counts, never the clock, bound the work: the answer must not depend on the machine's load."""

    starts: int
    sweeps: int
    """Of ALS, on every start."""
    finalists: int
    steps: int
    """Of Gauss-Newton, on each finalist."""
    tolerance: float
    budget: float
    """The multiplications allowed to each of the two phases; it lowers the counts above."""


SURVEY = Effort(starts=4, sweeps=12, finalists=1, steps=15, tolerance=2e-3, budget=1.5e8)
THOROUGH = Effort(starts=10, sweeps=30, finalists=3, steps=60, tolerance=1e-7, budget=2e9)
_MIN_STEPS = 8
_MAX_SWEEPS = 500


@dataclass(frozen=True)
class Search:
    rng: np.random.Generator
    should_stop: Callable[[], bool]

    def unconstrained(
        self, target: Target, components: int, effort: Effort, hint: Array | None = None
    ) -> Fit:
        """Race several starts by ALS and finish the best. `hint` may have fewer components."""
        layout = target.layout
        starts = [] if hint is None else [extended(hint[None], layout, components, self.rng)]
        if components > 1:
            starts.append(algebraic_starts(target, effort.starts // 2, components, self.rng))
        else:
            starts.append(np.concatenate([np.eye(1, size) for size in layout.shape], axis=1)[None])
        starts.append(random_starts(layout, effort.starts // 2, components, self.rng))
        affordable = int(effort.budget / target.sweep_cost(components))
        models = np.concatenate(starts)[: max(2, affordable // effort.sweeps)]
        fits = alternate(target, models, effort.sweeps, effort.tolerance, self.should_stop)
        if fits[0].residual < EXACT:
            return fits[0]

        steps = int(effort.budget / step_cost(target, components))
        if steps < _MIN_STEPS:
            sweeps = min(max(affordable, effort.sweeps), 5 * effort.steps)
            best = fits[0].model[None]
            return alternate(target, best, sweeps, effort.tolerance / 10, self.should_stop)[0]
        finalists = [
            polish(target, fit, min(steps, effort.steps), effort.tolerance, self.should_stop)
            for fit in _distinct(fits)[: max(1, min(effort.finalists, steps // effort.steps))]
        ]
        ridge = target.ridge(min(fit.residual for fit in finalists))
        return min(finalists, key=lambda fit: fit.objective(ridge))

    def nonnegative(self, target: Target, components: int, hint: Sequence[Array]) -> list[Array]:
        """Race random starts against the positive part of unconstrained loadings."""
        layout = target.layout
        affordable = int(THOROUGH.budget / 2 / target.sweep_cost(components))
        starts = max(1, min(THOROUGH.starts // 2, affordable // THOROUGH.sweeps))
        models = nonnegative_starts(layout, starts, components, hint, self.rng)
        # Updating a component at a time makes a sweep slow however small the tensor is.
        longest = min(affordable, _MAX_SWEEPS, 40_000 // (components * layout.order))
        for sweeps in (min(THOROUGH.sweeps * 2, longest), longest):
            best, *_ = alternate(
                target, models, max(sweeps, 5), 1e-8, self.should_stop, nonnegative_least_squares
            )
            models = best.model[None]
        return layout.split(np.where(best.model > ROUNDING, best.model, 0.0))


def _distinct(fits: list[Fit]) -> list[Fit]:
    """Of starts that have reached the same minimum, only the first."""
    residuals = [np.inf, *(fit.residual for fit in fits)]
    return [
        fit
        for fit, previous in zip(fits, residuals, strict=False)
        if abs(fit.residual - previous) > 1e-5 * fit.residual
    ]
