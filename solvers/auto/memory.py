"""The peak memory of `auto`, known before it starts."""

from collections.abc import Sequence
from math import prod


def memory_bytes(shape: Sequence[int], observed: int) -> int:
    """Bytes that a completion by `auto` needs at its peak, the input included."""
    return 150 * prod(shape) + 40 * observed + 100_000_000
