"""Fills a table's new rows or members with the ensemble that filled the old ones."""

from dataclasses import replace

import numpy as np

from solvers.algebra import Array, Indices
from solvers.models.ensemble import Ensemble
from solvers.monitor import Monitor, Reporter
from solvers.prepare.counters import keep_directions
from solvers.prepare.problem import Problem
from solvers.result import COVERAGE, Estimate
from solvers.validate.report import Findings, conclude, plotted_sample

# A model is unsuited when this share of a variable's cells miss their 90% intervals, and so many.
_MISSED_SHARE, _LEAST_MISSED = 0.4, 6
# Of the new observations: enough for a test, and few enough to leave the gaps as they are.
_HELD_SHARE = 0.15


def fill_rows(ensemble: Ensemble, problem: Problem) -> tuple[Estimate, Indices]:
    """The estimate, and the variables that the model does not suit.

    The problem's data may begin with history, which it marks as assumed.
    """
    assert ensemble.table is not None and problem.assumed is not None
    assumed = problem.assumed
    problem = replace(problem, given_layout=ensemble.table.plan.layout)
    data, reporter = problem.data, Reporter(Monitor())
    fitted, margins = ensemble.predict(problem, reporter)
    # The table models predict an observed cell from the others, so every new one is a test.
    tested = np.flatnonzero(~np.isnan(data) & ~assumed)
    predicted = fitted.ravel()[tested]
    stretch = _stretch(ensemble, data, tested, predicted, margins)
    if ensemble.table.replays and len(tested):
        # A model that is fitted again has seen those cells, and must be tested without some.
        rng = np.random.default_rng(problem.settings.seed)
        tested = np.sort(rng.permutation(tested)[: int(np.ceil(_HELD_SHARE * len(tested)))])
        training = data.copy()
        training.ravel()[tested] = np.nan
        blind, widths = ensemble.predict(replace(problem, data=training), reporter)
        predicted = blind.ravel()[tested]
        stretch = np.maximum(stretch, _stretch(ensemble, data, tested, predicted, widths))

    describer, unsuited = ensemble.calibration.describer, np.flatnonzero(stretch)
    mode = describer.variables
    by_variable = margins[None] if mode is None else margins.swapaxes(0, mode)
    for variable in unsuited:
        by_variable[variable] += _rounding(describer.unit[variable])
        by_variable[variable] *= stretch[variable]
    indices = np.stack(np.unravel_index(tested, data.shape), axis=1)
    sample = plotted_sample(indices, data.ravel()[tested], predicted)
    findings = Findings(ensemble.validation, sample)
    assessment, notices = conclude(problem, fitted, margins, ensemble.calibration, findings)
    estimate = Estimate(fitted, "converged", 1, assessment=assessment, warnings=notices)
    keep_directions(problem, estimate)
    return estimate, unsuited


def _stretch(
    ensemble: Ensemble, data: Array, tested: Indices, predicted: Array, margins: Array
) -> Array:
    """By variable, the factor that its margins need if they are missed far too often, or else 0."""
    describer = ensemble.calibration.describer
    variables, count = describer.variable_of(data.shape, tested), len(describer.unit)
    misses = np.abs(ensemble.encoding.errors(data, predicted, tested))
    scores = misses / (margins.ravel()[tested] + _rounding(describer.unit[variables]))
    missed, counts = np.bincount(variables, scores > 1, count), np.bincount(variables, None, count)
    factors = np.zeros(count)
    for variable in np.flatnonzero((missed >= _LEAST_MISSED) & (missed > _MISSED_SHARE * counts)):
        factors[variable] = np.quantile(scores[variables == variable], COVERAGE)
    return factors


def _rounding(unit: Array) -> Array:
    """A constant has no margin, but must be allowed this much."""
    return 1e-6 * unit
