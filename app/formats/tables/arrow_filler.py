"""An Arrow table with its gaps filled, under the same schema and notes."""

import json
from typing import Any

import numpy as np
import pyarrow as pa

from app.formats.errors import NotFillable
from app.formats.intake.source import Source
from app.formats.labelled.answer import Answer
from app.formats.tables.fills import Fills
from tensorfill.reading.cells import Positions
from tensorfill.reading.tables.columns import Column
from tensorfill.reading.tables.placement import place
from tensorfill.reading.tables.typed import field_order, pandas_notes, plain, table_of
from tensorfill.reading.tables.writing import with_values


def filled_table(stored: Any, answer: Answer, source: Source) -> tuple[Any, Positions]:
    """The table, and for each of its rows the stored row that it is or that it comes before."""
    fills = Fills(place(table_of(stored, source), source), answer)
    table, absent = fills.placed.table, fills.absent
    # The added rows follow all the file's own, until they are sorted in at the end.
    rows = np.concatenate([table.rows - 1, stored.num_rows + np.arange(len(absent))])
    before = np.append(table.rows - 1, table.rows[-1])[absent.before]
    order = np.insert(np.arange(stored.num_rows), before, rows[fills.own :])
    fields = field_order(stored)
    columns = {fields[column.place - 1]: column for column in table.columns}
    measures = {fields[c.place - 1]: at for at, c in enumerate(fills.placed.roles.measures)}
    cells = []
    for at, own in enumerate(stored.columns):
        if len(absent):
            own = _with_added(own, None if at in measures else columns.get(at), fills)
        if at in measures:
            own = _filled(own, rows, fills, measures[at])
        cells.append(_taken(own, order) if len(absent) else own)
    result = pa.Table.from_arrays(cells, schema=_schema(stored, cells))
    if fills.marker is not None:
        result = _marked(result, rows, order, fills, fields)
    return result, np.insert(np.arange(stored.num_rows), before, before)


def _taken(cells: Any, rows: Any) -> Any:
    """Arrow cannot take rows of the views in which Polars holds text."""
    if pa.types.is_string_view(cells.type) or pa.types.is_binary_view(cells.type):
        return plain(cells).take(rows).cast(cells.type)
    try:
        return cells.take(rows)
    except pa.ArrowNotImplementedError:
        parts = [
            pa.nulls(1, cells.type) if row is None else cells.slice(row, 1).combine_chunks()
            for row in pa.array(rows).to_pylist()
        ]
        return pa.chunked_array([pa.concat_arrays(parts)])


def _with_added(own: Any, column: Column | None, fills: Fills) -> Any:
    absent = fills.absent
    if column is None:
        added = pa.chunked_array([pa.nulls(len(absent), own.type)])
    elif (texts := absent.texts(column)) is not None:
        try:
            added = pa.chunked_array([texts.cast(plain(own[:0]).type).cast(own.type)])
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            raise NotFillable("A column's type cannot hold the labels of added rows.") from None
    else:
        models = absent.models(column)
        added = _taken(own, pa.array(fills.placed.table.rows[models] - 1, mask=models < 0))
    return pa.chunked_array([*own.chunks, *added.chunks], own.type)


def _filled(cells: Any, rows: Positions, fills: Fills, column: int) -> Any:
    """In the column's own type, unless that would make a probability 0 or 1."""
    chosen = ~np.isnan(fills.values[column])
    values, observed = fills.values[column, chosen], fills.placed.numbers.values[column]
    binary = np.isin(observed[~np.isnan(observed)], (0, 1)).all() and (values % 1).any()
    if binary and pa.types.is_integer(plain(cells[:0]).type):
        cells = plain(cells).cast(pa.float64())
    return with_values(cells, rows[chosen], values, lambda: fills.column_texts(column))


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


def _marked(result: Any, rows: Positions, order: Positions, fills: Fills, fields: list[int]) -> Any:
    name, earlier = fills.marker or ("", None)
    places = np.full(result.num_rows, -1)
    places[rows] = np.arange(len(rows))
    places = places[order]
    marks = fills.marks(np.arange(len(rows))).take(pa.array(places, mask=places < 0))
    if earlier is not None:
        at = fields[earlier - 1]
        return result.set_column(at, result.column_names[at], marks)
    levels = len(pandas_notes(result).get("column_indexes", []))
    return result.append_column(str((name, *[""] * (levels - 1))) if levels > 1 else name, marks)
