"""Tables whose columns have types: those of Parquet, Feather, JSON, workbooks and data frames."""

import ast
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, time
from decimal import Decimal
from hashlib import blake2b
from numbers import Real
from typing import Any
from uuid import UUID

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tensorfill.reading.context import Context
from tensorfill.reading.errors import FormatError
from tensorfill.reading.tables.columns import Column, Table
from tensorfill.reading.tables.header_levels import Header, with_headings
from tensorfill.reading.tables.trimming import trimmed

_LONGEST_BINARY = 32
_UNNAMED = re.compile(r"__index_level_\d+__")


def column_of(name: str, place: int, cells: Any) -> Column:
    """`cells` is an Arrow array of any type."""
    types, cells = pa.types, plain(cells)
    kind = cells.type
    if types.is_integer(kind) or types.is_floating(kind):
        numbers = cells.cast(pa.float32()) if types.is_float16(kind) else cells
        return Column(name, place, numbers, type="number")
    if types.is_decimal(kind):  # By way of text, which rounds correctly.
        return Column(name, place, cells.cast(pa.string()).cast(pa.float64()), type="number")
    if types.is_duration(kind):
        per_second = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[kind.unit]
        seconds = pc.divide(cells.cast(pa.int64()).cast(pa.float64(), safe=False), per_second)
        return Column(name, place, seconds, type="duration", only_labels=True)
    if types.is_date(kind) or types.is_timestamp(kind):
        temporal = "date" if types.is_date(kind) else "datetime"
        return Column(name, place, _iso_texts(cells), type=temporal)
    with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
        if not types.is_fixed_size_binary(kind):
            text = pc.utf8_trim_whitespace(cells.cast(pa.string())).fill_null("")
            return Column(name, place, text, type="boolean" if types.is_boolean(kind) else None)
    with suppress(pa.ArrowNotImplementedError):
        return Column(name, place, _digests(cells.cast(pa.large_binary())), type="binary")
    return opaque_column(name, place, len(cells))


def kept_apart(column: Column, cells: Any) -> Column:
    """Words that differ in a program are different labels, if only by a space. `cells` are they."""
    cells = plain(cells)
    worded = pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type)
    if not worded or column.numeric_share != 0 or column.dated:
        return column
    texts = pc.if_else(pa.array(column.blank), "", cells.cast(pa.string()))
    exact = replace(column, cells=texts, verbatim=True)
    return exact if exact.levels > column.levels else column


def plain(cells: Any) -> Any:
    """The values of an Arrow array, without a dictionary or another encoding."""
    cells = cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells])
    kind = cells.type
    if isinstance(kind, pa.BaseExtensionType):
        return plain(pa.chunked_array([part.storage for part in cells.chunks], kind.storage_type))
    if pa.types.is_run_end_encoded(kind):
        return plain(pc.run_end_decode(cells))
    if pa.types.is_dictionary(kind):
        parts = [_unviewed(part.dictionary).take(part.indices) for part in cells.chunks]
        return pa.chunked_array(parts or [_unviewed(pa.array([], kind.value_type))])
    return _unviewed(cells)


def _unviewed(cells: Any) -> Any:
    """Few of Arrow's functions take the views in which Polars holds text."""
    if pa.types.is_string_view(cells.type):
        return cells.cast(pa.large_string())
    return cells.cast(pa.large_binary()) if pa.types.is_binary_view(cells.type) else cells


def opaque_column(name: str, place: int, rows: int) -> Column:
    return Column(name, place, pa.repeat("", rows), type="opaque")


def _iso_texts(cells: Any) -> Any:
    """ISO 8601, without the time where it is always midnight. Each moment is spelled once."""
    distinct = pc.unique(cells).drop_null()
    zone = getattr(cells.type, "tz", None)
    moments = distinct.cast(pa.timestamp("us", zone), safe=False)
    finer = getattr(cells.type, "unit", None) == "ns" and moments.cast(cells.type) != distinct
    if finer and pc.count_distinct(moments).as_py() < len(distinct):
        moments = distinct
    local = pc.local_timestamp(moments)
    clock = np.asarray(local)
    if not zone and (clock == clock.astype("datetime64[D]")).all():
        texts = pa.array(np.datetime_as_string(clock, "D"), pa.string())
    else:
        texts = _with_time_of_day(local)
    if zone:
        offsets = (clock - np.asarray(moments)) // np.timedelta64(1, "m")
        minutes, which = np.unique(offsets, return_inverse=True)
        spelled = [f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in minutes]
        texts = pc.binary_join_element_wise(texts, pa.array(spelled, pa.string()).take(which), "")
    return texts.take(pc.index_in(cells, distinct)).fill_null("")


