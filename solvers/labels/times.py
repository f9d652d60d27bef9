"""A mode's labels as moments: seconds since 1970, and the same by the local clock."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solvers.algebra import Array
from solvers.labels.dates import EPOCH, may_be_day_first, parse_local, starts_of_slots

_ISO = re.compile(r"(?:\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?\n)++")
_ISO_WITH_OFFSET = re.compile(
    r"(?:\d{4}-\d\d-\d\d[ T]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?[-+]\d\d:\d\d\n)++"
)
# By the number of digits: 202401, 20240131, 2024013118, and so on.
_COMPACT = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
# From 1980 to 2100. A smaller count of seconds is more likely a time elapsed.
_EPOCH_SECONDS = (3.2e8, 4.1e9)


class Times(NamedTuple):
    seconds: NDArray[np.float64]
    clock: NDArray[np.float64] | None = None


def times_in(texts: Sequence[str], order: str) -> Times | None:
    """None unless every text is a date in this order of day, month and year."""
    clock, offsets = np.empty(len(texts)), np.empty(len(texts))
    for at, text in enumerate(texts):
        if (moment := parse_local(text, order)) is None:
            return None
        clock[at], offsets[at] = (moment[0] - EPOCH).total_seconds(), moment[1].total_seconds()
    return Times(clock - offsets, clock if offsets.any() else None)


def _iso_times(texts: Sequence[str]) -> Times | None:
    """All at once, which is many times faster than one by one."""
    joined = "\n".join(texts) + "\n"
    if _ISO.fullmatch(joined):
        return Times(_seconds(texts))
    if not _ISO_WITH_OFFSET.fullmatch(joined):
        return None
    ahead = {
        zone: int(zone[0] + "1") * (3600 * int(zone[1:3]) + 60 * int(zone[4:]))
        for zone in {text[-6:] for text in texts}
    }
    clock = _seconds([text[:-6] for text in texts])
    offsets = np.array([ahead[text[-6:]] for text in texts])
    return Times(clock - offsets, clock if offsets.any() else None)


def _seconds(texts: Sequence[str]) -> NDArray[np.float64]:
    return np.array(texts, "datetime64[us]").astype(np.int64) / 1e6


def readings(texts: Sequence[str], told: str | None) -> dict[str, Times]:
    """By order of day and month, the ways to read the texts, the most evenly spaced first."""
    texts = starts_of_slots(texts) or texts
    with suppress(ValueError):  # Such as 24:00, which is read below.
        if (times := _iso_times(texts)) is not None:
            return {"": times}
    if not any(map(may_be_day_first, texts)):
        return {"": times} if (times := times_in(texts, "ymd")) else {}
    for orders in [[told]] if told else [["dmy", "mdy"], ["ymd"]]:
        if found := [(order, times) for order in orders if (times := times_in(texts, order))]:
            return dict(sorted(found, key=lambda reading: _unevenness(reading[1].seconds)))
    return {}


def _unevenness(seconds: Array) -> float:
    steps = np.diff(np.unique(seconds))
    return float(steps.max() / steps.min()) if len(steps) else 1.0


def spelled_times(texts: Sequence[str], told: str | None) -> Times | None:
    found = list((readings(texts, told) or (readings(texts, None) if told else {})).values())
    # A table's labels were put in order when it was read.
    ascending = [times for times in found if (np.diff(times.seconds) > 0).all()]
    return next(iter(ascending + found), None)


def counted_times(numbers: Array, *, named: bool) -> Times | None:
    """Dates such as 20240131 or, in a column that is `named` as time, Unix times."""
    low, high = numbers.min(), numbers.max()
    digits = len(f"{high:.0f}")
    if digits in _COMPACT and not (numbers % 1).any() and (named or digits > 6):
        try:
            moments = [datetime.strptime(f"{number:.0f}", _COMPACT[digits]) for number in numbers]
        except ValueError:
            moments = []
        # Unix times can spell dates too, but only of the 18th century.
        if moments and min(moments).year >= 1800 and max(moments).year <= 2200:
            return Times(np.array([(moment - EPOCH).total_seconds() for moment in moments]))
    for per_second in (1, 1e3, 1e6, 1e9) if named else ():
        if _EPOCH_SECONDS[0] <= low / per_second and high / per_second <= _EPOCH_SECONDS[1]:
            return Times(np.asarray(numbers / per_second, np.float64))
    return None
