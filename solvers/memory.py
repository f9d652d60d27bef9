"""The peak memory of a completion, known before it starts."""

from collections.abc import Sequence
from math import prod

from solvers.convex.acceleration import copy_count
from solvers.search.memory import memory_bytes
from solvers.settings import Settings

_FLOAT64 = 8
# The input, a copy without its empty slices, the scaled observations, and masks and sketches.
_BASE_BYTES_A_CELL = 3 * _FLOAT64 + 3
# Gram matrices, eigenvectors and LAPACK's work space, in copies of the largest Gram matrix.
_GRAM_COPIES = 6
_BLOCK_BYTES = 8 << 20


def estimate_memory(shape: Sequence[int], observed: int, settings: Settings) -> int:
    """Bytes that `complete` needs at its peak, the input included."""
    if settings.method == "auto":
        return memory_bytes(shape, observed)
    cells = prod(shape)
    smoothed = len(settings.smooth or ())
    states = smoothed + (1 if settings.method == "as_matrix" or len(shape) == 2 else len(shape))

    def iterates(width: int) -> int:
        # The states, their sum, and the accelerator's copies or else the certificate's tensor.
        copies = copy_count(width * states * cells, float32=width < _FLOAT64)
        return width * (states + 1) + max(width * states * copies, _FLOAT64)

    # In float32 the observations are kept twice. A run may move on to float64.
    a_cell = _BASE_BYTES_A_CELL + max(iterates(4) + 4, iterates(_FLOAT64))
    # A roughness penalty's transform, and the feasible copy of its multiplier.
    a_cell += 2 * _FLOAT64 * smoothed
    if settings.standardize is not None and settings.standardize is not False:
        a_cell += _FLOAT64
    if settings.holdout:
        # The first solve's result and the training copy stay while the second runs.
        a_cell += 3 * _FLOAT64
    side = max(min(size, cells // size) for size in shape)
    return cells * a_cell + _GRAM_COPIES * _FLOAT64 * side**2 + _BLOCK_BYTES
