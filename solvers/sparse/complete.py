"""A sparse completion from end to end."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial

import numpy as np
from pydantic import JsonValue

from solvers.algebra import Array
from solvers.axes import Axis, describe
from solvers.cells import Censored, Observations
from solvers.monitor import Interrupted, Monitor, ProgressCallback
from solvers.numerics.blocks import rationed, threads_for
from solvers.prepare.bounds import Bounds, evident_range
from solvers.prepare.log_form import LogForm
from solvers.prepare.possible import resolve_ranges
from solvers.result import CellSample, ListedCompletion
from solvers.settings import Settings
from solvers.sparse.admission import check
from solvers.sparse.encoding import by_slice
from solvers.sparse.ensemble import Ensemble
from solvers.sparse.fit import Family, Integers
from solvers.sparse.model import SparseModel
from solvers.sparse.origin import Origin
from solvers.sparse.parafac import find_parafac
from solvers.sparse.predictor import Predictor
from solvers.sparse.report import (
    describe_model,
    limits_warnings,
    possible_values,
    slice_warnings,
    validate,
)
from solvers.sparse.scoring import Scorer
from solvers.sparse.search import Search, Trial
from solvers.sparse.shards import LocalSource, Source
from solvers.sparse.survey import Survey, survey
from solvers.sparse.tucker import Spectra
from solvers.summary import Candidate, Notice, StopReason, Summary
from solvers.validate.outliers import DEVIATIONS, deviation, least_gross_error
from solvers.validate.report import NO_VALIDATION, cut_short

# A sweep works much longer on a cell than a pass over a dense array does.
_WORK_A_CELL = 10
_LEAST_HELD_CELLS = 10

_LOG = Notice(
    code="order_ignored",
    message="These members each keep their own clock, but there are too many rows to follow their "
    "courses over time, so interpolation may do better. Send fewer members at once.",
)


def complete_sparse(
    observations: Observations,
    settings: Settings | None = None,
    *,
    axes: Sequence[Axis] = (),
    censored: Censored | None = None,
    progress: ProgressCallback | None = None,
    threads: Callable[[], int] | None = None,
) -> ListedCompletion:
    """As `solvers.complete`, in time and memory that grow with the observations alone."""
    source, settings = LocalSource(observations), settings or Settings()
    with rationed(threads), _admitted(source, np.size(observations.values), settings, axes):
        return _complete(source, settings, axes, censored, progress)


def complete_sharded(
    shape: Sequence[int],
    pieces: Sequence[Callable[[], Observations]],
    settings: Settings | None = None,
    *,
    scheduler: str,
    axes: Sequence[Axis] = (),
    censored: Censored | None = None,
    progress: ProgressCallback | None = None,
) -> ListedCompletion:
    """The same on a Dask cluster. Its workers call `pieces` for the cells, as often as needed."""
    from solvers.sparse.cluster import connected

    settings = settings or Settings()
    with (
        connected(scheduler, tuple(map(int, shape)), pieces) as source,
        _admitted(source, source.count(), settings, axes),
    ):
        return _complete(source, settings, axes, censored, progress)


@contextmanager
def _admitted(
    source: Source, observed: int, settings: Settings, axes: Sequence[Axis]
) -> Iterator[None]:
    check(source.shape, observed, settings, describe(source.shape, axes))
    # BLAS keeps to one thread, or its sums would depend on their number. A model that overflows
    # is simply dropped.
    with threads_for(_WORK_A_CELL * observed), np.errstate(all="ignore"):
        yield


def _complete(
    source: Source,
    settings: Settings,
    axes: Sequence[Axis],
    censored: Censored | None,
    progress: ProgressCallback | None,
) -> ListedCompletion:
    axes = describe(source.shape, axes)
    settings = settings.resolve_for(source.shape, axes)
    monitor = Monitor(progress, settings.time_limit_seconds)
    monitor.report("reading", 0)
    found = survey(source, settings, axes)
    bounds = _bounds(found, settings, axes)
    robust = "absolute" if settings.loss == "absolute" else "squared"
    scorer = Scorer(found, bounds, found.count_loss or robust)
    search = Search(source, found, scorer, _families(found, bounds, robust), settings, monitor)
    enough = len(scorer.values) >= _LEAST_HELD_CELLS
    if enough:
        with suppress(Interrupted):
            search.run()
    search.stage = "validating"
    ensemble = Ensemble(search, bounds)
    predicted = ensemble.calibrate() if enough else None
    most_ranks = search.supported_ranks(search.linear())
    search.stage = "refitting"
    ensemble.refit()
    predictor, trials = ensemble.predictor, ensemble.trials
    outliers = _outliers(source, found, predictor) if settings.loss == "absolute" else None
    validation, held_out, warnings = None, None, [NO_VALIDATION]
    if predicted is not None:
        estimates = scorer.natural(predicted), scorer.natural(search.baseline.predicted)
        validation, held_out, warnings = validate(
            found.held, *estimates, found.split.cell_hash, predictor, axes
        )
    solve_seconds = monitor.seconds
    stop_reason = monitor.interruption or ("max_iterations" if search.cut_short else "converged")

    monitor.report("decomposing", search.sweeps)
    origin = Origin(
        trials.index(search.baseline),
        trials.index(search.linear()),
        settings.rank_threshold,
        tuple(most_ranks),
        settings.nonnegative,
        bool(settings.bounds) or settings.nonnegative,
        found.split.cell_hash.ignored,
    )
    spectra = Spectra(predictor.fits[origin.linear], found.encoding)
    tucker = spectra.tucker(settings.rank_threshold, most_ranks)
    mode = found.encoding.variables
    scaled = None if mode is None else (mode, found.encoding.scales)
    parafac, doubts = find_parafac(tucker, source, scaled, settings, monitor, search.sweeps)
    stop_reason = "cancelled" if monitor.cancelled else stop_reason
    shares = {trial.name: float(w) for trial, w in zip(trials, predictor.weights, strict=True)}
    summary = Summary(
        method="auto",
        ranks=list(tucker.core.shape),
        converged=stop_reason == "converged",
        stop_reason=stop_reason,
        iterations=search.sweeps,
        objective=None,
        duality_gap=None,
        solve_seconds=solve_seconds,
        validation=validation,
        parafac=parafac.summary if parafac else None,
        description=describe_model(predictor, axes),
        choices=_choices(trials[int(predictor.weights.argmax())], predictor, axes),
        candidates=[
            Candidate(name=name, rmse=rmse, weight=shares.get(name, 0.0))
            for name, rmse in sorted(search.tried.items(), key=lambda pair: pair[1])
        ],
        outliers=len(outliers.indices) if outliers else None,
        warnings=[
            *warnings,
            *slice_warnings(found.encoding, found.counts, axes),
            *limits_warnings(censored),
            *([_LOG] if LogForm.of(source.shape, found.observed, settings, axes) else []),
            *_caveats(stop_reason, found, bounds),
            *doubts,
        ],
    )
    model = SparseModel(tuple(axes), predictor, origin, parafac)
    return ListedCompletion(summary, tucker, parafac, monitor.history, held_out, outliers, model)


def _bounds(found: Survey, settings: Settings, axes: Sequence[Axis]) -> Bounds:
    mode, sample = found.encoding.variables, found.sample
    samples = [sample.values]
    if mode is not None:
        samples = [sample.values[own] for own in by_slice(sample, mode)]
    evident = [
        evident_range(np.append(values, ends)) if len(values) else (-np.inf, np.inf)
        for values, *ends in zip(samples, found.least, found.greatest, strict=True)
    ]
    ranges = resolve_ranges(np.array(evident), settings, None if mode is None else axes[mode])
    if settings.counting:
        ranges = ranges.clip(0, 1 if settings.loss == "bernoulli" else np.inf)
    return Bounds(*ranges.T.copy())


def _families(found: Survey, bounds: Bounds, robust: str) -> list[Family]:
    """The plain one first, and the one with a link, if any, last."""
    families = [Family(robust), Family(robust, uneven=True)]
    if robust == "absolute" or found.encoding.variables is not None:
        return families
    centre, scale = float(found.encoding.centres[0]), float(found.encoding.scales[0])
    low, high = float(bounds.low[0]), float(bounds.high[0])
    greatest = float(found.greatest[0])
    if found.count_loss:
        return [*families, Family(found.count_loss, False, centre, scale, greatest)]
    if low <= found.least[0] < greatest <= high and low > -np.inf:
        # Values that lean on a bound behave like counts or shares, whatever their unit.
        loss, unit = ("bernoulli", high - low) if high < np.inf else ("poisson", centre - low)
        families.append(
            Family(loss, False, (centre - low) / unit, scale / unit, (greatest - low) / unit)
        )
    return families


def _outliers(source: Source, found: Survey, predictor: Predictor) -> CellSample:
    encoding, sample = found.encoding, found.sample
    values = encoding.standard(sample.values, sample.indices)
    errors = values - encoding.standard(predictor.predict(sample.indices).values, sample.indices)
    limit = max(DEVIATIONS * deviation(errors), least_gross_error(values))
    parts = source.map(partial(_far_cells, replace(predictor, intervals=None), limit))
    indices, observed, predicted = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(-np.abs(observed - predicted), kind="stable")
    return CellSample(indices[order].astype(np.intp), observed[order], predicted[order])


def _far_cells(
    predictor: Predictor, limit: float, cells: Observations
) -> tuple[Integers, Array, Array]:
    encoding, predicted = predictor.encoding, predictor.predict(cells.indices).values
    far = np.abs(cells.values - predicted) > limit * encoding.pick(encoding.scales, cells.indices)
    return cells.indices[far], cells.values[far], predicted[far]


def _choices(heaviest: Trial, predictor: Predictor, axes: Sequence[Axis]) -> dict[str, JsonValue]:
    return {
        "model": heaviest.name,
        "sparse": True,
        "rank": heaviest.fit.rank,
        "loss": heaviest.fit.family.loss,
        "bounds": possible_values(predictor, axes).choice(),
        "smooth": [],
        "standardize": predictor.encoding.variables,
        "steps": heaviest.sweeps,
        "folds": 1,
    }


def _caveats(stop_reason: StopReason, found: Survey, bounds: Bounds) -> list[Notice]:
    notices = cut_short(stop_reason)
    if (found.least < bounds.low).any() or (found.greatest > bounds.high).any():
        message = "Some observations break their bounds. They are kept; only fills are bounded."
        notices.append(Notice(code="observations_out_of_bounds", message=message))
    return notices
