"""Parquet, whose columns are typed and always named."""

import json
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from app.formats.intake.source import Source
from app.formats.labelled.answer import Answer
from app.formats.tables.arrow import gathered, write_batches
from app.formats.tables.arrow_filler import filled_table
from tensorfill.reading.model import LabelledTensor, Reading
from tensorfill.reading.tables.assemble import assemble
from tensorfill.reading.tables.placement import place
from tensorfill.reading.tables.typed import table_of

_SPARK = b"org.apache.spark.sql.parquet.row.metadata"
_SPARK_TYPES = {"double": "double", "bool": "boolean"}


def read_parquet(source: Source) -> LabelledTensor:
    table = table_of(load_parquet(source), source)
    return assemble(place(table, source), Reading(format="parquet"), source)


def load_parquet(source: Source) -> Any:
    table = _load(source, "us")
    # Spark's and Impala's times have nanoseconds, which Arrow holds only from 1677 to 2262.
    if legacy := int96_fields(source.path):
        fine = _load(source, "ns")
        for at, field in enumerate(fine.schema):
            if field.name in legacy and _agree(fine.column(at), table.column(at)):
                table = table.set_column(at, field, fine.column(at))
    return table


def _load(source: Source, int96_unit: str) -> Any:
    with pq.ParquetFile(
        pa.OSFile(str(source.path)),
        page_checksum_verification=True,
        coerce_int96_timestamp_unit=int96_unit,
    ) as file:
        metadata, names = file.metadata, file.schema_arrow.names
        stored = sum(
            metadata.row_group(at).total_byte_size for at in range(metadata.num_row_groups)
        )
        # Runs of one value take almost no room in the file, even uncompressed.
        source.limits.check_unpacked(max(stored, 4 * metadata.num_rows * len(names)))
        return gathered(file.iter_batches(), file.schema_arrow, source)


def int96_fields(path: Path) -> set[str]:
    schema = pq.read_metadata(path).schema
    return {column.path for column in schema if column.physical_type == "INT96"}


def _agree(nanoseconds: Any, microseconds: Any) -> bool:
    if not pa.types.is_timestamp(nanoseconds.type):
        return False
    fine, coarse = (np.asarray(c.drop_null().cast(pa.int64())) for c in (nanoseconds, microseconds))
    return bool(np.array_equal(fine // 1000, coarse))


def write_parquet(answer: Answer) -> Iterator[bytes]:
    return write_batches(answer, "parquet", partial(pq.ParquetWriter, write_page_checksum=True))


def fill_parquet(source: Source, answer: Answer, target: Path) -> None:
    """With the same row groups, compression, notes and ways of storing times and decimals."""
    table, origins = filled_table(load_parquet(source), answer, source)
    metadata = pq.read_metadata(source.path)
    groups = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
    notes = _with_sparks_schema(table)
    table = table.replace_schema_metadata(notes)
    settings = _settings(metadata)
    with pq.ParquetWriter(target, table.schema, **settings) as writer:
        ends = np.searchsorted(origins, np.cumsum([group.num_rows for group in groups[:-1]]))
        for start, stop in pairwise([0, *ends.tolist(), table.num_rows]):
            if stop > start:
                writer.write_table(table.slice(start, stop - start), row_group_size=stop - start)
        if not settings["store_schema"]:  # The notes are otherwise written with the schema.
            writer.add_key_value_metadata(notes)


def _settings(metadata: Any) -> dict[str, Any]:
    columns = list(metadata.schema)
    kinds = {(column.physical_type, column.logical_type.type) for column in columns}
    codec = metadata.row_group(0).column(0).compression.removesuffix("_RAW")
    return {
        "compression": codec if codec in ("SNAPPY", "GZIP", "BROTLI", "LZ4", "ZSTD") else "NONE",
        "write_page_checksum": True,
        # Arrow writes all times in one way, and other readers expect no INT96 where there was none.
        "use_deprecated_int96_timestamps": any(stored == "INT96" for stored, _ in kinds)
        and not any(meaning == "TIMESTAMP" for _, meaning in kinds),
        "store_decimal_as_integer": bool(kinds & {("INT32", "DECIMAL"), ("INT64", "DECIMAL")}),
        "use_compliant_nested_type": not any(".list.item" in column.path for column in columns),
        "store_schema": b"ARROW:schema" in (metadata.metadata or {}),
    }


def _with_sparks_schema(table: Any) -> dict[bytes, bytes]:
    """The table's notes. Spark trusts its own description of the columns, so that is updated."""
    notes = dict(table.schema.metadata or {})
    if _SPARK not in notes:
        return notes
    described = json.loads(notes[_SPARK])
    fields = {field["name"]: field for field in described["fields"]}
    for field in table.schema:
        own = fields.setdefault(field.name, {"name": field.name, "nullable": True, "metadata": {}})
        own["nullable"] = own.get("nullable", True) or field.nullable
        if "type" not in own or field.type == pa.float64():
            own["type"] = _SPARK_TYPES.get(str(field.type), "string")
    if list(fields.values()) != json.loads(notes[_SPARK])["fields"]:
        notes[_SPARK] = json.dumps(described | {"fields": list(fields.values())}).encode()
    return notes
