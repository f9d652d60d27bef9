"""One candidate's record on the held-out cells."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import inf

import numpy as np

from solvers.algebra import Array
from solvers.auto.blend import Blend, ErrorScale, score
from solvers.auto.candidate import Candidate, Snapshot

SOLVED = 3e-6
"""Scores are shares of the data's spread. Below this, nothing is left to look for."""

_CLEAR_GAIN = 0.003
# A score on fewer cells than this is too noisy to stop a model early on.
_FEW_CELLS = 300


@dataclass(eq=False)
class Trial:
    candidate: Candidate
    step_cost: float
    parent: "Trial | None" = None
    """The trial of the candidate's parent. It is finished, and its `best` is this one's start."""
    errors: list[list[Array]] = field(default_factory=list)
    """By fold and step, the held-out cells' errors over their scale."""
    scores: list[float] = field(default_factory=list)
    """On the first fold, by step."""
    band_scores: Array = field(default_factory=lambda: np.array(inf))
    """On the first fold, each band's least score at any step."""
    best: Snapshot | None = None
    """The step that scored best on the first fold."""
    finished: bool = False

    @property
    def score(self) -> float:
        return min(self.scores, default=inf)

    @property
    def best_step(self) -> int:
        return int(np.argmin(self.scores)) + 1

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
        """The steps to wait for a gain. A warm start has no slow beginning to sit out."""
        usual = self.candidate.model.stopping.patience
        return (min(usual, 2) if self.parent else usual) + 2 * (len(self.errors[0][0]) < _FEW_CELLS)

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
        """Add a step on the first fold, whose cells `scale` is at."""
        if not self.errors:
            self.errors.append([])
        self.errors[0].append(errors)
        bands = scale.bands
        if (new := float(score(errors, bands))) < self.score:
            self.best = snapshot
        self.scores.append(new)
        counts = np.bincount(bands)
        squares = np.bincount(bands, np.square(errors, dtype=np.float64))[counts > 0]
        self.band_scores = np.minimum(self.band_scores, np.sqrt(squares / counts[counts > 0]))

    def least_score(self, folds: int, scale: ErrorScale) -> float:
        """At its best step on the first few folds, whose cells `scale` is at."""
        return float(score(self.history(folds), scale.bands).min())

    def history(self, folds: int) -> Array:
        """One row a step. A fold that converged early keeps its last errors."""
        steps = range(len(self.scores))
        runs = self.errors[:folds]
        return np.array(
            [np.concatenate([run[min(s, len(run) - 1)] for run in runs]) for s in steps]
        )


def blend_of(trials: Sequence[Trial], folds: int, scale: ErrorScale) -> tuple[Blend, float]:
    """The best blend on the first few folds, whose cells `scale` is at, and its score there."""
    histories = [trial.history(folds) for trial in trials]
    blend = Blend.fit(histories, scale)
    return blend, float(score(blend.errors(histories, scale.bands)[0], scale.bands))
