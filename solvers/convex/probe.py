"""Watches a fixed sample of cells, to steer a run without extra passes over the tensors."""

import math

import numpy as np

from solvers.algebra import Array
from solvers.convex.splitting import Blend, Bounds, Splitting

_SAMPLE_CELLS = 2048
_ITERATIONS_BETWEEN_CHANGES = 4
_LARGEST_CHANGE = 4.0
# A change restarts the accelerator, so a small one is not worth making.
_SMALLEST_CHANGE = 1.6
_DUAL_SHARE = 0.7
_STALLED = 0.7
# A small step magnifies what is left of the dual error, so the balance leans back to the start.
_RESTORING = 0.15
# The step stays within this factor of where it began.
_STEP_RANGE = 1e5


class Probe:
    def __init__(self, splitting: Splitting) -> None:
        self._splitting = splitting
        cells = splitting.y.size
        self._cells = (
            np.arange(cells)
            if cells <= _SAMPLE_CELLS
            else np.sort(np.random.default_rng(0).integers(cells, size=_SAMPLE_CELLS))
        )
        self._first_step = splitting.step
        self._least_step = splitting.step / _STEP_RANGE
        self._w = self._z = self._a = self.move = self._sample()
        self._excess = math.inf
        self._anchor: tuple[int, Array, Array] | None = None

    def _sample(self) -> Array:
        return np.array([w.take(self._cells) for w in self._splitting.states], dtype=np.float64)

    def resample(self) -> None:
        self._w = self._sample()

    def restart(self) -> None:
        """The states have leapt, which is no motion to balance."""
        self.resample()
        self._anchor = None

    def after_split(self, blend: Blend, rescale: float) -> None:
        self._z, a = blend.separate(self._w, self._sample())
        self._a = a * rescale

    def after_couple(self) -> float:
        """How far the W_k moved, in rms, apart from any change of step. Sets `move`."""
        self.resample()
        move = self.move = self._w - self._z - self._a
        return float(np.sqrt(np.vdot(move, move) / move.size))

    def after_certificate(self, bounds: Bounds) -> None:
        """Raise the step if the multipliers hold the gap open and are not improving.

        Cells move at a speed set by the step, and a few slow ones can escape the sample.
        """
        excess, before = 1 - bounds.shrink, self._excess
        self._excess = excess
        decisive = excess * bounds.penalty > _DUAL_SHARE * (bounds.primal - bounds.dual)
        if decisive and excess > _STALLED * before:
            self._least_step = min(_LARGEST_CHANGE * self._splitting.step, self._first_step)
        elif not decisive:
            self._least_step = max(
                self._least_step / _LARGEST_CHANGE, self._first_step / _STEP_RANGE
            )

    def suggest_rescale(self, iteration: int) -> float:
        """A factor for the step that evens out how far the Z_k and the A_k have been moving."""
        step = self._splitting.step
        if step * _SMALLEST_CHANGE < self._least_step:
            return self._least_step / step
        # Changes grow rare: ADMM converges only if the step settles.
        interval = max(_ITERATIONS_BETWEEN_CHANGES, iteration // 12)
        if self._anchor and iteration - self._anchor[0] < interval:
            return 1.0
        anchor, self._anchor = self._anchor, (iteration, self._z, self._a / step)
        if anchor is None:
            return 1.0
        primal = float(np.linalg.norm(self._z - anchor[1]))
        dual = float(np.linalg.norm(self._a - anchor[2] * step))
        if dual == 0:
            return 1.0
        lowest = max(1 / _LARGEST_CHANGE, self._least_step / step)
        highest = min(_LARGEST_CHANGE, self._first_step * _STEP_RANGE / step)
        balance = math.sqrt(primal / dual * (self._first_step / step) ** _RESTORING)
        factor = float(min(max(balance, lowest), highest))
        return 1.0 if 1 / _SMALLEST_CHANGE < factor < _SMALLEST_CHANGE else factor
