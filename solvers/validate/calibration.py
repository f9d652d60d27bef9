"""What the held-out errors teach about the errors in the gaps."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from solvers.algebra import Array, Mask
from solvers.numerics.blocks import spans
from solvers.numerics.slices import slice_spreads
from solvers.prepare.problem import Problem
from solvers.summary import Baseline
from solvers.validate.errors import VariableErrors, importance
from solvers.validate.evidence import Evidence, held_cells, held_kinds, held_tiles
from solvers.validate.gaps import KindByCell
from solvers.validate.holdout import Holdout, TableHoldout
from solvers.validate.intervals import Intervals
from solvers.validate.reach import fold_surroundings
from solvers.validate.traits import SETTLED, Describer, Surroundings

_BLOCK_CELLS = 1 << 16


@dataclass(frozen=True)
class ModelEvidence:
    """What the models themselves know about the held-out cells. Array models know nothing."""

    features: Mapping[str, Array] = field(default_factory=dict)
    slopes: Mapping[str, float] = field(default_factory=dict)
    """Those that the logarithm of an error should have in some of the features."""
    simple: list[tuple[Baseline, Array]] = field(default_factory=list)
    """The fills that the data's owner would use instead."""
    units: Array | None = None
    """By variable, the unit of the `SETTLED` feature."""


@dataclass(frozen=True)
class Calibration:
    describer: Describer
    intervals: Intervals
    errors: VariableErrors

    @classmethod
    def of(
        cls, problem: Problem, evidence: Evidence, holdout: Holdout, models: ModelEvidence
    ) -> "Calibration":
        shape, folds = problem.data.shape, evidence.folds
        cells, kinds = held_cells(folds), held_kinds(folds).astype(np.intp)
        describer = _describer(problem, holdout, len(cells), models)
        around = []
        if describer.surroundings:
            by_fold = [
                fold_surroundings(problem, fold).features(fold.cells, describer.by_position)
                for fold in folds
            ]
            around = list(np.hstack(by_fold))
        traits = describer.traits(
            shape, cells, evidence.predicted, evidence.disagreement, models.features, around, kinds
        )
        if not describer.surroundings:
            slopes = [models.slopes.get(name, 0.0) for name in describer.features]
            traits = replace(traits, expected=slopes)

        variables = describer.variable_of(shape, cells)
        unit = describer.unit[variables]
        errors = (evidence.observed - evidence.predicted) / unit

        def weights_like(gaps: Mask) -> Array:
            counts = np.zeros((len(describer.unit), describer.kinds))
            if len(describer.unit) > 1 or not describer.surroundings:
                real = np.flatnonzero(gaps)
                np.add.at(
                    counts, (describer.variable_of(shape, real), holdout.kind_of.flat[real]), 1
                )
            return importance(variables, kinds, counts)

        weights = weights_like(problem.gaps)
        intervals = Intervals.fit(errors, traits, held_tiles(folds), weights)
        if problem.absent_rows is not None:
            weights = weights_like(problem.gaps & ~problem.absent_rows)
        simple = models.simple or [("mean", evidence.baseline)]
        theirs = [(name, (evidence.observed - fill) / unit) for name, fill in simple]
        margins, count = intervals.margins(traits), len(describer.unit)
        summed = VariableErrors.of(errors, margins, theirs, variables, weights, count)
        return cls(describer, intervals, summed)

    def margins(
        self,
        problem: Problem,
        fitted: Array,
        disagreement: Array | None,
        kind_of: KindByCell,
        features: Mapping[str, Array],
    ) -> Array:
        """The half-width of every cell's interval. All the arrays have the data's shape."""
        describer, margins, around = self.describer, np.empty(fitted.size), None
        if describer.surroundings:
            around = Surroundings(~np.isnan(problem.data), problem.structure.ordered)
        for span in spans(fitted.size, _BLOCK_CELLS):
            cells = np.arange(span.start, span.stop)
            traits = describer.traits(
                fitted.shape,
                cells,
                fitted.ravel()[span],
                None if disagreement is None else disagreement.ravel()[span],
                {name: feature.ravel()[span] for name, feature in features.items()},
                around.features(cells, describer.by_position) if around else [],
                kind_of.flat[span],
            )
            unit = describer.unit[describer.variable_of(fitted.shape, cells)]
            margins[span] = unit * self.intervals.margins(traits)
        return margins.reshape(fitted.shape)


def _describer(problem: Problem, holdout: Holdout, held: int, models: ModelEvidence) -> Describer:
    data, mode = problem.data, problem.structure.variables
    if mode is None:
        origin, unit = np.zeros(1), np.array([max(np.nanmax(data), -np.nanmin(data)) or 1.0])
    else:
        least = np.fmin.reduce(data, axis=tuple(set(range(data.ndim)) - {mode}))
        origin, unit = np.nan_to_num(least), slice_spreads(data, mode)
    # Along series, the table models' own features say all that the surroundings could.
    surroundings = not (isinstance(holdout, TableHoldout) and models.features)
    return Describer(
        kinds=len(holdout.kinds),
        held=held,
        variables=mode,
        origin=origin,
        unit=unit,
        features=[name for name in models.features if name != SETTLED],
        surroundings=surroundings,
        by_position=surroundings and not (models.features and mode is not None),
        tie_units=models.units if SETTLED in models.features else None,
    )
