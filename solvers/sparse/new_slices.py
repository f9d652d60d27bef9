"""Fills new slices from a stored model, whose other loadings stay as they are. NumPy alone."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain
from math import sqrt

import numpy as np

from solvers.algebra import Array, Indices, Mask
from solvers.axes import Axis, describe
from solvers.cells import Censored, Observations, checked
from solvers.components import Parafac
from solvers.errors import InputError
from solvers.monitor import Monitor, ProgressCallback
from solvers.prepare.bounds import Bounds
from solvers.result import COVERAGE, ListedCompletion, ListedModel
from solvers.settings import Settings
from solvers.sparse.admission import check
from solvers.sparse.encoding import Encoding
from solvers.sparse.fibres import merged
from solvers.sparse.fit import Fit, Integers
from solvers.sparse.origin import Origin, SparseFit
from solvers.sparse.parafac import judged
from solvers.sparse.predictor import Predictor
from solvers.sparse.report import describe_model, limits_warnings, slice_warnings, validate
from solvers.sparse.shards import LocalSource, in_pieces
from solvers.sparse.slice_fits import slice_scores, update_rows
from solvers.sparse.survey import CellHash
from solvers.sparse.tucker import Spectra
from solvers.stored.alignment import Alignment, align
from solvers.summary import Notice, Summary
from solvers.validate.report import NO_VALIDATION

_FOLDS = 10
_SCORED_CELLS = 5000
_UNSUITED_COVERAGE = 0.8


def fill_new_slices(
    model: SparseFit,
    given: Observations,
    axes: Sequence[Axis],
    censored: Censored | None,
    progress: ProgressCallback | None,
    as_model: Callable[[tuple[Axis, ...], Predictor, Origin, Parafac | None], ListedModel],
) -> ListedCompletion:
    monitor = Monitor(progress)
    check(given.shape, np.size(given.values), Settings())
    cells, axes = checked(given), describe(given.shape, axes)
    alignment = align(model.axes, model.shape, axes, cells.shape)
    if alignment.mode == model.predictor.encoding.variables:
        raise InputError(
            f"the slices of mode {model.axes[alignment.mode].name!r} have units of their own, "
            "so the model cannot take in new ones: fit again with them"
        )
    mode, origin = alignment.order[alignment.mode], model.origin.transposed(alignment.order)
    order = np.argsort(cells.indices[:, mode], kind="stable")
    cells = Observations(cells.shape, cells.indices[order], cells.values[order])
    before = _rearranged(model.predictor, alignment, cells)
    if not origin.given_bounds:
        before = replace(before, bounds=_loosened(before, cells))
    if (unitless := np.isnan(before.encoding.standard(cells.values, cells.indices))).any():
        cell = tuple(cells.indices[unitless.argmax()].tolist())
        raise InputError(f"cell {cell} is of a variable that the model never saw: fit again")

    def folded(chosen: Mask | slice) -> Predictor:
        return _fold_in(
            before, mode, Observations(cells.shape, cells.indices[chosen], cells.values[chosen])
        )

    # Each cell is predicted from the others of its slice, as the gaps will be.
    cell_hash = CellHash(0, origin.ignored)
    numbers = cell_hash.draw(cells.indices)
    scored = numbers < _SCORED_CELLS / len(numbers)
    folds = (numbers * _FOLDS).astype(np.int8)
    held = Observations(cells.shape, cells.indices[scored], cells.values[scored])
    estimates = np.empty((3, len(held.values)))
    for fold in np.unique(folds[scored]):
        monitor.report("validating", int(fold))
        own = folds[scored] == fold
        estimates[:, own] = _estimates(folded(folds != fold), origin.baseline, held.indices[own])
    monitor.report("filling", _FOLDS)
    predictor = folded(slice(None))

    predicted, baseline, margins = estimates
    validation, sample, warnings = None, None, [NO_VALIDATION]
    if scored.any():
        validation, sample, doubts = validate(held, predicted, baseline, cell_hash, predictor, axes)
        scores = np.abs(held.values - predicted) / margins
        predictor, unsuited = _recalibrated(predictor, scores, cell_hash.tiles(held.indices))
        warnings = unsuited + doubts

    spectra = Spectra(predictor.fits[origin.linear], predictor.encoding)
    tucker = spectra.tucker(origin.rank_threshold, origin.most_ranks)
    parafac = model.parafac and _scored(model.parafac, alignment, cells, origin.nonnegative)
    summary = Summary(
        method="auto",
        ranks=list(tucker.core.shape),
        converged=not monitor.cancelled,
        stop_reason="cancelled" if monitor.cancelled else "converged",
        iterations=_FOLDS,
        objective=None,
        duality_gap=None,
        solve_seconds=monitor.seconds,
        validation=validation,
        parafac=parafac.summary if parafac else None,
        description=f"the stored model: {describe_model(predictor, axes)}",
        choices={"model": "stored", "sparse": True, "new_mode": mode},
        warnings=warnings
        + limits_warnings(censored)
        + slice_warnings(predictor.encoding, predictor.counts, axes),
    )
    filled = as_model(tuple(axes), predictor, origin, parafac)
    return ListedCompletion(summary, tucker, parafac, monitor.history, sample, None, filled)


def _rearranged(predictor: Predictor, alignment: Alignment, cells: Observations) -> Predictor:
    """In the new data's modes and slices."""
    old, modes = predictor.encoding, np.argsort(alignment.order)
    places = [alignment.places[mode] for mode in modes]
    sources, lookups, edges = [], [], [0]
    for given, (mode, own) in enumerate(zip(modes, places, strict=True)):
        empty = old.edges[mode + 1] - 1
        rows = np.where(own < 0, empty, old.lookups[mode][own])
        used = rows < empty
        if mode == alignment.mode:
            used[cells.indices[:, given]] = True
        sources.append(np.append(rows[used], empty))
        edges.append(edges[-1] + len(sources[-1]))
        lookups.append(np.where(used, edges[-2] + np.cumsum(used) - 1, edges[-1] - 1))
    source = np.concatenate(sources)
    variables = None if old.variables is None else alignment.order[old.variables]
    picked = np.zeros(1, dtype=np.intp) if variables is None else places[variables]
    encoding = Encoding(
        list(lookups), np.array(edges), variables, old.centres[picked], old.scales[picked]
    )
    fits = [
        Fit(fit.family, fit.table[source], fit.precisions[source], [fit.priors[m] for m in modes])
        for fit in predictor.fits
    ]
    if intervals := predictor.intervals:
        spread = intervals.spread
        effects = [
            np.where(own < 0, 0, spread.effects[mode][own])
            for mode, own in zip(modes, places, strict=True)
        ]
        # The last features are one for each mode.
        features = np.append(np.arange(len(spread.low) - len(modes)), modes - len(modes))
        spread = replace(
            spread,
            low=spread.low[features],
            high=spread.high[features],
            slopes=spread.slopes[picked][:, features],
            offsets=spread.offsets[picked],
            effects=list(effects),
        )
        intervals = replace(intervals, spread=spread, by_variable=intervals.by_variable[picked])
    bounds = Bounds(predictor.bounds.low[picked], predictor.bounds.high[picked])
    counts = predictor.counts[source]
    moves = [np.full(size, -1) for size in old.shape]
    for move, own in zip(moves, alignment.places, strict=True):
        move[own[own >= 0]] = np.flatnonzero(own >= 0)
    fibres = [sums.moved(alignment.order, moves, cells.shape) for sums in predictor.fibres]
    return Predictor(
        encoding, fits, predictor.weights, counts, bounds, intervals, fibres, predictor.slopes
    )


