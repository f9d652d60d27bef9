"""A blend of fits, with its bounds and intervals: all that a prediction needs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solvers.algebra import Array
from solvers.bounds import Bounds
from solvers.cells import Prediction
from solvers.sparse.encoding import Encoding
from solvers.sparse.fit import Fit, Integers
from solvers.trust.intervals import Intervals, Traits


@dataclass(frozen=True)
class Predictor:
    encoding: Encoding
    fits: list[Fit]
    weights: Array
    """Of the fits. One that serves as the baseline or for the factors alone has none."""
    counts: Integers
    """By row, the cells that were fitted."""
    bounds: Bounds
    """By variable."""
    intervals: Intervals | None

    def predict(self, indices: Integers) -> Prediction:
        mean, deviation, traits = self.moments(indices)
        values = self._natural(mean, indices)
        if self.intervals is None:
            return Prediction(values, None, None)
        margin = deviation * self.intervals.margins(traits)
        return Prediction(
            values, self._natural(mean - margin, indices), self._natural(mean + margin, indices)
        )

    def moments(self, indices: Integers) -> tuple[Array, Array, Traits]:
        """In standard units, the blend's mean and its own idea of its error.

        Intervals are calibrated multiples of that, so they widen as they should in slices that
        are emptier than any with a held-out cell.
        """
        rows, used = self.encoding.rows(indices), np.flatnonzero(self.weights)
        members = np.array([self.fits[number].predict(rows) for number in used])
        return self.combine(indices, members[:, 0], members[:, 1], self.weights[used, None])

    def combine(
        self, indices: Integers, means: Array, variances: Array, weights: Array
    ) -> tuple[Array, Array, Traits]:
        """The arrays have one row a member, and one column a cell."""
        encoding = self.encoding
        ends = (encoding.pick(end, indices) for end in (self.bounds.low, self.bounds.high))
        means = means.clip(*(encoding.standard(end, indices) for end in ends))
        mean = (weights * means).sum(axis=0)
        disagreement = np.sqrt((weights * np.square(means - mean)).sum(axis=0))
        deviation = np.sqrt((weights * variances).sum(axis=0) + disagreement**2 + 1e-30)
        loneliness = 1 / np.sqrt(1.0 + self.counts[encoding.rows(indices).T])
        groups = list(zip(indices.T.astype(np.intp), encoding.shape, strict=True))
        variables = None if encoding.variables is None else groups[encoding.variables]
        features: Sequence[Array] = [np.log(deviation), *loneliness]
        return mean, deviation, Traits(mean, disagreement, features, groups, variables=variables)

    def _natural(self, values: Array, indices: Integers) -> Array:
        ends = (self.encoding.pick(end, indices) for end in (self.bounds.low, self.bounds.high))
        return self.encoding.natural(values, indices).clip(*ends)
