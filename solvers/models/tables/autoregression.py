"""A vector autoregression, which lets each series lead, follow or ignore the others.

It is a Gaussian field over all cells, whose mean in the gaps is found by conjugate gradients. They
are preconditioned by a model of two lags, whose equations are banded. The coefficients are learnt
by stochastic expectation maximisation: draw the gaps, regress, and again.

The series come without their seasonal profiles, each of which was estimated alone. Their errors
would spoil a close tie between two series, so the profiles are predictors too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import lapack

from solvers.algebra import Array, Indices, Mask
from solvers.models.estimator import Estimator, Fill, View
from solvers.models.tables.related import related_series
from solvers.models.tables.seasons import anomalies, profile_of
from solvers.numerics.linear import conjugate_gradients
from solvers.numerics.timeline import Timeline

# A shorter series has too few examples of even the short lags.
_LEAST_ROWS = 50
# The lags of the preconditioner.
_SHORT = 2
_ITERATIONS = 25
_MOST_FITTED_ROWS = 12_000
_PROFILE_LAGS = np.array([(0, 0), (1, 1), (2, 2)])
# The degrees of freedom of the innovations' Student distribution.
_TAILS = 4.0
# In degrees of freedom: the evidence that a predictor needs to differ from the others of its lag.
_POOLING = 5.0


def _lags_for(rows: int, periods: list[float]) -> Indices:
    """The nearest and farthest lag of each predictor, which is the mean over that window."""
    lags = [(1, 1), (2, 2), (3, 3), (4, 7), (8, 20), (21, 70)]
    cycles = sorted(round(period) for period in periods if 4.5 < period < min(rows / 5, 700))
    for period in cycles[:1]:
        lags += [(period - 1, period - 1), (period, period), (period + 1, period + 1)]
    return np.array([lag for lag in lags if lag[1] <= _SHORT or lag[1] < rows / 5])


@dataclass(frozen=True)
class Autoregression:
    columns: Indices
    lags: Indices
    coefficients: Array
    """Predictors x series x predicted series. Those of the profiles, if any, follow the lags'."""
    whitener: Array
    """Innovations times this are independent, and of variance 1."""
    short: Array
    """The whitened filter of the model with two lags, by lag from 0."""

    @classmethod
    def fit(
        cls,
        series: Array,
        guess: Array,
        profile: Array,
        columns: Indices,
        lags: Indices,
        seed: int,
        checkpoint: Callable[[], None],
    ) -> "Autoregression":
        """`series` has rows on an even grid, and gaps for which `guess` has a start."""
        series, guess, profile = (
            part[-_MOST_FITTED_ROWS:, columns] for part in (series, guess, profile)
        )
        missing, rng = np.isnan(series), np.random.default_rng([seed, 0xA7])
        start = np.where(missing, guess, series)
        forcing = _forcing(profile) if np.ptp(profile, axis=0).any() else []
        regression = _Regression(columns, lags, forcing, max(1 - missing.mean(), 0.02))
        model = regression.update(start, 1.0)
        rounds = 2 + int(6 * missing.mean())
        for number in range(rounds):
            checkpoint()
            drawn = _Field(model, missing, start, forcing).solve(rng)
            # The last rounds are averaged, which evens out the luck of the draws.
            model = regression.update(drawn, 1 / max(number - rounds + 3, 1))
        return model

    def predict(self, series: Array, guess: Array, profile: Array) -> Array:
        series, guess, profile = (part[:, self.columns] for part in (series, guess, profile))
        missing = np.isnan(series)
        field = _Field(self, missing, np.where(missing, guess, series), _forcing(profile))
        filled = field.solve()
        return np.where(missing, filled, filled - field.surprise(filled))


@dataclass(frozen=True)
class Autoregressions(Estimator):
    tag = "autoregression-1"
    name = "autoregression"
    description = "related series"
    needs = ("seasonal profile", "smoother")
    seconds_a_cell = 6e-6
    fills_empty_series = True

    groups: list[Autoregression]

    @classmethod
    def suits(cls, view: View) -> bool:
        members, rows, _ = view.values.shape
        regular = view.timeline is not None and view.timeline.regular
        return regular and members == 1 and rows >= _LEAST_ROWS

    @classmethod
    def fit(cls, view: View, seed: int, like: Self | None) -> Self:
        assert view.timeline is not None
        periods = [period / view.timeline.step for period in view.plan.periods]
        lags, grid = _lags_for(view.values.shape[1], periods), _on_grid(view, view.timeline)
        return cls(
            [
                Autoregression.fit(*grid, columns, lags, seed, view.checkpoint)
                for columns in related_series(view)
            ]
        )

    def predict(self, view: View) -> Fill:
        assert view.timeline is not None
        grid, mean = _on_grid(view, view.timeline), profile_of(view).copy()
        for group in self.groups:
            mean[0][:, group.columns] += group.predict(*grid)[view.timeline.grid]
        return Fill(mean, view.leaders()[0].deviation)


