"""A penalty on the differences between neighbours along an ordered mode."""

import numpy as np

from solvers.algebra import Array
from solvers.convex.penalty import Penalty


class Roughness(Penalty):
    """(mu / 2) |D X|^2, where D takes first differences along the mode."""

    def __init__(self, mode: int, weight: float) -> None:
        self.mode = mode
        self.weight = weight

    def prox(self, w: Array, step: float, keep: float, take: float) -> None:
        from scipy.fft import dct, idct  # Slow to import, and few jobs need it.

        # The cosine transform diagonalises D'D, so a long mode needs no matrix.
        length = w.shape[self.mode]
        eigenvalues = 4 * np.sin(np.pi * np.arange(length) / (2 * length)) ** 2
        gain = keep + take / (1 + self.weight * step * eigenvalues)
        fibres = np.moveaxis(w, self.mode, -1)
        spectrum = dct(fibres, norm="ortho")
        spectrum *= gain.astype(w.dtype)
        fibres[...] = idct(spectrum, norm="ortho", overwrite_x=True)

    def value(self, x: Array) -> float:
        differences = np.diff(x, axis=self.mode)
        return self.weight / 2 * float(np.vdot(differences, differences))

    def project_dual(self, a: Array) -> Array:
        """The conjugate is finite only where every fibre sums to zero."""
        centred: Array = a - a.mean(axis=self.mode, keepdims=True, dtype=np.float64)
        return centred

    def conjugate(self, a: Array) -> float:
        """|p|^2 / (2 mu), where D'p = a."""
        flows = np.cumsum(a, axis=self.mode)
        return float(np.vdot(flows, flows)) / (2 * self.weight)
