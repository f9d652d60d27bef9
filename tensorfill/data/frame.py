"""What the tables of pandas, Polars and Arrow have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from solvers.algebra import Indices
from tensorfill.data.indexes import Index
from tensorfill.data.tensor import Rounding
from tensorfill.reading.cells import Values
from tensorfill.reading.digits import decimals_beside, rounded
from tensorfill.reading.tables.columns import Column
from tensorfill.reading.tables.header_levels import Header
from tensorfill.reading.tables.typed import plain
from tensorfill.reading.tables.writing import holds_percentages, spelled


@dataclass(frozen=True)
class ColumnFills:
    """What to write in one column. Rows are counted from 0."""

    column: Column
    rows: Indices
    values: Values
    read_rows: Indices
    read_values: Values
    """The numbers that were read from `read_rows`, with NaN for gaps and limits."""
    limits: tuple[Values, Values] | None
    """If the column has cells such as `<0.5`, the ends that each of `values` lies within."""
    decimal: str | None

    def texts(self) -> Any:
        """The values as an Arrow array of text, written as the column writes its own."""
        values = rounded(self.values, decimals_beside(self.read_values), *self.limits or ())
        return spelled(values, holds_percentages(self.column), self.decimal)


class Frame(ABC):
    """A library's table. Its columns are numbered from 1, and begin with any levels of an index."""

    header: Header
    columns: list[Column]
    names: list[str]
    """What the user calls each column."""
    row_name = "row"
    """What the rows are called if no labels place them."""
    numbered = False
    """Whether the columns have only their numbers for names."""

    @abstractmethod
    def labels(self, place: int, rows: Indices) -> Index:
        """These cells of a column, in their own type."""

    def row_labels(self, rows: Indices) -> Index:
        return pd.Index(rows)

    @abstractmethod
    def headings(self, places: Indices) -> Index:
        """The names of these columns, in their own type."""

    @abstractmethod
    def filled(self, fills: list[ColumnFills], rounding: Rounding) -> Any:
        """A copy of the user's object with these values in it."""


def index_of(cells: Any, rows: Indices) -> Index:
    """These rows of an Arrow column."""
    labels = plain(cells).take(rows)
    if pa.types.is_float16(labels.type):
        labels = labels.cast(pa.float32())
    return pd.Index(labels.to_pandas())


def as_its_owner_typed_it(column: Column, *, wanted: bool) -> Column:
    """In a frame, digits that are kept as text are codes, and true and false can be filled.

    `wanted` says that the call or its model asks for the column's values.
    """
    if column.only_labels or not column.is_text:
        return column
    if column.type == "boolean" and (wanted or column.blank.any()):
        flags = pc.equal(column.cells, "true").cast(pa.int8())
        cells = pc.if_else(pa.array(column.blank), pa.scalar(None, pa.int8()), flags)
        return replace(column, cells=cells, exact=None, type="number")
    text = column.exact is None or np.isnan(column.exact).all()
    if text and not wanted and all(cell.isdecimal() for cell in column.sample):
        digits = pc.or_(pc.utf8_is_decimal(column.cells), pa.array(column.blank))
        return replace(column, only_labels=pc.all(digits).as_py())
    return column
