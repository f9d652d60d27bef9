"""Gradient-boosted trees as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import ThreadpoolController

from solvers.algebra import Array, Indices

_TREES = 100
_DEPTH = 7
_BATCH = 1024
_MOST_EXAMPLES = 50_000
# In standard deviations. One freak value must not outweigh a thousand ordinary ones.
_LARGEST_CORRECTION = 4.0


@dataclass(frozen=True)
class Trees:
    """The nodes of all trees in one list. A leaf leads to itself."""

    roots: Indices
    features: Indices
    thresholds: Array
    children: Indices
    """One row a node: where to go up to the threshold, and above it."""
    values: Array
    depth: int

    @classmethod
    def fit(
        cls, features: Array, target: Array, weights: Array, rng: np.random.Generator
    ) -> "Trees":
        """Of many examples, it draws some by their `weights`."""
        # It takes most of a second to import, which only a large table repays.
        from sklearn.ensemble import HistGradientBoostingRegressor

        drawn = np.argsort(rng.exponential(size=len(target)) / weights)[:_MOST_EXAMPLES]
        booster = HistGradientBoostingRegressor(
            learning_rate=0.1,
            max_iter=_TREES,
            max_depth=_DEPTH,
            max_leaf_nodes=int(np.clip(len(drawn) // 1500, 8, 48)),
            min_samples_leaf=30,
            l2_regularization=30,
            max_bins=63,
            early_stopping=False,
            random_state=0,
        )
        # The order of its sums, and so their rounding, would follow the number of threads.
        with ThreadpoolController().select(user_api="openmp").limit(limits=1):
            booster.fit(
                features[drawn], target[drawn].clip(-_LARGEST_CORRECTION, _LARGEST_CORRECTION)
            )
        # scikit-learn stores models only as pickles, so its trees are copied into arrays.
        trees = [stage[0].nodes for stage in booster._predictors]
        sizes = [len(tree) for tree in trees]
        nodes, roots = np.concatenate(trees), np.cumsum([0, *sizes[:-1]])
        children = (
            np.stack([nodes["left"], nodes["right"]], axis=1) + np.repeat(roots, sizes)[:, None]
        )
        leaves = np.flatnonzero(nodes["is_leaf"])
        children[leaves] = leaves[:, None]
        values = nodes["value"] + booster._baseline_prediction.item() / len(trees)
        return cls(
            roots,
            nodes["feature_idx"].astype(np.intp),
            nodes["num_threshold"].copy(),
            children,
            values,
            _DEPTH,
        )

    @classmethod
    def averaged(cls, parts: Sequence["Trees"]) -> "Trees":
        starts = np.cumsum([0, *(len(part.values) for part in parts[:-1])])
        return cls(
            np.concatenate([part.roots + at for part, at in zip(parts, starts, strict=True)]),
            np.concatenate([part.features for part in parts]),
            np.concatenate([part.thresholds for part in parts]),
            np.concatenate([part.children + at for part, at in zip(parts, starts, strict=True)]),
            np.concatenate([part.values for part in parts]) / len(parts),
            max(part.depth for part in parts),
        )

    def predict(self, features: Array) -> Array:
        sums = np.empty(len(features))
        for start in range(0, len(features), _BATCH):
            rows = features[start : start + _BATCH]
            first = np.arange(len(rows))[:, None] * rows.shape[1]
            nodes = np.tile(self.roots, (len(rows), 1))
            for _ in range(self.depth):
                above = rows.take(first + self.features.take(nodes)) > self.thresholds.take(nodes)
                nodes = self.children.take(2 * nodes + above)
            sums[start : start + _BATCH] = self.values.take(nodes).sum(axis=1)
        return sums
