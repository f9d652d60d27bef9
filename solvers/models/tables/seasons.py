"""What repeats: profiles of the day, the week, the year and other cycles.

Each column is regressed on them by generalised least squares, since a slow swell that happens to
peak on two Tuesdays is no weekly cycle. Every octave of a profile's harmonics is shrunk as far as
the marginal likelihood asks, so a cycle that a column does not have drops out of it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, lapack

from solvers.algebra import Array, Indices
from solvers.durations import DAY, WEEK, YEAR
from solvers.models.estimator import Estimator, Fill, View
from solvers.numerics.timeline import Timeline

_MOST_KNOTS = 96
_MOST_NESTED_KNOTS = 170
_MEMORIES = np.array([0.1, 0.5, 1, 2, 4, 8, 16, 32, 100, 300])
_UPDATES = 5
# So many take no longer than the calls for one sparse product.
_DENSE_PRODUCTS = 5_000_000
_FIRST_SATURDAY = 2 * DAY


@dataclass(frozen=True)
class Term:
    """A periodic profile, straight between its knots."""

    period: float
    knots: int
    varies: str = ""
    """With the `weekend`, the `weekday` or the `season`, or not at all."""

    def weights(self, clock: Array) -> Array:
        """One row for each copy of the profile: how far it applies at each time."""
        day = (clock - _FIRST_SATURDAY) // DAY % 7
        match self.varies:
            case "weekend":
                return np.array([(day < 2) - 2 / 7])
            case "weekday":
                return np.asarray(day == np.arange(7)[:, None], dtype=np.float64)
            case "season":
                return np.array([wave(2 * np.pi * clock / YEAR) for wave in (np.cos, np.sin)])
        return np.ones((1, len(clock)))

    def design(self, clock: Array) -> tuple[Array, Indices, int]:
        """At each time, the weights of some knots and their numbers; and how many there are."""
        phase = clock / self.period % 1 * self.knots + 1e-7
        share = np.where(phase % 1 < 1e-6, 0, phase % 1)
        weights = self.weights(clock)
        knots = (phase.astype(np.intp) + np.array([[0], [1]])) % self.knots
        knots = knots + self.knots * np.arange(len(weights))[:, None, None]
        values = weights[:, None] * np.array([1 - share, share])
        return np.vstack(values), np.vstack(knots), len(weights) * self.knots

    def harmonics(self) -> tuple[Array, Indices]:
        """Waves over the knots, in columns, and the octave of each."""
        number = np.arange(self.knots)
        angles = 2 * np.pi * np.outer(number, number) / self.knots
        frequency = np.minimum(number, self.knots - number)
        octaves = np.ceil(np.log2(frequency + 1)).astype(np.intp)
        copies = len(self.weights(np.zeros(1)))
        return np.kron(np.eye(copies), np.cos(angles) + np.sin(angles)), np.tile(octaves, copies)


def _terms_for(periods: list[float], timeline: Timeline, calendar: bool) -> list[Term]:
    def knots(period: float, most: int) -> int:
        return max(1, min(round(period / timeline.step), most))

    terms = []
    for period in periods:
        if calendar and period == WEEK:
            terms += [Term(DAY, knots(DAY, 48), "weekend"), Term(DAY, knots(DAY, 24), "weekday")]
        elif calendar and period == YEAR:
            terms.append(Term(YEAR, knots(YEAR, 24)))
            if DAY in periods:
                terms.append(Term(DAY, knots(DAY, 12), "season"))
        else:
            nested = any(other < period and period / other % 1 < 1e-9 for other in periods)
            terms.append(Term(period, knots(period, _MOST_NESTED_KNOTS if nested else _MOST_KNOTS)))
    return terms


@dataclass(frozen=True)
class SeasonalPrior:
    """Which cycles each column has, and how strongly. One row a column."""

    terms: list[Term]
    variances: Array
    """Of each octave's coefficients, over the noise; 0 for one that has dropped out."""
    memories: Array
    """Of what the cycles leave, in steps."""

    @classmethod
    def fit(cls, table: Array, timeline: Timeline, terms: list[Term]) -> "SeasonalPrior":
        terms = [Term(1.0, 1), *terms]
        basis, groups = _basis(tuple(terms))
        variances = np.zeros((table.shape[2], groups.max() + 1))
        memories = np.ones(table.shape[2])
        for column, series in _columns(table, timeline, terms):
            residuals, own = series.values - series.values.mean(), np.full(groups.max() + 1, 0.05)
            for _ in range(2):
                memories[column], noise = _likeliest_memory(residuals, series.distances)
                live = own[groups] > 0
                equations = series.equations(memories[column], basis[:, live])
                found, noise = _shrink(*equations, len(residuals), noise, groups[live], own)
                residuals = series.values - series.design @ (basis[:, live] @ found)
            variances[column] = own / noise
        return cls(terms, variances, memories)


