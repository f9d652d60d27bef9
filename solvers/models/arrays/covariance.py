"""One mode's covariance in the tensor-normal model, and how it is learnt.

Each has a root L, with K = L L', and works on whitened coefficients z, where x = L z. If K were
right, the coefficients' Gram matrix would match the degrees of freedom that the data spend on
them; K is multiplied by the ratio of the two (MacKay's fixed point for the marginal likelihood).
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Protocol

import numpy as np

from solvers.algebra import Array, around
from solvers.numerics.linear import Operator, lower_inverse, map_fibres, mode_inner, square_product
from solvers.numerics.slices import along

_SMALLEST_EIGENVALUE = 1e-10
# The width, on a logarithmic scale of frequency, over which a spectrum is taken to be even.
_BANDWIDTH = 0.55


class Covariance(Protocol):
    gains: Array
    """For each coefficient, its prior variance times the weight of the data that bear on it."""

    def colour(self, tensor: Array) -> Array:
        """L along the mode."""

    def colour_transposed(self, tensor: Array) -> Array: ...

    def whiten(self, tensor: Array) -> Array:
        """The inverse of `colour`."""

    def by_slice(self, freedom: Array) -> Array:
        """Share out the coefficients' degrees of freedom among the slices."""

    def aim(self, sizes: Array) -> float:
        """Fit the prior's centre, for slices of these relative sizes.

        Returns the degrees of freedom that a prior of unit strength would overrule.
        """

    def learn(
        self, z: Array, freedom: Array, strength: float, overshoot: float
    ) -> tuple[Array, Operator]:
        """A better covariance, and the map to the coefficients that it would have whitened.

        A variance may be taken beyond its plain update, by a factor of up to `overshoot`.
        """


def first_spectrum(size: int, common: float, ordered: bool) -> Array:
    """Variances of the cosines: a share for the constant, and more for slow ones if ordered."""
    spectrum = 1 / (1 + (np.arange(size) / (size / 8)) ** 2) if ordered else np.ones(size)
    spectrum *= (1 - common) / spectrum.mean()
    spectrum[0] += common * size
    return spectrum


def fast_length(size: int) -> int:
    """The least length from this one on whose cosine transform is fast."""
    from scipy import fft  # Slow to import, and only long modes need it.

    return int(fft.next_fast_len(size, real=True))


@lru_cache(maxsize=16)
def cosines(size: int) -> Array:
    """The orthonormal cosine basis, in columns. It diagonalises stationary covariances, nearly."""
    basis = np.cos(np.outer(np.arange(size) + 0.5, np.arange(size) * np.pi / size))
    return np.asarray(basis / np.linalg.norm(basis, axis=0))


@lru_cache(maxsize=16)
def _pooling(size: int, ordered: bool) -> Callable[[Array], Array]:
    """Averages a spectrum over neighbouring frequencies, or all; the constant stands alone."""
    frequency = np.arange(1, size)
    low, high = np.zeros_like(frequency), np.full_like(frequency, size - 1)
    if ordered:
        low = np.maximum(np.floor(frequency * np.exp(-_BANDWIDTH)).astype(int) - 1, 0)
        high = np.minimum(np.ceil(frequency * np.exp(_BANDWIDTH)).astype(int), size - 1)

    def pool(spectrum: Array) -> Array:
        # Summed from the small end, so that differences of the sums lose nothing.
        rest, sums, pooled = spectrum[1:], np.zeros(size), spectrum.astype(np.float64)
        if rest.size and rest[0] > rest[-1]:
            sums[:-1] = -rest[::-1].cumsum()[::-1]
        else:
            sums[1:] = rest.cumsum()
        pooled[1:] = (sums[high] - sums[low]) / (high - low)
        return pooled

    return pool


def _overshot(ratio: Array, overshoot: float) -> Array:
    """Each eigenvalue r times (1 + a r) / (a + r), where a is the overshoot."""
    identity = np.eye(len(ratio))
    root = lower_inverse(np.linalg.cholesky(overshoot * identity + ratio))
    # The same, in partial fractions.
    return overshoot * ratio - (overshoot**2 - 1) * (identity - overshoot * root.T @ root)


