"""Races candidates on the first fold, step by step, under one rule.

A candidate takes its next step if its error is still falling, if at its present rate it would come
near the leader, and if it has spent less than the budget over its place: the leader may spend all
of it, the second a half, the third a third. That is how successive rejects (Audibert and Bubeck,
2010) shares out a budget, and the total grows only with the logarithm of the field.
"""

from collections.abc import Callable, Iterator, Sequence
from math import ceil, inf, sqrt

import numpy as np

from solvers.algebra import Array, Indices
from solvers.jobs import Jobs
from solvers.models.arrays.candidate import Candidate, Snapshot
from solvers.monitor import Checkpoint, Reporter
from solvers.numerics.slices import root_mean_square
from solvers.search.fitting import fold_steps
from solvers.search.task import Task
from solvers.search.trial import SOLVED, Entry, Trial

Proposal = Callable[["Race", Sequence[Trial]], Candidate | None]
"""Given the race and the finished trials of its own earlier candidates, another if it has one."""

_Step = tuple[Array, Snapshot] | None

# Above this, a model has found little that the mean does not know.
_FAILED = 0.8
# A model this far behind still adds to a blend.
_NEAR = 1.05
# The few cells that an exact model cannot know may leave it this far behind one that hedges.
_HEDGED = 1.5
# Two steps show a rate, and a third whether it lasts.
_FIRST_STEPS = 3


