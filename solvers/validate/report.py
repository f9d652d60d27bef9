"""What a result says of its own error: the estimate, the intervals and the warnings."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.algebra import Array, Indices, Mask
from solvers.axes import describe
from solvers.numerics.slices import root_mean_square
from solvers.prepare.bounds import Bounds
from solvers.prepare.problem import Problem
from solvers.prepare.structure import Structure
from solvers.records import listing
from solvers.result import Assessment, CellSample
from solvers.settings import Settings
from solvers.summary import Notice, StopReason, Validation, ValidationPart, VariableError
from solvers.validate.baseline import mode_means
from solvers.validate.calibration import Calibration, ModelEvidence
from solvers.validate.errors import overall_rmse
from solvers.validate.evidence import Evidence, held_cells, held_kinds, held_tiles
from solvers.validate.holdout import Holdout
from solvers.validate.intervals import FEW_CELLS
from solvers.validate.reach import unjudged
from solvers.validate.verdict import verdict

_PLOTTED_CELLS = 2000
# How far past the observations an array's interval may reach, as a share of the way to them.
_REACH = 0.2

NO_VALIDATION = Notice(
    code="no_validation",
    message="There are too few observed cells to hold any out, so there is no error estimate.",
)
LIMITING_SETTINGS = {"max_iterations": "max_iterations", "time_limit": "time_limit_seconds"}
"""By the reason for which a run stopped short, the setting to raise."""


@dataclass(frozen=True)
class Findings:
    """What the held-out cells showed, before the gaps themselves are looked at."""

    validation: Validation
    held_out: CellSample
    notices: list[Notice] = field(default_factory=list)
    median: float | None = None
    """Of the held-out values, if there are enough of them."""

    @classmethod
    def of(cls, problem: Problem, evidence: Evidence, holdout: Holdout) -> "Findings":
        observed, predicted = evidence.observed, evidence.predicted
        validation, tiles = _validation(problem, evidence, holdout), held_tiles(evidence.folds)
        notices = verdict(observed, predicted, evidence.baseline, tiles, validation)
        notices += unjudged(problem, evidence.folds, holdout)
        indices = np.stack(np.unravel_index(held_cells(evidence.folds), problem.data.shape), axis=1)
        median = float(np.median(observed)) if len(observed) >= FEW_CELLS else None
        return cls(validation, plotted_sample(indices, observed, predicted), notices, median)


def conclude(
    problem: Problem, fitted: Array, margins: Array, calibration: Calibration, findings: Findings
) -> tuple[Assessment, list[Notice]]:
    """The assessment of a problem's own gaps. `margins` is overwritten."""
    describer, validation, notices = calibration.describer, findings.validation, findings.notices
    if describer.variables is not None or not describer.surroundings:
        validation, by_variable = _for_the_gaps(problem, margins, calibration, validation)
        if validation.by_variable:
            others = [notice for notice in notices if notice.code != "no_better_than_baseline"]
            notices = by_variable + others
    lower, upper = interval(fitted, margins, problem.bounds)
    if describer.variables is None and not describer.features and findings.median is not None:
        _rein_in(lower, upper, fitted, findings.median, problem.data)
    return Assessment(validation, findings.held_out, lower, upper), list(notices)


def assess(
    data: Array,
    fitted: Array,
    refit: Callable[[Array], Array],
    *,
    fraction: float,
    seed: int,
    nonnegative: bool,
) -> tuple[Assessment | None, list[Notice]]:
    """Judge the one method that made `fitted`, by running it again without some observed cells."""
    holdout = Holdout(data, seed)
    folds = holdout.folds(fraction)
    if not folds:
        return None, [NO_VALIDATION]
    cells, training = folds[0].cells, folds[0].training(data)
    fills = [data, refit(training), mode_means(training)]
    evidence = Evidence(folds, *(fill.ravel()[cells] for fill in fills))
    problem = Problem(data, describe(data.shape), Settings(), Structure(), Bounds.none(nonnegative))
    calibration = Calibration.of(problem, evidence, holdout, ModelEvidence())
    margins = calibration.margins(problem, fitted, None, holdout.kind_of, {})
    findings = Findings.of(problem, evidence, holdout)
    assessment, notices = conclude(problem, fitted, margins, calibration, findings)
    if len(cells) >= FEW_CELLS and np.nanmin(data) >= 0:
        # Where no observation is negative, a gap is too unlikely to be for coverage to suffer.
        np.maximum(assessment.lower, 0, out=assessment.lower, where=fitted >= 0)
    return assessment, notices


def interval(fitted: Array, margins: Array, bounds: Bounds) -> tuple[Array, Array]:
    """`margins` is overwritten."""
    lower = bounds.clip(fitted - margins)
    return lower, bounds.clip(np.add(fitted, margins, out=margins))


def plotted_sample(
    indices: NDArray[np.integer[Any]], observed: Array, predicted: Array
) -> CellSample:
    """Of tested cells, as many as a plot can show."""
    chosen = np.linspace(0, len(indices) - 1, min(len(indices), _PLOTTED_CELLS)).astype(np.intp)
    return CellSample(indices[chosen].astype(np.intp), observed[chosen], predicted[chosen])


