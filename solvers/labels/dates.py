"""Dates and times as people spell them, read so that labels can be put in order."""

import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from functools import lru_cache

_MONTHS = [
    "january janvier januar jänner enero gennaio janeiro januari ene",
    "february février februar febrero febbraio fevereiro februari fév",
    "march mars märz marzo março maart mrz mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december décembre dezember diciembre dicembre dezembro",
]
_WEEKDAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]


def _abbreviations(names: Sequence[str]) -> dict[str, int]:
    """Every beginning of three letters or more that points to one of the names, counted from 1."""
    meanings: dict[str, set[int]] = {}
    for number, spellings in enumerate(names, 1):
        for word in spellings.split():
            for length in range(3, len(word) + 1):
                meanings.setdefault(word[:length], set()).add(number)
    return {word: min(numbers) for word, numbers in meanings.items() if len(numbers) == 1}


MONTHS, WEEKDAYS = _abbreviations(_MONTHS), _abbreviations(_WEEKDAYS)
_CLOCK = re.compile(
    r"(?:^|(?<=\d)[t_]|,? +)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)? ?"
    r"(?:z|utc|gmt)?(?:([-+])(\d\d?):?(\d\d)?)?$"
)
DOTTED_CLOCK = r"[0-2]?\d\.[0-5]\d\.[0-5]\d"
"""18.00.00, which is a time of day only after a date or in a column of times."""
_DOTTED_CLOCK = re.compile(rf"(?<=\d\d ){DOTTED_CLOCK}$")
_WEEK = re.compile(r"(\d{4})[- ]?w(\d\d?)(?:-(\d))?")
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?")
_PERIOD = re.compile(r"(\d{4})[-/ ]?([qhm])(\d\d?)|([qh])(\d)[-/ ]?(\d{4}|\d\d)")
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,4})(?:\2 ?(\d{1,4})\.?)?")
_RANGE = re.compile(r" (?:-|to) | ?\N{EN DASH} ?|(?<=-\d\d|:\d\d|\d\dZ)/(?=\d{4}-)")
_SLOT = re.compile(r"(?<![\d:])(\d\d?):(\d\d)-(\d\d?):(\d\d)$")
_ZONE_NAME = re.compile(r" \([a-z]{3,4}\)$")
NO_YEAR = 2000
"""The year of a date that names none: a leap year, so that every day exists."""
EPOCH = datetime(1970, 1, 1)


def parse_date(label: str, order: str) -> datetime | None:
    """The moment that a label names, in UTC if it has a zone. `order` settles 01/02/03."""
    moment = parse_local(label, order)
    return None if moment is None else moment[0] - moment[1]


def parse_local(label: str, order: str) -> tuple[datetime, timedelta] | None:
    """What the local clock showed, and how far that is ahead of UTC. A range gives its start."""
    if len(ends := _RANGE.split(label)) == 2:
        start, end = (_moment(text, order) for text in ends)
        if start and end:
            return start
    return _moment(label, order)


def _moment(label: str, order: str) -> tuple[datetime, timedelta] | None:
    clock = zone = timedelta()
    try:
        if _ISO.fullmatch(label) and label[11:13] != "24":
            return datetime.fromisoformat(label), zone
        text = _DOTTED_CLOCK.sub(lambda found: found[0].replace(".", ":"), label.lower())
        text = _ZONE_NAME.sub("", text)
        if found := _CLOCK.search(text):
            text, (clock, zone) = text[: found.start()], _time_of_day(found)
            if not text:
                return EPOCH + clock, zone
        day = _day(text, order)
        # Far from the ends of the calendar, so that adding a zone cannot overflow.
        return (datetime(*day) + clock, zone) if day and 1 < day[0] < 9999 else None
    except (ValueError, OverflowError):
        return None


def is_time_of_day(label: str) -> bool:
    return _CLOCK.fullmatch(_RANGE.split(label)[0].lower()) is not None


