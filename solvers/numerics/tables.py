"""Neighbours, means and sums in arrays of members x rows x columns.

A log has its members' rows end to end instead. Its `members` say whose each row is.
"""

import numpy as np

from solvers.algebra import Array, Indices, Mask
from solvers.numerics.timeline import Timeline

# A profile of more phases would have too few observations in each.
_MOST_PHASES = 400


def nearest_observed(observed: Mask, members: Indices | None = None) -> tuple[Indices, Indices]:
    """For each cell, the last observed row of its series before it, and the first after it.

    Where there is none, they are -1 and the number of rows.
    """
    count = observed.shape[1]
    rows = np.arange(count, dtype=np.int32)[:, None]
    so_far = np.maximum.accumulate(np.where(observed, rows, -1), axis=1)
    to_come = np.minimum.accumulate(np.where(observed, rows, count)[:, ::-1], axis=1)[:, ::-1]
    before, after = np.empty((2, *observed.shape), dtype=np.int32)
    before[:, 0], before[:, 1:] = -1, so_far[:, :-1]
    after[:, -1], after[:, :-1] = count, to_come[:, 1:]
    if members is not None:
        first, end = series_ends(count, members)
        before[before < first], after[after >= end] = -1, count
    return before, after


def series_ends(rows: int, members: Indices | None) -> tuple[Indices, Indices]:
    """The first row of each cell's series, and the one after its last. They broadcast."""
    if members is None:
        return np.zeros((1, 1), dtype=np.int32), np.full((1, 1), rows, dtype=np.int32)
    first, end = np.searchsorted(members, members), np.searchsorted(members, members, "right")
    return first[:, None], end[:, None]


def interpolate(table: Array, timeline: Timeline) -> Array:
    """Straight lines between the neighbours of each cell, level beyond the ends; NaN if none."""
    before, after = nearest_observed(~np.isnan(table), timeline.members)
    count, places = table.shape[1], timeline.places
    alone = (before < 0) & (after == count)
    before, after = np.where(before < 0, after, before), np.where(after == count, before, after)
    before, after = before.clip(0, count - 1), after.clip(0, count - 1)
    share = (places[:, None] - places[before]) / np.maximum(places[after] - places[before], 1e-12)
    first, second = (np.take_along_axis(table, rows, axis=1) for rows in (before, after))
    return np.where(alone, np.nan, first + share.clip(0, 1) * (second - first))


def interpolated(table: Array, timeline: Timeline, otherwise: Array | None = None) -> Array:
    """The same, with `series_means` where a cell has no neighbour."""
    lines = interpolate(table, timeline)
    return np.where(np.isnan(lines), series_means(table, timeline.members, otherwise), lines)


def column_means(table: Array) -> Array:
    """Of the observed cells; 0 for a column without any."""
    observed = ~np.isnan(table)
    sums = np.where(observed, table, 0).sum(axis=(0, 1))
    return np.asarray(sums / np.maximum(observed.sum(axis=(0, 1)), 1))


def column_sizes(table: Array) -> Array:
    """The root mean squares; 1 for a column of zeros or gaps."""
    sizes = np.sqrt(column_means(np.square(table)))
    return np.where(sizes > 1e-12, sizes, 1.0)


def series_sums(table: Array | Mask, members: Indices | None = None) -> Array:
    """The sum over each cell's series. It broadcasts against the table."""
    if members is None:
        return np.asarray(table.sum(axis=1, keepdims=True, dtype=np.float64))
    _, starts, lengths = np.unique(members, return_index=True, return_counts=True)
    return np.add.reduceat(table, starts, axis=1, dtype=np.float64).repeat(lengths, axis=1)


def series_means(
    table: Array, members: Indices | None = None, otherwise: Array | None = None
) -> Array:
    """An empty series takes its column's mean, and an empty column its value in `otherwise`."""
    observed, of_columns = ~np.isnan(table), column_means(table)
    if otherwise is not None:
        of_columns = np.where(observed.any(axis=(0, 1)), of_columns, otherwise)
    counts, sums = series_sums(observed, members), series_sums(np.nan_to_num(table), members)
    return np.where(counts > 0, sums / np.maximum(counts, 1), of_columns)


def phase_means(table: Array, timeline: Timeline, period: float) -> Array:
    """For each cell, its series' mean at the same phase of a cycle. A log's members pool theirs."""
    count = int(np.clip(round(period / timeline.step), 1, _MOST_PHASES))
    phases = np.round(timeline.clock / period * count + 0.01).astype(np.intp) % count
    members, _, columns = table.shape
    member_phases = np.arange(members)[:, None, None] * count + phases[:, None]
    groups = member_phases * columns + np.arange(columns)
    sums = np.bincount(groups.ravel(), np.nan_to_num(table).ravel())
    counts = np.bincount(groups.ravel(), ~np.isnan(table).ravel())
    return np.asarray((sums / np.maximum(counts, 1))[groups])


def window_sums(table: Array, reach: int) -> Array:
    """Over the rows within `reach` of each, itself included."""
    sums = np.concatenate([np.zeros_like(table[:, :1]), table.cumsum(axis=1)], axis=1)
    rows = np.arange(table.shape[1])
    high, low = np.minimum(rows + reach + 1, len(rows)), np.maximum(rows - reach, 0)
    return np.asarray(sums[:, high] - sums[:, low])