def _on_grid(view: View, timeline: Timeline) -> tuple[Array, Array, Array]:
    """The one member's anomalies, a guess at them, and its profile, with a row for every step."""
    values, profile, grid = anomalies(view)[0], profile_of(view)[0], timeline.grid
    guess = view.leaders()[0].mean[0] - profile
    if grid[-1] < len(grid):
        return values, guess, profile
    series = np.full((grid[-1] + 1, values.shape[1]), np.nan)
    series[grid] = values

    def joined(rows: Array) -> Array:
        return np.stack([np.interp(np.arange(len(series)), grid, own) for own in rows.T], axis=1)

    return series, joined(np.where(np.isnan(values), guess, values)), joined(profile)


def _forcing(profile: Array) -> list[Array]:
    return _predictors(_padded(profile, int(_PROFILE_LAGS.max())), _PROFILE_LAGS)


def _padded(rows: Array, count: int) -> Array:
    """The time before the first row is taken to mirror the time after it."""
    return np.pad(rows, ((count, 0), (0, 0)), mode="symmetric")


def _predictors(padded: Array, lags: Indices) -> list[Array]:
    reach = int(lags.max())
    rows = len(padded) - reach
    sums = np.zeros((len(padded) + 1, padded.shape[1]))
    padded.cumsum(axis=0, out=sums[1:])
    return [
        padded[reach - near :][:rows]
        if near == far
        else (sums[reach - near + 1 :][:rows] - sums[reach - far :][:rows]) / (far - near + 1)
        for near, far in lags.tolist()
    ]


class _Regression:
    """A coefficient has a shared part, and a further one if it is a series' own past.

    The shared parts vary as the innovations do, so that shrinking them keeps the ties among the
    series, and all equations have one matrix. MacKay's updates learn both parts' priors.
    """

    def __init__(self, columns: Indices, lags: Indices, forcing: list[Array], share: float) -> None:
        """`share` of the cells are observed; the drawn ones add no evidence."""
        self._columns, self._lags, self._forcing, self._share = columns, lags, forcing, share
        shape = len(lags) + len(forcing), len(columns)
        self._shared_ridge = np.full(shape, 3.0 * len(columns))
        # At first, a series' own past counts less the farther it lies (the Minnesota prior).
        farthest = np.append(lags[:, 1], [2] * len(forcing))
        self._own_ridge = np.full(shape, 5.0) * farthest[:, None] ** 2
        self._gram: Array = np.zeros(())
        self._filter: Array | None = None

    def update(self, filled: Array, weight: float) -> Autoregression:
        rows, count = filled.shape
        lagged = _predictors(_padded(filled, int(self._lags.max())), self._lags)
        design = np.hstack([filled, *lagged, *self._forcing])
        if self._filter is not None:
            # Half way to Student's weights: a few storms should not set the rules for all days.
            squares = np.square(design @ self._filter).mean(axis=1) + 1e-12
            weights = (_TAILS + count * squares / squares.mean()) ** -0.5
            design *= np.sqrt(weights / weights.mean())[:, None]
        self._gram = gram = (1 - weight) * self._gram + weight * (design.T @ design)
        past, present = gram[count:, count:], gram[count:, :count]
        near = _SHORT * count
        short = np.linalg.solve(past[:near, :near] + 1e-4 * rows * np.eye(near), present[:near])
        short = np.vstack([np.eye(count), -short])
        short = short @ _whitener(short, gram[: near + count, : near + count], rows)
        whitener = (short if self._filter is None else self._filter)[:count]
        coefficients = self._solve(past, present, whitener)
        unwhitened = np.vstack([np.eye(count), -coefficients])
        whitener = _whitener(unwhitened, gram, rows)
        self._filter = unwhitened @ whitener
        shape = -1, count, count
        return Autoregression(
            self._columns, self._lags, coefficients.reshape(shape), whitener, short.reshape(shape)
        )

    def _solve(self, gram: Array, moment: Array, whitener: Array) -> Array:
        shape = self._own_ridge.shape
        places = np.arange(len(gram))
        series, precision = places % shape[1], self._share * whitener @ whitener.T
        ridge = self._shared_ridge.ravel() / self._share + 1e-9 * gram.diagonal().max()
        inverse = np.linalg.inv(gram + np.diag(ridge))
        # The own parts first, by generalised least squares with the shared ones integrated out.
        metric = (np.diag(ridge) - ridge[:, None] * inverse * ridge) * precision[series][:, series]
        own_inverse = np.linalg.inv(metric + np.diag(self._own_ridge.ravel()))
        found = own_inverse @ (ridge[:, None] * (inverse @ moment) @ precision)[places, series]
        own = np.zeros_like(moment)
        own[places, series] = found
        shared = inverse @ (moment - gram @ own)

        def by_lag(values: Array) -> Array:
            return np.asarray(values.reshape(shape).sum(axis=1, keepdims=True))

        freedom = by_lag(1 - self._own_ridge.ravel() * own_inverse.diagonal()).clip(min=0)
        self._own_ridge[:] = (freedom + 0.3) / (by_lag(found**2) + 1e-6)
        sizes = np.square(shared @ whitener).sum(axis=1).reshape(shape) + 1e-12
        freedom = shape[1] * (1 - ridge * inverse.diagonal()).reshape(shape).clip(min=0)
        usual = by_lag(sizes) / (by_lag(freedom) + 0.3)
        self._shared_ridge = (freedom + _POOLING) / (sizes + _POOLING * usual)
        return np.asarray(own + shared)


