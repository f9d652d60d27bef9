"""The array models' last fit, to all cells, which no held-out cell can check."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice

import numpy as np

from solvers.algebra import Array
from solvers.jobs import Jobs
from solvers.models.arrays.candidate import Snapshot, after_steps, while_sound
from solvers.monitor import Checkpoint, Interrupted, Reporter
from solvers.numerics.slices import root_mean_square
from solvers.search.part import LARGEST_WHOLE
from solvers.search.task import Task
from solvers.search.trial import SOLVED, Trial

# A refit may move this many times its held-out error.
_SOUND_MOVE = 2.5
# It has settled once a step moves the blend by this share of that error.
_SETTLED = 0.007
# If new cells raise a fit's noise this much, its equations are too stiff to take them in.
_JOLT = 4.0
_COMPARED_GAPS = 50_000


def refit_all(
    task: Task,
    trials: Sequence[Trial],
    steps: Mapping[Trial, int],
    weights: Mapping[Trial, float],
    reporter: Reporter,
) -> None:
    """Replace the `best` fit of the trials that have `steps`, and free the other `trials`' fits.

    The members of the blend have `weights`. If the run is stopped, the first fold's fits stand.
    """
    steps, weights = dict(steps), dict(weights)
    bases = {trial: base for trial in weights if (base := _base_of(trial))}
    for trial, base in bases.items():
        steps.setdefault(base, base.best_step)
        weights[base] = weights.get(base, 0.0) + weights[trial]
    families: dict[Trial, list[Trial]] = {}
    for trial in trials:
        if trial in steps:
            families.setdefault(bases.get(trial, trial), []).append(trial)
        else:
            trial.best = None

    def job(family: list[Trial], checkpoint: Checkpoint) -> dict[Trial, Snapshot | None]:
        fits: dict[Trial, Snapshot | None] = {}
        for trial in family:
            start = fits[bases[trial]] if trial in bases else None
            weight = weights.get(trial, 1.0)
            fits[trial] = _refit(task, trial, steps[trial], weight, start, checkpoint)
        return fits

    with suppress(Interrupted), Jobs[dict[Trial, Snapshot | None]](reporter, task.threaded) as jobs:
        reporter.checkpoint()
        for family in families.values():
            jobs.add(partial(job, family), cost=0.0)
        for fits in jobs:
            for trial, snapshot in fits.items():
                trial.best = snapshot or trial.best
            reporter.step()


def _base_of(trial: Trial) -> Trial | None:
    """The trial whose refit a model of fixed ranks must start from, unless it is exact.

    Its few steps keep much of their start, and its own fit has not seen the held-out cells.
    """
    if trial.candidate.model.ranks is None or trial.nearly_exact:
        return None
    return [link for link in trial.lineage() if link.candidate.model.ranks is None][-1]


def _refit(
    task: Task,
    trial: Trial,
    steps: int,
    weight: float,
    start: Snapshot | None,
    checkpoint: Checkpoint,
) -> Snapshot | None:
    """Carry the first fold's fit on with every cell, or fit from `start` if there is one.

    A fit that moves far more than the old one erred has gone astray: it is made afresh, and failing
    that there is none. `weight` is its share of the blend.
    """
    old, candidate = trial.best, trial.candidate
    assert old is not None
    if start:
        return after_steps(candidate.snapshots(task.data, start, checkpoint), steps)
    resumed = candidate.resumed(task.data, old, checkpoint)
    if old.fit.state is None:
        return after_steps(resumed, steps)
    inherited = sum(link.best_step for link in trial.lineage() if link is not trial)
    most = min(steps + inherited, task.settings.max_iterations)
    error, gaps = root_mean_square(trial.errors[0][old.step - 1]), _Gaps(task)
    before = gaps.of(old)

    def is_sound(new: Snapshot | None) -> bool:
        if new is None:
            return False
        # The few gaps that new cells have settled may move any distance.
        move = np.quantile(np.abs(gaps.of(new) - before), 0.9)
        return bool(move < _SOUND_MOVE * max(error, SOLVED))

    if (noise := old.fit.noise) is None:
        new = after_steps(resumed, steps)
    elif error < SOLVED:
        new = after_steps(resumed, 1)
    else:
        # A few steps take in the new cells. More would overfit if they did so on the fold, and
        # on a large tensor they cost far more than they gain.
        brief = steps < len(trial.scores) or task.data.size > LARGEST_WHOLE
        limit = 1 + max(steps - old.step, steps // 5) if brief else max(most, 3)
        new, values = None, before
        for new in islice(while_sound(resumed), limit):
            if (new.fit.noise or 0.0) > _JOLT * noise:
                new = None
                break
            previous, values = values, gaps.of(new)
            if weight * root_mean_square(values - previous) < _SETTLED * error:
                break
    del resumed
    if not is_sound(new):
        new = after_steps(candidate.snapshots(task.data, None, checkpoint), most)
    return new if is_sound(new) else None


class _Gaps:
    """A sample of the gaps, at which fits are compared."""

    def __init__(self, task: Task) -> None:
        missing = np.isnan(task.data)
        cells = np.flatnonzero(missing if missing.any() else ~missing)
        self._cells = cells[:: len(cells) // _COMPARED_GAPS + 1].copy()
        self._sizes = np.broadcast_to(task.bands.sizes, task.data.shape).flat[self._cells]

    def of(self, snapshot: Snapshot) -> Array:
        """In the measure of the held-out errors."""
        return np.asarray(snapshot.at(self._cells) / self._sizes)
