"""Sums and sizes by slice."""

from collections.abc import Sequence
from functools import reduce
from math import prod

import numpy as np

from solvers.algebra import Array, Indices, Mask, around


def along(vector: Array, mode: int, order: int) -> Array:
    """One value a slice, shaped to broadcast against the tensor."""
    return vector.reshape([-1 if axis == mode else 1 for axis in range(order)])


def outer(vectors: Sequence[Array]) -> Array:
    return reduce(np.multiply.outer, vectors)


def slices_of(cells: Indices, shape: Sequence[int], mode: int) -> Indices:
    """The slice of the mode that each flat cell lies in."""
    return np.asarray(cells // prod(shape[mode + 1 :]) % shape[mode])


def slice_sums(tensor: Array | Mask, mode: int) -> Array:
    view = around(tensor, mode)  # type: ignore[arg-type]
    sums: Array = view.sum(axis=0, dtype=np.float64) if len(view) > 1 else view[0]
    return np.asarray(sums.sum(axis=1, dtype=np.float64))


def slice_means(data: Array, mode: int) -> Array:
    """The mean of each slice's observed cells; an empty slice takes its neighbours'."""
    observed = ~np.isnan(data)
    counts = slice_sums(observed, mode)
    known = np.flatnonzero(counts)
    means = slice_sums(np.where(observed, data, 0), mode)[known] / counts[known]
    return np.interp(np.arange(len(counts)), known, means)


def slice_spreads(data: Array, mode: int) -> Array:
    """Each slice's mean deviation; for a constant one, its size, or else 1."""
    levels = slice_means(data, mode)
    spreads = slice_means(np.abs(data - along(levels, mode, data.ndim)), mode)
    return np.where(spreads > 1e-13 * np.abs(levels), spreads, np.abs(levels) + (levels == 0))


def root_mean_square(values: Array) -> float:
    """Safe at any scale."""
    peak = float(np.abs(values).max(initial=0.0))
    return peak * float(np.sqrt(np.mean(np.square(values / peak)))) if peak else 0.0
