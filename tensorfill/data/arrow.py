"""Arrow's tables and Polars' frames, which come back in their own type."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from solvers.algebra import Indices
from tensorfill.data.frame import ColumnFills, Frame, index_of
from tensorfill.data.indexes import Index
from tensorfill.data.tables import from_frame
from tensorfill.data.tensor import Roles, Rounding, Tensor
from tensorfill.errors import invalid_data
from tensorfill.reading.tables.typed import field_order, header_and_columns, kept_apart
from tensorfill.reading.tables.writing import with_values


def from_arrow(data: Any, roles: Roles) -> Tensor:
    polars = sys.modules.get("polars")
    if polars and isinstance(data, polars.DataFrame | polars.LazyFrame | polars.Series):
        return from_frame(_Polars(data, polars), roles)
    return from_frame(_Arrow(data), roles)


class _Arrow(Frame):
    """Any other library's table that offers Arrow's stream comes back as an Arrow table."""

    def __init__(self, data: Any) -> None:
        self._data = data
        try:
            one_column = isinstance(data, pa.ChunkedArray)
            self._table = pa.table({"value": data} if one_column else data)
        except (pa.ArrowException, TypeError) as error:
            raise invalid_data(f"the data are not a table that Arrow can read: {error}") from None
        self._fields = field_order(self._table)
        self.header, columns = header_and_columns(self._table)
        self.names = [self._table.column_names[at] for at in self._fields]
        columns = list(map(kept_apart, columns, map(self._table.column, self._fields)))
        # As pandas' categories do, a dictionary holds labels.
        self.columns = [
            replace(column, only_labels=True)
            if pa.types.is_dictionary(self._table.field(at).type)
            else column
            for at, column in zip(self._fields, columns, strict=True)
        ]

    def labels(self, place: int, rows: Indices) -> Index:
        return index_of(self._table.column(self._fields[place - 1]), rows)

    def headings(self, places: Indices) -> Index:
        if self.header.headings.keys() >= {place - 1 for place in places}:
            parts = [self.header.headings[place - 1] for place in places]
            return pd.MultiIndex.from_tuples(parts, names=[n or None for n in self.header.levels])
        return pd.Index([self.names[place - 1] for place in places])

    def filled(self, fills: list[ColumnFills], rounding: Rounding) -> Any:
        table = self._table
        for own in fills:
            at, cells = self._fields[own.column.place - 1], self._cells(own, rounding)
            table = table.set_column(at, table.field(at).with_type(cells.type), cells)
        if isinstance(self._data, pa.RecordBatch):
            return pa.record_batch([c.combine_chunks() for c in table.columns], table.schema)
        return table.column(0) if isinstance(self._data, pa.ChunkedArray) else table

    def _cells(self, fills: ColumnFills, rounding: Rounding) -> Any:
        cells = self._table.column(self._fields[fills.column.place - 1])
        return with_values(cells, fills.rows, fills.values, fills.texts, rounding)


class _Polars(_Arrow):
    """Only the columns that change pass through Arrow on the way back."""

    def __init__(self, data: Any, polars: Any) -> None:
        self._given, self._polars = data, polars
        if isinstance(data, polars.Series):
            self._frame = data.to_frame(data.name or "value")
        else:
            self._frame = data.lazy().collect()
        super().__init__(pa.table({own.name: self._as_arrow(own) for own in self._frame}))

    def _as_arrow(self, series: Any) -> Any:
        """What Arrow has no type for becomes lists, which the reader carries."""
        if series.dtype.is_integer() and "128" in str(series.dtype):
            series = series.cast(self._polars.Float64)
        try:
            if series.dtype != self._polars.Object:
                return series.to_arrow()
        except pa.ArrowException:
            pass
        return pa.nulls(len(series), pa.list_(pa.null()))

    def filled(self, fills: list[ColumnFills], rounding: Rounding) -> Any:
        polars, frame = self._polars, self._frame.clone()
        for own in fills:
            old = frame.to_series(own.column.place - 1)
            new = polars.Series(old.name, self._cells(own, rounding))
            if old.dtype != polars.Null:
                changed = polars.Series(np.isin(np.arange(len(old)), own.rows))
                new = new.cast(old.dtype).zip_with(changed, old)
            frame = frame.with_columns(new)
        if isinstance(self._given, polars.Series):
            return frame.to_series().alias(self._given.name)
        return frame.lazy() if isinstance(self._given, polars.LazyFrame) else frame
