"""Each cell from the rest of its row, under a joint Gaussian."""

from dataclasses import dataclass
from typing import Self

from solvers.models.estimator import Estimator, Fill, View
from solvers.numerics.gaussian import MOST_JOINT_COLUMNS, Gaussian, predict_rows, related_columns


@dataclass(frozen=True)
class Regression(Estimator):
    tag = "regression-1"
    name = "regression"
    description = "regression on the other columns"

    groups: list[Gaussian]

    @classmethod
    def fit(cls, view: View, seed: int, like: Self | None) -> Self:
        groups = related_columns(view.values, MOST_JOINT_COLUMNS)
        return cls([Gaussian.fit(view.values, columns) for columns in groups])

    def predict(self, view: View) -> Fill:
        return Fill(*predict_rows(self.groups, view.values))
