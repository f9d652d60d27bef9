"""The data as the solver wants them: of unit size, with the longest modes last."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solvers.algebra import Array

_SAMPLE_CELLS = 200_000
# Constant data have no spread, yet the step size must be positive.
_LEAST_SPREAD = 1e-3


@dataclass(frozen=True)
class Observations:
    y: Array
    order: list[int]
    """The user's mode for each axis of `y`. Long runs along memory make the products fast."""
    unit: float
    """The observations' root mean square. Dividing by it makes the run blind to their scale."""
    count: int
    centre: float
    spread: float
    """The paper's std(y), after scaling."""

    @classmethod
    def of(cls, data: Array, *, robust: bool) -> "Observations":
        order = sorted(range(data.ndim), key=data.shape.__getitem__)
        y = np.array(data.transpose(order), order="C")
        values = y.compress(~np.isnan(y).ravel())
        # Squares overflow long before the values do.
        peak = max(float(values.max()), -float(values.min())) or 1.0
        values /= peak
        size = float(np.sqrt(values @ values / values.size)) or 1.0
        y /= peak * size
        sample = values[:: -(-values.size // _SAMPLE_CELLS)] / size
        centre, spread = float(sample.mean()), max(float(sample.std()), _LEAST_SPREAD)
        if robust:
            centre = float(np.median(sample))
            spread = float(np.quantile(np.abs(sample - centre), 0.68)) or spread
        return cls(y, order, peak * size, values.size, centre, spread)

    @classmethod
    def of_counts(cls, data: Array, guess: Callable[[Array], Array]) -> "Observations":
        """Counts cannot be scaled. The spread is that of `guess`, which puts them on x's scale."""
        order = sorted(range(data.ndim), key=data.shape.__getitem__)
        y = np.array(data.transpose(order), order="C")
        values = guess(y[~np.isnan(y)])
        return cls(y, order, 1.0, values.size, 0.0, max(float(values.std()), _LEAST_SPREAD))

    def axis(self, mode: int) -> int:
        return self.order.index(mode)

    def restore(self, x: Array) -> Array:
        """A tensor like `y` in the user's units and mode order. Overwrites `x`."""
        x *= self.unit
        return np.ascontiguousarray(x.transpose(np.argsort(self.order)))
