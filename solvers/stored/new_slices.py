"""Fills new slices from the patterns among a stored fit's, blended and judged on the new cells.

This is how an ensemble of array models alone takes them in, as its members' fits are tensors.
"""

from math import ceil

import numpy as np

from solvers.algebra import Array, Indices
from solvers.models.arrays.patterns import SliceModel
from solvers.models.ensemble import Ensemble
from solvers.models.finishing import Predictions
from solvers.numerics.slices import slice_sums
from solvers.numerics.timeline import Timeline
from solvers.prepare.encoding import Encoding
from solvers.prepare.problem import Problem
from solvers.records import Notice
from solvers.result import Estimate
from solvers.stored.reference import Learning
from solvers.validate.bands import Bands
from solvers.validate.calibration import ModelEvidence
from solvers.validate.evidence import held_cells
from solvers.validate.holdout import Holdout
from solvers.validate.report import conclude, interval
from solvers.validate.split import Split

_HELD_SHARE = 0.1
# Enough to blend a few fills, and to calibrate their intervals.
_HELD_CELLS = 2000
# In standard deviations, the half-width of a normal distribution's 90% interval.
_NORMAL_MARGIN = 1.645
# New data are unsuited if the model errs this many times as much on them, and not merely rounds.
_WORSE, _NEGLIGIBLE = 3.0, 0.02

_TOO_FEW = Notice(
    code="no_validation",
    message="The new slices have too few observed cells to estimate the error on.",
)


def fill_slices(model: Learning, problem: Problem, mode: int) -> tuple[Estimate, Indices]:
    """The estimate; and [-1] if the model does not suit the data, or else nothing."""
    reference, data = model.reference, problem.data
    assert problem.assumed is not None
    centre, spread = reference.centre, reference.spread
    if mode == reference.structure.variables:
        centre, spread = centre.mean(), spread.mean()
    line = mode in reference.structure.ordered
    slices = SliceModel(np.moveaxis(reference.completed, mode, 0), line)
    continued = int(line and problem.assumed.take(0, axis=mode).all())
    timeline = Timeline.of(problem.axes, data.shape, (mode,)) if continued else None

    def predict(known: Array) -> dict[str, Array]:
        standard = np.moveaxis((known - centre) / spread, mode, 0)
        fills = {}
        for name, fill in slices.predict(standard[continued:], timeline).items():
            whole = np.moveaxis(np.concatenate([standard[:continued], fill]), 0, mode)
            fills[name] = problem.bounds.clip(np.ascontiguousarray(whole * spread + centre))
        return fills

    fills = predict(data)
    holdout = Holdout(data, model.settings.seed, problem.wanted, problem.assumed)
    tested = max(int(np.count_nonzero(~np.isnan(data) & ~problem.assumed)), 1)
    folds = holdout.folds(_HELD_SHARE, ceil(_HELD_CELLS / (_HELD_SHARE * tested)))
    if not folds:
        estimate = Estimate(fills[SliceModel.USUAL], "converged", 1, warnings=[_TOO_FEW])
        return estimate, np.zeros(0, dtype=np.intp)

    bands = Bands(np.asarray(spread), np.zeros((), dtype=np.intp), len(holdout.kinds))
    sizes, observed = bands.at(data.shape, folds).sizes, data.ravel()[held_cells(folds)]
    guesses: dict[str, list[Array]] = {name: [] for name in fills}
    for fold in folds:
        for name, fill in predict(fold.training(data)).items():
            guesses[name].append(fill.ravel()[fold.cells])
    errors = {name: (np.concatenate(own) - observed)[None] / sizes for name, own in guesses.items()}
    split = Split(problem, holdout, folds, Encoding())
    blended = Ensemble.of(split, bands, len(folds), errors, ModelEvidence())
    ensemble, predictions = blended.ensemble, Predictions(lambda name: fills[name].copy())
    fitted, margins = ensemble.answer(problem, data, predictions, holdout.kind_of, bands.groups)
    assessment, notices = conclude(problem, fitted, margins, ensemble.calibration, blended.findings)

    # No held-out cell stands for a slice without any, which may be anything that the old ones were.
    empty = (slice(None),) * mode + (slice_sums(~np.isnan(data), mode) == 0,)
    widest = _NORMAL_MARGIN * np.expand_dims(slices.spread, mode) * spread
    lower, upper = interval(fitted, np.broadcast_to(widest, data.shape).copy(), problem.bounds)
    assessment.lower[empty], assessment.upper[empty] = lower[empty], upper[empty]
    unsuited = blended.error > max(_WORSE * reference.error, _NEGLIGIBLE)
    estimate = Estimate(fitted, "converged", 1, assessment=assessment, warnings=notices)
    return estimate, np.array([-1] if unsuited else [], dtype=np.intp)
