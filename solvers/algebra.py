"""The shared vocabulary of tensor algebra, on C-ordered arrays."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from math import prod
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
Cells = TypeVar("Cells", bound=NDArray[Any])
"""An array of any one type."""
NamedArrays = Mapping[str, NDArray[Any]]

LARGEST_VALUE = 1e305
"""Beyond this, even the sums and differences of a few values may overflow."""


def around(tensor: Array, mode: int) -> Array:
    """View a tensor as (before, n_mode, after): the unfolding without its copy."""
    return tensor.reshape(_sides(tensor.shape, mode))


@lru_cache(maxsize=1024)
def _sides(shape: tuple[int, ...], mode: int) -> tuple[int, int, int]:
    return prod(shape[:mode]), shape[mode], prod(shape[mode + 1 :])


def unfold(tensor: Array, mode: int) -> Array:
    """The matrix X_(k), whose columns are the mode's fibres. Copies, except for the end modes."""
    return around(tensor, mode).swapaxes(0, 1).reshape(tensor.shape[mode], -1)


def fold(matrix: Array, mode: int, shape: Sequence[int]) -> Array:
    """The inverse of `unfold`."""
    others = [size for axis, size in enumerate(shape) if axis != mode]
    return np.ascontiguousarray(np.moveaxis(matrix.reshape(-1, *others), 0, mode))


def mode_product(tensor: Array, matrix: Array, mode: int) -> Array:
    """Multiply every fibre along the mode by the matrix."""
    view = around(tensor, mode)
    product = view[:, :, 0] @ matrix.T if view.shape[2] == 1 else matrix @ view
    return product.reshape(*tensor.shape[:mode], len(matrix), *tensor.shape[mode + 1 :])


def multi_mode_product(tensor: Array, matrices: Sequence[Array]) -> Array:
    """Multiply by one matrix a mode, the most shrinking first to keep intermediates small."""
    growth = [len(matrix) / max(matrix.shape[1], 1) for matrix in matrices]
    for mode in sorted(range(tensor.ndim), key=growth.__getitem__):
        tensor = mode_product(tensor, matrices[mode], mode)
    return tensor