def _loosened(predictor: Predictor, cells: Observations) -> Bounds:
    """Without the bounds that seemed evident, and that the new data break."""
    encoding = predictor.encoding
    low, high = predictor.bounds.low.copy(), predictor.bounds.high.copy()
    own = np.broadcast_to(encoding.pick(np.arange(len(low)), cells.indices), cells.values.shape)
    low[own[cells.values < low[own]]] = -np.inf
    high[own[cells.values > high[own]]] = np.inf
    return Bounds(low, high)


def _fold_in(predictor: Predictor, mode: int, cells: Observations) -> Predictor:
    """A known slice's posterior is its prior now. The cells are in the order of their slices."""
    rows, known = predictor.encoding.rows(cells.indices), predictor.counts > 0
    values = predictor.encoding.standard(cells.values, cells.indices)
    fits = [fit.copy() for fit in predictor.fits]
    # The mean has no variances, and nothing to learn.
    for fit in (fit for fit in fits if fit.variances[-1].any()):
        update_rows(fit, mode, known, rows, values)
    counts = predictor.counts + np.bincount(rows[:, mode], minlength=len(known))
    predictor = replace(predictor, fits=fits, counts=counts)
    if modes := [sums.mode for sums in predictor.fibres]:
        parts = (predictor.fibre_sums(modes, piece) for piece in in_pieces(cells))
        fibres = merged(chain([predictor.fibres], parts))
        return replace(predictor, fibres=fibres)
    return predictor


