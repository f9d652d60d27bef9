"""From held-out errors to an error estimate, intervals and a verdict."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from solvers.algebra import Array, Indices
from solvers.axes import describe
from solvers.bounds import Bounds
from solvers.problem import Problem
from solvers.result import Assessment, CellSample
from solvers.settings import Settings
from solvers.structure import Structure
from solvers.summary import Baseline, Notice, Validation, ValidationPart
from solvers.trust.evidence import Evidence, held_cells, held_depths, held_tiles
from solvers.trust.gaps import Depths
from solvers.trust.holdout import Holdout, TableHoldout
from solvers.trust.intervals import FEW_CELLS, Intervals
from solvers.trust.reach import fold_surroundings, unjudged
from solvers.trust.slices import root_mean_square, slice_spreads
from solvers.trust.traits import Describer, Surroundings
from solvers.trust.variables import VariableErrors, importance, overall_rmse
from solvers.trust.verdict import verdict

_PLOTTED_CELLS = 2000
_BLOCK_CELLS = 1 << 16
_REACH = 0.2

NO_VALIDATION = Notice(
    code="no_validation",
    message="There are too few observed cells to hold any out, so there is no error estimate.",
)


@dataclass(frozen=True)
class TableEvidence:
    """What a table's models add to the evidence."""

    held: list[Array]
    """Features of the held-out cells."""
    everywhere: list[Array]
    """The same for every cell, as tensors."""
    simple: list[tuple[Baseline, Array]]
    """The simple fills of the held-out cells."""
    expected: Sequence[float] = ()
    """The slope that the logarithm of an error should have in each feature."""
    tie_units: Array | None = None
    """By variable, the unit of the first feature, if that is about ties."""


@dataclass(frozen=True)
class Calibration:
    """All that the held-out cells taught about errors."""

    describer: Describer
    intervals: Intervals
    errors: VariableErrors

    def margins(
        self,
        fitted: Array,
        disagreement: Array | None,
        kinds: Depths,
        features: Callable[[Indices], list[Array]],
    ) -> Array:
        """The half-width of every cell's interval."""
        margins = np.empty(fitted.size)
        for start in range(0, fitted.size, _BLOCK_CELLS):
            span = slice(start, min(start + _BLOCK_CELLS, fitted.size))
            cells = np.arange(span.start, span.stop)
            differing = None if disagreement is None else disagreement.ravel()[span]
            traits = self.describer.traits(
                fitted.shape,
                cells,
                fitted.ravel()[span],
                differing,
                features(cells),
                kinds.flat[span],
            )
            unit = self.describer.unit[traits.variables[0] if traits.variables else 0]
            margins[span] = unit * self.intervals.margins(traits)
        return margins.reshape(fitted.shape)

    def by_variable(
        self, problem: Problem, margins: Array, validation: Validation
    ) -> tuple[Validation, list[Notice]]:
        """The estimate for the problem's own gaps, and the variables that gain nothing."""
        mode, unit = self.describer.variables, self.describer.unit
        cells = np.flatnonzero(problem.gaps)
        own = self.describer.variable_of(margins.shape, cells)
        rows = self.errors.report(problem.axes[mode or 0], unit, own, margins.ravel()[cells])
        rmse = overall_rmse(rows) or validation.rmse
        factor = rmse / validation.rmse if validation.rmse else 1.0
        changes = {"rmse": rmse, "relative_error": factor * validation.relative_error}
        if mode is None:
            return validation.model_copy(update=changes), []
        listed = validation.model_copy(update=changes | {"variables": mode, "by_variable": rows})
        return listed, self.errors.verdict(rows)


def assess(
    data: Array,
    fitted: Array,
    refit: Callable[[Array], Array],
    *,
    fraction: float,
    seed: int,
    nonnegative: bool,
) -> tuple[Assessment | None, list[Notice]]:
    """Judge the method that made `fitted`, by running it again without some observed cells."""
    holdout = Holdout(data, seed)
    folds = holdout.folds(fraction)
    if not folds:
        return None, [NO_VALIDATION]
    predicted = refit(folds[0].training(data)).ravel()[folds[0].cells]
    evidence = Evidence.of(data, folds, predicted)
    problem = Problem(data, describe(data.shape), Settings(), Structure(), Bounds.none(nonnegative))
    assessment, notices = appraise(problem, fitted, evidence, holdout)
    if len(evidence.observed) >= FEW_CELLS and np.nanmin(data) >= 0:
        # Where no observation is negative, a gap is too unlikely to be for coverage to suffer.
        np.maximum(assessment.lower, 0, out=assessment.lower, where=fitted >= 0)
    return assessment, notices


def appraise(
    problem: Problem,
    fitted: Array,
    evidence: Evidence,
    holdout: Holdout,
    disagreement: Array | None = None,
    table: TableEvidence | None = None,
) -> tuple[Assessment, list[Notice]]:
    """`disagreement` is for every cell what the evidence has for the held-out ones."""
    data = problem.data
    calibration = calibrate(problem, evidence, holdout, table)
    around = Surroundings(~np.isnan(data), problem.structure.ordered)

    def features(cells: Indices) -> list[Array]:
        own = [feature.ravel()[cells] for feature in table.everywhere] if table else []
        return own + (around.features(cells) if calibration.describer.by_position else [])

    margins = calibration.margins(fitted, disagreement, holdout.depths, features)
    validation, tiles = summarize(problem, evidence, holdout), held_tiles(evidence.folds)
    notices = verdict(evidence.observed, evidence.predicted, evidence.baseline, tiles, validation)
    if problem.structure.variables is not None or isinstance(holdout, TableHoldout):
        validation, weak = calibration.by_variable(problem, margins, validation)
        if validation.by_variable:
            notices = weak + [own for own in notices if own.code != "no_better_than_baseline"]
    notices += unjudged(problem, evidence.folds, holdout, around)
    sample = _sample(evidence, data.shape)
    lower, upper = interval(fitted, margins, problem.bounds)
    if table is None and problem.structure.variables is None:
        _rein_in(lower, upper, fitted, evidence.observed, data)
    return Assessment(validation, sample, lower, upper), notices


