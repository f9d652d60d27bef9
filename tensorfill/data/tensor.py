"""A user's data as the solvers take them, with the way back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers import Axis, Censored, Observations
from solvers.algebra import Array, Indices
from solvers.records import Notice

Rounding = Callable[[Array], Array]
"""How a fill becomes a whole number, where the type holds no others."""

Names = str | Sequence[Any] | None


@dataclass(frozen=True)
class Roles:
    """What is known beforehand about the parts of the data."""

    dims: Names = None
    value: Names = None
    model: Sequence[Axis] = ()
    """The axes of the model that is to fill the data."""
    ignored: Sequence[str] = ()
    """The numeric columns that took no part in that model."""
    revised: bool = False
    """Whether measured values may be replaced as well."""
    reading: Mapping[str, Any] = field(default_factory=dict)
    """A table's further reading options, such as `missing` and `blank`."""


@dataclass(frozen=True)
class Tensor:
    data: Array | Observations
    axes: Sequence[Axis]
    restore: Callable[[Array, Rounding], Any]
    """A copy of the user's object with the values of `wanted` in its gaps."""
    wanted: Indices | None = None
    """The cells that `restore` takes, one a row; None for the whole tensor."""
    indexes: Sequence[Any] = ()
    """For labelled data, each mode's labels as a pandas index."""
    censored: Censored | None = None
    notices: list[Notice] = field(default_factory=list)
    ignored: Sequence[str] = ()
    """The numeric columns that take no part."""


def listed(names: Names) -> list[str]:
    if names is None:
        return []
    return [str(name) for name in ([names] if np.isscalar(names) else names)]


def as_type(values: Array, dtype: np.dtype[Any], rounding: Rounding) -> NDArray[Any]:
    """Finite values, as near as the type can hold them."""
    if dtype.kind == "b":
        return np.asarray(rounding(values) > 0)
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        return np.clip(rounding(values), limits.min, np.nextafter(limits.max + 1.0, 0)).astype(
            dtype
        )
    return values.astype(dtype)
