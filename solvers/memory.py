"""The peak memory of a completion, known before it starts."""

from collections.abc import Sequence
from math import prod

from solvers.settings import Settings

# Bytes a cell: the input, its scaled copy, the sum of the states, the certificate's tensor, the
# shrinkage's sketch and masks. Each penalty adds one state, in float64 at worst.
_BASE = 38
_STATE = 8
# Gram matrices, eigenvectors and LAPACK's work space, in copies of the largest Gram matrix.
_GRAM_COPIES = 6


def estimate_memory(shape: Sequence[int], observed: int, settings: Settings) -> int:
    """Bytes that `complete` needs at its peak, the input included."""
    if settings.method == "auto":
        from solvers.auto import memory_bytes

        return memory_bytes(shape, observed)
    cells = prod(shape)
    states = 1 if settings.method == "as_matrix" or len(shape) == 2 else len(shape)
    # A roughness penalty has a state, a transform of it and a feasible copy of its multiplier.
    states += 3 * len(settings.smooth or ())
    if settings.standardize is not None and settings.standardize is not False:
        states += 1
    if settings.holdout:
        # The first solve's result and the training copy stay while the second runs.
        states += 3
    side = max(min(size, cells // size) for size in shape)
    return cells * (_BASE + _STATE * states) + _GRAM_COPIES * 8 * side**2
