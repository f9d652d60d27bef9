"""Applies a dense model to new slices: they are matched by label, filled, and put back in order."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from solvers.algebra import Array, Indices
from solvers.alignment import align
from solvers.applied.model import DenseModel
from solvers.applied.placement import Placement, place
from solvers.applied.slices import SliceModel
from solvers.auto.blend import Blend, ErrorScale
from solvers.axes import Axis, describe
from solvers.blocks import blas
from solvers.cells import Censored, Observations
from solvers.decomposition import find_factors
from solvers.factors import Parafac
from solvers.monitor import Monitor, ProgressCallback
from solvers.parafac import score_slices
from solvers.preparation import Preparation
from solvers.problem import Problem
from solvers.result import Assessment, Completion, Estimate
from solvers.summary import Notice
from solvers.support import Support, as_tensor
from solvers.table.counters import keep_directions
from solvers.table.layout import Timeline
from solvers.trust.assessment import appraise, interval
from solvers.trust.evidence import Evidence, held_cells
from solvers.trust.holdout import Holdout
from solvers.trust.slices import root_mean_square, slice_sums
from solvers.trust.variables import listing

_HELD_SHARE = 0.1
_HELD_CELLS = 2000
_NORMAL_MARGIN = 1.645
# New data are unsuited if the model errs this many times as much on them, and not merely rounds.
_WORSE, _NEGLIGIBLE = 3.0, 0.02
# Or if this share of a variable lies so many mean deviations outside all that the model has seen.
_STRAY_SHARE, _STRAY = 0.2, 2.0


def extend(
    model: DenseModel,
    array: ArrayLike | Observations,
    axes: Sequence[Axis],
    censored: Censored | None,
    progress: ProgressCallback | None,
) -> Completion:
    given = as_tensor(array, may_be_empty=True)
    axes, monitor = describe(given.shape, axes), Monitor(progress)
    alignment = align(model.axes, model.shape, axes, given.shape)
    mode, order = alignment.mode, alignment.order
    structure = model.reference.structure.renumbered(order)
    settings = model.settings.model_copy(update={"split_half": None, "parafac_components": 0})
    monitor.report("applying the model", 0)
    with blas().limit(limits=1), np.errstate(all="ignore"):
        prepared = Preparation.of(
            given, axes, settings, censored, structure, model.reference.bounds.loosest()
        )
        problem, placement = place(model, prepared, axes, mode, order, alignment.places)
        if model.table and model.table.grows_along(mode):
            estimate, unsuited = model.table.fill(problem)
            keep_directions(problem, estimate)
        else:
            estimate, unsuited = _fill_slices(model, problem, mode)
        notices = _suitability(model, problem, unsuited)
        parafac = _scores(model, problem, estimate.fitted, mode, placement)

        fitted = placement.outward(estimate.fitted)
        assessment = (inner := estimate.assessment) and Assessment(
            placement.validation(inner.validation),
            placement.sample(inner.held_out),
            placement.outward(inner.lower),
            placement.outward(inner.upper),
        )
        support = Support.of(fitted, ())
        own = Estimate(
            support.crop(fitted),
            monitor.interruption or "converged",
            1,
            description="the stored model",
        )
        own.choices = {"model": "stored", "new_slices": order[mode]}
        own.warnings = notices + support.warnings(axes) + estimate.warnings
        if structure.variables is not None and mode != model.reference.structure.variables:
            own.slice_scales = (
                structure.variables,
                model.reference.spread.ravel()[
                    placement.places[order.index(structure.variables)][
                        support.kept[structure.variables]
                    ]
                ],
            )
        seconds = monitor.seconds
        factors = find_factors(
            np.where(np.isnan(given), fitted, given), axes, support, own, settings, monitor
        )
    factors = replace(factors, parafac=parafac, summary=parafac.summary if parafac else None)
    return prepared.finish(own, fitted, assessment, factors, monitor, seconds)


def _fill_slices(model: DenseModel, problem: Problem, mode: int) -> tuple[Estimate, Indices]:
    """By `SliceModel`, blended and assessed on held-out cells of the new slices."""
    reference, data = model.reference, problem.data
    assert problem.assumed is not None
    centre, spread = reference.centre, reference.spread
    if mode == reference.structure.variables:
        centre, spread = centre.mean(), spread.mean()
    line = mode in reference.structure.ordered
    slices = SliceModel(np.moveaxis(reference.completed, mode, 0), line)
    continued = int(line and problem.assumed.take(0, axis=mode).all())
    timeline = Timeline.of(problem.axes, data.shape, (mode,)) if continued else None

    def predict(known: Array) -> Array:
        standard = np.moveaxis((known - centre) / spread, mode, 0)
        fills = [
            np.concatenate([standard[:continued], fill])
            for fill in slices.predict(standard[continued:], timeline)
        ]
        return problem.bounds.clip(
            np.array([np.moveaxis(fill, 0, mode) * spread + centre for fill in fills])
        )

    fills, holdout = (
        predict(data),
        Holdout(data, model.settings.seed, problem.wanted, problem.assumed),
    )
    tested = max(int(np.count_nonzero(~np.isnan(data) & ~problem.assumed)), 1)
    folds = holdout.folds(_HELD_SHARE, int(np.ceil(_HELD_CELLS / (_HELD_SHARE * tested))))
    if not folds:
        message = "The new slices have too few observed cells to estimate the error on."
        notice = Notice(code="no_validation", message=message)
        return Estimate(fills[1], "converged", 1, warnings=[notice]), np.zeros(0, dtype=np.intp)

    depths = holdout.depths
    scale = ErrorScale(np.asarray(spread), np.zeros((), dtype=np.intp), depths, len(holdout.kinds))
    held = scale.at(data.shape, folds)
    observed = data.ravel()[held_cells(folds)]
    guesses = np.hstack(
        [predict(f.training(data)).reshape(len(fills), -1)[:, f.cells] for f in folds]
    )
    histories = list(((guesses - observed) / held.sizes)[:, None])
    errors, differing = Blend.cross_fitted(histories, held)
    weights = Blend.fit(histories, held).weights[:, depths]
    fitted = (weights * fills).sum(axis=0)
    disagreement = spread * np.sqrt((weights * np.square((fills - fitted) / spread)).sum(axis=0))
    evidence = Evidence.of(data, folds, observed + errors * held.sizes, differing * held.sizes)
    assessment, notices = appraise(problem, fitted, evidence, holdout, disagreement)

    # No held-out cell stands for a slice without any, which may be anything that the old ones were.
    empty = (slice(None),) * mode + (slice_sums(~np.isnan(data), mode) == 0,)
    margins = np.broadcast_to(
        _NORMAL_MARGIN * np.expand_dims(slices.spread, mode) * spread, data.shape
    )
    lower, upper = interval(fitted, margins.copy(), problem.bounds)
    assessment.lower[empty], assessment.upper[empty] = lower[empty], upper[empty]
    unsuited = root_mean_square(errors) > max(_WORSE * reference.error, _NEGLIGIBLE)
    estimate = Estimate(fitted, "converged", 1, assessment=assessment, warnings=notices)
    return estimate, np.array([-1] * unsuited, dtype=np.intp)


def _suitability(model: DenseModel, problem: Problem, unsuited: Indices) -> list[Notice]:
    """`unsuited` numbers variables, or has -1 for the data as a whole."""
    reference, mode = model.reference, problem.structure.variables
    assert problem.assumed is not None
    if mode is not None:
        others = tuple(set(range(problem.data.ndim)) - {mode})
        low, high = (
            end(reference.completed, axis=others, keepdims=True) for end in (np.min, np.max)
        )
        new = np.where(
            problem.assumed, np.nan, (problem.data - reference.centre) / reference.spread
        )
        strays = slice_sums((new < low - _STRAY) | (new > high + _STRAY), mode)
        unsuited = np.union1d(
            unsuited, np.flatnonzero(strays > _STRAY_SHARE * slice_sums(~np.isnan(new), mode))
        )
    if not len(unsuited):
        return []
    named = [] if mode is None else [repr(problem.axes[mode].label(v)) for v in unsuited if v >= 0]
    message = (
        f"The new data{f' in {listing(named)}' * bool(named)} are unlike those that the model was "
        "fitted to, so its fills may be poor. Check the units, and fit again with the new data."
    )
    return [Notice(code="model_unsuited", message=message)]


def _scores(
    model: DenseModel, problem: Problem, fitted: Array, mode: int, placement: Placement
) -> Parafac | None:
    """The stored loadings, in the given order, with the new slices' scores."""
    if model.parafac is None:
        return None
    factors = [
        own[kept] for own, kept in zip(model.parafac.factors, model.reference.kept, strict=True)
    ]
    stored = model.parafac
    scales = (
        None
        if stored.scales is None
        else stored.scales[model.reference.kept[stored.scaled_mode or 0]]
    )
    own = replace(stored, factors=factors, scales=scales)
    factors = list(factors)
    factors[mode] = score_slices(
        own, problem.data, mode, filled=fitted, nonnegative=model.settings.nonnegative
    )
    given = [
        np.where(places[:, None] < 0, np.nan, factor[places])
        for factor, places in zip(factors, placement.places, strict=True)
    ]
    scaled = None if stored.scaled_mode in (None, mode) else stored.scaled_mode
    reason = "The loadings are those of the stored model, whose job has their diagnostics."
    return Parafac(
        stored.weights,
        [given[k] for k in np.argsort(placement.order)],
        stored.fit,
        None,
        scales=None if scaled is None or scales is None else scales[placement.places[scaled]],
        scaled_mode=None if scaled is None else placement.order[scaled],
        reasons=dict.fromkeys(("core_consistency", "explained"), reason),
    )
