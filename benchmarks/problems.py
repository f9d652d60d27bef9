"""Completion problems whose answer is known: generated, or real data with cells hidden."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from solvers.algebra import Array, Mask, multi_mode_product


@dataclass(frozen=True)
class Problem:
    truth: Array
    """Without the added noise. NaN where a real data set has a gap of its own."""
    data: Array
    """What a solver sees, with NaN in the gaps."""

    @property
    def hidden(self) -> Mask:
        """The gaps whose true value is known."""
        return np.isnan(self.data) & ~np.isnan(self.truth)

    def error(self, completed: Array) -> float:
        """The paper's generalisation error: the relative error on the hidden cells."""
        hidden = self.hidden
        truth = self.truth[hidden]
        return float(np.linalg.norm(completed[hidden] - truth) / np.linalg.norm(truth))

    def rmse(self, completed: Array) -> float:
        """The root mean square error on the hidden cells."""
        return float(np.sqrt(np.mean((completed - self.truth)[self.hidden] ** 2)))


def tucker_problem(
    shape: Sequence[int], ranks: Sequence[int], fraction: float, seed: int, noise: float = 0.0
) -> Problem:
    """The paper's test tensor: a standard normal core times Haar-distributed orthonormal factors.

    Ranks are clipped to the modes' sizes. `noise` is the standard deviation of Gaussian noise on
    the observations, relative to the tensor's. One seed gives one tensor at every fraction.
    """
    rng = np.random.default_rng(seed)
    sizes = [(size, min(size, rank)) for size, rank in zip(shape, ranks, strict=True)]
    core = rng.standard_normal([rank for _, rank in sizes])
    truth = multi_mode_product(core, [_haar(rng, *size) for size in sizes])
    problem = hide(truth, fraction, seed)
    if not noise:
        return problem
    return Problem(truth, problem.data + noise * truth.std() * rng.standard_normal(truth.shape))


def hide(truth: Array, fraction: float, seed: int) -> Problem:
    """Observe this fraction of a tensor's known cells, at random. One seed gives nested masks."""
    truth = np.ascontiguousarray(truth, dtype=np.float64)
    known = np.flatnonzero(~np.isnan(truth))
    # A stream apart from `default_rng(seed)`, which may have drawn the tensor itself.
    np.random.default_rng([seed, 1]).shuffle(known)
    observed = known[: round(fraction * len(known))]
    data = np.full(truth.shape, np.nan)
    data.ravel()[observed] = truth.ravel()[observed]
    return Problem(truth, data)


def _haar(rng: np.random.Generator, rows: int, columns: int) -> Array:
    basis, triangle = np.linalg.qr(rng.standard_normal((rows, columns)))
    uniform: Array = basis * np.sign(np.diag(triangle))
    return uniform


@dataclass(frozen=True)
class AminoAcids:
    """Fluorescence of five mixtures of three amino acids, measured by R. Bro and C. Andersson."""

    tensor: Array
    """5 samples x 201 emission wavelengths x 61 excitation wavelengths."""
    concentrations: Array
    """5 samples x 3 amino acids."""
    emission: Array
    excitation: Array


def load_amino(folder: Path) -> AminoAcids:
    variables = loadmat(folder / "amino.mat")
    tensor, concentrations, emission, excitation = (
        np.ascontiguousarray(variables[name], dtype=np.float64)
        for name in ("X", "y", "EmAx", "ExAx")
    )
    return AminoAcids(tensor, concentrations, emission.ravel(), excitation.ravel())


def load_hangzhou(folder: Path) -> dict[str, Problem]:
    """Metro passenger counts (stations x days x times) under each published mask, by its name.

    Prepared by Xinyu Chen et al. for transdim, where a count of 0 means missing.
    """
    counts = np.ascontiguousarray(loadmat(folder / "hangzhou.mat")["tensor"], dtype=np.float64)
    truth = np.where(counts == 0, np.nan, counts)
    with np.load(folder / "hangzhou_hidden.npz") as masks:
        return {
            name: Problem(truth, np.ascontiguousarray(np.where(masks[name], np.nan, truth)))
            for name in masks.files
        }
