"""Scores candidates on their held-out errors, and finds the mixture of them that errs least."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from solvers.algebra import Array, Indices, Mask
from solvers.auto.profile import Profile
from solvers.auto.views import Scaling
from solvers.trust.evidence import held_cells, held_depths, held_tiles
from solvers.trust.gaps import Depths
from solvers.trust.holdout import Fold, Holdout
from solvers.trust.intervals import cross_fitting
from solvers.trust.slices import root_mean_square

_MOST_VARIABLES = 200
_MOST_GROUPS = 4
_CELLS_A_GROUP = 120
_LEAST_BAND_CELLS = 20
# In independent cells: the evidence at which a band trusts itself as much as its neighbours.
_PRIOR_CELLS = 30.0
_WORST_LENT = 1.5
_RIDGE = 0.04
_MOST_MEMBERS = 4
_LEAST_WEIGHT = 0.05
_TINY = 1e-30


@dataclass(frozen=True)
class ErrorScale:
    """What errors are measured against.

    Cells fall into bands, each with a blend of its own: head counts and growth rates are seldom
    best filled by the same model, nor are lone gaps and large holes. With mixed units, each slice
    also has its own measure.
    """

    sizes: Array
    groups: Indices
    """By variable, and by the size of a member. It broadcasts against the tensor, as `sizes` and `depths` do."""
    depths: Depths
    kinds: int
    group_count: int = 1
    tiles: Indices | None = None
    """At held-out cells, the tile of each."""

    @classmethod
    def of(
        cls, data: Array, profile: Profile, holdout: Holdout, depths: Depths | None = None
    ) -> "ErrorScale":
        kinds = len(holdout.kinds)
        depths = holdout.depths if depths is None else depths
        depths = depths if kinds > 1 else np.zeros((), dtype=np.int8)
        if profile.units is None:
            values = data[~np.isnan(data)]
            spread = root_mean_square(values - values.mean())
            size = max(spread, 1e-9 * root_mean_square(values)) or 1.0
            return cls(np.asarray(size), np.zeros((), dtype=np.intp), depths, kinds)
        lens = Scaling(centred=True, standardized=profile.units).focus(data)
        sizes = lens.size * lens.spread
        groups = np.arange(sizes.size).reshape(sizes.shape) % _MOST_VARIABLES
        if profile.magnitudes is not None:
            # Or the large countries alone would choose the model for the small ones.
            room = int(np.count_nonzero(~np.isnan(data))) // _CELLS_A_GROUP // sizes.size
            count = max(1, min(_MOST_GROUPS, room))
            groups = groups * count + _by_size(profile.magnitudes, count) if count > 1 else groups
        return cls(sizes, groups, depths, kinds, int(groups.max()) + 1)

    @property
    def bands(self) -> Indices:
        return np.asarray(self.groups * self.kinds + self.depths)

    @property
    def band_count(self) -> int:
        return self.group_count * self.kinds

    def at(self, shape: tuple[int, ...], folds: Sequence[Fold]) -> "ErrorScale":
        position = np.unravel_index(held_cells(folds), shape)
        sizes, groups = np.broadcast_to(self.sizes, shape), np.broadcast_to(self.groups, shape)
        held = {"depths": held_depths(folds), "tiles": held_tiles(folds)}
        return replace(self, sizes=sizes[position], groups=groups[position], **held)  # type: ignore[arg-type]

    def __getitem__(self, cells: Mask) -> "ErrorScale":
        """Of a scale at held-out cells, that at some of them."""
        tiles = None if self.tiles is None else self.tiles[cells]
        parts = self.sizes[cells], self.groups[cells], self.depths[cells]
        return ErrorScale(*parts, self.kinds, self.group_count, tiles)


def _by_size(sizes: Array, count: int) -> Indices:
    places = sizes.ravel().argsort(kind="stable").argsort()
    return (places * count // sizes.size).reshape(sizes.shape)


def score(errors: Array, bands: Indices) -> Array:
    """The geometric mean over the bands of the root mean square along the last axis."""
    counts = np.bincount(bands)
    squares = np.square(errors, dtype=np.float64).reshape(-1, len(bands))
    if (used := counts > 0).sum() == 1:
        means = squares.mean(axis=1, keepdims=True)
    else:
        means = np.array([np.bincount(bands, row)[used] for row in squares]) / counts[used]
    logarithms = np.log(means + _TINY) @ counts[used] / len(bands)
    scores: Array = np.exp(logarithms / 2).reshape(errors.shape[:-1])
    return scores


@dataclass(frozen=True)
class Blend:
    steps: list[int]
    """For each candidate, how many steps to take."""
    weights: Array
    """One row a candidate, one column a band; each column sums to 1."""

    @classmethod
    def fit(cls, histories: Sequence[Array], scale: ErrorScale) -> "Blend":
        """A history has a candidate's errors: one row a step, one column a cell of `scale`."""
        bands = scale.bands
        steps = [int(score(history, bands).argmin()) + 1 for history in histories]
        errors = _rows(histories, steps)
        counts = np.bincount(bands, minlength=scale.band_count)
        by_band = np.split(np.argsort(bands, kind="stable"), counts.cumsum()[:-1])
        grams = np.array([errors[:, cells] @ errors[:, cells].T for cells in by_band])
        tiles = np.arange(len(bands)) if scale.tiles is None else scale.tiles
        worth = np.array([_independent_cells(tiles[cells]) for cells in by_band])
        grams, counts = _pooled(grams, worth, scale.kinds), np.maximum(counts, _LEAST_BAND_CELLS)
        # The bands without cells are many, and those of one kind are alike.
        columns, known = [], {}
        for gram, count in zip(grams, counts, strict=True):
            if (key := gram.tobytes()) not in known:
                known[key] = mixture(gram, count)
            columns.append(known[key])
        return cls(steps, np.stack(columns, axis=1))

    @classmethod
    def cross_fitted(cls, histories: Sequence[Array], scale: ErrorScale) -> tuple[Array, Array]:
        """`errors` at each held-out cell, of a blend whose weights and steps never saw it."""
        assert scale.tiles is not None
        errors, disagreement = np.empty((2, len(scale.tiles)))
        for learning, judged in cross_fitting(scale.tiles):
            blend = cls.fit([history[:, learning] for history in histories], scale[learning])
            unseen = [history[:, judged] for history in histories]
            errors[judged], disagreement[judged] = blend.errors(unseen, scale.bands[judged])
        return errors, disagreement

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


