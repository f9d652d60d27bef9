"""Even steps of time, and the step that each of a table's times belongs to."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from solvers.durations import DAY, HOUR, WEEK, YEAR
from tensorfill.reading.cells import Positions, Values

MONTH = YEAR / 12
_CUSTOMARY = np.array(
    [0.001, 0.01, 0.02, 0.05, 0.1, 0.2, 0.25, 0.5]
    + [count * unit for unit in (1, 60) for count in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)]
    + [count * HOUR for count in (1, 2, 3, 4, 6, 8, 12)]
    + [DAY, 2 * DAY, 3 * DAY, WEEK, 2 * WEEK, MONTH, 2 * MONTH, 3 * MONTH, 6 * MONTH, YEAR]
)
CLOSE = 0.1
"""The share of a step by which clocks may differ."""


def usual_step(intervals: Values) -> float | None:
    """From the intervals within each series. Absent readings only lengthen them."""
    intervals = intervals[intervals > 0]
    if not len(intervals):
        return None
    step = float(np.median(intervals[intervals <= 1.5 * np.quantile(intervals, 0.25)]))
    nearest = float(_CUSTOMARY[np.abs(np.log(_CUSTOMARY / step)).argmin()])
    if abs(nearest / step - 1) <= CLOSE:
        return nearest
    unit = next((unit for unit in (YEAR, DAY, 60.0, 1.0) if step >= 5 * unit * (1 - CLOSE)), 1e-3)
    return max(round(step / unit), 1) * unit


@dataclass(frozen=True)
class Grid:
    step: float
    indices: Positions
    """For each time, its step, counted from the first."""
    origin: float
    """The first step, in seconds or, where steps are whole months, in months since 1970."""
    offset: float | None
    """Where steps are whole months, the seconds from a month's start; negative from its end."""
    misfit: float
    """How far most times lie from their steps, as a share of one."""

    @classmethod
    def of(cls, seconds: Values, step: float) -> Self:
        """`seconds` ascend."""
        months = round(step / MONTH)
        if months and abs(step / MONTH - months) < 1e-6:
            return cls._monthly(seconds, step, months)
        phases = np.round(seconds % step, 6)
        mean = np.exp(2j * np.pi * phases / step).mean()
        phase = float(np.angle(mean)) / (2 * np.pi) * step
        values, counts = np.unique(phases, return_counts=True)
        if 2 * counts.max() > len(phases):
            phase = float(values[counts.argmax()])
        elif abs(phase) <= CLOSE * step or abs(mean) < 0.5:
            phase = 0.0
        else:
            unit = _CUSTOMARY[: max(1, np.searchsorted(_CUSTOMARY, CLOSE * step))][-1]
            phase = round(phase / unit) * unit
        places = (seconds - phase) / step
        # A reading at any hour belongs to its own day, not to the nearest midnight.
        scattered = step >= DAY and phase == 0 and abs(mean) < 0.9
        steps = np.floor(places + (1e-9 if scattered else 0.5)).astype(np.int64)
        misfit = float(np.quantile(np.abs(places - steps), 0.9))
        return cls(step, steps - steps[0], phase + steps[0] * step, None, misfit)

    @classmethod
    def _monthly(cls, seconds: Values, step: float, months: int) -> Self:
        own = seconds.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)
        since, until = seconds - _starts(own), seconds - _starts(own + 1)
        offsets = until if np.ptp(until) < np.ptp(since) else since
        offset = float(np.sort(offsets)[len(offsets) // 2])
        phase = int(np.bincount(own % months).argmax())
        steps, late = np.divmod(own - phase + months // 2, months)
        misfit = np.abs(offsets - offset + (late - months // 2) * MONTH) / step
        origin = phase + steps[0] * months
        return cls(step, steps - steps[0], origin, offset, float(np.quantile(misfit, 0.9)))

    @property
    def size(self) -> int:
        return int(self.indices[-1]) + 1

    def seconds(self) -> Values:
        if self.offset is None:
            return np.round(self.origin + self.step * np.arange(self.size), 6)
        months = int(self.origin) + round(self.step / MONTH) * np.arange(self.size)
        starts = _starts(months + (self.offset < 0)) + self.offset
        return np.minimum(starts, _starts(months + 1) - DAY + self.offset % DAY)


def _starts(months: Positions) -> Values:
    return months.astype("datetime64[M]").astype("datetime64[s]").astype(np.float64)
