"""A model's record on the held-out cells."""

from collections.abc import Iterator, Mapping, Sequence
from math import inf

import numpy as np
from pydantic import JsonValue

from solvers.algebra import Array
from solvers.models.arrays.candidate import Candidate, Snapshot
from solvers.validate.bands import ErrorScale
from solvers.validate.blend import Blend, score

SOLVED = 3e-6
"""Scores are shares of the data's spread. Below this, nothing is left to look for."""

# A step that takes a smaller share off the score is no gain.
_CLEAR_GAIN = 0.003
# A score on fewer cells than this is too noisy to stop a model early on.
_FEW_CELLS = 300


class Entry:
    """All that the blend and the summary need to know of any model."""

    def __init__(self, name: str, description: str, options: Mapping[str, JsonValue]) -> None:
        self.name, self.description, self.options = name, description, options
        self.errors: list[list[Array]] = []
        """By fold and step, the held-out cells' errors over their scale."""
        self.scores: list[float] = []
        """On the first fold, by step."""
        self.band_scores: Array = np.array(inf)
        """On the first fold, each band's least score at any step."""

    @property
    def score(self) -> float:
        return min(self.scores, default=inf)

    @property
    def best_step(self) -> int:
        return int(np.argmin(self.scores)) + 1

    def add_step(self, errors: Array, scale: ErrorScale) -> None:
        """On the first fold, whose cells `scale` is at."""
        if not self.errors:
            self.errors.append([])
        self.errors[0].append(errors)
        self.scores.append(float(score(errors, scale.bands)))
        counts = np.bincount(scale.bands)
        squares = np.bincount(scale.bands, np.square(errors, dtype=np.float64))[counts > 0]
        self.band_scores = np.minimum(self.band_scores, np.sqrt(squares / counts[counts > 0]))

    def history(self, folds: int) -> Array:
        """One row a step. A fold that converged early keeps its last errors."""
        runs = self.errors[:folds]
        return np.array(
            [
                np.concatenate([run[min(step, len(run) - 1)] for run in runs])
                for step in range(len(self.scores))
            ]
        )


class Trial(Entry):
    """The entry of an array model, which the search leads step by step."""

    def __init__(self, candidate: Candidate, step_cost: float, parent: "Trial | None" = None):
        super().__init__(candidate.name, candidate.model.description, candidate.options)
        self.candidate, self.step_cost = candidate, step_cost
        self.parent = parent
        """The trial of the candidate's parent. It is finished, and its `best` is the start."""
        self.best: Snapshot | None = None
        """The step that scored best on the first fold."""
        self.finished = False

    @property
    def family(self) -> str:
        return self.candidate.model.family

    @property
    def nearly_exact(self) -> bool:
        """Whether all its error lies in a few cells, as where some fibres have too few data."""
        return bool(np.quantile(np.abs(self.errors[0][-1]), 0.95) < 0.02 * min(self.score, 0.1))

    @property
    def plunging(self) -> bool:
        """Whether its error falls so fast that it may soon leave nothing for other models."""
        return not self.finished and len(self.scores) > 2 and self.scores[-1] < self.scores[-3] / 2

    @property
    def patience(self) -> int:
        """The steps to wait for a gain."""
        patience = self.candidate.model.stopping.patience
        if self.parent:
            # A warm start has no slow beginning to sit out.
            patience = min(patience, 2)
        return patience + 2 if len(self.errors[0][0]) < _FEW_CELLS else patience

    def has_ended(self, max_iterations: int) -> bool:
        """Whether it has taken all its steps, or its error has stopped falling."""
        stopping = self.candidate.model.stopping
        gain = min(self.scores[: -self.patience], default=inf) - self.score
        stalled = gain < max(_CLEAR_GAIN * self.score, stopping.resolution)
        return stalled or len(self.scores) >= min(stopping.most, max_iterations)

    def lineage(self) -> Iterator["Trial"]:
        """From the ancestor that started afresh to this trial."""
        if self.parent:
            yield from self.parent.lineage()
        yield self

    def record(self, errors: Array, snapshot: Snapshot, scale: ErrorScale) -> None:
        """`add_step`, which also keeps the best fit so far."""
        before = self.score
        self.add_step(errors, scale)
        if self.score < before:
            self.best = snapshot


def blend_of(entries: Sequence[Entry], folds: int, scale: ErrorScale) -> tuple[Blend, float]:
    """The best blend on the first few folds, whose cells `scale` is at, and its score there."""
    histories = [entry.history(folds) for entry in entries]
    blend = Blend.fit(histories, scale)
    return blend, float(score(blend.errors(histories, scale.bands)[0], scale.bands))
