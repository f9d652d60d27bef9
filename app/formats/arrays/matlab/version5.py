"""MAT files before version 7.3. SciPy reads them; an edit replaces the bytes of one array.

Saving all that SciPy loaded would change objects and lose strings, tables and function handles.
"""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse
from scipy.io.matlab import MatlabFunction, MatlabOpaque

from app.formats.arrays.matlab.tree import NESTING, Cell, Node, Unread, sparse_matrix
from app.formats.arrays.variables import Variable
from app.formats.errors import NotFillable
from app.formats.intake.source import Source
from tensorfill.reading.errors import FormatError, quote

_NAME, _MATRIX, _COMPRESSED, _UTF8 = 1, 14, 15, 16
_SUBSYSTEM = slice(116, 124)
OPAQUE = "an object, such as a table, that only MATLAB can open. Save its numbers as an array"

Address = tuple[int, ...]
"""The way from a variable to an array in it: at each level, a number among the nested arrays."""
Edits = dict[str, dict[Address, Any]]


def variables(source: Source, edits: Edits | None = None) -> dict[str, Node]:
    """With `edits`, arrays have MATLAB's own types, and what is stored goes there."""
    _check_unpacked_size(source)
    listed = []
    with suppress(TypeError):  # SciPy cannot list a file with a modern object, such as a string.
        listed = scipy.io.whosmat(source.path, appendmat=False)
    for name, shape, kind in listed:
        if kind != "sparse" and source.options.variable in (None, name):
            source.limits.check(
                "max_cells", prod(shape), f"The variable {quote(name)} has {{}} cells"
            )
    logical = {name for name, _, kind in listed if kind == "logical"}
    with warnings.catch_warnings(action="ignore"):
        contents = scipy.io.loadmat(source.path, appendmat=False, mat_dtype=edits is not None)
    nodes: dict[str, Node] = {}
    for name, value in contents.items():
        if isinstance(value, MatlabOpaque):
            own = value["s0"][0].decode() if name == "None" else name
            nodes[own] = Unread(OPAQUE)
        elif not name.startswith("__"):
            own_edits = {} if edits is None else edits.setdefault(name, {})
            nodes[name] = _node(value.astype(bool) if name in logical else value, (), own_edits)
    return nodes


def _node(value: Any, address: Address, edits: dict[Address, Any]) -> Node:
    store = partial(edits.__setitem__, address)
    if scipy.sparse.issparse(value):
        return sparse_matrix(value, store)
    opaque = isinstance(value, MatlabOpaque | MatlabFunction) or not isinstance(value, np.ndarray)
    if opaque or len(address) > NESTING:
        return Unread(OPAQUE)
    if not value.dtype.names and value.dtype.kind != "O":
        return Variable(value.shape, value.dtype, lambda: value, store=store)
    items = value.reshape(-1, order="F")
    if not (names := value.dtype.names):
        return Cell(value.shape, [_node(x, (*address, at), edits) for at, x in enumerate(items)])
    fields: dict[str, Node] = {}
    for place, name in enumerate(names):
        own = [
            _node(x[name], (*address, at * len(names) + place), edits) for at, x in enumerate(items)
        ]
        fields[name] = own[0] if len(own) == 1 else Cell(value.shape, own, "struct array's field")
    return fields


def _check_unpacked_size(source: Source) -> None:
    """Add up what the variables' tags declare, inflating only a tag's worth of each."""
    order = {b"IM": "<", b"MI": ">"}.get(source.head(128)[126:])
    total = 0
    with source.path.open("rb") as file:
        file.seek(128)
        while order and (tag := file.read(8)):
            kind, stored = struct.unpack(f"{order}II", tag)
            end, size = file.tell() + stored, stored
            if end > source.size:
                raise FormatError("The MAT file is truncated. Save or send it again.")
            if kind == _COMPRESSED:
                inner = zlib.decompressobj().decompress(file.read(1024), 8)
                size = struct.unpack(f"{order}II", inner)[1]
            total += size
            source.limits.check_unpacked(total)
            file.seek(end)


def save(
    source: Source, edits: Edits, added: Mapping[str, Any], moved: Mapping[str, str], target: Path
) -> None:
    """The file with the edits, further variables, and new names for those in their way."""
    content = memoryview(source.path.read_bytes())
    if bytes(content[126:128]) != b"IM":
        raise NotFillable("The file is of version 4, or big-endian.")
    header, last = bytearray(content[:128]), b""
    with target.open("wb") as file:
        file.write(header)
        for kind, element in _elements(content[128:]):
            plain = zlib.decompress(element[8:]) if kind == _COMPRESSED else element
            parts = [part for _, part in _elements(memoryview(plain)[8:])]
            name = _name(parts)
            if not name:  # MATLAB's own data for its objects, which the header points to.
                last = bytes(element)
            elif name in added and name not in moved:
                continue
            elif edits.get(name) or name in moved:
                new = _edited(memoryview(plain), edits.get(name, {}), moved.get(name))
                file.write(
                    _tagged(_COMPRESSED, zlib.compress(new, 1)) if kind == _COMPRESSED else new
                )
            else:
                file.write(element)
        file.write(serialized(added)[128:])
        if last:
            header[_SUBSYSTEM] = struct.pack("<Q", file.tell())
            file.write(last)
            file.seek(0)
            file.write(header)


def serialized(contents: Mapping[str, Any]) -> memoryview:
    file = io.BytesIO()
    scipy.io.savemat(file, contents, oned_as="column", long_field_names=True)  # type: ignore[arg-type]
    return file.getbuffer()


def _elements(data: memoryview) -> Iterator[tuple[int, memoryview]]:
    """Each element's type, and its bytes with its tag and padding."""
    start = 0
    while start < len(data):
        kind, size = struct.unpack_from("<II", data, start)
        # A small element has its size and its data in the tag.
        length = 8 if kind >> 16 else 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        yield kind & 0xFFFF, data[start : start + length]
        start += length


def _tagged(kind: int, data: bytes) -> bytes:
    return (
        struct.pack("<II", kind, len(data))
        + data
        + bytes(0 if kind == _COMPRESSED else -len(data) % 8)
    )


def _name(parts: list[memoryview]) -> str:
    """An array starts with its flags, its shape (which an object lacks) and its name."""
    part = next(part for part in parts if part[0] in (_NAME, _UTF8))
    return bytes(part[4:] if part[2] else part[8:]).rstrip(b"\0").decode("latin-1")


def _edited(matrix: memoryview, edits: Mapping[Address, Any], name: str | None = None) -> bytes:
    kinds, old = zip(*_elements(matrix[8:]), strict=True)
    parts: list[bytes | memoryview] = list(old)
    if () in edits:
        flags, shape, _, *data = (part for _, part in _elements(serialized({"x": edits[()]})[136:]))
        # A sparse matrix's flags hold its number of entries; others' say if it is global.
        parts = [flags if scipy.sparse.issparse(edits[()]) else old[0], shape, old[2], *data]
    nested = [place for place, kind in enumerate(kinds) if kind == _MATRIX]
    inner: dict[int, dict[Address, Any]] = {}
    for address, value in edits.items():
        if address:
            inner.setdefault(nested[address[0]], {})[address[1:]] = value
    for place, own in inner.items():
        parts[place] = _edited(old[place], own)
    if name is not None:
        parts[next(at for at, kind in enumerate(kinds) if kind in (_NAME, _UTF8))] = _tagged(
            _NAME, name.encode()
        )
    return _tagged(_MATRIX, b"".join(parts))
