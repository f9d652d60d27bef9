"""Each series as a Gaussian process over real distances, with a time scale of its own.

The prior's energy is the integral of f^2 / memory^2 + f'^2 + stiffness^2 f''^2, which runs from
white noise through a random walk to a cubic spline. Its matrix has five diagonals, so a fit takes
time in proportion to the rows.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from solvers.algebra import Array, Mask
from solvers.numerics.timeline import Timeline

# The logarithms of memory and stiffness, in steps, and of the noise over a step's own variance.
_STARTS = np.log(
    [
        (1, 0.1, 1),
        (8, 0.1, 0.1),
        (30, 0.1, 5),
        (30, 2, 0.1),
        (100, 6, 10),
        (1000, 15, 300),
        (1000, 3, 0.003),
    ]
)
_LOWEST, _HIGHEST = np.log([0.2, 0.03, 1e-4]), np.log([1e4, 100, 1e5])
_MOVES = (1.6, 1.1, 0.7, 0.35)
_FITTED_CELLS = 1000
_WINDOWS = 8


@dataclass(frozen=True)
class Smoother:
    parameters: Array
    """One row a column."""
    variances: Array

    @classmethod
    def fit(cls, table: Array, timeline: Timeline) -> "Smoother":
        """By a compass search on the marginal likelihood, for all columns at once."""
        table, timeline = _sample(table, timeline)
        system = _System(table, timeline)
        count = table.shape[2]
        best, least = np.tile(_STARTS[1], (count, 1)), np.full(count, np.inf)
        variances = np.ones(count)

        def attempt(parameters: Array) -> Mask:
            costs, found = system.likelihood(parameters)
            better: Mask = costs < least - 1e-6
            best[better], least[better] = parameters[better], costs[better]
            variances[better] = found[better]
            return better

        for start in _STARTS:
            attempt(np.tile(start, (count, 1)))
        for move in _MOVES:
            # Stiffness and noise trade against each other, so they also move together.
            for direction in move * np.array([(1, 0, 0), (0, 0.7, 0.7), (0, 0, 1)]):
                gained = attempt((best + direction).clip(_LOWEST, _HIGHEST))
                onward = np.where(gained[:, None], direction, -direction)
                attempt((best + onward).clip(_LOWEST, _HIGHEST))
        return cls(best, variances)

    def predict(self, table: Array, timeline: Timeline) -> tuple[Array, Array]:
        """Each cell's mean and standard deviation, given all other cells of its series."""
        system = _System(table, timeline)
        noise = np.exp(self.parameters[:, 2, None, None])
        bands = system.posterior(system.prior(self.parameters), noise)
        factor = _cholesky(bands)
        mean, variance = _solve(factor, system.values / noise), _inverse_diagonal(bands, factor)
        unexplained = np.maximum(1 - system.observed * variance / noise, 1e-9)
        mean = np.where(system.observed, system.values + (mean - system.values) / unexplained, mean)
        deviation = np.sqrt(self.variances[:, None, None] * (variance / unexplained + noise))
        return np.moveaxis(mean, 0, 2), np.moveaxis(deviation, 0, 2)


def _sample(table: Array, timeline: Timeline) -> tuple[Array, Timeline]:
    """Windows of rows, or some of the members, with enough observations in every column."""
    members, rows, _ = table.shape
    counts = np.count_nonzero(~np.isnan(table), axis=(0, 1))
    share = _FITTED_CELLS / max(np.quantile(counts, 0.1), 1)
    if share >= 1:
        return table, timeline
    if members >= _WINDOWS / share:
        return table[:: int(1 / share)], timeline
    within = np.arange(rows) * _WINDOWS / rows % 1 < max(share, 0.2 * _FITTED_CELLS / rows)
    return table[:, within], timeline.take(np.flatnonzero(within))


