"""The best simple fill of each column in hindsight: what a table's owner would do instead."""

import warnings

import numpy as np
import pandas as pd
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer

from solvers.algebra import Array, Mask


def simple_fills(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """An index of times is used as such; so is the year of an index of (member, year)."""
    mean, spread = table.mean(), table.std().replace(0, 1)
    fills = {"mean": table.fillna(mean)}
    standard = ((table - mean) / spread).to_numpy()
    with warnings.catch_warnings(action="ignore"):
        for imputer in (IterativeImputer(random_state=0), KNNImputer()):
            filled = pd.DataFrame(imputer.fit_transform(standard), table.index, table.columns)
            fills[type(imputer).__name__] = filled * spread + mean
    index = table.index
    if isinstance(index, pd.DatetimeIndex):
        fills["interpolation"] = table.interpolate("time", limit_direction="both")
        for name, keys in (("day", index.hour), ("week", 24 * index.day_of_week + index.hour)):
            fills[f"hour of the {name}"] = table.fillna(table.groupby(keys).transform("mean"))
    elif isinstance(index, pd.MultiIndex):
        fills["interpolation"] = table.groupby(level=0).transform(
            lambda series: series.interpolate(limit_direction="both")
        )
    return {name: fill.fillna(mean) for name, fill in fills.items()}


def column_errors(fill: Array, truth: Array, hidden: Mask) -> Array:
    """The RMSE of each column's hidden cells; NaN if it has none."""
    squares = np.where(hidden, fill - truth, 0) ** 2
    counts = hidden.sum(axis=0)
    return np.where(counts > 0, np.sqrt(squares.sum(axis=0) / np.maximum(counts, 1)), np.nan)


def best_simple_errors(table: pd.DataFrame, truth: pd.DataFrame) -> Array:
    hidden = (table.isna() & truth.notna()).to_numpy()
    errors = [
        column_errors(fill.to_numpy(), truth.to_numpy(), hidden)
        for fill in simple_fills(table).values()
    ]
    return np.asarray(np.min(errors, axis=0))
