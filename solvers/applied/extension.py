"""Applies a dense model to new slices: they are matched by label, filled, and put back in order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from solvers.algebra import Array, Indices, Mask
from solvers.alignment import align
from solvers.applied.model import DenseModel
from solvers.applied.slices import SliceModel
from solvers.auto.blend import Blend, ErrorScale
from solvers.axes import Axis, describe
from solvers.blocks import blas
from solvers.bounds import Bounds
from solvers.cells import Censored, Observations
from solvers.decomposition import find_factors
from solvers.factors import Parafac
from solvers.monitor import Monitor, ProgressCallback
from solvers.parafac import score_slices
from solvers.possible import given_ranges
from solvers.preparation import Preparation
from solvers.problem import Problem
from solvers.result import Assessment, CellSample, Completion, Estimate
from solvers.structure import rising_order
from solvers.summary import Notice, Validation
from solvers.support import Support, as_tensor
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


@dataclass(frozen=True)
class _Placement:
    """Where the given slices lie in the tensor that is filled: the model's, with new slices."""

    order: tuple[int, ...]
    places: list[Indices]
    """By the model's mode; -1 for a slice about which the model knows nothing."""
    shape: tuple[int, ...]

    def inward(self, tensor: Array | Mask, empty: float) -> Array:
        known = [np.flatnonzero(own >= 0) for own in self.places]
        placed = np.full(self.shape, empty, dtype=tensor.dtype)
        placed[np.ix_(*(own[own >= 0] for own in self.places))] = tensor.transpose(self.order)[
            np.ix_(*known)
        ]
        return placed

    def outward(self, tensor: Array) -> Array:
        given = tensor[np.ix_(*self.places)]
        for mode, own in enumerate(self.places):
            given[(slice(None),) * mode + (own < 0,)] = np.nan
        return np.ascontiguousarray(given.transpose(np.argsort(self.order)))

    def sample(self, sample: CellSample) -> CellSample:
        indices = np.empty_like(sample.indices)
        for mode, (own, size) in enumerate(zip(self.places, self.shape, strict=True)):
            given = np.zeros(size + 1, dtype=np.intp)
            given[own] = np.arange(len(own))
            indices[:, self.order[mode]] = given[sample.indices[:, mode]]
        return replace(sample, indices=indices)

    def validation(self, validation: Validation) -> Validation:
        if (mode := validation.variables) is None:
            return validation
        rows = [validation.by_variable[place] for place in self.places[mode] if place >= 0]
        return validation.model_copy(update={"variables": self.order[mode], "by_variable": rows})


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
        problem, placement = _place(model, prepared, axes, mode, order, alignment.places)
        if model.table and model.table.grows_along(mode):
            estimate, unsuited = model.table.fill(problem)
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
    factors = replace(factors, parafac=parafac, summary=parafac and parafac.summary)
    return prepared.finish(own, fitted, assessment, factors, monitor, seconds)


def _place(
    model: DenseModel,
    prepared: Preparation,
    axes: Sequence[Axis],
    mode: int,
    order: tuple[int, ...],
    matched: Sequence[Indices],
) -> tuple[Problem, _Placement]:
    """The new slices in the model's own order, after the history that they continue."""
    reference, places = model.reference, []
    for size, kept, own in zip(model.shape, reference.kept, matched, strict=True):
        within = np.full(size, -1)
        within[kept] = np.arange(len(kept))
        places.append(within[own])
    known = [axis.take(kept) for axis, kept in zip(model.axes, reference.kept, strict=True)]
    new, count = axes[order[mode]], len(matched[mode])
    line = mode in reference.structure.ordered
    rising = rising_order(new, count) if line else np.arange(count)
    history, known[mode] = _history(model, known[mode], new.take(rising), mode, line)
    before = history.shape[mode]
    places[mode] = before + np.argsort(rising)
    shape = tuple(
        before + count if k == mode else len(kept) for k, kept in enumerate(reference.kept)
    )
    placement = _Placement(order, places, shape)

    data = placement.inward(prepared.data, np.nan)
    wanted = placement.inward(prepared.gaps, False).astype(bool)
    assumed = (
        np.zeros(shape, dtype=bool)
        if prepared.assumed is None
        else placement.inward(prepared.assumed, False).astype(bool)
    )
    past = (slice(None),) * mode + (slice(before),)
    data[past], assumed[past] = history, True
    structure, bounds = reference.structure, reference.bounds
    if line and mode != structure.variables:
        bounds = _still_kept(bounds, data, model, known)
    if mode == structure.variables:
        structure, bounds = (
            replace(structure, variables=None),
            Bounds.none(model.settings.nonnegative),
        )
    return Problem(
        data, tuple(known), model.settings, structure, bounds, wanted, assumed
    ), placement


def _still_kept(bounds: Bounds, data: Array, model: DenseModel, axes: Sequence[Axis]) -> Bounds:
    """Without the evident bounds that later observations break, as the first frost does."""
    mode = model.reference.structure.variables
    others = tuple(k for k in range(data.ndim) if k != mode)
    given = given_ranges(model.settings, None if mode is None else axes[mode], bounds.low.size)
    ends = []
    for end, sign, own in zip((bounds.low, bounds.high), (-1, 1), given.T, strict=True):
        broken = (sign * data > sign * end).any(axis=others).ravel() & np.isnan(own)
        ends.append(np.where(broken.reshape(end.shape), sign * np.inf, end))
    return Bounds(*ends)


def _history(
    model: DenseModel, known: Axis, new: Axis, mode: int, line: bool
) -> tuple[Array, Axis]:
    """The stored slices that come before the new ones, and the axis of both."""
    reference, size = model.reference, model.reference.completed.shape[mode]
    if reference.history is not None and model.table and mode == model.table.layout.rows[0]:
        stored = reference.history
    else:
        last = reference.completed.take([-1] if line else [], axis=mode).astype(np.float64)
        stored = last * reference.spread + reference.centre if line else last
    rows = np.arange(size - stored.shape[mode], size)
    if known.positions is None or new.positions is None or not line:
        return stored, Axis(known.name)
    earlier = np.flatnonzero(known.positions[rows] < new.positions[0])
    old = known.take(rows[earlier])
    positions, clock = (
        np.concatenate(
            [
                np.asarray(a.clock if local and a.clock is not None else a.positions)
                for a in (old, new)
            ]
        )
        for local in (False, True)
    )
    return stored.take(earlier, axis=mode), replace(
        known, labels=None, positions=positions, clock=clock
    )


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
    tested = max(np.count_nonzero(~np.isnan(data) & ~problem.assumed), 1)
    folds = holdout.folds(_HELD_SHARE, int(np.ceil(_HELD_CELLS / (_HELD_SHARE * tested))))
    if not folds:
        message = "The new slices have too few observed cells to test the model on, so there is no error estimate."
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
    model: DenseModel, problem: Problem, fitted: Array, mode: int, placement: _Placement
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
