"""Writing further times as a column writes its own."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from functools import partial

from solvers.labels.dates import EPOCH, ends_of_range, is_time_of_day, parse_date, starts_of_slots
from tensorfill.reading.gaps import as_number

_DAYS = [
    *(mark.join(order) for mark in "-/." for order in (("%Y", "%m", "%d"), ("%d", "%m", "%Y"))),
    *(
        f"{a}{mark}{b}{mark}{year}"
        for mark in "/-."
        for a, b in (("%m", "%d"), ("%d", "%m"))
        for year in ("%Y", "%y")
    ),
    *("%d-%b-%Y", "%d-%b-%y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"),
]
_PERIODS = ["%Y", "%Y-%m", "%Y/%m", "%m/%Y", "%YM%m", "%b-%y", "%b %Y", "%B %Y", "%G-W%V"]
_QUARTERS = ["%Y-Q{q}", "%YQ{q}", "%Y Q{q}", "Q{q} %Y"]
_COMPACT = ["%Y%m", "%Y%m%d", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S"]
_CLOCKS = [
    "%H:%M:%S",
    "%H:%M",
    "%H.%M.%S",
    "%I:%M:%S %p",
    "%I:%M %p",
    "%H:%M:%S.%f",
    "%H:%M:%S.{ms}",
]
_WHOLE = [
    *(f"{day}{mark}{clock}" for mark in " T" for day in _DAYS for clock in _CLOCKS),
    *(*_DAYS, *_PERIODS, *_QUARTERS, *_COMPACT, *_CLOCKS),
]
# By the part of a time that a column holds. The first is used where none fits.
_FORMATS = {
    "whole": _WHOLE,
    "date": [*_DAYS, "%Y%m%d"],
    "clock": _CLOCKS,
    "year": ["%Y", "%y"],
    "quarter": ["{q}", "Q{q}"],
    "month": ["%m", "%b", "%B"],
    "doy": ["%j"],
    "day": ["%d"],
    "hour": ["%H"],
    "hhmm": ["%H%M"],
    "minute": ["%M"],
    "second": ["%S"],
}
ZONE = re.compile(
    r"(?<=\d)(?: ?(?:Z|UTC|GMT)|(?<=:\d\d)[-+]\d\d(?::?\d\d)?|(?<=\d{3})[-+]\d\d:\d\d)$"
)

Speller = Callable[[datetime], str]


def speller(part: str, examples: Sequence[tuple[str, datetime]]) -> Speller:
    """The first way of writing that gives every example's text, leaving its zone aside."""
    if ranges := _slot_speller(part, examples) or _range_speller(part, examples):
        return ranges
    texts = [(ZONE.sub("", text) if ":" in text else text, moment) for text, moment in examples]
    for format in _FORMATS[part]:
        for padded in (True, False):
            if all(_spelled(format, padded, moment) == text for text, moment in texts):
                return partial(_spelled, format, padded)
    number, seconds = as_number(texts[0][0]), (texts[0][1] - EPOCH).total_seconds()
    if part == "whole" and number and seconds > 0 and (scale := round(number / seconds)):
        return lambda moment: f"{(moment - EPOCH).total_seconds() * scale:.3f}".removesuffix(".000")
    if part == "whole":
        return partial(datetime.isoformat, sep="T" if "T" in texts[0][0] else " ")
    return partial(_spelled, _FORMATS[part][0], True)


def _slot_speller(part: str, examples: Sequence[tuple[str, datetime]]) -> Speller | None:
    """For times such as `30.01.2023 00:00-01:00`."""
    if not (starts := starts_of_slots([text for text, _ in examples])):
        return None
    spell = speller(part, [(start, at) for start, (_, at) in zip(starts, examples, strict=True)])
    (text, first), start = examples[0], starts[0]
    hours, minutes = map(int, text.removeprefix(f"{start}-").split(":"))
    length = timedelta(hours=hours - first.hour, minutes=minutes - first.minute)
    return lambda moment: f"{spell(moment)}-{moment + length:%H:%M}"


def _range_speller(part: str, examples: Sequence[tuple[str, datetime]]) -> Speller | None:
    """For times such as `00:00 - 01:00`. Further ones get the most usual length."""
    starts, lengths, joint = [], [], ""
    for text, moment in examples:
        if (found := ends_of_range(text)) is None:
            return None
        first, joint, last = found
        order = "mdy" if parse_date(first, "mdy") == moment else "dmy"
        start, end = parse_date(first, order), parse_date(last, order)
        if start is None or end is None:
            return None
        starts.append((first, moment))
        # An end may give the time of day alone.
        lengths.append((end - start) % timedelta(1) if is_time_of_day(last) else end - start)
    length, spell = max(lengths, key=lengths.count), speller(part, starts)
    return lambda moment: spell(moment) + joint + spell(moment + length)


def _spelled(format: str, padded: bool, moment: datetime) -> str:
    text = moment.strftime(
        format.format(q=(moment.month + 2) // 3, ms=f"{moment.microsecond // 1000:03}")
    )
    return text if padded else re.sub(r"(?<![\d:])0+(?=\d)", "", text)
