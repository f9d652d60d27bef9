"""Frozen dataclasses of arrays and numbers, to plain named arrays and back. Nothing is pickled."""

from dataclasses import fields, is_dataclass
from itertools import count, takewhile
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

from solvers.errors import InputError
from solvers.stored import NamedArrays

Packed = TypeVar("Packed")


def pack(value: Any, name: str) -> dict[str, NDArray[Any]]:
    """The names follow the fields, as in `name.field.0`. They are part of a stored format."""
    if value is None:
        return {}
    if is_dataclass(value):
        parts = {field.name: getattr(value, field.name) for field in fields(value)}
    elif isinstance(value, list | tuple):
        parts = {str(number): item for number, item in enumerate(value)}
    else:
        return {name: np.asarray(value)}
    return {k: v for key, part in parts.items() for k, v in pack(part, f"{name}.{key}").items()}


def unpack(kind: type[Packed], arrays: NamedArrays, name: str) -> Packed:
    """The types come from the class's annotations, never from the arrays."""
    present = {key.rsplit(".", up)[0] for key in arrays for up in range(key.count(".") + 1)}

    def build(hint: Any, path: str) -> Any:
        if get_origin(hint) is UnionType:
            (hint,) = set(get_args(hint)) - {NoneType}
            return build(hint, path) if path in present else None
        if get_origin(hint) in (list, tuple):
            paths = takewhile(present.__contains__, (f"{path}.{number}" for number in count()))
            return get_origin(hint)(build(get_args(hint)[0], item) for item in paths)
        if isinstance(hint, type) and is_dataclass(hint):
            hints = get_type_hints(hint)
            return hint(*(build(hints[f.name], f"{path}.{f.name}") for f in fields(hint)))
        if path not in arrays:
            raise InputError(f"the model is damaged: it has no array {path!r}")
        return hint(arrays[path][()]) if hint in (bool, int, float, str) else arrays[path]

    value: Packed = build(kind, name)
    return value
