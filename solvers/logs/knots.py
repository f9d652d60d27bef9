"""A log's values at the times for which a member has no row.

There are far too many such times to fill each. So the models fill a few empty rows between each
member's own, the knots, and any other time lies on a straight line between two of those.
"""

from dataclasses import dataclass

import numpy as np

from solvers.algebra import Array, Indices
from solvers.logs.rows import Log

# Long intervals get a knot at each step, as far as this many to a row allow.
_EVEN_KNOTS_A_ROW = 2


def empty_rows(log: Log, step: float, first: float, last: float) -> Log:
    """A knot at each row's own time, others between the rows, and on to the `first` and `last`."""
    starts = np.diff(log.members, prepend=-1) != 0
    following = np.where(np.roll(starts, -1), last, np.roll(log.positions, -1))
    # One interval follows each row, and one goes before each member's first.
    owners = np.concatenate([np.flatnonzero(starts), np.arange(len(starts))])
    begins = np.concatenate([np.full(starts.sum(), first), log.positions])
    lengths = np.concatenate([log.positions[starts], following]) - begins
    spacing = max(step, lengths.sum() / (_EVEN_KNOTS_A_ROW * len(starts)))
    # An error grows fastest near a row, so even the longest interval needs close knots at its ends.
    pieces = np.maximum(lengths / spacing, 1.5 * np.log2(1 + lengths / step))
    pieces = np.maximum(np.ceil(pieces), 1).astype(np.intp)
    closed = np.concatenate([np.zeros(starts.sum(), dtype=bool), np.roll(starts, -1)])
    counts = pieces + closed
    counts[: starts.sum()] *= lengths[: starts.sum()] > 0
    interval = np.repeat(np.arange(len(counts)), counts)
    number = np.arange(len(interval)) - np.searchsorted(interval, interval)
    share = (1 - np.cos(np.pi * number / pieces[interval])) / 2
    positions, owner = begins[interval] + share * lengths[interval], owners[interval]
    clock = positions + (log.clock - log.positions)[owner]
    return Log(log.members[owner], positions, clock, np.full_like(log.values[owner], np.nan))


@dataclass(frozen=True)
class Knots:
    """By member, then by time."""

    members: Indices
    positions: Array
    values: Array
    """The fills, and if there are intervals their two ends; then by knot and by variable."""

    def at(self, members: Indices, positions: Array, columns: Indices, angles: list[int]) -> Array:
        """`values` at these cells. NaN for a member that has no knots."""
        first, span = self.positions.min(), 2 * (np.ptp(self.positions) or 1.0)
        known = self.members + (self.positions - first) / span
        places = members + (positions - first) / span
        left = np.maximum(np.searchsorted(known, places, "right") - 1, 0)
        right = np.minimum(left + 1, len(known) - 1)
        right = np.where(self.members[right] == members, right, left)
        distance = self.positions[right] - self.positions[left]
        share = (positions - self.positions[left]) / np.where(distance > 0, distance, np.inf)
        # Half way from 359 to 1 is not 180.
        share = np.where(np.isin(columns, angles), share.round(), share).clip(0, 1)
        before, after = self.values[:, left, columns], self.values[:, right, columns]
        # A knot that is to stay empty says so for the interval that it begins.
        values = before + share * np.nan_to_num(after - before)
        return np.where(self.members[left] == members, values, np.nan)
