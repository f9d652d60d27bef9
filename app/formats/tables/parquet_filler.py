"""A Parquet file with its gaps filled, under the same schema and notes."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from app.formats.errors import NotFillable
from app.formats.intake.source import Source
from app.formats.labelled.answer import Answer
from app.formats.tables.fills import Fills
from app.formats.tables.parquet import field_order, load_parquet, pandas_notes, table_of
from tensorfill.reading.cells import Positions, Values
from tensorfill.reading.tables.columns import Column
from tensorfill.reading.tables.placement import place


def fill_parquet(source: Source, answer: Answer, target: Path) -> None:
    stored = load_parquet(source)
    fills = Fills(place(table_of(stored, source), source), answer)
    table, absent = fills.placed.table, fills.absent
    # The added rows follow all the file's own, until they are sorted in at the end.
    rows = np.concatenate([table.rows - 1, stored.num_rows + np.arange(len(absent))])
    fields = field_order(stored)
    columns = {fields[column.place - 1]: column for column in table.columns}
    measures = {fields[c.place - 1]: at for at, c in enumerate(fills.placed.roles.measures)}
    texts = (
        list(fills.texts(np.arange(len(rows))))
        if any(columns[at].is_text for at in measures)
        else []
    )
    cells = []
    for at, own in enumerate(stored.columns):
        added = _added(own, None if at in measures else columns.get(at), fills)
        whole = pa.chunked_array([*own.chunks, *added.chunks], own.type)
        if (number := measures.get(at)) is not None:
            spelled = [text for _, column, text in texts if column == number]
            whole = _filled(
                whole, rows, fills.values[number], fills.placed.numbers.values[number], spelled
            )
        cells.append(whole)
    schema = _schema(stored, cells)
    result = pa.Table.from_arrays(cells, schema=schema)
    if fills.marker is not None:
        result = _marked(result, rows, fills, fields)
    if len(absent):
        before = np.append(table.rows - 1, table.rows[-1])[absent.before]
        result = result.take(np.insert(np.arange(stored.num_rows), before, rows[fills.own :]))
    first = pq.read_metadata(source.path).row_group(0)
    codec = first.column(0).compression.replace("UNCOMPRESSED", "NONE").removesuffix("_RAW")
    pq.write_table(result, target, compression=codec, write_page_checksum=True)


def _plain(kind: Any) -> Any:
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def _added(own: Any, column: Column | None, fills: Fills) -> Any:
    absent = fills.absent
    if column is None or not len(absent):
        return pa.chunked_array([pa.nulls(len(absent), own.type)])
    if (texts := absent.texts(column)) is not None:
        try:
            return pa.chunked_array([texts.cast(_plain(own.type)).cast(own.type)])
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            raise NotFillable("A column's type cannot hold the labels of added rows.") from None
    models = absent.models(column)
    return own.take(pa.array(fills.placed.table.rows[models] - 1, mask=models < 0))


def _filled(cells: Any, rows: Positions, fills: Values, observed: Values, texts: list[str]) -> Any:
    """In the column's own type, unless that would make a probability 0 or 1."""
    chosen = ~np.isnan(fills)
    if not chosen.any():
        return cells
    kind, values, types = _plain(cells.type), fills[chosen], pa.types
    binary = np.isin(observed[~np.isnan(observed)], (0, 1)).all() and (values % 1).any()
    if types.is_null(kind) or types.is_boolean(kind) or (types.is_integer(kind) and binary):
        cells, new = cells.cast(pa.float64()), pa.array(values)
    elif types.is_integer(kind):
        bounds = np.iinfo(kind.to_pandas_dtype())
        new = pa.array(np.rint(values.clip(bounds.min, np.nextafter(bounds.max, 0))), pa.float64())
    elif types.is_decimal(kind):
        most = 10.0 ** (kind.precision - kind.scale) * (1 - 10.0 ** -min(kind.precision, 14))
        new = pa.array(values.clip(-most, most))
    else:
        new = pa.array(values if types.is_floating(kind) else texts)
    places = np.arange(len(cells))
    places[rows[chosen]] = len(cells) + np.arange(len(values))
    plain = cells.cast(_plain(cells.type))
    whole = pa.chunked_array([*plain.chunks, new.cast(plain.type, safe=False)]).take(places)
    return pc.dictionary_encode(whole) if types.is_dictionary(cells.type) else whole


def _schema(stored: Any, cells: list[Any]) -> Any:
    """pandas restores a column's type from its notes, so they follow a change."""
    notes, fields = pandas_notes(stored), []
    for field, column in zip(stored.schema, cells, strict=True):
        if column.type != field.type and pa.types.is_floating(column.type):
            for note in notes.get("columns", []):
                if note.get("field_name") == field.name:
                    note.update(pandas_type="float64", numpy_type="float64")
        fields.append(
            field.with_type(column.type).with_nullable(field.nullable or column.null_count > 0)
        )
    metadata = dict(stored.schema.metadata or {})
    if notes != pandas_notes(stored):
        metadata[b"pandas"] = json.dumps(notes).encode()
    return pa.schema(fields, metadata)


def _marked(result: Any, rows: Positions, fills: Fills, fields: list[int]) -> Any:
    name, earlier = fills.marker or ("", None)
    places = np.full(result.num_rows, -1)
    places[rows] = np.arange(len(rows))
    marks = fills.marks(np.arange(len(rows))).take(pa.array(places, mask=places < 0))
    if earlier is not None:
        at = fields[earlier - 1]
        return result.set_column(at, result.column_names[at], marks)
    levels = len(pandas_notes(result).get("column_indexes", []))
    return result.append_column(str((name, *[""] * (levels - 1))) if levels > 1 else name, marks)
