"""Finding where a table starts, below any title, and whether its first row names the columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from app.formats.errors import FormatError
from app.formats.intake.source import Source
from app.formats.labelled.spelling import any_number, is_gap, is_number, is_whole, is_word

Row = Sequence[str]
HEAD_ROWS = 200
"""How many rows the guess looks at."""
# How unlikely it is that a row of numbers is in its order by chance, from least to most.
_DISORDERED, _IN_ORDER, _LONG_IN_ORDER, _EVENLY_SPACED = range(4)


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
    if later and body.heads(rows[first], rows[later[0]], apart=later[0] > first + 1):
        first, later = later[0], later[1:]
    below = [rows[at] for at in later]
    if not _is_header(rows[first], below, body, first + 1, source):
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

    def heads(self, row: Row, header: Row, *, apart: bool) -> bool:
        """Whether a row as wide as the table only stands over the real header."""
        marked = apart or row[0].startswith("#") or len(set(row)) < len(row)
        worded = not any(map(is_number, self.values(row)[:-1]))
        return marked and worded and self.covers(header) and self.names_columns(header)

    def is_units(self, row: Row) -> bool:
        if not all(re.fullmatch(r"|-|(?i:units?)|[(\[].*[)\]]", c) for c in self.labels(row)):
            return False
        values = self.values(row)
        return ("-" in values or any(map(is_word, values))) and not any(map(is_number, values))


def _cells(row: Row, places: Sequence[int]) -> list[str]:
    return [row[place] if place < len(row) else "" for place in places]


def _is_header(row: Row, below: Sequence[Row], body: _Body, number: int, source: Source) -> bool:
    values = body.values(row)
    words = sum(map(is_word, values))
    if 2 * words >= len(values) or is_word(values[0]):
        return True
    if {cell.casefold() for cell in row} & _named_columns(source):
        return True
    for place, label in zip(body.textual, body.labels(row), strict=True):
        if label and any(_cells(other, [place]) == [label] for other in below):
            return False
    return _is_axis(row, below, body, number, source)


def _is_axis(row: Row, below: Sequence[Row], body: _Body, number: int, source: Source) -> bool:
    """Whether a row of numbers labels the columns, as years or wavelengths do."""
    labels = body.labels(row)
    # An empty corner stands over a first column of numbers that label the rows.
    corner = not labels and not body.values(row)[0]
    axis, *others = (body.values(each)[corner:] for each in [row, *below[:20]])
    if any(map(is_gap, axis)) or len(set(axis)) < len(axis):
        return False
    if _are_years(axis) and not (others and all(map(_are_years, others))):
        return True
    side = [_cells(other, body.used[:1])[0] for other in below]
    if not others or (corner and not all(side)):
        return False
    whole = all(is_whole(cell) or is_word(cell) for cell in axis)
    unlike = whole and any(is_number(c) and not is_whole(c) for other in others for c in other)
    if any(map(is_word, axis)):  # A name among names, or a slip of the hand among values.
        return unlike
    regularity = _regularity(axis)
    stands_out = regularity > max(_IN_ORDER, np.median([_regularity(other) for other in others]))
    counts = axis == [str(count) for count in range(len(axis))]
    if not labels and not corner:
        if (counts and unlike) or (stands_out and regularity == _EVENLY_SPACED):
            read, other = ("column names", 0) if counts and unlike else ("values", number)
            source.warn(
                "header_assumed",
                f"Row {number} is evenly spaced, and was read as {read}. "
                f"If that is wrong, set header_row={other}.",
            )
        return counts and unlike
    if stands_out or (unlike and len(axis) > 2) or (counts if corner else not any(labels)):
        return True
    if len(axis) > 1 and (regularity and _regularity(side) if corner else regularity or whole):
        raise FormatError(
            f"Row {number} could be the header or the first row of values. "
            f"Set header_row={number} if it names the columns, and header_row=0 if not.",
            option="header_row",
            candidates=[str(number), "0"],
        )
    return False


def _named_columns(source: Source) -> set[str]:
    names = [*(source.options.dim_names or []), source.options.value or ""]
    return {name.casefold() for name in names if is_word(name)}


def _are_years(cells: Row) -> bool:
    years = [int(cell) for cell in cells if re.fullmatch(r"(18|19|20|21)[0-9]{2}", cell)]
    steps = {abs(after - before) for before, after in pairwise(years)}
    return len(years) >= max(2, len(cells) - 1) and max(steps) <= 10


def _regularity(cells: Row) -> int:
    numbers = (any_number(cell) for cell in cells)
    steps = np.diff([number for number in numbers if number is not None and abs(number) < 1e300])
    if not len(steps) or not ((steps > 0).all() or (steps < 0).all()):
        return _DISORDERED
    if len(steps) > 1 and np.allclose(steps, steps[0], rtol=1e-3, atol=0):
        return _EVENLY_SPACED
    return _LONG_IN_ORDER if len(steps) > 4 else _IN_ORDER
