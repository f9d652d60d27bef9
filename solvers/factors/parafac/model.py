"""A PARAFAC model as one array, so that a whole batch of starts moves in one NumPy call.

A model has one row a component, holding its loadings in every mode end to end; the weights are
absorbed in them. Leading axes, if any, count the starts.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from solvers.algebra import Array

TINY = 1e-100
"""A norm to divide by in place of zero: a ridge can shrink a component to nothing."""


class Layout:
    """Where each mode lies along a model's rows."""

    def __init__(self, shape: Sequence[int]) -> None:
        self.shape = tuple(shape)
        self.order = len(shape)
        self.width = sum(shape)
        edges = [0, *accumulate(shape)]
        self._spans = [slice(*span) for span in pairwise(edges)]
        self._offsets = np.array(edges[:-1])
        self._modes = np.repeat(np.arange(self.order), shape)

    def split(self, model: Array) -> list[Array]:
        """Views of each mode's loadings: the transposed factor matrices."""
        return [model[..., span] for span in self._spans]

    def join(self, loadings: Sequence[Array]) -> Array:
        """The inverse of `split`. Loadings that are too short are continued with zeros."""
        model = np.zeros((len(loadings[0]), self.width))
        for part, rows in zip(self.split(model), loadings, strict=True):
            part[:, : rows.shape[1]] = rows
        return model

    def norms(self, model: Array) -> Array:
        """The norm of each component in each mode. Their product is its weight."""
        return np.sqrt(np.add.reduceat(model * model, self._offsets, axis=-1))

    def balance(self, model: Array) -> Array:
        """Spread each weight evenly over the modes, in place. Returns each start's sum of squares.

        This leaves the tensor unchanged and the ridge penalty at its least.
        """
        norms = self.norms(model)
        even = norms.prod(axis=-1, keepdims=True) ** (1 / self.order)
        model *= (even / np.maximum(norms, TINY)).take(self._modes, axis=-1)
        squares: Array = self.order * (even * even).sum(axis=(-2, -1))
        return squares


@dataclass(frozen=True)
class Fit:
    """One balanced model of a tensor of unit norm."""

    model: Array
    residual: float
    """The sum of squared errors."""

    def objective(self, ridge: float) -> float:
        return self.residual + ridge * float(np.vdot(self.model, self.model))


def gram(loadings: Array) -> Array:
    return loadings @ loadings.mT


def unit(loadings: Array) -> Array:
    """Each row over its norm, at any scale. A row of zeros stays as it is."""
    peaks = np.abs(loadings).max(axis=-1, keepdims=True, initial=0)
    rows = loadings / np.where(peaks > 0, peaks, 1)
    units: Array = rows / np.maximum(np.linalg.norm(rows, axis=-1, keepdims=True), 1)
    return units


def lean(loadings: Array) -> Array:
    """Each row's sum of squares over its positive entries less that over its negative ones."""
    difference: Array = np.vecdot(loadings, np.abs(loadings))
    return difference


def khatri_rao(loadings: Sequence[Array]) -> Array:
    """Each component's outer product over these modes, flattened in C order."""
    product = loadings[0]
    for rows in loadings[1:]:
        length = product.shape[-1] * rows.shape[-1]
        product = (product[..., :, None] * rows[..., None, :]).reshape(*rows.shape[:-1], length)
    return product


def to_tensor(loadings: Sequence[Array]) -> Array:
    """The sum of one model's components."""
    shape = [rows.shape[1] for rows in loadings]
    cut = even_cut(shape)
    return (khatri_rao(loadings[:cut]).T @ khatri_rao(loadings[cut:])).reshape(shape)


def inner_product(tensor: Array, loadings: Sequence[Array]) -> float:
    """The inner product of a tensor and one model, without forming the model's tensor."""
    cut = even_cut(tensor.shape)
    left, right = khatri_rao(loadings[:cut]), khatri_rao(loadings[cut:])
    return float(np.vdot(left @ tensor.reshape(left.shape[1], -1), right))


def even_cut(shape: Sequence[int]) -> int:
    """Where to part the modes so that both sides have about as many cells."""
    cells = np.cumprod(shape)
    return 1 + int(np.argmin(np.maximum(cells, cells[-1] // cells)[:-1]))