def _rein_in(lower: Array, upper: Array, fitted: Array, sample: Array, data: Array) -> None:
    """Keep the intervals near the range of the observations, or of their own fill.

    Hardly one value in n lies outside the range of n others, so this costs no coverage.
    """
    if len(sample) >= FEW_CELLS:
        middle = np.median(sample)
        for end, limit, extreme in ((lower, np.maximum, np.fmin), (upper, np.minimum, np.fmax)):
            reach = extreme(fitted, extreme.reduce(data, axis=None))
            reach += _REACH * (reach - middle)
            limit(end, reach, out=end)


def interval(fitted: Array, margins: Array, bounds: Bounds) -> tuple[Array, Array]:
    """`margins` is overwritten."""
    lower = bounds.clip(fitted - margins)
    return lower, bounds.clip(np.add(fitted, margins, out=margins))


def calibrate(
    problem: Problem, evidence: Evidence, holdout: Holdout, table: TableEvidence | None
) -> Calibration:
    data, folds = problem.data, evidence.folds
    cells, kinds = held_cells(folds), held_depths(folds).astype(np.intp)
    by_position = not (isinstance(holdout, TableHoldout) and table and table.held)
    describer = Describer(
        len(holdout.kinds),
        len(cells),
        problem.structure.variables,
        *_units(problem),
        by_position,
        table.tie_units if table else None,
    )
    features = list(table.held) if table else []
    if by_position:
        features += list(
            np.hstack([fold_surroundings(problem, f).features(f.cells) for f in folds])
        )
    traits = describer.traits(
        data.shape, cells, evidence.predicted, evidence.disagreement, features, kinds
    )
    if table and not by_position:
        traits = replace(traits, expected=table.expected)
    own = describer.variable_of(data.shape, cells)
    errors = (evidence.observed - evidence.predicted) / describer.unit[own]
    gaps = np.zeros((len(describer.unit), describer.kinds))
    if len(describer.unit) > 1 or isinstance(holdout, TableHoldout):
        real = np.flatnonzero(problem.gaps)
        np.add.at(gaps, (describer.variable_of(data.shape, real), holdout.depths.flat[real]), 1)
    weights = importance(own, kinds, gaps)
    intervals = Intervals.fit(errors, traits, held_tiles(folds), weights)
    fills: list[tuple[Baseline, Array]] = table.simple if table else [("mean", evidence.baseline)]
    simple = [(name, (evidence.observed - fill) / describer.unit[own]) for name, fill in fills]
    summed = VariableErrors.of(errors, intervals.margins(traits), simple, own, weights, len(gaps))
    return Calibration(describer, intervals, summed)


def negative_observations(data: Array) -> list[Notice]:
    """The warning for data that contradict `nonnegative`."""
    negative = int((data < 0).sum())
    message = f"{negative} observed cells are negative; the fit keeps them at 0 or above."
    return [Notice(code="negative_observations", message=message)] if negative else []


def summarize(problem: Problem, evidence: Evidence, holdout: Holdout) -> Validation:
    depths, errors = held_depths(evidence.folds), evidence.observed - evidence.predicted
    parts, weights = [], np.ones(len(depths))
    if len(holdout.kinds) > 1 and problem.gaps.any():
        counts = np.bincount(holdout.depths[problem.gaps], minlength=len(holdout.kinds))
        for depth, (pattern, share) in enumerate(
            zip(holdout.patterns, counts / counts.sum(), strict=True)
        ):
            own = depths == depth
            if share and own.sum() >= FEW_CELLS:
                parts.append(
                    ValidationPart(pattern=pattern, share=share, rmse=root_mean_square(errors[own]))
                )
            if own.sum() >= FEW_CELLS or not share:
                # Large tiles are held out whole, and so more often than their share.
                weights[own] = (share + 1e-6) / max(own.mean(), 1e-9)
    weights = np.sqrt(weights / weights.mean())
    rmse = root_mean_square(weights * errors)
    size = (
        root_mean_square(weights * evidence.observed)
        or float(np.nanmax(np.abs(problem.data)))
        or 1.0
    )
    return Validation(
        cells=len(np.unique(held_cells(evidence.folds))),
        rmse=rmse,
        relative_error=rmse / size,
        baseline_rmse=root_mean_square(weights * (evidence.observed - evidence.baseline)),
        pattern=holdout.pattern,
        parts=parts if len(parts) > 1 else [],
    )


def _units(problem: Problem) -> tuple[Array, Array]:
    """Each variable's least value and mean deviation."""
    data, mode = problem.data, problem.structure.variables
    if mode is None:
        return np.zeros(1), np.array([max(np.nanmax(data), -np.nanmin(data)) or 1.0])
    least = np.fmin.reduce(data, axis=tuple(set(range(data.ndim)) - {mode}))
    return np.nan_to_num(least), slice_spreads(data, mode)


def _sample(evidence: Evidence, shape: tuple[int, ...]) -> CellSample:
    cells = held_cells(evidence.folds)
    chosen = np.linspace(0, len(cells) - 1, min(len(cells), _PLOTTED_CELLS)).astype(np.intp)
    indices = np.stack(np.unravel_index(cells[chosen], shape), axis=1)
    return CellSample(indices, evidence.observed[chosen], evidence.predicted[chosen])
