"""Times by a clock that was changed for daylight saving, in a file that names no zone."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from solvers.durations import HOUR
from solvers.labels.dates import EPOCH
from tensorfill.reading.cells import Values

# One zone for each set of days and hours on which clocks are commonly changed.
_ZONES = [
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "America/Mexico_City",
    "America/Santiago",
    "America/Sao_Paulo",
    "Asia/Jerusalem",
    "Australia/Sydney",
    "Pacific/Auckland",
]
# More irregular times than this have another cause.
_MOST_CLUES = 20_000


@dataclass(frozen=True)
class Clock:
    zone: ZoneInfo
    lag: float
    """A second, where a reading is stamped with the end of its hour."""

    def saving(self, reading: float, *, again: bool = False) -> float:
        """How far the clock was ahead of standard time when it showed this, or showed it again."""
        moment = EPOCH + timedelta(seconds=reading - self.lag)
        return (moment.replace(tzinfo=self.zone, fold=again).dst() or timedelta()).total_seconds()

    def change(self, reading: float) -> float:
        """Negative if the clock showed this twice, and positive if it never did."""
        return self.saving(reading, again=True) - self.saving(reading)


def changed_clock(readings: Values, repeated: Values) -> Clock | None:
    """The clock that explains most of the readings that repeat or, with none, the skipped hours."""
    steps = np.diff(readings)
    usual = float(np.median(steps))
    clues = repeated if len(repeated) else readings[:-1][steps == usual + HOUR] + usual
    if not 0 < len(clues) <= _MOST_CLUES:
        return None
    sign = -1 if len(repeated) else 1
    for clock in _clocks():
        explained = sum(sign * clock.change(clue) > 0 for clue in clues)
        if 2 * explained >= len(clues) and not any(clock.change(at) > 0 for at in readings):
            return clock
    return None


def _clocks() -> Iterator[Clock]:
    for lag in (0, 1):
        for name in _ZONES:
            with suppress(ZoneInfoNotFoundError):
                yield Clock(ZoneInfo(name), lag)
