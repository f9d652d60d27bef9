"""The peak memory of `auto`, known before it starts."""

from collections.abc import Sequence
from math import prod

from solvers.auto.proposals import CP_BYTES, LONGEST_COVARIANCE

# Measured peaks on smooth, noisy tensors of 0.6 to 2 million cells, with a margin.
_BYTES_A_CELL = 125
_BYTES_AN_OBSERVATION = 16
_BYTES_A_COVARIANCE_ENTRY = 80
_FIXED_BYTES = 30_000_000
# A table's models keep all their fills, for two folds at once.
_TABLE_BYTES_A_CELL = 1150
_LARGEST_TABLE = 4_000_000
_LARGEST_WIDE_TABLE = 500_000
_MOST_SERIES = 1500


def fits_table_models(shape: Sequence[int]) -> bool:
    """Whether the tensor is small enough for them. A long table gains most, and may be larger."""
    cells = prod(shape)
    long = cells <= _MOST_SERIES * max(shape)
    return cells <= (_LARGEST_TABLE if long else _LARGEST_WIDE_TABLE)


def memory_bytes(shape: Sequence[int], observed: int) -> int:
    """Bytes that a completion by `auto` needs at its peak, the input included."""
    cells = prod(shape)
    entries = sum(size**2 for size in shape if size <= LONGEST_COVARIANCE)
    # Up to some size, every candidate keeps its fit to each fold, and CP's tables are larger.
    candidates = min(2000 * cells, CP_BYTES)
    candidates = max(candidates, _TABLE_BYTES_A_CELL * cells * fits_table_models(shape))
    return (
        _BYTES_A_CELL * cells
        + _BYTES_AN_OBSERVATION * observed
        + _BYTES_A_COVARIANCE_ENTRY * entries
        + candidates
        + _FIXED_BYTES
    )
