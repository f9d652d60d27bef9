"""JSON with large arrays in it, written a piece at a time."""

from collections.abc import Iterator, Mapping

import numpy as np
from pydantic_core import to_json

_NUMBERS_A_PIECE = 1 << 14


def stream_json(value: object) -> Iterator[bytes]:
    """Arrays may be members of objects or of lists of arrays. NaN is null."""
    if isinstance(value, Mapping):
        yield b"{"
        for number, (name, member) in enumerate(value.items()):
            yield b"," * (number > 0) + to_json(name) + b":"
            yield from stream_json(member)
        yield b"}"
    elif isinstance(value, np.ndarray) and value.size > _NUMBERS_A_PIECE:
        rows = _NUMBERS_A_PIECE // value[0].size
        if not rows:
            yield from stream_json(list(value))
            return
        for start in range(0, len(value), rows):
            yield (b"," if start else b"[") + _dumps(value[start : start + rows])[1:-1]
        yield b"]"
    elif isinstance(value, list) and value and isinstance(value[0], np.ndarray):
        for number, item in enumerate(value):
            yield b"," if number else b"["
            yield from stream_json(item)
        yield b"]"
    else:
        yield _dumps(value)


def _dumps(value: object) -> bytes:
    return to_json(value, inf_nan_mode="null", fallback=np.ndarray.tolist)
