"""Cells that are asked for by their labels."""

from typing import Any

import numpy as np
import pandas as pd

from tensorfill.data.tensor import Tensor
from tensorfill.errors import invalid_data
from tensorfill.solution import Solution


def entries_frame(cells: Any, tensor: Tensor, solution: Solution) -> pd.DataFrame:
    names = [axis.name for axis in tensor.axes]
    table = pd.DataFrame(cells.to_pandas() if hasattr(cells, "to_pandas") else cells)
    if isinstance(table.columns, pd.RangeIndex) and table.shape[1] == len(names):
        table.columns = pd.Index(names)
    columns = {str(name): table[name] for name in table.columns}
    if not columns.keys() >= set(names):
        raise invalid_data(f"give the cells a column for each mode: {', '.join(map(repr, names))}")
    indexes = tensor.indexes or [pd.RangeIndex(size) for size in tensor.data.shape]
    places = []
    for name, index in zip(names, indexes, strict=True):
        places.append(index.get_indexer(columns[name]))
        if (places[-1] < 0).any():
            label = columns[name].iloc[[places[-1].argmin()]].tolist()[0]
            raise invalid_data(f"mode {name!r} has no label {label!r}")
    entries = solution.entries(np.column_stack(places))
    found = {"value": entries.values, "lower": entries.lower, "upper": entries.upper}
    return pd.DataFrame(found, table.index, dtype=np.float64)
