"""What a log's completion needs, known before it starts."""

from collections.abc import Sequence
from math import prod

MOST_TIME_RANK = 32
"""The factor of the times has a row for each, so its rank must be bounded."""

# Measured peaks on logs of up to a million rows, with a margin. A cell counts with its knots.
_FIXED_BYTES = 200_000_000
_BYTES_A_CELL, _BYTES_A_TIME = 500, 1700
# The table models' fills take this much more for each cell, until the rows are cut into blocks.
_FILLS_BYTES_A_CELL, _FILLS_BYTES = 2500, 700_000_000
# When it is stored. Each member's series has knots beyond its ends, however few its rows.
_STORED_BYTES_A_CELL, _STORED_BYTES_A_SERIES = 200, 1000


def memory_bytes(shape: Sequence[int], observed: int) -> int:
    """The peak, with the input."""
    cells = _cells(shape, observed)
    fills = min(_FILLS_BYTES_A_CELL * cells, _FILLS_BYTES)
    return _FIXED_BYTES + fills + _BYTES_A_CELL * cells + _BYTES_A_TIME * max(shape)


def model_bytes(shape: Sequence[int], observed: int) -> int:
    """About the most that the model and the factors take."""
    series, factors = prod(shape) // max(shape), 2 * 8 * MOST_TIME_RANK * sum(shape)
    return (
        _STORED_BYTES_A_CELL * _cells(shape, observed) + _STORED_BYTES_A_SERIES * series + factors
    )


def _cells(shape: Sequence[int], observed: int) -> int:
    """In the rows. There is one for each time at least, and they may be mostly blank."""
    width = min(shape) if len(shape) > 2 else 1
    return max(observed, width * max(shape))
