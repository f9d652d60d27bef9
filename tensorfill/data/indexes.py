"""What a pandas index says about a mode."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from solvers import Axis
from solvers.algebra import Array
from solvers.axes import Label
from solvers.labels import axis_of

Index = Any
"""A `pandas.Index` of any type of label."""


def axis_of_index(name: str, index: Index, *, headings: bool = False) -> Axis:
    """`headings` are a table's column names: variables, unless they are times or a scale."""
    if isinstance(index, pd.CategoricalIndex):
        plain = axis_of_index(name, index.astype(index.categories.dtype), headings=headings)
        ordered = index.ordered and plain.positions is None and plain.labels is not None
        if ordered:
            return replace(plain, kind="line", positions=np.asarray(index.codes, dtype=np.float64))
        return plain
    index = with_times(index)
    labels = _labels(index)
    missing = not isinstance(index, pd.MultiIndex) and index.hasnans
    apart = index.is_unique if index.dtype.kind == "M" else len(set(labels)) == len(labels)
    if missing or not labels or not apart:
        return Axis(name, kind="variables" if headings else None)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        clock = _seconds(index.tz_localize(None))
        seconds = clock if index.tz is None else _seconds(index.tz_convert(None))
        return Axis.of_times(name, labels, seconds, clock if (clock != seconds).any() else None)
    if isinstance(index, pd.TimedeltaIndex):
        return Axis.of_times(name, labels, index.total_seconds())
    if all(hasattr(label, "calendar") for label in index):
        import cftime

        return Axis.of_times(name, labels, cftime.date2num(list(index), "seconds since 1970-01-01"))
    if isinstance(index, pd.IntervalIndex) and pd.api.types.is_numeric_dtype(index.mid):
        return Axis(name, labels, "line" if np.isfinite(index.mid).all() else None)
    return axis_of(name, labels, headings=headings)


def with_times(index: Index) -> Index:
    """Python's and Arrow's dates as pandas' own."""
    if isinstance(index, pd.DatetimeIndex) or index.inferred_type not in _DATES:
        return index
    try:
        return pd.DatetimeIndex(index.to_list(), name=index.name)
    except ValueError:  # They are in several zones.
        return pd.to_datetime(index, utc=True)


_DATES = ("date", "datetime", "datetime64")


def _spelled_times(times: Index) -> list[Label]:
    """As pandas spells them, which it does too slowly for a long table."""
    if times.hasnans or times.empty:
        return list(times.astype(str))
    clock = times.tz_localize(None)
    moments = clock.to_numpy()
    coarser = (moments.astype(f"datetime64[{unit}]") for unit in ("D", "s", "ms", "us"))
    texts = pa.array(next((own for own in coarser if (own == moments).all()), moments))
    texts = texts.cast(pa.string())
    if times.tz is not None:
        _, firsts, zones = np.unique(clock - times.tz_convert(None), True, True)
        offsets = pa.array([re.sub(r"^.*:[\d.]+(?=[-+])", "", str(times[at])) for at in firsts])
        texts = pc.binary_join_element_wise(texts, offsets.take(zones), "")
    return list(texts.to_numpy(zero_copy_only=False).tolist())


def _seconds(moments: Index) -> Array:
    return np.asarray((moments.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s"))


def _labels(index: Index) -> list[Label]:
    if isinstance(index, pd.MultiIndex):
        return [" ".join(map(str, parts)) for parts in index]
    if index.dtype.kind in "iu":
        return list(index.to_list())
    if index.dtype.kind == "f" and np.isfinite(numbers := index.to_numpy(na_value=np.nan)).all():
        # By way of text, so that a single-precision 0.1 is not labelled 0.10000000149.
        return [float(str(number)) for number in numbers]
    if isinstance(index, pd.DatetimeIndex):
        return _spelled_times(index)
    return [str(label) for label in index]
