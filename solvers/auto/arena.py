"""Runs candidates on the folds of one tensor, within a budget, and remembers how they did."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from math import ceil, inf

import numpy as np

from solvers.algebra import Array
from solvers.auto.blend import Blend, ErrorScale, score
from solvers.auto.candidate import Candidate, Snapshot
from solvers.auto.model import Stopping
from solvers.auto.reporter import Reporter
from solvers.settings import Settings
from solvers.trust.holdout import Fold
from solvers.trust.slices import root_mean_square

_CLEAR_GAIN = 0.005
# A score on fewer cells than this is too noisy to stop a model early on.
_FEW_CELLS = 300
_SOUND_MOVE = 2.5
_COMPARED_GAPS = 50_000


@dataclass(eq=False)
class Trial:
    """One candidate's record: for each fold it has run on, its errors at every step."""

    candidate: Candidate
    errors: list[list[Array]] = field(default_factory=list)
    best: dict[int, Snapshot] = field(default_factory=dict)
    """By fold, the step that scored best there."""
    score: float = inf
    rmse: float = inf
    """At its best step, in the user's units."""
    error: float = inf
    """The same by the scale."""

    @property
    def nearly_exact(self) -> bool:
        """Whether all its error lies in a few cells, as where some fibres have too few data."""
        return bool(np.quantile(np.abs(self.errors[0][-1]), 0.95) < 0.02 * min(self.score, 0.1))

    def history(self, folds: int) -> Array:
        """One row a step. A fold that converged early keeps its last errors."""
        steps = range(len(self.errors[0]))
        runs = self.errors[:folds]
        return np.array(
            [np.concatenate([run[min(s, len(run) - 1)] for run in runs]) for s in steps]
        )


