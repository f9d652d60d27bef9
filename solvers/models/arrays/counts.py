"""Counts and 0/1 values: slice effects plus CP on the log or logit scale, by variational Bayes.

Each mode's effects are a component whose loadings in the other modes are fixed at 1. A row has a
Gaussian posterior, and a mode's rows share a learnt prior, so surplus components fade.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod
from typing import ClassVar, Self

import numpy as np
from pydantic import JsonValue

from solvers.algebra import Array, Indices, unfold
from solvers.models.arrays.candidate import Candidate
from solvers.models.arrays.protocol import ArrayFit, Stopping
from solvers.models.arrays.sampled_cp import (
    balanced_split,
    contract,
    khatri_rao,
    row_products,
    triangle,
)
from solvers.monitor import Checkpoint
from solvers.numerics.likelihoods import count_loss, link, mean_and_slope
from solvers.numerics.priors import newton_steps, prior_covariance
from solvers.settings import Settings

_RANK = 8
_SWEEPS_A_STEP = 4
# The first components' spread on the link's scale. Smaller ones fade before they find anything.
_START_SIZES = {"poisson": 0.5, "bernoulli": 1.0}
_LEVEL, _VARIATION = 0.5, 0.7
_POWER_STEPS = 4


def count_candidates(data: Array, settings: Settings) -> tuple[Candidate, ...]:
    """For counts or 0/1 values, or if `loss` asks. Raises `InputError` if the values forbid it."""
    loss = count_loss(settings.loss, data[~np.isnan(data)])
    if loss is None:
        return ()
    rank = min(_RANK, data.size // max(data.shape))
    return (Candidate(LinkedCP(loss, rank, settings.seed), interpolated=settings.smooth_modes),)


@dataclass(frozen=True)
class Posterior:
    """Of one mode's rows."""

    means: Array
    pairs: Array
    """The expected products of two loadings, as an upper triangle."""
    prior_mean: Array
    prior_covariance: Array


