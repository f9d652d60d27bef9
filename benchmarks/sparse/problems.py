"""Sparse tensors with test cells that no solver sees."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Literal

import numpy as np

from solvers.algebra import Array
from solvers.cells import Observations, Prediction
from solvers.numerics.blocks import spans

Noise = Callable[[np.random.Generator, Array], Array]
"""From the signal, which has unit spread, to the observations."""

TEST_CELLS = 20_000


@dataclass(frozen=True)
class Problem:
    training: Observations
    test: Observations

    def rmse(self, predicted: Array | float) -> float:
        return float(np.sqrt(np.mean(np.square(self.test.values - predicted))))

    def coverage(self, prediction: Prediction) -> float:
        assert prediction.lower is not None and prediction.upper is not None
        values = self.test.values
        return float(np.mean((prediction.lower <= values) & (values <= prediction.upper)))


def gaussian(deviation: float) -> Noise:
    return lambda rng, signal: signal + deviation * rng.standard_normal(len(signal))


def pure_noise(rng: np.random.Generator, signal: Array) -> Array:
    return rng.standard_normal(len(signal))


def counts(rng: np.random.Generator, signal: Array) -> Array:
    """With a mean of about 0.4."""
    return rng.poisson(np.exp(0.8 * signal.clip(-4, 4) - 1.2)).astype(np.float64)


def yes_or_no(rng: np.random.Generator, signal: Array) -> Array:
    return np.where(rng.random(len(signal)) < 1 / (1 + np.exp(0.5 - 2 * signal)), 1.0, 0.0)


def cp_problem(
    shape: Sequence[int],
    rank: int,
    observed: int,
    noise: Noise,
    loadings: Literal["gamma", "normal"] = "gamma",
    *,
    tested: int = TEST_CELLS,
    seed: int = 0,
) -> Problem:
    """Cells drawn evenly, in C order. Memory follows their number, as a solver's should."""
    rng, total = np.random.default_rng(seed), observed + tested
    draw = rng.standard_exponential if loadings == "gamma" else rng.standard_normal
    factors = [draw((size, rank)).astype(np.float32) for size in shape]
    # Sorted draws, each moved up by its place, are distinct.
    flat = rng.integers(prod(shape) - total + 1, size=total)
    flat.sort()
    indices, signal = np.empty((total, len(shape)), np.int32), np.empty(total)
    for span in spans(total, 1 << 14):
        cells = np.unravel_index(flat[span] + np.arange(span.start, span.stop), shape)
        indices[span] = np.stack(cells, axis=1)
        signal[span] = prod(f[own] for f, own in zip(factors, cells, strict=True)) @ np.ones(rank)
    del flat
    signal /= signal.std()
    values = noise(rng, signal)
    test = np.zeros(total, dtype=bool)
    test[rng.choice(total, tested, replace=False)] = True
    return Problem(*(Observations(tuple(shape), indices[m], values[m]) for m in (~test, test)))


def published(path: Path) -> Problem:
    with np.load(path) as file:
        parts = [(file[f"{n}_indices"], file[f"{n}_values"]) for n in ("train", "test")]
    shape = tuple(int(end) + 1 for end in np.vstack([i for i, _ in parts]).max(axis=0))
    return Problem(*(Observations(shape, i.astype(np.int32), v.astype(float)) for i, v in parts))