def ends_of_range(label: str) -> tuple[str, str, str] | None:
    """The start, what stands between, and the end."""
    found = _RANGE.search(label)
    return (label[: found.start()], found[0], label[found.end() :]) if found else None


def starts_of_slots(labels: Sequence[str]) -> list[str] | None:
    """Of ranges such as `09:00-10:00`, each of which alone would be a time with its zone.

    They show by ending at many times, and always equally long after their start.
    """
    starts, ends, lengths = [], set(), set()
    for label in labels:
        if not (found := _SLOT.search(label)):
            return None
        hour, minute, last_hour, last_minute = map(int, found.groups())
        lengths.add((60 * (last_hour - hour) + last_minute - minute) % (24 * 60))
        if len(lengths) > 1:
            return None
        starts.append(label[: found.end(2)])
        ends.add((last_hour, last_minute))
    # A zone has two offsets, of summer and of winter.
    return starts if len(ends) > 2 else None


def may_be_day_first(label: str) -> bool:
    return re.match(r"\d\d?[-/.] ?\d\d?[-/.]", label) is not None


def _time_of_day(found: re.Match[str]) -> tuple[timedelta, timedelta]:
    hours, minutes, seconds, half, sign, zone_hours, zone_minutes = found.groups(default="")
    hour = int(hours) % 12 + 12 * (half == "pm") if half else int(hours)
    clock = timedelta(
        hours=hour, minutes=int(minutes), seconds=float(seconds.replace(",", ".") or 0)
    )
    zone = timedelta(hours=int(zone_hours or 0), minutes=int(zone_minutes or 0))
    return clock, -zone if sign == "-" else zone


@lru_cache(maxsize=1024)
def _day(text: str, order: str) -> tuple[int, int, int] | None:
    if found := _WEEK.fullmatch(text):
        return date.fromisocalendar(*map(int, found.groups(default="1"))).timetuple()[:3]
    if found := _PERIOD.fullmatch(text):
        year, unit, number = found.group(1, 2, 3) if found[1] else found.group(6, 4, 5)
        return full_year(year), (int(number) - 1) * {"m": 1, "q": 3, "h": 6}[unit] + 1, 1
    if found := _NUMERIC.fullmatch(re.sub("[年月]", "-", text.rstrip("月日"))):
        return _numeric_day([part for part in found.group(1, 3, 4) if part], found[2], order)
    words = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(of|de)\b", " ", text))
    names = [word for word in words if not word.isdigit()]
    numbers = [word for word in words if word.isdigit()]
    if len(names) == 2 and names[0] in WEEKDAYS:
        del names[0]
    if len(names) != 1 or names[0] not in MONTHS or len(numbers) not in (1, 2):
        return None
    month = MONTHS[names[0]]
    if len(numbers) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return full_year(year), month, int(day)
    # "Jan-24" is how spreadsheets show a month; "24-Jan" and "Jan 24" are days.
    if len(numbers[0]) == 4 or re.fullmatch(r"[^\W\d]+\.?(-| ?')\d\d", text):
        return full_year(numbers[0]), month, 1
    return NO_YEAR, month, int(numbers[0])


def _numeric_day(parts: list[str], separator: str, order: str) -> tuple[int, int, int] | None:
    if len(parts) == 2:
        month, year = sorted(parts, key=len)
        return (
            (int(year), int(month), 1)
            if len(year) == 4 and len(month) <= 2 and separator != "."
            else None
        )
    fields = dict(zip("ymd" if len(parts[0]) == 4 else order, parts, strict=True))
    if len(fields["y"]) not in (2, 4) or len(fields["d"]) > 2:
        return None
    return full_year(fields["y"]), int(fields["m"]), int(fields["d"])


def full_year(digits: str) -> int:
    """Two digits follow the POSIX rule: 69 is 1969 and 68 is 2068."""
    year = int(digits)
    return year if len(digits) > 2 else year + (1900 if year >= 69 else 2000)
