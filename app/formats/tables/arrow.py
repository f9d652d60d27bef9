"""What Parquet and Feather share: loading batches within the limits, and writing a new table."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pyarrow as pa

from app.formats.intake.source import Source
from app.formats.labelled.answer import Answer, Pipe
from app.formats.tables.export import Export


def gathered(batches: Iterable[Any], schema: Any, source: Source) -> Any:
    held, size = [], 0
    for batch in batches:
        source.limits.check_unpacked(size := size + batch.nbytes)
        held.append(batch)
    table = pa.Table.from_batches(held, schema)
    table.validate(full=True)
    return table


def write_batches(
    answer: Answer, format: str, opened: Callable[[Pipe, Any], Any]
) -> Iterator[bytes]:
    """`opened` gives the format's writer for a file and a schema."""
    export = Export(answer, format)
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
            writer = writer or opened(pipe, batch.schema)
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