def overall(
    observed: Array, predicted: Array, baseline: Array, pattern: str, size: float = 1.0
) -> Validation:
    """Of held-out cells that count alike. If they are all 0, errors are relative to `size`."""
    rmse = root_mean_square(observed - predicted)
    return Validation(
        cells=len(observed),
        rmse=rmse,
        relative_error=rmse / (root_mean_square(observed) or size),
        baseline_rmse=root_mean_square(observed - baseline),
        pattern=pattern,
    )


def with_absent_rows(row: VariableError, rmse: float, gaps: int) -> VariableError:
    if not gaps:
        return row
    return row.model_copy(update={"absent_rows_rmse": float(rmse), "absent_rows_gaps": int(gaps)})


def cut_short(stop_reason: StopReason) -> list[Notice]:
    """The warning for a search that a limit has stopped."""
    if stop_reason not in LIMITING_SETTINGS:
        return []
    message = (
        "The run was cut short, and this is its best answer so far. "
        f"Raise '{LIMITING_SETTINGS[stop_reason]}'."
    )
    return [Notice(code="not_converged", message=message)]


def negative_observations(data: Array) -> list[Notice]:
    """The warning for data that contradict `nonnegative`."""
    negative = int((data < 0).sum())
    message = f"{negative} observed cells are negative; the fit keeps them at 0 or above."
    return [Notice(code="negative_observations", message=message)] if negative else []


def _validation(problem: Problem, evidence: Evidence, holdout: Holdout) -> Validation:
    """Each kind of gap counts by its share of the real gaps."""
    kinds, errors = held_kinds(evidence.folds), evidence.observed - evidence.predicted
    parts, weights = [], np.ones(len(kinds))
    if len(holdout.kinds) > 1 and problem.gaps.any():
        counts = np.bincount(holdout.kind_of[problem.gaps], minlength=len(holdout.kinds))
        for number, share in enumerate(counts / counts.sum()):
            cells = kinds == number
            enough = cells.sum() >= FEW_CELLS
            if share and enough:
                rmse, pattern = root_mean_square(errors[cells]), holdout.patterns[number]
                parts.append(ValidationPart(pattern=pattern, share=share, rmse=rmse))
            if enough or not share:
                # Large tiles are held out whole, and so more often than their share.
                weights[cells] = (share + 1e-6) / max(cells.mean(), 1e-9)
    weights = np.sqrt(weights / weights.mean())
    weighted = (weights * own for own in (evidence.observed, evidence.predicted, evidence.baseline))
    size = max(float(np.nanmax(problem.data)), -float(np.nanmin(problem.data))) or 1.0
    observed, predicted, baseline = weighted
    distinct = len(np.unique(held_cells(evidence.folds)))
    return overall(observed, predicted, baseline, holdout.pattern, size).model_copy(
        update={"cells": distinct, "parts": parts if len(parts) > 1 else []}
    )


def _for_the_gaps(
    problem: Problem, margins: Array, calibration: Calibration, validation: Validation
) -> tuple[Validation, list[Notice]]:
    """The estimate for the problem's own gaps, and the warnings about its variables."""
    describer, errors, absent = calibration.describer, calibration.errors, problem.absent_rows
    mode, unit = describer.variables, describer.unit

    def variables_and_margins(gaps: Mask) -> tuple[Indices, Array]:
        cells = np.flatnonzero(gaps)
        return describer.variable_of(margins.shape, cells), margins.ravel()[cells]

    blanks = problem.gaps if absent is None else problem.gaps & ~absent
    rows = errors.report(problem.axes[mode or 0], unit, *variables_and_margins(blanks))
    rmse = overall_rmse(rows) or validation.rmse
    factor = rmse / validation.rmse if validation.rmse else 1.0
    changes = {"rmse": rmse, "relative_error": factor * validation.relative_error}
    if mode is None:
        return validation.model_copy(update=changes), []
    notices = errors.verdict(rows)
    if absent is not None:
        variables, widths = variables_and_margins(absent)
        apart = errors.implied(unit, variables, widths), np.bincount(variables, minlength=len(unit))
        rows = [with_absent_rows(*own) for own in zip(rows, *apart, strict=True)]
        listed = listing(
            [f"{row.label!r} {row.absent_rows_rmse:.3g}" for row in rows if row.absent_rows_gaps]
        )
        message = (
            f"{np.count_nonzero(absent):,} cells lie in rows before their member's first or after "
            f"its last. The estimate leaves out their errors, which should be near {listed}. "
            "To leave them empty, set 'fill' to 'inside'."
        )
        notices.append(Notice(code="absent_rows", message=message))
    return validation.model_copy(update=changes | {"variables": mode, "by_variable": rows}), notices


def _rein_in(lower: Array, upper: Array, fitted: Array, median: float, data: Array) -> None:
    """Keep the intervals near the range of the observations, or of their own fill.

    Hardly one value in n lies outside the range of n others, so this costs no coverage.
    """
    for end, limit, extreme in ((lower, np.maximum, np.fmin), (upper, np.minimum, np.fmax)):
        reach = extreme(fitted, extreme.reduce(data, axis=None))
        reach += _REACH * (reach - median)
        limit(end, reach, out=end)
