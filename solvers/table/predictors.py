"""All the models of one table, fitted together."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from solvers.algebra import Array, Indices, Mask
from solvers.table.branch import Branch, Fills
from solvers.table.layout import Timeline, column_means, column_sizes, nearest_observed, window_sums
from solvers.table.plan import Plan
from solvers.table.rows import correlations
from solvers.table.simple import interpolated, series_means
from solvers.table.trees import Trees, describe_cells
from solvers.trust.runs import imitate

_RELATED = 7
_HIDDEN_SHARE = 0.15
_EXAMPLES = 100_000
_MOST_ROUNDS = 5
# In standard deviations. One freak value must not outweigh a thousand ordinary ones.
_LARGEST_CORRECTION = 8.0
_CALM_REACH = 10


@dataclass(frozen=True)
class Predictions:
    by_model: dict[str, Array]
    features: list[Array]
    """What the logarithm of a cell's error may be linear in."""


@dataclass(frozen=True)
class Predictors:
    plan: Plan
    centre: Array
    spread: Array
    branches: list[Branch]
    related: Indices | None = None
    trees: Trees | None = None

    @classmethod
    def fit(
        cls,
        table: Array,
        timeline: Timeline | None,
        plan: Plan,
        sources: Indices,
        seed: int,
        checkpoint: Callable[[], None],
    ) -> "Predictors":
        """Columns of one of the `sources`, as the sine and cosine of an angle, fail together."""
        branches = [
            Branch.fit(table, timeline, plan, scale, seed, checkpoint) for scale in plan.scales
        ]
        centre = column_means(table)
        models = cls(plan, centre, column_sizes(table - centre), branches)
        if not plan.trees:
            return models
        likeness = np.abs(correlations(table)) - 9 * np.eye(table.shape[2])
        related = np.argsort(-likeness.round(9), axis=1, kind="stable")[
            :, : min(_RELATED, table.shape[2] - 1)
        ]
        models = replace(models, related=related)
        return replace(
            models, trees=models._learn_trees(table, timeline, sources, seed, checkpoint)
        )

    def predict(self, table: Array, timeline: Timeline | None) -> Predictions:
        by_model, fills = self._fills(table, timeline)
        gaps = np.isnan(table)
        if self.trees:
            features, base, scale = self._describe(table, gaps, timeline, by_model, fills)
            base[gaps] += scale[gaps] * self.trees.predict(features)
            by_model["boosted trees"] = (self.centre + self.spread * base).astype(np.float32)
        return Predictions(by_model, self._features(table, timeline, fills))

    def _fills(
        self, table: Array, timeline: Timeline | None
    ) -> tuple[dict[str, Array], list[Fills]]:
        # With one member, the mean is the model's own, so that new rows do not move it.
        means = self.centre if len(table) == 1 else series_means(table)
        by_model = {"mean": np.broadcast_to(means, table.shape)}
        if timeline is not None:
            by_model["interpolation"] = interpolated(table, timeline).astype(np.float32)
        fills = [branch.predict(table, timeline) for branch in self.branches]
        for scale, own in zip(self.plan.scales, fills, strict=True):
            by_model |= {name + scale.ending: fill for name, fill in own.by_model.items()}
        return by_model, fills

    def _describe(
        self,
        table: Array,
        cells: Mask,
        timeline: Timeline | None,
        by_model: dict[str, Array],
        fills: list[Fills],
    ) -> tuple[Array, Array, Array]:
        """The trees' features at these cells; and everywhere, their base and its unit."""
        assert self.related is not None
        base = (np.mean([own.best for own in fills], axis=0) - self.centre) / self.spread
        scale = np.mean([own.deviation for own in fills], axis=0) / self.spread + 1e-6
        values = [(fill - self.centre) / self.spread for fill in by_model.values()]
        standard = (table - self.centre) / self.spread
        described = describe_cells(
            standard, cells, base, scale, values, self.related, timeline, self.plan.periods
        )
        return described, base, scale

    def _learn_trees(
        self,
        table: Array,
        timeline: Timeline | None,
        sources: Indices,
        seed: int,
        checkpoint: Callable[[], None],
    ) -> Trees | None:
        observed, rng = ~np.isnan(table), np.random.default_rng([seed, 0x7EE5])
        rounds = int(np.clip(_EXAMPLES / (_HIDDEN_SHARE * observed.sum()) + 0.5, 1, _MOST_ROUNDS))
        _, first, source = np.unique(sources, return_index=True, return_inverse=True)
        distinct = observed[:, :, first]
        examples = []
        ordered = timeline is not None
        for hidden in imitate(distinct, ~distinct, _HIDDEN_SHARE, rounds, rng, ordered):
            checkpoint()
            rest = np.where(hidden.cells[:, :, source], np.nan, table)
            cells = observed & (hidden.tiles[:, :, source] >= 0)
            cells &= rng.random(cells.shape) * cells.sum() < 1.5 * _EXAMPLES
            by_model, fills = self._fills(rest, timeline)
            features, base, scale = self._describe(rest, cells, timeline, by_model, fills)
            examples.append(
                (features, (((table - self.centre) / self.spread - base) / scale)[cells])
            )
        features, errors = map(np.concatenate, zip(*examples, strict=True))
        checkpoint()
        errors = errors.clip(-_LARGEST_CORRECTION, _LARGEST_CORRECTION)
        return Trees.fit(features, errors, seed) if len(errors) > 1 else None

    def _features(self, table: Array, timeline: Timeline | None, fills: list[Fills]) -> list[Array]:
        observed = ~np.isnan(table)
        deviation = np.mean([own.deviation for own in fills], axis=0) + 1e-6 * self.spread
        surprise = np.where(observed, np.abs(table - fills[0].best) / deviation, 0).clip(max=10)

        def mean_of_others(sums: Array, counts: Array) -> Array:
            return np.asarray(np.log((sums - surprise + 1) / (counts - observed + 2)))

        in_row = observed.sum(axis=2, keepdims=True)
        features = [np.log(own.deviation / self.spread + 1e-6) for own in fills]
        features += [
            (in_row - observed) / table.shape[2],
            mean_of_others(surprise.sum(axis=2, keepdims=True), in_row),
        ]
        if timeline is not None:
            places = np.concatenate([timeline.places, [np.inf, -np.inf]])
            before, after = (
                np.abs(places[ends] - places[:-2, None]) for ends in nearest_observed(observed)
            )
            features += [
                np.log(fills[0].alone / self.spread + 1e-6),
                np.log1p(np.minimum(before, after).clip(max=places[-3])),
            ]
            for reach in (_CALM_REACH, 10 * _CALM_REACH):
                features.append(
                    mean_of_others(window_sums(surprise, reach), window_sums(1.0 * observed, reach))
                )
        return [feature.astype(np.float32) for feature in features]