@dataclass(frozen=True)
class LinkedCP:
    loss: str
    rank: int
    seed: int

    tag: ClassVar[str] = "linked-cp-1"
    family: ClassVar[str] = "counts"
    ranks = None
    stopping = Stopping(most=15, patience=3, resolution=2e-4)

    @property
    def name(self) -> str:
        return f"{self.loss.capitalize()} CP (rank {self.rank})"

    @property
    def description(self) -> str:
        return f"a low-rank model of {'counts' if self.loss == 'poisson' else 'probabilities'}"

    @property
    def options(self) -> dict[str, JsonValue]:
        return {"rank": self.rank, "loss": self.loss}

    def for_shape(self, shape: tuple[int, ...]) -> Self:
        return self

    def step_cost(self, shape: tuple[int, ...]) -> float:
        size, split = self.rank + len(shape), balanced_split(shape)
        pairs = size * (size + 1) / 2
        products = prod(shape) * (1e-10 * pairs + 2e-8)
        halves = 4e-9 * pairs * sum(prod(s) * len(s) for s in (shape[:split], shape[split:]))
        rows = sum(shape) * (2e-6 + 4e-8 * size**2)
        return _SWEEPS_A_STEP * (products + halves + rows + 2e-4 * len(shape))

    def steps(
        self, data: Array, start: ArrayFit | None, checkpoint: Checkpoint
    ) -> Iterator[ArrayFit]:
        shape, split = data.shape, balanced_split(data.shape)
        resumed = start is not None and start.state is not None
        modes: list[Posterior] = list(start.state) if start and resumed else self._start(data)
        # Seen as a matrix, the tensor meets the factors in a few large products a sweep.
        observed = ~np.isnan(data).reshape(prod(shape[:split]), -1)
        y = np.nan_to_num(data).astype(np.float32).reshape(observed.shape)
        greatest = y.max() if self.loss == "poisson" else np.float32(1)
        del data
        left, right = range(split), range(split, len(shape))
        eta, mean, slope = self._cells(modes, split)
        while True:
            for _ in range(_SWEEPS_A_STEP):
                for own, other in ((left, right), (right, left)):
                    checkpoint()
                    weights, errors = observed * slope, observed * (y - mean)
                    errors += weights * eta
                    w, target = (weights, errors) if own is left else (weights.T, errors.T)
                    grams = w @ khatri_rao([modes[k].pairs for k in other])
                    moments = target @ khatri_rao([modes[k].means for k in other])
                    for place, mode in enumerate(own):
                        gram = contract(grams, [modes[k].pairs for k in own], place)
                        moment = contract(moments, [modes[k].means for k in own], place)
                        modes[mode] = _updated(modes[mode], self._free(mode, shape), gram, moment)
                    eta, mean, slope = self._cells(modes, split)
            # Where the posterior is wide, the mean of an exponential is all in its tail.
            yield ArrayFit(np.minimum(mean, greatest).reshape(shape), tuple(modes))

    def _free(self, mode: int, shape: tuple[int, ...]) -> Indices:
        return np.append(mode, len(shape) + np.arange(self.rank))

    def _cells(self, modes: list[Posterior], split: int) -> tuple[Array, Array, Array]:
        """Every cell's linear predictor, its expected value, and the slope of that."""
        means, pairs = [mode.means for mode in modes], [mode.pairs for mode in modes]
        rows, columns, _ = triangle(means[0].shape[1])
        pairs[0] = pairs[0] * (2 - (rows == columns)).astype(np.float32)
        eta, square = (khatri_rao(f[:split]) @ khatri_rao(f[split:]).T for f in (means, pairs))
        return eta, *mean_and_slope(self.loss, eta, np.maximum(square - eta * eta, 0))

    def _start(self, data: Array) -> list[Posterior]:
        """The mean, and components partly level, partly along the unfoldings' leading vectors."""
        rng, order = np.random.default_rng([self.seed, 0xC0]), data.ndim
        average = float(np.nanmean(data))
        residuals = np.nan_to_num(np.sqrt(data) - np.nanmean(np.sqrt(data))).astype(np.float32)
        size, modes = (_START_SIZES[self.loss] / self.rank**0.5) ** (1 / order), []
        for mode, length in enumerate(data.shape):
            basis = rng.standard_normal((length, self.rank), np.float32)
            if length > self.rank:
                matrix = unfold(residuals, mode)
                for _ in range(_POWER_STEPS):
                    basis = np.linalg.qr(matrix @ (matrix.T @ basis))[0] * length**0.5
            means = np.hstack(
                [np.ones((length, order)), size * (_LEVEL + _VARIATION * basis)]
            ).astype(np.float32)
            means[:, mode] = (
                link(self.loss, average) - self.rank * (size * _LEVEL) ** order
            ) / order
            prior = np.append(means[0, mode], np.full(self.rank, size * _LEVEL))
            covariance = np.diag([1.0] + [size**2] * self.rank)
            modes.append(Posterior(means, row_products(means), prior, covariance))
        return modes


def _updated(old: Posterior, free: Indices, triangles: Array, moment: Array) -> Posterior:
    """After one Newton step for each row, with the prior that the new rows suggest."""
    places = triangle(old.means.shape[1])[2]
    gram = triangles[:, places[free]].astype(np.float64)
    gradient = moment[:, free] - np.matvec(gram, old.means)
    own = old.means[:, free].astype(np.float64)
    prior = np.linalg.inv(old.prior_covariance)
    steps, covariances = newton_steps(gram[:, :, free], gradient, prior, old.prior_mean - own)
    own += steps

    means = old.means.copy()
    means[:, free] = own
    pairs, upper = row_products(means), triangle(len(free))[:2]
    pairs[:, places[free][:, free][upper]] += covariances[:, upper[0], upper[1]]
    mean = own.mean(axis=0)
    return Posterior(
        means, pairs, mean, prior_covariance(own - mean, mean, covariances.sum(axis=0))
    )
