"""How an array model takes in new rows or members, as one of a stored table's models.

Its fit is a tensor, which says nothing of other slices.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Protocol

import numpy as np

from solvers.algebra import Array
from solvers.models.arrays.candidate import Candidate, Snapshot, after_steps
from solvers.monitor import Checkpoint
from solvers.numerics.gaussian import MOST_JOINT_COLUMNS, Gaussian, predict_rows, related_columns
from solvers.numerics.tables import column_means
from solvers.prepare.layout import Layout
from solvers.prepare.scaling import Transform


class Carried(Protocol):
    tag: ClassVar[str]

    def predict(self, data: Array, layout: Layout, checkpoint: Checkpoint) -> Array | None:
        """Every cell of a tensor with new slices. None if the model breaks down on it."""


@dataclass(frozen=True)
class Replay:
    """The steps that the search chose, taken again on the new slices and the stored ones."""

    tag: ClassVar[str] = "replay-1"

    candidate: Candidate
    steps: list[int]
    """For each of its ancestors, from the first, and then for itself."""

    def predict(self, data: Array, layout: Layout, checkpoint: Checkpoint) -> Array | None:
        snapshot = None
        for candidate, steps in zip(self.candidate.lineage(), self.steps, strict=True):
            suited = replace(candidate, model=candidate.model.for_shape(data.shape))
            snapshot = after_steps(suited.snapshots(data, snapshot, checkpoint), steps)
            if snapshot is None:
                return None
        return snapshot.tensor() if snapshot else None


@dataclass(frozen=True)
class RowPatterns:
    """For samples, which must not depend on those filled with them: how the fitted rows vary."""

    tag: ClassVar[str] = "row-patterns-1"

    transform: Transform
    groups: list[Gaussian]

    @classmethod
    def of(cls, snapshot: Snapshot, data: Array, layout: Layout) -> "RowPatterns":
        fitted = layout.table(snapshot.fit.tensor).astype(np.float64)
        noise = column_means(np.square(layout.table(snapshot.transform.forward(data)) - fitted))
        groups = []
        for columns in related_columns(fitted, MOST_JOINT_COLUMNS):
            rows = fitted[0][:, columns]
            covariance = np.atleast_2d(np.cov(rows.T))
            # An exact fit leaves no noise, and its covariance no inverse.
            covariance += np.diag(noise[columns] + 1e-8 * (covariance.diagonal().max() or 1.0))
            groups.append(Gaussian(columns, rows.mean(axis=0), np.linalg.inv(covariance)))
        return cls(snapshot.transform, groups)

    def predict(self, data: Array, layout: Layout, checkpoint: Checkpoint) -> Array:
        table = predict_rows(self.groups, layout.table(self.transform.forward(data)))[0]
        return self.transform.backward(layout.tensor(table, data.shape))


WAYS: tuple[type[Carried], ...] = (Replay, RowPatterns)
