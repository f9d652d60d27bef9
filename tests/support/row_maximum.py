"""The model that docs/architecture.md adds as its example."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from solvers.algebra import Array
from solvers.models.estimator import Estimator, Fill, View


@dataclass(frozen=True)
class RowMaximum(Estimator):
    """Each cell as the largest of the others in its row, plus its column's usual excess."""

    tag = "row-maximum-1"
    name = "row maximum"
    description = "the row's maximum"
    needs = ("regression",)
    scaled = False

    excess: Array

    @classmethod
    def suits(cls, view: View) -> bool:
        return view.values.shape[2] > 2

    @classmethod
    def fit(cls, view: View, seed: int, like: Self | None) -> Self:
        return cls(np.nanmedian(view.values - _largest_other(view), axis=(0, 1)))

    def predict(self, view: View) -> Fill:
        return Fill(_largest_other(view) + self.excess)


def _largest_other(view: View) -> Array:
    known = np.where(np.isnan(view.values), view.parent("regression").mean, view.values)
    others = [np.delete(known, column, axis=2) for column in range(known.shape[2])]
    return np.stack([columns.max(axis=2) for columns in others], axis=2)
