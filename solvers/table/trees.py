"""Gradient-boosted trees that correct a fill, learnt on observed cells hidden like the real gaps.

They find what the Gaussian models cannot: thresholds, a sensor's habits, whom to trust when.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from solvers.algebra import Array, Indices, Mask
from solvers.table.layout import Timeline, nearest_observed, window_sums

_TREES = 100
_DEPTH = 7
_BATCH = 1024
_REACHES = (3, 12, 48)


def describe_cells(
    table: Array,
    cells: Mask,
    base: Array,
    scale: Array,
    fills: Sequence[Array],
    related: Indices,
    timeline: Timeline | None,
    periods: Sequence[float],
) -> Array:
    """One row a gap. What can be compared with the base is given as its distance, in `scale`."""
    member, row, column = np.nonzero(cells)
    observed = ~np.isnan(table)
    filled = np.where(observed, table, base)
    surprise = np.where(observed, table - base, 0) / scale
    centre, unit = base[cells], scale[cells]
    share = observed.mean(axis=2)
    plain = [column, centre, unit, share[member, row]]
    plain.append((surprise.sum(axis=2) / np.maximum(observed.sum(axis=2), 1))[member, row])
    values = [fill[cells] for fill in fills]
    for other in related[column].T:
        values.append(filled[member, row, other])
        plain.append(np.where(observed, surprise, -9)[member, row, other])
    if related.shape[1] > 2:
        theirs = np.array(values[len(fills) :])
        values += [np.median(theirs, axis=0), theirs.min(axis=0), theirs.max(axis=0)]
    if timeline is not None:
        last = table.shape[1] - 1
        for ends in nearest_observed(observed):
            end = ends[cells]
            at = member, end.clip(0, last), column
            plain += [np.where(end == at[1], np.abs(end - row), 1e4), surprise[at]]
            values.append(filled[at])
            # What the related series did since then.
            theirs = (
                filled[member, row, related[column].T] - filled[member, at[1], related[column].T]
            )
            plain += [np.median(theirs, axis=0) / unit] if len(theirs) else []
        lags = [1, *(round(period / timeline.step) for period in periods[:1])]
        for lag in (sign * lag for lag in lags for sign in (-1, 1)):
            values.append(filled[member, (row + lag).clip(0, last), column])
        plain += [timeline.clock[row] % period / period for period in periods]
        for reach in _REACHES:
            counts = window_sums(observed.astype(np.float64), reach)[cells]
            plain.append(window_sums(surprise, reach)[cells] / (counts + 1))
            plain.append(window_sums(np.abs(surprise), reach)[cells] / (counts + 1))
    features = [*plain, *((value - centre) / unit for value in values)]
    return np.stack(features, axis=1, dtype=np.float32)


@dataclass(frozen=True)
class Trees:
    """The nodes of all trees in one list. A leaf leads to itself."""

    roots: Indices
    features: Indices
    thresholds: Array
    children: Indices
    """One row a node: where to go up to the threshold, and above it."""
    values: Array

    @classmethod
    def fit(cls, features: Array, target: Array, seed: int) -> "Trees":
        # It takes most of a second to import, which only a large table repays.
        from sklearn.ensemble import HistGradientBoostingRegressor

        booster = HistGradientBoostingRegressor(
            learning_rate=0.1,
            max_iter=_TREES,
            max_depth=_DEPTH,
            max_leaf_nodes=int(np.clip(len(target) // 1500, 8, 48)),
            min_samples_leaf=30,
            l2_regularization=30,
            max_bins=63,
            early_stopping=False,
            random_state=seed % 2**32,
        )
        # The order of its sums, and so their rounding, would follow the number of threads.
        with threadpool_limits(1, user_api="openmp"):
            booster.fit(features, target)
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
        )

    def predict(self, features: Array) -> Array:
        sums = np.empty(len(features))
        for start in range(0, len(features), _BATCH):
            rows = features[start : start + _BATCH]
            first = np.arange(len(rows))[:, None] * rows.shape[1]
            nodes = np.tile(self.roots, (len(rows), 1))
            for _ in range(_DEPTH):
                above = rows.take(first + self.features.take(nodes)) > self.thresholds.take(nodes)
                nodes = self.children.take(2 * nodes + above)
            sums[start : start + _BATCH] = self.values.take(nodes).sum(axis=1)
        return sums
