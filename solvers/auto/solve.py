"""The `auto` method from end to end."""

from dataclasses import replace

import numpy as np

from solvers.algebra import Array, Mask
from solvers.auto.profile import Profile
from solvers.auto.reporter import Reporter
from solvers.auto.screening import find_suspects
from solvers.auto.selection import select
from solvers.auto.setup import Setup, is_table
from solvers.blocks import threads_for
from solvers.monitor import Monitor
from solvers.problem import Problem
from solvers.result import Estimate
from solvers.settings import Settings
from solvers.summary import Notice
from solvers.table.counters import keep_directions
from solvers.table.simple import interpolated
from solvers.trust.assessment import NO_VALIDATION, appraise, negative_observations
from solvers.trust.baseline import mode_means
from solvers.trust.outliers import worst_first
from solvers.trust.slices import along, slice_means

# A 90% interval reaches 1.64 deviations, so this is about 4.
_SUSPECT_MARGINS = 2.5


def solve_auto(problem: Problem, monitor: Monitor) -> Estimate:
    """Compare models on held-out cells, blend the best, refit on all cells and assess."""
    data, settings = problem.data, problem.settings
    if tabular := is_table(problem):
        # Its models use SciPy's BLAS, which must be loaded before its threads can be limited.
        import scipy.linalg  # noqa: F401
    # A candidate that overflows is simply dropped.
    with threads_for(data.size), np.errstate(all="ignore"):
        reporter, suspects = Reporter(monitor), None
        if settings.loss == "absolute" and settings.lambda_ != 0:
            profile = Profile.of(data, settings, problem.structure)
            suspects = find_suspects(data, settings, profile, reporter)
            problem = replace(problem, data=np.where(suspects, np.nan, data), wanted=problem.gaps)
        estimate = _estimate(problem, reporter)

    if tabular:
        keep_directions(problem, estimate)
    if settings.lambda_ == 0:
        possible = (data >= problem.bounds.low) & (data <= problem.bounds.high)
        np.copyto(estimate.fitted, data, where=possible)
    if settings.loss == "absolute":
        _name_outliers(estimate, data, suspects)
    estimate.iterations = reporter.steps
    estimate.stop_reason = monitor.interruption or estimate.stop_reason
    estimate.warnings += _caveats(estimate, data, settings)
    return estimate


def _estimate(problem: Problem, reporter: Reporter) -> Estimate:
    setup = Setup.of(problem)
    if setup is None:
        return _fallback(problem, NO_VALIDATION)
    ensemble = select(setup.task, reporter)
    if ensemble is None or (reporter.must_stop() and setup.unfitted):
        message = "The run stopped before any model was fitted: the gaps hold a simple fill."
        return _fallback(problem, Notice(code="no_validation", message=message))

    encoded = ensemble.evidence()
    fitted, disagreement = setup.decode(*ensemble.tensors())
    estimate = Estimate(
        fitted,
        "max_iterations" if ensemble.cut_short else "converged",
        reporter.steps,
        low_rank=setup.decode_low_rank(ensemble.low_rank()),
        choices=ensemble.choices() | setup.choices(),
        candidates=ensemble.candidates(),
        description=ensemble.description + "; sums of columns are kept" * bool(setup.ties),
    )
    # The candidates' tensors are no longer needed, and the intervals are about to need the room.
    del ensemble
    reporter.stage = "validating"
    reporter.must_stop()
    evidence, holdout = setup.decode_evidence(encoded), setup.task.holdout
    table = setup.table_evidence(encoded.folds)
    estimate.table_model = setup.table_model(encoded.folds, table)
    del setup
    estimate.assessment, estimate.warnings = appraise(
        problem, fitted, evidence, holdout, disagreement, table
    )
    return estimate


def _fallback(problem: Problem, notice: Notice) -> Estimate:
    """Straight lines along the series, or else means."""
    data, mode, layout = problem.data, problem.structure.variables, problem.layout
    if problem.timeline:
        name = description = "interpolation"
        simple = layout.tensor(interpolated(layout.table(data), problem.timeline), data.shape)
    else:
        name, description = "per-mode means", "plain means"
        simple = (
            mode_means(data) if mode is None else along(slice_means(data, mode), mode, data.ndim)
        )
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


def _caveats(estimate: Estimate, data: Array, settings: Settings) -> list[Notice]:
    notices = []
    limits = {"max_iterations": "max_iterations", "time_limit": "time_limit_seconds"}
    if limit := limits.get(estimate.stop_reason):
        message = f"The run was cut short, and this is its best answer so far. Raise '{limit}'."
        notices.append(Notice(code="not_converged", message=message))
    return notices + (negative_observations(data) if settings.nonnegative else [])
