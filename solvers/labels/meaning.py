"""What a mode means, by its name and its labels."""

import re
from collections.abc import Sequence

import numpy as np

from solvers.algebra import Array
from solvers.axes import Axis, Kind, Label
from solvers.labels.dates import DOTTED_CLOCK, MONTHS, WEEKDAYS
from solvers.labels.names import names_a_line, names_time, names_variables
from solvers.labels.numbers import number_in
from solvers.labels.times import Times, counted_times, spelled_times

_AFFIXED = re.compile(r"(\D*?)((?:(?<![^\s=(])-)?\d+(?:[.,]\d+)?)(\D*)")
_UNIT = re.compile(
    r"[ _]?\(?([nµμumck]?m|[kmg]?hz|k?ev|cm-¹?|ms|s|sec|min|h|hrs?|d|days?|wk|weeks?|y|yrs?|years?"
    r"|ft|°[cfnew]?|deg|k|hpa|d?bar|ppm|da|å)\)?"
)
# Larger whole numbers that are unevenly spaced are serial numbers, as of sensors.
_LARGEST_POSITION = 100_000


def axis_of(
    name: str,
    labels: Sequence[Label],
    *,
    headings: bool = False,
    date_order: str | None = None,
    decimal: str | None = None,
) -> Axis:
    """`headings` says that the labels stand over a table's columns of values."""
    if not labels:
        return Axis(name, None, "variables" if names_variables(name) else None)
    times: Times | None = None
    if isinstance(labels[0], str):
        times = spelled_times(list(map(str, labels)), date_order)
    if times is None and (headings or names_time(name)):
        numbers = _numbers(labels, decimal)
        times = None if numbers is None else counted_times(numbers, named=not headings)
    if times is not None:
        return Axis.of_times(name, labels, *times)
    return Axis(name, labels, *_meaning(name, labels, decimal, headings))


def _meaning(
    name: str, labels: Sequence[Label], decimal: str | None, headings: bool
) -> tuple[Kind | None, Array | None]:
    otherwise: Kind | None = "variables" if headings or names_variables(name) else None
    if (numbers := _numbers(labels, decimal)) is not None:
        if names_a_line(name) or (headings and _is_scale(numbers)):
            return "line", numbers
        codes = any(re.fullmatch(r"0\d+", str(label)) for label in labels)
        if codes or names_variables(name) or (headings and numbers.max() > _LARGEST_POSITION):
            return otherwise, None
        return None, numbers
    texts = list(map(str, labels))
    if (numbers := affixed_numbers(texts, headings)) is not None:
        return "line", numbers
    if (numbers := calendar_places(texts)) is not None:
        return "line", numbers
    if names_time(name) and all(re.fullmatch(DOTTED_CLOCK, text) for text in texts):
        times = spelled_times([text.replace(".", ":") for text in texts], None)
        return "line", times.seconds if times else None
    return otherwise, None


def _numbers(labels: Sequence[Label], decimal: str | None) -> Array | None:
    if not any(isinstance(label, str) for label in labels) or (
        decimal != "," and all(str(label).isdecimal() for label in labels)
    ):
        return np.array(labels, dtype=np.float64)
    for mark in ",." if decimal == "," else ".,":
        if number_in(str(labels[0]), mark) is not None:
            numbers = np.array([number_in(str(label), mark) for label in labels], np.float64)
            if np.isfinite(numbers).all():
                return numbers
    return None


def are_years(numbers: Array) -> bool:
    years = (numbers >= 1700) & (numbers <= 2200) & (numbers % 1 == 0)
    return len(numbers) > 1 and bool(years.all() and np.diff(np.sort(numbers)).max() <= 50)


def _is_scale(numbers: Array) -> bool:
    """Whether numbers over columns measure something, where 1, 2, 3 would only count them."""
    steps = np.diff(np.sort(numbers))
    even = len(steps) > 1 and steps[0] > 1 and bool((steps == steps[0]).all())
    return even or are_years(numbers) or bool((numbers % 1).any())


def affixed_numbers(texts: Sequence[str], headings: bool) -> Array | None:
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


def calendar_places(texts: Sequence[str]) -> Array | None:
    """The numbers of months or weekdays, counted on past the end of the year or week."""
    for names, period in ((MONTHS, 12), (WEEKDAYS, 7)):
        if len(texts) > 2 and all(text.lower().rstrip(".") in names for text in texts):
            numbers = np.array([names[text.lower().rstrip(".")] for text in texts], np.float64)
            onward = numbers[0] + (numbers - numbers[0]) % period
            return onward if (np.diff(onward) > 0).all() else numbers
    return None
