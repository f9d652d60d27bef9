"""The state of ADMM, and the iteration that all three of the paper's methods share.

Each penalty k keeps one tensor, W_k = Z_k + A_k: the paper's auxiliary variable plus its
multiplier, rescaled by the step. An iteration has two halves:

    split:   Z_k = prox(W_k), which leaves A_k = W_k - Z_k
    couple:  the loss turns the sum of Z_k - A_k into one correction, added to every W_k

`step` is the shrinkage threshold for a gamma of 1: the paper's 1 / eta for "as a matrix" and
"constraint", and its eta for "mixture".
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import sqrt

import numpy as np
from numpy.typing import DTypeLike

from solvers.algebra import Array
from solvers.convex.losses import Loss
from solvers.convex.penalty import Penalty
from solvers.numerics.blocks import each_block, fold_blocks, spans


@dataclass(frozen=True)
class Bounds:
    """The objective at a feasible point, and a lower bound on its minimum."""

    point: Array
    loss: float
    penalty: float
    dual: float
    shrink: float
    """The paper's c, the factor that made the multipliers feasible."""

    @property
    def primal(self) -> float:
        return self.loss + self.penalty


@dataclass(frozen=True)
class Blend:
    """What `split` leaves in W_k: `z * Z_k + a * A_k`."""

    z: float
    a: float

    def separate(self, before: Array, after: Array) -> tuple[Array, Array]:
        """Z and A, from W before and after the split."""
        z = (after - self.a * before) / (self.z - self.a)
        return z, before - z


class Splitting(ABC):
    def __init__(
        self, y: Array, loss: Loss, penalties: Sequence[Penalty], start: Array, step: float
    ) -> None:
        """`y` is float64 with NaN in the gaps. The iterates take the precision of `start`."""
        self.y = y.reshape(-1)
        self.loss = loss
        self.penalties = penalties
        self.step = step
        self.states = [start, *(start.copy() for _ in penalties[1:])]
        self._total = start.reshape(-1) * len(penalties)
        self._y = self.y.astype(start.dtype, copy=False)

    def convert(self, dtype: DTypeLike) -> None:
        self._y = self.y.astype(dtype, copy=False)
        self._total = self._total.astype(dtype)
        for k, state in enumerate(self.states):
            self.states[k] = state.astype(dtype)

    def split(self, relaxation: float, rescale: float) -> Blend:
        """The first half of an iteration. The step is multiplied by `rescale` afterwards."""
        blend = self._blend(relaxation, rescale)
        for penalty, state in zip(self.penalties, self.states, strict=True):
            penalty.prox(state, self.step, keep=blend.a, take=blend.z - blend.a)
        self.step *= rescale
        return blend

    def couple(self, relaxation: float, rescale: float) -> float:
        """The second half, in one pass over memory. Returns how far the mean W_k moved, in rms."""
        blend = self._blend(relaxation, rescale)
        states = [state.reshape(-1) for state in self.states]
        # The mean of Z_k - rescale * A_k, from the sums of W_k after and before the split.
        after_weight = (1 + rescale) / (blend.z - blend.a) / len(states)
        before_weight = -rescale / len(states) - blend.a * after_weight

        def update(span: slice) -> float:
            total = self._total[span]
            before = total.copy()
            target = total * before_weight
            _sum_into(total, [state[span] for state in states])
            target += total * after_weight
            correction = self._correction(target, self._y[span])
            correction *= relaxation
            for state in states:
                state[span] += correction
            correction *= len(states)
            total += correction
            before -= total
            return float(before @ before)

        return sqrt(fold_blocks(update, spans(self.y.size)) / self.y.size) / len(states)

    def rewrite(self, change: Callable[[int, slice, Array], None]) -> None:
        """Between iterations, let `change(k, span, block)` alter each block of each W_k."""

        def update(span: slice) -> None:
            blocks = [state.reshape(-1)[span] for state in self.states]
            for k, block in enumerate(blocks):
                change(k, span, block)
            _sum_into(self._total[span], blocks)

        each_block(update, spans(self.y.size))

    def resum(self) -> None:
        """Call this after replacing the W_k between iterations."""
        _sum_into(self._total, [state.reshape(-1) for state in self.states])

    @abstractmethod
    def certify(self) -> Bounds:
        """Bounds in float64. Call it between the halves of a plain iteration (both factors 1)."""

    @abstractmethod
    def _blend(self, relaxation: float, rescale: float) -> Blend: ...

    @abstractmethod
    def _correction(self, target: Array, y: Array) -> Array:
        """What the loss adds to every W_k, given a block of the mean of Z_k - A_k."""

    def _sums(self, span: slice) -> tuple[Array, Array]:
        """A block of the sum of the W_k before and after the split, in float64."""
        after = np.empty(span.stop - span.start)
        _sum_into(after, [state.reshape(-1)[span] for state in self.states])
        return self._total[span].astype(np.float64), after


def _sum_into(out: Array, terms: Sequence[Array]) -> None:
    if len(terms) == 1:
        out[...] = terms[0]
        return
    np.add(terms[0], terms[1], out=out, dtype=out.dtype)
    for term in terms[2:]:
        out += term