class Race:
    def __init__(
        self, task: Task, budget: float, reporter: Reporter, fitted: Sequence[Entry] = ()
    ) -> None:
        """The raced models must measure up to those that have been `fitted` already."""
        self.task, self.budget, self._reporter = task, budget, reporter
        self.entries = list(fitted)
        self.required = list(fitted)
        """The entries that run on their folds outside the budget."""
        self.trials: list[Trial] = []
        """The entries of array models."""
        self._scale = task.scale_at(1)
        self._least_rmse = inf

    @property
    def raced(self) -> list[Trial]:
        return [trial for trial in self.trials if trial not in self.required]

    @property
    def scored(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.scores]

    @property
    def leader(self) -> Entry:
        return min(self.entries, key=lambda entry: entry.score)

    @property
    def raced_leader(self) -> Trial | None:
        """The leader, if it is one of the raced models."""
        return next((trial for trial in self.raced if trial is self.leader), None)

    @property
    def solved(self) -> bool:
        return any(entry.score < SOLVED for entry in self.entries)

    @property
    def failed(self) -> bool:
        return self.leader.score > _FAILED

    @property
    def exact(self) -> Trial | None:
        """A model of fixed ranks that errs only where the data cannot tell. No blend is better."""
        for trial in self.trials:
            done = trial.finished and trial.candidate.model.ranks is not None
            if done and trial.score < _HEDGED * self.leader.score and trial.nearly_exact:
                return trial
        return None

    def best_of(self, family: str) -> Trial | None:
        own = [trial for trial in self.trials if trial.scores and trial.family == family]
        return min(own, key=lambda trial: trial.score, default=None)

    def is_contender(self, family: str, gain: float = 1.0) -> bool:
        """Whether a family leads a band, or would be near the leader at `gain` times its error."""
        best = self.best_of(family)
        return best is not None and (self._is_near(best, gain) or self._leads_band(best, 1.0))

    def require(self, trial: Trial) -> None:
        """Enter a trial that has run to its end outside the budget."""
        self.entries.append(trial)
        self.trials.append(trial)
        self.required.append(trial)

    def run(self, proposals: Sequence[Proposal], lanes: int) -> None:
        """Race this many candidates at a time, asking for new ones in the order given."""
        entered: list[list[Trial]] = [[] for _ in proposals]
        with Jobs[tuple[Trial, _Run, _Step]](self._reporter, self.task.threaded) as jobs:

            def fill_lanes() -> None:
                while len(jobs) < lanes and (trial := self._admit(proposals, entered)):
                    jobs.add(_Run(self.task, trial).advance, trial.step_cost)

            fill_lanes()
            for trial, run, step in jobs:
                if step:
                    trial.record(*step, self._scale)
                    self.report(step[0])
                if step and self._deserves_step(trial):
                    jobs.add(run.advance, trial.step_cost)
                else:
                    trial.finished = True
                    run.close()
                del step
                fill_lanes()

    def report(self, errors: Array) -> None:
        """Announce a step on the first fold."""
        self._least_rmse = min(self._least_rmse, root_mean_square(errors * self._scale.sizes))
        self._reporter.step(self._least_rmse)

    def _deserves_step(self, trial: Trial) -> bool:
        steps, patience = len(trial.scores), trial.patience
        if trial.has_ended(self.task.settings.max_iterations):
            return False
        if steps == 1:
            return True
        recent = min(ceil(patience / 3), steps - 1)
        gain = (trial.score / min(trial.scores[:-recent])) ** (2 * patience / recent)
        promising = self._is_near(trial, gain) or self._leads_band(trial, gain)
        return promising and self._affords(trial, steps + 1, self._place(trial, gain))

    def _admit(self, proposals: Sequence[Proposal], entered: list[list[Trial]]) -> Trial | None:
        leader = self.raced_leader
        if self.solved or self.exact or (leader and leader.plunging):
            return None
        tried = {trial.candidate: trial for trial in self.trials}
        for propose, own in zip(proposals, entered, strict=True):
            if own and not (own[-1].finished and own[-1].scores):
                continue
            candidate = propose(self, own)
            if candidate is None or candidate in tried:
                continue
            parent = tried[candidate.parent] if candidate.parent else None
            trial = Trial(candidate, candidate.model.step_cost(self.task.data.shape), parent)
            if not self.raced or self._deserves_start(trial, own):
                self.entries.append(trial)
                self.trials.append(trial)
                own.append(trial)
                return trial
        return None

    def _deserves_start(self, trial: Trial, earlier: Sequence[Trial]) -> bool:
        """A newcomer takes its parent's place, or its forerunners' trend, or comes last."""
        place: float = 1 + len(self.raced)
        if trial.parent:
            place = self._place(trial.parent, 1.0)
        elif earlier:
            last, gain = earlier[-1], 1.0
            if len(earlier) > 1:
                # Returns diminish and costs rise, so at half the last gain it must be set to lead.
                gain = sqrt(last.score / earlier[-2].score)
                if gain * last.score > self.leader.score:
                    return False
            place = self._place(last, gain)
        return self._affords(trial, min(_FIRST_STEPS, trial.candidate.model.stopping.most), place)

    def _is_near(self, trial: Trial, gain: float) -> bool:
        """Whether errors `gain` times a trial's would be near the leader's, as far as is known."""
        chance = 1 / sqrt(self.task.fold_worth)
        return gain * trial.score <= (_NEAR + chance) * self.leader.score

    def _leads_band(self, trial: Trial, gain: float) -> bool:
        return bool(self._band_places(trial, gain).min() == 1)

    def _affords(self, trial: Trial, steps: int, place: float) -> bool:
        return steps * trial.step_cost <= self.budget / max(place, 1)

    def _place(self, trial: Trial, gain: float) -> float:
        """Where errors `gain` times a trial's would stand: between overall and in its best band."""
        overall = 1 + sum(other.score < gain * trial.score for other in self.scored)
        return sqrt(overall * self._band_places(trial, gain).min())

    def _band_places(self, trial: Trial, gain: float) -> Indices:
        ahead = [other.band_scores < gain * trial.band_scores for other in self.scored]
        return np.asarray(1 + np.sum(ahead, axis=0))


class _Run:
    """A trial's steps on the first fold. Each may be taken by another thread."""

    def __init__(self, task: Task, trial: Trial) -> None:
        self._task, self._trial = task, trial
        self._steps: Iterator[tuple[Array, Snapshot]] | None = None

    def advance(self, checkpoint: Checkpoint) -> tuple[Trial, "_Run", _Step]:
        trial = self._trial
        if self._steps is None:
            start = trial.parent.best if trial.parent else None
            self._steps = fold_steps(self._task, trial.candidate, 0, start, checkpoint)
        return trial, self, next(self._steps, None)

    def close(self) -> None:
        """Free the model's work space before the next one takes its own."""
        self._steps = None
