"""Data given cell by cell."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.algebra import Array, Indices


@dataclass(frozen=True)
class Observations:
    """A tensor as the list of its observed cells, none of them twice."""

    shape: tuple[int, ...]
    indices: NDArray[np.integer[Any]]
    """One row a cell, one column a mode."""
    values: Array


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
