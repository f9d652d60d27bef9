"""Watches a fixed sample of cells, to steer a run without extra passes over the tensors."""

import numpy as np

from solvers.algebra import Array
from solvers.convex.splitting import Blend, Splitting

_SAMPLE_CELLS = 2048
_ITERATIONS_BETWEEN_CHANGES = 4
_LARGEST_CHANGE = 4.0
# Changes fade over this many iterations: ADMM converges only if the step settles.
_FADING_ITERATIONS = 100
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
        self._w = self._z = self._a = self._sample()
        self._anchor: tuple[int, Array, Array] | None = None

    def _sample(self) -> Array:
        return np.array([w.take(self._cells) for w in self._splitting.states], dtype=np.float64)

    def after_split(self, blend: Blend, rescale: float) -> None:
        self._z, a = blend.separate(self._w, self._sample())
        self._a = a * rescale

    def after_couple(self, relaxation: float) -> float:
        """The root mean square of x - Z_k, which is 0 only at a solution."""
        self._w = self._sample()
        move = self._w - self._z - self._a
        return float(np.sqrt(np.vdot(move, move) / move.size)) / relaxation

    def suggest_rescale(self, iteration: int) -> float:
        """A factor for the step that evens out how far the Z_k and the A_k have been moving."""
        if self._anchor and iteration - self._anchor[0] < _ITERATIONS_BETWEEN_CHANGES:
            return 1.0
        step = self._splitting.step
        anchor, self._anchor = self._anchor, (iteration, self._z, self._a / step)
        if anchor is None:
            return 1.0
        primal = float(np.linalg.norm(self._z - anchor[1]))
        dual = float(np.linalg.norm(self._a - anchor[2] * step))
        if dual == 0:
            return 1.0
        limit = _LARGEST_CHANGE ** (1 / (1 + (iteration / _FADING_ITERATIONS) ** 2))
        lowest = max(1 / limit, self._first_step / _STEP_RANGE / step)
        highest = min(limit, self._first_step * _STEP_RANGE / step)
        return min(max(float(np.sqrt(primal / dual)), lowest), highest)
