"""Label columns that a file only implies: the parts of a composite key, and a shared axis."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from solvers.labels.names import names_a_line
from tensorfill.reading.dims import unused_name
from tensorfill.reading.errors import FormatError, quote
from tensorfill.reading.tables.columns import Column


def with_split_key(columns: Sequence[Column]) -> list[Column]:
    r"""Eurostat puts all labels in one column, under a name such as `unit,geo\TIME_PERIOD`."""
    first, *others = columns
    listed, slash, _ = first.name.partition("\\")
    names = [name.strip() for name in listed.split(",")]
    if not (slash and first.is_text and len(set(names)) == len(names) > 1 and all(names)):
        return list(columns)
    parts = pc.split_pattern(first.cells, ",")
    if (np.asarray(pc.list_value_length(parts)) != len(names)).any():
        return list(columns)
    taken = [column.name for column in others]
    split = [
        Column(unused_name(name, taken), first.place, pc.list_element(parts, at), part_of=first)
        for at, name in enumerate(names)
    ]
    return split + others


def with_shared_axis(columns: Sequence[Column]) -> list[Column]:
    """Instruments write a pair of columns for each scan, and so the wavelengths many times."""
    headed = [column for column in columns if column.heading]
    name = headed[0].heading[-1] if headed else ""
    copies = [column for column in headed if column.heading[-1] == name]
    if not (1 < len(copies) < len(headed) and names_a_line(name)):
        return list(columns)
    axis = min(copies, key=lambda column: column.blank.sum())
    if not (axis.ordered or axis.dated):
        return list(columns)
    for copy in copies:
        differs = np.asarray(pc.not_equal(*(c.cells.cast(pa.string()) for c in (copy, axis))))
        if (differs.astype(bool) & ~copy.blank).any():
            raise FormatError(
                f"Each group of columns has its own {quote(name)}, and columns {axis.place} and "
                f"{copy.place} differ. Send a zip archive with one file for each group, or a long "
                "table."
            )
    others = [column for column in columns if column not in copies]
    return [replace(axis, name=name, heading=()), *others]