@dataclass(frozen=True)
class SeasonalProfile(Estimator):
    tag = "seasons-1"
    name = "seasonal profile"
    description = "usual levels"
    lends_to_folds = 1

    prior: SeasonalPrior
    profiles: Array
    """One row for each knot of each term, one column a column."""

    @classmethod
    def suits(cls, view: View) -> bool:
        return view.timeline is not None

    @classmethod
    def fit(cls, view: View, seed: int, like: Self | None) -> Self:
        table, timeline = view.values, view.timeline
        assert timeline is not None
        terms = _terms_for(view.plan.periods, timeline, view.plan.calendar)
        prior = like.prior if like else SeasonalPrior.fit(table, timeline, terms)
        basis, groups = _basis(tuple(prior.terms))
        profiles = np.zeros((len(basis), table.shape[2]))
        for column, series in _columns(table, timeline, prior.terms):
            variances = prior.variances[column, groups]
            if (live := variances > 0).any():
                gram, moment, _ = series.equations(prior.memories[column], basis[:, live])
                ridge = 1 / variances[live] + 1e-11 * gram.diagonal().max()
                coefficients = np.linalg.solve(gram + np.diag(ridge), moment)
                profiles[:, column] = basis[:, live] @ coefficients
        return cls(prior, profiles)

    def predict(self, view: View) -> Fill:
        assert view.timeline is not None
        profile = _design(self.prior.terms, view.timeline) @ self.profiles
        return Fill(np.broadcast_to(profile, view.values.shape))


def profile_of(view: View) -> Array:
    """For a model that needs the seasonal profile."""
    return view.parent(SeasonalProfile.name).mean


def anomalies(view: View) -> Array:
    """What the seasonal profile leaves of the values."""
    return view.values - profile_of(view)


@dataclass(frozen=True)
class _Series:
    """One column's observations, the members' one after another."""

    design: Array | sparse.csr_array
    values: Array
    distances: Array
    """From the observation before, in steps; at least 1, so that noise is not magnified."""

    def equations(self, memory: float, waves: Array) -> tuple[Array, Array, float]:
        """The normal equations and the sum of squares, once a Markov process is whitened."""
        kept = np.exp(-self.distances / memory)
        weights = (1 - kept**2) ** -0.5
        places = np.arange(len(kept) + 1)
        # The first observation keeps nothing of the one before, so any will do for that.
        columns = np.stack([(places[:-1] - 1).clip(min=0), places[:-1]], axis=1).ravel()
        taps = np.stack([-weights * kept, weights], axis=1).ravel()
        whiten = sparse.csr_array((taps, columns, 2 * places), shape=(len(kept), len(kept)))
        rows, target = whiten @ self.design, whiten @ self.values
        gram = waves.T @ ((rows.T @ rows) @ waves)
        return np.asarray(gram), waves.T @ np.asarray(rows.T @ target), float(target @ target)


