"""A time that is spread over several columns, such as year, month and day, as one column."""

import re
from collections.abc import Callable, Sequence
from datetime import date, datetime, timedelta
from math import prod

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from solvers.labels.dates import DOTTED_CLOCK, MONTHS, NO_YEAR, full_year, is_time_of_day
from solvers.labels.names import names_time, words
from solvers.labels.times import counted_times
from tensorfill.reading.dims import unused_name
from tensorfill.reading.tables.columns import Column
from tensorfill.reading.tables.design import combination_codes, combinations
from tensorfill.reading.tables.keys import NEARLY_ALL

# Each part's names, and its least and greatest value. `mm` is the minute if it follows the hour.
_PARTS = {
    "year": ("year|yr|yy|yyyy|jahr|année|annee|an|año|ano|anno|jaar|年", 0, 2200),
    "quarter": ("quarter|qtr|quartal|trimestre", 1, 4),
    "month": ("month|mon|mo|mm|monat|mois|mes|mês|mese|maand|月", 1, 12),
    "doy": ("doy|yday|jday|dayofyear|julianday", 1, 366),
    "day": ("day|dy|dd|da|dayofmonth|tag|jour|día|dia|giorno|dag|日", 1, 31),
    "hour": ("hour|hr|hh|hourofday|stunde|heure|hora|ora|uur|时|時", 0, 24),
    "hhmm": ("hhmm|hrmn|time|hour", 0, 2400),
    "minute": ("minute|min|mm|mn|mi|minuto|分", 0, 59),
    "second": ("second|sec|ss|sekunde|秒", 0, 59),
}
_DAYS = [
    ("year", "month", "day"),
    ("year", "doy"),
    ("year", "month"),
    ("year", "quarter"),
    ("month", "day"),
]
_TIME_OF_DAY = ("clock", "hhmm", "hour", "minute", "second")
_MONTH_NAMES = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
_SHORT_TABLE_DAYS = 14
_ZONE = re.compile(r"UTC|GMT|LST|[CEW]ET|(?:[ECMPHA]|AK)[SD]T")

Parts = dict[str, Column]


def joined_time(columns: Sequence[Column]) -> Column | None:
    """Its `parts` are the columns that it replaces."""
    found = _parts(columns)
    parts = _day_parts(found, columns) or _unnamed_day(columns)
    if parts.keys() & {"date", "day", "doy"}:
        parts |= _clock_parts(found, columns, parts)
    return _joined(parts, columns) if len(parts) > 1 else None


def columns_by_name(columns: Sequence[Column], time: Column | None) -> dict[str, Column]:
    """The columns that could label the rows, with the time and the day that several spell."""
    made = {}
    if time is not None:
        parts = {role: column for role, column in time.parts.items() if role not in _TIME_OF_DAY}
        made = {"time": time, time.name: time}
        if 1 < len(parts) < len(time.parts):
            day = _joined(parts, columns)
            made[day.name] = day
    return made | {column.name: column for column in columns}


def parts_stay_modes(time: Column) -> bool:
    """In a frame, parts such as year and month that form a grid are a mode each.

    Only a year, a month and a day are always one time, unless they are levels of the index.
    """
    parts = list(time.parts.values())
    if all(part.index for part in parts):
        return True
    if time.parts.keys() >= {"year", "month", "day"}:
        return False
    varied = [part.levels for part in parts if part.levels > 1]
    return len(varied) > 1 and prod(varied) < 1.5 * time.levels


def is_part_of_a_time(column: Column) -> bool:
    clock = bool(column.sample) and all(map(_clock, column.sample[:20]))
    return clock or bool(_parts([column]))


def day_and_hour(time: Column, columns: Sequence[Column], only_mode: bool) -> list[Column] | None:
    """The day and the time of day, where they do better as two modes.

    That is where the table has other modes or one value a row, and gives each a column; or has the
    same hours on too few days for a daily cycle to be found. `only_mode` denies the first.
    """
    clock = [column for role, column in time.parts.items() if role in _TIME_OF_DAY]
    if len(clock) != 1:
        return None
    parts = {role: column for role, column in time.parts.items() if role not in _TIME_OF_DAY}
    day = parts.get("date") or _joined(parts, columns)
    share = time.levels / (day.levels * clock[0].levels)
    short = share == 1 and 1 < day.levels < _SHORT_TABLE_DAYS and clock[0].levels > 1
    if short or ("date" in parts and not only_mode and share >= 0.5 and clock[0].levels > 1):
        return sorted([day, clock[0]], key=lambda column: column.place)
    return None


def _parts(columns: Sequence[Column]) -> Parts:
    found: Parts = {}
    for column in columns:
        name = "".join(words(re.sub(r"[(\[].*", "", column.name)))
        if not column.named or column.heading or re.search(r"\d", column.name):
            continue
        for role, (names, least, most) in _PARTS.items():
            if role in found or not re.fullmatch(names, name):
                continue
            numbers = [_number(cell, role) for cell in column.sample]
            fits = bool(numbers) and least <= min(numbers) and max(numbers) <= most
            if fits and (role != "hhmm" or _are_clock_readings(numbers)):
                found[role] = column
                break
    return found


def _unnamed_day(columns: Sequence[Column]) -> Parts:
    """Without a header, dates such as 20240131 show by their digits alone."""
    for column in columns:
        if not column.named and column.sample and not column.gapped:
            digits = all(re.fullmatch(r"(19|20)\d{6}", cell) for cell in column.sample)
            if digits and counted_times(np.array(column.sample, np.float64), named=False):
                return {"date": column}
    return {}


