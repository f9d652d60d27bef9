"""Parquet, whose columns are typed and always named."""

import ast
import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from app.formats.intake.source import Source
from app.formats.labelled.answer import Answer, Pipe
from app.formats.tables.export import Export
from tensorfill.reading.dates import iso_dates
from tensorfill.reading.errors import FormatError, listing
from tensorfill.reading.model import LabelledTensor, Reading
from tensorfill.reading.tables.assemble import assemble
from tensorfill.reading.tables.columns import Column, Table
from tensorfill.reading.tables.header_levels import Header, with_headings
from tensorfill.reading.tables.placement import place
from tensorfill.reading.tables.trimming import trimmed


def read_parquet(source: Source) -> LabelledTensor:
    table = table_of(load_parquet(source), source)
    return assemble(place(table, source), Reading(format="parquet"), source)


def load_parquet(source: Source) -> Any:
    with pq.ParquetFile(pa.OSFile(str(source.path)), page_checksum_verification=True) as file:
        metadata, names = file.metadata, file.schema_arrow.names
        stored = sum(
            metadata.row_group(at).total_byte_size for at in range(metadata.num_row_groups)
        )
        # Runs of one value take almost no room in the file, even uncompressed.
        source.limits.check_unpacked(max(stored, 4 * metadata.num_rows * len(names)))
        batches, size = [], 0
        for batch in file.iter_batches():
            source.limits.check_unpacked(size := size + batch.nbytes)
            batches.append(batch)
        table = pa.Table.from_batches(batches, file.schema_arrow)
    table.validate(full=True)
    return table


def pandas_notes(stored: Any) -> dict[str, Any]:
    notes: dict[str, Any] = json.loads((stored.schema.metadata or {}).get(b"pandas", "{}"))
    return notes


def field_order(stored: Any) -> list[int]:
    """For each of the table's columns, its field in the file. Lists and records are left aside.

    pandas keeps its index, which labels the rows, after the other columns.
    """
    index, names = pandas_notes(stored).get("index_columns", []), stored.column_names
    flat = [at for at, field in enumerate(stored.schema) if not pa.types.is_nested(field.type)]
    return sorted(flat, key=lambda at: names[at] not in index)


def table_of(stored: Any, source: Source) -> Table:
    order, names = field_order(stored), stored.column_names
    nested = [
        name
        for name, kind in zip(names, stored.schema.types, strict=True)
        if pa.types.is_nested(kind)
    ]
    asked = [*(source.options.dim_names or []), source.options.value]
    if nested and (len(order) < 2 or any(name in asked for name in nested)):
        raise FormatError(
            f"The columns {listing(nested)} hold lists or records. Flatten them: one value a cell."
        )
    if nested:
        source.warn(
            "columns_ignored",
            f"The columns {listing(nested)} hold lists or records. They are not filled, and come "
            "back only in Parquet.",
        )
    if not names:
        raise FormatError("The table has no columns. Send at least one.")
    columns = [_column(names[at], number, stored.column(at)) for number, at in enumerate(order, 1)]
    return trimmed(_header([c.name for c in columns], pandas_notes(stored)), columns, 1, source)


def _header(stored: list[str], notes: dict[str, Any]) -> Header:
    """pandas writes a header of several levels as the text of tuples."""
    names = ["" if name.startswith("__index_level_") else name.strip() for name in stored]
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


def _column(name: str, place: int, cells: Any) -> Column:
    types = pa.types
    if types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    kind = cells.type
    if types.is_integer(kind) or types.is_floating(kind):
        return Column(
            name,
            place,
            cells.cast(pa.float32()) if types.is_float16(kind) else cells,
            type="number",
        )
    if types.is_decimal(kind):  # By way of text, which rounds correctly.
        return Column(name, place, cells.cast(pa.string()).cast(pa.float64()), type="number")
    temporal = None
    if types.is_date(kind) or types.is_timestamp(kind):
        temporal = "date" if types.is_date(kind) else "datetime"
        cells = cells if temporal == "date" else cells.cast(pa.timestamp("us", kind.tz), safe=False)
        distinct = pc.unique(cells).drop_null()
        cells = pa.array(iso_dates(distinct.to_pylist()), pa.string()).take(
            pc.index_in(cells, distinct)
        )
    text = pc.utf8_trim_whitespace(cells.cast(pa.string())).fill_null("")
    return Column(name, place, text, type=temporal)


def write_parquet(answer: Answer) -> Iterator[bytes]:
    export = Export(answer, "parquet")
    fields = [
        replace(
            field, cells=_typed(field.cells, answer.reading.layout.column_types.get(field.name))
        )
        for field in export.fields
    ]

    def chunks() -> Iterator[bytes]:
        pipe, writer = Pipe(), None
        for block in export.blocks(fields, 1 << 19):
            batch = pa.record_batch(block.columns, [field.name for field in fields])
            writer = writer or pq.ParquetWriter(pipe, batch.schema, write_page_checksum=True)
            writer.write_batch(batch)
            yield from pipe.drain()
        if writer:
            writer.close()
        yield from pipe.drain()

    return chunks()


def _typed(cells: Any, kind: str | None) -> Any:
    """Labels in the type that the upload had them in."""
    types = {
        "number": [pa.int64(), pa.float64()],
        "date": [pa.date32()],
        "datetime": [pa.timestamp("us"), pa.timestamp("us", "UTC")],
    }
    if cells is not None and pa.types.is_string(cells.type):
        for target in types.get(kind or "", []):
            with suppress(pa.ArrowInvalid):
                return cells.cast(target)
    return cells
