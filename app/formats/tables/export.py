"""A completed tensor as blocks of table rows, in the form of the upload."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.formats.labelled.answer import Answer, cannot_hold
from solvers.algebra import Mask
from tensorfill.reading.cells import stretches
from tensorfill.reading.dims import unused_name
from tensorfill.reading.errors import FormatError
from tensorfill.reading.model import FILLED, Label

MOST_COLUMNS = 100_000


@dataclass(frozen=True)
class Field:
    """One column of the table."""

    name: str
    role: Literal["label", "value", "filled"]
    index: int | None = None
    """For labels, the mode that they follow; for values, the place across a wide table."""
    cells: Any = None
    """For labels, an Arrow array with one for each index of the mode; None for plain indices."""


@dataclass(frozen=True)
class Block:
    columns: list[Any]
    filled: Mask
    """By row and by place across the table, whether a value fills a gap."""


class Export:
    def __init__(self, answer: Answer, format: str) -> None:
        self.answer, reading = answer, answer.reading
        self.form = answer.table or reading.table or "long"
        if self.form == "matrix" and len(answer.shape) != 2:
            raise FormatError(
                f"A tensor with {len(answer.shape)} modes is not a matrix. "
                "Set `table` to long or wide.",
                option="table",
                candidates=["long", "wide"],
            )
        self.row_shape = answer.shape if self.form == "long" else answer.shape[:-1]
        self.rows = prod(self.row_shape)
        self.across = prod(answer.shape) // self.rows
        if self.across > MOST_COLUMNS:
            raise cannot_hold(format, f"it would have more than {MOST_COLUMNS:,} columns")
        # A bare matrix goes back bare, and so has no column to say which cells were filled.
        headless = format in ("csv", "tsv", "xlsx")
        self.bare = self.form == "matrix" and answer.dims[1].labels is None and headless
        self.fields = self._fields()

    def _fields(self) -> list[Field]:
        dims, reading = self.answer.dims, self.answer.reading
        modes = range(0 if self.form == "matrix" else len(self.row_shape))
        fields = [
            Field(dims[mode].name, "label", mode, _array(dims[mode].labels)) for mode in modes
        ]
        fields += [
            Field(extra.name, "label", extra.mode, _array(extra.values))
            for extra in reading.layout.extras
            if (extra.mode is None or extra.mode < len(self.row_shape)) and not self.bare
        ]
        if self.form == "long":
            names = [reading.value_column or "value"]
        elif dims[-1].labels is None and self.form == reading.table and reading.layout.columns:
            names = [f"column{len(fields) + place + 1}" for place in range(self.across)]
        else:
            base = reading.index_base or 0
            names = [str(label) for label in dims[-1].labels or range(base, base + self.across)]
        taken = [field.name for field in fields]
        fields += [Field(unused_name(name, taken), "value", at) for at, name in enumerate(names)]
        if self.form == reading.table:
            order = {name: place for place, name in enumerate(reading.layout.columns)}
            fields.sort(key=lambda field: order.get(field.name, len(order)))
        if not self.bare:
            fields.append(Field(unused_name(FILLED, (field.name for field in fields)), "filled"))
        return fields

    def blocks(self, fields: Sequence[Field], cells: int) -> Iterator[Block]:
        """About `cells` values at a time. `fields` are this export's, perhaps with other cells."""
        names = pa.array(
            field.name
            for field in sorted(
                (f for f in self.fields if f.role == "value"), key=lambda f: f.index or 0
            )
        )
        for start, stop in stretches(self.rows, max(1, cells // self.across)):
            flat, marks = self.answer.marked(start * self.across, stop * self.across)
            values, filled = flat.reshape(-1, self.across), marks.reshape(-1, self.across)
            indices = np.unravel_index(np.arange(start, stop), self.row_shape)
            columns = []
            for field in fields:
                if field.role == "value":
                    column = values[:, field.index]
                    columns.append(pa.array(column, mask=np.isnan(column)))
                elif field.role == "filled":
                    columns.append(
                        pa.array(filled[:, 0]) if self.form == "long" else listed(names, filled)
                    )
                elif field.cells is None:
                    columns.append(
                        pa.array(indices[field.index or 0] + (self.answer.reading.index_base or 0))
                    )
                else:
                    at = (
                        np.zeros(stop - start, int) if field.index is None else indices[field.index]
                    )
                    columns.append(field.cells.take(at))
            yield Block(columns, filled)


def listed(names: Any, filled: Mask) -> Any:
    """For each row, the names of the columns that were filled."""
    offsets = np.concatenate([[0], np.cumsum(filled.sum(axis=1))]).astype(np.int32)
    return pc.binary_join(pa.ListArray.from_arrays(offsets, names.take(np.nonzero(filled)[1])), "|")


def _array(labels: Sequence[Label | None] | None) -> Any:
    if labels is None:
        return None
    cells = [None if label == "" else label for label in labels]
    kinds = {type(cell) for cell in cells if cell is not None}
    if kinds == {float} or (
        kinds == {int} and all(abs(int(cell or 0)) < 1 << 63 for cell in cells)
    ):
        return pa.array(cells)
    return pa.array([cell if cell is None else str(cell) for cell in cells], pa.string())
