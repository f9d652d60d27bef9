"""Predicts a cell from the rest of its row, under a joint Gaussian."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from math import isqrt

import numpy as np

from solvers.algebra import Array, Indices, Mask
from solvers.numerics.blocks import spans
from solvers.numerics.tables import column_means, column_sizes

MOST_JOINT_COLUMNS = 100
"""The cost of one Gaussian grows with the cube of its columns."""

_MOST_ITERATIONS = 40
_SETTLED = 3e-3
_FITTED_CELLS = 60_000
_BATCH_ENTRIES = 1 << 21
# A batch of so few entries costs little more than its calls.
_CHEAP_ENTRIES = 8000


def related_columns(table: Array, largest: int) -> list[Indices]:
    """Groups of at most `largest` columns that move together, so that cost grows with the cells."""
    if table.shape[2] <= largest:
        return [np.arange(table.shape[2])]
    strength = np.square(correlations(table))

    def split(columns: Indices) -> list[Indices]:
        if len(columns) <= largest:
            return [np.sort(columns)]
        block = strength[np.ix_(columns, columns)]
        degrees = np.sqrt(block.sum(axis=0) + 1e-9)
        second = np.linalg.eigh(block / np.outer(degrees, degrees))[1][:, -2] / degrees
        first, rest = np.array_split(columns[np.argsort(second, kind="stable")], 2)
        return split(first) + split(rest)

    return split(np.arange(table.shape[2]))


def correlations(table: Array) -> Array:
    """Between columns, each pair over the rows that have both."""
    centred = table - column_means(table)
    rows = (centred / column_sizes(centred)).reshape(-1, table.shape[2])
    observed, rows = (~np.isnan(rows)).astype(np.float64), np.nan_to_num(rows)
    return np.asarray((rows.T @ rows / (observed.T @ observed + 2)).clip(-1, 1))


@dataclass(frozen=True)
class Gaussian:
    columns: Indices
    mean: Array
    precision: Array

    @classmethod
    def fit(cls, table: Array, columns: Indices) -> "Gaussian":
        """By expectation maximisation, with as much ridge as the rows leave unexplained."""
        own = table[:, :, columns]
        mean = column_means(own)
        sizes = column_sizes(own - mean)
        rows = ((own - mean) / sizes).reshape(-1, len(columns))
        rows = rows[~np.isnan(rows).all(axis=1)]
        seen = np.count_nonzero(~np.isnan(rows))
        rows = rows[:: seen // _FITTED_CELLS + 1]
        counts = np.count_nonzero(~np.isnan(rows), axis=0)
        values, vectors = np.linalg.eigh(correlations(rows[None]))
        precision = (vectors / np.maximum(values, 0.1)) @ vectors.T
        observed, zeroed = ~np.isnan(rows), np.nan_to_num(rows)
        centre, batches = np.zeros(len(columns)), list(_Batch.split(~observed))
        for _ in range(_MOST_ITERATIONS if len(rows) else 0):
            filled, scatter = zeroed - observed * centre, np.zeros(precision.size)
            for batch in batches:
                inverse, gaps = batch.fill(filled, precision), batch.gaps
                inverse *= batch.repeats[:, None, None]
                pairs = gaps[:, :, None] * len(columns) + gaps[:, None, :]
                scatter += np.bincount(pairs.ravel(), inverse.ravel(), precision.size)
            shift = filled.sum(axis=0) / len(rows)
            centre += shift
            covariance = (filled.T @ filled + scatter.reshape(precision.shape)) / len(rows)
            covariance -= shift[:, None] * shift
            before, precision = precision, _regularised(covariance, precision, counts)
            if np.abs(np.log(precision.diagonal() / before.diagonal())).mean() < _SETTLED:
                break
        return cls(columns, mean + sizes * centre, precision / np.outer(sizes, sizes))

    def predict(self, table: Array) -> tuple[Array, Array]:
        """Each cell's mean and standard deviation, given the other cells of its row."""
        own = table[:, :, self.columns]
        rows = own.reshape(-1, len(self.columns)) - self.mean
        missing = np.isnan(rows)
        filled, precisions = np.where(missing, 0, rows), np.empty(rows.shape)
        precisions[:] = self.precision.diagonal()
        for batch in _Batch.split(missing):
            inverse, ties = batch.fill(filled, self.precision), self.precision[batch.gaps]
            left = self.precision.diagonal() - np.einsum("nkv,nkv->nv", inverse @ ties, ties)
            pattern, gap = np.nonzero(batch.real)
            left[pattern, batch.gaps[pattern, gap]] = 1 / inverse[pattern, gap, gap]
            precisions[batch.rows] = left[batch.patterns]
        precisions = np.maximum(precisions, 1e-9 * self.precision.diagonal())
        filled -= ~missing * (filled @ self.precision) / precisions
        return (filled + self.mean).reshape(own.shape), (precisions**-0.5).reshape(own.shape)


