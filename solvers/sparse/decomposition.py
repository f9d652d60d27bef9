"""Ranks, Tucker and PARAFAC factors of a fit, from the QR factors of its loadings."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from math import prod
from typing import Literal

import numpy as np

from solvers.algebra import Array
from solvers.blocks import spans
from solvers.cells import Observations
from solvers.factors import Parafac, Tucker
from solvers.monitor import Monitor
from solvers.records import Notice
from solvers.settings import Settings
from solvers.sparse.encoding import Encoding
from solvers.sparse.fit import Fit
from solvers.sparse.shards import LocalSource
from solvers.sparse.survey import Pieces

logger = logging.getLogger(__name__)

_LARGEST_CORE = 2_000_000
# The loadings are float32.
_RESOLUTION = 1e-6
_BLOCK_CELLS = 8192
_NO_CONSISTENCY = "It needs a Tucker core fitted to the data, which the sparse path does not make."


def tucker_of(fit: Fit, encoding: Encoding, threshold: float) -> Tucker:
    """The higher-order SVD of a fit without a link. Variables count alike towards the ranks."""
    from solvers.parafac.model import to_tensor
    from solvers.tucker import rescale_slices

    loadings = _components(fit, encoding)
    bases, triangles = zip(*(np.linalg.qr(own) for own in loadings), strict=True)
    spectra = [_spectrum(triangles, mode) for mode in range(len(bases))]
    ranks = []
    for mode, (_, values) in enumerate(spectra):
        # Against a large mean, all that varies would fall below the threshold.
        top = min(values[0], _spectrum(_centred(loadings, triangles, bases), mode)[1][0])
        ranks.append(max(1, int((values > max(threshold * top, _RESOLUTION * values[0])).sum())))
    while prod(ranks) > _LARGEST_CORE:
        least = [
            v[rank - 1] if rank > 1 else np.inf for (_, v), rank in zip(spectra, ranks, strict=True)
        ]
        ranks[int(np.argmin(least))] -= 1

    factors, reduced = [], []
    for basis, own, (vectors, _), rank in zip(bases, loadings, spectra, ranks, strict=True):
        factor = basis @ vectors[:, :rank]
        factor *= np.sign(factor[np.abs(factor).argmax(axis=0), np.arange(rank)])
        factors.append(factor)
        reduced.append(own.T @ factor)
    unit = float(encoding.scales[0]) if encoding.variables is None else 1.0
    tucker = Tucker(unit * to_tensor(reduced), factors, [unit * values for _, values in spectra])
    if encoding.variables is not None:
        scales = encoding.scales[_observed(encoding, encoding.variables)]
        tucker = rescale_slices(tucker, encoding.variables, scales)
    padded = [
        np.full((size, rank), np.nan) for size, rank in zip(encoding.shape, ranks, strict=True)
    ]
    for mode, factor in enumerate(tucker.factors):
        padded[mode][_observed(encoding, mode)] = factor
    return replace(tucker, factors=list(padded))


def _observed(encoding: Encoding, mode: int) -> np.ndarray:
    return np.asarray(encoding.lookups[mode] < encoding.edges[mode + 1] - 1)


def _components(fit: Fit, encoding: Encoding) -> list[Array]:
    """As a plain CP model of the observed slices: each mode's effects are one more component."""
    order, loadings = len(encoding.shape), []
    for mode in range(order):
        observed = _observed(encoding, mode)
        means = fit.means[encoding.lookups[mode][observed]]
        own = np.hstack([np.ones((len(means), order + 1)), means[:, 1:]])
        own[:, 1 + mode] = means[:, 0]
        if mode == (encoding.variables or 0):
            offsets = encoding.centres / encoding.scales
            own[:, 0] = offsets if encoding.variables is None else offsets[observed]
        loadings.append(own)
    return list(loadings)


def _centred(
    loadings: Sequence[Array], triangles: Sequence[Array], bases: Sequence[Array]
) -> list[Array]:
    """The triangles, with one more component that takes the tensor's mean away."""
    mean = np.prod([own.mean(axis=0) for own in loadings], axis=0).sum()
    ones = [basis.sum(axis=0)[:, None] for basis in bases]
    ones[0] *= -mean
    return [np.hstack(pair) for pair in zip(triangles, ones, strict=True)]


def _spectrum(triangles: Sequence[Array], mode: int) -> tuple[Array, Array]:
    """Of one unfolding. Repeated QR keeps the other modes' product small, and squares nothing."""

    def joined(left: Array, right: Array) -> Array:
        return np.asarray(np.linalg.qr((left[:, None] * right).reshape(-1, left.shape[1]), "r"))

    others = reduce(joined, [own for k, own in enumerate(triangles) if k != mode])
    vectors, values, _ = np.linalg.svd(triangles[mode] @ others.T, full_matrices=False)
    return vectors, values


