"""A table without the empty rows, margins and notes around it."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from solvers.algebra import Mask
from tensorfill.reading.context import Context
from tensorfill.reading.dims import repeated, unused_name
from tensorfill.reading.errors import FormatError, quote
from tensorfill.reading.tables.columns import Column, Table, tidy
from tensorfill.reading.tables.header_levels import Header
from tensorfill.reading.tables.spelling import is_number, is_word

_SHORTEST_SERIES = 3


def trimmed(
    header: Header | None,
    columns: Sequence[Column],
    first_row: int,
    context: Context,
    delimiter: str | None = None,
    blank_lines: Sequence[int] = (),
) -> Table:
    """`blank_lines` are the numbers of the rows that lack even the delimiters of empty cells."""
    count = len(columns[0].cells)
    if not count:
        raise FormatError("The table has a header but no rows of values. Send at least one.")
    kept = _named(header, columns)
    series = kept and kept[0].numeric_share and count >= _SHORTEST_SERIES
    if len(kept) < 2 and not (series or (kept and context.frame)):
        raise _too_narrow(kept, delimiter)
    rows = np.arange(first_row, first_row + count)
    levels = header.levels if header else ()
    table = Table(kept, rows, header is not None, delimiter, levels, frame=context.frame)
    filled = np.logical_or.reduce([~column.blank for column in kept])
    data = filled & ~_notes(table, filled, context) & ~_repeated_headers(table, context)
    empty = ~filled & ~np.isin(rows, blank_lines)
    if (notes := np.flatnonzero(filled & ~data)).size and not data[notes[-1] :].any():
        empty[np.flatnonzero(data).max(initial=0) :] = False
    whole = table.keeping(data | empty) if empty.any() else None
    return replace(table.keeping(data), with_empty_rows=whole)


def _named(header: Header | None, columns: Sequence[Column]) -> list[Column]:
    names = [tidy(name) for name in header.names] if header else []
    names += [""] * (len(columns) - len(names))
    used = [at for at, column in enumerate(columns) if names[at] or not column.blank.all()]
    if header is None and used:
        used = list(range(used[0], used[-1] + 1))
    if (twice := repeated(filter(None, names))) is not None:
        raise FormatError(
            f"The header names two columns {quote(twice)}. Give each a name of its own or, if the "
            "header is another row or several, set `header_row`, as in header_row=1,2.",
            option="header_row",
        )
    return [
        replace(
            columns[at],
            name=names[at] or unused_name(f"column{at + 1}", names if header else []),
            named=bool(names[at]),
            heading=tuple(map(tidy, header.headings.get(at, ()))) if header else (),
        )
        for at in used
    ]


def _too_narrow(columns: Sequence[Column], delimiter: str | None) -> FormatError:
    if delimiter is not None and not (columns and columns[0].numeric_share):
        return FormatError(
            "The file is not a table of two or more columns, nor in another format that is "
            "recognised. If it is a table, name what separates its columns with `delimiter`.",
            option="delimiter",
        )
    return FormatError(
        f"The table has {'only one column' if columns else 'no column'}, and a single series takes "
        f"at least {_SHORTEST_SERIES} rows of numbers. Send more rows or more columns."
    )


def _notes(table: Table, filled: Mask, context: Context) -> Mask:
    """Lines of text at the foot."""
    first, *others = table.columns
    has_more = np.logical_or.reduce([~column.blank for column in others or [first]])
    notes = np.zeros(len(filled), bool)
    end = len(filled) - int(has_more[::-1].argmax())
    for row in end + np.flatnonzero(filled[end:]):
        text = str(first.cells[int(row)].as_py())
        apart = notes[row - 1] or not filled[row - 1]
        if not is_number(text) and (apart or re.search(r"^[#*`]|: ", text)):
            ignore_row(table.rows[row], text, context)
            notes[row] = True
    return notes


def _repeated_headers(table: Table, context: Context) -> Mask:
    """A logger writes its header again each time that it starts."""
    columns = [c for c in table.columns[:4] if c.named and c.is_text and is_word(c.name)]
    again = np.full(len(table.rows), len(columns) > 1)
    for column in columns:
        if again.any():
            again &= np.asarray(pc.equal(column.cells, column.name))
    for row in table.rows[again][:3]:
        ignore_row(row, columns[0].name, context)
    return again


def ignore_row(number: int, text: str, context: Context) -> None:
    if sum(notice.code == "row_ignored" for notice in context.warnings) < 3:
        context.warn("row_ignored", f"Row {number} ({quote(text)}) is not data, and was left out.")
