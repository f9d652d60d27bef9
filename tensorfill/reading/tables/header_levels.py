"""A header of several rows, such as sites above variables: each row is a mode."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from math import prod

from tensorfill.reading.tables.body import Body, Row, cells_at
from tensorfill.reading.tables.spelling import are_year_names, is_date, is_word

_MOST_LEVELS = 3


@dataclass(frozen=True)
class Header:
    names: list[str]
    headings: dict[int, tuple[str, ...]] = field(default_factory=dict)
    """By column, counted from 0, its label in each row of a header of several."""
    levels: tuple[str, ...] = ()
    """What each of those rows is called, if the file says."""


def level_rows(rows: Sequence[Row], first: int, body: Body) -> list[int] | None:
    """The rows around `first` that name the columns only together."""
    names = [cell for cell in rows[first] if cell]
    for depth in range(2, _MOST_LEVELS + 1):
        for top in range(max(first - depth + 1, 0), min(first, len(rows) - depth - 1) + 1):
            block, below = rows[top : top + depth], rows[top + depth]
            headings = _headings(block, body.width)
            if len(headings) < 2 or len(set(headings.values())) < len(headings):
                continue
            named = names_the_index(below, min(headings))
            if (named or len(set(names)) < len(names)) and _are_levels(block, headings, named):
                return list(range(top, top + depth))
    return None


def _headings(block: Sequence[Row], width: int) -> dict[int, tuple[str, ...]]:
    """A group's name stands over each of its columns, or over the first alone."""
    *upper, lowest = (cells_at(row, range(width + 1)) for row in block)
    spread = [list(accumulate(row, _or_the_one_before)) for row in upper]
    counts = Counter(lowest)

    def starts(at: int) -> bool:
        grouped = bool(lowest[at + 1]) and spread[0][at] == spread[0][at + 1]
        return bool(lowest[at] and spread[0][at]) and (grouped or counts[lowest[at]] > 1)

    lead = next(filter(starts, range(width)), width)
    return {
        at: (*(row[at] for row in spread), lowest[at]) for at in range(lead, width) if lowest[at]
    }


def _or_the_one_before(before: str, cell: str) -> str:
    return cell or before


def _are_levels(block: Sequence[Row], headings: dict[int, tuple[str, ...]], named: bool) -> bool:
    """Not a header with a name twice, above a first row of values."""
    levels = [list(dict.fromkeys(level)) for level in zip(*headings.values(), strict=True)]
    if len(levels[0]) == len(headings) or not all(map(all, levels)):
        return False
    worded = [all(map(is_word, level)) or are_year_names(level) for level in levels]
    full = prod(map(len, levels)) == len(headings)
    cornered = min(headings) > 0 and not all(row[0] for row in block)
    return named or all(worded) or (full and (cornered or worded[-1]))


def names_the_index(row: Row, lead: int) -> bool:
    """pandas names its label columns in a row of their own."""
    names = [cell for cell in row[:lead] if cell]
    return bool(names) and not any(row[lead:]) and all(is_word(c) and not is_date(c) for c in names)


def stacked_header(block: Sequence[Row], below: Row, width: int) -> tuple[Header, bool]:
    """The header, and whether the row below belongs to it."""
    headings = _headings(block, width)
    lead = min(headings, default=width)
    named = names_the_index(below, lead)
    padded = [cells_at(row, range(width)) for row in block]
    corner = [next(filter(None, reversed(row[:lead])), "") for row in padded]
    names = [next(filter(None, reversed(cells)), "") for cells in zip(*padded, strict=True)]
    if named or (all(corner) and len(set(corner)) == len(corner)):
        names[:lead] = cells_at(below if named else [], range(lead))
        return with_headings(names, headings, corner), named
    return with_headings(names, headings, [""] * len(block)), named


def with_headings(
    names: Sequence[str], headings: dict[int, tuple[str, ...]], levels: Sequence[str]
) -> Header:
    """The levels are modes if most of their combinations have a column."""
    distinct = len({heading[-1] for heading in headings.values()}) == len(headings)
    joined = {
        at: heading[-1] if distinct else " ".join(heading) for at, heading in headings.items()
    }
    names = [joined.get(at, name) for at, name in enumerate(names)]
    cells = prod(len(set(level)) for level in zip(*headings.values(), strict=True))
    return Header(names, headings, tuple(levels)) if 2 * len(headings) > cells else Header(names)
