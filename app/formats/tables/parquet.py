"""Parquet, whose columns are typed and always named."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from app.formats.errors import FormatError, quote
from app.formats.intake.source import Source
from app.formats.labelled.answer import Answer, Pipe
from app.formats.labelled.dates import iso_dates
from app.formats.labelled.model import LabelledTensor, Reading
from app.formats.tables.assemble import assemble
from app.formats.tables.columns import Column, trimmed
from app.formats.tables.export import Export


def read_parquet(source: Source) -> LabelledTensor:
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
    if not names:
        raise FormatError("The table has no columns. Send at least two.")
    # pandas keeps its index, which labels the rows, after the other columns.
    index = json.loads((table.schema.metadata or {}).get(b"pandas", "{}")).get("index_columns", [])
    order = sorted(range(len(names)), key=lambda at: names[at] not in index)
    columns = [_column(names[at], place, table.column(at)) for place, at in enumerate(order, 1)]
    header = ["" if c.name.startswith("__index_level_") else c.name.strip() for c in columns]
    return assemble(trimmed(header, columns, 1, source), Reading(format="parquet"), source)


def _column(name: str, place: int, cells: Any) -> Column:
    types = pa.types
    if types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    kind = cells.type
    if types.is_nested(kind):
        raise FormatError(
            f"The column {quote(name)} holds lists or records. Flatten it, or leave it out."
        )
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
