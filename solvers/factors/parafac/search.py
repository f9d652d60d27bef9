"""The best model of a given number of components that a fixed amount of arithmetic can find."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from solvers.algebra import Array
from solvers.factors.parafac.alternating import ROUNDING, alternate, nonnegative_least_squares
from solvers.factors.parafac.diagnostics import agreement
from solvers.factors.parafac.gauss_newton import polish, step_cost
from solvers.factors.parafac.model import Fit, Layout
from solvers.factors.parafac.starts import (
    algebraic_starts,
    extended,
    nonnegative_starts,
    random_starts,
)
from solvers.factors.parafac.target import Target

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
    final_tolerance: float = 1e-4
    final_budget: float = 3e6
    final_budget_a_cell: float = 150
    """With `final_budget`, the nominal nanoseconds allowed to finishing on the observed cells."""


SURVEY = Effort(starts=4, sweeps=12, finalists=1, steps=15, tolerance=2e-3, budget=1.5e8)
ROUTINE = Effort(starts=6, sweeps=20, finalists=2, steps=30, tolerance=1e-5, budget=1e9)
"""For the model that every job gets."""
THOROUGH = Effort(10, 30, 3, 60, 1e-6, 2e9, 1e-7, final_budget=2e8, final_budget_a_cell=1000)
"""For a number of components that was asked for."""
HALF = Effort(4, 15, 1, 20, 1e-4, 3e8, 1e-4, final_budget=2e7, final_budget_a_cell=300)
_MIN_STEPS = 8
_NONNEGATIVE_PATIENCE = 8


@dataclass(frozen=True)
class Search:
    rng: np.random.Generator
    should_stop: Callable[[], bool]
    nonnegative: bool = False
    """Whether the model that is finally wanted is so."""

    def race(
        self, target: Target, components: int, effort: Effort, hint: Array | None = None
    ) -> list[Fit]:
        """Race several starts by ALS, and finish the leaders. `hint` may have fewer components.

        Returns those that were finished, best first.
        """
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
            return fits

        steps = int(effort.budget / step_cost(target, components))
        if steps < _MIN_STEPS:
            sweeps = min(max(affordable, effort.sweeps), 5 * effort.steps)
            best = fits[0].model[None]
            return alternate(target, best, sweeps, effort.tolerance / 10, self.should_stop)
        leaders = _distinct(fits, layout, max(1, min(effort.finalists, steps // effort.steps)))
        finalists = [
            polish(target, fit, min(steps, effort.steps), effort.tolerance, self.should_stop)
            for fit in leaders
        ]
        ridge = target.ridge(min(fit.residual for fit in finalists))
        return sorted(finalists, key=lambda fit: fit.objective(ridge))

    def race_nonnegative(
        self, target: Target, components: int, effort: Effort, hint: Sequence[Array]
    ) -> list[Fit]:
        """Race random starts against the positive part of unconstrained loadings."""
        layout = target.layout
        affordable = int(effort.budget / 2 / target.sweep_cost(components))
        starts = max(1, min(effort.starts // 2, affordable // effort.sweeps))
        models = nonnegative_starts(layout, starts, components, hint, self.rng)
        # Updating a component at a time makes a sweep slow however small the tensor is.
        longest = min(
            affordable, _NONNEGATIVE_PATIENCE * effort.steps, 40_000 // (components * layout.order)
        )
        tolerance = effort.tolerance / 100
        for sweeps in (min(effort.sweeps * 2, longest), longest):
            fits = alternate(
                target,
                models,
                max(sweeps, 5),
                tolerance,
                self.should_stop,
                nonnegative_least_squares,
            )
            models = np.array([fit.model for fit in _distinct(fits, layout, effort.finalists)])
        return [Fit(np.where(fit.model > ROUNDING, fit.model, 0.0), fit.residual) for fit in fits]


def _distinct(fits: list[Fit], layout: Layout, most: int) -> list[Fit]:
    """Of starts that have found the same components, only the first."""
    kept = fits[:1]
    for fit in fits[1:]:
        if len(kept) == most:
            break
        loadings = layout.split(fit.model)
        if all(agreement(layout.split(other.model), loadings) < 0.99 for other in kept):
            kept.append(fit)
    return kept
