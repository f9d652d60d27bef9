"""Takes the tensor out of a large JSON request, without parsing either.

Parsing takes up to 25 times a text's size in memory, and stalls every other request meanwhile.
So a large tensor goes to the process that reads files, and the rest of a request must be small.
"""

import io
import re
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import IO

import numpy as np

from app.api.problems import invalid_fields

PARSED_BYTES = 1 << 20
"""The most JSON that the API's own process parses."""

_BLOCK_BYTES = 1 << 17
_MOST_MARKS = 100
_STEPS = bytes({91: 1, 123: 1, 93: 255, 125: 255}.get(code, 0) for code in range(256))  # [ { ] }
_KEY = re.compile(rb'\s*"(\w+)"\s*:\s*([\[{])?')


def check_beginning(beginning: bytes) -> None:
    """Refuse a request whose first bytes already show that too much of it is not the tensor."""
    _find_tensor(io.BytesIO(beginning))


def separate_tensor(file: IO[bytes]) -> bytes:
    """Leave only the member `tensor` in the file, and return the request with `{}` in its place."""
    (start, stop), size = _find_tensor(file), file.seek(0, io.SEEK_END)
    head, tail = _read(file, 0, start), _read(file, stop, size)
    file.truncate(stop)
    file.seek(0)
    file.write(re.sub(rb"[^\n]", b" ", head))  # An error's line and column stay those of the body.
    file.flush()
    return head + b"{}" + tail


def _find_tensor(file: IO[bytes]) -> tuple[int, int]:
    """Where its value starts and stops, provided that the rest is small."""
    size = file.seek(0, io.SEEK_END)
    marks = [*islice(_marks(file), _MOST_MARKS)]
    start, stop, others = size, size, dict[str, int]()
    for before, after in pairwise(marks if len(marks) == _MOST_MARKS else [*marks, size]):
        key = _KEY.match(_read(file, before + 1, min(after, before + 1000)))
        if key and key[1] == b"tensor" and key[2] and start == size:
            start, stop = before + 1 + key.start(2), after
        elif key:
            others[key[1].decode()[:80]] = after - before
    if (rest := size - (stop - start)) > PARSED_BYTES:
        name = next((name for name in others if 2 * others[name] > rest), "body")
        message = f"is too long: all but 'tensor' must fit in {PARSED_BYTES:,} bytes"
        raise invalid_fields([{"type": "too_long", "loc": (name,), "msg": message}])
    return start, stop


def _marks(file: IO[bytes]) -> Iterator[int]:
    """The positions of the outermost object's braces, and of the commas between its members."""
    file.seek(0)
    offset, depth, quoted = 0, 0, False
    while block := file.read(_BLOCK_BYTES):
        block = block.replace(b"\\\\", b"__")
        if block.endswith(b"\\"):
            block += file.read(1)
        codes = np.frombuffer(block.replace(b'\\"', b"__"), np.uint8)
        inside = np.logical_xor.accumulate(codes == ord('"')) ^ quoted
        steps = np.frombuffer(block.translate(_STEPS), np.int8) * ~inside
        depths = depth + np.cumsum(steps, dtype=np.int32)
        commas = (codes == ord(",")) & ~inside & (depths == 1)
        braces = ((steps == 1) & (depths == 1)) | ((steps == -1) & (depths == 0))
        yield from (offset + int(at) for at in np.flatnonzero(commas | braces))
        offset, depth, quoted = offset + len(block), int(depths[-1]), bool(inside[-1])


def _read(file: IO[bytes], start: int, stop: int) -> bytes:
    file.seek(start)
    return file.read(max(stop - start, 0))