def _holds_hhmm(column: Column) -> bool:
    """Whether a column that follows the day holds times such as 1605, under whatever name."""
    numbers = [_number(cell, "hhmm") for cell in column.sample]
    if not numbers or min(numbers) < 0 or max(numbers) > 2400 or not _are_clock_readings(numbers):
        return False
    if _ZONE.fullmatch(column.name):
        return True
    # Stations may be numbered 101, 102, 103, but only a clock goes on from 159 to 200.
    hours, minutes = np.divmod(np.unique([_number(str(c), "hhmm") for c in column.distinct()]), 100)
    steps = np.diff(60 * hours + minutes)
    if not len(steps) or np.mean(steps == np.median(steps)) < NEARLY_ALL:
        return False
    carries = (steps == np.median(steps)) & (np.diff(hours) > 0)
    return not column.named or bool(np.median(steps) < 60 and carries.any())


def _are_clock_readings(numbers: Sequence[int]) -> bool:
    return max(numbers) >= 100 and all(number % 100 < 60 for number in numbers)


def _number(cell: str, role: str) -> int:
    """-1 for what is none."""
    text = cell.lower().removesuffix(".0").rstrip(".")
    text = text.removeprefix("q") if role == "quarter" else text
    if text.isdecimal() and len(text) <= 4:
        return int(text)
    return MONTHS.get(text, -1) if role == "month" else -1


def _day_parts(found: Parts, columns: Sequence[Column]) -> Parts:
    """A column of dates wins over parts that only restate it."""
    roles = next((roles for roles in _DAYS if found.keys() >= set(roles)), ())
    parts = {role: found[role] for role in roles}
    years = found["year"].sample if "year" in parts else []
    dates = [column for column in columns if column.dated and not column.heading]
    spelled_out = all(re.fullmatch(r"(\d\d?|\d{4})(\.0)?", year) for year in years)
    if parts and spelled_out and all(d.levels < combinations([*parts.values()]) for d in dates):
        return parts
    timed = any(re.search(r":|^\d{9}", cell) for column in dates for cell in column.sample[:3])
    return {"date": dates[0]} if dates and not timed else {}


def _clock_parts(found: Parts, columns: Sequence[Column], day: Parts) -> Parts:
    after = max(column.place for column in day.values()) + 1
    for column in columns:
        if (column.place == after or names_time(column.name) or "hour" in words(column.name)) and (
            column.sample and not column.gapped and all(map(_clock, column.sample[:20]))
        ):
            return {"clock": column}
    if "hour" not in found:
        following = (column for column in columns if column.place == after and not column.heading)
        hhmm = found.get("hhmm") or next(filter(_holds_hhmm, following), None)
        return {"hhmm": hhmm} if hhmm else {}
    parts = {"hour": found["hour"]}
    # Elsewhere than after the hour, `min` is a minimum.
    for role, before in (("minute", "hour"), ("second", "minute")):
        if role in found and before in parts and found[role].place == parts[before].place + 1:
            parts[role] = found[role]
    return parts


def _clock(cell: str) -> str:
    """The time of day with colons; empty if it is none."""
    text = cell.replace(".", ":") if re.fullmatch(DOTTED_CLOCK, cell) else cell
    return text if is_time_of_day(text) else ""


def _joined(parts: Parts, columns: Sequence[Column]) -> Column:
    """A row whose parts make no time gets an empty label."""
    day = {role: column for role, column in parts.items() if role not in _TIME_OF_DAY}
    clock = {role: column for role, column in parts.items() if role in _TIME_OF_DAY}
    cells = _spelled(day, _day_text)
    if clock:
        cells = pc.binary_join_element_wise(cells, _spelled(clock, _clock_text), " ")
    name = unused_name("time" if clock else "date", (column.name for column in columns))
    place = min(column.place for column in parts.values())
    return Column(name.replace("time_", "datetime"), place, cells.fill_null(""), parts=parts)


def _spelled(parts: Parts, spell: Callable[[dict[str, str]], str | None]) -> pa.Array:
    """Each combination of the parts is spelled once."""
    _, firsts, codes = np.unique(
        combination_codes(list(parts.values()))[0], return_index=True, return_inverse=True
    )
    cells = [column.cells.take(firsts).cast(pa.string()).to_pylist() for column in parts.values()]
    texts = [
        spell(dict(zip(parts, row, strict=True))) if all(row) else None
        for row in zip(*cells, strict=True)
    ]
    return pa.array(texts, pa.string()).take(codes)


def _day_text(cells: dict[str, str]) -> str | None:
    if "date" in cells:
        return re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", cells["date"])
    numbers = {role: _number(cell, role) for role, cell in cells.items()}
    if min(numbers.values()) < 0:
        return None
    year = full_year(f"{numbers.get('year', NO_YEAR):02}")
    try:
        if "quarter" in numbers:
            return f"{year}-Q{numbers['quarter']}"
        if "doy" in numbers:
            return (date(year, 1, 1) + timedelta(numbers["doy"] - 1)).isoformat()
        day = datetime(year, numbers["month"], numbers.get("day", 1))
    except (ValueError, OverflowError):
        return None
    if "year" not in numbers:
        return f"{_MONTH_NAMES[day.month - 1]} {day.day}"
    return day.isoformat()[: 10 if "day" in numbers else 7]


def _clock_text(cells: dict[str, str]) -> str | None:
    if "clock" in cells:
        return _clock(cells["clock"]) or None
    numbers = [_number(cell, role) for role, cell in cells.items()]
    if min(numbers) < 0:
        return None
    numbers = list(divmod(numbers[0], 100)) if "hhmm" in cells else numbers
    return ":".join(f"{number:02}" for number in [*numbers, 0][: max(2, len(numbers))])
