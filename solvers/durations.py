"""Durations as people write them: `90s`, `15min`, `6h`, `1d`, `2w`, `3mo`, `1y`."""

import re

HOUR, DAY = 3600.0, 86_400.0
WEEK, YEAR = 7 * DAY, 365.2425 * DAY

_UNITS = {"y": YEAR, "mo": YEAR / 12, "w": WEEK, "d": DAY, "h": HOUR, "min": 60.0, "s": 1.0}
_UNITS["ms"] = 1e-3
_DURATION = re.compile(rf"(\d+(?:\.\d+)?)? ?({'|'.join(_UNITS)})")


def seconds_in(duration: str) -> float:
    found = _DURATION.fullmatch(duration.strip().lower())
    if not found or not (seconds := float(found[1] or 1) * _UNITS[found[2]]):
        raise ValueError(
            f"{duration[:40]!r} is not a duration: give a number above 0 and one of "
            f"{', '.join(reversed(_UNITS))}, as in '6h'"
        )
    return seconds


def roughly(seconds: float) -> str:
    """For a message: to two or three digits, in a unit that suits."""
    units = ((3 * DAY, DAY, "days"), (2 * HOUR, HOUR, "hours"), (120, 60, "minutes"))
    length, name = next(
        ((own, name) for least, own, name in units if seconds >= least), (1, "seconds")
    )
    return f"{round(seconds / length, 1):g} {name}"


def spell(seconds: float) -> str:
    """The duration in the largest unit that divides it."""
    for unit, length in _UNITS.items():
        count = seconds / length
        if count > 0.99 and abs(count - round(count)) < 1e-6 * count:
            return f"{round(count)}{unit}"
    return f"{seconds:.6f}".rstrip("0") + "s"