def _independent_cells(tiles: Indices) -> float:
    """The cells of a tile err together, so that they count for about their square root."""
    return float(np.sqrt(np.bincount(tiles)).sum())


def _pooled(grams: Array, worth: Array, kinds: int) -> Array:
    """Each band's products of errors, drawn towards those of all bands of its kind of gap.

    A variable with two held-out outages cannot choose among ten models by itself.
    """
    if len(grams) == 1:
        return grams
    sizes = np.sqrt(np.einsum("bii->bi", grams)) + _TINY
    least = sizes.min(axis=1, keepdims=True)
    own = grams / np.square(least)[:, :, None]
    # A model that fails one variable may still be the best for the next.
    damping = np.minimum(_WORST_LENT * least / sizes, 1)
    lent = own * damping[:, :, None] * damping[:, None, :] * worth[:, None, None]
    overall = lent.sum(axis=0) / worth.sum()
    for kind in range(kinds):
        bands = slice(kind, None, kinds)
        prior = (lent[bands].sum(axis=0) + _PRIOR_CELLS * overall) / (
            worth[bands].sum() + _PRIOR_CELLS
        )
        # With nothing to go by, a band must not trust a model that fails others.
        doubt = np.sqrt(np.average(np.square(damping) ** -1, axis=0, weights=worth))
        for band in range(kind, len(grams), kinds):
            if worth[band]:
                own[band] += (prior - own[band]) * _PRIOR_CELLS / (worth[band] + _PRIOR_CELLS)
            else:
                own[band] = prior * np.outer(doubt, doubt)
    return np.asarray(own)


def mixture(gram: Array, cells: int) -> Array:
    """The few non-negative weights, summing to 1, under which the candidates' errors cancel best.

    `gram` has the products of their errors over that many cells.
    """
    norms = np.sqrt(np.diag(gram)) + _TINY
    # A ridge keeps chance from deciding between near equals. With heavy tails it always could.
    correlation = gram / np.outer(norms, norms) + np.eye(len(gram)) * (_RIDGE + 1 / cells)
    # Minimising w'Gw with sum(w) = 1 is, up to scale, minimising w'Gw - 2 sum(w).
    target = norms.min() / norms
    allowed = np.ones(len(gram), dtype=bool)
    while True:
        weights = _nonnegative_minimum(correlation, target, allowed) * target
        weights /= weights.sum()
        allowed = weights > 0
        if allowed.sum() <= _MOST_MEMBERS and weights[allowed].min() >= _LEAST_WEIGHT:
            return weights
        allowed[np.where(allowed, weights, 2).argmin()] = False


def _nonnegative_minimum(matrix: Array, target: Array, allowed: Mask) -> Array:
    """Of x'Ax / 2 - b'x, by Lawson and Hanson's method. SciPy's takes long to import."""
    x = np.zeros(len(target))
    for _ in range(3 * len(target)):
        gains = np.where(allowed & (x == 0), target - matrix @ x, 0)
        if gains.max() <= 1e-12 * target[allowed].max():
            break
        free = x > 0
        free[gains.argmax()] = True
        while free.any():
            trial = np.zeros(len(x))
            trial[free] = np.linalg.solve(matrix[free][:, free], target[free])
            if not (blocked := free & (trial <= 0)).any():
                x = trial
                break
            room = np.where(blocked, x / np.maximum(x - trial, _TINY), np.inf)
            x += room.min() * (trial - x)
            x[room.argmin()], free[room.argmin()] = 0, False
    return x
