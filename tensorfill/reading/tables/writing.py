"""Fills as a column holds its own values: as its text, or in its Arrow type."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from solvers.algebra import Array
from tensorfill.reading.cells import Positions, Values
from tensorfill.reading.tables.columns import Column
from tensorfill.reading.tables.typed import plain


def holds_percentages(column: Column) -> bool:
    return any(cell.endswith("%") for cell in column.sample)


def spelled(values: Values, percent: Any, decimal: str | None) -> Any:
    """An Arrow array of text. `percent` says, for all values or for each, to write 5% for 0.05."""
    percent = np.broadcast_to(percent, values.shape)
    shown = values.copy()
    shown[percent] = np.round(100 * values[percent], 12)
    signs = pc.if_else(pa.array(percent), "%", "")
    texts = pc.binary_join_element_wise(pa.array(shown).cast(pa.string()), signs, "")
    return pc.replace_substring(texts, ".", ",") if decimal == "," else texts


def with_values(
    cells: Any,
    rows: Positions,
    values: Values,
    texts: Callable[[], Any],
    rounding: Callable[[Values], Array] = np.rint,
) -> Any:
    """The Arrow column with the values in these rows, as near as its type can hold them.

    `texts` gives them as text, if the column needs that. One without a type becomes numbers.
    """
    if not len(rows):
        return cells
    old, types = plain(cells), pa.types
    kind = old.type
    if types.is_null(kind):
        old, new = old.cast(pa.float64()), pa.array(values)
    elif types.is_boolean(kind):
        new = pa.array(rounding(values) > 0)
    elif types.is_integer(kind):
        bounds = np.iinfo(kind.to_pandas_dtype())
        new = pa.array(rounding(values).clip(bounds.min, np.nextafter(bounds.max + 1.0, 0)))
    elif types.is_decimal(kind):
        most = 10.0 ** (kind.precision - kind.scale) * (1 - 10.0 ** -min(kind.precision, 14))
        new = pa.array(values.clip(-most, most))
    elif types.is_floating(kind):
        most = float(np.finfo(kind.to_pandas_dtype()).max)
        new = pa.array(values.clip(-most, most).astype(kind.to_pandas_dtype()))
    else:
        new = texts()
    places = np.arange(len(old))
    places[rows] = len(old) + np.arange(len(values))
    whole = pa.chunked_array([*old.chunks, new.cast(old.type, safe=False)]).take(places)
    if types.is_dictionary(cells.type):
        return pc.dictionary_encode(whole.combine_chunks())
    if types.is_run_end_encoded(cells.type):
        return pc.run_end_encode(whole, run_end_type=cells.type.run_end_type)
    return whole if types.is_null(cells.type) else whole.cast(cells.type)
