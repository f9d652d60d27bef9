"""One column of a DataFrame as numbers, and its gaps filled in its own type."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from solvers.algebra import Array
from tensorfill.data.tensor import Rounding, as_type

Series = Any
"""A `pandas.Series` of any type."""

_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty")


@dataclass(frozen=True)
class Numbers:
    values: Array
    """NaN in the gaps, and where the column gives a limit."""
    below: Array | None = None
    """The 0.5 of `<0.5`, and NaN elsewhere."""
    above: Array | None = None


def numbers_in(column: Series) -> Numbers | None:
    """None unless the column holds numbers, or else numbers and limits as text."""
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "mMc":
        return None
    if column.dtype.kind in "biuf" or pd.api.types.infer_dtype(column) in _NUMBERS:
        return Numbers(column.to_numpy(np.float64, na_value=np.nan))
    text = column.astype("str").str.strip()
    marks = text.str[:1]
    below, above = marks.isin(["<", "≤"]).to_numpy(), marks.isin([">", "≥"]).to_numpy()
    if not (below | above).any():
        return None
    values = _parsed(text.str.lstrip("<>≤≥= "))
    if (np.isnan(values) & column.notna().to_numpy()).any():
        return None
    return Numbers(*(np.where(part, values, np.nan) for part in (~(below | above), below, above)))


def stray_text(column: Series) -> str | None:
    """A word that keeps a column of numbers from being one."""
    if not pd.api.types.is_string_dtype(column.dtype):
        return None
    counts = column.dropna().astype("str").value_counts(sort=False)
    words = counts[np.isnan(_parsed(counts.index.to_series()))]
    return str(words.index[0]) if 0 < words.sum() < counts.sum() / 2 else None


def _parsed(text: Series) -> Array:
    numbers: Series = pd.to_numeric(text, errors="coerce")
    return np.asarray(numbers.to_numpy(np.float64, na_value=np.nan))


def filled_column(column: Series, numbers: Numbers, fills: Array, rounding: Rounding) -> Any:
    """Only what changed is written. A column with limits comes back as numbers."""
    if numbers.below is not None:
        return fills
    rows = np.flatnonzero((fills != numbers.values) & ~np.isnan(fills))
    if not len(rows):
        return column
    dtype = getattr(column.dtype, "numpy_dtype", getattr(column.dtype, "subtype", column.dtype))
    if not isinstance(dtype, np.dtype) or pd.api.types.infer_dtype(column) == "boolean":
        dtype = np.dtype(bool if column.notna().any() else float)
    sparse = isinstance(column.dtype, pd.SparseDtype)
    filled = column.sparse.to_dense() if sparse else column.copy()
    if not column.notna().any() and column.dtype.kind == "O":
        filled = filled.astype(np.float64)
    filled.iloc[rows] = as_type(fills[rows], dtype, rounding)
    return filled.astype(column.dtype) if sparse else filled
