"""pandas' DataFrame and Series."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from solvers.algebra import Indices
from tensorfill.data.columns import Series, column_of_series, filled_series
from tensorfill.data.frame import ColumnFills, Frame, index_of
from tensorfill.data.indexes import Index, with_times
from tensorfill.data.tables import from_frame
from tensorfill.data.tensor import Roles, Rounding, Tensor, listed
from tensorfill.errors import invalid_data
from tensorfill.reading.tables.columns import tidy
from tensorfill.reading.tables.header_levels import Header, with_headings


def from_pandas(data: pd.DataFrame | Series, roles: Roles) -> Tensor:
    return from_frame(_Pandas(data.copy(), roles), roles)


class _Pandas(Frame):
    def __init__(self, data: pd.DataFrame | Series, roles: Roles) -> None:
        self._data = frame = data
        if not isinstance(data, pd.DataFrame):
            frame = data.to_frame("value" if data.name is None else str(data.name))
        self._frame: pd.DataFrame = frame
        levels = _levels(frame.index, roles)
        if frame.index.name is not None:
            self.row_name = str(frame.index.name)
        self._depth = len(levels)
        self._series = [pd.Series(level) for _, level in levels]
        self._series += [frame.iloc[:, at] for at in range(frame.shape[1])]
        self.names = [name for name, _ in levels] + [str(name) for name in frame.columns]
        self.columns = [column_of_series(at, own) for at, own in enumerate(self._series, 1)]
        for at in range(self._depth):
            self.columns[at] = replace(self.columns[at], only_labels=True, index=True)
        self.numbered = not levels and list(frame.columns) == list(range(frame.shape[1]))
        self.header = self._header()

    def _header(self) -> Header:
        columns, header = self._frame.columns, Header(self.names)
        if isinstance(columns, pd.MultiIndex):
            parts = dict(enumerate((tuple(map(str, name)) for name in columns), self._depth))
            names = [*self.names[: self._depth], *(" ".join(p).strip() for p in parts.values())]
            headings = {
                at: heading
                for at, heading in parts.items()
                if all(heading) and self.columns[at].numeric_share != 0
            }
            header = Header(names)
            if headings and columns.is_unique and columns.nlevels > 1:
                levels = ["" if name is None else str(name) for name in columns.names]
                header = with_headings(names, headings, levels)
        return replace(header, names=_distinct(header.names))

    def labels(self, place: int, rows: Indices) -> Index:
        series = self._series[place - 1]
        if isinstance(series.dtype, pd.ArrowDtype):
            return index_of(pa.array(series), rows)
        labels: Series = series.iloc[rows]
        if labels.dtype == "float16":  # pandas has no index of half precision.
            labels = labels.astype("float32")
        return pd.Index(labels, tupleize_cols=False)

    def row_labels(self, rows: Indices) -> Index:
        return self._frame.index[rows]

    def headings(self, places: Indices) -> Index:
        if (places <= self._depth).any():
            raise invalid_data("'value' names a level of the index: make it a column first")
        return self._frame.columns[places - 1 - self._depth]

    def filled(self, fills: list[ColumnFills], rounding: Rounding) -> Any:
        frame = self._frame.copy()
        for own in fills:
            series = filled_series(self._series[own.column.place - 1], own, rounding)
            frame.isetitem(own.column.place - 1 - self._depth, series)
        if isinstance(self._data, pd.DataFrame):
            return frame
        series = frame.iloc[:, 0].rename(None)
        series.name, series.attrs = self._data.name, self._data.attrs
        return series


def _levels(index: Index, roles: Roles) -> list[tuple[str, Index]]:
    if isinstance(index, pd.MultiIndex):
        return [
            (f"level_{level}" if name is None else str(name), index.get_level_values(level))
            for level, name in enumerate(index.names)
        ]
    if index.name is not None:
        asked = [*listed(roles.dims), *(axis.name for axis in roles.model if axis.labels)]
        name = str(index.name)
        return [] if _counts_rows(index) and name not in asked else [(name, index)]
    if index.dtype.kind in "iu":  # What is left of the rows' numbers.
        return []
    timed = isinstance(with_times(index), pd.DatetimeIndex | pd.PeriodIndex)
    return [("time" if timed else "row", index)]


def _counts_rows(index: Index) -> bool:
    if index.dtype.kind not in "iu" or index.hasnans or len(index) < 3:
        return False
    return index[0] in (0, 1) and bool((np.diff(index.to_numpy()) == 1).all())


def _distinct(names: list[str]) -> list[str]:
    """A frame may have a name twice, and the reader tells columns apart by theirs."""
    taken: set[str] = set()
    distinct = []
    for name in (tidy(name).strip() for name in names):
        while name in taken:
            name += "_"
        taken.add(name)
        distinct.append(name)
    return distinct
