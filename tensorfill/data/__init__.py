"""Arrays, tables and xarray objects as tensors, and back."""

import sys
from collections import Counter
from dataclasses import replace

import numpy as np

from solvers import Observations
from solvers.prepare.support import as_tensor
from tensorfill.data.tensor import Roles, Tensor
from tensorfill.errors import coded, invalid_data

__all__ = ["Roles", "Tensor", "tensor_of"]


def tensor_of(data: object, roles: Roles) -> Tensor:
    with coded("invalid_data"):
        tensor = _convert(data, roles)
        if not isinstance(tensor.data, Observations):
            tensor = replace(tensor, data=as_tensor(tensor.data))
    name, count = Counter(axis.name for axis in tensor.axes).most_common(1)[0]
    if count > 1:
        raise invalid_data(f"{count} modes are named {name!r}: give each a name of its own")
    return tensor


def _convert(data: object, roles: Roles) -> Tensor:
    # Whoever holds one of a library's objects has imported it already.
    pandas, xarray = sys.modules.get("pandas"), sys.modules.get("xarray")
    if pandas and isinstance(data, pandas.DataFrame | pandas.Series):
        from tensorfill.data.pandas import from_pandas

        return from_pandas(data, roles)
    grid = xarray and isinstance(data, xarray.DataArray | xarray.Dataset)
    if not grid and _is_arrow_table(data):
        from tensorfill.data.arrow import from_arrow

        return from_arrow(data, roles)
    if roles.reading:
        raise invalid_data(f"{min(roles.reading)!r} says how to read a table: leave it out")
    if xarray and isinstance(data, xarray.DataArray | xarray.Dataset):
        from tensorfill.data.grids import from_xarray

        return from_xarray(data, roles)
    if isinstance(data, np.ndarray | list | tuple):
        from tensorfill.data.arrays import from_array

        return from_array(data, roles)
    raise invalid_data(
        f"cannot fill a {type(data).__module__}.{type(data).__name__}: give a pandas or Polars "
        "DataFrame or Series, an Arrow table, an xarray DataArray or Dataset, or a NumPy array"
    )


def _is_arrow_table(data: object) -> bool:
    polars = sys.modules.get("polars")
    lazy = polars is not None and isinstance(data, polars.LazyFrame)
    return lazy or hasattr(data, "__arrow_c_stream__")
