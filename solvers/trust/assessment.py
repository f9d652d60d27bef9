"""From held-out errors to an error estimate, intervals and a verdict."""

from collections.abc import Callable
from math import ceil, sqrt

import numpy as np

from solvers.algebra import Array
from solvers.result import Assessment, CellSample
from solvers.summary import Notice, Validation, ValidationPart
from solvers.trust.evidence import Evidence, cross_fitting, held_cells, held_depths, held_tiles
from solvers.trust.holdout import Fold, Holdout
from solvers.trust.slices import root_mean_square
from solvers.trust.spread import Features, Spread, fibre_counts, fibre_support, groupings

COVERAGE = 0.9
_PLOTTED_CELLS = 2000
_BLOCK_CELLS = 1 << 16
_FEW_TILES = 20
# With fewer held-out cells, a kind of gap has no figures of its own.
_FEW_CELLS = 50

NO_VALIDATION = Notice(
    code="no_validation",
    message="There are too few observed cells to hold any out, so there is no error estimate.",
)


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
    return appraise(data, fitted, evidence, holdout, nonnegative=nonnegative)


def appraise(
    data: Array,
    fitted: Array,
    evidence: Evidence,
    holdout: Holdout,
    *,
    nonnegative: bool,
    disagreement: Array | None = None,
) -> tuple[Assessment, list[Notice]]:
    """`disagreement` is for every cell what the evidence has for the held-out ones."""
    margin = _margins(data, fitted, evidence, holdout, disagreement)
    validation = _validation(data, evidence, holdout)
    lower = fitted - margin
    if nonnegative:
        np.maximum(lower, 0, out=lower)
    elif len(evidence.observed) >= _FEW_CELLS and np.nanmin(data) >= 0:
        # Where no observation is negative, a gap is too unlikely to be for coverage to suffer.
        np.maximum(lower, 0, out=lower, where=fitted >= 0)
    upper = np.add(fitted, margin, out=margin)
    sample = _sample(evidence, data.shape)
    return Assessment(validation, sample, lower, upper), _verdict(evidence, validation)


def negative_observations(data: Array) -> list[Notice]:
    """The warning for data that contradict `nonnegative`."""
    negative = int((data < 0).sum())
    message = f"{negative} observed cells are negative; the fit keeps them at 0 or above."
    return [Notice(code="negative_observations", message=message)] if negative else []


def _validation(data: Array, evidence: Evidence, holdout: Holdout) -> Validation:
    gaps, depths = np.isnan(data), held_depths(evidence.folds)
    errors = evidence.observed - evidence.predicted
    parts, weights = [], np.ones(len(depths))
    for depth, kind in enumerate(holdout.kinds if len(holdout.kinds) > 1 else ()):
        own = depths == depth
        share = np.count_nonzero(gaps & (holdout.depths == depth)) / np.count_nonzero(gaps)
        if share and own.sum() >= _FEW_CELLS:
            pattern, rmse = kind.describe(data.shape), root_mean_square(errors[own])
            parts.append(ValidationPart(pattern=pattern, share=share, rmse=rmse))
            # Large tiles are held out whole, and so more often than their share.
            weights[own] = share / own.mean()
    weights = np.sqrt(weights / weights.mean())
    rmse = root_mean_square(weights * errors)
    size = root_mean_square(weights * evidence.observed) or root_mean_square(data[~gaps]) or 1.0
    return Validation(
        cells=len(errors),
        rmse=rmse,
        relative_error=rmse / size,
        baseline_rmse=root_mean_square(weights * (evidence.observed - evidence.baseline)),
        pattern=holdout.pattern,
        parts=parts if len(parts) > 1 else [],
    )