def _estimates(predictor: Predictor, baseline: int, indices: Integers) -> Array:
    """The predictions, the baseline's, and the intervals' half-widths."""
    encoding = predictor.encoding
    moments = predictor.corrected(indices, predictor.blend(indices))
    simple = predictor.fits[baseline].predict(encoding.rows(indices))[0]
    margins = (
        predictor.margins(indices, moments)
        if predictor.intervals
        else np.full(len(indices), np.inf)
    )
    margins = np.maximum(margins, 1e-6) * encoding.pick(encoding.scales, indices)
    return np.array(
        [encoding.natural(moments.mean, indices), encoding.natural(simple, indices), margins]
    )


def _recalibrated(
    predictor: Predictor, scores: Array, tiles: Indices
) -> tuple[Predictor, list[Notice]]:
    """`scores` are errors over half-widths. If too many exceed 1, the intervals are widened."""
    covered = float(np.mean(scores <= 1))
    chance = 3 * sqrt(COVERAGE * (1 - COVERAGE) / (tiles.max() + 1))
    if predictor.intervals is None or covered >= COVERAGE - chance:
        return predictor, []
    factor = float(np.quantile(scores, COVERAGE, method="higher"))
    intervals = replace(predictor.intervals, by_kind=predictor.intervals.by_kind * factor)
    message = (
        f"The model does not suit these data: its 90% intervals held {covered:.0%} of their "
        f"cells, and had to be made {factor:.3g} times as wide. Fit again, with these data."
    )
    notices = [Notice(code="model_unsuited", message=message)] * (covered < _UNSUITED_COVERAGE)
    return replace(predictor, intervals=intervals), notices


def _scored(
    parafac: Parafac, alignment: Alignment, cells: Observations, nonnegative: bool
) -> Parafac:
    """The stored loadings in the new data's order, with the new slices' scores."""
    modes, mode = np.argsort(alignment.order), alignment.order[alignment.mode]
    factors = [parafac.factors[m][alignment.places[m]] for m in modes]
    scaled, scales, sizes = None, None, np.full(len(cells.values), parafac.weights.max(initial=0))
    if parafac.scaled_mode is not None and parafac.scales is not None:
        scaled = alignment.order[parafac.scaled_mode]
        scales = parafac.scales[alignment.places[parafac.scaled_mode]]
        sizes = scales[cells.indices[:, scaled]]
    factors[mode] = slice_scores(parafac.weights, factors, mode, cells, sizes, nonnegative)
    moved = Parafac(parafac.weights, factors, parafac.fit, None, scales=scales, scaled_mode=scaled)
    return judged(moved, LocalSource(cells))
