"""From the search's trials to one predictor: the blend, its error, and its refit on all cells."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from solvers.algebra import Array, Indices
from solvers.cells import Observations
from solvers.monitor import Interrupted
from solvers.prepare.bounds import Bounds
from solvers.sparse.fibres import FibreSums, merged, worth_summing
from solvers.sparse.predictor import Moments, Predictor
from solvers.sparse.search import Search, Trial
from solvers.sparse.survey import Split
from solvers.validate.blend import mixture
from solvers.validate.intervals import Intervals, cross_fitting

_RIDGE = 10.0
_LARGE_GAIN = 0.95


class Ensemble:
    def __init__(self, search: Search, bounds: Bounds) -> None:
        self._search, self._survey = search, search.survey
        members, weights, self._by_cell = _blend(search)
        self.trials = list(dict.fromkeys([*members, search.baseline, search.linear()]))
        self.predictor = Predictor(
            self._survey.encoding,
            [trial.fit for trial in self.trials],
            np.pad(weights, (0, len(self.trials) - len(members))),
            self._survey.training_counts,
            bounds,
        )

    def calibrate(self) -> Array:
        """Learn the fibres' corrections and the intervals. Returns the held-out predictions,
        each from weights and slopes that never saw its cell."""
        indices, values = self._survey.held.indices, self._search.scorer.values
        moments = self._with_fibres(self.predictor.blend(indices, self._by_cell))
        errors = (values - moments.mean) / moments.deviation
        traits = self.predictor.traits(indices, moments)
        intervals = Intervals.fit(errors, traits, self._survey.tiles)
        self.predictor = replace(self.predictor, intervals=intervals)
        return moments.mean

    def refit(self) -> None:
        """If the run is stopped meanwhile, the fits to the training cells stand."""
        fits, before = list(self.predictor.fits), self._typical_scale()
        with suppress(Interrupted):
            for number, trial in enumerate(self.trials):
                fits[number] = self._search.refit(trial)
        self.predictor = replace(self.predictor, fits=fits, counts=self._survey.counts)
        if self.predictor.fibres:
            with suppress(Interrupted):
                sums = self._sums([sums.mode for sums in self.predictor.fibres], None)
                # The slopes were learnt on the training cells' counts.
                share = 1 - self._survey.split.fraction
                fibres = [replace(own, counts=share * own.counts) for own in sums]
                self.predictor = replace(self.predictor, fibres=fibres)
        if intervals := self.predictor.intervals:
            # More cells shift what the intervals' slopes read, which must not pass for certainty.
            by_kind = intervals.by_kind * before / self._typical_scale()
            self.predictor = replace(self.predictor, intervals=replace(intervals, by_kind=by_kind))

    def _typical_scale(self) -> float:
        predictor, indices = self.predictor, self._survey.held.indices
        if predictor.intervals is None:
            return 1.0
        traits = predictor.traits(indices, predictor.blend(indices))
        return float(np.exp(np.log(predictor.intervals.spread.scale(traits)).mean()))

    def _with_fibres(self, moments: Moments) -> Moments:
        survey, scorer = self._survey, self._search.scorer
        modes = worth_summing(survey.encoding.shape, survey.observed, survey.cells_a_fibre)
        if not (modes := [mode for mode in modes if mode not in survey.split.cell_hash.ignored]):
            return moments
        try:
            predictor = replace(self.predictor, fibres=self._sums(modes, survey.split))
        except Interrupted:
            return moments
        weights = np.sqrt(scorer.weights(moments.mean))
        features = predictor.fibre_features(survey.held.indices)
        design = features * moments.deviation * weights
        target = (scorer.values - moments.mean) * weights
        shifts = np.empty(len(target))
        for learning, judged in cross_fitting(survey.tiles):
            shifts[judged] = _slopes(design[:, learning], target[learning]) @ features[:, judged]
        corrected = predictor.corrected(survey.held.indices, moments, shifts)
        if not _is_clear(scorer.losses(moments.mean), scorer.losses(corrected.mean), survey.tiles):
            return moments
        self.predictor = replace(predictor, slopes=_slopes(design, target))
        return corrected

    def _sums(self, modes: Sequence[int], split: Split | None) -> list[FibreSums]:
        def checked(part: list[FibreSums]) -> list[FibreSums]:
            self._search.checkpoint()
            return part

        self._search.checkpoint()
        work = partial(_training_sums, replace(self.predictor, fibres=[]), modes, split)
        return merged(map(checked, self._search.source.map(work)))


def _training_sums(
    predictor: Predictor, modes: Sequence[int], split: Split | None, cells: Observations
) -> list[FibreSums]:
    if split:
        kept = split.held(cells.indices) == 0
        cells = Observations(cells.shape, cells.indices[kept], cells.values[kept])
    return predictor.fibre_sums(modes, cells)


def _slopes(design: Array, target: Array) -> Array:
    normal = design @ design.T
    ridge = _RIDGE * normal[0, 0] / len(target)
    return np.asarray(np.linalg.solve(normal + ridge * np.eye(len(normal)), design @ target))


def _is_clear(before: Array, after: Array, tiles: Indices) -> bool:
    """Among many models, one lowers the cells' losses by chance. It must do so by two standard
    errors. A large gain may rest on a few huge values, which are therefore compressed."""
    large = after.mean() < _LARGE_GAIN * before.mean()
    tamed = [np.abs(before) ** 0.25 - np.abs(after) ** 0.25] if large else []
    by_tile = (np.bincount(tiles, gains) for gains in (before - after, *tamed))
    return any(gains.mean() > 2 * gains.std() / np.sqrt(len(gains)) for gains in by_tile)


def _weights(errors: Array) -> Array:
    """`mixture` evens out models within a few percent of each other, and here nearly all of an
    error is noise that they share. As far as the cells can tell it apart, that is taken out."""
    gram = errors @ errors.T
    squares = np.square(errors[gram.diagonal().argmin()])
    if squares.any():
        cells = squares.sum() ** 2 / (squares @ squares)
        shared = 1 / np.linalg.inv(gram + 1e-9 * np.diag(gram.diagonal())).sum()
        gram -= shared * max(0, 1 - 2 / np.sqrt(cells))
    return mixture(gram, errors.shape[1])


def _blend(search: Search) -> tuple[list[Trial], Array, Array | None]:
    """The members and their weights; and for each held-out cell, weights that never saw it."""
    scorer, trials = search.scorer, search.allowed()
    if trials == [search.mean]:
        return trials, np.ones(1), None
    predicted = np.array([trial.predicted for trial in trials])
    leader = min(trials, key=lambda trial: trial.error)
    errors = (predicted - scorer.values) * np.sqrt(scorer.weights(leader.predicted))
    by_cell = np.empty_like(errors)
    for learning, judged in cross_fitting(search.survey.tiles):
        by_cell[:, judged] = _weights(errors[:, learning])[:, None]
    blended = scorer.losses((by_cell * predicted).sum(axis=0))
    if not _is_clear(scorer.losses(search.mean.predicted), blended, search.survey.tiles):
        return [search.mean], np.ones(1), None
    weights = _weights(errors)
    used = np.flatnonzero(weights)
    shares = by_cell[used] + 1e-9 * weights[used, None]
    return [trials[number] for number in used], weights[used], shares / shares.sum(axis=0)
