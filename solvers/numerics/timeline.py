"""Where a table's rows lie in time."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from solvers.algebra import Array, Indices, Mask
from solvers.axes import Axis
from solvers.durations import DAY

# Rows closer than this share of a step would make the equations singular.
_CLOSEST = 0.02
# In steps: so far that no model remembers one member's last row at the next one's first.
_APART = 1e6
# Rows lie on a grid if few are further off it than this, and it is not mostly empty.
_JITTER = 0.25
_EMPTIEST_GRID = 4
# On a grid, a longer jump is shortened to this many steps, by when its ends are unrelated.
_LONGEST_JUMP = 50


@dataclass(frozen=True, eq=False)
class LogRows(Axis):
    """The rows of a log, in which each member keeps its own clock: by member, then by time."""

    members: Indices = field(kw_only=True)
    step: float = field(kw_only=True)
    """The usual distance between a member's rows."""
    past: Mask = field(kw_only=True)
    """The rows that a stored model has put before the new ones."""

    def take(self, indices: Indices) -> "LogRows":
        members, past = self.members[indices], self.past[indices]
        return LogRows(**vars(super().take(indices)), members=members, step=self.step, past=past)

    def rising_order(self, size: int) -> Indices:
        return np.arange(size)


@dataclass(frozen=True)
class Timeline:
    """The rows' places on a line, in rising order. It need not be time: depth will do."""

    positions: Array
    clock: Array
    """What cycles follow: local time, or else the positions."""
    step: float
    """The usual distance between rows."""
    members: Indices | None = None
    """In a log, each row's member. The members' rows lie end to end."""

    @classmethod
    def of(cls, axes: Sequence[Axis], shape: Sequence[int], rows: Sequence[int]) -> "Timeline":
        axis = axes[rows[0]]
        positions = np.arange(float(shape[rows[0]])) if axis.positions is None else axis.positions
        clock = positions if axis.clock is None else axis.clock
        if isinstance(axis, LogRows):
            return cls(positions, clock, axis.step, axis.members)
        for mode in rows[1:]:
            within = np.asarray(axes[mode].positions) % DAY
            positions, clock = (np.add.outer(days, within).ravel() for days in (positions, clock))
        if not axis.time and (np.diff(positions) < 0).all():
            positions = clock = -positions
        return cls(positions, clock, usual_step(np.diff(np.sort(positions))))

    @property
    def order(self) -> Indices:
        if self.members is not None:
            return np.arange(len(self.members))
        return np.argsort(self.positions, kind="stable")

    def take(self, rows: Indices | slice) -> "Timeline":
        members = None if self.members is None else self.members[rows]
        return Timeline(self.positions[rows], self.clock[rows], self.step, members)

    @property
    def distances(self) -> Array:
        """From each row to the next, in steps."""
        distances: Array = np.maximum(np.diff(self.positions) / self.step, _CLOSEST)
        if self.members is not None:
            distances[np.diff(self.members) != 0] = _APART
        return distances

    @property
    def places(self) -> Array:
        """In steps from the first row."""
        return np.concatenate([[0.0], self.distances.cumsum()])

    @property
    def span(self) -> float:
        """The steps from the earliest row to the latest."""
        if self.members is None:
            return float(self.places[-1])
        return float(np.ptp(self.positions)) / self.step

    @property
    def longest_stretch(self) -> Indices:
        """The most rows that follow one another without a long jump."""
        stretches = np.append(0, np.cumsum(self.distances > _LONGEST_JUMP))
        return np.flatnonzero(stretches == np.bincount(stretches).argmax())

    @property
    def regular(self) -> bool:
        """Whether the rows lie on one grid of steps, of which they may leave some out."""
        if self.members is not None:
            return False
        distances = self.distances
        off = (np.abs(distances - distances.round()) > _JITTER) | (distances < 0.5)
        return bool(
            off.sum() <= 0.05 * len(off) and self.grid[-1] < _EMPTIEST_GRID * (len(off) + 1)
        )

    @property
    def grid(self) -> Indices:
        """Each row's place on that grid."""
        jumps = self.distances.round().clip(1, _LONGEST_JUMP).astype(np.intp)
        return np.concatenate([[0], jumps.cumsum()])


def usual_step(distances: Array) -> float:
    return float(np.median(distances[distances > 0])) if (distances > 0).any() else 1.0
