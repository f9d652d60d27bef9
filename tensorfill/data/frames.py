"""pandas' DataFrame and Series. The rows' keys are the first modes, and the columns the last."""

from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from solvers import Axis, Censored, Observations
from solvers.algebra import Array, Indices, Mask
from solvers.records import Notice
from tensorfill.data.columns import Numbers, Series, filled_column, numbers_in, stray_text
from tensorfill.data.indexes import Index, axis_of_index
from tensorfill.data.keys import Key, counts_rows, find_keys
from tensorfill.data.tensor import Roles, Rounding, Tensor, listed
from tensorfill.errors import invalid_data

# A list of cells takes about this many times an array's memory for each value.
_LIST_COST = 4


@dataclass(frozen=True)
class _Mode:
    axis: Axis
    labels: Index
    codes: Indices
    """For each row, or for each column of values, its place along the mode."""


def from_pandas(data: pd.DataFrame | Series, roles: Roles) -> Tensor:
    if isinstance(data, pd.DataFrame):
        return _from_frame(data.copy(), roles)
    name = data.name
    tensor = _from_frame(data.to_frame("value" if name is None else str(name)), roles)
    original = data.copy()

    def restore(fills: Array, rounding: Rounding) -> Series:
        filled = tensor.restore(fills, rounding).iloc[:, 0].rename(None)
        filled.name, filled.attrs = name, original.attrs
        return filled

    return replace(tensor, restore=restore)


def _from_frame(frame: pd.DataFrame, roles: Roles) -> Tensor:
    if not len(frame):
        raise invalid_data("the table has no rows")
    parsed = (numbers_in(frame.iloc[:, place]) for place in range(frame.shape[1]))
    numeric = {place: numbers for place, numbers in enumerate(parsed) if numbers is not None}
    keys, notices = find_keys(frame, roles, _named(frame, numeric, roles) or numeric)
    labelling = {place for key in keys for place in key.columns}
    places = _named(frame, numeric, roles) or [
        place
        for place in numeric
        if place not in labelling and _is_variable(frame.iloc[:, place], keys, roles)
    ]
    if not places:
        raise invalid_data(
            "the table has no column of numbers to fill: convert them with pandas.to_numeric"
        )
    values = np.column_stack([numeric[place].values for place in places])
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        raise invalid_data(
            f"{frame.columns[places[column]]!r} is infinite in row {frame.index[row]}: "
            "give a finite value, or NaN for a gap"
        )
    down = [_Mode(key.axis, key.labels, key.codes) for key in keys] or [_rows(frame.index, places)]
    across = []
    if len(places) > 1 or len(down) < max(2, len(roles.model)):
        across = _column_modes(frame.columns[places], values, [mode.axis.name for mode in down])
    shape = tuple(len(mode.labels) for mode in down + across)

    def cells(chosen: Mask) -> Indices:
        """Column by column."""
        columns, rows = np.nonzero(chosen.T)
        return np.column_stack([m.codes[rows] for m in down] + [m.codes[columns] for m in across])

    gaps, dense = np.isnan(values), prod(shape) <= _LIST_COST * values.size
    where = (*(mode.codes[:, None] for mode in down), *(mode.codes for mode in across))
    data: Array | Observations
    if dense:
        data = np.full(shape, np.nan)
        data[where] = values
    else:
        data = _in_order(shape, cells(~gaps), values.T[~gaps.T])
    # `scatter` replaces measured values too.
    asked = gaps | roles.revised

    def restore(answer: Array, rounding: Rounding) -> pd.DataFrame:
        filled, fills = frame.copy(), answer[where] if dense else values.copy()
        if not dense:
            fills.T[asked.T] = answer
        for place, own in zip(places, fills.T, strict=True):
            column = filled_column(frame.iloc[:, place], numeric[place], own, rounding)
            filled.isetitem(place, column)
        return filled

    low, high = _limits([numeric[place] for place in places])
    limited = np.isfinite(low) | np.isfinite(high)
    passed_over = [place for place in range(frame.shape[1]) if place not in {*places, *labelling}]
    if roles.value is None:
        notices += _stray_text(frame, passed_over)
    return Tensor(
        data,
        [mode.axis for mode in down + across],
        restore,
        None if dense else cells(asked),
        [mode.labels for mode in down + across],
        Censored(cells(limited), low.T[limited.T], high.T[limited.T]) if limited.any() else None,
        notices,
        [str(frame.columns[place]) for place in passed_over],
    )


