"""What is known about a gap in a table, for a model that corrects its fill.

Stored models read the clues by their places, so a new one may only come last.
"""

from collections.abc import Sequence

import numpy as np

from solvers.algebra import Array, Indices, Mask
from solvers.table.layout import Timeline, nearest_observed, window_sums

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
    """One row a cell. What can be compared with the base is given as its distance, in `scale`.

    `fills` are the other models' values at the cells.
    """
    member, row, column = np.nonzero(cells)
    observed = ~np.isnan(table)
    filled = np.where(observed, table, base)
    surprise = np.where(observed, table - base, 0) / scale
    centre, unit = base[cells], scale[cells]
    share = observed.mean(axis=2)
    plain = [column, centre, unit, share[member, row]]
    plain.append((surprise.sum(axis=2) / np.maximum(observed.sum(axis=2), 1))[member, row])
    values = list(fills)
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
