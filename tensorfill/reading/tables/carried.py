"""Columns that take no part, whatever the other columns are, and come back as they were."""

import re
from collections.abc import Sequence

from tensorfill.reading.context import Context
from tensorfill.reading.errors import FormatError, listing
from tensorfill.reading.model import FILLED
from tensorfill.reading.tables.columns import Column, Table
from tensorfill.reading.tables.evidence import columns_across

# In a shorter table, a column of ones and gaps may well be chance.
_FEWEST_ROWS = 8


def lists_fills(column: Column, table: Table) -> bool:
    """Whether it is the column in which an earlier answer named the filled columns of each row."""
    if column.name.rstrip("_") != FILLED or not column.is_text or column.type:
        return False
    names = "|".join(re.escape(other.name) for other in table.columns if other is not column)
    listed = re.compile(rf"(?:(?:{names})(?:\|(?:{names}))*)?")
    cells = list(map(str, column.distinct()))
    # Names such as 2020 are numbers, and only marks have them between empty cells or bars.
    own_numbers = column.numeric_share == 1 and not column.blank.any()
    return not own_numbers and all(map(listed.fullmatch, cells))


def marks_fills(column: Column, table: Table) -> bool:
    """Whether it looks as the marks of an earlier answer do, in a long table or in another."""
    flags = column.name.rstrip("_") == FILLED and {cell.lower() for cell in column.sample} <= {
        "true",
        "false",
    }
    return (flags and column.is_text) or lists_fills(column, table)


def taking_part(table: Table, context: Context) -> list[Column]:
    """The columns that could be labels or values."""
    asked = {*(context.options.dim_names or []), *context.options.value_names}
    opaque = [column.name for column in table.columns if column.type == "opaque"]
    if opaque and (asked & set(opaque) or len(opaque) == len(table.columns)):
        raise FormatError(
            f"The columns {listing(opaque)} hold lists or records. Flatten them: one value a cell."
        )
    return [
        column
        for column in table.columns
        if column.name in asked or not (column.type == "opaque" or marks_fills(column, table))
    ]


def flags_among(measures: Sequence[Column]) -> list[Column]:
    """The columns with 1 where something holds and otherwise nothing, as a tick box gives."""
    if len(measures[0].cells) < _FEWEST_ROWS:
        return []
    flags = [
        column
        for column in measures
        if column.named and set(column.sample) in ({"1"}, {"1.0"}) and column.blank.any()
    ]
    across = set(columns_across(measures)) if flags else set()
    return [column for column in flags if column not in across]


def unexplained(flags: Sequence[Column], context: Context) -> list[Column]:
    """The flags that are mostly empty, and that no option asks to be filled."""
    named = {*context.options.blank_meanings, *context.options.value_names}
    if "" in named or context.options.table == "matrix":
        return []
    return [c for c in flags if c.name not in named and 2 * c.blank.sum() > len(c.blank)]