def _margins(
    data: Array, fitted: Array, evidence: Evidence, holdout: Holdout, disagreement: Array | None
) -> Array:
    """The intervals' half-widths.

    Normalised split conformal prediction: a local scale, times the quantile of the held-out
    errors over scales that were learnt without them. Each kind of gap has its own quantile.
    """
    shape, cells = data.shape, held_cells(evidence.folds)
    errors = np.abs(evidence.observed - evidence.predicted)
    features = Features(evidence.predicted, evidence.disagreement)
    support = np.hstack([_training_support(data, fold) for fold in evidence.folds])
    table = features.table(evidence.predicted, evidence.disagreement, list(support))

    scores = np.empty(len(cells))
    for learning, judged in cross_fitting(evidence.folds):
        groups = groupings(shape, cells[learning], len(cells))
        spread = Spread.fit(errors[learning], table[:, learning], groups)
        groups = groupings(shape, cells[judged], len(cells))
        scores[judged] = errors[judged] / spread.scale(table[:, judged], groups)
    depths = held_depths(evidence.folds)
    by_kind = [scores[depths == depth] for depth in range(len(holdout.kinds))]
    factors = np.array([_quantile(own if len(own) >= _FEW_CELLS else scores) for own in by_kind])

    groups = groupings(shape, cells, len(cells))
    spread = Spread.fit(errors, table, groups)
    counts = fibre_counts(~np.isnan(data))
    margin = np.empty(data.size)
    for start in range(0, data.size, _BLOCK_CELLS):
        block = np.arange(start, min(start + _BLOCK_CELLS, data.size))
        differing = None if disagreement is None else disagreement.ravel()[block]
        table = features.table(
            fitted.ravel()[block], differing, fibre_support(counts, shape, block)
        )
        factor = factors[holdout.depths.flat[start : start + _BLOCK_CELLS]]
        margin[block] = factor * spread.scale(table, groupings(shape, block, len(cells)))
    return margin.reshape(shape)


def _quantile(scores: Array) -> float:
    return float(np.sort(scores)[min(ceil(COVERAGE * (len(scores) + 1)), len(scores)) - 1])


def _training_support(data: Array, fold: Fold) -> Array:
    counts = fibre_counts(~np.isnan(fold.training(data)))
    return np.array(fibre_support(counts, data.shape, fold.cells))


def _sample(evidence: Evidence, shape: tuple[int, ...]) -> CellSample:
    cells = held_cells(evidence.folds)
    chosen = np.linspace(0, len(cells) - 1, min(len(cells), _PLOTTED_CELLS)).astype(np.intp)
    indices = np.stack(np.unravel_index(cells[chosen], shape), axis=1)
    return CellSample(indices, evidence.observed[chosen], evidence.predicted[chosen])


def _verdict(evidence: Evidence, validation: Validation) -> list[Notice]:
    notices = []
    tiles = held_tiles(evidence.folds)
    if validation.relative_error > 1e-4 and not _beats_baseline(evidence, validation):
        message = (
            f"On held-out cells the completion (RMSE {validation.rmse:.3g}) is not clearly better "
            f"than per-mode means ({validation.baseline_rmse:.3g}): the data are not low-rank, "
            "or too few cells are observed. Treat the filled values as rough averages."
        )
        notices.append(Notice(code="no_better_than_baseline", message=message))
    if validation.relative_error > 1e-4 and tiles.max() + 1 < _FEW_TILES:
        message = (
            f"The error estimate and the intervals rest on only {tiles.max() + 1} held-out "
            f"{'cells' if validation.pattern == 'scattered' else 'gaps'}, so they are rough."
        )
        notices.append(Notice(code="rough_validation", message=message))
    return notices


def _beats_baseline(evidence: Evidence, validation: Validation) -> bool:
    """By a wide margin, or by a small one that is two standard errors clear of chance."""
    if validation.rmse >= 0.98 * validation.baseline_rmse:
        return False
    if validation.rmse <= 0.6 * validation.baseline_rmse:
        return True
    ours, theirs = (
        np.square((evidence.observed - guess) / validation.baseline_rmse)
        for guess in (evidence.predicted, evidence.baseline)
    )
    gains = np.bincount(held_tiles(evidence.folds), theirs - ours)
    return bool(gains.mean() > 2 * gains.std() / sqrt(len(gains)))
