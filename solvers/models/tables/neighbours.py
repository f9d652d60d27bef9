"""Each gap from the most alike rows: for clusters and curves, which a Gaussian cannot follow."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from solvers.algebra import Array
from solvers.models.estimator import Estimator, Fill, View
from solvers.models.tables.corrections import BoostedTrees
from solvers.numerics.blocks import spans

# Beyond this, comparing the rows costs more than it gains over the trees.
_MOST_ROWS = 20_000
_REFERENCE_ROWS = 2000
# The distances that stay in a core's cache.
_DISTANCES = 1 << 16
# A neighbour's weight falls with its rank: fast for its values, and slowly for its errors.
_CLOSE, _WIDE = 5.0, 10.0
_NEIGHBOURS = 40


@dataclass(frozen=True)
class NearestRows(Estimator):
    tag = "nearest-rows-1"
    name = "nearest rows"
    description = "similar rows"
    needs = ("regression",)
    seconds_a_cell = 3e-6

    filled: Array
    """Reference rows, completed."""
    errors: Array
    """The regression's errors in them; NaN in their gaps."""

    @classmethod
    def suits(cls, view: View) -> bool:
        members, rows, columns = view.values.shape
        if columns == 1 or members * rows > _MOST_ROWS:
            return False
        if view.timeline is None:
            return True
        # Rows that only happen to be in order, as samples sorted by kind, are still samples.
        return members == 1 and not (view.plan.calendar or BoostedTrees.suits(view))

    @classmethod
    def fit(cls, view: View, seed: int, like: Self | None) -> Self:
        rows, linear = _rows(view.values), _rows(view.parent("regression").mean)
        known = np.flatnonzero(~np.isnan(rows).all(axis=1))
        known = known[:: len(known) // _REFERENCE_ROWS + 1]
        return cls(np.where(np.isnan(rows), linear, rows)[known], (rows - linear)[known])

    def predict(self, view: View) -> Fill:
        """The mean of the nearest rows; and as a feature, the regression's mean error in them."""
        rows, guesses = _rows(view.values), _rows(view.parent("regression").mean)
        means, changes = guesses.copy(), np.zeros_like(guesses)
        known, errors = ~np.isnan(self.errors), np.nan_to_num(self.errors)
        count = min(_NEIGHBOURS, len(self.filled))
        falls = [np.exp(-np.arange(count) / reach)[:, None] for reach in (_CLOSE, _WIDE)]
        powers = np.hstack([np.square(self.filled), -2 * self.filled]).T
        gapped = np.flatnonzero(np.isnan(rows).any(axis=1))
        for part in spans(len(gapped), _DISTANCES // max(len(self.filled), 1)):
            batch = gapped[part]
            gaps = np.isnan(rows[batch])
            # A guessed cell counts a little too, as it sums up the row for that very column.
            weights, query = np.where(gaps, 0.5, 1.0), np.where(gaps, guesses[batch], rows[batch])
            distances = np.hstack([weights, weights * query]) @ powers
            near = np.argpartition(distances, count - 1, axis=1)[:, :count]
            order = np.take_along_axis(distances, near, axis=1).round(9).argsort(axis=1)
            near = np.take_along_axis(near, order, axis=1)
            close, wide = (known[near] * fall for fall in falls)
            sums = (close * self.filled[near]).sum(axis=1) + 0.01 * query
            means[batch] = np.where(gaps, sums / (close.sum(axis=1) + 0.01), guesses[batch])
            changes[batch] = gaps * (wide * errors[near]).sum(axis=1) / (wide.sum(axis=1) + 1)
        shape = view.values.shape
        return Fill(means.reshape(shape), features={"local error": changes.reshape(shape)})


@dataclass(frozen=True)
class LocalRegression(Estimator):
    """The regression, less the errors that it makes in the nearest rows."""

    tag = "local-regression-1"
    name = "local regression"
    description = "similar rows"
    needs = ("regression", "nearest rows")
    seconds_a_cell = 1e-8

    @classmethod
    def fit(cls, view: View, seed: int, like: Self | None) -> Self:
        return cls()

    def predict(self, view: View) -> Fill:
        linear = view.parent("regression")
        correction = view.parent("nearest rows").features["local error"]
        return Fill(linear.mean + correction, linear.deviation)


def _rows(table: Array) -> Array:
    return table.reshape(-1, table.shape[2])
