"""Turns settings into a convex problem, and the driver's outcome into an estimate."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import prod, sqrt

import numpy as np
from pydantic import JsonValue

from solvers.algebra import Array
from solvers.convex.counts import COUNT_LOSSES, CountLoss
from solvers.convex.driver import Outcome, Plan, run_admm
from solvers.convex.losses import AbsoluteLoss, Loss, SquaredLoss
from solvers.convex.mixture import Mixture
from solvers.convex.observations import Observations
from solvers.convex.overlap import Overlap
from solvers.convex.roughness import Roughness
from solvers.convex.splitting import Splitting
from solvers.convex.trace_norm import TraceNorm
from solvers.monitor import Monitor
from solvers.numerics.blocks import threads_for
from solvers.numerics.likelihoods import count_loss, link
from solvers.numerics.unfolding import Unfolding
from solvers.result import Estimate
from solvers.settings import Settings
from solvers.summary import MixtureComponent, Notice

# The first threshold, as a share of the tensor's Frobenius norm about its mean.
_FIRST_THRESHOLD = 0.11
_FIRST_THRESHOLD_STRETCHED = 0.14
_MOST_STRETCH = 2.0
_ROUGHNESS_SHARE = 0.5
# Removing all the noise of counts would also take too much of the signal.
_NOISE_SHARE = 0.6


def mode_weights(settings: Settings, shape: Sequence[int]) -> list[float]:
    """The paper's gamma_k for each mode; 0 where a mode has no trace norm."""
    if settings.method == "as_matrix":
        return [float(mode == settings.mode) for mode in range(len(shape))]
    weights = list(settings.gamma or [1.0] * len(shape))
    if settings.method == "mixture" and prod(shape) > 1:
        # The trace norm of a single row is the smallest of all, and is least with zeros in the
        # gaps: such a component would take the data from the others and fill in nothing.
        return [weight if size > 1 else 0.0 for weight, size in zip(weights, shape, strict=True)]
    return weights


def solve_convex(
    data: Array, settings: Settings, monitor: Monitor, stage: str = "solving"
) -> Estimate:
    """Solve the convex problem that resolved `settings` describe; `auto` counts as `constraint`."""
    with threads_for(data.size):
        choices: dict[str, JsonValue] = {}
        gamma = mode_weights(settings, data.shape)
        loss: Loss
        if settings.loss in COUNT_LOSSES:
            loss = _count_loss(data, settings, gamma, choices)
            observations = Observations.of_counts(data, loss.guess)
        else:
            observations = Observations.of(data, robust=settings.loss == "absolute")
            loss = _loss(observations, settings, gamma, choices)
        splitting, modes = _formulate(observations, loss, gamma, settings, choices)
        # With nothing to fill and nothing to denoise, the data are the only feasible point.
        pinned = observations.count == data.size and not loss.lambda_
        pinned = pinned and isinstance(splitting, Overlap)
        longest = max(p.unfolding.rows for p in splitting.penalties if isinstance(p, TraceNorm))
        plan = Plan(
            settings.tolerance,
            1 if pinned else settings.max_iterations,
            observations.spread,
            objective_unit=observations.unit,
            adaptive=settings.eta0 is None,
            ignore_loss_in_gap=isinstance(loss, AbsoluteLoss),
            # A certificate's eigenvalues cost the cube of the side; an iteration does not.
            check_every=40 + longest // 40,
            stage=stage,
        )
        outcome = run_admm(splitting, plan, monitor)
        if pinned:
            outcome = replace(outcome, duality_gap=0.0, stop_reason="converged")
        components = None
        if isinstance(splitting, Mixture):
            components = _describe_components(splitting, modes, data.ndim, settings)
        warnings = _warn_if_shrunk_to_zero(splitting, outcome)
    del splitting
    fitted = observations.restore(outcome.point)
    if isinstance(loss, CountLoss):
        fitted = loss.mean(fitted)
    if not loss.lambda_:
        # Scaling there and back rounds.
        np.fmin(np.fmax(fitted, data, out=fitted), data, out=fitted)
        if loss.nonnegative:
            np.maximum(fitted, 0, out=fitted)
    return Estimate(
        fitted,
        outcome.stop_reason,
        outcome.iterations,
        outcome.objective,
        outcome.duality_gap,
        components=components,
        choices=choices,
        warnings=warnings,
    )


def _formulate(
    observations: Observations,
    loss: Loss,
    gamma: list[float],
    settings: Settings,
    choices: dict[str, JsonValue],
) -> tuple[Splitting, list[int]]:
    """The splitting, and the user's mode for each of its trace norms."""
    y = observations.y
    if loss.nonnegative and not loss.lambda_:
        np.maximum(y, 0, out=y)
    merged = _merge_matrix_modes(observations, gamma, min if settings.method == "mixture" else sum)
    modes = [mode for mode, weight in enumerate(merged) if weight]
    norms = [
        TraceNorm(Unfolding(y.shape, observations.axis(mode)), merged[mode], settings.tolerance)
        for mode in modes
    ]
    # A stretched start saves iterations, but its noise raises the first ones' rank, which only a
    # small unfolding can afford.
    stretched = settings.method != "mixture" and all(norm.is_small for norm in norms)
    if settings.eta0 is None:
        mean_gamma = sum(merged) / len(modes)
        first = _FIRST_THRESHOLD_STRETCHED if stretched else _FIRST_THRESHOLD
        step = first * observations.spread * sqrt(y.size) / mean_gamma
    else:
        step = observations.spread / settings.eta0

    guess = loss.guess(y) if isinstance(loss, CountLoss) else y
    start = guess.astype(np.float32)
    np.putmask(start, np.isnan(start), observations.centre)
    if isinstance(loss, AbsoluteLoss):
        reach = 5 * observations.spread
        np.clip(start, observations.centre - reach, observations.centre + reach, out=start)
    if settings.method == "mixture":
        start /= len(norms)
        return Mixture(y, loss, norms, start, step), modes

    if stretched and isinstance(loss, SquaredLoss):
        # Gaps filled with the mean weaken the signal by the share observed. Undoing all of that
        # would raise the noise too far where few cells are.
        stretch = min(y.size / observations.count, _MOST_STRETCH)
        start *= stretch
        start -= (stretch - 1) * observations.centre
    axes = [observations.axis(mode) for mode in settings.smooth_modes]
    weight = 0.0
    if settings.smooth_weight is not None:
        weight = settings.smooth_weight * observations.unit
    elif axes:
        weight = _roughness_weight(guess, observations.spread, axes, sum(gamma))
        choices["smooth_weight"] = weight / observations.unit
    roughness = [Roughness(axis, weight) for axis in axes]
    return Overlap(y, loss, [*norms, *roughness], start, step), modes


