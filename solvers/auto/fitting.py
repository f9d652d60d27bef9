"""Fits candidates to a fold's training cells, or to all cells. Any thread may call these."""

from collections import deque
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from itertools import islice

import numpy as np

from solvers.algebra import Array
from solvers.auto.candidate import Candidate, Snapshot
from solvers.auto.model import Checkpoint
from solvers.auto.part import LARGEST_WHOLE
from solvers.auto.task import Task
from solvers.auto.trial import SOLVED, Trial
from solvers.trust.slices import root_mean_square

# A refit may move this many times its held-out error.
_SOUND_MOVE = 2.5
# It has settled once a step moves the blend by this share of that error.
_SETTLED = 0.007
# If new cells raise a fit's noise this much, its equations are too stiff to take them in.
_JOLT = 4.0
_COMPARED_GAPS = 50_000


def fold_steps(
    task: Task, candidate: Candidate, number: int, start: Snapshot | None, checkpoint: Checkpoint
) -> Iterator[tuple[Array, Snapshot]]:
    """A candidate's steps on one fold, each with its errors on the held-out cells."""
    data, fold = task.data, task.folds[number]
    observed, sizes = data.ravel()[fold.cells], task.scale.at(data.shape, [fold]).sizes
    transform = None
    for snapshot in _while_sound(candidate.snapshots(fold.training(data), start, checkpoint)):
        transform = transform or snapshot.transform.at(data.shape, fold.cells)
        predicted = transform.backward(snapshot.fit.tensor.ravel()[fold.cells])
        errors = (task.profile.clip(predicted, fold.cells) - observed) / sizes
        yield errors.clip(-1e9, 1e9).astype(np.float32), snapshot


def run_required(task: Task, number: int, checkpoint: Checkpoint) -> list[Trial]:
    """The required candidates, as if this fold were the first. They may share a fit."""
    scale, trials = task.scale.at(task.data.shape, [task.folds[number]]), []
    for candidate in task.required:
        trial = Trial(candidate, candidate.model.step_cost(task.data.shape), finished=True)
        for step in fold_steps(task, candidate, number, None, checkpoint):
            trial.record(*step, scale)
            if trial.has_ended(task.settings.max_iterations):
                break
        trial.best = None if number else trial.best
        trial.errors = trial.errors or ([_broken(task, number)] if number else [])
        trials.append(trial)
    return trials


def _broken(task: Task, number: int) -> list[Array]:
    """The errors given to a model that breaks down on a fold: it cannot be trusted."""
    return [np.full(len(task.folds[number].cells), 1e6, dtype=np.float32)]


def steps_to_repeat(trials: Collection[Trial]) -> dict[Trial, int]:
    """What a further fold takes: the trials' own steps, and before them their ancestors'."""
    return {
        link: len(link.scores) if link in trials else link.best_step
        for trial in trials
        for link in trial.lineage()
    }


def repeat(
    task: Task, trials: Sequence[Trial], number: int, checkpoint: Checkpoint
) -> dict[Trial, list[Array]]:
    """The trials' errors on a further fold, by the same steps as on the first."""
    plan = steps_to_repeat(trials)
    parents = {trial.parent for trial in plan}
    starts: dict[Trial | None, Snapshot | None] = {None: None}
    runs: dict[Trial, list[Array]] = {}
    for trial, count in plan.items():
        runs[trial] = []
        if trial.parent in starts:
            steps = fold_steps(task, trial.candidate, number, starts[trial.parent], checkpoint)
            for errors, snapshot in islice(steps, count):
                runs[trial].append(errors)
                if trial in parents and snapshot.step <= trial.best_step:
                    starts[trial] = snapshot
    return {trial: runs[trial] or _broken(task, number) for trial in trials}


def refit(
    task: Task,
    trial: Trial,
    steps: int,
    weight: float,
    start: Snapshot | None,
    checkpoint: Checkpoint,
) -> Snapshot | None:
    """Carry the first fold's fit on with every cell, which no held-out cell can check.

    So a fit that moves far more than the old one erred has gone astray: it is made afresh, and
    failing that there is none. `weight` is its share of the blend. A `start` replaces the old fit.
    """
    old, candidate = trial.best, trial.candidate
    assert old is not None
    if start:
        return _last(candidate.snapshots(task.data, start, checkpoint), steps)
    resumed = candidate.resumed(task.data, old, checkpoint)
    if old.fit.state is None:
        return _last(resumed, steps)
    inherited = sum(link.best_step for link in trial.lineage() if link is not trial)
    most = min(steps + inherited, task.settings.max_iterations)
    error, gaps = root_mean_square(trial.errors[0][old.step - 1]), _Gaps(task)
    before = gaps.of(old)

    def is_sound(new: Snapshot | None) -> bool:
        # The few gaps that new cells have settled may move any distance.
        return bool(
            new
            and np.quantile(np.abs(gaps.of(new) - before), 0.9) < _SOUND_MOVE * max(error, SOLVED)
        )

    if (noise := old.fit.noise) is None:
        new = _last(resumed, steps)
    elif error < SOLVED:
        new = _last(resumed, 1)
    else:
        # A few steps take in the new cells. More would overfit if they did so on the fold, and
        # on a large tensor they cost far more than they gain.
        brief = steps < len(trial.scores) or task.data.size > LARGEST_WHOLE
        limit = 1 + max(steps - old.step, steps // 5) if brief else max(most, 3)
        new, values = None, before
        for new in islice(_while_sound(resumed), limit):
            if (new.fit.noise or 0.0) > _JOLT * noise:
                new = None
                break
            previous, values = values, gaps.of(new)
            if weight * root_mean_square(values - previous) < _SETTLED * error:
                break
    del resumed
    if not is_sound(new):
        new = _last(candidate.snapshots(task.data, None, checkpoint), most)
    return new if is_sound(new) else None


def _last(snapshots: Iterator[Snapshot], steps: int) -> Snapshot | None:
    return next(iter(deque(islice(_while_sound(snapshots), steps), maxlen=1)), None)


class _Gaps:
    """A sample of the gaps, at which fits are compared."""

    def __init__(self, task: Task) -> None:
        self._shape, missing = task.data.shape, np.isnan(task.data)
        cells = np.flatnonzero(missing if missing.any() else ~missing)
        self._cells = cells[:: len(cells) // _COMPARED_GAPS + 1].copy()
        self._sizes = np.broadcast_to(task.scale.sizes, self._shape).flat[self._cells]

    def of(self, snapshot: Snapshot) -> Array:
        """In the measure of the held-out errors."""
        transform = snapshot.transform.at(self._shape, self._cells)
        return np.asarray(
            transform.backward(snapshot.fit.tensor.ravel()[self._cells]) / self._sizes
        )


def _while_sound(snapshots: Iterator[Snapshot]) -> Iterator[Snapshot]:
    """The steps until the model breaks down; the other candidates carry on."""
    with suppress(np.linalg.LinAlgError):
        for snapshot in snapshots:
            if not np.isfinite(snapshot.fit.tensor).all():
                return
            yield snapshot
