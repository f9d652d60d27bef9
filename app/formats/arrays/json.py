"""JSON tensors: nested lists with null for a gap, or a shape with indices and values."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from itertools import chain
from math import prod
from operator import getitem
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError
from pydantic_core import to_json

from app.formats.arrays.filling import Fills, rewritten
from app.formats.arrays.variables import tensor_dims, tensor_shape
from app.formats.intake.source import Source
from app.formats.intake.text import decoded
from app.formats.labelled.answer import Answer
from tensorfill.reading.cells import Cells, DenseCells, Values, boxes, extent, stretches
from tensorfill.reading.coordinates import from_indices
from tensorfill.reading.dims import plain_dims
from tensorfill.reading.errors import FormatError, TooLargeError, listing, quote
from tensorfill.reading.gaps import BlankedCells, missing_numbers
from tensorfill.reading.model import Dim, LabelledTensor, Reading
from tensorfill.reading.options import Limits, ReadOptions

_FORMS = 'Send {"data": nested lists} or {"shape", "indices", "values"}, with optional "dims".'
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_COMMENTED = re.compile(
    rb'(?:\s*+(?:(?://|#|```)[^\n]*+|/\*(?>.*?\*/)))++\s*+(?:\{\s*"|\[\s*[\[{])', re.DOTALL
)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_DEPTH_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_CELLS_A_CHUNK = 1 << 16


def parse_json(data: bytes, limits: Limits) -> Any:
    """Parse UTF-8 JSON whose size and depth are within the limits."""
    limits.check("max_json_bytes", len(data), "The JSON has {} bytes")
    steps = np.frombuffer(_STRING.sub(b"", data).translate(_DEPTH_STEPS, _NOT_BRACKETS), np.int8)
    depth = 0
    for start, stop in stretches(len(steps)):
        depths = depth + np.cumsum(steps[start:stop])
        if depths.max() > limits.max_json_depth:
            raise FormatError(
                f"The JSON is nested past the depth limit of {limits.max_json_depth} "
                "(TENSORFILL_MAX_JSON_DEPTH). A tensor needs one level for each mode."
            )
        depth = depths[-1]
    try:
        return json.loads(data.decode("utf-8-sig"), object_pairs_hook=_distinct_keys)
    except json.JSONDecodeError as error:
        if error.doc.startswith(("//", "/*", "#"), error.pos):
            raise FormatError(
                f"The JSON has a comment at line {error.lineno}, column {error.colno}, and JSON "
                "has no comments. Remove it."
            ) from None
        if error.doc.startswith("```", error.pos):
            raise FormatError(
                f"The JSON is not valid at line {error.lineno}: remove the Markdown fence (```)."
            ) from None
        raise FormatError(
            f"The JSON is not valid at line {error.lineno}, column {error.colno}: {error.msg}."
        ) from None
    except FormatError:
        raise
    except (ValueError, RecursionError) as error:
        raise FormatError(f"The JSON is not valid: {error}.") from None


def _distinct_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        if key in members:
            raise FormatError(f"The JSON gives the key {quote(key)} twice. Remove one.")
        members[key] = value
    return members


def starts_with_comment(source: Source) -> bool:
    """Whether decoded text is JSON after comments or a fence, which would pass for a table."""
    return _COMMENTED.match(source.head(1 << 16)) is not None


def records_in(document: Any) -> tuple[str | None, list[Any]] | None:
    """A table's records, with their key if an object holds them, as the replies of services do."""
    lists = document if isinstance(document, dict) else {None: document}
    found = [
        (key, items)
        for key, items in lists.items()
        if key != "dims" and isinstance(items, list) and items and isinstance(items[0], dict)
    ]
    return max(found, key=lambda entry: len(entry[1]), default=None)