def _columns(table: Array, timeline: Timeline, terms: list[Term]) -> Iterator[tuple[int, _Series]]:
    design, places = _design(terms, timeline), timeline.places
    for column in range(table.shape[2]):
        members, rows = np.nonzero(~np.isnan(table[:, :, column]))
        if len(rows) > 2:
            distances = np.maximum(np.diff(places[rows], prepend=0), 1)
            distances[np.diff(members, prepend=-1) != 0] = np.inf
            yield column, _Series(design[rows], table[members, rows, column], distances)


@lru_cache(maxsize=2)
def _basis(terms: tuple[Term, ...]) -> tuple[Array, Indices]:
    """All terms' waves over their knots, and each wave's group: its term's octave."""
    waves, octaves = zip(*(term.harmonics() for term in terms), strict=True)
    labels = np.concatenate([100 * number + own for number, own in enumerate(octaves)])
    return block_diag(*waves), np.unique(labels, return_inverse=True)[1]


def _design(terms: list[Term], timeline: Timeline) -> Array | sparse.csr_array:
    """One row a time, one column a knot."""
    weights, knots, counts = zip(*(term.design(timeline.clock) for term in terms), strict=True)
    starts = np.cumsum([0, *counts])
    values = np.vstack(weights)
    columns = np.vstack([own + start for own, start in zip(knots, starts, strict=False)])
    used = np.nonzero(values)
    shape = values.shape[1], starts[-1]
    design = sparse.coo_array((values[used], (used[1], columns[used])), shape=shape)
    return design.toarray() if shape[0] * shape[1] ** 2 < _DENSE_PRODUCTS else design.tocsr()


def _shrink(
    gram: Array,
    moment: Array,
    squares: float,
    count: int,
    noise: float,
    groups: Indices,
    variances: Array,
) -> tuple[Array, float]:
    """Ridge regression and its noise, with MacKay's updates of the groups' `variances` in place.

    The first group is the mean, which is not shrunk.
    """
    coefficients = np.zeros(len(moment))
    for _ in range(_UPDATES):
        variances[0] = 1e4
        live = np.flatnonzero(variances[groups] > 0)
        own, ridge = groups[live], noise / variances[groups[live]]
        block = gram[np.ix_(live, live)]
        root, failed = lapack.dpotrf(
            block + np.diag(ridge + 1e-11 * block.diagonal().max()), lower=1
        )
        if failed:
            break
        inverse = lapack.dtrtri(root, lower=1)[0]
        found = inverse.T @ (inverse @ moment[live])
        coefficients[:] = 0
        coefficients[live] = found
        freedom = np.bincount(own, 1 - ridge * np.square(inverse).sum(axis=0), len(variances))
        misfit = squares - 2 * found @ moment[live] + found @ block @ found
        noise = max(misfit / max(count - freedom.sum(), 1), 1e-10)
        # The extra degree of freedom doubts a group that chance alone could have made.
        variances[:] = np.bincount(own, found**2, len(variances)) / (freedom + 0.5)
        variances[freedom < 0.02 * np.bincount(groups, minlength=len(variances))] = 0
    variances[0] = 1e4
    return coefficients, noise


def _likeliest_memory(residuals: Array, distances: Array) -> tuple[float, float]:
    """That of a Markov process, and its variance."""
    distinct, which = np.unique(distances, return_inverse=True)
    kept = np.exp(-distinct / _MEMORIES[:, None])
    previous = np.roll(residuals, 1)
    now, both, before, counts = (
        np.bincount(which, terms)
        for terms in (residuals**2, residuals * previous, previous**2, None)
    )
    left = 1 - kept**2
    squares = ((now - 2 * kept * both + kept**2 * before) / left).sum(axis=1)
    best = np.argmin(len(which) * np.log(np.maximum(squares, 1e-30)) + np.log(left) @ counts)
    return float(_MEMORIES[best]), max(float(squares[best]) / len(which), 1e-10)
