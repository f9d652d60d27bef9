"""The one-line fills, which a blend falls back on where no model does better."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from solvers.models.estimator import Estimator, Fill, View
from solvers.numerics.tables import interpolated, series_means


@dataclass(frozen=True)
class Mean(Estimator):
    tag = "mean-1"
    name = "mean"
    description = "plain means"
    scaled = False
    seconds_a_cell = 1e-8

    @classmethod
    def fit(cls, view: View, seed: int, like: Self | None) -> Self:
        return cls()

    def predict(self, view: View) -> Fill:
        # With one member, the mean is the model's own, so that new rows do not move it.
        means = view.centre
        if len(view.values) > 1 or view.members is not None:
            means = series_means(view.values, view.members, view.centre)
        return Fill(np.broadcast_to(means, view.values.shape))


@dataclass(frozen=True)
class Interpolation(Estimator):
    tag = "interpolation-1"
    name = "interpolation"
    description = "interpolation"
    scaled = False
    seconds_a_cell = 1e-7

    @classmethod
    def suits(cls, view: View) -> bool:
        return view.timeline is not None

    @classmethod
    def fit(cls, view: View, seed: int, like: Self | None) -> Self:
        return cls()

    def predict(self, view: View) -> Fill:
        assert view.timeline is not None
        return Fill(interpolated(view.values, view.timeline, view.centre).astype(np.float32))
