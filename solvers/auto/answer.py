"""From the arena's records to one estimate: the blend, its refit on all cells, and its error."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from pydantic import JsonValue

from solvers.algebra import Array
from solvers.auto.arena import Arena, Trial
from solvers.auto.blend import Blend
from solvers.auto.model import Interrupted
from solvers.auto.polish import TuckerPolish
from solvers.summary import Candidate
from solvers.trust.evidence import Evidence, cross_fitting, held_cells

# A model of exact ranks that comes this near the best speaks for the ranks.
_NEAR_ENOUGH = 1.03
_STEPS_TO_ROUNDING = 10


class Answer:
    def __init__(self, arena: Arena, finalists: Sequence[Trial]) -> None:
        self._arena = arena
        self._pool = list(finalists or arena.trials.values())
        self._folds = min(len(trial.errors) for trial in self._pool)
        self._blend = arena.blend(self._pool, self._folds)
        self._structure = self._exact_model()

    def refit(self) -> None:
        """If the run is stopped meanwhile, the fits from the first fold stand."""
        steps = {self._pool[n].recipe: self._blend.steps[n] for n in self._blend.members}
        if self._structure:
            steps.setdefault(self._structure.recipe, self._structure.best[0].step)
            if self._structure.nearly_exact:
                steps[self._structure.recipe] = _STEPS_TO_ROUNDING
        with suppress(Interrupted):
            for recipe, count in steps.items():
                self._arena.refit(self._arena.trials[recipe], count)

    def tensors(self) -> tuple[Array, Array]:
        """The blend, and its members' weighted standard deviation about it."""
        yardstick = self._arena.yardstick
        mean, variance = np.zeros(self._arena.data.shape), np.zeros(self._arena.data.shape)
        bands = yardstick.bands
        for number in self._blend.members:
            mean += self._blend.weights[number][bands] * self._pool[number].best[0].tensor()
        for number in self._blend.members:
            offset = (self._pool[number].best[0].tensor() - mean) / yardstick.sizes
            variance += self._blend.weights[number][bands] * np.square(offset, out=offset)
        return mean, np.sqrt(variance, out=variance) * yardstick.sizes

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
            blend = Blend.fit(known, measure.bands[learning], arena.yardstick.band_count)
            unseen = [history[:, judged] for history in histories]
            errors[judged], disagreement[judged] = blend.errors(unseen, measure.bands[judged])
        predicted = arena.data.ravel()[held_cells(folds)] + errors * measure.sizes
        return Evidence.of(arena.data, folds, predicted, disagreement * measure.sizes)

    def candidates(self) -> list[Candidate]:
        shares = self._blend.weights.mean(axis=1)
        weights = {trial.recipe: float(w) for trial, w in zip(self._pool, shares, strict=True)}
        return [
            Candidate(name=trial.recipe.name, rmse=trial.rmse, weight=weights.get(trial.recipe, 0))
            for trial in sorted(self._arena.trials.values(), key=lambda trial: trial.score)
        ]

    def choices(self) -> dict[str, JsonValue]:
        """The options of the blend's heaviest member, and how it was chosen."""
        heaviest = self._blend.members[0]
        recipe = self._pool[heaviest].recipe
        choices: dict[str, JsonValue] = {"model": recipe.name, "smooth": [], **recipe.options}
        return choices | {"steps": self._blend.steps[heaviest], "folds": self._folds}

    def longest_run(self) -> int:
        """The most steps that the search gave any member with more than one."""
        runs = [self._pool[number] for number in self._blend.members]
        return max((len(t.errors[0]) for t in runs if t.recipe.model.pace.most > 1), default=0)

    def _exact_model(self) -> Trial | None:
        """The smallest Tucker model that predicts about as well as the best candidate."""
        limit = _NEAR_ENOUGH * self._arena.leader.score
        sizes = {
            trial.recipe: trial.recipe.model.parameters(self._arena.data.shape)
            for trial in self._arena.trials.values()
            if isinstance(trial.recipe.model, TuckerPolish)
            and (trial.score <= limit or self._pool == [trial])
        }
        return self._arena.trials[min(sizes, key=sizes.__getitem__)] if sizes else None
