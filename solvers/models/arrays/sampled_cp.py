"""A Bayesian CP model, averaged over Gibbs samples.

Each factor's rows share a Gaussian prior whose mean and covariance are learnt, so surplus
components fade, and the average over samples does not overfit as a single least-squares fit does.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import count
from math import prod
from typing import ClassVar, Self

import numpy as np
from pydantic import JsonValue

from solvers.algebra import Array, Indices
from solvers.models.arrays.protocol import ArrayFit, Stopping
from solvers.monitor import Checkpoint

_SWEEPS_A_STEP = 5
_FIRST_NOISE = 0.1
# The noise falls no faster than this, or the chain freezes in the first basin it meets.
_COOLING = 0.7
_LEAST_NOISE = 1e-11


@dataclass(frozen=True)
class Chain:
    factors: list[Array]
    noise: float
    sweeps: int


@dataclass(frozen=True)
class SampledCP:
    rank: int
    seed: int

    tag: ClassVar[str] = "sampled-cp-1"
    family: ClassVar[str] = "CP"
    ranks = None
    description = "a sum of components"
    stopping = Stopping(most=40, patience=4, resolution=1e-5)

    @property
    def name(self) -> str:
        return f"Bayesian CP (rank {self.rank})"

    @property
    def options(self) -> dict[str, JsonValue]:
        return {"rank": self.rank}

    def for_shape(self, shape: tuple[int, ...]) -> Self:
        return self

    def step_cost(self, shape: tuple[int, ...]) -> float:
        pairs, split = self.rank * (self.rank + 1) / 2, balanced_split(shape)
        products = prod(shape) * (6e-11 * (pairs + 2 * self.rank) + 4e-9)
        halves = 3e-9 * pairs * sum(prod(s) * len(s) for s in (shape[:split], shape[split:]))
        rows = sum(shape) * (2e-6 + 3e-8 * self.rank**2)
        return _SWEEPS_A_STEP * (products + halves + rows + 1.5e-4 * len(shape))

    def work_bytes(self, shape: tuple[int, ...]) -> int:
        """The memory that grows with the rank."""
        split = balanced_split(shape)
        longest_side = max(prod(shape[:split]), prod(shape[split:]))
        return self.rank**2 * (6 * longest_side + 24 * max(shape))

    def steps(
        self, data: Array, start: ArrayFit | None, checkpoint: Checkpoint
    ) -> Iterator[ArrayFit]:
        shape, split = data.shape, balanced_split(data.shape)
        # Seen as a matrix, the tensor meets the factors in two large products a sweep.
        weights = (~np.isnan(data)).astype(np.float32).reshape(prod(shape[:split]), -1)
        y = np.nan_to_num(data).astype(np.float32).reshape(weights.shape)
        observed = float(weights.sum(dtype=np.float64))
        del data
        chain: Chain = start.state if start else self._first_chain(shape)
        rng = np.random.default_rng([self.seed, chain.sweeps, 1])
        factors, noise = list(chain.factors), chain.noise
        pairs = [row_products(factor) for factor in factors]
        average = start.tensor.reshape(y.shape) if start else np.zeros_like(y)
        left, right = range(split), range(split, len(shape))
        for sweep in count(chain.sweeps + 1):
            for own, other, w, values in ((left, right, weights, y), (right, left, weights.T, y.T)):
                checkpoint()
                grams = w @ khatri_rao([pairs[k] for k in other])
                moments = values @ khatri_rao([factors[k] for k in other])
                for place, mode in enumerate(own):
                    gram = contract(grams, [pairs[k] for k in own], place)
                    moment = contract(moments, [factors[k] for k in own], place)
                    factors[mode] = _draw(factors[mode], gram, moment, noise, len(shape), rng)
                    pairs[mode] = row_products(factors[mode])
            sample = khatri_rao(factors[:split]) @ khatri_rao(factors[split:]).T
            residual = weights * (y - sample)
            noise = max(float(np.vdot(residual, residual)) / observed, _COOLING * noise)
            noise = max(noise, _LEAST_NOISE)
            # Recent samples count most, so the burn-in is forgotten without being timed.
            average = average + (sample - average) * min(1.0, 5 / sweep)
            if sweep % _SWEEPS_A_STEP == 0:
                yield ArrayFit(average.reshape(shape), Chain(list(factors), noise, sweep), noise)

    def _first_chain(self, shape: tuple[int, ...]) -> Chain:
        rng = np.random.default_rng([self.seed, 0, 0])
        size = self.rank ** (-0.5 / len(shape))
        factors: list[Array] = [size * rng.standard_normal((n, self.rank), "f") for n in shape]
        for factor in factors:
            # Most data have a mean, which random starts are slow to find.
            factor[:, 0] = 1
        return Chain(factors, _FIRST_NOISE, 0)


def balanced_split(shape: tuple[int, ...]) -> int:
    return min(range(1, len(shape)), key=lambda k: prod(shape[:k]) + prod(shape[k:]))


def row_products(factor: Array) -> Array:
    """Each row's outer product with itself, as its upper triangle."""
    first, second, _ = triangle(factor.shape[1])
    return np.asarray(factor.take(first, axis=1) * factor.take(second, axis=1))


@cache
def triangle(rank: int) -> tuple[Indices, Indices, Indices]:
    """The upper triangle's rows and columns, and each entry's place in it."""
    first, second = np.triu_indices(rank)
    places = np.empty((rank, rank), dtype=np.intp)
    places[first, second] = places[second, first] = np.arange(len(first))
    return first, second, places


def khatri_rao(factors: Sequence[Array]) -> Array:
    product = factors[0]
    for factor in factors[1:]:
        product = (product[:, None] * factor).reshape(-1, factor.shape[1])
    return product


def contract(table: Array, factors: Sequence[Array], kept: int) -> Array:
    """Sum a table, whose rows run over these factors' modes, against all of them but one."""
    columns = table.shape[1]
    if before := factors[:kept]:
        weights = khatri_rao(before)
        table = np.einsum("abp,ap->bp", table.reshape(len(weights), -1, columns), weights)
    if after := factors[kept + 1 :]:
        weights = khatri_rao(after)
        table = np.einsum("abp,bp->ap", table.reshape(-1, len(weights), columns), weights)
    return table


def _draw(
    factor: Array, gram: Array, moment: Array, noise: float, order: int, rng: np.random.Generator
) -> Array:
    """A factor from its conditional distribution, given each row's normal equations."""
    rows, rank = factor.shape
    current = factor.astype(np.float64)
    mean = current.sum(axis=0) / (rows + 2)
    scatter = current.T @ current - (rows + 2) * (mean[:, None] * mean)
    variances = scatter.reshape(-1)[:: rank + 1]
    variances *= 1 + rank / rows
    variances += 0.01 * rank ** (-1 / order)
    prior = np.linalg.inv(scatter / (rows + rank))

    precision = (gram / np.float64(noise)).take(triangle(rank)[2], axis=1)
    target = moment / np.float64(noise) + prior @ mean
    # Damping towards the current factor covers the Gram matrices' rounding, and biases nothing.
    diagonals = precision.reshape(rows, -1)[:, :: rank + 1]
    damping = 2e-6 * rank * diagonals
    diagonals += damping
    precision += prior
    shake = np.linalg.cholesky(precision) @ rng.standard_normal((rows, rank, 1))
    drawn = np.linalg.solve(precision, (target + damping * current)[..., None] + shake)
    return drawn[..., 0].astype(np.float32)
