"""Frozen dataclasses of arrays and numbers, to plain named arrays and back. Nothing is pickled."""

import zlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields, is_dataclass
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from solvers.algebra import NamedArrays
from solvers.axes import Axis, dump_axes
from solvers.components import Parafac
from solvers.errors import InputError

Packed = TypeVar("Packed")
Arrays = dict[str, NDArray[Any]]
Families = Mapping[Any, Sequence[Any]]
"""For each protocol that a field may be declared as, the classes that may stand for it."""

CHECKSUM = "checksum"


def damaged(cause: str) -> InputError:
    return InputError(f"the model is damaged: {cause}")


def pack(value: Any, name: str) -> Arrays:
    """The names follow the fields, as in `name.field.0`. A class with a `tag` stores it."""
    if value is None:
        return {}
    if isinstance(value, BaseModel):
        return {name: np.frombuffer(value.model_dump_json().encode(), dtype=np.uint8)}
    if isinstance(value, Parafac):
        parts: dict[str, Any] = dict(value.arrays())
    elif is_dataclass(value):
        parts = {field.name: getattr(value, field.name) for field in fields(value)}
        parts["tag"] = getattr(value, "tag", None)
    elif isinstance(value, Mapping):
        parts = dict(value)
    elif isinstance(value, list | tuple):
        parts = {str(number): item for number, item in enumerate(value)}
    else:
        return {name: np.asarray(value)}
    packed: Arrays = {}
    for key, part in parts.items():
        packed |= pack(part, f"{name}.{key}")
    return packed


def pack_model(tag: str, axes: Sequence[Axis], **parts: Any) -> Arrays:
    """A whole model, with each of its parts under its keyword."""
    arrays = {"format": np.array(tag), "axes": dump_axes(axes)}
    for name, part in parts.items():
        arrays |= pack(part, name)
    return sealed(arrays)


def sealed(arrays: NamedArrays) -> Arrays:
    """With a checksum, by which a missing or changed array will be noticed."""
    return {**arrays, CHECKSUM: np.array(checksum(arrays), dtype=np.uint32)}


def checksum(arrays: NamedArrays) -> int:
    total = 0
    for name in sorted(arrays.keys() - {CHECKSUM}):
        array = np.asarray(arrays[name])
        total = zlib.crc32(f"{name} {array.dtype.str} {array.shape}".encode(), total)
        total = zlib.crc32(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data, total)
    return total


def within(arrays: NamedArrays, sections: Collection[str]) -> Arrays:
    """The arrays whose names begin with one of these. A file may hold others beside a model."""
    return {name: np.asarray(arrays[name]) for name in arrays if name.split(".")[0] in sections}


def under(arrays: NamedArrays, prefix: str) -> Arrays:
    """The arrays below a name, by the rest of theirs."""
    start = f"{prefix}."
    return {name.removeprefix(start): arrays[name] for name in arrays if name.startswith(start)}


class Unpacker:
    """Builds objects from arrays, and keeps track of the arrays that nothing has read.

    The types come from the classes' annotations and from the `families`, never from the arrays.
    """

    def __init__(self, arrays: NamedArrays, families: Families | None = None) -> None:
        self._arrays, self._families = arrays, families or {}
        self._unread = set(arrays) - {"format", CHECKSUM}
        self._present = {
            key.rsplit(".", up)[0] for key in arrays for up in range(key.count(".") + 1)
        }

    def array(self, name: str) -> NDArray[Any]:
        if name not in self._arrays:
            raise damaged(f"it has no array {name!r}")
        self._unread.discard(name)
        return self._arrays[name]

    def section(self, name: str) -> Arrays:
        """All the arrays below a name, for another reader."""
        arrays = under(self._arrays, name)
        self._unread -= {f"{name}.{key}" for key in arrays}
        return arrays

    def optional(self, kind: type[Packed], name: str) -> Packed | None:
        return self.value(kind, name) if name in self._present else None

    def value(self, kind: type[Packed], name: str) -> Packed:
        built: Packed = self._build(kind, name)
        return built

    def finish(self) -> None:
        if self._unread:
            raise damaged(f"its array {min(self._unread)[:200]!r} is no part of its format")

    def _build(self, hint: Any, name: str) -> Any:
        origin = get_origin(hint)
        if origin is UnionType:
            (kind,) = set(get_args(hint)) - {NoneType}
            return self.optional(kind, name)
        if origin in (list, tuple):
            items: list[Any] = []
            while f"{name}.{len(items)}" in self._present:
                items.append(self._build(get_args(hint)[0], f"{name}.{len(items)}"))
            return origin(items)
        if origin is Literal:
            hint = str
        if hint in (bool, int, float, str):
            return hint(self.array(name).item())
        if hint in self._families:
            hint = self._tagged(self._families[hint], name)
        if hint is Parafac:
            return self._parafac(name)
        if isinstance(hint, type) and issubclass(hint, BaseModel):
            return hint.model_validate_json(self.array(name).tobytes())
        if isinstance(hint, type) and is_dataclass(hint):
            hints = get_type_hints(hint)
            return hint(*(self._build(hints[f.name], f"{name}.{f.name}") for f in fields(hint)))
        return self.array(name)

    def _tagged(self, classes: Sequence[Any], name: str) -> Any:
        tag = self.value(str, f"{name}.tag")
        for kind in classes:
            if kind.tag == tag:
                return kind
        raise InputError(f"the model has a part {tag[:60]!r} that is unknown: upgrade tensorfill")

    def _parafac(self, name: str) -> Parafac:
        parafac = Parafac.from_arrays(under(self._arrays, name))
        self._unread -= pack(parafac, name).keys()
        return parafac
