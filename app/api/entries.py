"""Chosen cells. The request is read in batches, so that a bad row costs only those before it."""

import re
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    Field,
    StrictFloat,
    StrictInt,
    StrictStr,
    TypeAdapter,
    ValidationError,
    model_validator,
)
from pydantic_core import from_json

from app.api.bodies import validate
from app.api.cells import Numbers, Observed, check_cell, overlay
from app.api.problems import Problem, invalid, invalid_fields
from app.api.schemas import Strict
from app.config import Config
from app.formats import label_indices, parse_json
from app.jobs import Result
from solvers.algebra import Indices
from solvers.settings import MAX_ORDER
from solvers.summary import Record

MAX_ENTRIES = 1_000_000
_BATCH_BYTES = 1 << 16
"""The most that is parsed in one go, during which no other request is served."""

_ROW = Field(max_length=MAX_ORDER, fail_fast=True)
_ROWS = Field(max_length=MAX_ENTRIES, fail_fast=True)
_IndexRows = Annotated[list[Annotated[list[StrictInt], _ROW]], _ROWS]
_LabelRows = Annotated[list[Annotated[list[StrictStr | StrictInt | StrictFloat], _ROW]], _ROWS]
_Kind = Literal["indices", "labels"]
_CHECKS: dict[_Kind, TypeAdapter[Any]] = {
    "indices": TypeAdapter(_IndexRows),
    "labels": TypeAdapter(_LabelRows),
}

# These find where rows end. A JSON parser then reads them.
_START = re.compile(rb'"(indices|labels)"\s*+:\s*+\[\s*+')
_ITEM = rb'\s*+(?:"(?:[^"\\]++|\\.)*+"\s*+|[^][{}",]*+)'
_CELL = rb"\[%b(?:,%b){0,%d}+\]" % (_ITEM, _ITEM, MAX_ORDER - 1)
_BATCH = re.compile(rb"%b(?:\s*+,\s*+%b)*+" % (_CELL, _CELL))
_COMMA = re.compile(rb"\s*+,\s*+")
_END = re.compile(rb"\s*+\]")


class EntriesRequest(Strict):
    """Give either `indices` or `labels`: one row a cell, one item a mode."""

    indices: _IndexRows | None = None
    labels: _LabelRows | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.indices is None) == (self.labels is None):
            raise ValueError("give either 'indices' or 'labels', and not both")
        return self


class Entries(Record):
    values: Numbers
    """Null in a gap that was left unfilled."""
    filled: list[bool]
    """True where the cell was a gap."""
    lower: Numbers | None
    """With `upper`, a 90% interval. Null if the job held no cells out."""
    upper: Numbers | None


def entries(result: Result, indices: Indices, keep: Observed) -> dict[str, Any]:
    """The fields of `Entries`, as arrays."""
    positions = np.ravel_multi_index(tuple(indices.T), result.shape)
    observed, predicted = result.observations.take(positions), result.predict(positions)
    values = {
        name: overlay(observed, array) if keep == "keep" and array is not None else array
        for name, array in vars(predicted).items()
    }
    return values | {"filled": np.isnan(observed)}


def wanted_cells(body: bytes, result: Result, config: Config) -> Indices:
    start = _START.search(body, 0, _BATCH_BYTES)
    if len(body) <= _BATCH_BYTES or start is None:
        asked = _parsed(body, config)
        if asked.labels is not None:
            return label_indices(result.tensor.dims, result.shape, asked.labels)
        return _in_range(asked.indices or [], result.shape, 0)
    if start[1] == b"labels":
        return label_indices(result.tensor.dims, result.shape, _label_rows(body, start, config))
    parts = [_in_range(rows, result.shape, first) for first, rows in _batches(body, start, config)]
    return np.concatenate([_in_range([], result.shape, 0), *parts])


def _label_rows(body: bytes, start: re.Match[bytes], config: Config) -> Iterator[Any]:
    for _, rows in _batches(body, start, config):
        yield from rows


def _batches(
    body: bytes, start: re.Match[bytes], config: Config
) -> Iterator[tuple[int, list[list[Any]]]]:
    """Rows of the right types, each batch with the number of its first."""
    kind: _Kind = "indices" if start[1] == b"indices" else "labels"
    position, count = start.end(), 0
    while not _END.match(body, position):
        if comma := _COMMA.match(body, position):
            position = comma.end()
        batch = _BATCH.match(body, position, position + _BATCH_BYTES)
        if batch is None or bool(comma) != bool(count):
            raise _bad_row(kind, count)
        try:
            rows = _CHECKS[kind].validate_python(from_json(b"[%b]" % batch[0]))
        except ValidationError as error:
            faults = error.errors(include_input=False, include_url=False)
            raise invalid_fields(
                {**fault, "loc": (kind, count + int(fault["loc"][0]), *fault["loc"][1:])}
                for fault in faults
            ) from None
        except ValueError:
            raise invalid(f"The JSON is not valid at {kind}[{count}] or soon after.") from None
        if count + len(rows) > MAX_ENTRIES:
            raise invalid(f"{kind}: give at most {MAX_ENTRIES:,} cells in one request.")
        yield count, rows
        position, count = batch.end(), count + len(rows)
    _parsed(body[: start.end()] + body[position : position + _BATCH_BYTES + 1], config)


def _parsed(body: bytes, config: Config) -> EntriesRequest:
    document = parse_json(body, config) if len(body) <= _BATCH_BYTES else None
    if not isinstance(document, dict):
        raise invalid(
            'The body must be a JSON object: either {"indices": [[...], ...]} or '
            '{"labels": [[...], ...]}, and nothing else.'
        )
    return validate(EntriesRequest, document)


def _bad_row(kind: _Kind, number: int) -> Problem:
    return invalid(
        f"{kind}[{number}] is not a cell, or the JSON breaks off there: "
        "give a flat list with one item for each mode."
    )


def _in_range(rows: list[list[int]], shape: tuple[int, ...], first: int) -> Indices:
    try:
        indices = np.array(rows, dtype=np.intp).reshape(len(rows), len(shape))
        if ((indices >= 0) & (indices < shape)).all():
            return indices
    except (ValueError, OverflowError):
        pass  # The slower way says which row it is.
    for number, row in enumerate(rows, first):
        check_cell(row, shape, f"indices[{number}]")
    raise AssertionError
