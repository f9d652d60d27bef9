"""One run of a method on a problem, scored on the hidden cells."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.problems import Problem
from solvers import Settings, complete
from solvers.result import Completion


@dataclass(frozen=True)
class Run:
    problem: Problem
    completion: Completion

    @classmethod
    def of(cls, problem: Problem, **settings: Any) -> "Run":
        completion = complete(problem.data, Settings(parafac_components=0, **settings))
        # A slice without any observed cell stays empty by design, and is not scored.
        truth = np.where(np.isnan(completion.fitted), np.nan, problem.truth)
        return cls(Problem(truth, problem.data), completion)

    @property
    def rmse(self) -> float:
        return self.problem.rmse(self.completion.fitted)

    @property
    def error(self) -> float:
        return self.problem.error(self.completion.fitted)

    @property
    def seconds(self) -> float:
        return self.completion.summary.solve_seconds

    @property
    def ranks(self) -> tuple[int, ...]:
        return tuple(self.completion.summary.ranks)

    def estimate_ratio(self, *, smallest_gaps: bool = False) -> float:
        """The estimated over the true error: of all the gaps, or of their smallest kind."""
        validation = self.completion.summary.validation
        assert validation is not None
        estimate = validation.parts[0] if smallest_gaps and validation.parts else validation
        return estimate.rmse / self.rmse

    @property
    def coverage(self) -> float:
        """The share of the hidden cells that lie within their 90% intervals."""
        bounds, truth = self.completion.assessment, self.problem.truth
        assert bounds is not None
        return float(
            ((bounds.lower <= truth) & (truth <= bounds.upper))[self.problem.hidden].mean()
        )
