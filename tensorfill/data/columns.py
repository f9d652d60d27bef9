"""One column of a DataFrame for the reader, and its gaps filled in its own type."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from tensorfill.data.frame import ColumnFills
from tensorfill.data.indexes import axis_of_index, with_times
from tensorfill.data.tensor import Rounding, as_type
from tensorfill.reading.tables.columns import Column
from tensorfill.reading.tables.typed import column_of, column_of_objects, kept_apart, opaque_column
from tensorfill.reading.tables.writing import with_values

Series = Any
"""A `pandas.Series` of any type."""

_NUMBERS = ("floating", "mixed-integer-float", "decimal")
# Arrow takes these kinds of object as they are.
_PLAIN = ("string", "bytes", "integer", "boolean", "date", "time", "timedelta")


def column_of_series(place: int, series: Series) -> Column:
    dtype = series.dtype
    if isinstance(dtype, pd.SparseDtype):
        return column_of_series(place, series.sparse.to_dense())
    if isinstance(dtype, pd.IntervalDtype) or _has_its_own_order(series):
        ranks = pd.factorize(series, sort=True)[0]
        return Column("", place, pa.array(ranks, mask=ranks < 0), only_labels=True)
    if isinstance(dtype, pd.CategoricalDtype):
        values = pd.Series(np.asarray(series, object)).infer_objects()
        return replace(column_of_series(place, values), only_labels=True)
    if isinstance(dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    if dtype.kind == "c":
        return opaque_column("", place, len(series))
    if isinstance(dtype, np.dtype) and dtype.kind == "O":
        return _column_of_objects(place, series)
    try:
        return _column(place, pa.array(series))
    except (pa.ArrowException, TypeError, ValueError):
        if dtype.kind in "iuf":  # Such as long doubles, or another machine's order of bytes.
            return column_of("", place, pa.array(series.to_numpy(np.float64)))
        return opaque_column("", place, len(series))


def _column(place: int, cells: Any) -> Column:
    return kept_apart(column_of("", place, cells), cells)


def _has_its_own_order(series: Series) -> bool:
    dtype = series.dtype
    return isinstance(dtype, pd.CategoricalDtype) and bool(
        dtype.ordered and dtype.categories.dtype.kind == "O"
    )


def _column_of_objects(place: int, series: Series) -> Column:
    seen = series.notna().to_numpy()
    kind = pd.api.types.infer_dtype(series[seen])
    with suppress(pa.ArrowException, OverflowError, TypeError, ValueError):
        if kind in _NUMBERS:
            return column_of("", place, pa.array(series.to_numpy(np.float64, na_value=np.nan)))
        if kind in ("datetime", "datetime64"):
            return column_of("", place, pa.array(with_times(pd.Index(series))))
        if kind in _PLAIN:
            return _column(place, pa.array(series.to_numpy(), mask=~seen))
    if len(series) and all(hasattr(cell, "calendar") for cell in series):
        codes, distinct = pd.factorize(series)
        seconds = np.asarray(axis_of_index("time", distinct).positions)
        return Column("", place, pa.array(seconds[codes]), type="datetime", only_labels=True)
    return column_of_objects(
        "", place, [c if s else None for c, s in zip(series, seen, strict=True)]
    )


def filled_series(series: Series, fills: ColumnFills, rounding: Rounding) -> Series:
    """Only what changed is written. A column with limits comes back as numbers."""
    if fills.limits is not None:
        parsed: Series = pd.to_numeric(series, errors="coerce")
        numbers = np.array(parsed.astype(np.float64))
        numbers[fills.read_rows], numbers[fills.rows] = fills.read_values, fills.values
        return pd.Series(numbers, series.index)
    if isinstance(series.dtype, pd.SparseDtype):
        return filled_series(series.sparse.to_dense(), fills, rounding).astype(series.dtype)
    if isinstance(series.dtype, pd.ArrowDtype):
        cells = with_values(pa.array(series), fills.rows, fills.values, fills.texts, rounding)
        return pd.Series(pd.arrays.ArrowExtensionArray(cells), series.index)
    kind = pd.api.types.infer_dtype(series.dropna())
    if kind == "categorical":
        plain = pd.Series(np.asarray(series), series.index)
        return filled_series(plain, fills, rounding).astype("category")
    filled = series.copy()
    if series.dtype.kind == "O" and not series.notna().any():
        filled, new = filled.astype(np.float64), fills.values
    elif kind == "string":
        new = fills.texts().to_pylist()
    else:
        dtype = getattr(series.dtype, "numpy_dtype", series.dtype)
        new = as_type(fills.values, np.dtype(bool) if kind == "boolean" else dtype, rounding)
    filled.iloc[fills.rows] = new
    return filled
