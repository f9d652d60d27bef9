"""Each series by itself: its seasonal profile, and a smooth course through what that leaves."""

from dataclasses import dataclass
from typing import Self

from solvers.models.estimator import Estimator, Fill, View
from solvers.models.tables.seasons import anomalies, profile_of
from solvers.numerics.smoother import Smoother


@dataclass(frozen=True)
class OwnCourse(Estimator):
    tag = "smoother-1"
    name = "smoother"
    description = "each series' own course"
    needs = ("seasonal profile",)
    # For fewer folds, waiting for its time scales takes longer than finding them again.
    lends_to_folds = 4

    smoother: Smoother

    @classmethod
    def fit(cls, view: View, seed: int, like: Self | None) -> Self:
        assert view.timeline is not None
        return like or cls(Smoother.fit(anomalies(view), view.timeline))

    def predict(self, view: View) -> Fill:
        assert view.timeline is not None
        mean, deviation = self.smoother.predict(anomalies(view), view.timeline)
        return Fill(mean + profile_of(view), deviation, {"deviation alone": deviation})