def predict_rows(groups: list[Gaussian], table: Array) -> tuple[Array, Array]:
    mean, deviation = np.empty((2, *table.shape))
    for group in groups:
        mean[:, :, group.columns], deviation[:, :, group.columns] = group.predict(table)
    return mean, deviation


def _regularised(covariance: Array, precision: Array, counts: Indices) -> Array:
    """The inverse, under the ridge that suits coefficients as large as the share explained."""
    variances = np.maximum(covariance.diagonal(), 1e-8)
    unexplained = (1 / (precision.diagonal() * variances)).clip(1e-7, 0.98)
    ridge = (len(counts) - 1) / np.maximum(counts, 1) * unexplained / (1 - unexplained) + 1e-7
    damping = (1 + ridge) ** -0.5
    shrunk = covariance * np.outer(damping, damping)
    np.fill_diagonal(shrunk, variances)
    return np.linalg.inv(shrunk)


class _Batch:
    """Rows with about equally many gaps. Those with the same gaps share their equations."""

    def __init__(self, missing: Mask, rows: Indices, width: int) -> None:
        own = missing[rows]
        _, first, patterns, repeats = np.unique(
            own @ _marks(own.shape[1]), return_index=True, return_inverse=True, return_counts=True
        )
        self.rows, self.patterns, self.repeats = rows, patterns, repeats
        self.gaps = (~own[first]).argsort(axis=1, kind="stable")[:, :width]
        """For each pattern its columns, padded to the width with others, which are not `real`."""
        self.real = own[first[:, None], self.gaps]
        self._padding = np.nonzero(~self.real)
        self._cells = np.arange(len(rows))[:, None], self.gaps[patterns]

    @classmethod
    def split(cls, missing: Mask) -> Iterator["_Batch"]:
        counts, columns = missing.sum(axis=1), missing.shape[1]
        gapped = np.flatnonzero(counts)
        least = min(counts.max(initial=0), isqrt(_CHEAP_ENTRIES // max(len(gapped), 1)))
        widths = np.maximum(counts[gapped], least)
        for width in np.flatnonzero(np.bincount(widths)).tolist():
            alike, size = gapped[widths == width], _BATCH_ENTRIES // (width * columns) + 1
            for part in spans(len(alike), size):
                yield cls(missing, alike[part], width)

    def fill(self, rows: Array, precision: Array) -> Array:
        """Put the gaps' means in place of their zeros, and return each pattern's covariance."""
        blocks = precision[self.gaps[:, :, None], self.gaps[:, None, :]]
        pattern, pad = self._padding
        blocks[pattern, pad] = blocks[pattern, :, pad] = 0
        blocks[pattern, pad, pad] = 1
        inverse = np.linalg.inv(blocks)
        inverse[pattern, pad, pad] = 0
        own = rows[self.rows]
        pull = (own @ precision)[self._cells]
        own[self._cells] -= np.einsum("nij,nj->ni", inverse[self.patterns], pull)
        rows[self.rows] = own
        return inverse


@cache
def _marks(columns: int) -> Indices:
    """Sums of random integers tell patterns of gaps apart, and sort much faster than rows do."""
    return np.random.default_rng(0).integers(1 << 62, size=(columns,))
