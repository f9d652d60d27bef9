"""A table's own models as candidates. They share one fit for each fold."""

import hashlib
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from pydantic import JsonValue

from solvers.algebra import Array, Indices
from solvers.auto.candidate import Candidate
from solvers.auto.model import ONE_STEP, Checkpoint, Fit
from solvers.durations import spell
from solvers.problem import Problem
from solvers.summary import Baseline
from solvers.table.plan import Plan
from solvers.table.predictors import Predictions, Predictors, most_related
from solvers.table.simple import simple_fills
from solvers.trust.holdout import Fold

_WORDS = {
    "mean": "plain means",
    "interpolation": "interpolation",
    "seasonal profile": "usual levels",
    "smoother": "each series' own course",
    "smoother, then regression": "related series",
    "regression, then smoother": "related series",
    "autoregression": "related series",
    "regression": "regression on the other columns",
    "nearest rows": "similar rows",
    "local regression": "similar rows",
    "boosted trees": "boosted trees",
    "network": "a neural network",
}
# Folds lend their corrections to the last fit, if they have seen this share of the cells.
_MOST_LENDERS, _LENDERS_SHARE = 3, 0.75


class TableFits:
    """Fits the models to each set of observed cells once, whichever candidate asks first."""

    def __init__(
        self, problem: Problem, data: Array, sources: Indices | None, folds: Sequence[Fold]
    ) -> None:
        """`data` are the problem's, encoded; `sources` is the encoding's. All `folds` get fits."""
        self.layout, self.timeline = problem.layout, problem.timeline
        self._data, self._seed = data, problem.settings.seed
        table = self.layout.table(data)
        self.calendar = bool(self.timeline) and problem.axes[self.layout.rows[0]].time
        given = None
        if self.timeline:
            mode = self.layout.rows[0]
            given = problem.settings.periods_along(mode, problem.axes[mode], self.timeline.step)
        sources = np.zeros(1, dtype=np.intp) if sources is None else sources
        plan = Plan.of(table, self.timeline, self.calendar, given)
        self.plan = replace(plan, variables=len(sources))
        copies = np.arange(table.shape[2] // len(sources))[:, None] * len(sources)
        self._sources = (copies + sources).ravel()
        self._related = most_related(table) if self.plan.trees else None
        least = _LENDERS_SHARE * np.count_nonzero(~np.isnan(data))
        self._lenders = [own for own in folds[:_MOST_LENDERS] if own.observed(data).sum() > least]
        self._whole: Predictors | None = None
        # Time scales are too few numbers to flatter a hold-out. But the folds must wait for them.
        self.shares_fit = len(folds) > _MOST_LENDERS
        self._locks: dict[bytes, threading.Lock] = {}
        self._fits: dict[bytes, tuple[Predictors, Predictions] | None] = {}

    @property
    def candidates(self) -> tuple[Candidate, ...]:
        return tuple(Candidate(TableFill(name, self)) for name in self.plan.names)

    @property
    def periods(self) -> list[JsonValue]:
        """As the setting would give them."""
        step = self.plan.step or 1.0
        return [spell(p) if self.calendar else round(p / step, 3) for p in self.plan.periods]

    def fit(self, data: Array, checkpoint: Checkpoint) -> Predictions | None:
        """None if the fit breaks down."""
        key = _key(data)
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._fits:
                table = self.layout.table(data)
                try:
                    whole = key == _key(self._data)
                    models = self._pooled(checkpoint) if whole else self._learn(table, checkpoint)
                    self._fits[key] = models, models.predict(table, self.timeline)
                except np.linalg.LinAlgError:
                    self._fits[key] = None
        return (fit := self._fits[key]) and fit[1]

    def learn_from_all(self, checkpoint: Checkpoint) -> None:
        """What `fit` will need for all cells. A breakdown is left for it to meet."""
        with suppress(np.linalg.LinAlgError):
            self._learn_whole(checkpoint)

    def _learn_whole(self, checkpoint: Checkpoint) -> Predictors:
        if self._whole is None:
            table = self.layout.table(self._data)
            models = Predictors.fit(table, self.timeline, self.plan, self._seed, checkpoint)
            # Two folds' corrections together err less than a new one would, and cost nothing.
            lent = len(self._lenders) > 1
            self._whole = models if lent else self._corrected(models, table, checkpoint)
        return self._whole

    def _pooled(self, checkpoint: Checkpoint) -> Predictors:
        lenders = [fit[0] for fit in map(self.known, self._lenders) if fit]
        return self._learn_whole(checkpoint).pooled_with(lenders)

    def _learn(self, table: Array, checkpoint: Checkpoint) -> Predictors:
        like = self._whole if self.shares_fit else None
        models = Predictors.fit(table, self.timeline, self.plan, self._seed, checkpoint, like)
        return self._corrected(models, table, checkpoint)

    def _corrected(self, models: Predictors, table: Array, checkpoint: Checkpoint) -> Predictors:
        if self._related is None:
            return models
        return models.with_corrections(
            table, self.timeline, self._related, self._sources, self._seed, checkpoint
        )

    def known(self, fold: Fold | None = None) -> tuple[Predictors, Predictions] | None:
        """The fit without a fold, or to all cells, if it has been made."""
        return self._fits.get(_key(fold.training(self._data) if fold else self._data))

    def held(
        self, folds: Sequence[Fold], part: Callable[[Predictions], Sequence[Array]]
    ) -> Array | None:
        """One row for each of these tables, at the held-out cells; None if a fold lacks its fit."""
        fits = [self.known(fold) for fold in folds]
        if not all(fits):
            return None
        return np.hstack(
            [self._at(part(fit[1]), fold) for fit, fold in zip(fits, folds, strict=True) if fit]
        )

    def simple(self, folds: Sequence[Fold]) -> list[tuple[Baseline, Array]]:
        """The simple fills of the held-out cells."""
        values = []
        for fold in folds:
            table = self.layout.table(fold.training(self._data))
            names, fills = zip(*simple_fills(table, self.timeline, self.plan.periods), strict=True)
            values.append(self._at(fills, fold))
        return list(zip(names, np.hstack(values), strict=True))

    def _at(self, tables: Sequence[Array], fold: Fold) -> Array:
        where = self.layout.places(fold.cells, self._data.shape)
        return np.array([table.flat[where] for table in tables], dtype=np.float64)


def _key(data: Array) -> bytes:
    return hashlib.blake2b(np.packbits(np.isnan(data)).tobytes()).digest()


@dataclass(frozen=True)
class TableFill:
    name: str
    fits: TableFits

    stopping = ONE_STEP

    @property
    def description(self) -> str:
        return _WORDS[self.name.removesuffix(", log")]

    @property
    def options(self) -> dict[str, JsonValue]:
        ordered = self.fits.layout.rows if self.fits.timeline else ()
        return {
            "smooth": list(ordered),
            "transform": "log" if self.name.endswith("log") else "none",
        }

    def step_cost(self, shape: tuple[int, ...]) -> float:
        plan = self.fits.plan
        if self.name != plan.names[0]:
            return 1e-5
        a_cell = len(plan.scales) * (4e-6 + 6e-6 * (plan.lags is not None)) + 1e-5 * plan.trees
        return 0.01 + a_cell * float(np.prod(shape))

    def steps(self, data: Array, start: Fit | None, checkpoint: Checkpoint) -> Iterator[Fit]:
        predictions = self.fits.fit(data, checkpoint)
        if predictions and (fill := predictions.by_model.get(self.name)) is not None:
            yield Fit(self.fits.layout.tensor(fill, data.shape))
