"""A vector autoregression, which lets each series lead, follow or ignore the others.

It is a Gaussian field over all cells, whose mean in the gaps is found by conjugate gradients. They
are preconditioned by a model of two lags, whose equations are banded. The coefficients are learnt
by stochastic expectation maximisation: draw the gaps, regress, and again.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from solvers.algebra import Array, Indices, Mask
from solvers.auto.linear import conjugate_gradients

_SHORT = 2
_ITERATIONS = 25
_MOST_FITTED_ROWS = 12_000


def lags_for(rows: int, periods: list[float]) -> Indices:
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
    """Predictors x series x predicted series."""
    whitener: Array
    """Innovations times this are independent, and of variance 1."""
    short: Array
    """The whitened filter of the model with two lags, by lag from 0."""

    @classmethod
    def fit(
        cls,
        series: Array,
        guess: Array,
        columns: Indices,
        lags: Indices,
        seed: int,
        checkpoint: Callable[[], None],
    ) -> "Autoregression":
        """`series` has rows on an even grid, and gaps for which `guess` has a start."""
        series, guess = series[-_MOST_FITTED_ROWS:, columns], guess[-_MOST_FITTED_ROWS:, columns]
        missing, rng = np.isnan(series), np.random.default_rng([seed, 0xA7])
        start = np.where(missing, guess, series)
        regression = _Regression(columns, lags, 1 - missing.mean(axis=0))
        model = regression.update(start, 1.0)
        rounds = 3 + int(10 * missing.mean())
        for number in range(rounds if missing.any() else 0):
            checkpoint()
            drawn = _Field(model, missing, start).solve(rng)
            # The last rounds are averaged, which evens out the luck of the draws.
            model = regression.update(drawn, 1 / max(number - rounds + 3, 1))
        return model

    def predict(self, series: Array, guess: Array) -> Array:
        series, guess = series[:, self.columns], guess[:, self.columns]
        missing = np.isnan(series)
        field = _Field(self, missing, np.where(missing, guess, series))
        filled = field.solve()
        return np.where(missing, filled, filled - field.surprise(filled))


def _padded(rows: Array, count: int) -> Array:
    """The time before the first row is taken to mirror the time after it."""
    return np.pad(rows, ((count, 0), (0, 0)), mode="symmetric")


def _predictors(padded: Array, lags: Indices) -> list[Array]:
    reach = int(lags.max())
    rows = len(padded) - reach
    sums = np.vstack([np.zeros_like(padded[:1]), padded.cumsum(axis=0)])
    return [
        padded[reach - near :][:rows]
        if near == far
        else (sums[reach - near + 1 :][:rows] - sums[reach - far :][:rows]) / (far - near + 1)
        for near, far in lags
    ]


class _Regression:
    """Ridge regressions, with a prior for each lag of the own series and one for the others'."""

    def __init__(self, columns: Indices, lags: Indices, shares: Array) -> None:
        self._columns, self._lags, self._shares = columns, lags, np.maximum(shares, 0.02)
        self._gram: Array = np.zeros(())
        self._priors = np.tile([0.2, 0.02 / len(columns)], (len(columns), len(lags), 1))

    def update(self, filled: Array, weight: float) -> Autoregression:
        rows, count = filled.shape
        design = np.hstack(
            [filled, *_predictors(_padded(filled, int(self._lags.max())), self._lags)]
        )
        self._gram = gram = (1 - weight) * self._gram + weight * (design.T @ design)
        past, present = gram[count:, count:], gram[count:, :count]
        near = _SHORT * count
        short = np.linalg.solve(past[:near, :near] + 1e-4 * rows * np.eye(near), present[:near])
        short = np.vstack([np.eye(count), -short])
        noises = np.maximum(
            np.diag(short.T @ gram[: near + count, : near + count] @ short) / rows, 1e-8
        )
        fits = [
            self._equation(k, past, present[:, k], noises[k] / self._shares[k])
            for k in range(count)
        ]
        coefficients = np.stack(fits, axis=1)
        whitener = _whitener(np.vstack([np.eye(count), -coefficients]), gram, rows)
        short = short @ _whitener(short, gram[: near + count, : near + count], rows)
        shape = -1, count, count
        return Autoregression(
            self._columns, self._lags, coefficients.reshape(shape), whitener, short.reshape(shape)
        )

    def _equation(self, series: int, gram: Array, moment: Array, noise: float) -> Array:
        others = (np.arange(len(self._columns)) != series).astype(np.intp)
        groups = (2 * np.arange(len(self._lags))[:, None] + others).ravel()
        priors = self._priors[series].reshape(-1)
        ridge = noise / priors[groups] + 1e-9 * gram.diagonal().max() + 1e-12
        root = lapack.dpotrf(gram + np.diag(ridge), lower=1)[0]
        inverse = lapack.dtrtri(root, lower=1)[0]
        found: Array = inverse.T @ (inverse @ moment)
        freedom = np.bincount(groups, 1 - ridge * np.square(inverse).sum(axis=0), len(priors))
        priors[:] = (np.bincount(groups, found**2, len(priors)) + 1e-6) / (freedom + 0.3)
        return found


def _whitener(filter: Array, gram: Array, rows: int) -> Array:
    covariance = filter.T @ gram @ filter / rows
    count = len(covariance)
    # A sample's covariance is too sure of its smallest directions.
    covariance += np.diag(covariance.diagonal() * (0.3 * count / rows + 1e-6) + 1e-8)
    return np.linalg.inv(np.linalg.cholesky(covariance)).T


class _Field:
    def __init__(self, model: Autoregression, missing: Mask, start: Array) -> None:
        self._model, self._missing, self._reach = model, missing, int(model.lags.max())
        self._start = np.ascontiguousarray(_padded(start, self._reach))
        self._taps = model.coefficients @ model.whitener

    def solve(self, rng: np.random.Generator | None = None) -> Array:
        """The mean given the observed cells or, with `rng`, a draw."""
        filled = self._start[self._reach :].copy()
        if not self._missing.any():
            return filled
        innovations = self._whiten(self._start)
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
            apply, pull, precondition, _ITERATIONS, 0.02 if rng is None else 0.1
        )
        return filled

    def surprise(self, filled: Array) -> Array:
        """How far each cell lies from what all the others predict."""
        model = self._model
        taps = np.zeros((self._reach + 1, *model.whitener.shape))
        taps[0] = model.whitener
        for (near, far), tap in zip(model.lags, self._taps, strict=True):
            taps[near : far + 1] -= tap / (far - near + 1)
        innovations = self._whiten(np.vstack([self._start[: self._reach], filled]))
        return np.asarray(self._transposed(innovations) / np.square(taps).sum(axis=(0, 2)))

    def _whiten(self, padded: Array) -> Array:
        innovations = padded[self._reach :] @ self._model.whitener
        for predictor, tap in zip(_predictors(padded, self._model.lags), self._taps, strict=True):
            innovations -= predictor @ tap
        return innovations

    def _transposed(self, innovations: Array) -> Array:
        """The same filter, run backwards in time."""
        padded = np.pad(innovations[::-1], ((self._reach, 0), (0, 0)))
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
