"""A table's cells, a column at a time, and what can be said of a column by looking at it."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from solvers.algebra import Mask
from solvers.labels.dates import is_time_of_day
from solvers.labels.names import names_time
from solvers.labels.times import counted_times, spelled_times
from tensorfill.reading.cells import Positions, Values
from tensorfill.reading.errors import FormatError, quote
from tensorfill.reading.model import Label
from tensorfill.reading.tables.spelling import (
    any_number,
    is_date,
    is_gap,
    is_gap_word,
    is_limit,
    is_number,
    is_whole,
)
from tensorfill.reading.tables.spreadsheet import as_typed

Codes = NDArray[np.int32]
_HEAD = 500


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
    """`number`, `date`, `datetime`, `time`, `duration` or `boolean`, if the source says so.
    The cells of a `binary` column only tell its values apart, and an `opaque` one has none."""
    named: bool = True
    heading: tuple[str, ...] = ()
    """Its label in each row of a header of several."""
    parts: Mapping[str, "Column"] = field(default_factory=dict)
    """For a time that was put together, its columns by what they hold, such as `year`."""
    part_of: "Column | None" = None
    """For labels that were split from a composite key, that column."""
    only_labels: bool = False
    """Whether it holds no values, even if its cells are numbers."""
    mixed: bool = False
    """Whether it was found to have text among its numbers, and so holds no values."""
    verbatim: bool = False
    """Whether cells that only look the same are different labels. They are then untrimmed."""
    index: bool = False
    """Whether its owner made it the index of the rows, or a level of that."""

    @property
    def is_text(self) -> bool:
        return bool(pa.types.is_string(self.cells.type))

    @property
    def typed_time(self) -> bool:
        """Whether the cells are ISO 8601 that was spelled here, from a source's own times."""
        return self.type in ("date", "datetime") and self.exact is None and self.is_text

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
        return list(map(str, self.cells.take(places).to_pylist()))

    @cached_property
    def numeric_share(self) -> float | None:
        """How much of the column, leaving gaps aside, is numbers; None if it is all gaps."""
        cells = [cell for cell in self.sample if not is_gap(cell)]
        if self.type == "binary" or (not cells and any(map(is_gap_word, self.sample))):
            return 0.0
        limits = list(filter(is_limit, cells))
        if len(limits) == len(cells):  # Both `<50` and `>=50` are classes.
            return float(len({limit[0] for limit in limits}) == 1) if cells else None
        return sum(map(is_number, cells)) / (len(cells) - len(limits))

    @cached_property
    def steps(self) -> Values:
        """From row to row at the top of the column; NaN beside what is not a number."""
        cells = self.cells[:_HEAD].to_pylist()
        with np.errstate(invalid="ignore", over="ignore"):
            return np.diff(np.array([any_number(str(cell)) for cell in cells], np.float64))

    @property
    def ordered(self) -> bool:
        """Whether its numbers only rise or only fall."""
        return len(self.steps) > 0 and bool((self.steps > 0).all() or (self.steps < 0).all())

    @cached_property
    def dated(self) -> bool:
        if self.type in ("date", "datetime", "duration") and not self.is_text:
            return True
        cells = self.sample[:: len(self.sample) // 5 + 1]
        if not cells or self.numeric_share == 0:
            return bool(cells) and all(is_date(c) and not is_time_of_day(c) for c in cells)
        if not names_time(self.name):
            return False
        numbers = np.array([any_number(cell) for cell in cells], np.float64)
        return bool(np.isfinite(numbers).all() and counted_times(numbers, named=True))

    @cached_property
    def intervals(self) -> Values:
        """As `steps`, but in seconds where the cells are dates."""
        if self.numeric_share:
            return self.steps
        times = spelled_times(self.cells[:_HEAD].to_pylist(), None)
        return np.zeros(0) if times is None else np.diff(times.seconds)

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
        untidy = self.is_text and not (self.verbatim or self.typed_time)
        if untidy and pc.any(pc.match_substring_regex(distinct, "^'|[^ -~]")).as_py():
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

    @property
    def distinct_cells(self) -> Any:
        """As an Arrow array."""
        return self._encoded[1]

    def distinct(self) -> list[Label]:
        """The different cells, in order of appearance."""
        cells = self.distinct_cells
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
    levels: tuple[str, ...] = ()
    """What each row of a header of several is called."""
    with_empty_rows: "Table | None" = None
    """The same table with its rows of empty cells, which count where no labels name the rows."""
    frame: bool = False
    """Whether rows are counted from 0 and columns go by name alone, as in a data frame."""

    def keeping(self, rows: Mask) -> "Table":
        if rows.all():
            return self
        if not rows.any():
            raise FormatError("The table has no rows of values. Send at least one.")
        columns = [column.keeping(rows) for column in self.columns]
        return replace(self, columns=columns, rows=self.rows[rows], with_empty_rows=None)

    def replacing(self, new: Mapping[Column, Column]) -> "Table":
        whole = self.with_empty_rows
        if whole is not None:
            twins = zip(self.columns, whole.columns, strict=True)
            whole = whole.replacing(
                {b: replace(new[a], cells=b.cells, exact=b.exact) for a, b in twins if a in new}
            )
        return replace(self, columns=[new.get(c, c) for c in self.columns], with_empty_rows=whole)

    def where(self, row: int, column: Column) -> str:
        if self.frame:
            return f"row {self.rows[row]} of {quote(column.name)}"
        name = f" ({quote(column.name)})" if column.named else ""
        return f"row {self.rows[row]}, column {column.place}{name}"
