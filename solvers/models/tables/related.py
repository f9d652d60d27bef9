"""Two ways to join a series' own course with what the related series did at the same time."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from solvers.algebra import Array, Indices
from solvers.models.estimator import Estimator, Fill, View
from solvers.models.tables.seasons import anomalies, profile_of
from solvers.models.tables.smoothing import OwnCourse
from solvers.numerics.gaussian import Gaussian, predict_rows, related_columns
from solvers.numerics.smoother import Smoother
from solvers.numerics.tables import column_means

# An autoregression's cost grows with the cube of its series, and these share its groups.
_MOST_RELATED_SERIES = 40
# A surprise is followed up to this many times the smoother's usual deviation.
_BRIEF = 1.5


def related_series(view: View) -> list[Indices]:
    """Groups of columns whose anomalies move together."""
    return related_columns(anomalies(view), _MOST_RELATED_SERIES)


@dataclass(frozen=True)
class SmootherFirst(Estimator):
    """Where the smoother was surprised by the other series, it will be by this one."""

    tag = "smoother-first-1"
    name = "smoother, then regression"
    description = "related series"
    needs = ("seasonal profile", "smoother")

    surprises: list[Gaussian]

    @classmethod
    def suits(cls, view: View) -> bool:
        return int(view.values.shape[2]) > 1

    @classmethod
    def fit(cls, view: View, seed: int, like: Self | None) -> Self:
        own, alone = _with_deviation(view.parent("smoother"))
        surprises = (view.values - own) / alone
        return cls([Gaussian.fit(surprises, columns) for columns in related_series(view)])

    def predict(self, view: View) -> Fill:
        own, alone = _with_deviation(view.parent("smoother"))
        surprise, unexplained = predict_rows(self.surprises, (view.values - own) / alone)
        # The others' surprises are brief ones, and say little about the middle of an outage.
        brief = np.minimum(alone, _BRIEF * _usual(alone, view))
        variance = alone**2 - brief**2 * (1 - np.minimum(unexplained, 1) ** 2)
        return Fill(own + brief * surprise, np.sqrt(variance))


@dataclass(frozen=True)
class RegressionFirst(Estimator):
    """A regression on the other series' anomalies, and a smooth course through what it leaves."""

    tag = "regression-first-1"
    name = "regression, then smoother"
    description = "related series"
    needs = ("seasonal profile", "smoother, then regression")
    lends_to_folds = OwnCourse.lends_to_folds

    anomalies: list[Gaussian]
    remainder: Smoother

    @classmethod
    def fit(cls, view: View, seed: int, like: Self | None) -> Self:
        assert view.timeline is not None
        values = anomalies(view)
        groups = [Gaussian.fit(values, columns) for columns in related_series(view)]
        if like:
            return cls(groups, like.remainder)
        return cls(groups, Smoother.fit(values - predict_rows(groups, values)[0], view.timeline))

    def predict(self, view: View) -> Fill:
        assert view.timeline is not None
        values = anomalies(view)
        across, doubt = predict_rows(self.anomalies, values)
        rest, rest_doubt = self.remainder.predict(values - across, view.timeline)
        own = profile_of(view) + across + rest
        variance = rest_doubt**2 + np.maximum(doubt**2 - _usual(doubt**2, view), 0)
        # Where most of a row is missing, regression has nothing to offer.
        other, other_deviation = _with_deviation(view.parent("smoother, then regression"))
        share = 1 / (1 + np.square(other_deviation**2 / variance))
        deviation = np.minimum(other_deviation, np.sqrt(variance))
        return Fill(share * other + (1 - share) * own, deviation)


def _with_deviation(fill: Fill) -> tuple[Array, Array]:
    assert fill.deviation is not None
    return fill.mean, fill.deviation


def _usual(table: Array, view: View) -> Array:
    """By column, the mean over the observed cells."""
    return column_means(np.where(np.isnan(view.values), np.nan, table))
