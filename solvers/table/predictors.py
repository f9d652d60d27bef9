"""All the models of one table, fitted together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from solvers.algebra import Array, Indices, Mask
from solvers.table.absent import Inferred
from solvers.table.branch import Branch, Fills
from solvers.table.clues import describe_cells
from solvers.table.layout import Timeline, column_means, column_sizes, nearest_observed, window_sums
from solvers.table.network import Network
from solvers.table.plan import Plan
from solvers.table.rows import correlations
from solvers.table.simple import interpolated, series_means
from solvers.table.trees import Trees
from solvers.trust.runs import imitate

_RELATED = 7
_HIDDEN_SHARE = 0.15
_EXAMPLES = 130_000
_MOST_ROUNDS = 4
_CALM_REACH = 10


def most_related(table: Array) -> Indices:
    """For each column, the others that tell most about it."""
    likeness = np.abs(correlations(table)) - 9 * np.eye(table.shape[2])
    ranked = np.argsort(-likeness.round(9), axis=1, kind="stable")
    return ranked[:, : min(_RELATED, table.shape[2] - 1)]


@dataclass(frozen=True)
class Predictions:
    by_model: dict[str, Array]
    features: list[Array]
    """What the logarithm of a cell's error may be linear in.

    With ties, the first is instead the deviation of the cells that they settle; NaN for the rest.
    """
    slopes: Sequence[float]
    """Those to expect in the others."""


@dataclass(frozen=True)
class Predictors:
    plan: Plan
    centre: Array
    spread: Array
    branches: list[Branch]
    related: Indices | None = None
    trees: Trees | None = None
    networks: list[Network] | None = None
    """Their corrections are averaged."""
    unseen: Mask | None = None
    """If some columns had no observation, which: as members x variables."""

    @classmethod
    def fit(
        cls,
        table: Array,
        timeline: Timeline | None,
        plan: Plan,
        seed: int,
        checkpoint: Callable[[], None],
        like: "Predictors | None" = None,
    ) -> "Predictors":
        """All but the trees and the network, which `with_corrections` adds."""
        models: Sequence[Branch | None] = like.branches if like else [None] * len(plan.scales)
        branches = [
            Branch.fit(table, timeline, plan, scale, seed, checkpoint, model)
            for scale, model in zip(plan.scales, models, strict=True)
        ]
        centre = column_means(table)
        unseen = np.isnan(table).all(axis=(0, 1)).reshape(-1, plan.variables or table.shape[2])
        lacking = unseen if unseen.any() and len(unseen) > 1 else None
        return cls(plan, centre, column_sizes(table - centre), branches, unseen=lacking)

    def with_corrections(
        self,
        table: Array,
        timeline: Timeline | None,
        related: Indices,
        sources: Indices,
        seed: int,
        checkpoint: Callable[[], None],
    ) -> "Predictors":
        """Columns of one of the `sources`, as the sine and cosine of an angle, fail together."""
        models, observed = replace(self, related=related), ~np.isnan(table)
        rng = np.random.default_rng([seed, 0x7EE5, observed.sum()])
        rounds = int(np.clip(_EXAMPLES / (_HIDDEN_SHARE * observed.sum()) + 0.5, 1, _MOST_ROUNDS))
        _, first, source = np.unique(sources, return_index=True, return_inverse=True)
        distinct, standard = observed[:, :, first], (table - self.centre) / self.spread
        examples = []
        ordered = timeline is not None
        for hidden in imitate(distinct, ~distinct, _HIDDEN_SHARE, rounds, rng, ordered):
            checkpoint()
            rest = np.where(hidden.cells[:, :, source], np.nan, table)
            tiles = hidden.tiles[:, :, source]
            cells = observed & (tiles >= 0)
            cells &= rng.random(cells.shape) * cells.sum() < 1.5 * _EXAMPLES
            clues, base, scale = models._describe(
                rest, cells, timeline, *self._fills(rest, timeline)
            )
            # The cells of one gap err together, so a long blackout is easily learnt by heart.
            weights = np.bincount(tiles[cells])[tiles[cells]] ** -0.5
            examples.append((clues, ((standard - base) / scale)[cells], weights))
        clues, errors, weights = map(np.concatenate, zip(*examples, strict=True))
        if len(errors) < 2:
            return self
        network = Network.fit(clues, errors, weights, table.shape[2], rng, checkpoint)
        return replace(models, trees=Trees.fit(clues, errors, weights, rng), networks=[network])

    def pooled_with(self, others: Sequence["Predictors"]) -> "Predictors":
        """With the mean of all their corrections, which errs less than any one."""
        learnt = [own for own in (self, *others) if own.trees]
        if not learnt:
            return self
        trees = Trees.averaged([own.trees for own in learnt if own.trees])
        networks = [network for own in learnt for network in own.networks or ()]
        return replace(self, related=learnt[0].related, trees=trees, networks=networks)

    def predict(self, table: Array, timeline: Timeline | None) -> Predictions:
        by_model, fills = self._fills(table, timeline)
        gaps = np.isnan(table)
        if self.trees:
            clues, base, scale = self._describe(table, gaps, timeline, by_model, fills)
            corrections = {"boosted trees": self.trees.predict(clues)}
            if self.networks:
                corrections["network"] = np.mean([own.predict(clues) for own in self.networks], 0)
            for name, correction in corrections.items():
                by_model[name] = fill = (self.centre + self.spread * base).astype(np.float32)
                fill[gaps] += (self.spread * scale)[gaps] * correction
        settled = []
        if ties := self.plan.ties:
            by_model = {name: fill.astype(np.float32) for name, fill in by_model.items()}
            alone = np.mean([own.alone for own in fills], axis=0)
            settled = [ties.enforce(table, list(by_model.values()), alone)]
        if inferred := self._absent(table, timeline, fills):
            by_model = {name: inferred.put_in(fill) for name, fill in by_model.items()}
            fills = [inferred.overrule(own) for own in fills]
            settled = [np.where(inferred.cells, np.nan, own) for own in settled]
        features, slopes = zip(*self._features(table, timeline, fills), strict=True)
        return Predictions(by_model, [*settled, *features], slopes)

    def _absent(
        self, table: Array, timeline: Timeline | None, fills: list[Fills]
    ) -> Inferred | None:
        if self.unseen is not None:
            return Inferred.from_other_members(table, self.unseen, fills[-1])
        if timeline is not None and self.plan.lags is None:
            # On the last scale: on a linear one, the large members' errors swamp the small.
            return Inferred.from_other_variables(table, self.branches[-1], fills[-1])
        return None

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
        """The clues at these cells; and everywhere, the fill to be corrected and its deviation."""
        assert self.related is not None
        base = (np.mean([own.best for own in fills], axis=0) - self.centre) / self.spread
        scale = np.mean([own.deviation for own in fills], axis=0) / self.spread + 1e-6
        column = np.nonzero(cells)[2]
        centre, spread = self.centre[column], self.spread[column]
        values = [(fill[cells] - centre) / spread for fill in by_model.values()]
        standard = (table - self.centre) / self.spread
        described = describe_cells(
            standard, cells, base, scale, values, self.related, timeline, self.plan.periods
        )
        return described, base, scale

    def _features(
        self, table: Array, timeline: Timeline | None, fills: list[Fills]
    ) -> list[tuple[Array, float]]:
        """With their slopes: errors follow the models' deviations, and grow with distance."""
        observed = ~np.isnan(table)
        deviation = np.mean([own.deviation for own in fills], axis=0) + 1e-6 * self.spread
        surprise = np.where(observed, np.abs(table - fills[0].best) / deviation, 0).clip(max=10)

        def mean_of_others(sums: Array, counts: Array) -> Array:
            return np.asarray(np.log((sums - surprise + 1) / (counts - observed + 2)))

        in_row = observed.sum(axis=2, keepdims=True)
        features = [(np.log(own.deviation / self.spread + 1e-6), 0.8 / len(fills)) for own in fills]
        features += [
            ((in_row - observed) / table.shape[2], 0.0),
            (mean_of_others(surprise.sum(axis=2, keepdims=True), in_row), 0.0),
        ]
        if timeline is not None:
            places = np.concatenate([timeline.places, [np.inf, -np.inf]])
            before, after = (
                np.abs(places[ends] - places[:-2, None]) for ends in nearest_observed(observed)
            )
            features += [
                (np.log(fills[0].alone / self.spread + 1e-6), 0.05),
                (np.log1p(np.minimum(before, after).clip(max=places[-3])), 0.05),
            ]
            for reach in (_CALM_REACH, 10 * _CALM_REACH):
                sums = window_sums(surprise, reach), window_sums(1.0 * observed, reach)
                features.append((mean_of_others(*sums), 0.0))
        return [(feature.astype(np.float32), slope) for feature, slope in features]