def _named(frame: pd.DataFrame, numeric: dict[int, Numbers], roles: Roles) -> list[int]:
    """The columns that `value` names."""
    names = [str(frame.columns[place]) for place in numeric]
    if unknown := [name for name in listed(roles.value) if name not in names]:
        raise invalid_data(
            f"'value' names {unknown[0]!r}, which is not among the columns of numbers: "
            f"{', '.join(map(repr, names[:20]))}"
        )
    if both := set(listed(roles.value)) & set(listed(roles.dims)):
        raise invalid_data(f"{min(both)!r} is in both 'dims' and 'value': list it in one")
    return [place for place in numeric if str(frame.columns[place]) in listed(roles.value)]


def _is_variable(column: Series, keys: list[Key], roles: Roles) -> bool:
    """A counter is none, nor is a description of a key such as a station's height."""
    name = str(column.name)
    if roles.model:
        known = any(name in map(str, a.labels or ()) for a in roles.model[len(keys) or 1 :])
        return known or not (name in roles.ignored or counts_rows(pd.Index(column)))
    if column.hasnans:
        return column.dtype.kind != "O" or bool(column.notna().any())
    values = Key(name, pd.Index(column))
    describes = len(keys) > 1 and any(k.size < len(column) and values.follows(k) for k in keys)
    return not (describes or column.dtype.kind == "b" or counts_rows(values.values))


def _rows(index: Index, places: list[int]) -> _Mode:
    name = "row" if index.name is None else str(index.name)
    # A lone series has nothing to be filled from but its order.
    return _Mode(
        Axis(name, kind="line" if len(places) == 1 else None), index, np.arange(len(index))
    )


def _column_modes(columns: Index, values: Array, taken: list[str]) -> list[_Mode]:
    if isinstance(columns, pd.MultiIndex) and columns.is_unique:
        keys = [
            Key(f"column_{level}" if name is None else str(name), columns.get_level_values(level))
            for level, name in enumerate(columns.names)
        ]
        whole = not any(key.values.hasnans for key in keys)
        if whole and prod(key.size for key in keys) <= 2 * len(columns):
            return _levels_as_modes(keys, values)
    axis = axis_of_index(
        "column" if columns.name is None else str(columns.name), columns, headings=True
    )
    if len(columns) == 1:
        axis = Axis(axis.name, axis.labels, "variables")
    if columns.name is None and axis.kind == "variables" and "variable" not in taken:
        axis = replace(axis, name="variable")
    return [_Mode(axis, columns, np.arange(len(columns)))]


def _levels_as_modes(keys: list[Key], values: Array) -> list[_Mode]:
    """Of levels such as site and quantity, the variables are those that differ most in size."""
    modes = [_Mode(key.axis, key.labels, key.codes) for key in keys]
    free = [number for number, key in enumerate(keys) if key.axis.kind is None]
    free = [number for number in free if keys[number].axis.positions is None]
    if not free or any(key.axis.kind == "variables" for key in keys):
        return modes
    table = pd.DataFrame(values)
    sizes = pd.DataFrame({"level": table.abs().mean(), "spread": table.std()})
    sizes = sizes.where(sizes > 0).apply(np.log)

    def unexplained(number: int) -> float:
        means = sizes.groupby(keys[number].codes).transform("mean")
        return float(((sizes - means) ** 2).sum().sum())

    best = min(reversed(free), key=unexplained)
    modes[best] = replace(modes[best], axis=replace(modes[best].axis, kind="variables"))
    return modes


def _in_order(shape: tuple[int, ...], indices: Indices, values: Array) -> Observations:
    """As a service stores them, so that both draw the same held-out cells."""
    if not len(values):
        raise invalid_data("no cell is observed: there is nothing to complete from")
    order = np.lexsort(indices.T[::-1])
    return Observations(shape, indices[order], values[order])


def _limits(columns: list[Numbers]) -> tuple[Array, Array]:
    def side(limits: list[Any], open_end: float) -> Array:
        ends = np.full((len(columns[0].values), len(columns)), open_end)
        for place, own in enumerate(limits):
            if own is not None:
                ends[:, place] = np.where(np.isnan(own), open_end, own)
        return ends

    if all(column.below is None for column in columns):
        return np.empty((0, 0)), np.empty((0, 0))
    return side([c.above for c in columns], -np.inf), side([c.below for c in columns], np.inf)


def _stray_text(frame: pd.DataFrame, places: list[int]) -> list[Notice]:
    return [
        Notice(
            code="not_filled",
            message=f"{frame.columns[place]!r} holds text such as {word[:40]!r} among its numbers, "
            "so it was left as it is. To fill it, convert it with "
            "pandas.to_numeric(..., errors='coerce').",
        )
        for place in places
        if (word := stray_text(frame.iloc[:, place])) is not None
    ]
