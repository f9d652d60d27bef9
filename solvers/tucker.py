"""Ranks, singular values and the Tucker form of a completed tensor."""

import numpy as np

from solvers.algebra import Array, multi_mode_product, unfold
from solvers.result import Tucker
from solvers.unfolding import Unfolding

_LISTED_VALUES = 50
# From this side on, look for a low rank before paying for every eigenvector.
_LARGE_SIDE = 600
_POWER_STEPS = 4
# A Gram matrix cannot resolve singular values below about 1e-8 of the largest.
_GRAM_RESOLUTION = 1e-6


def decompose(tensor: Array, rank_threshold: float) -> Tucker:
    """The higher-order SVD, cut where a singular value falls to the threshold's share."""
    peak = max(float(tensor.max()), -float(tensor.min())) or 1.0
    if not 1e-100 < peak < 1e100:
        # A Gram matrix of such values would overflow or vanish.
        unit = decompose(tensor / peak, rank_threshold)
        return Tucker(unit.core * peak, unit.factors, [s * peak for s in unit.singular_values])
    if tensor.ndim == 2:
        # A matrix's two modes share their singular values.
        left, values = _mode_basis(tensor, 0, rank_threshold)
        bases = [(left, values), (np.linalg.qr(tensor.T @ left)[0], values)]
    else:
        bases = [_mode_basis(tensor, mode, rank_threshold) for mode in range(tensor.ndim)]
    factors = [_with_positive_peaks(factor) for factor, _ in bases]
    core = multi_mode_product(tensor, [factor.T for factor in factors])
    return Tucker(core, factors, [values for _, values in bases])


def rescale_slices(tucker: Tucker, mode: int, scales: Array) -> Tucker:
    """The Tucker form of the tensor whose slices along `mode` are multiplied by `scales`."""
    factors = list(tucker.factors)
    factors[mode], triangle = np.linalg.qr(factors[mode] * scales[:, None])
    core = np.moveaxis(np.tensordot(triangle, tucker.core, (1, mode)), 0, mode)
    return Tucker(np.ascontiguousarray(core), factors, tucker.singular_values)


def _mode_basis(tensor: Array, mode: int, threshold: float) -> tuple[Array, Array]:
    if tensor.shape[mode] ** 2 > tensor.size:
        tensor, mode = unfold(tensor, mode), 0
    unfolding = Unfolding(tensor.shape, mode)
    read = unfolding.reader(tensor, np.float64)
    if threshold < _GRAM_RESOLUTION:
        _, values, right = np.linalg.svd(unfolding.triangle(read), full_matrices=False)
        vectors = right.T
    else:
        vectors, values = _leading_pairs(unfolding.gram(read), threshold)
    rank = int((values > threshold * values[0]).sum())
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
