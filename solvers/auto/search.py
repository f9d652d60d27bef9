"""Decides which candidates to try, and in what order, given how the earlier ones did."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import ceil, inf, prod, sqrt

import numpy as np

from solvers.auto.arena import Arena, Trial
from solvers.auto.candidate import Candidate
from solvers.auto.menu import Menu
from solvers.auto.polish import TuckerPolish, evident_ranks
from solvers.auto.sampled_cp import SampledCP
from solvers.auto.views import Scaling
from solvers.trust.holdout import Holdout
from solvers.trust.slices import root_mean_square

# A held-out error below this share of the spread leaves nothing to look for.
_SOLVED = 3e-6
_NEAR_LEADER = 1.5
_USUAL_STEPS = 12
_USUAL_TRIALS = 8
_SELECTION_CELLS = 3000
_VALIDATION_CELLS = 12_000
_CP_RANKS = (8, 20, 48)


def budget_for(shape: tuple[int, ...]) -> float:
    """Nominal seconds for the search: a moment for a toy, a minute or two for 1e7 cells."""
    cells = prod(shape)
    return min(0.03 * sqrt(cells), 0.03 + cells / 1000)


class Search:
    def __init__(self, arena: Arena, menu: Menu, holdout: Holdout) -> None:
        self.arena, self.menu, self.holdout = arena, menu, holdout
        self._shape = arena.data.shape
        self._budget = budget = budget_for(self._shape)
        # The cells of one tile err together, so they count for fewer.
        self._worth = len(arena.folds[0].cells) / sqrt(holdout.tile_cells)
        trial = _USUAL_STEPS * menu.sharp().model.step_cost(self._shape)
        self.folds = self._fold_count(_SELECTION_CELLS, budget / (_USUAL_TRIALS * trial))
        self.finalists: list[Trial] = []

    @property
    def _solved(self) -> bool:
        return bool(self.arena.trials) and self.arena.leader.score < _SOLVED

    def _exact(self) -> Trial | None:
        """A Tucker model that errs only where the data cannot tell. No blend will do better."""
        for candidate, trial in self.arena.trials.items():
            near = trial.score < _NEAR_LEADER * self.arena.leader.score
            if isinstance(candidate.model, TuckerPolish) and near and trial.nearly_exact:
                return trial
        return None

    def begin(self) -> None:
        """Have an answer at hand, however soon the run is stopped."""
        self._try(self.menu.references()[0], share=0.0, until=inf)

    def explore(self) -> None:
        """The whole search: references, exact low rank, variations on kriging, and CP."""
        menu = self.menu
        for candidate in menu.references():
            self._try(candidate, share=0.1, until=inf)
        self._try(menu.sharp(), share=0.4, until=inf)
        self._polish()
        best = menu.diffuse()
        best_score = self._try(best, share=0.25, until=2.5)
        for vary in menu.variations():
            varied = vary(best)
            if (varied_score := self._try(varied, share=0.2, until=0.8)) < best_score:
                best, best_score = varied, varied_score
        self._climb_cp(replace(best.scaling, centred=menu.centred))
        self._polish()

    def follow(self, pilot: "Search") -> None:
        """Run on a large tensor only what did well on a part of it."""
        menu, ranked = self.menu, pilot.ranked()
        leader = next(
            (candidate for candidate in ranked if menu.is_kriging(candidate)), menu.sharp()
        )
        sampled = next(
            (candidate for candidate in ranked if isinstance(candidate.model, SampledCP)), None
        )
        attempts: list[Callable[[], object]] = [
            lambda: self._try(menu.resized(leader), share=0.6, until=1.2),
            lambda: self._climb_cp(sampled.scaling if sampled else menu.sharp().scaling),
        ]
        # CP needs no covariance, so two long modes favour it more than the part could show.
        cp_first = len(menu.long) > 1 or pilot.ranked_first(SampledCP) or pilot.failed
        for attempt in reversed(attempts) if cp_first else attempts:
            attempt()
            self._polish()
        for candidate in menu.references()[1:]:
            if pilot.ranked_first(type(candidate.model)):
                self._try(candidate, share=0.5, until=1.5)

    def confirm(self, least_folds: int) -> None:
        """Run the blend's members on further folds, to steady the weights and the estimate."""
        if not self._solved and (exact := self._exact()):
            self.finalists = [exact]
        trials = self.finalists or list(self.arena.trials.values())
        members = [trials[number] for number in self.arena.blend(trials, self.folds).members]
        cost = sum(self._cost_of_fold(trial) for trial in members)
        folds = self._fold_count(_VALIDATION_CELLS, self.folds + 0.5 * self._budget / cost)
        folds = max(folds, min(least_folds, len(self.arena.folds)))
        if folds > self.folds and not self._solved:
            self.finalists = members
            for count in range(self.folds + 1, folds + 1):
                for trial in members:
                    self.arena.extend(trial, count)

    def ranked(self) -> list[Candidate]:
        return sorted(self.arena.trials, key=lambda candidate: self.arena.trials[candidate].score)

    def ranked_first(self, family: type) -> bool:
        leader = self.arena.leader.candidate
        return isinstance((leader.parent or leader).model, family)

    @property
    def failed(self) -> bool:
        """Whether nothing did much better than the mean."""
        return self.arena.leader.score > 0.8

    def _fold_count(self, cells: int, affordable: float) -> int:
        return max(1, min(len(self.arena.folds), ceil(cells / self._worth), int(affordable)))

    def _cost_of_fold(self, trial: Trial) -> float:
        own = len(trial.errors[0]) * trial.candidate.model.step_cost(self._shape)
        parent = trial.candidate.parent
        return own + (self._cost_of_fold(self.arena.trials[parent]) if parent else 0.0)

    def _try(self, candidate: Candidate, share: float, until: float) -> float:
        """Give a candidate a share of the budget, unless that would overrun the part `until`."""
        steps = min(candidate.model.stopping.most, _USUAL_STEPS // 2)
        cost = self.folds * steps * candidate.model.step_cost(self._shape)
        if self._solved or self._exact() or self.arena.spent + cost > until * self._budget:
            return inf
        return self.arena.enter(candidate, self.folds, share * self._budget)

    def _climb_cp(self, view: Scaling) -> None:
        """Raise the rank for as long as that pays."""
        previous = inf
        for candidate in self.menu.sampled(view, _CP_RANKS):
            current = self._try(candidate, share=0.25, until=1.2)
            hopeless = current > 1.2 * self.arena.leader.score and current > 0.7 * previous
            if current > 0.97 * previous or hopeless:
                return
            previous = current
            if current <= self.arena.leader.score:
                self._polish()

    def _polish(self) -> None:
        """Fit Tucker models at the ranks that the leader shows, and at those that they show."""
        for _ in range(2):
            leader = self.arena.leader
            for candidate in self._polishes(leader):
                if self._try(candidate, share=0.3, until=2.0 + 1 / self._budget) < leader.score:
                    break
            if self.arena.leader is leader:
                return

    def _polishes(self, trial: Trial) -> Iterator[Candidate]:
        if self._solved or self._exact() or self.failed or not self.menu.may_polish:
            return
        data, view = self.arena.data, self.menu.linear_view
        transform = view.focus(data)
        error = trial.score * root_mean_square(np.ravel(self.arena.scale.sizes / transform.size))
        observed = np.count_nonzero(~np.isnan(data))
        guesses = evident_ranks(
            transform.forward(trial.best[0].tensor()), error, observed / data.size
        )
        tried = {
            candidate.model
            for candidate in self.arena.trials
            if candidate.parent == trial.candidate
        }
        for ranks in guesses:
            model = TuckerPolish(self.menu.allowed_ranks(ranks))
            fresh = model != trial.candidate.model and model not in tried
            if fresh and model.parameters(self._shape) < 0.85 * observed:
                yield Candidate(model, view, trial.candidate, self.menu.interpolated)