class Arena:
    def __init__(
        self,
        data: Array,
        folds: Sequence[Fold],
        scale: ErrorScale,
        settings: Settings,
        reporter: Reporter,
    ) -> None:
        self.data, self.folds, self.scale = data, folds, scale
        self._settings, self._reporter = settings, reporter
        self.trials: dict[Candidate, Trial] = {}
        self.spent = 0.0
        """In the models' nominal seconds."""
        self._least_rmse = inf

    @property
    def leader(self) -> Trial:
        return min(self.trials.values(), key=lambda trial: trial.score)

    def measure(self, folds: int) -> ErrorScale:
        """The scale at the cells of the first few folds."""
        return self.scale.at(self.data.shape, self.folds[:folds])

    def blend(self, trials: Sequence[Trial], folds: int) -> Blend:
        histories = [trial.history(folds) for trial in trials]
        return Blend.fit(histories, self.measure(folds))

    def enter(self, candidate: Candidate, folds: int, allowance: float) -> float:
        """Run on the first few folds, for at most about `allowance`; return the score."""
        if candidate in self.trials:
            return self.trials[candidate].score
        trial = Trial(candidate)
        affordable = int(allowance / folds / candidate.model.step_cost(self.data.shape))
        most = min(candidate.model.stopping.most, max(affordable, 3), self._settings.max_iterations)
        try:
            self._run(trial, most)
            self.extend(trial, folds)
        finally:
            # Also when interrupted: the steps so far may be the best there is.
            if trial.errors:
                self.trials[candidate] = trial
                self._rate(trial)
        return trial.score

    def extend(self, trial: Trial, folds: int) -> None:
        """Run on further folds, for as many steps as the first one took."""
        while trial.errors and len(trial.errors) < folds:
            done = len(trial.errors)
            self._run(trial, len(trial.errors[0]))
            if len(trial.errors) == done:
                # A model that breaks down on one fold cannot be trusted with the answer.
                trial.errors.append([np.full(len(self.folds[done].cells), 1e6, dtype=np.float32)])

    def refit(self, trial: Trial, steps: int) -> None:
        """Replace the first fold's fit by one to every cell, which no held-out cell can check.

        So a fit that moves far more than the old one erred has gone astray: it is made afresh, and
        failing that the old one stands.
        """
        old = trial.best[0]
        for start in (old, None) if old.fit.state is not None else (old,):
            new = self._carry_on(trial.candidate, start, steps)
            if new and (old.fit.state is None or self._move(old, new) < _SOUND_MOVE * trial.error):
                trial.best[0] = new
                return

    def _carry_on(
        self, candidate: Candidate, start: Snapshot | None, steps: int
    ) -> Snapshot | None:
        last, least, noise = None, steps, inf
        if start and start.fit.state is not None:
            least, noise = max(2, steps - start.step, ceil(steps / 4)), start.fit.noise or inf
        most = min(max(steps, least), self._settings.max_iterations)
        for last in islice(self._snapshots(candidate, self.data, start), most):
            self._reporter.step()
            # To a sharp fit the new cells at first look like noise, which takes time to fall again.
            if noise < inf and last.step >= least and (last.fit.noise or 0) < 2 * noise:
                break
        return last

    def _move(self, old: Snapshot, new: Snapshot) -> float:
        """How far two fits differ in the gaps, leaving out the few that new cells have settled."""
        gaps = np.flatnonzero(np.isnan(self.data))
        gaps = gaps[:: len(gaps) // _COMPARED_GAPS + 1]
        before, after = (
            fit.transform.at(self.data.shape, gaps).backward(fit.fit.tensor.ravel()[gaps])
            for fit in (old, new)
        )
        sizes = np.broadcast_to(self.scale.sizes, self.data.shape).flat[gaps]
        return float(np.quantile(np.abs(after - before) / sizes, 0.9)) if gaps.size else 0.0

    def _snapshots(
        self, candidate: Candidate, data: Array, start: Snapshot | None
    ) -> Iterator[Snapshot]:
        """A candidate's steps, until it breaks down; the other candidates carry on."""
        snapshots = candidate.snapshots(data, start, self._reporter.checkpoint)
        del data
        with suppress(np.linalg.LinAlgError):
            for snapshot in snapshots:
                self.spent += candidate.model.step_cost(self.data.shape)
                if not np.isfinite(snapshot.fit.tensor).all():
                    return
                yield snapshot

    def _run(self, trial: Trial, most: int) -> None:
        number, candidate = len(trial.errors), trial.candidate
        fold, start = self.folds[number], None
        if candidate.parent:
            parent = self.trials[candidate.parent]
            self.extend(parent, number + 1)
            if (start := parent.best.get(number)) is None:
                return
        observed = self.data.ravel()[fold.cells]
        measure = self.scale.at(self.data.shape, [fold])
        run: list[Array] = []
        scores: list[float] = []
        transform = None
        for snapshot in islice(self._snapshots(candidate, fold.training(self.data), start), most):
            transform = transform or snapshot.transform.at(self.data.shape, fold.cells)
            predicted = transform.backward(snapshot.fit.tensor.ravel()[fold.cells])
            if self._settings.nonnegative:
                np.maximum(predicted, 0, out=predicted)
            run.append(((predicted - observed) / measure.sizes).clip(-1e9, 1e9).astype(np.float32))
            scores.append(float(score(run[-1], measure.bands)))
            if len(run) == 1:
                trial.errors.append(run)
            if scores[-1] <= min(scores):
                trial.best[number] = snapshot
            if number:
                self._reporter.step()
                continue
            self._least_rmse = min(self._least_rmse, root_mean_square(predicted - observed))
            self._reporter.step(self._least_rmse)
            if _has_stalled(scores, candidate.model.stopping, len(fold.cells)):
                break

    def _rate(self, trial: Trial) -> None:
        history, measure = trial.history(len(trial.errors)), self.measure(len(trial.errors))
        scores = score(history, measure.bands)
        trial.score = float(scores.min())
        trial.error = root_mean_square(history[scores.argmin()])
        trial.rmse = root_mean_square(history[scores.argmin()] * measure.sizes)


def _has_stalled(scores: Sequence[float], stopping: Stopping, cells: int) -> bool:
    patience = stopping.patience + 2 * (cells < _FEW_CELLS)
    if len(scores) <= patience:
        return False
    before, now = min(scores[:-patience]), min(scores)
    return before - now < max(_CLEAR_GAIN * before, stopping.resolution)
