"""Fits the table models, one after another, each to every fold and to all cells.

So whenever the run is stopped, the models that have finished can be blended and judged.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
from pydantic import JsonValue

from solvers.algebra import Array, Indices
from solvers.durations import spell
from solvers.jobs import Jobs
from solvers.models.catalogue import TABLE_MODELS
from solvers.models.ensemble import TableMembers
from solvers.models.estimator import Estimator, Fill
from solvers.models.finishing import Finished, finish
from solvers.models.stack import Levels, Member, Stack
from solvers.monitor import Checkpoint, Interrupted, Reporter
from solvers.numerics.tables import interpolated, phase_means, series_means
from solvers.prepare.plan import Plan
from solvers.search.task import Task
from solvers.search.trial import Entry
from solvers.summary import Baseline
from solvers.validate.calibration import ModelEvidence
from solvers.validate.split import Split

Result = TypeVar("Result")
_Place = tuple[int | None, Stack]
"""Where a model is fitted: on which scale, and to which cells."""

# Folds are pooled into the last fit if they have seen this share of the cells. More add little.
_POOLED_SHARE, _MOST_POOLED = 0.75, 3
# In nominal seconds. Shorter fits lose more in trading the interpreter lock than threads gain.
_LEAST_THREADED = 0.003


@dataclass(frozen=True)
class _Held:
    """What the models say about one fold's cells."""

    fills: dict[str, Array]
    features: dict[str, Array]
    simple: list[tuple[Baseline, Array]]


@dataclass(frozen=True)
class TableFits:
    members: TableMembers
    whole: Finished
    """The fills of all cells."""
    entries: list[Entry]
    held: list[_Held]

    @classmethod
    def of(cls, split: Split, task: Task, reporter: Reporter) -> "TableFits | None":
        """None if no more than the simple fills could be fitted."""
        plan, data = Plan.of(split.problem, split.encoding, task.data), task.data
        folds = task.folds[: split.least_folds]
        tables = map(plan.layout.table, [data, *(fold.training(data) for fold in folds)])
        timeline = split.problem.timeline
        whole, *others = (Stack(plan, Levels.of(own, plan), own, timeline) for own in tables)
        descriptions: dict[str, str] = {}
        with suppress(Interrupted):
            for estimator in TABLE_MODELS:
                names = _Fitting(estimator, whole, others, task.settings.seed, reporter).run()
                descriptions |= dict.fromkeys(names, estimator.description)
                reporter.step()
        if not whole.leaders():
            return None

        # Each fold's stack is let go once its held-out cells have been read.
        held = [_read(others.pop(0), plan.layout.places(f.cells, data.shape)) for f in folds]
        finished, entries, scale = finish(whole), [], task.scale_at(1)
        for name, member in whole.members.items():
            fills = [finished.fills[name], *(own.fills[name] for own in held)]
            if all(np.isfinite(fill).all() for fill in fills):
                entry = Entry(name, descriptions[name], _options(plan, member))
                first, *rest = (task.errors(own.fills[name], k) for k, own in enumerate(held))
                entry.add_step(first, scale)
                entry.errors += [[errors] for errors in rest]
                entries.append(entry)
        models = list(whole.members.values())
        return cls(
            TableMembers(plan, whole.levels, split.holdout.forms, models), finished, entries, held
        )

    def evidence(self, split: Split, folds: int) -> ModelEvidence:
        """For the first few folds."""
        held = self.held[:folds]
        features = {
            name: split.first_columns([own.features[name] for own in held])
            for name in self.whole.features
        }
        simple = [
            (name, split.decoded([own.simple[number][1] for own in held]))
            for number, (name, _) in enumerate(held[0].simple)
        ]
        return ModelEvidence(features, self.whole.slopes, simple, split.encoding.unit)

    def choices(self) -> dict[str, JsonValue]:
        """As the settings would give them."""
        plan = self.members.plan
        if plan.step is None:
            return {}
        if plan.calendar:
            return {"periods": [spell(period) for period in plan.periods]}
        return {"periods": [round(period / plan.step, 3) for period in plan.periods]}


