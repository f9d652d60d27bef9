"""The peak memory of `auto`, known before it starts."""

from collections.abc import Sequence
from math import prod

from solvers.models.arrays.kriging import LONGEST_COVARIANCE
from solvers.prepare.parts import part_cells
from solvers.prepare.problem import largest_grid
from solvers.search.propose import CP_BYTES

# Measured peaks on smooth, noisy tensors of 0.6 to 2 million cells, with a margin.
_BYTES_A_CELL = 125
_BYTES_AN_OBSERVATION = 16
_BYTES_A_COVARIANCE_ENTRY = 80
_FIXED_BYTES = 30_000_000
# A table's models keep all their fills, for a fold and for all cells, or for two blocks.
_TABLE_BYTES_A_CELL = 1150


def memory_bytes(shape: Sequence[int], observed: int) -> int:
    """Bytes that a completion by `auto` needs at its peak, the input included."""
    cells = prod(shape)
    entries = sum(size**2 for size in shape if size <= LONGEST_COVARIANCE)
    # Up to some size, every candidate keeps its fit to each fold, and CP's tables are larger.
    arrays = min(2000 * cells, CP_BYTES)
    at_once = cells if cells <= largest_grid(shape) else min(cells, part_cells(shape))
    return (
        _BYTES_A_CELL * cells
        + _BYTES_AN_OBSERVATION * observed
        + _BYTES_A_COVARIANCE_ENTRY * entries
        + max(arrays, _TABLE_BYTES_A_CELL * at_once)
        + _FIXED_BYTES
    )
