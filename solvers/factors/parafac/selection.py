"""Choosing the number of components from what each one adds to the fit."""

from dataclasses import dataclass
from math import exp, inf, prod, sqrt

import numpy as np

from solvers.algebra import Array, unfold
from solvers.factors.parafac.diagnostics import cancellation, core_consistency
from solvers.factors.parafac.search import SURVEY, Search
from solvers.factors.parafac.target import Target, leading_part

_MAX_SURVEYED = 12
_SURVEY_SIZE = 16
COMPLETE = 1e-7
"""A residual that leaves nothing to explain: completions are rarely more accurate."""
FAINT = 5e-4
"""A share of the variation that may be an artefact of the instrument or the completion."""
REAL_STRENGTH = 1.4
_MAX_CANCELLATION = 10
_MIN_CONSISTENCY = 80


@dataclass(frozen=True)
class _Step:
    """The best model of some size, judged against that with one component fewer."""

    loadings: list[Array]
    residual: float
    gain: float
    """Like the residual, a share of the variation: what the extra component explains."""
    strength: float
    """The gain over the most that a component would gain from noise."""

    @property
    def is_real(self) -> bool:
        return self.strength > REAL_STRENGTH and cancellation(self.loadings) < _MAX_CANCELLATION


def choose(search: Search, core: Array, shape: tuple[int, ...], variation: float) -> list[Array]:
    """The loadings, in the leading part of `core`, of the model that the data support.

    `core` is the truncated higher-order SVD of a tensor of unit norm and this shape. Gains are
    judged against `variation`, the part of the sum of squares that is not an offset.
    """
    if (loadings := _matching_the_ranks(search, core, shape, variation)) is not None:
        return loadings
    core = leading_part(core, _SURVEY_SIZE)
    target = Target(core, _SURVEY_SIZE)
    steps = _survey(search, target, shape, variation)
    last = min(len(steps), _MAX_SURVEYED)
    count = next((n for n in range(last, 1, -1) if _ends_the_structure(steps, n)), 1)
    # Real data often have no such end: their components fade gradually, and stop being PARAFAC's.
    while count < last and _is_consistent(steps[count], core):
        count += 1
    return steps[count - 1].loadings


def _matching_the_ranks(
    search: Search, core: Array, shape: tuple[int, ...], variation: float
) -> list[Array] | None:
    """The model with as many components as the largest rank, if it fits beyond doubt.

    No smaller model can explain the last slice of the longest mode, so one fit settles the matter.
    """
    components = max(core.shape)
    last_slice = unfold(core, core.shape.index(components))[-1]
    at_stake = float(last_slice @ last_slice)
    if at_stake < 1 - np.vdot(core, core):
        return None
    target = Target(core, components)
    if target.cube.shape[1] < components:
        return None
    fit = search.race(target, components, SURVEY)[0]
    loadings = target.layout.split(fit.model)
    if _spare_cells(shape, components) > 0:
        fits = strength(at_stake - fit.residual, fit.residual, shape, components) > 100
    else:
        fits = fit.residual < COMPLETE * variation and at_stake > FAINT * variation
    return loadings if fits and cancellation(loadings) < 10 * _MAX_CANCELLATION else None


def _survey(
    search: Search, target: Target, shape: tuple[int, ...], variation: float
) -> list[_Step]:
    """Fit 1, 2, ... components, while more could matter and could not fit just any tensor."""
    steps: list[_Step] = []
    residual, hint, fruitless = 1.0, None, 0
    for components in range(1, _MAX_SURVEYED + 2):
        fit = search.race(target, components, SURVEY, hint)[0]
        gain = residual - fit.residual
        power = strength(gain, fit.residual, shape, components)
        loadings = target.layout.split(fit.model)
        steps.append(_Step(loadings, fit.residual / variation, gain / variation, power))
        # If the components still to be tried made up the residual, this one would take its share.
        below_its_share = gain * (_MAX_SURVEYED + 1 - components) < residual
        fruitless = fruitless + 1 if power < 1 and below_its_share else 0
        residual, hint = fit.residual, fit.model
        saturated = _spare_cells(shape, components + 1) <= 0
        if steps[-1].residual < COMPLETE or fruitless == 2 or saturated or search.should_stop():
            break
    return steps


def _ends_the_structure(steps: list[_Step], count: int) -> bool:
    """Whether the last of `count` components is real, and the gains fall sharply after it."""
    step, drop = steps[count - 1], _drop_after(steps, count)
    if not step.is_real:
        return False
    if step.gain < FAINT:
        # The drop after the first component tells nothing: that one often holds just the mean.
        earlier = max((_drop_after(steps, fewer) for fewer in range(2, count)), default=0)
        return step.strength > 5 and drop > max(5, earlier)
    only_noise_follows = all(later.strength < 1.15 for later in steps[count:])
    return drop > (2 if only_noise_follows else 5)


def _is_consistent(step: _Step, core: Array) -> bool:
    if not step.is_real or step.gain < FAINT:
        return False
    return (core_consistency(core, step.loadings) or 0) > _MIN_CONSISTENCY


def _drop_after(steps: list[_Step], count: int) -> float:
    """A component's gain over the largest that follows it."""
    following = max((step.gain for step in steps[count:]), default=steps[-1].residual)
    return steps[count - 1].gain / max(following, 10 * COMPLETE)


def strength(
    gain: float,
    residual: float,
    shape: tuple[int, ...],
    components: int,
    observed: int | None = None,
) -> float:
    """A gain over the most that one component gains from noise the size of the residual.

    That is about the variance times (sum of sqrt(n_k))^2, the bound on a Gaussian tensor's squared
    spectral norm. A variance estimated from few cells may be far too low, and is inflated. With as
    many parameters as cells, a core is explained in full, but `observed` data prove nothing.
    """
    spare = _spare_cells(shape, components) - (0 if observed is None else prod(shape) - observed)
    if spare <= 0:
        return inf if observed is None else 0
    variance = max(residual, 1e-16) / spare * exp(8 / spare)
    return gain / (variance * sum(sqrt(size) for size in shape if size > 1) ** 2)


def _spare_cells(shape: tuple[int, ...], components: int) -> int:
    """The cells less the model's free parameters."""
    return prod(shape) - components * (sum(shape) - len(shape) + 1)
