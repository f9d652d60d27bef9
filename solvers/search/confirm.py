"""Runs the contenders on ever more folds, dropping some each time, as successive halving does."""

from collections.abc import Sequence
from functools import partial
from math import inf, sqrt

from solvers.algebra import Array
from solvers.jobs import Jobs
from solvers.monitor import Reporter
from solvers.search.fitting import repeat, steps_to_repeat
from solvers.search.race import Race
from solvers.search.trial import Entry, Trial, blend_of

# Folds of so many independent cells are enough for the weights, the estimate and the intervals.
_ENOUGH_CELLS = 8000
_ENOUGH_FOLDS = 5
# After this many folds, what is left is spent on more models rather than on more folds.
_NEEDED_FOLDS = 3
# The share of the budget that further folds may take.
_CONFIRMING = 1.1
# What the lighter members must take off the score, for each time that folds overrun that share.
_SLIGHT_GAIN = 0.001
_MOST_OVERRUN = 10
# What a raced model must gain to be run on the required ones' folds, and how many may be.
_CLEAR_GAIN = 0.02
_MOST_INDISPENSABLE = 4


class Confirmation:
    def __init__(self, race: Race, least_folds: int, reporter: Reporter) -> None:
        """The race's required models run on `least_folds` outside the budget."""
        self._race, self._task, self._least = race, race.task, least_folds
        self._reporter = reporter
        self.finalists: list[Entry] = []
        """It is kept up to date, so that it holds when the run is stopped."""

    def run(self) -> None:
        race, task, least = self._race, self._task, self._least
        if not race.solved and (exact := race.exact):
            self.finalists = [exact, *race.required]
        wanted = least
        if not (race.solved or race.required):
            # Each fold costs as much as the last and tells less, which balances at a square root.
            useful = round(sqrt(_ENOUGH_CELLS / task.fold_worth))
            wanted = max(least, min(len(task.folds), useful, _ENOUGH_FOLDS))
        # On a small tensor one fold says little, and further ones cost little.
        folds, allowance = 1, max(_CONFIRMING * race.budget, min(task.data.size / 2000, 0.5))
        while folds < wanted and race.scored:
            needed = max(min(wanted, max(least, _NEEDED_FOLDS)) - folds, 1)
            contenders = self._contenders(self.finalists or race.scored, folds, allowance / needed)
            # One fold cannot show that a model gains nothing, so there only its cost can drop it.
            overrun = self._fold_cost(contenders) * (least - folds) > allowance
            if overrun or 1 < folds < least:
                contenders = self._indispensable(contenders, folds)
            cost = self._fold_cost(contenders)
            affordable = folds + int(allowance / cost) if cost else wanted
            # Folds come in pairs, for two threads.
            target = min(wanted, 2 * folds + 1, max(least, affordable))
            if target <= folds:
                return
            self.finalists = contenders
            self._repeat_on(self._raced(contenders), range(folds, target))
            folds, allowance = target, max(allowance - cost * (target - folds), 0.0)

    def _required(self, entries: Sequence[Entry]) -> list[Entry]:
        return [entry for entry in entries if entry in self._race.required]

    def _raced(self, entries: Sequence[Entry]) -> list[Trial]:
        raced: dict[Entry, Trial] = {trial: trial for trial in self._race.raced}
        return [raced[entry] for entry in entries if entry in raced]

    def _fold_cost(self, entries: Sequence[Entry]) -> float:
        plan = steps_to_repeat(self._raced(entries))
        return sum(trial.step_cost * steps for trial, steps in plan.items())

    def _indispensable(self, entries: Sequence[Entry], folds: int) -> list[Entry]:
        """The required models, and those of the raced ones that gain clearly over them."""
        scale, kept = self._task.scale_at(folds), self._required(entries)
        best = blend_of(kept, folds, scale)[1] if kept else inf
        for trial in self._raced(entries)[:_MOST_INDISPENSABLE]:
            with_it = blend_of([*kept, trial], folds, scale)[1]
            if with_it < (1 - _CLEAR_GAIN) * best:
                kept, best = [*kept, trial], with_it
        return kept

    def _contenders(self, entries: Sequence[Entry], folds: int, allowance: float) -> list[Entry]:
        """The blend's members, without the lightest if they gain little for a fold's allowance."""
        scale, required = self._task.scale_at(folds), self._required(entries)
        blend, best = blend_of(entries, folds, scale)
        raced = self._raced([entries[number] for number in blend.members])
        while (cost := self._fold_cost(raced)) > allowance:
            heavier = raced[: len(raced) * 2 // 3]
            fewer = [*heavier, *required]
            loss = blend_of(fewer, folds, scale)[1] - best if fewer else inf
            if loss > _SLIGHT_GAIN * best * cost / max(allowance, cost / _MOST_OVERRUN):
                break
            raced = heavier
        return [*raced, *required]

    def _repeat_on(self, trials: Sequence[Trial], folds: range) -> None:
        """One job for each fold and each family of trials that start from one another."""
        families: dict[Trial, list[Trial]] = {}
        for trial in trials:
            families.setdefault(next(trial.lineage()), []).append(trial)
        with Jobs[dict[Trial, list[Array]]](self._reporter, self._task.threaded) as jobs:
            for number in folds:
                for family in families.values():
                    jobs.add(partial(repeat, self._task, family, number), cost=number)
            for runs in jobs:
                for trial, run in runs.items():
                    trial.errors.append(run)
                self._reporter.step()
