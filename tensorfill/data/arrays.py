"""NumPy arrays, masked arrays and nested lists."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers import Axis
from solvers.algebra import Array
from tensorfill.data.tensor import Roles, Rounding, Tensor, as_type, listed
from tensorfill.errors import invalid_data


def from_array(data: Any, roles: Roles) -> Tensor:
    if roles.value is not None:
        raise invalid_data("'value' chooses among columns or variables, and an array has none")
    try:
        array = data.copy() if isinstance(data, np.ndarray) else np.array(data, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise invalid_data(f"the data are not a rectangular array of numbers: {error}") from None
    names = listed(roles.dims) or [f"mode{mode}" for mode in range(array.ndim)]
    if len(names) != array.ndim:
        raise invalid_data(f"'dims' gives {len(names)} names for {array.ndim} modes")
    axes = [Axis(name) for name in names]
    if array.ndim == 1:
        # A lone series has nothing to be filled from but its order.
        axes = [Axis(names[0], kind="line"), Axis("variable")]

    def restore(values: Array, rounding: Rounding) -> NDArray[Any]:
        return with_fills(array, values.reshape(array.shape), rounding)

    return Tensor(array[:, None] if array.ndim == 1 else array, axes, restore)


def with_fills(array: NDArray[Any], values: Array, rounding: Rounding) -> NDArray[Any]:
    """A copy in which only what changed is written, so that the rest stays bit for bit."""
    filled = array.copy()
    changed = np.ma.getmaskarray(array) | (np.asarray(array, dtype=np.float64) != values)
    changed &= ~np.isnan(values)
    if isinstance(filled, np.ma.MaskedArray):
        filled.soften_mask()
    filled[changed] = as_type(values[changed], array.dtype, rounding)
    return filled
