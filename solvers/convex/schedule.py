"""When to take a certificate, and when a certified run is also accurate enough to end.

A certificate costs several iterations, so it is taken when it is likely to end the run. And a
small gap is not yet a small error, as the objective can be flat near its minimum: a run that has
met the gap goes on, for a bounded while, until it has nearly stopped moving.
"""

import math
from collections import deque

# The distance still to go, as a share of the tolerance, at which a run has settled.
_SETTLED = 0.5
# Settling may lengthen a run by this factor at most.
_ALLOWANCE = 1.7
# One cycle of the accelerator.
_RATE_WINDOW = 5


class Schedule:
    def __init__(self, tolerance: float, check_every: int) -> None:
        self._tolerance = tolerance
        self._check_every = check_every
        self._residuals: deque[float] = deque([math.inf], maxlen=_RATE_WINDOW + 1)
        self._next = check_every
        self._promising_residual = math.inf
        self._settling = False

    def record(self, residual: float) -> None:
        self._residuals.append(residual)

    def due(self, iteration: int, bound_only: bool) -> bool:
        """With `bound_only` the answer is at hand, so the iterates need not settle."""
        residual = self._residuals[-1]
        near = self._settled or (bound_only and residual < self._tolerance)
        return iteration >= self._next or (residual < self._promising_residual and near)

    def finished(self, iteration: int, gap: float) -> bool:
        if gap <= self._tolerance:
            if self._settling or self._settled:
                return True
            self._settling = True
            self._next = math.ceil(iteration * _ALLOWANCE)
            self._promising_residual = math.inf
        else:
            self._next = iteration + self._check_every
            # The gap falls roughly in step with the residual.
            self._promising_residual = self._residuals[-1] * min(0.8 * self._tolerance / gap, 0.6)
        return False

    @property
    def _settled(self) -> bool:
        """Whether the moves to come, if they keep shrinking at this rate, add up to little."""
        oldest, newest = self._residuals[0], self._residuals[-1]
        if newest == 0 or newest == math.inf:
            return newest == 0
        rate = min((newest / oldest) ** (1 / _RATE_WINDOW), 0.99) if oldest else 0.99
        return bool(newest <= _SETTLED * self._tolerance * (1 - rate))
