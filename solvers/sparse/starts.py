"""Where a fit begins. With few cells a slice, that decides what it finds.

Components whose loadings have a mean show in every pair of modes, and are found from a level
start. Those without one show only between cells of one fibre, and need the spectral start.
"""

import numpy as np

from solvers.algebra import Array
from solvers.numerics.likelihoods import link
from solvers.sparse.fit import Family, Fit, Integers, Prior, as_table
from solvers.sparse.survey import FibreSample, Survey

_EFFECT_VARIANCE = 0.3
_JITTER = 0.3
# New components begin as this share of the residuals' spread.
_NEW_SHARE = 0.5
_POWER_STEPS = 10
_CLIPPED_DEVIATIONS = 3.0


def constant(survey: Survey, family: Family) -> Fit:
    """The mean, with priors under which effects can grow."""
    edges = survey.encoding.edges
    means = np.zeros((edges[-1], 1))
    means[: edges[1]] = link(family.loss, family.centre)
    priors = [
        Prior(means[first], np.zeros(1), np.eye(1) * _EFFECT_VARIANCE) for first in edges[:-1]
    ]
    return Fit(family, as_table(means, 0 * means), np.ones(len(means), dtype=np.float32), priors)


def level(survey: Survey, family: Family, rank: int, rng: np.random.Generator) -> Fit:
    """All loadings near one value."""
    start, edges = constant(survey, family), survey.encoding.edges
    size = rank ** (-0.5 / len(start.priors))
    means = np.hstack([start.means, size * rng.normal(1, _JITTER, (edges[-1], rank))])
    means[: edges[1], 0] -= np.sqrt(rank)
    covariance = np.diag([_EFFECT_VARIANCE] + [(size * _JITTER) ** 2] * rank)
    priors = [
        Prior(np.array([means[first, 0]] + [size] * rank), np.zeros(rank + 1), covariance)
        for first in edges[:-1]
    ]
    return start.with_rows(means, 0 * means, priors=priors)


def spectral(survey: Survey, fit: Fit, rank: int, rng: np.random.Generator) -> Fit:
    """`fit`, with further components along the leading directions of its residuals."""
    new, order = rank - fit.rank, len(fit.priors)
    sample = survey.sample
    rows = survey.encoding.rows(sample.indices)
    spread = 1.0 if fit.family.linked else float(np.mean(1 / fit.precision(rows))) ** 0.5
    size = (_NEW_SHARE * spread / new**0.5) ** (1 / order)
    # The longest mode is solved first, from the others.
    loadings = np.zeros((len(fit.table), new), dtype=np.float32)
    for mode, fibres in survey.fibres.items():
        span = survey.encoding.span(mode)
        directions = rng.standard_normal((span.stop - span.start, new), dtype=np.float32)
        if len(directions) > 2 * new and len(fibres.values) > len(directions):
            directions = _leading_directions(
                fit, fibres, fibres.rows[:, mode] - span.start, directions
            )
        loadings[span] = size * directions

    def widened(prior: Prior) -> Prior:
        covariance = np.eye(rank + 1) * size**2
        covariance[:-new, :-new] = prior.covariance
        return Prior(np.pad(prior.mean, (0, new)), np.pad(prior.trend, (0, new)), covariance)

    return fit.with_rows(
        np.hstack([fit.means, loadings]),
        np.hstack([fit.variances, np.zeros_like(loadings)]),
        precisions=fit.precisions.copy(),
        priors=list(map(widened, fit.priors)),
    )


def _leading_directions(fit: Fit, fibres: FibreSample, slices: Integers, basis: Array) -> Array:
    """Of the unfolding's Gram matrix without its diagonal, which would hold little but noise."""
    from scipy.sparse import csr_array

    predicted, variance = fit.predict(fibres.rows)
    residuals = (fibres.values - predicted) / np.sqrt(variance + 1e-30)
    residuals = residuals.clip(-_CLIPPED_DEVIATIONS, _CLIPPED_DEVIATIONS)
    # Or a few crowded slices and fibres would be the leading directions.
    for groups in (fibres.fibres, slices):
        energy = np.bincount(groups, residuals**2)
        residuals /= np.sqrt(energy + energy.mean() + 1e-30)[groups]
    starts = np.append(0, np.cumsum(np.bincount(fibres.fibres)))
    matrix = csr_array(
        (residuals.astype(np.float32), slices, starts), (len(starts) - 1, len(basis))
    )
    diagonal = np.bincount(slices, residuals**2, len(basis)).astype(np.float32)[:, None]
    for _ in range(_POWER_STEPS):
        basis, triangle = np.linalg.qr(matrix.T @ (matrix @ basis) - diagonal * basis)
        basis *= np.where(np.diag(triangle) < 0, -1, 1)
    return np.asarray(basis * np.sqrt(len(basis)))
