"""Data given cell by cell."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.algebra import Array, Indices
from solvers.errors import InputError


@dataclass(frozen=True)
class Observations:
    """A tensor as the list of its observed cells, none of them twice."""

    shape: tuple[int, ...]
    indices: NDArray[np.integer[Any]]
    """One row a cell, one column a mode."""
    values: Array

    @classmethod
    def of(cls, tensor: Array) -> "Observations":
        """The cells that are not NaN, in C order."""
        observed = ~np.isnan(tensor)
        return cls(tensor.shape, np.argwhere(observed).astype(np.int32), tensor[observed])


@dataclass(frozen=True)
class Censored:
    """Gaps known to lie within limits, as `<0.5` and `>100` are."""

    indices: Indices
    """One row a cell, one column a mode."""
    low: Array
    high: Array
    """The open end of a limit is infinite."""


@dataclass(frozen=True)
class Prediction:
    """A model's values at some cells, with their 90% intervals if it has an error estimate."""

    values: Array
    lower: Array | None
    upper: Array | None


def check_indices(indices: NDArray[np.integer[Any]], shape: tuple[int, ...]) -> None:
    if indices.ndim != 2 or indices.shape[1] != len(shape) or indices.dtype.kind not in "iu":
        raise InputError(f"give each cell as a row of {len(shape)} whole numbers, one for a mode")
    for mode, (column, size) in enumerate(zip(indices.T, shape, strict=True)):
        if len(column) and (column.min() < 0 or column.max() >= size):
            cell = tuple(indices[((column < 0) | (column >= size)).argmax()].tolist())
            raise InputError(f"cell {cell} is outside mode {mode}, which runs from 0 to {size - 1}")


def checked(cells: Observations) -> Observations:
    """With float64 values. Compiled code trusts the indices, so none may pass unchecked."""
    indices, values = np.asarray(cells.indices), np.asarray(cells.values)
    check_indices(indices, cells.shape)
    if values.shape != (len(indices),) or values.dtype.kind not in "biuf":
        raise InputError(f"give one real number for each of the {len(indices):,} cells")
    if not (finite := np.isfinite(values)).all():
        cell = tuple(indices[finite.argmin()].tolist())
        raise InputError(f"cell {cell} is not a finite number: list only the observed cells")
    return Observations(cells.shape, indices, values.astype(np.float64, copy=False))
