"""From the arena's records to one estimate: the blend, its refit on all cells, and its error."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from pydantic import JsonValue

from solvers import summary
from solvers.algebra import Array
from solvers.auto.arena import Arena, Trial
from solvers.auto.blend import Blend
from solvers.auto.candidate import Candidate, Snapshot
from solvers.auto.model import Interrupted
from solvers.auto.polish import TuckerPolish
from solvers.trust.evidence import Evidence, cross_fitting, held_cells

# A model of exact ranks that comes this near the best speaks for the ranks.
_NEAR_ENOUGH = 1.03
_STEPS_TO_ROUNDING = 10


@dataclass(frozen=True)
class Member:
    candidate: Candidate
    snapshot: Snapshot
    """Its final fit, with the transform that it saw the data through."""
    weights: Array
    """By band."""


class Ensemble:
    def __init__(self, arena: Arena, finalists: Sequence[Trial]) -> None:
        self._arena = arena
        self._pool = list(finalists or arena.trials.values())
        self._folds = min(len(trial.errors) for trial in self._pool)
        self._blend = arena.blend(self._pool, self._folds)
        self._structure = self._exact_model()

    @property
    def members(self) -> list[Member]:
        """The heaviest first."""
        return [
            Member(self._pool[n].candidate, self._pool[n].best[0], self._blend.weights[n])
            for n in self._blend.members
        ]

    @property
    def description(self) -> str:
        words = list(dict.fromkeys(member.candidate.model.description for member in self.members))
        if len(words) == 1:
            return words[0]
        return f"a blend of {', '.join(words[:-1])} and {words[-1]}"

    @property
    def cut_short(self) -> bool:
        """Whether `max_iterations` stopped a member."""
        return self._longest_run() >= self._arena._settings.max_iterations

    def refit(self) -> None:
        """If the run is stopped meanwhile, the fits from the first fold stand."""
        steps = {self._pool[n].candidate: self._blend.steps[n] for n in self._blend.members}
        if self._structure:
            steps.setdefault(self._structure.candidate, self._structure.best[0].step)
            if self._structure.nearly_exact:
                steps[self._structure.candidate] = _STEPS_TO_ROUNDING
        with suppress(Interrupted):
            for candidate, count in steps.items():
                self._arena.refit(self._arena.trials[candidate], count)

    def tensors(self) -> tuple[Array, Array]:
        """The blend, and its members' weighted standard deviation about it."""
        scale = self._arena.scale
        mean, variance = np.zeros(self._arena.data.shape), np.zeros(self._arena.data.shape)
        bands = scale.bands
        for number in self._blend.members:
            mean += self._blend.weights[number][bands] * self._pool[number].best[0].tensor()
        for number in self._blend.members:
            offset = (self._pool[number].best[0].tensor() - mean) / scale.sizes
            variance += self._blend.weights[number][bands] * np.square(offset, out=offset)
        return mean, np.sqrt(variance, out=variance) * scale.sizes

    def low_rank(self) -> Array | None:
        return self._structure.best[0].tensor() if self._structure else None

    def evidence(self) -> Evidence:
        """Each held-out cell is predicted by a blend whose weights and steps never saw it."""
        arena, folds = self._arena, self._arena.folds[: self._folds]
        measure = arena.measure(self._folds)
        histories = [trial.history(self._folds) for trial in self._pool]
        errors, disagreement = np.empty((2, len(measure.bands)))
        for learning, judged in cross_fitting(folds):
            known = [history[:, learning] for history in histories]
            blend = Blend.fit(known, measure[learning])
            unseen = [history[:, judged] for history in histories]
            errors[judged], disagreement[judged] = blend.errors(unseen, measure.bands[judged])
        predicted = arena.data.ravel()[held_cells(folds)] + errors * measure.sizes
        return Evidence.of(arena.data, folds, predicted, disagreement * measure.sizes)

    def candidates(self) -> list[summary.Candidate]:
        shares = self._blend.weights.mean(axis=1)
        weights = {trial.candidate: float(w) for trial, w in zip(self._pool, shares, strict=True)}
        return [
            summary.Candidate(
                name=trial.candidate.name, rmse=trial.rmse, weight=weights.get(trial.candidate, 0)
            )
            for trial in sorted(self._arena.trials.values(), key=lambda trial: trial.score)
        ]

    def choices(self) -> dict[str, JsonValue]:
        """The options of the blend's heaviest member, and how it was chosen."""
        heaviest = self._blend.members[0]
        candidate = self._pool[heaviest].candidate
        choices: dict[str, JsonValue] = {"model": candidate.name, "smooth": [], **candidate.options}
        return choices | {"steps": self._blend.steps[heaviest], "folds": self._folds}

    def _longest_run(self) -> int:
        """The most steps that the search gave any member with more than one."""
        runs = [self._pool[number] for number in self._blend.members]
        return max(
            (len(t.errors[0]) for t in runs if t.candidate.model.stopping.most > 1), default=0
        )

    def _exact_model(self) -> Trial | None:
        """The smallest Tucker model that predicts about as well as the best candidate."""
        limit = _NEAR_ENOUGH * self._arena.leader.score
        sizes = {
            trial.candidate: trial.candidate.model.parameters(self._arena.data.shape)
            for trial in self._arena.trials.values()
            if isinstance(trial.candidate.model, TuckerPolish)
            and (trial.score <= limit or self._pool == [trial])
        }
        return self._arena.trials[min(sizes, key=sizes.__getitem__)] if sizes else None
