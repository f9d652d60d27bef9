"""The `auto` method from end to end."""

from dataclasses import replace

import numpy as np

from solvers.algebra import Array, Indices, Mask
from solvers.models.ensemble import Ensemble
from solvers.monitor import Interrupted, Monitor, Reporter
from solvers.numerics.blocks import threads_for
from solvers.numerics.slices import along, slice_means
from solvers.numerics.tables import interpolated
from solvers.prepare import parts
from solvers.prepare.counters import keep_directions
from solvers.prepare.problem import Problem
from solvers.prepare.profile import Profile
from solvers.result import Estimate
from solvers.search.learn import Learnt, learn
from solvers.search.screening import find_suspects
from solvers.summary import Notice
from solvers.validate.baseline import mode_means
from solvers.validate.outliers import worst_first
from solvers.validate.report import NO_VALIDATION, conclude, cut_short, negative_observations
from solvers.validate.split import Split

# A 90% interval reaches 1.64 deviations, so this is about 4.
_SUSPECT_MARGINS = 2.5

_STOPPED = Notice(
    code="no_validation",
    message="The run stopped before any model was fitted: the gaps hold a simple fill.",
)


def solve_auto(problem: Problem, monitor: Monitor) -> tuple[Estimate, Ensemble | None]:
    """The answer, and the ensemble that gave it, unless it is a simple fill."""
    data, settings = problem.data, problem.settings
    if problem.tabular:
        # Its models use SciPy's BLAS, which must be loaded before its threads can be limited.
        import scipy.linalg  # noqa: F401
    # A candidate that overflows is simply dropped.
    with threads_for(data.size), np.errstate(all="ignore"):
        reporter, suspects = Reporter(monitor), None
        if settings.loss == "absolute" and settings.lambda_ != 0:
            profile = Profile.of(data, settings, problem.structure)
            suspects = find_suspects(data, settings, profile, reporter)
            problem = replace(problem, data=np.where(suspects, np.nan, data), wanted=problem.gaps)
        estimate, ensemble = _estimate(problem, reporter)

    if problem.tabular:
        keep_directions(problem, estimate)
    if settings.lambda_ == 0:
        possible = (data >= problem.bounds.low) & (data <= problem.bounds.high)
        np.copyto(estimate.fitted, data, where=possible)
    if settings.loss == "absolute":
        _name_outliers(estimate, data, suspects)
    estimate.iterations = reporter.steps
    estimate.stop_reason = monitor.interruption or estimate.stop_reason
    estimate.warnings += cut_short(estimate.stop_reason)
    if settings.nonnegative:
        estimate.warnings += negative_observations(data)
    return estimate, ensemble


def _estimate(problem: Problem, reporter: Reporter) -> tuple[Estimate, Ensemble | None]:
    part, kept = problem, None
    if problem.tabular and parts.is_long(problem):
        kept = parts.telling_slices(problem)
        part = problem.take(parts.cut_mode(problem), kept)
    split = Split.of(part)
    if split is None:
        return _simple_fill(problem, NO_VALIDATION), None
    learnt = learn(split, reporter)
    del split, part
    if learnt and kept is not None:
        learnt = _in_blocks(problem, learnt, kept, reporter)
    if learnt is None:
        return _simple_fill(problem, _STOPPED), None
    estimate, ensemble = learnt.estimate, learnt.ensemble
    estimate.assessment, estimate.warnings = conclude(
        problem, estimate.fitted, learnt.margins, ensemble.calibration, learnt.findings
    )
    return estimate, ensemble


def _in_blocks(
    problem: Problem, learnt: Learnt, kept: Indices, reporter: Reporter
) -> Learnt | None:
    """Fill a long table with what was learnt from its `kept` slices. None if it is cancelled."""
    if not learnt.ensemble.takes_new_data:
        return None
    reporter.stage = "filling"
    # Without these fills there would be no answer, so the time limit does not stop them.
    reporter.timed = False
    try:
        fitted, margins = learnt.ensemble.predict(problem, reporter)
    except Interrupted:
        return None
    mode, sample = parts.cut_mode(problem), learnt.findings.held_out
    indices = sample.indices.copy()
    indices[:, mode] = kept[indices[:, mode]]
    findings = replace(learnt.findings, held_out=replace(sample, indices=indices))
    estimate = replace(learnt.estimate, fitted=fitted, low_rank=None)
    return Learnt(learnt.ensemble, findings, estimate, margins)


def _simple_fill(problem: Problem, notice: Notice) -> Estimate:
    """Straight lines along the series, or else means."""
    data, mode, layout = problem.data, problem.structure.variables, problem.layout
    name, description = "per-mode means", "plain means"
    if problem.timeline:
        name = description = "interpolation"
        simple = layout.tensor(interpolated(layout.table(data), problem.timeline), data.shape)
    elif mode is None:
        simple = mode_means(data)
    else:
        simple = along(slice_means(data, mode), mode, data.ndim)
    fitted = problem.bounds.clip(np.where(np.isnan(data), simple, data))
    return Estimate(
        fitted, "converged", 0, choices={"model": name}, description=description, warnings=[notice]
    )


def _name_outliers(estimate: Estimate, data: Array, suspects: Mask | None) -> None:
    """Of the cells set aside, those that the final fit is also far from."""
    if suspects is None:
        suspects = np.zeros(data.shape, dtype=bool)
    elif estimate.assessment:
        margin = estimate.assessment.upper - estimate.fitted
        suspects = suspects & (np.abs(data - estimate.fitted) > _SUSPECT_MARGINS * margin)
    estimate.outliers = worst_first(data, estimate.fitted, suspects)
