"""Columns of text as numbers: which decimal mark they use, and where one is not a number."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from solvers.algebra import Mask
from solvers.labels.numbers import GROUPING, NUMBER, SYMBOLS, number_in
from tensorfill.reading.cells import Positions, Values, stretches
from tensorfill.reading.context import Context
from tensorfill.reading.errors import FormatError, listing, quote
from tensorfill.reading.gaps import GAP_WORDS
from tensorfill.reading.tables.columns import Column, Table
from tensorfill.reading.tables.spelling import (
    DOUBTFUL_GAPS,
    LIMIT,
    is_date,
    is_gap,
    is_number,
    unmarked,
)
from tensorfill.reading.tables.strays import StrayText

_Where = Callable[[int], str]
# Statistical offices mark a value as provisional, estimated and so on.
_FLAGGED = re.compile(r"(.*?)(?: [bcdefimnprsuz]{1,4}(?: ?@[A-Z])?| ?\([a-z]{1,4}\))")


class CellLimits(NamedTuple):
    """The cells that hold limits, counted down one value column after another."""

    entries: Positions
    low: Values
    high: Values


@dataclass(frozen=True)
class Numbers:
    values: Values
    """One row for each column, with NaN for gaps and limits."""
    decimal: str | None
    limits: CellLimits
    meant: Mask | None = None
    """The cells that are empty in the table, and have their value from the option `blank`."""

    @property
    def unwritten(self) -> Mask:
        """The cells in which the table itself has no value."""
        gaps: Mask = np.isnan(self.values)
        return gaps if self.meant is None else gaps | self.meant

    def only(self, rows: Mask) -> "Numbers":
        """Makes gaps of all other rows."""
        self.values[:, ~rows] = np.nan
        kept = rows[self.limits.entries % len(rows)]
        return replace(
            self,
            limits=CellLimits(
                self.limits.entries[kept], self.limits.low[kept], self.limits.high[kept]
            ),
        )


def read_values(table: Table, columns: Sequence[Column], context: Context) -> Numbers:
    count = len(table.rows)
    values = np.empty((len(columns), count))
    textual = [at for at, column in enumerate(columns) if column.is_text]
    for at, column in enumerate(columns):
        if not column.is_text:
            values[at] = np.asarray(column.cells.cast(pa.float64(), safe=False))
    if not textual:
        return Numbers(values, None, CellLimits(np.zeros(0, np.int64), np.zeros(0), np.zeros(0)))

    def where(cell: int) -> str:
        return table.where(cell % count, columns[textual[cell // count]])

    chunks = [chunk for at in textual for chunk in _spelled(columns[at]).chunks]
    cells = _without_gaps(pa.chunked_array(chunks, pa.string()), context)
    decimal = context.options.decimal or _decimal_mark(cells, table.delimiter, where, context)
    periods = all(is_number(column.name) or is_date(column.name) for column in columns[:3])
    odd = _OddCells(decimal or ".", periods, where)
    values[textual] = _parsed(cells, odd).reshape(-1, count)
    if odd.strays:
        strays: dict[Column, dict[str, int]] = {}
        for cell, text in odd.strays:
            strays.setdefault(columns[textual[cell // count]], {}).setdefault(text, cell % count)
        raise StrayText(strays, columns, table, odd.decimal, context)
    odd.warn(context)
    places, low, high = np.array(odd.limits).reshape(-1, 3).T
    which, rows = np.divmod(places.astype(np.int64), count)
    limits = CellLimits(np.array(textual)[which] * count + rows, low, high)
    for row, column in zip(values, columns, strict=True):
        if column.exact is not None:
            np.copyto(row, column.exact, where=~np.isnan(column.exact))
    return Numbers(values, decimal, limits)


def _spelled(column: Column) -> Any:
    """The cells whose number is known only by its spelling."""
    cells = column.cells
    if column.exact is not None:
        cells = pc.if_else(pa.array(np.isnan(column.exact)), cells, "")
    return cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells])


def _without_gaps(cells: Any, context: Context) -> Any:
    told = {word.lower() for word in context.options.missing_words}
    lower = pc.utf8_lower(cells)
    gaps = pc.is_in(lower, pa.array(sorted(GAP_WORDS | DOUBTFUL_GAPS | told)))
    if doubtful := (set(pc.unique(lower.filter(gaps)).to_pylist()) & DOUBTFUL_GAPS) - told:
        context.warn(
            "gap_assumed",
            f"Cells that hold {listing(sorted(doubtful))} were read as gaps. "
            "If they mean zero, write 0 in them.",
        )
    return pc.if_else(gaps, pa.scalar(None, pa.string()), cells)


def _decimal_mark(cells: Any, delimiter: str | None, where: _Where, context: Context) -> str | None:
    """The mark of the first number that can be read in one way only, such as 0,5 or 1,234.5."""
    # The first cells nearly always settle it, and spare the time that the patterns take to compile.
    for cell in cells[:200].drop_null().to_pylist():
        if len(marks := [mark for mark in ".," if number_in(cell, mark) is not None]) == 1:
            return marks[0]
    doubtful = None
    plain = False
    for start, stop in stretches(len(cells), 50_000):
        part = cells[start:stop]
        marked = pc.or_(pc.match_substring(part, "."), pc.match_substring(part, ","))
        plain = plain or not pc.all(marked, min_count=0).as_py()
        if not pc.any(marked).as_py():
            continue
        part = pc.replace_substring_regex(part, r"[\x{a0}\x{202f}\x{2009}\x{2019}]", " ")
        point, comma = (
            pc.match_substring_regex(part, rf"^[^0-9.,\pL]*{NUMBER[mark]}[^0-9.,\pL]*$")
            for mark in ".,"
        )
        if (decisive := pc.index(pc.xor(point, comma), True).as_py()) >= 0:
            return "." if point[decisive].as_py() else ","
        if doubtful is None and (at := pc.index(pc.and_(marked, point), True).as_py()) >= 0:
            doubtful = start + at
    if doubtful is None:
        return None
    return _customary_mark(cells[doubtful].as_py(), where(doubtful), delimiter, plain, context)


def _customary_mark(
    cell: str, where: str, delimiter: str | None, plain: bool, context: Context
) -> str:
    """For a file whose only marked numbers are like 1.234 or 1,234; `plain` if others have none."""
    doubt = f"At {where}, {quote(cell)} could be {number_in(cell, '.')} or {number_in(cell, ',')}"
    mark = None
    if context.frame or ("." in cell and delimiter != ";"):
        mark = "."
    elif "," in cell and (delimiter == ";" or (delimiter == "," and plain)):
        mark = "," if delimiter == ";" else "."
    if mark is None:
        raise FormatError(
            f"{doubt}, and no other number settles it. Set `decimal` to the decimal mark: . or ,",
            option="decimal",
            candidates=[".", ","],
        )
    if plain or "," in cell:
        context.warn(
            "decimal_assumed",
            f"{doubt}, and was read as {number_in(cell, mark)}. If that is wrong, set `decimal`.",
        )
    return mark


def _parsed(cells: Any, reader: "_OddCells") -> Values:
    """Three ways, each slower and more forgiving than the one before."""
    decimal = reader.decimal
    if decimal == "." or not pc.any(pc.match_substring(cells, ".")).as_py():
        with suppress(pa.ArrowInvalid):
            return _cast(cells, decimal)
    regular = pc.match_substring_regex(cells, f"^-?{NUMBER[decimal]}$")
    ungrouped = pc.if_else(regular, cells, pa.scalar(None, pa.string()))
    values = _cast(pc.replace_substring_regex(ungrouped, GROUPING[decimal], ""), decimal).copy()
    odd = np.flatnonzero(np.asarray(pc.invert(regular).fill_null(False)))
    for start, stop in stretches(len(odd), 50_000):
        for at, cell in zip(odd[start:stop], cells.take(odd[start:stop]).to_pylist(), strict=True):
            values[at] = reader.read(int(at), cell)
    return values


def _cast(cells: Any, decimal: str) -> Values:
    cells = pc.replace_substring(cells, ",", ".") if decimal == "," else cells
    return np.asarray(cells.cast(pa.float64()))


class _OddCells:
    """Reads what is more than a number: an amount of money, a limit, a flagged value."""

    def __init__(self, decimal: str, flags: bool, where: _Where) -> None:
        """`flags` says whether letters after a number are flags, and not a unit or a slip."""
        self.decimal, self.flags, self.where = decimal, flags, where
        self.strays: list[tuple[int, str]] = []
        self.symbols: set[str] = set()
        self.limits: list[tuple[int, float, float]] = []
        self.examples: dict[str, str] = {}

    def read(self, at: int, cell: str) -> float:
        self.symbols.update(re.findall(SYMBOLS, cell))
        if len(self.symbols - {"%"}) > 1:
            raise FormatError(
                f"At {self.where(at)}, {quote(cell)} is in another currency than the values "
                "before it. Convert them to one."
            )
        text = unmarked(cell) or cell
        if self.flags and (flagged := _FLAGGED.fullmatch(text)) and flagged[1]:
            text = flagged[1]
        if text != cell:
            self.examples.setdefault("flag", cell)
            if is_gap(text):
                return np.nan
        limit = LIMIT.fullmatch(text)
        number = number_in(limit[2] if limit else text, self.decimal)
        if number is None or (limit and not np.isfinite(number)):
            self.strays.append((at, cell))
            return np.nan
        if limit is None:
            return number
        below = limit[1] in "<≤\N{FULLWIDTH LESS-THAN SIGN}"
        self.limits.append((at, -np.inf, number) if below else (at, number, np.inf))
        self.examples.setdefault("limit", cell)
        return np.nan

    def warn(self, context: Context) -> None:
        if "%" in self.symbols:
            context.warn("percentages", "Percentages were read as fractions: 5% is 0.05.")
        if example := self.examples.get("flag"):
            context.warn("flags_ignored", f"Flags, as in {quote(example)}, were passed over.")
        if example := self.examples.get("limit"):
            context.warn(
                "limits",
                f"Limits such as {quote(example)} stand in {len(self.limits):,} of the cells, "
                "which are filled within them. To have plain gaps, list the limits in `missing`.",
            )
