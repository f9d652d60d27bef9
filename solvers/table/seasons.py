"""What repeats: profiles of the day, the week, the year and other cycles.

Each column is regressed on them by generalised least squares, since a slow swell that happens to
peak on two Tuesdays is no weekly cycle. Every octave of a profile's harmonics is shrunk as far as
the marginal likelihood asks, so a cycle that a column does not have drops out of it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from solvers.algebra import Array, Indices
from solvers.durations import DAY, WEEK, YEAR
from solvers.table.layout import Timeline

_MOST_KNOTS = 96
_MOST_NESTED_KNOTS = 170
_MEMORIES = np.array([0.1, 0.5, 1, 2, 4, 8, 16, 32, 100, 300])
_UPDATES = 5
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

    def design(self, clock: Array) -> sparse.csr_array:
        phase = clock / self.period % 1 * self.knots + 1e-7
        share = np.where(phase % 1 < 1e-6, 0, phase % 1)
        weights = self.weights(clock)
        copies, rows = np.nonzero(weights)
        knots = (phase.astype(np.intp)[rows] + np.array([[0], [1]])) % self.knots
        values = np.array([1 - share[rows], share[rows]]) * weights[copies, rows]
        cells = np.tile(rows, 2), (copies * self.knots + knots).ravel()
        shape = len(clock), len(weights) * self.knots
        return sparse.csr_array((values.ravel(), cells), shape=shape)

    def harmonics(self) -> tuple[Array, Indices]:
        """Waves over the knots, in columns, and the octave of each."""
        number = np.arange(self.knots)
        angles = 2 * np.pi * np.outer(number, number) / self.knots
        frequency = np.minimum(number, self.knots - number)
        octaves = np.ceil(np.log2(frequency + 1)).astype(np.intp)
        copies = len(self.weights(np.zeros(1)))
        return np.kron(np.eye(copies), np.cos(angles) + np.sin(angles)), np.tile(octaves, copies)


def calendar_periods(timeline: Timeline) -> list[float]:
    """Those that the rows are close enough and many enough to show."""
    span = float(np.ptp(timeline.positions)) + timeline.step
    cycles = {DAY: 2.0, WEEK: 1.9, YEAR: 1.4}
    return [p for p, least in cycles.items() if 2.5 * timeline.step <= p <= span / least]


def terms_for(periods: list[float], timeline: Timeline, calendar: bool) -> list[Term]:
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
class Seasons:
    terms: list[Term]
    profiles: Array
    """One row for each knot of each term, one column a column."""

    @classmethod
    def fit(
        cls, table: Array, timeline: Timeline, terms: list[Term], checkpoint: Callable[[], None]
    ) -> "Seasons":
        terms = [Term(1.0, 1), *terms]
        design, places = _design(terms, timeline), timeline.places
        waves, octaves = zip(*(term.harmonics() for term in terms), strict=True)
        basis = sparse.block_diag(waves).toarray()
        labels = np.concatenate([100 * number + own for number, own in enumerate(octaves)])
        groups = np.unique(labels, return_inverse=True)[1]
        profiles = np.zeros((len(basis), table.shape[2]))
        for column in range(table.shape[2]):
            checkpoint()
            members, rows = np.nonzero(~np.isnan(table[:, :, column]))
            if len(rows) > 2:
                distances = np.where(
                    np.diff(members, prepend=-1), np.inf, np.diff(places[rows], prepend=0)
                )
                values = table[members, rows, column]
                profiles[:, column] = _regress(design[rows], values, distances, basis, groups)
        return cls(terms, profiles)

    def predict(self, timeline: Timeline) -> Array:
        return np.asarray(_design(self.terms, timeline) @ self.profiles)


def _design(terms: list[Term], timeline: Timeline) -> sparse.csr_array:
    design = sparse.csr_array(sparse.hstack([term.design(timeline.clock) for term in terms]))
    design.eliminate_zeros()
    return design


def _regress(
    design: sparse.csr_array, values: Array, distances: Array, basis: Array, groups: Indices
) -> Array:
    """The first group is the mean, which is not shrunk."""
    count = len(values)
    residuals, profile = values - values.mean(), np.zeros(len(basis))
    variances = np.full(groups.max() + 1, 0.05)
    for _ in range(2):
        kept, weights = _whitening(residuals, distances)
        diagonals = [weights, -(weights * kept)[1:]]
        whiten = sparse.diags_array(diagonals, offsets=[0, -1], format="csr")
        rows, target = whiten @ design, whiten @ values
        live = np.flatnonzero(variances[groups] > 0)
        waves = basis[:, live]
        gram, moment = waves.T @ ((rows.T @ rows) @ waves), waves.T @ (rows.T @ target)
        noise = max(float(np.mean(np.square(whiten @ residuals))), 1e-10)
        coefficients = _shrink(
            gram, moment, float(target @ target), count, noise, groups[live], variances
        )
        profile = waves @ coefficients
        residuals = values - design @ profile
    return profile


def _shrink(
    gram: Array,
    moment: Array,
    squares: float,
    count: int,
    noise: float,
    groups: Indices,
    variances: Array,
) -> Array:
    """Ridge regression with MacKay's updates of the groups' `variances`, in place."""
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
    return coefficients


def _whitening(residuals: Array, distances: Array) -> tuple[Array, Array]:
    """For the likeliest Markov process, what each value keeps of the last, and the rest's weight."""
    distinct, which = np.unique(np.maximum(distances, 1), return_inverse=True)
    kept = np.exp(-distinct / _MEMORIES[:, None])
    previous = np.roll(residuals, 1)
    now, both, before, counts = (
        np.bincount(which, terms)
        for terms in (residuals**2, residuals * previous, previous**2, None)
    )
    left = 1 - kept**2
    squares = ((now - 2 * kept * both + kept**2 * before) / left).sum(axis=1)
    best = np.argmin(len(which) * np.log(np.maximum(squares, 1e-30)) + np.log(left) @ counts)
    return kept[best][which], left[best][which] ** -0.5
