"""PARAFAC for a sparse result: found on the Tucker form, and judged on the observed cells."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from math import prod
from typing import Literal

import numpy as np

from solvers.algebra import Array, multi_mode_product
from solvers.cells import Observations
from solvers.components import Parafac, Tucker
from solvers.factors.parafac import decompose
from solvers.factors.parafac.cautions import component_warnings
from solvers.factors.parafac.diagnostics import leverage
from solvers.factors.parafac.presentation import present
from solvers.factors.parafac.search import ROUTINE, THOROUGH, Search
from solvers.factors.tucker import rescale_slices
from solvers.monitor import Monitor
from solvers.numerics.blocks import spans
from solvers.records import Notice
from solvers.settings import Settings
from solvers.sparse.shards import LocalSource
from solvers.sparse.survey import Pieces

logger = logging.getLogger(__name__)

_BLOCK_CELLS = 8192
_NO_CONSISTENCY = "It is not computed for a tensor with so few of its cells observed."


def find_parafac(
    tucker: Tucker,
    pieces: Pieces,
    scaled: tuple[int, Array] | None,
    settings: Settings,
    monitor: Monitor,
    step: int,
) -> tuple[Parafac | None, list[Notice]]:
    """`scaled` is the mode of the variables, with what each is to be divided by."""
    if settings.parafac_components == 0 or monitor.cancelled:
        return None, []

    def should_stop() -> bool:
        return monitor.report("parafac", step) == "cancelled"

    try:
        parafac = _fit(tucker, settings.parafac_components, settings, scaled, should_stop)
    except Exception as error:
        # Whatever went wrong here, the completion stands and the user must get it.
        logger.exception("PARAFAC failed")
        message = f"PARAFAC failed ({type(error).__name__}); the completion is not affected."
        return None, [Notice(code="parafac_failed", message=message)]
    # Whoever came only for the fills is not troubled with doubts about the components.
    return judged(
        parafac, pieces
    ), [] if settings.parafac_components == "auto" else parafac.warnings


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
    search = Search(
        np.random.default_rng(settings.seed), should_stop or (lambda: False), settings.nonnegative
    )
    if scaled is None:
        return _diagnosed(_on_core(search, tucker, components, None))
    mode, scales = scaled
    known = ~np.isnan(tucker.factors[mode][:, :1])
    scales = np.where(known[:, 0], scales, 1.0)
    factors = [np.nan_to_num(f) if k == mode else f for k, f in enumerate(tucker.factors)]
    evened = rescale_slices(replace(tucker, factors=factors), mode, 1 / scales)
    parafac = _on_core(search, evened, components, mode)
    factors = list(parafac.factors)
    factors[mode] = np.where(known, factors[mode] * scales[:, None], np.nan)
    norms = np.sqrt(np.nansum(factors[mode] ** 2, axis=0))
    factors[mode] /= norms
    order = np.argsort(-parafac.weights * norms, kind="stable")
    weights, factors = (parafac.weights * norms)[order], [f[:, order] for f in factors]
    return _diagnosed(
        replace(parafac, weights=weights, factors=factors, scales=scales, scaled_mode=mode)
    )


def _on_core(
    search: Search, tucker: Tucker, components: int | Literal["auto"], variables: int | None
) -> Parafac:
    decompose.check(tucker, components)
    known = decompose.known_slices(tucker)
    factors = [factor[rows] for factor, rows in zip(tucker.factors, known, strict=True)]
    unit = tucker.core / (np.abs(tucker.core).max() or 1.0)
    averaging = [
        np.eye(f.shape[1]) if mode == variables else f.sum(axis=0)[None] / len(f) ** 0.5
        for mode, f in enumerate(factors)
    ]
    offset = np.square(multi_mode_product(unit, averaging)).sum() / max(np.square(unit).sum(), 1)
    variation = float(1 - offset) if offset < 1 - 1e-12 else 1.0
    effort = ROUTINE if components == "auto" else THOROUGH
    loadings = decompose.search_core(
        search, tucker.core, components, factors, effort=effort, variation=variation
    ).loadings
    weights, columns = present(loadings, known, 0 if components == "auto" else components)
    return Parafac(weights, columns, decompose.tucker_share(tucker, weights, columns), None)


def _diagnosed(parafac: Parafac) -> Parafac:
    used, factors = parafac.weights > 0, parafac.scaled_factors()
    if not used.any():
        return parafac
    leverages = [leverage(factor[:, used]) for factor in factors]
    return replace(
        parafac, leverage=leverages, warnings=component_warnings(factors, parafac.weights)
    )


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