def _whitener(filter: Array, gram: Array, rows: int) -> Array:
    covariance = filter.T @ gram @ filter / rows
    count = len(covariance)
    # A sample's covariance is too sure of its smallest directions.
    covariance += np.diag(covariance.diagonal() * (0.3 * count / rows + 1e-6) + 1e-8)
    return np.linalg.inv(np.linalg.cholesky(covariance)).T


class _Field:
    def __init__(
        self, model: Autoregression, missing: Mask, start: Array, forcing: list[Array]
    ) -> None:
        self._model, self._missing, self._reach = model, missing, int(model.lags.max())
        self._start = np.ascontiguousarray(_padded(start, self._reach))
        self._taps, forced = np.split(model.coefficients @ model.whitener, [len(model.lags)])
        self._drift = sum(part @ tap for part, tap in zip(forcing, forced, strict=False))

    def solve(self, rng: np.random.Generator | None = None) -> Array:
        """The mean given the observed cells or, with `rng`, a draw."""
        filled = self._start[self._reach :].copy()
        if not self._missing.any():
            return filled
        innovations = self._whiten(self._start) - self._drift
        if rng is not None:
            innovations -= rng.standard_normal(innovations.shape)
        cells, work = np.flatnonzero(self._missing), np.zeros_like(self._start)
        factor = self._banded_factor()

        def apply(values: Array) -> Array:
            work[self._reach :].ravel()[cells] = values
            return self._transposed(self._whiten(work)).ravel()[cells]

        def precondition(values: Array) -> Array:
            return np.asarray(lapack.dpbtrs(factor, values[:, None], lower=1)[0][:, 0])

        pull = -self._transposed(innovations).ravel()[cells]
        filled.ravel()[cells] += conjugate_gradients(
            apply, pull, precondition, _ITERATIONS, 0.05 if rng is None else 0.1
        )
        return filled

    def surprise(self, filled: Array) -> Array:
        """How far each cell lies from what all the others predict."""
        model = self._model
        taps = np.zeros((self._reach + 1, *model.whitener.shape))
        taps[0] = model.whitener
        for (near, far), tap in zip(model.lags, self._taps, strict=True):
            taps[near : far + 1] -= tap / (far - near + 1)
        innovations = self._whiten(np.vstack([self._start[: self._reach], filled])) - self._drift
        return np.asarray(self._transposed(innovations) / np.square(taps).sum(axis=(0, 2)))

    def _whiten(self, padded: Array) -> Array:
        innovations = padded[self._reach :] @ self._model.whitener
        for predictor, tap in zip(_predictors(padded, self._model.lags), self._taps, strict=True):
            innovations -= predictor @ tap
        return innovations

    def _transposed(self, innovations: Array) -> Array:
        """The same filter, run backwards in time."""
        padded = np.concatenate([np.zeros((self._reach, innovations.shape[1])), innovations[::-1]])
        image = padded[self._reach :] @ self._model.whitener.T
        for predictor, tap in zip(_predictors(padded, self._model.lags), self._taps, strict=True):
            image -= predictor @ tap.T
        return np.ascontiguousarray(image[::-1])

    def _banded_factor(self) -> Array:
        """Of the short model's precision among the gaps, which are in order of time."""
        taps, (rows, columns) = self._model.short, np.nonzero(self._missing)
        count = taps.shape[1]
        # Between a cell and one that is some rows later; the last block is for "too far".
        blocks = np.zeros((count, _SHORT + 2, count))
        for later in range(_SHORT + 1):
            blocks[:, later] = sum(taps[k + later] @ taps[k].T for k in range(_SHORT + 1 - later))
        width = int((np.searchsorted(rows, rows + _SHORT, "right") - np.arange(len(rows))).max())
        places = np.append(rows * count + columns, np.full(width, np.iinfo(np.int32).max))
        windows = np.lib.stride_tricks.sliding_window_view(places, width)[: len(rows)]
        offsets = np.minimum(windows - (rows * count)[:, None], (_SHORT + 1) * count)
        offsets += (columns * (_SHORT + 2) * count)[:, None]
        bands = blocks.ravel()[offsets]
        bands[:, 0] *= 1 + 1e-9
        factor, failed = lapack.dpbtrf(bands.T, lower=1, overwrite_ab=1)
        if failed:
            raise np.linalg.LinAlgError("the autoregression's matrix is not positive definite")
        return np.asarray(factor)
