"""xarray's DataArray and Dataset."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from solvers import Axis
from solvers.algebra import Array
from solvers.records import Notice
from tensorfill.data.arrays import with_fills
from tensorfill.data.indexes import axis_of_index
from tensorfill.data.tensor import Roles, Rounding, Tensor, listed
from tensorfill.errors import invalid_data


def from_xarray(data: xr.DataArray | xr.Dataset, roles: Roles) -> Tensor:
    if roles.dims is not None:
        raise invalid_data("xarray's data name their own modes: leave 'dims' out")
    if isinstance(data, xr.Dataset):
        return _from_dataset(data.compute(), roles)
    if roles.value is not None:
        raise invalid_data("'value' chooses among a Dataset's variables: leave it out")
    array = data.compute().copy()
    axes, indexes = _modes(array)
    values = array.to_numpy()
    if array.ndim == 1:
        label = "value" if array.name is None else str(array.name)
        axes, indexes = _with_variables(axes, indexes, [label])

    def restore(fills: Array, rounding: Rounding) -> xr.DataArray:
        return array.copy(data=with_fills(values, fills.reshape(values.shape), rounding))

    return Tensor(values[:, None] if array.ndim == 1 else values, axes, restore, indexes=indexes)


def _from_dataset(dataset: xr.Dataset, roles: Roles) -> Tensor:
    dataset = dataset.copy(deep=True)
    numeric = [n for n, v in dataset.data_vars.items() if v.dtype.kind in "iuf" and v.ndim]
    names = _chosen(dataset, numeric, roles)
    dims = dataset[names[0]].dims
    axes, indexes = _modes(dataset[names[0]])
    axes, indexes = _with_variables(axes, indexes, list(map(str, names)))
    stacked = np.stack([dataset[name].transpose(*dims).to_numpy() for name in names], axis=-1)

    def restore(fills: Array, rounding: Rounding) -> xr.Dataset:
        filled = dataset.copy(deep=True)
        for place, name in enumerate(names):
            own = dataset[name].variable
            values = fills[..., place].transpose([dims.index(dim) for dim in own.dims])
            filled[name] = own.copy(data=with_fills(own.to_numpy(), values, rounding))
        return filled

    ignored = [name for name in numeric if name not in names]
    notices = [
        Notice(
            code="not_filled",
            message=f"{name!r} has gaps, which stay: it is not on the grid of {names[0]!r}. "
            f"Fill it in a call of its own, with value={name!r}.",
        )
        for name in ignored
        if roles.value is None and not roles.model and dataset[name].isnull().any()
    ]
    return Tensor(
        stacked, axes, restore, indexes=indexes, notices=notices, ignored=list(map(str, ignored))
    )


def _chosen(dataset: xr.Dataset, numeric: list[Hashable], roles: Roles) -> list[Hashable]:
    """The variables that are named, or else all on the grid that has the most gaps."""
    by_text = {str(name): name for name in numeric if str(name) not in roles.ignored}
    if asked := listed(roles.value):
        if unknown := [name for name in asked if name not in by_text]:
            raise invalid_data(
                f"'value' names {unknown[0]!r}, which is not among the numeric variables "
                f"{', '.join(map(repr, by_text))}"
            )
        if len({frozenset(dataset[by_text[name]].dims) for name in asked}) > 1:
            raise invalid_data("'value' names variables on different grids: fill each grid apart")
        return [by_text[name] for name in asked]
    grids: dict[frozenset[Hashable], list[Hashable]] = {}
    for name in by_text.values():
        # Flags and masks describe a measurement, and are none.
        if not {"flag_values", "flag_masks"} & dataset[name].attrs.keys():
            grids.setdefault(frozenset(dataset[name].dims), []).append(name)
    if not grids:
        raise invalid_data("the Dataset has no numeric variable to fill")

    def need(names: list[Hashable]) -> tuple[int, int]:
        return sum(int(dataset[name].isnull().sum()) for name in names), dataset[names[0]].size

    return max(grids.values(), key=need)


def _modes(array: xr.DataArray) -> tuple[list[Axis], list[Any]]:
    indexes = [array.get_index(dim) for dim in array.dims]
    axes = [
        axis_of_index(str(dim), index) if dim in array.indexes else Axis(str(dim))
        for dim, index in zip(array.dims, indexes, strict=True)
    ]
    return axes, indexes


def _with_variables(
    axes: Sequence[Axis], indexes: Sequence[Any], labels: list[str]
) -> tuple[list[Axis], list[Any]]:
    name = "data_variable" if any(axis.name == "variable" for axis in axes) else "variable"
    return [*axes, Axis(name, labels, "variables")], [*indexes, pd.Index(labels, name=name)]
