"""Fits array models to a fold's training cells. Any thread may call these."""

from collections.abc import Collection, Iterator, Sequence
from itertools import islice

import numpy as np

from solvers.algebra import Array
from solvers.models.arrays.candidate import Candidate, Snapshot, while_sound
from solvers.monitor import Checkpoint
from solvers.search.task import Task
from solvers.search.trial import Trial


def fold_steps(
    task: Task, candidate: Candidate, number: int, start: Snapshot | None, checkpoint: Checkpoint
) -> Iterator[tuple[Array, Snapshot]]:
    """A candidate's steps on one fold, each with its errors on the held-out cells."""
    fold = task.folds[number]
    for snapshot in while_sound(candidate.snapshots(fold.training(task.data), start, checkpoint)):
        yield task.errors(snapshot.at(fold.cells), number), snapshot


def run_to_its_end(task: Task, candidate: Candidate, number: int, checkpoint: Checkpoint) -> Trial:
    """Until it stops gaining, as if this fold were the first."""
    scale = task.bands.at(task.data.shape, [task.folds[number]])
    trial = Trial(candidate, candidate.model.step_cost(task.data.shape))
    for step in fold_steps(task, candidate, number, None, checkpoint):
        trial.record(*step, scale)
        if trial.has_ended(task.settings.max_iterations):
            break
    trial.finished = True
    if number:
        trial.best, trial.errors = None, trial.errors or [_broken(task, number)]
    return trial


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


def _broken(task: Task, number: int) -> list[Array]:
    """The errors given to a model that breaks down on a fold: it cannot be trusted."""
    return [np.full(len(task.folds[number].cells), 1e6, dtype=np.float32)]
