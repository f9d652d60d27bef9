"""Tensors whose answers are known, and jobs that take as long as a test needs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from solvers.algebra import Array

BRIEF = {"holdout": 0.3}
"""Three folds in place of ten, for tests that are not about the default's accuracy."""

ENDLESS: dict[str, Any] = {
    "method": "constraint",
    "tolerance": 1e-300,
    "eta0": 1e-6,
    "max_iterations": 1_000_000,
    "parafac_components": 0,
}
"""Settings that do not converge on `noise()`."""


def lasting(seconds: float) -> dict[str, Any]:
    """Settings with which a job on `noise()` succeeds after so long, on any machine."""
    return {**ENDLESS, "time_limit_seconds": seconds}


def low_rank(
    shape: Sequence[int] = (12, 11, 10),
    ranks: Sequence[int] = (2, 2, 2),
    observed: float = 0.7,
    seed: int = 0,
) -> tuple[Array, Array]:
    """A tensor of these Tucker ranks with gaps, and the same without."""
    random = np.random.default_rng(seed)
    truth = random.standard_normal(tuple(ranks))
    for size, rank in zip(shape, ranks, strict=True):
        factor = np.linalg.qr(random.standard_normal((size, rank)))[0]
        truth = np.tensordot(truth, factor, (0, 1))
    return np.where(random.random(truth.shape) < observed, truth, np.nan), truth


def noise(shape: Sequence[int] = (30, 30, 30), seed: int = 0) -> Array:
    random = np.random.default_rng(seed)
    values = random.standard_normal(tuple(shape))
    return np.where(random.random(values.shape) < 0.5, values, np.nan)
