"""One cell's text: whether it is a gap, and which number it spells."""

import re
from collections.abc import Sequence
from itertools import pairwise

from solvers.labels.dates import parse_date
from solvers.labels.numbers import number_in
from tensorfill.reading.gaps import GAP_WORDS

_DASHES = ["-", "--", "---", "\N{EN DASH}", "\N{EM DASH}"]
_DOTS = [".", "..", "...", "\N{HORIZONTAL ELLIPSIS}", ":", "?"]
_SPREADSHEET_ERRORS = ["#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#nv"]
# Fortran fills a field with stars, and home automation says that a sensor is away.
_AMONG_NUMBERS = frozenset(["unavailable", "unknown", *("*" * count for count in range(1, 13))])
DOUBTFUL_GAPS = frozenset([*_DASHES, *_DOTS, *_SPREADSHEET_ERRORS, *_AMONG_NUMBERS])
"""Marks that nearly always mean a gap, but that the user is told about."""
FOOTNOTES = "*#\N{DAGGER}\N{DOUBLE DAGGER}"
_PLAIN = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
LIMIT = re.compile(r"([<>≤≥＜＞])=? ?(.+)")  # noqa: RUF001


def is_gap(cell: str) -> bool:
    return cell.lower() in GAP_WORDS or cell.lower() in DOUBTFUL_GAPS


def is_gap_word(cell: str) -> bool:
    """Whether it marks a gap among numbers, but is text in a column without any."""
    return cell.lower() in _AMONG_NUMBERS


def any_number(cell: str) -> float | None:
    """The number under either decimal mark: enough to tell numbers from words."""
    if _PLAIN.fullmatch(cell):
        return float(cell)
    if not any(map(str.isdigit, cell)) and "inf" not in cell.lower():
        return None
    cell = unmarked(cell)
    number = number_in(cell, ".")
    return number_in(cell, ",") if number is None else number


def unmarked(cell: str) -> str:
    """Without the sign of a footnote, as in `13.8*`."""
    return cell.rstrip(FOOTNOTES).rstrip()


def is_number(cell: str) -> bool:
    return any_number(cell) is not None


def is_word(cell: str) -> bool:
    return not is_gap(cell) and not is_number(cell) and not is_limit(cell)


def is_limit(cell: str) -> bool:
    found = LIMIT.fullmatch(cell)
    return found is not None and is_number(found[2])


def is_date(cell: str) -> bool:
    return bool(parse_date(cell, "dmy") or parse_date(cell, "mdy"))


def are_year_names(cells: Sequence[str]) -> bool:
    """One of them may be something else, such as `Total`."""
    years = [int(cell) for cell in cells if re.fullmatch(r"(18|19|20|21)[0-9]{2}", cell)]
    steps = {abs(after - before) for before, after in pairwise(years)}
    return len(years) >= max(2, len(cells) - 1) and max(steps) <= 10


def is_whole(cell: str) -> bool:
    return re.fullmatch(r"[-+]?[0-9]+", cell) is not None
