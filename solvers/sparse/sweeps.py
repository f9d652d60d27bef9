"""Variational Bayes, one mode at a time: each row's posterior, then the mode's prior and noise."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from solvers.algebra import Array
from solvers.numerics.blocks import each_block, spans
from solvers.numerics.priors import LONGEST_STEP, prior_covariance
from solvers.sparse.fit import Fit, Integers, Prior
from solvers.sparse.shards import Checkpoint, Source
from solvers.sparse.survey import Survey

# In cells: the evidence at which a slice's own noise level counts as much as its mode's.
_NOISE_PRIOR = 30.0
# What float32 can resolve.
_LEAST_NOISE = 1e-12
_LEAST_DISPERSION = 0.05
_ROWS_FOR_A_TREND = 50
_BLOCKS_BETWEEN_CHECKPOINTS = 256


@dataclass(frozen=True)
class Sweeper:
    source: Source
    survey: Survey
    checkpoint: Checkpoint
    with_held: bool = False

    @property
    def counts(self) -> Integers:
        return self.survey.counts if self.with_held else self.survey.training_counts

    def sweep(self, fit: Fit, *, stride: float = 1.0, learning: bool = True) -> None:
        """In place. A stride above 1 overshoots each step, which shortens slow valleys."""
        for mode in self.survey.modes:
            span = self.survey.encoding.span(mode)
            counts = self.counts[span]
            popularity = _popularity(counts)
            covariance, squares, curvatures = self._update(fit, mode, popularity, stride)
            if learning:
                means = fit.means[span][counts > 0].astype(np.float64)
                fit.priors[mode] = _prior(means, popularity[counts > 0], covariance)
                _learn_noise(fit, span, counts, squares, curvatures)

    def _update(
        self, fit: Fit, mode: int, popularity: Array, stride: float
    ) -> tuple[Array, Array, Array]:
        """Returns the sum of the observed rows' covariances, and each row's error and curvature."""
        from solvers.sparse.kernels import solve

        span, prior = self.survey.encoding.span(mode), fit.priors[mode]
        precision = np.ascontiguousarray(np.linalg.inv(prior.covariance))
        longest = LONGEST_STEP if fit.family.linked else np.inf
        blocks = self._blocks(span, fit.table.shape[1] // 2)
        # One for each block, so that the order of the sum does not depend on the threads.
        covariances = {rows.start: np.zeros_like(precision) for rows in blocks}
        squares, curvatures = np.empty((2, span.stop - span.start))

        def step(rows: slice) -> None:
            sums, own = equations(rows), slice(rows.start - span.start, rows.stop - span.start)
            squares[own], curvatures[own] = sums[:, -1], sums[:, 0]
            offsets = prior.mean + popularity[own, None] * prior.trend - fit.means[rows]
            solve(
                sums,
                fit.precisions[rows],
                precision,
                offsets @ precision,
                stride,
                longest,
                fit.table[rows],
                covariances[rows.start],
            )

        for batch in spans(len(blocks), _BLOCKS_BETWEEN_CHECKPOINTS):
            self.checkpoint()
            equations = self.source.equations(
                fit, mode, blocks[batch], self.with_held, self.checkpoint
            )
            each_block(step, blocks[batch])
        lower = np.sum(list(covariances.values()), axis=0)
        empty = span.start + np.flatnonzero(self.counts[span] == 0)
        fit.means[empty] = prior.mean + popularity.min() * prior.trend
        return lower + np.tril(lower, -1).T - len(empty) * prior.covariance, squares, curvatures

    def _blocks(self, span: slice, width: int) -> list[slice]:
        """Of about equal work. Several come in pairs, so that two threads finish together."""
        costs = np.cumsum(self.counts[span] + width**2 // 4)
        count = int(costs[-1]) // self.source.block_cost + 1
        count += count % 2 * (count > 1)
        ends = np.searchsorted(costs, np.linspace(0, costs[-1], count + 1)[1:-1])
        edges = span.start + np.unique([0, *ends, len(costs)])
        return [slice(int(start), int(stop)) for start, stop in pairwise(edges)]


def _popularity(counts: Integers) -> Array:
    """The centred logarithm of each slice's cells. An empty slice counts as the rarest."""
    seen = counts[counts > 0]
    if len(seen) < _ROWS_FOR_A_TREND:
        return np.zeros(len(counts))
    return np.asarray(np.log1p(np.maximum(counts, seen.min())) - np.log1p(seen).mean())


def _prior(means: Array, popularity: Array, covariance: Array) -> Prior:
    mean = means.mean(axis=0)
    means -= mean
    trend = popularity @ means / (popularity @ popularity + 1)
    means -= popularity[:, None] * trend
    return Prior(mean, trend, prior_covariance(means, mean, covariance))


def _learn_noise(
    fit: Fit, span: slice, counts: Integers, squares: Array, curvatures: Array
) -> None:
    if fit.family.linked:
        # The dispersion: 1 for Poisson counts and 0/1 values, more for counts that come in bursts.
        fit.precisions[:] = 1 / max(squares.sum() / curvatures.sum(), _LEAST_DISPERSION)
        return
    squares = squares + _LEAST_NOISE * curvatures
    level = squares.sum() / counts.sum()
    if fit.family.uneven:
        fit.precisions[span] = (_NOISE_PRIOR + counts) / (_NOISE_PRIOR * level + squares)
    else:
        fit.precisions[span] = 1 / level
