"""One fitted model: an effect for each slice plus a CP model, under a link.

The slices of all modes are the rows of one table. A row has the posterior means of the slice's
effect and loadings, and then their variances, each half padded with zeros to whole lanes.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.algebra import Array
from solvers.numerics.likelihoods import mean_and_slope

Integers = NDArray[np.integer[Any]]

LANES = 8
LOSSES = ("squared", "absolute", "poisson", "bernoulli")
HUBER = 1.345
"""In deviations: where the absolute loss takes over from the squared one."""
# With the effect, each of these fills whole lanes.
_RANKS = (7, 15, 31, 63)
_BLOCK_CELLS = 4096
_CACHE_LINE = 64


def width_for(rank: int) -> int:
    return (rank // LANES + 1) * LANES


def ranks_for(slices: int, observed: int) -> list[int]:
    """The ranks to try. Beyond the first, none has many more loadings than there are cells."""
    return [_RANKS[0], *(rank for rank in _RANKS[1:] if rank * slices <= 2 * observed)]


@dataclass(frozen=True)
class Family:
    """How the values scatter about the model."""

    loss: str = "squared"
    uneven: bool = False
    """Whether each slice has a noise level of its own."""
    centre: float = 0.0
    scale: float = 1.0
    """The loss sees `centre + scale * value`, for a value of zero mean and unit spread."""
    ceiling: float = np.inf
    """On the loss's scale, the greatest observation. An exponential must not run far past it."""

    @property
    def linked(self) -> bool:
        return self.loss in ("poisson", "bernoulli")

    @property
    def traits(self) -> list[str]:
        link = {"poisson": ["log link"], "bernoulli": ["logit link"]}.get(self.loss, [])
        return link + ["uneven noise"] * self.uneven


@dataclass(frozen=True)
class Prior:
    """The Gaussian that one mode's rows come from."""

    mean: Array
    trend: Array
    """The mean's slope in a slice's popularity: much-rated films are rated higher."""
    covariance: Array


@dataclass(frozen=True)
class Fit:
    family: Family
    table: Array
    precisions: Array
    """By row. A cell's is the product over its rows; under a link, they are all alike."""
    priors: list[Prior]

    @property
    def rank(self) -> int:
        return len(self.priors[0].mean) - 1

    @property
    def means(self) -> Array:
        return self.table[:, : self.rank + 1]

    @property
    def variances(self) -> Array:
        return self.table[:, self.table.shape[1] // 2 :][:, : self.rank + 1]

    def copy(self) -> "Fit":
        return self.with_rows(
            self.means, self.variances, precisions=self.precisions.copy(), priors=list(self.priors)
        )

    def with_rows(self, means: Array, variances: Array, **changes: Any) -> "Fit":
        return replace(self, table=as_table(means, variances), **changes)

    def design(self, rows: Integers) -> tuple[Array, Array]:
        """For cells given by some of their rows: the sum of the effects, then the products of the
        loadings; and the variances of those."""
        means, variances = self.means, self.variances
        z, v = means[rows[:, 0]], variances[rows[:, 0]]
        for column in rows.T[1:]:
            m, s = means[column], variances[column]
            effect, doubt = z[:, 0] + m[:, 0], v[:, 0] + s[:, 0]
            v = v * (m * m + s) + z * z * s
            z *= m
            z[:, 0], v[:, 0] = effect, doubt
        return z, v

    def predict(self, rows: Integers) -> tuple[Array, Array]:
        """The mean and the variance of an observation at each cell, one row of `rows` a cell."""
        eta, spread = np.empty((2, len(rows)))
        for start in range(0, len(rows), _BLOCK_CELLS):
            block = slice(start, start + _BLOCK_CELLS)
            eta[block], spread[block] = (np.einsum("cr->c", a) for a in self.design(rows[block]))
        mean, slope = mean_and_slope(self.family.loss, eta, spread)
        if self.family.loss == "poisson":
            mean = slope = np.minimum(mean, self.family.ceiling)
        variance = slope / self.precision(rows) + slope**2 * spread
        return (mean - self.family.centre) / self.family.scale, variance / self.family.scale**2

    def precision(self, rows: Integers) -> Array:
        own: Array = self.precisions[rows[:, :1] if self.family.linked else rows]
        return np.asarray(own.prod(axis=1, dtype=np.float64))


def as_table(means: Array, variances: Array) -> Array:
    size = means.shape[1]
    width = width_for(size - 1)
    # Rows that begin where the processor's cache lines do take fewer fetches.
    spare = np.zeros((len(means) + 1) * 2 * width, dtype=np.float32)
    table = spare[-spare.ctypes.data % _CACHE_LINE // 4 :][: len(means) * 2 * width].reshape(
        -1, 2 * width
    )
    table[:, :size], table[:, width : width + size] = means, variances
    return table