def _merge_matrix_modes(
    observations: Observations, gamma: list[float], merge: Callable[[list[float]], float]
) -> list[float]:
    """A matrix's two trace norms are one and the same, and need one shrinkage."""
    shape = observations.y.shape
    sides = [mode for mode in range(len(shape)) if shape[observations.axis(mode)] > 1]
    if len(sides) != 2 or not all(gamma[mode] for mode in sides):
        return gamma
    kept, dropped = sorted(sides, key=gamma.__getitem__)
    merged = list(gamma)
    merged[kept], merged[dropped] = merge([gamma[kept], gamma[dropped]]), 0.0
    return merged


def _loss(
    observations: Observations,
    settings: Settings,
    gamma: list[float],
    choices: dict[str, JsonValue],
) -> Loss:
    if settings.loss == "squared" or settings.lambda_ == 0:
        return SquaredLoss((settings.lambda_ or 0.0) / observations.unit, settings.nonnegative)
    if settings.lambda_ is not None:
        # Both terms grow alike with the data, so this lambda has no unit.
        return AbsoluteLoss(settings.lambda_, settings.nonnegative)
    # Robust PCA weighs the outliers by 1 / sqrt(observed share * longer side), for each unfolding.
    y = observations.y
    share = observations.count / y.size
    sizes = [y.shape[observations.axis(mode)] for mode in range(y.ndim)]
    weight = sum(g / sqrt(share * max(n, y.size / n)) for g, n in zip(gamma, sizes, strict=True))
    choices["lambda"] = lambda_ = 0.6 / weight
    return AbsoluteLoss(lambda_, settings.nonnegative)


def _count_loss(
    data: Array, settings: Settings, gamma: list[float], choices: dict[str, JsonValue]
) -> CountLoss:
    values = data[~np.isnan(data)]
    count_loss(settings.loss, values)
    kind = COUNT_LOSSES[settings.loss]
    # Half an event keeps the offset finite where there is none, or nothing else.
    mean = float(values.mean())
    if mean in (0, kind.largest_mean):
        mean = abs(mean - 0.5 / (values.size + 1))
    choices["offset"] = offset = link(settings.loss, mean)
    lambda_ = settings.lambda_
    if lambda_ is None:
        # Each trace norm can absorb noise up to its gamma times lambda, in spectral norm.
        deviation = sqrt(mean * (1 - mean / kind.largest_mean) * values.size / data.size)
        norms = [deviation * (sqrt(n) + sqrt(data.size / n)) for n in data.shape]
        absorbed = sum(g / norm for g, norm in zip(gamma, norms, strict=True))
        choices["lambda"] = lambda_ = _NOISE_SHARE / absorbed
    return kind(lambda_, offset=offset)


def _roughness_weight(y: Array, spread: float, axes: list[int], total_gamma: float) -> float:
    """The weight at which the data's own roughness costs a fixed share of their trace norms."""
    mean_square = 0.0
    for axis in axes:
        steps = np.diff(y, axis=axis)
        steps = steps[~np.isnan(steps)]
        # With no observed neighbours, suppose the data as rough as white noise.
        mean_square += float(steps @ steps) / steps.size if steps.size else spread**2
    return _ROUGHNESS_SHARE * total_gamma / (sqrt(y.size) * max(mean_square, 1e-4))


def _describe_components(
    mixture: Mixture, modes: list[int], order: int, settings: Settings
) -> list[MixtureComponent]:
    spectra = dict.fromkeys(range(order), np.zeros(1))
    for mode, norm, component in zip(modes, mixture.penalties, mixture.states, strict=True):
        gram = norm.unfolding.gram(norm.unfolding.reader(component, np.float64))
        spectra[mode] = np.sqrt(np.maximum(np.linalg.eigvalsh(gram), 0))
    # One cut for all, so that a component that is switched off has rank 0.
    cut = settings.rank_threshold * max(values.max() for values in spectra.values())
    total = sum(float(np.linalg.norm(values)) for values in spectra.values()) or 1.0
    return [
        MixtureComponent(
            mode=mode, rank=int((values > cut).sum()), share=float(np.linalg.norm(values)) / total
        )
        for mode, values in spectra.items()
    ]


def _warn_if_shrunk_to_zero(splitting: Splitting, outcome: Outcome) -> list[Notice]:
    norms = [penalty for penalty in splitting.penalties if isinstance(penalty, TraceNorm)]
    if outcome.stop_reason != "converged" or not splitting.loss.lambda_ or not outcome.objective:
        return []
    if any(norm.rank for norm in norms):
        return []
    left = "their mean" if isinstance(splitting.loss, CountLoss) else "zero"
    message = f"The penalty outweighs all the data, so the completion is {left}. Lower 'lambda'."
    return [Notice(code="lambda_too_large", message=message)]
