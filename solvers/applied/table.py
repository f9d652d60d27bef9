"""Fills new rows, or new members, with a table's stored models."""

from dataclasses import dataclass

import numpy as np

from solvers.algebra import Array, Indices
from solvers.encoding import FULL_CIRCLE, Encoding
from solvers.problem import Problem
from solvers.result import Assessment, CellSample, Estimate
from solvers.summary import Validation
from solvers.table.layout import Layout, Timeline
from solvers.table.predictors import Predictors
from solvers.trust import runs
from solvers.trust.assessment import Calibration, interval
from solvers.trust.intervals import COVERAGE

_PLOTTED_CELLS = 2000
# A model is unsuited when this share of a variable's cells miss their 90% intervals, and so many.
_MISSED_SHARE, _LEAST_MISSED = 0.4, 6


@dataclass(frozen=True)
class TableModel:
    predictors: Predictors
    names: list[str]
    weights: Array
    """One row for each of `names`, one column a band."""
    groups: Indices
    layout: Layout
    encoding: Encoding | None
    short: float
    """The longest run of gaps that counts as scattered."""
    calibration: Calibration
    validation: str
    """As JSON."""

    def grows_along(self, mode: int) -> bool:
        member = mode not in (*self.layout.rows, self.layout.variables) and not self.layout.flat
        shared = self.groups.ndim == 0 or self.groups.shape[mode] == 1
        return shared and (mode == self.layout.rows[0] or member)

    def fill(self, problem: Problem) -> tuple[Estimate, Indices]:
        """The estimate, and the variables that the model does not suit.

        The problem's data may begin with history, which it marks as assumed.
        """
        data, layout, encoding = problem.data, self.layout, self.encoding
        encoded = encoding.forward(data) if encoding else data
        timeline, kinds = None, np.zeros(data.shape, dtype=np.int8)
        if (step := self.predictors.plan.step) is not None:
            line = Timeline.of(problem.axes, data.shape, layout.rows)
            timeline = Timeline(line.positions, line.clock, step)
            series = Layout(layout.rows, layout.variables)
            kinds = series.tensor(
                runs.classify(series.table(~np.isnan(data)), self.short), data.shape
            )
        predictions = self.predictors.predict(layout.table(encoded), timeline)

        bounds = encoding.bounds(problem.bounds) if encoding else problem.bounds
        bands = self.groups * self.calibration.describer.kinds + (
            encoding.spread(kinds) if encoding else kinds
        )
        fills = [layout.tensor(predictions.by_model[name], encoded.shape) for name in self.names]
        members, weights = bounds.clip(np.array(fills, dtype=np.float64)), self.weights[:, bands]
        fitted = (weights * members).sum(axis=0)
        disagreement = np.sqrt((weights * np.square(members - fitted)).sum(axis=0))
        if ties := self.predictors.plan.ties:
            fitted = ties.reconciled(layout, encoded, fitted, bounds)
        features = [layout.tensor(feature, encoded.shape) for feature in predictions.features]
        if encoding:
            fitted, disagreement = encoding.backward(fitted), encoding.sizes(disagreement)
            features = [encoding.own(feature) for feature in features]
        problem.bounds.clip(fitted)
        margins = self.calibration.margins(
            fitted, disagreement, kinds, lambda cells: [own.ravel()[cells] for own in features]
        )

        # The models predict an observed cell from the others, so every new one is a test.
        tested = ~np.isnan(data) if problem.assumed is None else ~np.isnan(data) & ~problem.assumed
        unsuited = self._widen(margins, data - fitted, np.flatnonzero(tested))
        stored = Validation.model_validate_json(self.validation)
        validation, notices = self.calibration.by_variable(problem, margins, stored)
        cells = np.argwhere(tested)[:: int(tested.sum()) // _PLOTTED_CELLS + 1]
        sample = CellSample(cells, data[tuple(cells.T)], fitted[tuple(cells.T)])
        assessment = Assessment(validation, sample, *interval(fitted, margins, problem.bounds))
        return Estimate(fitted, "converged", 1, assessment=assessment, warnings=notices), unsuited

    def _widen(self, margins: Array, errors: Array, tested: Indices) -> Indices:
        """Stretch the margins of variables that miss them far too often, and name those."""
        describer = self.calibration.describer
        variables = describer.variable_of(errors.shape, np.arange(errors.size))
        own, misses = variables[tested], np.abs(errors.ravel()[tested])
        if self.encoding:
            turned = np.isin(own, self.encoding.angles)
            misses[turned] = np.minimum(misses[turned] % FULL_CIRCLE, -misses[turned] % FULL_CIRCLE)
        # A constant has no margin, but must be allowed its rounding.
        scores = misses / (margins.ravel()[tested] + 1e-6 * describer.unit[own])
        missed, counts = (np.bincount(own, w, len(describer.unit)) for w in (scores > 1, None))
        unsuited = np.flatnonzero((missed >= _LEAST_MISSED) & (missed > _MISSED_SHARE * counts))
        for variable in unsuited:
            cells = variables == variable
            widened = margins.ravel()[cells] + 1e-6 * describer.unit[variable]
            margins.ravel()[cells] = widened * np.quantile(scores[own == variable], COVERAGE)
        return unsuited
