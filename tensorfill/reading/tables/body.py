"""What a table's data look like, and how a row above them differs."""

import re
from collections.abc import Sequence

from tensorfill.reading.tables.spelling import is_date, is_limit, is_number, is_word

Row = Sequence[str]
_COMMENT = re.compile(r"(#|%|//|;|!)(\s|$|#)")
_UNIT_LABEL = re.compile(r"|-|(?i:units?)|[(\[].*[)\]]")


def cells_at(row: Row, places: Sequence[int]) -> list[str]:
    return [row[place] if place < len(row) else "" for place in places]


def extent(row: Row) -> int:
    """The number of cells up to the last that is not empty."""
    return next((len(row) - back for back, cell in enumerate(reversed(row)) if cell), 0)


class Body:
    """The columns, judged by the later rows."""

    def __init__(self, rows: Sequence[Row]) -> None:
        wide = [row for row in rows if any(row[1:]) and not row[0].startswith("#")] or rows
        wide = [row for row in wide if any(map(is_number, row))] or wide
        sample = wide[len(wide) // 2 :][: max(3, 5000 // len(wide[-1]))]
        self.width = max(map(len, sample))
        columns = {
            place: cells
            for place in range(self.width)
            if (cells := [row[place] for row in sample if place < len(row) and row[place]])
        }
        self.used = list(columns)
        self.numeric = [
            place
            for place, cells in columns.items()
            if sum(map(is_word, cells)) <= sum(is_number(c) or is_limit(c) for c in cells)
        ]
        self.textual = sorted(set(columns) - set(self.numeric))
        self.dated = [place for place in self.textual if all(map(is_date, columns[place][-3:]))]

    def values(self, row: Row) -> list[str]:
        return cells_at(row, self.numeric)

    def labels(self, row: Row) -> list[str]:
        return cells_at(row, self.textual)

    def is_title(self, row: Row) -> bool:
        cells = [cell for cell in row if cell]
        if _COMMENT.match(row[0]):
            # NumPy writes its header as a comment, and `#` is also a name for row numbers.
            return not self.covers(row) or extent(row) - (len(row[0]) == 1) > self.width
        return len(cells) == 1 and len(self.used) > 1 and (len(row) == 1 or is_word(cells[0]))

    def covers(self, row: Row) -> bool:
        """Whether the row has something over every column of numbers, but perhaps the first."""
        return all(cells_at(row, [place for place in self.numeric if place != self.used[0]]))

    def is_remark(self, row: Row) -> bool:
        """Such as "Exported, 2024-01-31", or the names of groups of columns."""
        if self.covers(row) or not any(map(is_word, row)):
            return False
        like_data = all(self.labels(row)) and not any(map(is_word, self.values(row)))
        return not like_data or sum(map(bool, row)) <= min(2, len(self.used) / 2)

    def is_data(self, row: Row) -> bool:
        return any(row) and not any(map(is_word, self.values(row))) and not self.undated(row)

    def undated(self, row: Row) -> bool:
        """Whether the row has something else where the data have dates."""
        return any(not is_date(cell) for cell in cells_at(row, self.dated))

    def names_dates(self, row: Row) -> bool:
        """Whether it has a word there, which is no mistyped date."""
        cells = cells_at(row, self.dated)
        return any(is_word(c) and not is_date(c) and not re.match(r"\d+[-/.]", c) for c in cells)

    def names_columns(self, row: Row) -> bool:
        named = [cell for cell in self.values(row) if cell]
        return len(named) >= len(self.numeric) / 2 and bool(named) and all(map(is_word, named))

    def only_names(self, row: Row) -> bool:
        """Whether the row names the columns, and could not be data with words for its gaps."""
        values = self.values(row)
        names = {cell for cell in values if not re.match(r"[-+]?[\d.,:]+\s", cell)}
        apart = self.undated(row) or len(names) == len(values) > 1
        return apart and self.covers(row) and self.names_columns(row)

    def heads(self, row: Row, header: Row, *, apart: bool) -> bool:
        """Whether a row as wide as the table only stands over the real header."""
        comment = row[0].startswith("#") and not header[0].startswith("#") and row[0] != "#"
        marked = apart or comment or len(set(filter(None, row))) < sum(map(bool, row))
        worded = not any(map(is_number, self.values(row)[:-1]))
        return marked and worded and self.covers(header) and self.names_columns(header)

    def describes_columns(self, row: Row) -> bool:
        """Whether a row below the header gives units, types or the like."""
        values = self.values(row)
        if any(is_number(cell) or is_limit(cell) for cell in values):
            return False
        if self.names_dates(row):
            return True
        unlabelled = all(map(_UNIT_LABEL.fullmatch, self.labels(row)))
        return unlabelled and ("-" in values or any(map(is_word, values)))
