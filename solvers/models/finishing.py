"""From a stack of table models to the fills that are blended, and what foretells their errors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from solvers.algebra import Array, Mask
from solvers.models.estimator import Fill
from solvers.models.stack import Stack
from solvers.numerics.tables import nearest_observed, series_sums, window_sums
from solvers.prepare.layout import Layout
from solvers.validate.traits import SETTLED

# In rows: the windows over which a series' recent surprises foretell its errors.
_CALM_REACHES = (10, 100)
# In deviations. One freak value must not widen the intervals all around it.
_LARGEST_SURPRISE = 10


@dataclass(frozen=True)
class Predictions:
    """What the members make of some encoded data. All are in the shape of those data."""

    fill: Callable[[str], Array]
    """A member's fill, by name, as a new array. Only one need be in memory at a time."""
    features: Mapping[str, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class Finished:
    fills: dict[str, Array]
    """By the model's full name, in the table's own units."""
    features: dict[str, Array]
    """What the logarithm of a cell's error may be linear in."""
    slopes: dict[str, float]
    """The slopes to expect of those that it should rise with."""
    leader: Array
    """What is likely to be the best fill, before any has been tested."""

    def predictions(self, layout: Layout, shape: tuple[int, ...]) -> Predictions:
        """As tensors of this shape."""
        features = {name: layout.tensor(table, shape) for name, table in self.features.items()}
        return Predictions(
            lambda name: layout.tensor(self.fills[name], shape).astype(np.float64), features
        )


def finish(stack: Stack) -> Finished:
    """Move every fill onto the table's ties, and infer the series that no model can know."""
    fills = {name: stack.restored(name).mean for name in stack.members}
    leaders, settled = stack.leaders(), {}
    if ties := stack.plan.ties:
        fills = {name: fill.astype(np.float32) for name, fill in fills.items()}
        alone = np.mean([fill.features["deviation alone"] for fill in leaders.values()], axis=0)
        settled[SETTLED] = ties.enforce(stack.table, list(fills.values()), alone)
    if inferred := _empty_series(stack, *list(leaders.items())[-1]):
        fills = {name: inferred.with_values(fill) for name, fill in fills.items()}
        leaders = {scale: inferred.with_deviations(fill) for scale, fill in leaders.items()}
        settled = {name: np.where(inferred.cells, np.nan, own) for name, own in settled.items()}
    features, slopes = _features(stack, leaders)
    return Finished(fills, settled | features, slopes, next(iter(leaders.values())).mean)


@dataclass(frozen=True)
class _Inferred:
    cells: Mask
    values: Array
    deviations: Array

    def with_values(self, fill: Array) -> Array:
        fill = fill.copy()
        fill[self.cells] = self.values
        return fill

    def with_deviations(self, fill: Fill) -> Fill:
        deviation, alone = _deviation(fill).copy(), fill.features["deviation alone"].copy()
        deviation[self.cells] = alone[self.cells] = self.deviations
        return Fill(fill.mean, deviation, {"deviation alone": alone})


def _empty_series(stack: Stack, scale: int, leader: Fill) -> _Inferred | None:
    """From the last scale: on a linear one, the large members' errors swamp the small."""
    unseen = stack.levels.unseen.reshape(-1, stack.plan.variables)
    if unseen.any() and len(unseen) > 1:
        return _from_other_members(stack.table, unseen, leader.mean)
    if stack.timeline is None or any(m.fitted.fills_empty_series for m in stack.members.values()):
        return None
    gaps = np.isnan(stack.table)
    empty = np.broadcast_to(series_sums(~gaps, stack.timeline.members) == 0, gaps.shape)
    if not empty.any():
        return None
    # The scale's first model looks only across the row, in which the other series are now filled.
    across = next(member for member in stack.members.values() if member.scale == scale)
    others = np.where(gaps & ~empty, leader.mean, stack.table)
    fill = stack.on(others).run([across]).leaders()[scale]
    return _Inferred(empty, fill.mean[empty], _deviation(fill)[empty])


def _from_other_members(table: Array, unseen: Mask, fill: Array) -> _Inferred:
    """Where each member's variables are columns; `unseen` is members x variables.

    The plan knows a column that a fold hides, so the models would do too well on that one.
    """
    filled = np.where(np.isnan(table), fill, table).reshape(-1, *unseen.shape)
    weights = ~unseen / np.maximum((~unseen).sum(axis=0), 1)
    mean = (weights * filled).sum(axis=1, keepdims=True)
    variance = (weights * np.square(filled - mean)).sum(axis=1).mean(axis=0)
    cells = np.isnan(table) & unseen.ravel()
    parts = (np.broadcast_to(part, filled.shape) for part in (mean, np.sqrt(variance)))
    return _Inferred(cells, *(part.reshape(table.shape)[cells] for part in parts))


def _features(stack: Stack, leaders: dict[int, Fill]) -> tuple[dict[str, Array], dict[str, float]]:
    """Errors follow the models' deviations and the nearby surprises, and grow with distance."""
    table, spread, timeline = stack.table, stack.levels.spread, stack.timeline
    observed, first = ~np.isnan(table), next(iter(leaders.values()))
    deviation = np.mean([_deviation(fill) for fill in leaders.values()], axis=0) + 1e-6 * spread
    surprise = np.where(observed, np.abs(table - first.mean) / deviation, 0)
    surprise = surprise.clip(max=_LARGEST_SURPRISE)

    def unrest(sums: Array, counts: Array) -> Array:
        """The mean surprise of the other cells among these."""
        return np.asarray(np.log((sums - surprise + 1) / (counts - observed + 2)))

    features = {
        stack.full_name("deviation", scale): np.log(_deviation(fill) / spread + 1e-6)
        for scale, fill in leaders.items()
    }
    slopes = dict.fromkeys(features, 0.8 / len(features))
    in_row = observed.sum(axis=2, keepdims=True)
    features["row observed"] = (in_row - observed) / table.shape[2]
    features["row unrest"] = unrest(surprise.sum(axis=2, keepdims=True), in_row)
    if timeline is not None:
        places = np.concatenate([timeline.places, [np.inf, -np.inf]])
        ends = nearest_observed(observed, timeline.members)
        distance = np.minimum(*(np.abs(places[end] - places[:-2, None]) for end in ends))
        features["deviation alone"] = np.log(first.features["deviation alone"] / spread + 1e-6)
        features["distance"] = np.log1p(distance.clip(max=timeline.span))
        slopes |= {"deviation alone": 0.05, "distance": 0.05}
        for reach in _CALM_REACHES:
            sums, counts = window_sums(surprise, reach), window_sums(1.0 * observed, reach)
            features[f"unrest within {reach}"] = unrest(sums, counts)
    return {name: feature.astype(np.float32) for name, feature in features.items()}, slopes


def _deviation(leader: Fill) -> Array:
    assert leader.deviation is not None
    return leader.deviation