class Dense:
    """Any covariance, drawn by an inverse Wishart prior towards a stationary one."""

    def __init__(self, mode: int, matrix: Array, weights: Array, ordered: bool) -> None:
        self._mode, self._ordered = mode, ordered
        # Of all the roots, this one makes the slices' uneven weights diagonal too.
        root_weights = np.sqrt(weights)[:, None]
        values, self._vectors = np.linalg.eigh(root_weights * matrix * root_weights.T)
        self.gains = np.maximum(values, _SMALLEST_EIGENVALUE * values[-1])
        self._root = self._vectors * np.sqrt(self.gains) / root_weights
        self._inverse = (self._vectors / np.sqrt(self.gains) * root_weights).T
        self._single = self._root.astype(np.float32)
        self._transposed = np.ascontiguousarray(self._single.T)

    def colour(self, tensor: Array) -> Array:
        return square_product(tensor, self._single, self._mode)

    def colour_transposed(self, tensor: Array) -> Array:
        return square_product(tensor, self._transposed, self._mode)

    def whiten(self, tensor: Array) -> Array:
        return square_product(tensor, self._inverse.astype(np.float32), self._mode)

    def by_slice(self, freedom: Array) -> Array:
        return np.asarray(np.square(self._vectors) @ freedom)

    def aim(self, sizes: Array) -> float:
        size = len(sizes)
        waves = (self._inverse * sizes) @ cosines(size)
        spectrum = 1 / _pooling(size, self._ordered)(np.square(waves).sum(axis=0))
        self._target = (waves * spectrum) @ waves.T
        self._target *= size / self._target.trace()
        return size * float(np.maximum(1 - self._target.diagonal(), 0).sum())

    def learn(
        self, z: Array, freedom: Array, strength: float, overshoot: float
    ) -> tuple[Array, Operator]:
        prior = strength * len(freedom)
        expected = np.sqrt(freedom + prior)
        ratio = (mode_inner(z, z, self._mode) + prior * self._target) / np.outer(expected, expected)
        # Single precision leaves the Gram matrix a little short of positive definite.
        ratio.flat[:: len(ratio) + 1] *= 1 + 1e-6 * len(ratio)
        change = np.linalg.cholesky(_overshot(ratio, overshoot) if overshoot > 1 else ratio)
        root = self._root @ change
        return root @ root.T, lambda z: square_product(
            z, lower_inverse(change).astype(np.float32), self._mode
        )


class Stationary:
    """A covariance that depends on distance alone, for a mode too long for a full one."""

    def __init__(self, mode: int, spectrum: Array, ordered: bool) -> None:
        from scipy import fft  # Slow to import, and only long modes need it.

        self._mode, self._ordered = mode, ordered
        self.gains = np.maximum(spectrum, _SMALLEST_EIGENVALUE * spectrum.max())
        self._root = np.sqrt(self.gains).astype(np.float32)[:, None]
        self._dct: Operator = partial(fft.dct, norm="ortho", axis=1)
        self._idct: Operator = partial(fft.idct, norm="ortho", axis=1, overwrite_x=True)

    def colour(self, tensor: Array) -> Array:
        return map_fibres(lambda part: self._idct(part * self._root), tensor, self._mode)

    def colour_transposed(self, tensor: Array) -> Array:
        return map_fibres(lambda part: self._dct(part) * self._root, tensor, self._mode)

    def whiten(self, tensor: Array) -> Array:
        return map_fibres(lambda part: self._dct(part) / self._root, tensor, self._mode)

    def by_slice(self, freedom: Array) -> Array:
        return np.full(len(freedom), freedom.mean())

    def aim(self, sizes: Array) -> float:
        return 0.0

    def learn(
        self, z: Array, freedom: Array, strength: float, overshoot: float
    ) -> tuple[Array, Operator]:
        pool = _pooling(len(freedom), self._ordered)
        view = around(z, self._mode)
        found = np.einsum("aib,aib->i", view, view).astype(np.float64)
        ratio = (pool(found) + 1e-3) / (pool(freedom) + 1e-3)
        root = np.sqrt(ratio).astype(np.float32)
        return self.gains * ratio, lambda z: z / along(root, self._mode, z.ndim)
