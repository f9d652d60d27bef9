"""The modes of a frame, under the names and with the labels that the frame itself has."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from solvers import Axis
from solvers.algebra import Indices
from solvers.labels import axis_of
from solvers.labels.times import Times
from tensorfill.data.frame import Frame
from tensorfill.data.indexes import Index, axis_of_index, with_times
from tensorfill.reading.axes import axes_of
from tensorfill.reading.dims import unused_name
from tensorfill.reading.model import Dim, LabelledTensor
from tensorfill.reading.tables.labels import Mode
from tensorfill.reading.tables.placement import Placement


def in_own_order(frame: Frame, placed: Placement) -> Placement:
    """Headings and text stay in the order in which they come, and categories in their own."""
    modes, keys = list(placed.modes), placed.roles.keys
    for at, mode in enumerate(modes):
        if mode.dim.labels is None or mode.dim.positions is not None:
            continue
        if at >= len(placed.down):
            labels, firsts = _heading_labels(frame, placed, at), _firsts(mode)
            if len(modes) == len(placed.down) + 1:
                modes[at] = _reordered(mode, np.argsort(firsts))
                continue
        elif keys[at].parts or keys[at].part_of or keys[at].type in ("date", "datetime"):
            continue
        else:
            firsts = _firsts(mode)
            labels = frame.labels(keys[at].place, placed.table.rows[firsts])
        if isinstance(labels, pd.CategoricalIndex):
            modes[at] = _reordered(mode, np.argsort(labels.codes))
        elif pd.api.types.is_string_dtype(labels.dtype):
            modes[at] = _reordered(mode, np.argsort(firsts))
    return replace(placed, modes=modes)


def _reordered(mode: Mode, order: Indices) -> Mode:
    if (np.diff(order) > 0).all():
        return mode
    labels, times = mode.dim.labels or [], mode.times
    dim = mode.dim.model_copy(update={"labels": [labels[at] for at in order]})
    if times is not None:
        times = Times(times.seconds[order], None if times.clock is None else times.clock[order])
    return replace(mode, dim=dim, codes=np.argsort(order).astype(np.int32)[mode.codes], times=times)


def with_own_names(frame: Frame, placed: Placement, read: LabelledTensor) -> LabelledTensor:
    keys, across = placed.roles.keys, placed.modes[len(placed.down) :]
    names = [
        key.name if key.parts or key.part_of else frame.names[key.place - 1] for key in keys
    ] or [frame.row_name]
    headings = _headings(frame, placed)
    if placed.roles.names and len(placed.roles.names) == len(placed.modes):
        names += placed.roles.names[len(names) :]
    elif len(across) > 1:
        names += [f"column_{at}" if n is None else str(n) for at, n in enumerate(headings.names)]
    elif across and headings.name is not None:
        names.append(str(headings.name))
    elif across:
        as_read = axis_of("", across[0].dim.labels or [], headings=True)
        variables = _heading_axis("", headings, as_read).kind == "variables"
        name = "variable" if variables and "variable" not in names else "column"
        names.append(unused_name(name, names))
    return replace(read, dims=list(map(_dim, placed.modes, names)))


def _dim(mode: Mode, name: str) -> Dim:
    """With the times that were found in its labels, since a million take seconds to read again."""
    stated: dict[str, object] = {"name": name}
    if mode.times is not None:
        stated |= {"time": True, "positions": mode.times.seconds, "clock": mode.times.clock}
    return mode.dim.model_copy(update=stated)


def axes_and_indexes(
    frame: Frame, placed: Placement, read: LabelledTensor
) -> tuple[list[Axis], list[Index]]:
    """For each mode, what the solvers are told, and its labels as a pandas index."""
    axes, indexes, keys = axes_of(read.dims, read.reading), [], placed.roles.keys
    down = len(placed.down)
    for at, (mode, axis) in enumerate(zip(placed.modes, axes, strict=True)):
        if not keys and at == 0:
            indexes.append(frame.row_labels(placed.table.rows))
            continue
        index: Index
        if mode.index_base is not None:
            index = pd.RangeIndex(mode.index_base, mode.index_base + mode.size)
        elif mode.dim.positions is not None or (at < down and keys[at].parts):
            indexes.append(index := _times(axis))
            if mode.dim.positions is None:
                axes[at] = replace(axis, labels=axis_of_index("", index).labels)
            continue
        elif at < down and keys[at].part_of:
            index = pd.Index(list(axis.labels or ()))
        elif at < down:
            index = frame.labels(keys[at].place, placed.table.rows[_firsts(mode)])
        else:
            index = _heading_labels(frame, placed, at)
        index = with_times(index)
        if at == down == len(placed.modes) - 1:
            axes[at] = _heading_axis(axis.name, index, axis)
        elif mode.index_base is not None or _says_more_than_its_text(index):
            axes[at] = axis_of_index(axis.name, index)
        else:
            axes[at] = replace(axis, labels=axis_of_index("", index).labels or axis.labels)
        named = at < down or len(placed.modes) > down + 1
        indexes.append(index.rename(axis.name) if named else index)
    return axes, indexes


def _headings(frame: Frame, placed: Placement) -> Index:
    return frame.headings(np.array([column.place for column in placed.roles.measures]))


def _heading_labels(frame: Frame, placed: Placement, at: int) -> Index:
    """Of the mode at this place, which runs across the table."""
    headings, down = _headings(frame, placed), len(placed.down)
    if len(placed.modes) > down + 1:
        headings = headings.get_level_values(at - down)
    return headings[_firsts(placed.modes[at])]


def _heading_axis(name: str, headings: Index, as_read: Axis) -> Axis:
    axis = axis_of_index(name, headings, headings=True)
    if len(headings) == 1:
        return Axis(name, axis.labels, "variables")
    if axis.labels is None or as_read.labels is None or _says_more_than_its_text(headings):
        return axis
    return replace(as_read, labels=axis.labels)


def _firsts(mode: Mode) -> Indices:
    """For each index of the mode, the first row or value column that has it."""
    firsts = np.empty(mode.size, np.intp)
    firsts[mode.codes[::-1]] = np.arange(len(mode.codes))[::-1]
    return firsts


def _says_more_than_its_text(index: Index) -> bool:
    if isinstance(index, pd.CategoricalIndex):
        return bool(index.ordered) or _says_more_than_its_text(index.categories)
    timed = index.dtype.kind in "mM" or isinstance(index[0], date) or hasattr(index[0], "calendar")
    return timed or isinstance(index, pd.PeriodIndex | pd.IntervalIndex)


def _times(axis: Axis) -> Index:
    """Of a time that the reader put together or on a grid. An hour may repeat by the clock."""
    if axis.time and axis.positions is not None:
        seconds = axis.positions if axis.clock is None else axis.clock
        index = pd.Index(np.rint(seconds * 1e6).astype("datetime64[us]"), name=axis.name)
        if index.is_unique:
            return index
    return pd.Index(list(axis.labels or ()), name=axis.name)
