"""A table's cells, a column at a time, and what can be said of a column by looking at it."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from app.formats.errors import FormatError, quote
from app.formats.intake.source import Source
from app.formats.labelled.cells import Positions, Values
from app.formats.labelled.dims import repeated, unused_name
from app.formats.labelled.model import Label
from app.formats.labelled.spelling import is_gap, is_number, is_whole
from app.formats.tables.spreadsheet import as_typed
from solvers.algebra import Mask

Codes = NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    place: int
    """Its position in the file, counted from 1."""
    cells: Any
    """An Arrow array of trimmed text without nulls or, from a typed file, of numbers."""
    exact: Values | None = None
    """From a spreadsheet, the cells that are numbers, and NaN for the others."""
    type: str | None = None
    """`number`, `date` or `datetime`, if the file says so."""
    named: bool = True

    @property
    def is_text(self) -> bool:
        return bool(pa.types.is_string(self.cells.type))

    @cached_property
    def blank(self) -> Mask:
        flags = (
            pc.equal(self.cells, "") if self.is_text else pc.is_null(self.cells, nan_is_null=True)
        )
        return np.asarray(flags)

    @cached_property
    def sample(self) -> list[str]:
        """Some of the cells that are not blank, from all over the column."""
        places = np.flatnonzero(~self.blank)
        most = 400 if self.place <= 30 else 20
        places = places[np.linspace(0, len(places) - 1, min(most, len(places))).astype(int)]
        return [str(self.cells[int(place)].as_py()) for place in places]

    @cached_property
    def numeric_share(self) -> float | None:
        """How much of the column, leaving gaps aside, is numbers; None if it is all gaps."""
        cells = [cell for cell in self.sample if not is_gap(cell)]
        return sum(map(is_number, cells)) / len(cells) if cells else None

    @property
    def padded(self) -> bool:
        """Whether it holds codes such as 007, which are not quantities."""
        return any(re.fullmatch(r"0[0-9]+", cell) for cell in self.sample)

    @cached_property
    def whole(self) -> bool:
        return all(is_whole(cell.removesuffix(".0")) for cell in self.sample if is_number(cell))

    @property
    def gapped(self) -> bool:
        return bool(self.blank.any()) or any(map(is_gap, self.sample))

    @cached_property
    def varied(self) -> bool:
        """Whether most cells differ, as measurements do and labels do not."""
        # Counting the different values in millions of measurements would be slow.
        cells = self.cells if self.whole else self.cells[:100_000]
        return bool(2 * pc.count_distinct(cells).as_py() > len(cells))

    @cached_property
    def _encoded(self) -> tuple[Codes, Any]:
        encoded = pc.dictionary_encode(self.cells, null_encoding="encode")
        encoded = encoded.combine_chunks() if isinstance(encoded, pa.ChunkedArray) else encoded
        codes, distinct = np.asarray(encoded.indices), encoded.dictionary
        if self.is_text and pc.any(pc.match_substring_regex(distinct, "^'|[^ -~]")).as_py():
            merged = pa.array(map(tidy, distinct.to_pylist()), pa.string()).dictionary_encode()
            return np.asarray(merged.indices)[codes], merged.dictionary
        return codes, distinct

    @property
    def codes(self) -> Codes:
        """For each row, the place of its cell in `distinct`."""
        return self._encoded[0]

    @property
    def levels(self) -> int:
        return len(self._encoded[1])

    def distinct(self) -> list[Label]:
        """The different cells, in order of appearance."""
        cells = self._encoded[1]
        if pa.types.is_float32(cells.type):  # 0.1, not 0.10000000149
            cells = cells.cast(pa.string()).cast(pa.float64())
        return ["" if cell is None or cell != cell else cell for cell in cells.to_pylist()]

    def keeping(self, rows: Mask) -> "Column":
        exact = None if self.exact is None else self.exact[rows]
        return replace(self, cells=self.cells.filter(pa.array(rows)), exact=exact)


def tidy(label: str) -> str:
    """One spelling for what looks the same: macOS stores an accent apart from its letter."""
    return as_typed(unicodedata.normalize("NFC", label).strip("\N{ZERO WIDTH SPACE}"))


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    rows: Positions
    """The number of each row in the file, counted from 1."""
    has_header: bool
    delimiter: str | None = None

    def keeping(self, rows: Mask) -> "Table":
        if rows.all():
            return self
        if not rows.any():
            raise FormatError("The table has no rows of values. Send at least one.")
        columns = [column.keeping(rows) for column in self.columns]
        return replace(self, columns=columns, rows=self.rows[rows])

    def where(self, row: int, column: Column) -> str:
        name = f" ({quote(column.name)})" if column.named else ""
        return f"row {self.rows[row]}, column {column.place}{name}"


def trimmed(
    header: Sequence[str] | None,
    columns: Sequence[Column],
    first_row: int,
    source: Source,
    delimiter: str | None = None,
) -> Table:
    """The table under its column names, without the empty rows, margins and notes around it."""
    count = len(columns[0].cells)
    if not count:
        raise FormatError("The table has a header but no rows of values. Send at least one.")
    names = [tidy(name) for name in header or []]
    names += [""] * (len(columns) - len(names))
    used = [at for at, column in enumerate(columns) if names[at] or not column.blank.all()]
    if header is None and used:
        used = list(range(used[0], used[-1] + 1))
    if len(used) < 2:
        raise FormatError(
            "The file is not a table of two or more columns, nor in another format that is "
            "recognised. If it is a table, name what separates its columns with `delimiter`.",
            option="delimiter",
        )
    if (twice := repeated(filter(None, names))) is not None:
        raise FormatError(
            f"The header names two columns {quote(twice)}. Give each a name of its own or, "
            "if the header is another row, set `header_row`.",
            option="header_row",
        )
    kept = [
        replace(
            columns[at],
            name=names[at] or unused_name(f"column{at + 1}", names if header else []),
            named=bool(names[at]),
        )
        for at in used
    ]
    table = Table(kept, np.arange(first_row, first_row + count), header is not None, delimiter)
    return table.keeping(_data_rows(table, source))


def _data_rows(table: Table, source: Source) -> Mask:
    first, *others = table.columns
    has_more = np.zeros(len(table.rows), bool)
    for column in others:
        has_more |= ~column.blank
    keep = has_more | ~first.blank
    end = len(keep) - int(has_more[::-1].argmax())
    for row in end + np.flatnonzero(keep[end:]):
        text = str(first.cells[int(row)].as_py())
        if not is_number(text) and (not keep[row - 1] or re.search(r"^[#*`]|: ", text)):
            ignore_row(table.rows[row], text, source)
            keep[row] = False
    if not table.has_header and not keep[:end].all():
        source.warn(
            "row_ignored",
            f"Row {table.rows[keep.argmin()]} is empty, and was left out with any others. "
            "To keep a row of gaps in a matrix, write NA in it.",
        )
    return keep


def ignore_row(number: int, text: str, source: Source) -> None:
    if sum(notice.code == "row_ignored" for notice in source.warnings) < 3:
        source.warn("row_ignored", f"Row {number} ({quote(text)}) is not data, and was left out.")