def find_parafac(
    tucker: Tucker,
    pieces: Pieces,
    encoding: Encoding,
    settings: Settings,
    monitor: Monitor,
    step: int,
) -> tuple[Parafac | None, list[Notice]]:
    if settings.parafac_components == 0 or monitor.cancelled:
        return None, []

    def should_stop() -> bool:
        return monitor.report("parafac", step) == "cancelled"

    try:
        scaled = None if encoding.variables is None else (encoding.variables, encoding.scales)
        parafac = _fit(tucker, settings.parafac_components, settings, scaled, should_stop)
    except Exception as error:
        # Whatever went wrong here, the completion stands and the user must get it.
        logger.exception("PARAFAC failed")
        message = f"PARAFAC failed ({type(error).__name__}); the completion is not affected."
        return None, [Notice(code="parafac_failed", message=message)]
    return judged(parafac, pieces), []


def refit_parafac(
    tucker: Tucker,
    observations: Observations,
    components: int,
    settings: Settings,
    should_stop: Callable[[], bool] | None = None,
    *,
    like: Parafac | None = None,
) -> Parafac:
    """A model of another size, from a job's stored parts. It scales variables as `like` does."""
    scaled = None
    if like and like.scaled_mode is not None and like.scales is not None:
        scaled = like.scaled_mode, like.scales
    return judged(
        _fit(tucker, components, settings, scaled, should_stop), LocalSource(observations)
    )


def _fit(
    tucker: Tucker,
    components: int | Literal["auto"],
    settings: Settings,
    scaled: tuple[int, Array] | None,
    should_stop: Callable[[], bool] | None,
) -> Parafac:
    from solvers.parafac import fit_parafac
    from solvers.tucker import rescale_slices

    fit = partial(
        fit_parafac, seed=settings.seed, nonnegative=settings.nonnegative, should_stop=should_stop
    )
    if scaled is None:
        return fit(tucker, components)
    mode, scales = scaled
    known = ~np.isnan(tucker.factors[mode][:, :1])
    scales = np.where(known[:, 0], scales, 1.0)
    factors = [np.nan_to_num(f) if k == mode else f for k, f in enumerate(tucker.factors)]
    parafac = fit(rescale_slices(replace(tucker, factors=factors), mode, 1 / scales), components)
    factors = list(parafac.factors)
    factors[mode] = np.where(known, factors[mode] * scales[:, None], np.nan)
    norms = np.sqrt(np.nansum(factors[mode] ** 2, axis=0))
    factors[mode] /= norms
    order = np.argsort(-parafac.weights * norms, kind="stable")
    weights, factors = (parafac.weights * norms)[order], [f[:, order] for f in factors]
    return replace(parafac, weights=weights, factors=factors, scales=scales, scaled_mode=mode)


def judged(parafac: Parafac, pieces: Pieces) -> Parafac:
    """With the figures that compare it with the observed cells."""
    # A typical cell's size, in which no square overflows.
    unit = float(parafac.weights.max(initial=0)) / prod(pieces.shape) ** 0.5 or 1.0
    parts = pieces.map(partial(_slice_sums, parafac, unit))
    sums = reduce(lambda a, b: [x + y for x, y in zip(a, b, strict=True)], parts)
    with np.errstate(invalid="ignore", divide="ignore"):
        residuals = [np.sqrt(own[1] / own[0]) for own in sums]
        if parafac.scaled_mode is None or parafac.scales is None:
            count, errors, first, second = sums[0].sum(axis=1, keepdims=True)
            squares, residuals = np.ones(1), [unit * own for own in residuals]
        else:
            count, errors, first, second = sums[parafac.scaled_mode]
            squares = np.square(parafac.scales / parafac.scales.max())
        explained = 1 - (squares @ errors) / (squares @ second)
        variation = 1 - errors.sum() / np.nansum(second - first**2 / count)
    figures = {"explained": explained, "explained_variation": variation}
    reasons = {name: "The data do not vary." for name, x in figures.items() if not np.isfinite(x)}
    return replace(
        parafac,
        core_consistency=None,
        explained=None if "explained" in reasons else float(explained),
        explained_variation=None if "explained_variation" in reasons else float(variation),
        residuals=residuals,
        reasons=reasons | {"core_consistency": _NO_CONSISTENCY},
    )


def _slice_sums(parafac: Parafac, unit: float, cells: Observations) -> list[Array]:
    """By mode and slice: the cells, their squared residuals, their values and their squares."""
    indices, residuals = cells.indices, np.empty(len(cells.values))
    for span in spans(len(residuals), _BLOCK_CELLS) if len(residuals) else ():
        residuals[span] = cells.values[span] - np.nan_to_num(parafac.at(indices[span]))
    sizes: Array | float = unit
    if parafac.scaled_mode is not None and parafac.scales is not None:
        sizes = parafac.scales[indices[:, parafac.scaled_mode]]
    values = cells.values / sizes
    terms = None, np.square(residuals / sizes), values, np.square(values)
    return [
        np.array([np.bincount(column, term, size) for term in terms])
        for column, size in zip(indices.T.astype(np.intp, order="C"), cells.shape, strict=True)
    ]
