"""The ranks and the Tucker form of a fit without a link, from the QR factors of its loadings."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from math import prod

import numpy as np

from solvers.algebra import Array, Mask
from solvers.components import Tucker
from solvers.factors.parafac.model import to_tensor
from solvers.factors.tucker import rescale_slices
from solvers.sparse.encoding import Encoding
from solvers.sparse.fit import Fit, Integers

_LARGEST_CORE = 2_000_000
# The loadings are float32.
_RESOLUTION = 1e-5


class Spectra:
    """The higher-order SVD, in which variables count alike."""

    def __init__(self, fit: Fit, encoding: Encoding) -> None:
        self._encoding = encoding
        self._loadings = [_components(fit, encoding, mode) for mode in range(len(encoding.shape))]
        bases, triangles = zip(*(np.linalg.qr(own) for own in self._loadings), strict=True)
        # One more component takes away the mean, or each variable's.
        averages = [own.mean(axis=0) for own in self._loadings]
        ones = [basis.sum(axis=0)[:, None] for basis in bases]
        if (mode := encoding.variables) is None:
            ones[0] *= -np.prod(averages, axis=0).sum()
        else:
            ones[mode] = -triangles[mode] @ np.delete(averages, mode, axis=0).prod(axis=0)[:, None]
        centred = [np.hstack(pair) for pair in zip(triangles, ones, strict=True)]
        self._vectors, self._values, self._tops = [], [], []
        for mode, basis in enumerate(bases):
            vectors, values = _spectrum(triangles, mode)
            self._vectors.append(basis @ vectors)
            self._values.append(values)
            # Against a large mean, all that varies would fall below the threshold.
            self._tops.append(min(values[0], _spectrum(centred, mode)[1][0]))

    def supported_ranks(self, rows: Integers, errors: Array) -> list[int]:
        """The least that fit the held-out cells as well as the whole model, to a standard error.

        `errors` are the model's at those cells, in standard units.
        """
        places = rows - self._encoding.edges[:-1]
        seen = (places < [len(own) for own in self._loadings]).all(axis=1)
        places, errors, ranks = places[seen], errors[seen, None], []
        for mode, vectors in enumerate(self._vectors):
            others = (own[places[:, k]] for k, own in enumerate(self._loadings) if k != mode)
            parts = reduce(np.multiply, others) @ (self._loadings[mode].T @ vectors)
            parts *= vectors[places[:, mode]]
            left_out = parts.sum(axis=1, keepdims=True) - parts.cumsum(axis=1)
            losses = left_out * (left_out + 2 * errors)
            enough = losses.sum(axis=0) <= np.linalg.norm(losses, axis=0)
            ranks.append(1 + int(np.append(enough[:-1], True).argmax()))
        return [max(ranks)] * 2 if len(ranks) == 2 else ranks

    def tucker(self, threshold: float, most: Sequence[int]) -> Tucker:
        encoding, ranks = self._encoding, self._ranks(threshold, most)
        factors = []
        for vectors, rank in zip(self._vectors, ranks, strict=True):
            peaks = vectors[np.abs(vectors[:, :rank]).argmax(axis=0), np.arange(rank)]
            factors.append(vectors[:, :rank] * np.sign(peaks))
        core = to_tensor([own.T @ f for own, f in zip(self._loadings, factors, strict=True)])
        unit = float(encoding.scales[0]) if encoding.variables is None else 1.0
        tucker = Tucker(unit * core, factors, [unit * values for values in self._values])
        if encoding.variables is not None:
            scales = encoding.scales[_observed(encoding, encoding.variables)]
            tucker = rescale_slices(tucker, encoding.variables, scales)
        padded: list[Array] = []
        for mode, factor in enumerate(tucker.factors):
            padded.append(np.full((encoding.shape[mode], factor.shape[1]), np.nan))
            padded[mode][_observed(encoding, mode)] = factor
        return replace(tucker, factors=padded)

    def _ranks(self, threshold: float, most: Sequence[int]) -> list[int]:
        ranks = [
            max(1, int((values[:limit] > max(threshold * top, _RESOLUTION * values[0])).sum()))
            for values, top, limit in zip(self._values, self._tops, most, strict=True)
        ]
        while prod(ranks) > _LARGEST_CORE:
            pairs = zip(self._values, ranks, strict=True)
            ranks[int(np.argmin([v[rank - 1] if rank > 1 else np.inf for v, rank in pairs]))] -= 1
        return [min(rank, prod(ranks) // rank) for rank in ranks]


def _observed(encoding: Encoding, mode: int) -> Mask:
    return np.asarray(encoding.lookups[mode] < encoding.edges[mode + 1] - 1)


def _components(fit: Fit, encoding: Encoding, mode: int) -> Array:
    """The observed slices' loadings, with components for the centre and each mode's effects."""
    means = fit.means[encoding.span(mode)][:-1]
    loadings = np.hstack([np.ones((len(means), len(encoding.shape) + 1)), means[:, 1:]])
    loadings[:, 1 + mode] = means[:, 0]
    if mode == (encoding.variables or 0):
        offsets = encoding.centres / encoding.scales
        loadings[:, 0] = (
            offsets if encoding.variables is None else offsets[_observed(encoding, mode)]
        )
    return loadings


def _spectrum(triangles: Sequence[Array], mode: int) -> tuple[Array, Array]:
    """Of one unfolding. Repeated QR keeps the other modes' product small, and squares nothing."""

    def joined(left: Array, right: Array) -> Array:
        return np.asarray(np.linalg.qr((left[:, None] * right).reshape(-1, left.shape[1]), "r"))

    others = reduce(joined, [own for k, own in enumerate(triangles) if k != mode])
    vectors, values, _ = np.linalg.svd(triangles[mode] @ others.T, full_matrices=False)
    return vectors, values
