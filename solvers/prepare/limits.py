"""Values known only to lie within limits, such as `<0.5`: what they probably are.

A Gibbs sampler draws them, within their limits, from what the rest of their row and their
neighbours in time predict. The means then stand in for them while the gaps are filled.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from solvers.algebra import Array, Indices, Mask
from solvers.cells import Censored
from solvers.numerics.gaussian import Gaussian, predict_rows, related_columns
from solvers.numerics.smoother import Smoother
from solvers.numerics.tables import column_means, column_sizes
from solvers.numerics.timeline import Timeline
from solvers.prepare.bounds import Bounds
from solvers.prepare.layout import Layout
from solvers.result import COVERAGE

_SWEEPS = 30
_BURN_IN = 10
_REFIT_EVERY = 3
_LEVELS = 40
_MOST_JOINT_COLUMNS = 50


@dataclass(frozen=True)
class Limited:
    cells: Indices
    values: Array
    lower: Array
    upper: Array


def estimate_limited(
    data: Array,
    censored: Censored,
    layout: Layout,
    timeline: Timeline | None,
    bounds: Bounds,
    seed: int,
) -> Limited:
    cells = np.ravel_multi_index(tuple(censored.indices.T), data.shape)
    table, places = layout.table(data).copy(), layout.places(cells, data.shape)
    columns, own = places % table.shape[2], bounds.at(data.shape, cells)
    # A limit outranks a bound that it contradicts.
    low = np.where(own.low < censored.high, np.maximum(censored.low, own.low), censored.low)
    high = np.where(own.high > low, np.minimum(censored.high, own.high), censored.high)
    table.flat[places] = np.where(np.isfinite(censored.high), high, low)

    # Amounts that are cut off by a detection limit are positive, and nearer to log-normal.
    logged = np.fmin.reduce(table, axis=(0, 1)) > 0
    table = _forward(table, logged)
    centre = column_means(table)
    spread = column_sizes(table - centre)
    table = (table - centre) / spread
    ends = [
        (_forward(end, logged[columns]) - centre[columns]) / spread[columns] for end in (low, high)
    ]

    rng, groups = np.random.default_rng([seed, 0x11A1]), related_columns(table, _MOST_JOINT_COLUMNS)
    levels, kept = (np.arange(_LEVELS)[:, None] + 0.5) / _LEVELS, []
    for sweep in range(_SWEEPS):
        if sweep % _REFIT_EVERY == 0:
            rows, means = [Gaussian.fit(table, group) for group in groups], column_means(table)
            smoother = Smoother.fit(table - means, timeline) if timeline else None
        mean, deviation = (part.flat[places] for part in predict_rows(rows, table))
        if smoother and timeline:
            along, doubt = (part.flat[places] for part in smoother.predict(table - means, timeline))
            share = 1 / (1 + (doubt / deviation) ** 4)
            mean, deviation = (
                mean + share * (along + means[columns] - mean),
                np.minimum(deviation, doubt),
            )
        table.flat[places] = _truncated(rng.random(len(places)), mean, deviation, *ends)
        if sweep >= _BURN_IN:
            kept.append((mean, deviation))
    means_, deviations = np.array(kept).transpose(1, 0, 2)
    deviation = np.sqrt(np.square(deviations).mean(axis=0) + means_.var(axis=0))

    def quantiles(shares: Array) -> Array:
        values = (
            _truncated(shares, means_.mean(axis=0), deviation, *ends) * spread[columns]
            + centre[columns]
        )
        return np.asarray(
            np.where(logged[columns], np.exp(np.minimum(values, 700)), values).clip(low, high)
        )

    lower, upper = quantiles(np.array([[1 - COVERAGE], [1 + COVERAGE]]) / 2)
    return Limited(cells, quantiles(levels).mean(axis=0).clip(lower, upper), lower, upper)


def _forward(values: Array, logged: Mask) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(logged, np.log(np.maximum(values, 0)), values)


def _truncated(shares: Array, mean: Array, deviation: Array, low: Array, high: Array) -> Array:
    """Quantiles of a normal distribution between limits, also far out in its tails."""
    first, last = (low - mean) / deviation, (high - mean) / deviation
    mirrored = first > 0
    first, last = np.where(mirrored, -last, first), np.where(mirrored, -first, last)
    shares = np.where(mirrored, 1 - shares, shares).clip(1e-9, 1 - 1e-9)
    standard = ndtri_exp(
        np.logaddexp(np.log(shares) + log_ndtr(last), np.log1p(-shares) + log_ndtr(first))
    )
    return np.asarray(mean + deviation * np.where(mirrored, -standard, standard))
