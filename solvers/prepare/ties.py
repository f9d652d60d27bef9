"""Columns that add up: a total and its parts, shares of 100, one quantity in two units.

No model keeps to such a tie exactly, since each is shrunk against chance. So their fills are moved
onto it, and a gap that the rest of its row determines gets that very value.
"""

from dataclasses import dataclass

import numpy as np

from solvers.algebra import Array, Indices, Mask
from solvers.numerics.tables import column_means, column_sizes
from solvers.prepare.bounds import Bounds
from solvers.prepare.layout import Layout

_MOST_COLUMNS = 100
_MOST_ROWS = 5000
# Complete rows that must be left over once a tie could have been fitted to any data.
_SPARE_ROWS = 12
# The share of the rows that may break a tie, by slips of the pen.
_EXCEPTIONS = 0.03
# As variances, in units of the columns' own. Rounding that is coarser would let anything pass.
_EXACT, _COARSEST = 1e-11, 1e-3
# A sample's rounding errors may vary by this many times what their steps lead one to expect.
_ROUNDING_SLACK = 2.0
# A squared t statistic.
_SIGNIFICANT = 25.0
# The share of a gap's deviation that ties may leave, for it to count as settled by them.
_SETTLED = 0.1
_BATCH_ENTRIES = 1 << 21


@dataclass(frozen=True)
class Ties:
    columns: Indices
    centre: Array
    weights: Array
    """One row a tie. Its product with a centred row is a rounding error, of variance 1."""

    @classmethod
    def find(cls, table: Array) -> "Ties | None":
        """The linear relations that hold as closely as the values were written down."""
        rows = table.reshape(-1, table.shape[2])
        columns = _well_observed(~np.isnan(rows))
        while len(columns) > 1:
            own = rows[:, columns]
            own = own[~np.isnan(own).any(axis=1)]
            own = _without_exceptions(own[:: len(own) // _MOST_ROWS + 1])
            # A few wet days would tie any rain gauges together.
            if len(np.unique(own, axis=0)) < len(columns) + _SPARE_ROWS // 2:
                break
            varied = np.count_nonzero(own != np.median(own, axis=0), axis=0)
            if (tied := varied >= _SPARE_ROWS // 2).all():
                centre, spread = own.mean(axis=0), own.std(axis=0)
                weights, tied = _relations((own - centre) / spread)
                if tied.all():
                    return cls(columns, centre, weights / spread)
            columns = columns[tied]
        return None

    def enforce(self, table: Array, fills: list[Array], deviation: Array) -> Array:
        """Change the `fills` of the table's gaps, in place, and most where `deviation` is large.

        Returns the deviation of the gaps that the ties settle, and NaN for other cells.
        """
        left, count = np.full(table.shape, np.nan), len(self.weights)
        gapped = np.argwhere(np.isnan(table[:, :, self.columns]).any(axis=2))
        for batch in np.array_split(gapped, len(gapped) * self.weights.size // _BATCH_ENTRIES + 1):
            at = batch[:, :1], batch[:, 1:], self.columns
            gaps = np.isnan(table[at])
            doubt = np.where(gaps, deviation[at], 0.0)
            # A Kalman update, by singular values: a tie's precision would swamp a plain inverse.
            ways, sizes, cells = np.linalg.svd(self.weights * doubt[:, None], full_matrices=False)
            gains = (ways * (sizes / (1 + sizes**2))[:, None]) @ cells * doubt[:, None]
            for fill in fills:
                misfit = (np.where(gaps, fill[at], table[at]) - self.centre) @ self.weights.T
                fill[at] -= (misfit.reshape(-1, 1, count) @ gains)[:, 0]
            known = np.einsum("nk,nkv->nv", sizes**2 / (1 + sizes**2), np.square(cells))
            share = np.sqrt(np.maximum(1 - known, _EXACT))
            left[at] = np.where(share < _SETTLED, share * doubt, np.nan)
        return left

    def reconciled(self, layout: Layout, data: Array, blend: Array, bounds: Bounds) -> Array:
        """Each column has its own weights, so a blend of fills that add up may not quite do so."""
        table = layout.table(data)
        spread = np.broadcast_to(column_sizes(table - column_means(table)), table.shape)
        for _ in self.columns:
            fill = layout.table(blend).copy()
            self.enforce(table, [fill], spread)
            blend = bounds.clip(layout.tensor(fill.copy(), data.shape))
            # A part that has met its bound stays there, and the others make up for it.
            if not (held := np.isnan(table) & (layout.table(blend) != fill)).any():
                break
            table = np.where(held, layout.table(blend), table)
        return blend


def _well_observed(observed: Mask) -> Indices:
    """As many of the best observed columns as leave enough rows without a gap."""
    order = np.argsort(-observed.sum(axis=0), kind="stable")[:_MOST_COLUMNS]
    complete = np.logical_and.accumulate(observed[:, order], axis=1).sum(axis=0)
    return np.sort(order[complete >= 2 * np.arange(len(order)) + _SPARE_ROWS])


def _relations(rows: Array) -> tuple[Array, Mask]:
    """The ties among standardized columns, and which weigh more in them than chance allows."""
    freedom = len(rows) - rows.shape[1]
    variances, directions = np.linalg.eigh(rows.T @ rows / freedom)
    steps = np.diff(np.sort(rows, axis=0), axis=0)
    resolution = np.where(steps > _EXACT**0.5, steps, np.inf).min(axis=0)
    rounding = np.square(resolution) / 12 @ np.square(directions)
    tight = variances < (_ROUNDING_SLACK * rounding).clip(_EXACT, _COARSEST)
    weights = (directions / np.sqrt(variances.clip(min=_EXACT))).T
    own, chance = (np.square(weights[part]).sum(axis=0) for part in (tight, ~tight))
    return weights[tight], own * freedom > _SIGNIFICANT * max(tight.sum(), 1) * chance


def _without_exceptions(rows: Array) -> Array:
    """A row that breaks a tie is the farthest of all by Mahalanobis's distance."""
    for count in np.diff(np.ceil(np.linspace(0, _EXCEPTIONS * len(rows), 4)).astype(int)):
        centred = rows - rows.mean(axis=0)
        ways, sizes, _ = np.linalg.svd(centred / (centred.std(axis=0) + 1e-300), False)
        distances = np.square(ways[:, sizes**2 > _EXACT * len(rows)]).sum(axis=1)
        rows = rows[np.argsort(distances.round(9), kind="stable")[: len(rows) - count]]
    return rows
