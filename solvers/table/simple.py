"""The one-line fills that a table's owner would use instead."""

from collections.abc import Iterator, Sequence

import numpy as np

from solvers.algebra import Array
from solvers.summary import Baseline
from solvers.table.layout import Timeline, column_means, interpolate

_MOST_PHASES = 400


def simple_fills(
    table: Array, timeline: Timeline | None, periods: Sequence[float]
) -> Iterator[tuple[Baseline, Array]]:
    means = series_means(table)
    yield "mean", np.broadcast_to(means, table.shape)
    if timeline is not None:
        yield "interpolation", interpolated(table, timeline)
        for period in periods:
            yield "seasonal mean", means + phase_means(table - means, timeline, period)


def series_means(table: Array) -> Array:
    """A series without observations takes its variable's mean."""
    counts = np.count_nonzero(~np.isnan(table), axis=1, keepdims=True)
    sums = np.nansum(table, axis=1, keepdims=True)
    return np.where(counts > 0, sums / np.maximum(counts, 1), column_means(table))


def interpolated(table: Array, timeline: Timeline) -> Array:
    lines = interpolate(table, timeline.places)
    return np.where(np.isnan(lines), series_means(table), lines)


def phase_means(table: Array, timeline: Timeline, period: float) -> Array:
    count = int(np.clip(round(period / timeline.step), 1, _MOST_PHASES))
    phases = np.round(timeline.clock / period * count + 0.01).astype(np.intp) % count
    members, _, columns = table.shape
    groups = (np.arange(members)[:, None, None] * count + phases[:, None]) * columns + np.arange(
        columns
    )
    sums, counts = (
        np.bincount(groups.ravel(), w.ravel()) for w in (np.nan_to_num(table), ~np.isnan(table))
    )
    return np.asarray((sums / np.maximum(counts, 1))[groups])
