"""From the trials to one estimate: the blend, its refit on all cells, and its error."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np
from pydantic import JsonValue

from solvers import summary
from solvers.algebra import Array
from solvers.auto.blend import Blend
from solvers.auto.candidate import Snapshot
from solvers.auto.fitting import refit
from solvers.auto.jobs import Jobs
from solvers.auto.model import Checkpoint, Interrupted
from solvers.auto.polish import TuckerPolish
from solvers.auto.reporter import Reporter
from solvers.auto.task import Task
from solvers.auto.trial import Trial
from solvers.trust.evidence import Evidence, held_cells
from solvers.trust.slices import root_mean_square

# A model of exact ranks that comes this near the best speaks for the ranks.
_NEAR_ENOUGH = 1.03
_STEPS_TO_ROUNDING = 10
_MOST_DESCRIBED = 3


class Ensemble:
    def __init__(self, task: Task, trials: Sequence[Trial], finalists: Sequence[Trial]) -> None:
        self._task, self._trials, self._pool = task, trials, list(finalists)
        self._folds = min(len(trial.errors) for trial in finalists)
        self._scale = task.scale_at(self._folds)
        self._blend = Blend.fit([trial.history(self._folds) for trial in finalists], self._scale)
        self._structure = self._exact_model()

    @property
    def description(self) -> str:
        models = (self._pool[number].candidate.model for number in self._blend.members)
        words = list(dict.fromkeys(model.description for model in models))[:_MOST_DESCRIBED]
        if len(words) == 1:
            return words[0]
        return f"a blend of {', '.join(words[:-1])} and {words[-1]}"

    @property
    def cut_short(self) -> bool:
        """Whether `max_iterations` stopped a member, or a fit that one started from."""
        return any(
            len(trial.scores) >= self._task.settings.max_iterations
            for number in self._blend.members
            for trial in self._pool[number].lineage()
            if trial.candidate.model.stopping.most > 1
        )

    def refit(self, reporter: Reporter) -> None:
        """If the run is stopped meanwhile, the fits from the first fold stand."""
        task, members = self._task, [self._pool[number] for number in self._blend.members]
        steps = {
            trial: self._blend.steps[number]
            for number, trial in enumerate(self._pool)
            if trial in members or trial.candidate in task.required
        }
        weights = dict(zip(self._pool, self._blend.weights.max(axis=1).tolist(), strict=True))
        bases = {trial: base for trial in members if (base := _base_of(trial))}
        for trial, base in bases.items():
            steps.setdefault(base, base.best_step)
            weights[base] = weights.get(base, 0.0) + weights[trial]
        if structure := self._structure:
            usual = steps.get(structure, structure.best_step)
            steps[structure] = _STEPS_TO_ROUNDING if structure.nearly_exact else usual
        for trial in self._trials:
            trial.best = trial.best if trial in steps else None

        def job(trials: list[Trial], checkpoint: Checkpoint) -> dict[Trial, Snapshot | None]:
            fits: dict[Trial, Snapshot | None] = {}
            for trial in trials:
                start = fits[bases[trial]] if trial in bases else None
                weight = weights.get(trial, 1.0)
                fits[trial] = refit(task, trial, steps[trial], weight, start, checkpoint)
            return fits

        # The required candidates may share a fit, so they go in one job.
        families: dict[Trial | None, list[Trial]] = {}
        for trial in sorted(steps, key=self._trials.index):
            head = None if trial.candidate in task.required else bases.get(trial, trial)
            families.setdefault(head, []).append(trial)
        with (
            suppress(Interrupted),
            Jobs[dict[Trial, Snapshot | None]](reporter, task.threaded) as jobs,
        ):
            reporter.checkpoint()
            for trials in families.values():
                jobs.add(partial(job, trials), cost=0.0)
            for fits in jobs:
                for trial, snapshot in fits.items():
                    trial.best = snapshot or trial.best
                reporter.step()

    def tensors(self) -> tuple[Array, Array]:
        """The blend, and its members' weighted standard deviation about it."""
        scale = self._task.scale
        members = [(_fit_of(self._pool[n]), self._blend.weights[n]) for n in self._blend.members]
        mean, variance = np.zeros(self._task.data.shape), np.zeros(self._task.data.shape)
        bands = scale.bands
        for snapshot, weights in members:
            tensor = snapshot.tensor()
            mean += np.multiply(tensor, weights[bands], out=tensor)
        for snapshot, weights in members if len(members) > 1 else ():
            tensor = snapshot.tensor()
            tensor -= mean
            np.square(np.divide(tensor, scale.sizes, out=tensor), out=tensor)
            variance += np.multiply(tensor, weights[bands], out=tensor)
        return mean, np.multiply(np.sqrt(variance, out=variance), scale.sizes, out=variance)

    def low_rank(self) -> Array | None:
        return _fit_of(self._structure).tensor() if self._structure else None

    def evidence(self) -> Evidence:
        """Each held-out cell is predicted by a blend whose weights and steps never saw it."""
        data, folds, scale = self._task.data, self._task.folds[: self._folds], self._scale
        histories = [trial.history(self._folds) for trial in self._pool]
        errors, disagreement = Blend.cross_fitted(histories, scale)
        predicted = data.ravel()[held_cells(folds)] + errors * scale.sizes
        return Evidence.of(data, folds, predicted, disagreement * scale.sizes)

    def candidates(self) -> list[summary.Candidate]:
        """The best first. They are compared on the first fold, which all have run on."""
        shares = dict(zip(self._pool, self._blend.weights.mean(axis=1).tolist(), strict=True))
        sizes = self._task.scale_at(1).sizes
        return [
            summary.Candidate(
                name=trial.candidate.name,
                rmse=root_mean_square(trial.errors[0][trial.best_step - 1] * sizes),
                weight=shares.get(trial, 0.0),
            )
            for trial in sorted(self._trials, key=lambda trial: trial.score)
        ]

    def choices(self) -> dict[str, JsonValue]:
        """The options of the blend's heaviest member, and how it was chosen."""
        heaviest = self._blend.members[0]
        trial = self._pool[heaviest]
        choices: dict[str, JsonValue] = {"model": trial.candidate.name, "smooth": []}
        steps = self._blend.steps[heaviest]
        return choices | trial.candidate.options | {"steps": steps, "folds": self._folds}

    def _exact_model(self) -> Trial | None:
        """The smallest Tucker model that predicts about as well as the best candidate."""
        limit = _NEAR_ENOUGH * min(trial.score for trial in self._trials)
        sizes = {
            trial: trial.candidate.model.parameters(self._task.data.shape)
            for trial in self._trials
            if isinstance(trial.candidate.model, TuckerPolish)
            and (trial.score <= limit or trial is self._pool[self._blend.members[0]])
        }
        return min(sizes, key=sizes.__getitem__, default=None)


def _base_of(trial: Trial) -> Trial | None:
    """The trial whose refit a Tucker model must start from, unless it is exact.

    Its few steps keep much of their start, and its own fit has not seen the held-out cells.
    """
    if not isinstance(trial.candidate.model, TuckerPolish) or trial.nearly_exact:
        return None
    others = [own for own in trial.lineage() if not isinstance(own.candidate.model, TuckerPolish)]
    return others[-1]


def _fit_of(trial: Trial) -> Snapshot:
    assert trial.best is not None
    return trial.best
