"""A blend of fits, with its bounds and intervals: all that a prediction needs."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from solvers.algebra import Array
from solvers.cells import Observations, Prediction
from solvers.prepare.bounds import Bounds
from solvers.sparse.encoding import Encoding
from solvers.sparse.fibres import FibreSums
from solvers.sparse.fit import Fit, Integers
from solvers.validate.intervals import Intervals, Traits

_CLIPPED_DEVIATIONS = 5.0


@dataclass(frozen=True)
class Moments:
    """In standard units, by cell."""

    mean: Array
    deviation: Array
    """The blend's own idea of its error."""
    disagreement: Array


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
    intervals: Intervals | None = None
    fibres: list[FibreSums] = field(default_factory=list)
    slopes: Array | None = None
    """In deviations, what each feature of the `fibres` adds."""

    def predict(self, indices: Integers) -> Prediction:
        moments = self.corrected(indices, self.blend(indices))
        values = self.natural(moments.mean, indices)
        if self.intervals is None:
            return Prediction(values, None, None)
        margins = self.margins(indices, moments)
        lower, upper = (self.natural(moments.mean + sign * margins, indices) for sign in (-1, 1))
        return Prediction(values, lower, upper)

    def blend(self, indices: Integers, by_cell: Array | None = None) -> Moments:
        """`by_cell` has other weights: one row for each fit that has any, one column a cell."""
        rows, used = self.encoding.rows(indices), np.flatnonzero(self.weights)
        weights = self.weights[used, None] if by_cell is None else by_cell
        members = np.array([self.fits[number].predict(rows) for number in used])
        means = self._clipped(members[:, 0], indices)
        mean = (weights * means).sum(axis=0)
        between = (weights * np.square(means - mean)).sum(axis=0)
        within = (weights * members[:, 1]).sum(axis=0)
        return Moments(mean, np.sqrt(within + between + 1e-30), np.sqrt(between))

    def corrected(
        self, indices: Integers, moments: Moments, shifts: Array | None = None
    ) -> Moments:
        if shifts is None:
            if self.slopes is None:
                return moments
            shifts = self.slopes @ self.fibre_features(indices)
        mean = self._clipped(moments.mean + moments.deviation * shifts, indices)
        return Moments(mean, moments.deviation, moments.disagreement)

    def fibre_features(self, indices: Integers) -> Array:
        return np.vstack([sums.features(self.encoding.shape, indices) for sums in self.fibres])

    def fibre_sums(self, modes: Sequence[int], cells: Observations) -> list[FibreSums]:
        moments = self.blend(cells.indices)
        errors = self.encoding.standard(cells.values, cells.indices) - moments.mean
        residuals = (errors / moments.deviation).clip(-_CLIPPED_DEVIATIONS, _CLIPPED_DEVIATIONS)
        return [FibreSums.of(mode, cells.shape, cells.indices, residuals) for mode in modes]

    def margins(self, indices: Integers, moments: Moments) -> Array:
        """Calibrated multiples of the deviation. So they widen as they should in slices that are
        emptier than any with a held-out cell."""
        assert self.intervals is not None
        return moments.deviation * self.intervals.margins(self.traits(indices, moments))

    def traits(self, indices: Integers, moments: Moments) -> Traits:
        encoding = self.encoding
        loneliness = 1 / np.sqrt(1.0 + self.counts[encoding.rows(indices).T])
        groups = list(zip(indices.T.astype(np.intp), encoding.shape, strict=True))
        variables = None if encoding.variables is None else groups[encoding.variables]
        features = [np.log(moments.deviation), *loneliness]
        return Traits(moments.mean, moments.disagreement, features, groups, variables=variables)

    def natural(self, values: Array, indices: Integers) -> Array:
        return self.encoding.natural(values, indices).clip(*self._ends(indices))

    def _clipped(self, values: Array, indices: Integers) -> Array:
        low, high = (self.encoding.standard(end, indices) for end in self._ends(indices))
        # A variable without observations has no unit, and its bounds no standard value.
        return np.fmin(np.fmax(values, low), high)

    def _ends(self, indices: Integers) -> list[Array]:
        return [self.encoding.pick(end, indices) for end in (self.bounds.low, self.bounds.high)]
