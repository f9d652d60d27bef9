"""The `auto` method from end to end."""

from math import sqrt

import numpy as np

from solvers.algebra import Array, Mask
from solvers.auto.blend import ErrorScale
from solvers.auto.profile import Profile
from solvers.auto.reporter import Reporter
from solvers.auto.screening import find_suspects
from solvers.auto.selection import select
from solvers.auto.task import Task
from solvers.auto.views import Scaling
from solvers.blocks import threads_for
from solvers.monitor import Monitor
from solvers.result import Estimate
from solvers.settings import Settings
from solvers.summary import Notice
from solvers.trust.assessment import NO_VALIDATION, appraise, negative_observations
from solvers.trust.baseline import mode_means
from solvers.trust.holdout import Holdout
from solvers.trust.outliers import worst_first

_FRACTION = 0.1
_TINY_FRACTION = 0.2
_TINY_OBSERVED = 50
_ENOUGH_HELD_CELLS = 30_000
_MOST_FOLDS = 10
# A 90% interval reaches 1.64 deviations, so this is about 4.
_SUSPECT_MARGINS = 2.5


def solve_auto(data: Array, settings: Settings, monitor: Monitor) -> Estimate:
    """Compare models on held-out cells, blend the best, refit on all cells and assess."""
    # A candidate that overflows is simply dropped.
    with threads_for(data.size), np.errstate(all="ignore"):
        reporter = Reporter(monitor)
        profile = Profile.of(data, settings)
        suspects = None
        if settings.loss == "absolute" and settings.lambda_ != 0:
            suspects = find_suspects(data, settings, profile, reporter)
            trusted = np.where(suspects, np.nan, data)
            estimate = _estimate(trusted, settings, Profile.of(trusted, settings), reporter)
        else:
            estimate = _estimate(data, settings, profile, reporter)

    if settings.lambda_ == 0:
        np.copyto(estimate.fitted, data, where=data >= (0 if settings.nonnegative else -np.inf))
    if settings.loss == "absolute":
        _name_outliers(estimate, data, suspects)
    estimate.iterations = reporter.steps
    estimate.stop_reason = monitor.interruption or estimate.stop_reason
    estimate.warnings += _caveats(estimate, data, settings)
    return estimate


def _estimate(data: Array, settings: Settings, profile: Profile, reporter: Reporter) -> Estimate:
    task = _task(data, settings, profile)
    if task is None:
        return _fallback(data, settings, NO_VALIDATION)
    ensemble = select(task, reporter)
    if ensemble is None:
        message = "The run stopped before any model was fitted: the gaps hold per-mode means."
        return _fallback(data, settings, Notice(code="no_validation", message=message))

    fitted, disagreement = ensemble.tensors()
    if settings.nonnegative:
        np.maximum(fitted, 0, out=fitted)
    estimate = Estimate(
        fitted,
        "max_iterations" if ensemble.cut_short else "converged",
        reporter.steps,
        low_rank=ensemble.low_rank(),
        choices=ensemble.choices(),
        candidates=ensemble.candidates(),
    )
    if profile.units is not None:
        sizes = Scaling(standardized=profile.units).focus(data).size
        estimate.slice_scales = (profile.units, sizes.ravel())
    evidence, holdout = ensemble.evidence(), task.holdout
    # The candidates' tensors are no longer needed, and the intervals are about to need the room.
    del ensemble
    reporter.stage = "validating"
    reporter.must_stop()
    estimate.assessment, estimate.warnings = appraise(
        data, fitted, evidence, holdout, nonnegative=settings.nonnegative, disagreement=disagreement
    )
    return estimate


def _task(data: Array, settings: Settings, profile: Profile) -> Task | None:
    holdout = Holdout(data, settings.seed)
    observed = np.count_nonzero(~np.isnan(data))
    fraction = _TINY_FRACTION if observed <= _TINY_OBSERVED else _FRACTION
    fraction = min(fraction, _ENOUGH_HELD_CELLS * sqrt(holdout.tile_cells) / observed)
    folds = holdout.folds(settings.holdout or fraction, _MOST_FOLDS)
    if not folds:
        return None
    return Task(data, settings, profile, holdout, folds, ErrorScale.of(data, profile, holdout))


def _fallback(data: Array, settings: Settings, notice: Notice) -> Estimate:
    fitted = np.where(np.isnan(data), mode_means(data), data)
    if settings.nonnegative:
        np.maximum(fitted, 0, out=fitted)
    return Estimate(fitted, "converged", 0, choices={"model": "per-mode means"}, warnings=[notice])


def _name_outliers(estimate: Estimate, data: Array, suspects: Mask | None) -> None:
    """Of the cells set aside, those that the final fit is also far from."""
    if suspects is None:
        suspects = np.zeros(data.shape, dtype=bool)
    elif estimate.assessment:
        margin = estimate.assessment.upper - estimate.fitted
        suspects = suspects & (np.abs(data - estimate.fitted) > _SUSPECT_MARGINS * margin)
    estimate.outliers = worst_first(data, estimate.fitted, suspects)


def _caveats(estimate: Estimate, data: Array, settings: Settings) -> list[Notice]:
    notices = []
    limits = {"max_iterations": "max_iterations", "time_limit": "time_limit_seconds"}
    if limit := limits.get(estimate.stop_reason):
        message = f"The run was cut short, and this is its best answer so far. Raise '{limit}'."
        notices.append(Notice(code="not_converged", message=message))
    return notices + (negative_observations(data) if settings.nonnegative else [])
