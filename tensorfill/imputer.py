"""A transformer for scikit-learn's pipelines."""

import warnings
from typing import Any, Literal, Self

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from solvers import Axis
from solvers.algebra import Array
from solvers.stored.dense import DenseModel
from tensorfill.arguments import settings_from
from tensorfill.errors import FillWarning
from tensorfill.model import LocalModel
from tensorfill.progress import Display
from tensorfill.solving import solve_here


class Imputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Fills each row from its own values, by what `fit` learnt of how the columns go together.

    Rows are samples in no order, so a row's answer never depends on the rows beside it. To fill a
    time series from its neighbours in time, use `tensorfill.complete` and its model. No gap is
    left: a row with no value gets the training means, and a column that had none gets 0.

    The parameters are the settings of those names. A column goes by its name, or as `x0`, `x1`...
    """

    def __init__(
        self,
        *,
        bounds: Any = None,
        angles: Any = (),
        loss: Literal["squared", "absolute", "poisson", "bernoulli"] = "squared",
        nonnegative: bool = False,
        holdout: float | None = None,
        time_limit_seconds: float | None = None,
        seed: int = 0,
    ) -> None:
        self.bounds = bounds
        self.angles = angles
        self.loss = loss
        self.nonnegative = nonnegative
        self.holdout = holdout
        self.time_limit_seconds = time_limit_seconds
        self.seed = seed

    def fit(self, X: Any, y: object = None) -> Self:
        fixed = {"smooth": [], "periods": [], "parafac_components": 0}
        settings = settings_from(self.get_params() | fixed)
        table = self._checked(X, reset=True).astype(np.float64)
        seen = ~np.isnan(table)
        self.means_ = np.where(seen, table, 0).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        names = [str(name) for name in self.get_feature_names_out()]
        if empty := [name for name, count in zip(names, seen.sum(0), strict=True) if not count]:
            warnings.warn(f"{empty} have no values, and are filled with 0.", FillWarning, 2)
        axes = [Axis("sample", kind="members"), Axis("feature", names, "variables")]
        solution = solve_here(table[seen.any(axis=1)], axes, None, settings, Display(False))
        self.summary_, fitted = solution.summary, solution.completion.model
        self.model_ = fitted and LocalModel(fitted)
        return self

    def transform(self, X: Any) -> Array:
        check_is_fitted(self)
        table = self._checked(X, reset=False)
        gaps = np.isnan(table)
        rows = np.flatnonzero(gaps.any(axis=1) & ~gaps.all(axis=1))
        if len(rows) and self.model_:
            fitted = self.model_.fitted
            axes = [Axis("sample", kind="members"), fitted.axes[1]]
            # A table's model is fixed. The others tune themselves on all that they are given.
            fixed = isinstance(fitted, DenseModel) and fitted.ensemble and fitted.ensemble.table
            for batch in [rows] if fixed else rows[:, None]:
                given = table[batch].astype(np.float64)
                table[batch] = solve_here(given, axes, None, fitted, Display(False)).whole()
        return np.where(np.isnan(table), self.means_.astype(table.dtype), table)

    def _checked(self, X: Any, *, reset: bool) -> Array:
        table: Array = validate_data(
            self,
            X,
            reset=reset,
            dtype=(np.float64, np.float32),
            ensure_all_finite="allow-nan",
            force_writeable=True,
            copy=True,
        )
        return table

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
