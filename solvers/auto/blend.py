"""Scores candidates on their held-out errors, and finds the mixture of them that errs least."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from solvers.algebra import Array, Indices
from solvers.auto.profile import Profile
from solvers.auto.views import View
from solvers.trust.evidence import held_cells, held_depths
from solvers.trust.gaps import Depths
from solvers.trust.holdout import Fold, Holdout
from solvers.trust.slices import root_mean_square

_MOST_GROUPS = 4
_CELLS_A_GROUP = 120
_LEAST_BAND_CELLS = 20
_MOST_MEMBERS = 4
_LEAST_WEIGHT = 0.05
_TINY = 1e-30


@dataclass(frozen=True)
class Yardstick:
    """What errors are measured against.

    Cells fall into bands, each with a blend of its own: head counts and growth rates are seldom
    best filled by the same model, nor are lone gaps and large holes. With mixed units, each slice
    also has its own measure.
    """

    sizes: Array
    groups: Indices
    """Of slices of like size. It broadcasts against the tensor, as `sizes` and `depths` do."""
    depths: Depths
    kinds: int

    @classmethod
    def of(cls, data: Array, profile: Profile, holdout: Holdout) -> "Yardstick":
        kinds = len(holdout.kinds)
        depths = holdout.depths if kinds > 1 else np.zeros((), dtype=np.int8)
        if profile.units is None:
            values = data[~np.isnan(data)]
            spread = root_mean_square(values - values.mean())
            size = max(spread, 1e-9 * root_mean_square(values)) or 1.0
            return cls(np.asarray(size), np.zeros((), dtype=np.intp), depths, kinds)
        lens = View(centred=True, standardized=profile.units).focus(data)
        sizes = lens.size * lens.spread
        observed = int(np.count_nonzero(~np.isnan(data)))
        room = max(1, observed // _CELLS_A_GROUP)
        count = min(_MOST_GROUPS, sizes.size, room)
        groups = _by_size(sizes, count)
        if profile.magnitudes is not None:
            # Or the large countries alone would choose the model for the small ones.
            count = min(_MOST_GROUPS, room // count)
            groups = groups * count + _by_size(profile.magnitudes, count)
        return cls(sizes, groups, depths, kinds)

    @property
    def bands(self) -> Indices:
        return np.asarray(self.groups * self.kinds + self.depths)

    @property
    def band_count(self) -> int:
        return (int(self.groups.max()) + 1) * self.kinds

    def at(self, shape: tuple[int, ...], folds: Sequence[Fold]) -> "Yardstick":
        position = np.unravel_index(held_cells(folds), shape)
        sizes, groups = np.broadcast_to(self.sizes, shape), np.broadcast_to(self.groups, shape)
        return Yardstick(sizes[position], groups[position], held_depths(folds), self.kinds)


def _by_size(sizes: Array, count: int) -> Indices:
    places = sizes.ravel().argsort(kind="stable").argsort()
    return (places * count // sizes.size).reshape(sizes.shape)


def score(errors: Array, bands: Indices) -> Array:
    """The geometric mean over the bands of the root mean square along the last axis."""
    counts = np.bincount(bands)
    logarithms = [
        np.log(np.mean(np.square(errors[..., bands == band], dtype=np.float64), axis=-1) + _TINY)
        for band in np.flatnonzero(counts)
    ]
    scores: Array = np.exp(np.average(logarithms, axis=0, weights=counts[counts > 0]) / 2)
    return scores


@dataclass(frozen=True)
class Blend:
    steps: list[int]
    """For each candidate, how many steps to take."""
    weights: Array
    """One row a candidate, one column a band; each column sums to 1."""

    @classmethod
    def fit(cls, histories: Sequence[Array], bands: Indices, band_count: int) -> "Blend":
        """A history has a candidate's errors: one row a step, one column a held-out cell."""
        steps = [int(score(history, bands).argmin()) + 1 for history in histories]
        errors = _rows(histories, steps)
        columns = [
            _mixture(errors[:, bands == band] if count >= _LEAST_BAND_CELLS else errors)
            for band, count in enumerate(np.bincount(bands, minlength=band_count))
        ]
        return cls(steps, np.stack(columns, axis=1))

    @property
    def members(self) -> list[int]:
        """The candidates that have any weight, the heaviest first."""
        totals = self.weights.sum(axis=1)
        return [int(number) for number in np.argsort(-totals, kind="stable") if totals[number]]

    def errors(self, histories: Sequence[Array], bands: Indices) -> tuple[Array, Array]:
        """The blend's errors, and its members' weighted standard deviation about it."""
        errors, weights = _rows(histories, self.steps), self.weights[:, bands]
        blended = (weights * errors).sum(axis=0)
        return blended, np.sqrt((weights * np.square(errors - blended)).sum(axis=0))


def _rows(histories: Sequence[Array], steps: Sequence[int]) -> Array:
    rows = [history[step - 1] for history, step in zip(histories, steps, strict=True)]
    return np.array(rows, dtype=np.float64)


def _mixture(errors: Array) -> Array:
    """The few non-negative weights, summing to 1, under which the rows cancel best."""
    gram = errors @ errors.T
    norms = np.sqrt(np.diag(gram)) + _TINY
    # With few cells, a little ridge keeps chance from deciding between near equals.
    correlation = gram / np.outer(norms, norms) + np.eye(len(gram)) / errors.shape[1]
    root = np.linalg.cholesky(correlation)
    # Minimising w'Gw with sum(w) = 1 is, up to scale, minimising w'Gw - 2 sum(w).
    target = np.linalg.solve(root, norms.min() / norms)
    active = np.arange(len(gram))
    while True:
        weights = np.zeros(len(gram))
        weights[active] = nnls(root.T[:, active], target)[0] * norms.min() / norms[active]
        weights /= weights.sum()
        active = np.flatnonzero(weights)
        if len(active) <= _MOST_MEMBERS and weights[active].min() >= _LEAST_WEIGHT:
            return weights
        active = np.delete(active, weights[active].argmin())
