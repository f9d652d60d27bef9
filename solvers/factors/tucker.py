"""Ranks, singular values and the Tucker form of a completed tensor."""

from dataclasses import dataclass
from math import sqrt
from typing import Self

import numpy as np

from solvers.algebra import Array, multi_mode_product, unfold
from solvers.components import Tucker
from solvers.numerics.unfolding import Unfolding

_LISTED_VALUES = 50
# From this side on, look for a low rank before paying for every eigenvector.
_LARGE_SIDE = 600
_POWER_STEPS = 4
# A Gram matrix cannot resolve singular values below about 1e-8 of the largest.
_GRAM_RESOLUTION = 1e-6
# Relative to a variable's peak: a spread that is rounding, and the least to divide by. A larger
# offset than that would leave the other variables below what a sum of squares can resolve.
_CONSTANT = 1e-12
_LEAST_SPREAD = 1e-4


@dataclass(frozen=True)
class Scaling:
    """The divisors that make the variables along one mode count alike."""

    mode: int
    scales: Array

    @classmethod
    def of(cls, data: Array, mode: int) -> Self:
        """Each variable's standard deviation, which an offset does not change; 1 if it has none."""
        observed, others = ~np.isnan(data), tuple(set(range(data.ndim)) - {mode})
        values = np.where(observed, data, 0)
        peaks = np.abs(values).max(axis=others, keepdims=True)
        peaks[peaks == 0] = 1
        values /= peaks
        counts = np.maximum(observed.sum(axis=others, keepdims=True), 1)
        values -= values.sum(axis=others, keepdims=True) / counts
        values *= observed
        spreads = np.sqrt(np.square(values, out=values).sum(axis=others, keepdims=True) / counts)
        spreads = np.where(spreads > _CONSTANT, np.maximum(spreads, _LEAST_SPREAD), 1)
        return cls(mode, (peaks * spreads).ravel())


def spread(data: Array) -> float:
    """The standard deviation of the observed cells, at any scale; 0 if they are constant."""
    low, high = (float(extreme.reduce(data, axis=None)) for extreme in (np.fmin, np.fmax))
    half = high / 2 - low / 2
    if not half > _CONSTANT * max(high, -low):
        return 0.0
    # From 0 to 2, with 0 in the gaps, which is several times as fast as gathering the cells.
    values = data / half
    values -= low / half
    count = values.size - np.count_nonzero(np.isnan(values))
    np.fmax(values, 0, out=values)
    return half * sqrt(max(np.vdot(values, values) / count - (values.sum() / count) ** 2, 0))


def decompose(tensor: Array, rank_threshold: float, variation: float = 0.0) -> Tucker:
    """The higher-order SVD, cut where a singular value falls to the threshold's share.

    That is a share of the largest value or, if smaller, of `variation`, the data's norm about
    their mean. An offset, as of kelvins, makes the largest value huge, and would hide the others.
    """
    tensor, peak = _in_range(tensor)
    bases = _bases(tensor, rank_threshold, variation / peak)
    if tensor.ndim == 2:
        bases[1] = (np.linalg.qr(tensor.T @ bases[0][0])[0], bases[0][1])
    factors = [_with_positive_peaks(factor) for factor, _ in bases]
    core = multi_mode_product(tensor, [factor.T for factor in factors])
    return Tucker(core * peak, factors, [values * peak for _, values in bases])


def spectrum(tensor: Array, rank_threshold: float, variation: float = 0.0) -> list[Array]:
    """The singular values that `decompose` would list."""
    tensor, peak = _in_range(tensor)
    return [values * peak for _, values in _bases(tensor, rank_threshold, variation / peak)]


def _in_range(tensor: Array) -> tuple[Array, float]:
    """Divided by its peak, if a Gram matrix of its values would overflow or vanish."""
    peak = max(float(tensor.max()), -float(tensor.min())) or 1.0
    return (tensor, 1.0) if 1e-100 < peak < 1e100 else (tensor / peak, peak)


def _bases(tensor: Array, threshold: float, variation: float) -> list[tuple[Array, Array]]:
    if tensor.ndim == 2:
        # A matrix's two modes share their singular values.
        return [_mode_basis(tensor, 0, threshold, variation or np.inf)] * 2
    return [_mode_basis(tensor, k, threshold, variation or np.inf) for k in range(tensor.ndim)]


def rescale_slices(tucker: Tucker, mode: int, scales: Array) -> Tucker:
    """The Tucker form of the tensor whose slices along `mode` are multiplied by `scales`."""
    factors = list(tucker.factors)
    factors[mode], triangle = np.linalg.qr(factors[mode] * scales[:, None])
    core = np.moveaxis(np.tensordot(triangle, tucker.core, (1, mode)), 0, mode)
    return Tucker(np.ascontiguousarray(core), factors, tucker.singular_values)


def _mode_basis(
    tensor: Array, mode: int, threshold: float, variation: float
) -> tuple[Array, Array]:
    if tensor.shape[mode] ** 2 > tensor.size:
        tensor, mode = unfold(tensor, mode), 0
    unfolding = Unfolding(tensor.shape, mode)
    read = unfolding.reader(tensor, np.float64)
    lowest = threshold * min(1, variation / (float(np.linalg.norm(tensor)) or 1))
    if lowest < _GRAM_RESOLUTION:
        _, values, right = np.linalg.svd(unfolding.triangle(read), full_matrices=False)
        vectors = right.T
    else:
        vectors, values = _leading_pairs(unfolding.gram(read), lowest)
    rank = int((values > threshold * min(values[0], variation)).sum())
    factor = vectors[:, :rank]
    if unfolding.transposed:
        factor = np.linalg.qr(tensor @ factor)[0]
    return factor, values[: max(_LISTED_VALUES, 2 * rank)]


def _with_positive_peaks(factor: Array) -> Array:
    peaks = factor[np.abs(factor).argmax(axis=0), np.arange(factor.shape[1])]
    signed: Array = factor * np.sign(peaks)
    return signed


def _leading_pairs(gram: Array, threshold: float) -> tuple[Array, Array]:
    """Singular vectors and values in descending order, down to the threshold at least."""
    if len(gram) >= _LARGE_SIDE:
        basis: Array = np.random.default_rng(0).standard_normal((len(gram), len(gram) // 20 + 40))
        for _ in range(_POWER_STEPS):
            basis = np.linalg.qr(gram @ basis)[0]
        squares, vectors = np.linalg.eigh(basis.T @ gram @ basis)
        # The trace tells how much was left out; it must be too little to hold a further rank.
        if np.trace(gram) - squares.sum() < threshold**2 * squares[-1] / 4:
            return (basis @ vectors)[:, ::-1], np.sqrt(np.maximum(squares[::-1], 0))
    squares, vectors = np.linalg.eigh(gram)
    return vectors[:, ::-1], np.sqrt(np.maximum(squares[::-1], 0))
