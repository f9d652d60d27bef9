"""The `auto` method from end to end."""

from contextlib import nullcontext, suppress
from dataclasses import replace
from math import sqrt

import numpy as np

from solvers.algebra import Array, Mask
from solvers.auto.answer import Answer
from solvers.auto.arena import Arena, Reporter
from solvers.auto.blend import Yardstick
from solvers.auto.kriging import Kriging
from solvers.auto.menu import Menu
from solvers.auto.model import Interrupted
from solvers.auto.part import LARGEST_WHOLE, representative_part
from solvers.auto.profile import Profile
from solvers.auto.screening import screen
from solvers.auto.search import Search, budget_for
from solvers.blocks import threads_for
from solvers.convex import solve_convex
from solvers.monitor import Monitor
from solvers.result import Estimate
from solvers.settings import Settings
from solvers.summary import Notice
from solvers.trust.assessment import NO_VALIDATION, appraise, negative_observations
from solvers.trust.baseline import mode_means
from solvers.trust.holdout import Holdout
from solvers.trust.outliers import suspect_cells, worst_first

_FRACTION = 0.1
_TINY_FRACTION = 0.2
_TINY_OBSERVED = 50
_ENOUGH_HELD_CELLS = 30_000
_MOST_FOLDS = 10
# A 90% interval reaches 1.64 deviations, so this is about 4.
_SUSPECT_MARGINS = 2.5


def solve_auto(data: Array, settings: Settings, monitor: Monitor) -> Estimate:
    """Compare models on held-out cells, blend the best, refit on all cells and assess."""
    # Small products are slower on several threads. A candidate that overflows is simply dropped.
    threads = threads_for(0) if data.size <= LARGEST_WHOLE else nullcontext()
    with threads, np.errstate(all="ignore"):
        reporter = Reporter(monitor)
        profile = Profile.of(data, settings)
        suspects = None
        if settings.loss == "absolute" and settings.lambda_ != 0:
            reporter.stage = "screening"
            suspects = _suspects(data, settings, profile, monitor, reporter)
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
    reporter.stage = "selecting"
    search = _prepare(data, settings, profile, reporter)
    if search is None:
        return _fallback(data, settings, NO_VALIDATION)
    with suppress(Interrupted):
        _select(search, settings, profile, reporter)
    if not search.arena.trials:
        message = "The run stopped before any model was fitted: the gaps hold per-mode means."
        return _fallback(data, settings, Notice(code="no_validation", message=message))

    reporter.stage = "refitting"
    answer = Answer(search.arena, search.finalists)
    answer.refit()
    fitted, disagreement = answer.tensors()
    if settings.nonnegative:
        np.maximum(fitted, 0, out=fitted)
    cut_short = answer.longest_run() >= settings.max_iterations
    estimate = Estimate(
        fitted,
        "max_iterations" if cut_short else "converged",
        reporter.steps,
        low_rank=answer.low_rank(),
        choices=answer.choices(),
        candidates=answer.candidates(),
    )
    if profile.units is not None:
        estimate.slice_scales = (profile.units, search.menu.linear_view.focus(data).size.ravel())
    evidence, holdout = answer.evidence(), search.holdout
    # The candidates' tensors are no longer needed, and the intervals are about to need the room.
    del answer, search
    reporter.stage = "validating"
    with suppress(Interrupted):
        reporter.pulse()
    estimate.assessment, estimate.warnings = appraise(
        data, fitted, evidence, holdout, nonnegative=settings.nonnegative, disagreement=disagreement
    )
    return estimate


def _prepare(
    data: Array, settings: Settings, profile: Profile, reporter: Reporter
) -> Search | None:
    holdout = Holdout(data, settings.seed)
    observed = np.count_nonzero(~np.isnan(data))
    fraction = _TINY_FRACTION if observed <= _TINY_OBSERVED else _FRACTION
    fraction = min(fraction, _ENOUGH_HELD_CELLS * sqrt(holdout.tile_cells) / observed)
    folds = holdout.folds(settings.holdout or fraction, _MOST_FOLDS)
    if not folds:
        return None
    arena = Arena(data, folds, Yardstick.of(data, profile, holdout), settings, reporter)
    return Search(arena, Menu(data, settings, profile, holdout.tile_cells > 2), holdout)


def _select(search: Search, settings: Settings, profile: Profile, reporter: Reporter) -> None:
    data = search.arena.data
    if data.size <= LARGEST_WHOLE:
        search.explore()
    else:
        search.begin()
        part = representative_part(data, profile.ordered, settings.seed)
        # The part has other slices, but is to be seen in the same way.
        if pilot := _prepare(part, settings, replace(profile, magnitudes=None), reporter):
            reporter.stage = "tuning on a part"
            pilot.explore()
        reporter.stage = "selecting"
        search.follow(pilot or search)
    reporter.stage = "validating"
    search.confirm()


def _fallback(data: Array, settings: Settings, notice: Notice) -> Estimate:
    fitted = np.where(np.isnan(data), mode_means(data), data)
    if settings.nonnegative:
        np.maximum(fitted, 0, out=fitted)
    return Estimate(fitted, "converged", 0, choices={"model": "per-mode means"}, warnings=[notice])


def _suspects(
    data: Array, settings: Settings, profile: Profile, monitor: Monitor, reporter: Reporter
) -> Mask:
    menu = Menu(data, settings, profile, Holdout(data, settings.seed).tile_cells > 2)
    if settings.lambda_ is None:
        model = menu.sharp().model
        assert isinstance(model, Kriging)
        model = replace(model, smooth=profile.ordered)
        return screen(data, model, menu.linear_view, 0.4 * budget_for(data.shape), reporter)
    even = menu.linear_view.focus(data).forward(data)
    quiet = Monitor(lambda _: bool(monitor.report(reporter.stage, reporter.steps)))
    suspects = np.zeros(data.shape, dtype=bool)
    suspects[tuple(suspect_cells(even, solve_convex(even, settings, quiet).fitted).indices.T)] = (
        True
    )
    return suspects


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