def from_document(document: Any, options: ReadOptions, limits: Limits) -> LabelledTensor:
    if isinstance(document, list) and document and isinstance(document[0], dict):
        raise FormatError(f"The JSON is a list of records: upload that table as a file. {_FORMS}")
    if isinstance(document, list):
        document = {"data": document}
    if not isinstance(document, dict):
        raise FormatError(f"A JSON tensor is an object. {_FORMS}")
    keys = {key for key, value in document.items() if value is not None} - {"shape", "dims"}
    if keys not in ({"data"}, {"indices", "values"}):
        found = f"the keys {listing(list(document))}" if document else "no keys"
        raise FormatError(f"The JSON tensor has {found}. {_FORMS}")
    shape = _declared_shape(document.get("shape"))
    cells: Cells
    if "data" in keys:
        array, base = _dense(document["data"], shape or options.sizes, options, limits), None
        modes, marks = array.ndim, missing_numbers(options, words_allowed=True)
        cells = BlankedCells(DenseCells.of(array.reshape(tensor_shape(array.shape))), marks)
    else:
        base = options.index_base or 0
        cells = _sparse(document, shape, base, options, limits)
        modes = len(cells.shape)
    dims = tensor_dims(dims_from_json(document.get("dims"), modes), options)
    return LabelledTensor(cells, dims, Reading(format="json", index_base=base))


def _declared_shape(shape: Any) -> tuple[int, ...] | None:
    if shape is None:
        return None
    if not isinstance(shape, list) or any(type(n) not in (int, float) or n % 1 for n in shape):
        raise FormatError('"shape" must be a list of whole numbers, such as [5, 201, 61].')
    if any(abs(size) >= 1 << 63 for size in shape):
        raise TooLargeError("The shape has more cells than can be counted (2^63). Correct it.")
    return tuple(map(int, shape))


def _dense(
    data: Any, shape: tuple[int, ...] | None, options: ReadOptions, limits: Limits
) -> Values:
    if shape is not None:
        limits.check_shape(tensor_shape(shape))
    array = _array(
        data, "data", options.missing_words, lambda s: limits.check_shape(tensor_shape(s))
    )
    if shape not in (None, array.shape):
        raise FormatError(
            f'"data" has the shape {list(array.shape)}, not the declared {list(shape or ())}. '
            "Correct the shape or leave it out."
        )
    return array


def _sparse(
    document: Mapping[str, Any],
    shape: tuple[int, ...] | None,
    base: int,
    options: ReadOptions,
    limits: Limits,
) -> Cells:
    indices = _array(document["indices"], "indices")
    values = _array(document["values"], "values", options.missing_words)
    if values.ndim != 1 or (indices.ndim != 2 and indices.size):
        raise FormatError(
            '"indices" must be a list with one list of indices for each cell, '
            'and "values" a flat list of numbers.'
        )
    if len(indices) != len(values):
        raise FormatError(
            f'"indices" has {len(indices):,} entries and "values" {len(values):,}. '
            "Give one list of indices for each value."
        )
    where = "indices[{}]".format
    return from_indices(indices, values, where, options, limits, shape=shape, base=base)[0]


def _array(
    nested: Any,
    name: str,
    gap_words: Sequence[str] = (),
    check_shape: Callable[[Sequence[int]], None] = lambda shape: None,
) -> Values:
    """Nested lists as an array, checked a level at a time, which keeps the loops in C."""
    if not isinstance(nested, list):
        raise FormatError(f'"{name}" must be a list. {_FORMS}')
    shape: list[int] = []
    level = [nested]

    def path(place: int) -> str:
        return name + "".join(f"[{index}]" for index in np.unravel_index(place, shape))

    while level and isinstance(level[0], list):
        size = len(level[0])
        if set(map(type, level)) != {list} or set(map(len, level)) != {size}:
            odd = next(i for i, x in enumerate(level) if not isinstance(x, list) or len(x) != size)
            raise FormatError(
                f"The lists are ragged: {path(0)} is a list of {size}, but {path(odd)} is not. "
                "Make them equally long, with null for a gap."
            )
        shape.append(size)
        level = list(chain.from_iterable(level))
    check_shape(shape)
    numeric = {int, float, type(None)}
    if not set(map(type, level)) <= numeric:
        level = [None if isinstance(x, str) and x in gap_words else x for x in level]
        for place, item in enumerate(level):
            if isinstance(item, list):
                raise FormatError(
                    f"The lists are ragged: {path(place)} is a list, but {path(0)} is not. "
                    "Nest them equally deep."
                )
            if type(item) not in numeric:
                raise FormatError(
                    f"{path(place)} is {quote(item)}, not a number. "
                    "Give a number, or null for a gap."
                )
    try:
        return np.array(level, np.float64).reshape(shape)
    except OverflowError:
        raise FormatError(f'"{name}" holds a number too large for double precision.') from None