class _Fitting:
    """One estimator, on each scale that it suits. If it breaks down on a fold, it is left out."""

    def __init__(
        self,
        estimator: type[Estimator],
        whole: Stack,
        folds: list[Stack],
        seed: int,
        reporter: Reporter,
    ) -> None:
        self._estimator, self._whole, self._folds = estimator, whole, folds
        self._seed, self._reporter = seed, reporter
        scales = range(len(whole.plan.scales)) if estimator.scaled else [None]
        self._scales = [scale for scale in scales if self._suits(scale)]
        self._fits: dict[_Place, Estimator] = {}

    def run(self) -> list[str]:
        """Add its fits to all the stacks, and return their names."""
        estimator, whole, folds = self._estimator, self._whole, self._folds
        pooled = self._pooled_folds() if estimator.pools_folds else []
        if estimator.lends_to_folds is not None and len(folds) >= estimator.lends_to_folds:
            self._fits |= self._on_each([whole], self._fit)
            self._fits |= self._on_each(folds, self._fit)
        else:
            # Two folds' fits together err less than a new one would, and cost nothing.
            self._fits |= self._on_each(folds if len(pooled) > 1 else [whole, *folds], self._fit)
        for scale in self._scales if pooled else ():
            places = [(scale, stack) for stack in (whole, *pooled)]
            fits = [self._fits[place] for place in places if place in self._fits]
            self._fits[scale, whole] = estimator.pooled(fits)
        fills = self._on_each([whole, *folds], self._predict)
        for (scale, stack), fill in fills.items():
            stack.add(Member(estimator.name, scale, self._fits[scale, stack]), fill)
        return [whole.full_name(estimator.name, scale) for scale in self._scales]

    def _suits(self, scale: int | None) -> bool:
        view = self._whole.view(scale)
        return set(self._estimator.needs) <= set(view.earlier) and self._estimator.suits(view)

    def _pooled_folds(self) -> list[Stack]:
        least = _POOLED_SHARE * np.count_nonzero(~np.isnan(self._whole.table))
        first = self._folds[:_MOST_POOLED]
        return [fold for fold in first if np.count_nonzero(~np.isnan(fold.table)) > least]

    def _fit(self, scale: int | None, stack: Stack, checkpoint: Checkpoint) -> Estimator:
        like = self._fits.get((scale, self._whole))
        return self._estimator.fit(stack.view(scale, checkpoint), self._seed, like)

    def _predict(self, scale: int | None, stack: Stack, checkpoint: Checkpoint) -> Fill:
        return self._fits[scale, stack].predict(stack.view(scale, checkpoint))

    def _on_each(
        self, stacks: list[Stack], work: Callable[[int | None, Stack, Checkpoint], Result]
    ) -> dict[_Place, Result]:
        """Side by side. A scale on which the work breaks down is given up."""
        places = [(scale, stack) for scale in self._scales for stack in stacks]
        if not places:
            return {}

        def job(place: _Place, checkpoint: Checkpoint) -> Result | None:
            checkpoint()
            with suppress(np.linalg.LinAlgError):
                return work(*place, checkpoint)
            return None

        cost = self._estimator.cost(self._whole.view(self._scales[0]))
        with Jobs[Result | None](self._reporter, threaded=cost >= _LEAST_THREADED) as jobs:
            for place in places:
                jobs.add(partial(job, place), cost)
            results = dict(zip(places, jobs, strict=True))
        broken = {scale for (scale, _), result in results.items() if result is None}
        self._scales = [scale for scale in self._scales if scale not in broken]
        return {
            place: result
            for place, result in results.items()
            if result is not None and place[0] not in broken
        }


def _read(stack: Stack, places: Indices) -> _Held:
    def at_places(tables: Mapping[str, Array]) -> dict[str, Array]:
        return {name: table.flat[places].astype(np.float64) for name, table in tables.items()}

    finished = finish(stack)
    simple = [(name, fill.flat[places]) for name, fill in _simple_fills(stack)]
    return _Held(at_places(finished.fills), at_places(finished.features), simple)


def _simple_fills(stack: Stack) -> Iterator[tuple[Baseline, Array]]:
    """The one-line fills that a table's owner would use instead."""
    table, timeline = stack.table, stack.timeline
    means = series_means(table, timeline.members if timeline else None)
    yield "mean", np.broadcast_to(means, table.shape)
    if timeline is not None:
        yield "interpolation", interpolated(table, timeline)
        for period in stack.plan.periods:
            yield "seasonal mean", means + phase_means(table - means, timeline, period)


def _options(plan: Plan, member: Member) -> dict[str, JsonValue]:
    logarithmic = member.scale is not None and plan.scales[member.scale].warp is not None
    return {
        "smooth": [] if plan.step is None else list(plan.layout.rows),
        "transform": "log" if logarithmic else "none",
    }
