"""Scores candidates on their held-out errors, and finds the mixture of them that errs least."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solvers.algebra import Array, Indices
from solvers.validate.bands import ErrorScale
from solvers.validate.intervals import cross_fitting

# A band with fewer cells gets no stronger ridge, as its weights come from the other bands.
_LEAST_BAND_CELLS = 20
# In independent cells: the evidence at which a band trusts itself as much as its neighbours.
_PRIOR_CELLS = 100.0
# The same for a kind of gap, against all kinds together.
_KIND_PRIOR_CELLS = 5.0
# The variance that one cell gives the logarithm of the ratio of two models' errors.
_CHANCE = 1.0
# Of a band's squared errors, the share that one of n tiles may hold is this over the root of n.
_LARGEST_SAY = 0.3
# Added to the correlations of the errors, so that chance does not choose between near equals.
_RIDGE = 0.015
# Each member must be refitted, so a band has few, and none of slight weight.
_MOST_MEMBERS = 4
_LEAST_WEIGHT = 0.05
_TINY = 1e-30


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
        bands, tiles = scale.bands, scale.tiles
        steps = [_steps_to_take(history, bands, tiles) for history in histories]
        if len(histories) == 1:
            return cls(steps, np.ones((1, scale.band_count)))
        errors = _rows(histories, steps)
        errors *= _damping(errors, bands, tiles)
        counts = np.bincount(bands, minlength=scale.band_count)
        by_band = np.split(np.argsort(bands, kind="stable"), counts.cumsum()[:-1])
        grams = np.array([errors[:, cells] @ errors[:, cells].T for cells in by_band])
        worth = np.array([_independent_cells(tiles[cells]) for cells in by_band])
        best = np.einsum("bii->bi", grams).argmin(axis=1)
        telling = np.array(
            [_telling_cells(errors[n, cells]) for n, cells in zip(best, by_band, strict=True)]
        )
        grams = _pooled(grams, np.minimum(worth, telling), scale.kinds)
        weights = mixture(grams, np.maximum(np.minimum(counts, telling), _LEAST_BAND_CELLS))
        return cls(steps, weights.T)

    @classmethod
    def cross_fitted(cls, histories: Sequence[Array], scale: ErrorScale) -> Array:
        """The two rows of `errors`, each cell by a blend whose weights and steps never saw it."""
        results = np.empty((2, len(scale.tiles)))
        for learning, judged in cross_fitting(scale.tiles):
            blend = cls.fit([history[:, learning] for history in histories], scale[learning])
            unseen = [history[:, judged] for history in histories]
            results[:, judged] = blend.errors(unseen, scale.bands[judged])
        return results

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


def _steps_to_take(history: Array, bands: Indices, tiles: Indices) -> int:
    """The most that are within a standard error of the best, or chance would stop a model early."""
    best = int(score(history, bands).argmin()) if len(history) > 1 else 0
    if best + 1 < len(history):
        squares = np.square(history[best], dtype=np.float64)
        levels = (np.bincount(bands, squares) / np.maximum(np.bincount(bands), 1) + _TINY)[bands]
        for step in range(len(history) - 1, best, -1):
            losses = np.bincount(tiles, (np.square(history[step]) - squares) / levels)
            # A loss in one tile alone is exactly one standard error, and must count.
            if losses.sum() < 0.999 * np.linalg.norm(losses):
                return step + 1
    return best + 1


def _damping(errors: Array, bands: Indices, tiles: Indices) -> Array:
    """Factors that keep a few tiles, which no candidate can predict, from choosing among them."""
    count = bands.max() + 1
    keys, tile = np.unique(tiles * count + bands, return_inverse=True)
    band, squares = keys % count, np.array([np.bincount(tile, row * row) for row in errors])
    totals = np.bincount(band, np.median(squares, axis=0))
    caps = _LARGEST_SAY * totals / np.sqrt(np.maximum(np.bincount(band), 1))
    factors: Array = np.sqrt(np.minimum(1, (caps[band] + _TINY) / (squares.min(axis=0) + _TINY)))
    return factors[tile]


def _rows(histories: Sequence[Array], steps: Sequence[int]) -> Array:
    rows = [history[step - 1] for history, step in zip(histories, steps, strict=True)]
    return np.array(rows, dtype=np.float64)


def _independent_cells(tiles: Indices) -> float:
    """The cells of a tile err together, so that they count for about their square root."""
    return float(np.sqrt(np.bincount(tiles)).sum())


def _telling_cells(errors: Array) -> float:
    """How many normal errors would fix a mean square as well: few, if a few of these decide it."""
    squares = np.square(errors / (np.abs(errors).max(initial=0) or 1.0))
    return float(3 * squares.sum() ** 2 / (squares @ squares)) if squares.any() else len(errors)


def _pooled(grams: Array, worth: Array, kinds: int) -> Array:
    """Each band's products of errors, drawn towards what the other bands lead one to expect.

    A variable with two held-out outages cannot choose among ten models by itself. But a model's
    standing is about that of its kind of gap, times how it does with that variable otherwise.
    """
    if len(grams) == 1:
        return grams
    count = grams.shape[1]
    sizes = np.sqrt(np.einsum("bii->bi", grams))
    sizes = np.maximum(sizes, 1e-6 * sizes.max(axis=1, keepdims=True) + _TINY)
    least = sizes.min(axis=1, keepdims=True)
    standing = np.log(sizes / least).reshape(-1, kinds, count)
    likeness = (grams / sizes[:, :, None] / sizes[:, None, :]).reshape(-1, kinds, count, count)
    weights = worth.reshape(-1, kinds, 1)

    def by_kind(values: Array, own: Array) -> Array:
        sums = (own * values).sum(axis=0)
        overall = sums.sum(axis=0) / own.sum()
        return np.asarray(
            (sums + _KIND_PRIOR_CELLS * overall) / (own.sum(axis=0) + _KIND_PRIOR_CELLS)
        )

    of_kind, totals = by_kind(standing, weights), weights.sum(axis=1) + _TINY
    of_group = (weights * (standing - of_kind)).sum(axis=1) / totals
    # Shrunk as far as chance explains the groups' differences.
    real = (
        np.average(of_group**2, axis=0, weights=totals[:, 0]) - _CHANCE * len(totals) / totals.sum()
    )
    of_group *= real.clip(min=0.01) / (real.clip(min=0.01) + _CHANCE / totals)
    expected = of_kind + of_group[:, None]
    # Where a band has cells, its own best model sets the level.
    leader = standing.argmin(axis=2)[..., None]
    level = (expected.min(axis=2, keepdims=True) + np.take_along_axis(expected, leader, 2)) / 2
    expected = np.exp(expected - level)
    prior = by_kind(likeness, weights[..., None]) * expected[..., None] * expected[..., None, :]
    own = likeness * np.exp(standing[..., None] + standing[..., None, :])
    trust = (weights / (weights + _PRIOR_CELLS))[..., None]
    return np.asarray((trust * own + (1 - trust) * prior).reshape(grams.shape))


def mixture(gram: Array, cells: Array | int) -> Array:
    """The few non-negative weights, summing to 1, under which the candidates' errors cancel best.

    `gram` has the products of their errors over that many cells. Both may be stacked.
    """
    grams, identity = gram.reshape(-1, *gram.shape[-2:]), np.eye(gram.shape[-1])
    norms = np.sqrt(np.einsum("bii->bi", grams)) + _TINY
    correlation = np.where(identity, 1, grams / norms[:, :, None] / norms[:, None, :])
    # A ridge keeps chance from deciding between near equals. With heavy tails it always could.
    correlation += identity * (_RIDGE + 1 / np.reshape(cells, (-1, 1, 1)))
    # Minimising w'Gw with sum(w) = 1 is, up to scale, minimising w'Gw - 2 sum(w).
    target = norms.min(axis=1, keepdims=True) / norms
    free, weights = np.ones(norms.shape, dtype=bool), np.zeros(norms.shape)
    open_ = np.arange(len(grams))
    # Backward elimination: the most negative go first, then the slightest, until the rest are few.
    while len(open_):
        own = free[open_]
        system = np.where(own[:, :, None] & own[:, None, :], correlation[open_], identity)
        found = np.linalg.solve(system, (own * target[open_])[..., None])[..., 0] * target[open_]
        weights[open_] = found = found / found.sum(axis=1, keepdims=True)
        least = np.where(own, found, np.inf).min(axis=1, keepdims=True)
        unsettled = (own.sum(axis=1) > _MOST_MEMBERS) | (least[:, 0] < _LEAST_WEIGHT)
        dropped = found <= least / 2
        dropped[np.arange(len(own)), np.where(own, found, np.inf).argmin(axis=1)] = True
        free[open_] &= ~dropped
        open_ = open_[unsettled]
    return weights.reshape(gram.shape[:-1])
