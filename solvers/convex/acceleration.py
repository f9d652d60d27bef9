"""Restarted Anderson acceleration, with its coefficients fitted on a sample of the cells.

Near a solution ADMM spirals in along a few directions, which a combination of the last iterates
cancels. The small least-squares problem for that combination needs only a sample, so the whole
cost is one copy an iteration.
"""

import numpy as np

from solvers.algebra import Array
from solvers.convex.splitting import Splitting
from solvers.numerics.blocks import each_block, spans

_MOST_COPIES = 4
# Copies may take this much memory, or else the bytes a cell that float32 iterates have saved.
_FREE_BYTES = 96 << 20
_COPIES_IN_FLOAT32 = 2
_RIDGE = 1e-6
# A step that multiplies the residual by more than this is undone.
_TOLERATED_GROWTH = 1.2


def copy_count(state_bytes: int, *, float32: bool) -> int:
    """How many copies are kept of states that take this much memory together."""
    count = min(_FREE_BYTES // state_bytes, _MOST_COPIES)
    if float32:
        return max(count, _COPIES_IN_FLOAT32)
    # One copy cannot cancel a spiral.
    return count if count > 1 else 0


class Accelerator:
    def __init__(self, splitting: Splitting) -> None:
        self._splitting = splitting
        self._copies: Array | None = None
        self._moves: list[Array] = []
        self._residual_to_beat: float | None = None
        self._failures = 0
        self._pause = 0

    def reset(self) -> None:
        """Start again, because the iteration has changed."""
        self._moves = []
        self._residual_to_beat = None

    def release(self) -> None:
        """Reset, and give the memory back."""
        self.reset()
        self._copies = None

    def advance(self, move: Array, residual: float) -> bool:
        """Take note of an iteration and the sample of its move; true if the states were changed."""
        if self._residual_to_beat is not None:
            worse = not residual <= _TOLERATED_GROWTH * self._residual_to_beat
            self._residual_to_beat = None
            if worse:
                self._undo()
                return True
            self._failures = 0
        if self._pause:
            self._pause -= 1
            return False
        copies = self._room()
        if not len(copies):
            return False
        self._moves.append(move.reshape(-1))
        if len(self._moves) <= len(copies):
            self._save(copies[len(self._moves) - 1])
            return False
        moves, self._moves = np.array(self._moves), []
        gram = moves @ moves.T
        if not gram.diagonal().all():
            return False
        weights = np.linalg.solve(gram + _RIDGE * np.diag(gram.diagonal()), np.ones(len(gram)))
        self._combine(copies, (weights / weights.sum())[:-1].astype(copies.dtype))
        self._residual_to_beat = residual
        return True

    def _room(self) -> Array:
        if self._copies is None:
            states = self._splitting.states
            first = states[0]
            count = copy_count(len(states) * first.nbytes, float32=first.dtype == np.float32)
            self._copies = np.empty((count, len(states), first.size), first.dtype)
        return self._copies

    def _save(self, copy: Array) -> None:
        def save(span: slice) -> None:
            for k, state in enumerate(self._splitting.states):
                copy[k, span] = state.reshape(-1)[span]

        each_block(save, spans(copy.shape[1]))

    def _combine(self, copies: Array, weights: Array) -> None:
        """Move each state by the weighted differences, and keep its old value in the first copy."""

        def combine(k: int, span: slice, state: Array) -> None:
            earlier = copies[:, k, span]
            # Differences are small, so their rounding errors are too.
            earlier -= state
            change = weights @ earlier
            earlier[0] = state
            state += change

        self._splitting.rewrite(combine)

    def _undo(self) -> None:
        saved = self._room()[0]
        self._splitting.rewrite(lambda k, span, state: np.copyto(state, saved[k, span]))
        self._failures += 1
        self._pause = 2**self._failures