class _System:
    """All series end to end, as columns x members x rows. Bands run along the last axis."""

    def __init__(self, table: Array, timeline: Timeline) -> None:
        series = np.ascontiguousarray(np.moveaxis(table, 2, 0))
        self.observed = ~np.isnan(series)
        self.values = np.where(self.observed, series, 0.0)
        self._counts = self.observed.sum(axis=(1, 2))
        distances = timeline.distances
        self._distances, self._which = np.unique(distances, return_inverse=True)
        left, right = 1 / distances[:-1], 1 / distances[1:]
        middle, weight = -left - right, 2 / (distances[:-1] + distances[1:])
        self._curvature = bands = np.zeros((series.shape[2], 3))
        bands[:-2] += (weight * left)[:, None] * np.stack([left, middle, right], axis=1)
        bands[1:-1, :2] += (weight * middle)[:, None] * np.stack([middle, right], axis=1)
        bands[2:, 0] += weight * right * right

    def prior(self, parameters: Array) -> Array:
        memory, stiffness = np.exp(parameters[:, :1]), np.exp(2 * parameters[:, 1, None, None])
        kept = np.exp(-self._distances / memory)
        precision = (-2 / memory / np.expm1(-2 * self._distances / memory))[:, self._which]
        kept = kept[:, self._which]
        bands = stiffness * self._curvature
        bands[:, :1, 0] += 2 / memory
        bands[:, 1:, 0] += precision
        bands[:, :-1, 0] += precision * kept * kept
        bands[:, :-1, 1] -= precision * kept
        bands /= 1 + stiffness
        bands[..., 0] *= 1 + 1e-13
        return np.asarray(bands[:, None])

    def posterior(self, prior: Array, noise: Array) -> Array:
        bands = np.repeat(prior, self.values.shape[1], axis=1)
        bands[..., 0] += self.observed / noise
        return bands

    def likelihood(self, parameters: Array) -> tuple[Array, Array]:
        """By column, minus twice its logarithm at the best overall variance, and that variance."""
        noise, prior = np.exp(parameters[:, 2, None, None]), self.prior(parameters)
        factor = _cholesky(self.posterior(prior, noise))
        misfit = (self.values - _solve(factor, self.values / noise)) / noise
        variances = (self.values * misfit).sum(axis=(1, 2)) / np.maximum(self._counts, 1)
        variances = np.maximum(variances, 1e-16)
        volume = np.log(factor[..., 0] / _cholesky(prior)[..., 0]).sum(axis=(1, 2))
        return self._counts * (np.log(variances) + parameters[:, 2]) + 2 * volume, variances


def _cholesky(bands: Array) -> Array:
    factor, failed = lapack.dpbtrf(bands.reshape(-1, 3).T, lower=1)
    if failed:
        raise np.linalg.LinAlgError("the smoother's matrix is not positive definite")
    return np.asarray(factor.T.reshape(bands.shape))


def _solve(factor: Array, right: Array) -> Array:
    solution = lapack.dpbtrs(factor.reshape(-1, 3).T, right.reshape(-1, 1), lower=1)[0]
    return np.asarray(solution.reshape(right.shape))


def _inverse_diagonal(bands: Array, factor: Array) -> Array:
    """Two adjacent rows separate all before them from all after.

    So their joint precision is their own block, less what a factorisation from either end takes.
    """
    flat, forward = bands.reshape(-1, 3), factor.reshape(-1, 3)
    mirrored = np.stack([np.roll(flat[::-1, k], -k) for k in range(3)], axis=1)
    backward = _cholesky(mirrored)[::-1]
    first = forward[:-1, 0] ** 2 + backward[1:, 1] ** 2 + backward[:-1, 0] ** 2 - flat[:-1, 0]
    second = forward[:-1, 1] ** 2 + forward[1:, 0] ** 2 + backward[1:, 0] ** 2 - flat[1:, 0]
    both = forward[:-1, 0] * forward[:-1, 1] + backward[1:, 0] * backward[1:, 1] - flat[:-1, 1]
    variances = np.append(second / (first * second - both**2), forward[-1, 0] ** -2)
    return np.asarray(np.abs(variances).reshape(bands.shape[:-1]))