def _with_time_of_day(clock: Any) -> Any:
    """A fraction of a second is written only where there is one."""
    whole = clock.cast(pa.timestamp("s"), safe=False)
    texts = whole.cast(pa.string())
    if not pc.all(exact := pc.equal(whole, clock), min_count=0).as_py():
        texts = pc.if_else(exact, texts, clock.cast(pa.string()))
    return pc.replace_substring(texts, " ", "T", max_replacements=1)


def _digests(cells: Any) -> Any:
    """Bytes can label rows, as a UUID does. Long ones are shortened."""
    distinct = pc.unique(cells).drop_null()
    texts = [
        value.hex() if len(value) <= _LONGEST_BINARY else blake2b(value, digest_size=16).hexdigest()
        for value in distinct.to_pylist()
    ]
    return pa.array(texts, pa.string()).take(pc.index_in(cells, distinct)).fill_null("")


def column_of_objects(name: str, place: int, cells: Sequence[Any]) -> Column:
    """Cells that each have their own type, with None or an empty text for nothing."""
    exact = np.array([_number(cell) for cell in cells], float)
    given = [type(cell) for cell in cells if not (cell is None or (type(cell) is str and not cell))]
    # A note at the foot does not change what a column holds.
    kinds = set(given) - ({str} if 2 * given.count(str) < len(given) else set())
    kind = None
    if any(issubclass(own, list | dict | set | np.ndarray) for own in set(given)):
        return opaque_column(name, place, len(cells))
    if kinds and kinds <= {int, float}:
        kind = "number"
    elif kinds and kinds <= {date, datetime}:
        kind = "date" if kinds == {date} else "datetime"
    elif kinds in ({time}, {bool}):
        kind = "time" if kinds == {time} else "boolean"
    elif kinds and kinds <= {bytes, bytearray, UUID}:
        kind = "binary"
    texts = pa.array(map(text_of, cells), pa.string(), size=len(cells))
    return Column(name, place, texts, exact, kind)


def _number(cell: object) -> float:
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        with suppress(OverflowError):
            return float(cell)
    return np.nan


def text_of(cell: object) -> str:
    if cell is None:
        return ""
    if isinstance(cell, float):
        return repr(float(cell)).removesuffix(".0")
    if isinstance(cell, bool):
        return str(cell).lower()
    text = cell.isoformat() if isinstance(cell, date | time) else str(cell).strip()
    return text if text.isascii() else text.encode(errors="replace").decode()


def pandas_notes(stored: Any) -> dict[str, Any]:
    notes: dict[str, Any] = json.loads((stored.schema.metadata or {}).get(b"pandas", "{}"))
    return notes


def field_order(stored: Any) -> list[int]:
    """For each of the table's columns, its field in the Arrow table.

    pandas keeps its index, which labels the rows, after the other columns.
    """
    index, names = pandas_notes(stored).get("index_columns", []), stored.column_names
    return sorted(range(len(names)), key=lambda at: names[at] not in index)


def table_of(stored: Any, context: Context) -> Table:
    """`stored` is an Arrow table."""
    return trimmed(*header_and_columns(stored), 1, context)


def header_and_columns(stored: Any) -> tuple[Header, list[Column]]:
    notes, names, columns = pandas_notes(stored), stored.column_names, []
    if not names:
        raise FormatError("The table has no columns. Send at least one.")
    for place, at in enumerate(field_order(stored), 1):
        column = column_of(names[at], place, stored.column(at))
        if names[at] in notes.get("index_columns", []) and not _UNNAMED.fullmatch(names[at]):
            column = replace(column, only_labels=True, index=True)
        columns.append(column)
    return _header([column.name for column in columns], notes), columns


def _header(stored: list[str], notes: dict[str, Any]) -> Header:
    """pandas writes a header of several levels as the text of tuples."""
    names = ["" if _UNNAMED.fullmatch(name) else name.strip() for name in stored]
    levels = [str(level.get("name") or "") for level in notes.get("column_indexes", [])]
    headings = {}
    for at, name in enumerate(names if len(levels) > 1 else []):
        with suppress(ValueError, SyntaxError, TypeError):
            heading = tuple(map(str, ast.literal_eval(name[:1000])))
            if name.startswith("(") and len(heading) == len(levels) and all(heading):
                headings[at] = heading
            elif name.startswith("("):
                names[at] = " ".join(filter(None, heading))
    return with_headings(names, headings, levels) if headings else Header(names)
