"""Finding where a table starts, below any title, and whether its first row names the columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from app.formats.errors import FormatError
from app.formats.source import Source
from app.formats.tables.spelling import any_number, is_gap, is_number, is_whole, is_word

Row = Sequence[str]
HEAD_ROWS = 200
"""How many rows the guess looks at."""


@dataclass(frozen=True)
class Start:
    """Rows are counted from 0."""

    header: int | None
    data: int


def find_start(rows: Sequence[Row], source: Source) -> Start:
    filled = [at for at, row in enumerate(rows) if any(row)]
    if not filled:
        raise FormatError("The table is empty. Send at least one row of values.")
    if told := source.options.header_row:
        if told - 1 not in filled:
            raise FormatError(f"Row {told} is empty, so it is no header.", option="header_row")
        return Start(told - 1, told)
    missing = set(source.options.missing_words)
    rows = [["NA" if cell in missing and is_word(cell) else cell for cell in row] for row in rows]
    body = _Body([rows[at] for at in filled])
    untitled = [at for at in filled if not body.is_title(rows[at])] or filled
    if told == 0:
        return Start(None, untitled[0])
    first = next((at for at in untitled if not body.is_remark(rows[at])), untitled[0])
    later = [at for at in filled if at > first]
    if later and body.covers(rows[later[0]]) and body.names_columns(rows[later[0]]):
        apart = later[0] > first + 1 or rows[first][0].startswith("#")
        if (apart or len(set(rows[first])) < len(rows[first])) and not any(
            map(is_number, body.values(rows[first])[:-1])
        ):
            first, later = later[0], later[1:]
    below = [rows[at] for at in later]
    if not _is_header(rows[first], below, body, first, source):
        # What was passed over as a remark may be a header that leaves columns unnamed.
        above = [at for at in untitled if at < first and body.names_columns(rows[at])]
        return Start(above[-1], above[-1] + 1) if above else Start(None, untitled[0])
    if below and body.is_units(below[0]):
        source.warn("row_ignored", f"Row {later[0] + 1} holds units, not values, and was left out.")
        return Start(first, later[0] + 1)
    return Start(first, first + 1)


class _Body:
    """What the data look like, judged by the later rows."""

    def __init__(self, rows: Sequence[Row]) -> None:
        wide = [row for row in rows if any(row[1:]) and not row[0].startswith("#")] or rows
        wide = [row for row in wide if any(map(is_number, row))] or wide
        sample = wide[len(wide) // 2 :][: max(3, 5000 // len(wide[-1]))]
        columns = {
            place: cells
            for place in range(max(map(len, sample)))
            if (cells := [row[place] for row in sample if place < len(row) and row[place]])
        }
        self.used = list(columns)
        self.numeric = [
            place
            for place, cells in columns.items()
            if sum(map(is_word, cells)) <= sum(map(is_number, cells))
        ]
        self.textual = sorted(set(columns) - set(self.numeric))

    def values(self, row: Row) -> list[str]:
        return _cells(row, self.numeric)

    def labels(self, row: Row) -> list[str]:
        return _cells(row, self.textual)

    def is_title(self, row: Row) -> bool:
        cells = [cell for cell in row if cell]
        lone = len(cells) == 1 and len(self.used) > 1 and (len(row) == 1 or is_word(cells[0]))
        return lone or (row[0].startswith(("# ", "##")) and not self.covers(row))

    def covers(self, row: Row) -> bool:
        """Whether the row has something over every column of numbers, but perhaps the first."""
        return all(_cells(row, [place for place in self.numeric if place != self.used[0]]))

    def is_remark(self, row: Row) -> bool:
        """Such as "Exported, 2024-01-31", or the names of groups of columns."""
        if self.covers(row) or not any(map(is_word, row)):
            return False
        like_data = all(self.labels(row)) and not any(map(is_word, self.values(row)))
        return not like_data or sum(map(bool, row)) <= min(2, len(self.used) / 2)

    def names_columns(self, row: Row) -> bool:
        named = [cell for cell in self.values(row) if cell]
        return len(named) >= len(self.numeric) / 2 and bool(named) and all(map(is_word, named))

    def is_units(self, row: Row) -> bool:
        unlabelled = all(
            re.fullmatch(r"|-|units?|[(\[].*[)\]]", c.lower()) for c in self.labels(row)
        )
        values = self.values(row)
        return unlabelled and any(map(is_word, values)) and not any(map(is_number, values))


def _cells(row: Row, places: Sequence[int]) -> list[str]:
    return [row[place] if place < len(row) else "" for place in places]


def _is_header(row: Row, below: Sequence[Row], body: _Body, at: int, source: Source) -> bool:
    values, labels = body.values(row), body.labels(row)
    words = sum(map(is_word, values))
    if not values or (words and 2 * words >= len(values)) or (source.options.value and words):
        return True
    if (words and is_word(values[0])) or {cell.casefold() for cell in row} & _named_columns(source):
        return True
    seen = {(place, cell) for other in below for place, cell in enumerate(other) if cell}
    corner = not labels and not values[0]
    axis = values[1:] if corner else values
    if any((place, row[place]) in seen for place in body.textual if place < len(row)):
        return False
    if any(map(is_gap, axis)) or len(set(axis)) < len(axis) or not below:
        return False
    others = [body.values(other)[corner:] for other in below[:20]]
    fractions = any(is_number(cell) and not is_whole(cell) for other in others for cell in other)
    odd_one_out = all(map(is_whole, axis)) and fractions and len(axis) > 2
    if _are_years(axis) and not all(map(_are_years, others)):
        return True
    if words:  # A word among numbers is a name among names, or a slip of the hand.
        return all(map(_is_whole_or_word, axis)) and fractions
    stands_out = _regularity(axis) > max(1, np.median([_regularity(other) for other in others]))
    if corner and not all(_cells(other, body.used[:1])[0] for other in below):
        return False
    if labels or corner:
        if (
            stands_out
            or odd_one_out
            or (labels and not any(labels))
            or (corner and axis[0] == "0" and _regularity(axis))
        ):
            return True
        doubt = _regularity(axis) > 0 or (bool(labels) and all(map(is_whole, axis)))
        if (
            len(axis) < 2
            or not doubt
            or (corner and not _regularity([other[body.used[0]] for other in below]))
        ):
            return False
        raise FormatError(
            f"Row {at + 1} could be the header or the first row of values. "
            f"Set header_row={at + 1} if it names the columns, and header_row=0 if not.",
            option="header_row",
            candidates=[str(at + 1), "0"],
        )
    counting = axis == [str(number) for number in range(len(axis))] and fractions
    if counting or (stands_out and _regularity(axis) == 3):
        read, other = ("column names", 0) if counting else ("values", at + 1)
        source.warn(
            "header_assumed",
            f"Row {at + 1} is evenly spaced, and was read as {read}. If not, set header_row={other}.",
        )
    return counting


def _named_columns(source: Source) -> set[str]:
    names = [*(source.options.dim_names or []), source.options.value or ""]
    return {name.casefold() for name in names if is_word(name)}


def _is_whole_or_word(cell: str) -> bool:
    return is_whole(cell) or is_word(cell)


def _are_years(cells: Row) -> bool:
    years = [int(cell) for cell in cells if re.fullmatch(r"(18|19|20|21)[0-9]{2}", cell)]
    steps = {abs(after - before) for before, after in pairwise(years)}
    return len(years) >= max(2, len(cells) - 1) and max(steps) <= 10


def _regularity(cells: Row) -> int:
    """0: in no order; 1: in order, as a few may be by chance; 2: in order; 3: evenly spaced."""
    steps = np.diff(
        [
            number
            for cell in cells
            if (number := any_number(cell)) is not None and abs(number) < 1e300
        ]
    )
    if not len(steps) or not ((steps > 0).all() or (steps < 0).all()):
        return 0
    if len(steps) > 1 and np.allclose(steps, steps[0], rtol=1e-3, atol=0):
        return 3
    return 2 if len(steps) > 4 else 1
