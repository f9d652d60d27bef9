"""Applies a dense model to new slices: they are matched by label, filled, and put back in order."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from solvers.algebra import Array, Indices
from solvers.axes import Axis, describe
from solvers.cells import Censored, Observations
from solvers.components import Parafac
from solvers.factors.decomposition import find_factors
from solvers.factors.parafac import score_slices
from solvers.monitor import Monitor, ProgressCallback
from solvers.numerics.blocks import one_thread
from solvers.numerics.slices import slice_sums
from solvers.prepare.preparation import Preparation
from solvers.prepare.problem import Problem
from solvers.prepare.support import Support, as_tensor
from solvers.records import Notice, listing
from solvers.result import Completion, Estimate
from solvers.stored.alignment import align
from solvers.stored.new_rows import fill_rows
from solvers.stored.new_slices import fill_slices
from solvers.stored.placement import Placement, place
from solvers.stored.reference import Learning

# New data are unsuited if this share of a variable lies so many mean deviations outside all that
# the model has seen.
_STRAY_SHARE, _STRAY = 0.2, 2.0


def extend(
    model: Learning,
    array: ArrayLike | Observations,
    axes: Sequence[Axis],
    censored: Censored | None,
    progress: ProgressCallback | None,
) -> Completion:
    given = as_tensor(array, may_be_empty=True)
    axes, monitor, reference = describe(given.shape, axes), Monitor(progress), model.reference
    alignment = align(model.axes, model.shape, axes, given.shape)
    mode, order = alignment.mode, alignment.order
    structure = reference.structure.renumbered(order)
    settings = model.settings.model_copy(update={"split_half": None, "parafac_components": 0})
    monitor.report("applying the model", 0)
    with one_thread(), np.errstate(all="ignore"):
        bounds = reference.bounds.loosest()
        prepared = Preparation.of(given, axes, settings, censored, structure, bounds)
        problem, placement = place(model, prepared, alignment)
        if model.ensemble and model.ensemble.grows_along(mode):
            inner, unsuited = fill_rows(model.ensemble, problem)
        else:
            inner, unsuited = fill_slices(model, problem, mode)
        fitted = placement.outward(inner.fitted)
        assessment = placement.assessment(inner.assessment) if inner.assessment else None

        support = Support.of(fitted, ())
        notices = _suitability(model, problem, unsuited) + support.warnings(axes)
        estimate = Estimate(
            support.crop(fitted),
            monitor.interruption or "converged",
            iterations=1,
            choices={"model": "stored", "new_slices": order[mode]},
            warnings=notices + inner.warnings,
            description="the stored model",
        )
        if structure.variables is not None and mode != reference.structure.variables:
            known = placement.places[order.index(structure.variables)]
            spreads = reference.spread.ravel()[known[support.kept[structure.variables]]]
            estimate.slice_scales = structure.variables, spreads
        parafac = _scores(model, problem, inner.fitted, mode, placement)
        seconds, completed = monitor.seconds, np.where(np.isnan(given), fitted, given)
        factors = find_factors(completed, axes, support, estimate, settings, monitor)
    factors = replace(factors, parafac=parafac, summary=parafac.summary if parafac else None)
    return prepared.finish(estimate, fitted, assessment, factors, monitor, seconds)


def _suitability(model: Learning, problem: Problem, unsuited: Indices) -> list[Notice]:
    """`unsuited` numbers variables, or has -1 for the data as a whole."""
    reference, mode = model.reference, problem.structure.variables
    assert problem.assumed is not None
    if mode is not None:
        others = tuple(set(range(problem.data.ndim)) - {mode})
        low = reference.completed.min(axis=others, keepdims=True) - _STRAY
        high = reference.completed.max(axis=others, keepdims=True) + _STRAY
        standard = (problem.data - reference.centre) / reference.spread
        new = np.where(problem.assumed, np.nan, standard)
        strays, counts = (
            slice_sums((new < low) | (new > high), mode),
            slice_sums(~np.isnan(new), mode),
        )
        unsuited = np.union1d(unsuited, np.flatnonzero(strays > _STRAY_SHARE * counts))
    if not len(unsuited):
        return []
    named = [] if mode is None else [repr(problem.axes[mode].label(v)) for v in unsuited if v >= 0]
    where = f" in {listing(named)}" if named else ""
    message = (
        f"The new data{where} are unlike those that the model was fitted to, so its fills may be "
        "poor. Check the units, and fit again with the new data."
    )
    return [Notice(code="model_unsuited", message=message)]


def _scores(
    model: Learning, problem: Problem, fitted: Array, mode: int, placement: Placement
) -> Parafac | None:
    """The stored loadings, in the given order, with the new slices' scores."""
    stored, kept = model.parafac, model.reference.kept
    if stored is None:
        return None
    factors = [factor[rows] for factor, rows in zip(stored.factors, kept, strict=True)]
    scales = None if stored.scales is None else stored.scales[kept[stored.scaled_mode or 0]]
    known = replace(stored, factors=list(factors), scales=scales)
    nonnegative = model.settings.nonnegative
    factors[mode] = score_slices(known, problem.data, mode, filled=fitted, nonnegative=nonnegative)
    given = [
        np.where(places[:, None] < 0, np.nan, factor[places])
        for factor, places in zip(factors, placement.places, strict=True)
    ]
    scaled = None if stored.scaled_mode == mode else stored.scaled_mode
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