def dims_from_json(given: Any, modes: int) -> list[Dim]:
    if given is None:
        return plain_dims(modes)
    advice = (
        f'"dims" must be a list with one entry for each of the {modes} modes: a name, or '
        '{"name": ..., "labels": [...]} with text or numbers as labels, and optional "kind", '
        '"time", "positions" and "clock".'
    )
    if not isinstance(given, list) or len(given) != modes:
        raise FormatError(advice)
    dims = []
    for entry, default in zip(given, plain_dims(modes), strict=True):
        fields = {"name": default.name} | (entry if isinstance(entry, dict) else {"name": entry})
        try:
            dims.append(Dim.model_validate(fields, strict=True, extra="forbid"))
        except ValidationError as error:
            wrong = quote(error.errors()[0]["loc"][0])
            raise FormatError(f"dims[{len(dims)}] has an unusable {wrong}. {advice}") from None
    return dims


def fill_json(source: Source, answer: Answer, target: Path) -> None:
    text = decoded(source)
    content = text.source.path.read_bytes()
    document = parse_json(content, source.limits)
    values = Fills.of(answer, source.options).for_text(answer)
    data = document if isinstance(document, list) else document.get("data")
    if data is None:
        base, absent = answer.reading.index_base or 0, ~np.isnan(values)
        listed = tuple((np.array(document["indices"], np.int64) - base).T)
        _put(document["values"], values[listed])
        absent[listed] = False
        document["indices"] += (np.argwhere(absent) + base).tolist()
        document["values"] += values[absent].tolist()
    else:
        _put(data, values if isinstance(data[0], list) else values[:, 0])
    indented = re.match(rb"\s*[\[{]\n([ \t]+)", content)
    indent = indented[1].decode() if indented else None
    written = json.dumps(document, indent=indent, ensure_ascii=content.isascii())
    with rewritten(source, text, target) as file:
        file.write(written + "\n" * content.endswith(b"\n"))


def _put(nested: list[Any], values: Values) -> None:
    for index in np.argwhere(~np.isnan(values)).tolist():
        reduce(getitem, index[:-1], nested)[index[-1]] = float(values[*index])


def write_json(answer: Answer) -> Iterator[bytes]:
    return write_object({"shape": answer.shape, "dims": answer.dims}, {"data": answer})


def write_object(members: Mapping[str, object], tensors: Mapping[str, Cells]) -> Iterator[bytes]:
    """An object of small members, and then tensors as nested lists."""
    dims = members.get("dims")
    if isinstance(dims, Sequence):
        members = {**members, "dims": [{"name": d.name, "labels": d.labels} for d in dims]}
    yield _dumps(members)[:-1]
    for name, cells in tensors.items():
        yield b"," + _dumps(name) + b":"
        yield from _nested(cells)
    yield b"}"


def _nested(cells: Cells) -> Iterator[bytes]:
    shape = cells.shape
    if not prod(shape):
        yield _dumps(np.empty(shape))
        return
    spans = [prod(shape[mode:]) for mode in range(len(shape))]
    for start, stop, box in boxes(shape, _CELLS_A_CHUNK):
        # The box's outer brackets give way to those that open and close here in the whole tensor.
        inner = _dumps(cells.read(start, stop).reshape(extent(box))).strip(b"[]")
        opening = b"[" * sum(start % span == 0 for span in spans)
        closing = b"]" * sum(stop % span == 0 for span in spans)
        yield b"".join([b"," if start else b"", opening, inner, closing])


def _dumps(value: object) -> bytes:
    return to_json(value, inf_nan_mode="null", fallback=np.ndarray.tolist)
