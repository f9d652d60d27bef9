"""What the modes of a tensor mean, from what its file stated and from its names and labels."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.formats.errors import FormatError, quote
from app.formats.labelled.cells import Values
from app.formats.labelled.dates import MONTHS, WEEKDAYS, is_time_of_day
from app.formats.labelled.model import Dim, Label, Reading
from app.formats.labelled.names import names_a_line, names_a_unit, names_time, names_variables
from app.formats.labelled.spelling import number_in
from app.formats.labelled.times import Times, counted_times, spelled_times
from solvers.axes import Axis, Kind

_AFFIXED = re.compile(r"(\D*?)((?:(?<![^\s=(])-)?\d+(?:[.,]\d+)?)(\D*)")
_UNIT = re.compile(
    r"[ _]?\(?([nµμumck]?m|[kmg]?hz|k?ev|cm-¹?|ms|s|sec|min|h|hrs?|d|days?|wk|weeks?|y|yrs?|years?"
    r"|ft|°[cfnew]?|deg|k|hpa|d?bar|ppm|da|å)\)?"
)
# Larger whole numbers that are unevenly spaced are serial numbers, as of sensors.
_LARGEST_POSITION = 100_000


def axes_of(dims: Sequence[Dim], reading: Reading) -> list[Axis]:
    """One axis for each mode. What a `Dim` states holds; the rest follows from its labels."""
    axes = [_axis(dim, reading, mode, len(dims)) for mode, dim in enumerate(dims)]
    daily = [axis.time and is_time_of_day(str(axis.label(0))) for axis in axes]
    if sum(axis.time for axis in axes) > sum(daily):  # Beside dates, hours are only a line.
        return [replace(a, time=False) if d else a for a, d in zip(axes, daily, strict=True)]
    return axes


def described(dims: Sequence[Dim], reading: Reading) -> list[Dim]:
    """The modes with their `kind` and `time` filled in, as `axes_of` takes them."""
    return [
        dim.model_copy(update={"kind": axis.kind, "time": axis.time})
        for dim, axis in zip(dims, axes_of(dims, reading), strict=True)
    ]


def _axis(dim: Dim, reading: Reading, mode: int, modes: int) -> Axis:
    if dim.kind in ("variables", "members"):
        return Axis(dim.name, dim.labels, dim.kind)
    if dim.positions is not None:
        clock = None if dim.clock is None else np.array(dim.clock)
        return Axis(dim.name, dim.labels, "line", np.array(dim.positions), dim.time, clock)
    headings = mode == modes - 1 and reading.table in ("wide", "matrix")
    if dim.labels and (times := _times(dim, dim.labels, reading, headings)):
        return Axis.of_times(dim.name, dim.labels, *times)
    if dim.time:
        raise FormatError(
            f"Mode {quote(dim.name)} is said to be time, but its labels are not dates. "
            "Write them as ISO 8601, or give `positions` in seconds since 1970."
        )
    if not dim.labels:
        return Axis(
            dim.name, None, dim.kind or ("variables" if names_variables(dim.name) else None)
        )
    kind, positions = _meaning(dim.name, dim.labels, reading, headings)
    if kind is None and _has_units(reading, mode):
        kind, positions = "variables", None
    return Axis(dim.name, dim.labels, dim.kind or kind, positions)


def _times(dim: Dim, labels: Sequence[Label], reading: Reading, headings: bool) -> Times | None:
    if isinstance(labels[0], str) and (
        times := spelled_times(list(map(str, labels)), reading.date_order)
    ):
        return times
    if not (dim.time or names_time(dim.name) or headings):
        return None
    numbers = _numbers(labels, reading)
    if numbers is None:
        return None
    return counted_times(numbers, named=not headings) or (Times(numbers) if dim.time else None)


def _meaning(
    name: str, labels: Sequence[Label], reading: Reading, headings: bool
) -> tuple[Kind | None, Values | None]:
    otherwise: Kind | None = "variables" if headings or names_variables(name) else None
    if (numbers := _numbers(labels, reading)) is not None:
        if names_a_line(name) or (headings and _is_scale(numbers)):
            return "line", numbers
        codes = any(re.fullmatch(r"0\d+", str(label)) for label in labels)
        if codes or names_variables(name) or (headings and numbers.max() > _LARGEST_POSITION):
            return otherwise, None
        return None, numbers
    texts = list(map(str, labels))
    if (numbers := _affixed(texts, headings)) is not None:
        return "line", numbers
    if (numbers := calendar_places(texts)) is not None:
        return "line", numbers
    return otherwise, None


def _numbers(labels: Sequence[Label], reading: Reading) -> Values | None:
    if not any(isinstance(label, str) for label in labels) or (
        reading.decimal != "," and all(str(label).isdecimal() for label in labels)
    ):
        return np.array(labels, dtype=np.float64)
    for mark in ",." if reading.decimal == "," else ".,":
        if number_in(str(labels[0]), mark) is not None:
            numbers = np.array([number_in(str(label), mark) for label in labels], np.float64)
            if np.isfinite(numbers).all():
                return numbers
    return None


def are_years(numbers: Values) -> bool:
    years = (numbers >= 1700) & (numbers <= 2200) & (numbers % 1 == 0)
    return len(numbers) > 1 and bool(years.all() and np.diff(np.sort(numbers)).max() <= 50)


def _is_scale(numbers: Values) -> bool:
    """Whether numbers over columns measure something, where 1, 2, 3 would only count them."""
    steps = np.diff(np.sort(numbers))
    even = len(steps) > 1 and steps[0] > 1 and bool((steps == steps[0]).all())
    return even or are_years(numbers) or bool((numbers % 1).any())


def _affixed(texts: Sequence[str], headings: bool) -> Values | None:
    """The numbers in `300 nm`, `week 2` or R's `X1995`, but not in `sensor 2` or `PM10`."""
    affixes, spelled = set(), []
    for text in texts:
        # The World Bank writes `1995 [YR1995]`, and spectroscopists `400 cm-1`.
        found = _AFFIXED.fullmatch(re.sub(r" \[yr\d+\]$|(?<=cm-)1$", "", text.casefold()))
        if found is None:
            return None
        affixes.add((found[1].strip(" _.-="), found[3]))
        spelled.append(found[2].replace(",", "."))
    (before, after), numbers = min(affixes), np.array(spelled, np.float64)
    if len(affixes) > 1 or len(np.unique(numbers)) < len(numbers):
        return None
    bare = before in ("", "x")
    if after:
        return numbers if _UNIT.fullmatch(after) and (bare or names_a_line(before)) else None
    years = are_years(numbers) and (headings or before in ("y", "fy"))
    return numbers if years or names_a_line(before) or (bare and _is_scale(numbers)) else None


def calendar_places(texts: Sequence[str]) -> Values | None:
    """The numbers of months or weekdays, counted on past the end of the year or week."""
    for names, period in ((MONTHS, 12), (WEEKDAYS, 7)):
        if len(texts) > 2 and all(text.lower().rstrip(".") in names for text in texts):
            numbers = np.array([names[text.lower().rstrip(".")] for text in texts], np.float64)
            onward = numbers[0] + (numbers - numbers[0]) % period
            return onward if (np.diff(onward) > 0).all() else numbers
    return None


def _has_units(reading: Reading, mode: int) -> bool:
    """Whether a column gives each of the mode's labels its unit."""
    return any(extra.mode == mode and names_a_unit(extra.name) for extra in reading.layout.extras)
