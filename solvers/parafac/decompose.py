"""From a Tucker model to sorted, normalised PARAFAC components."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from solvers.algebra import Array, Mask
from solvers.errors import InputError
from solvers.parafac.diagnostics import core_consistency, overlaps
from solvers.parafac.model import Layout, inner_product, lean
from solvers.parafac.search import THOROUGH, Search
from solvers.parafac.selection import choose
from solvers.parafac.target import Target, compress, leading_part
from solvers.result import Parafac, Tucker

_MAX_CHOSEN = 40
_NEGLIGIBLE_WEIGHT = 1e-7
"""Relative to the tensor's norm. Such a component changes the residual by less than rounding."""


def fit_parafac(
    tucker: Tucker,
    components: int | Literal["auto"],
    *,
    seed: int = 0,
    nonnegative: bool = False,
    should_stop: Callable[[], bool] | None = None,
) -> Parafac:
    """Approximate the Tucker model by a sum of `components` outer products.

    `fit` is the share of the Tucker model's sum of squares that they explain. Components for which
    there is no use come last, with a weight of 0 and flat factors. With `nonnegative`, the factors
    in the data's modes are at or above zero. Once `should_stop` returns true, the best model so
    far is returned.
    """
    if components != "auto" and components < 0:
        raise InputError(f"PARAFAC cannot have {components} components: give 0 or more, or 'auto'")
    known = [np.isfinite(factor.sum(axis=1)) for factor in tucker.factors]
    peak = float(np.abs(tucker.core).max(initial=0))
    if not np.isfinite(peak):
        raise InputError("PARAFAC needs a finite core, and this one holds NaN or infinity")
    if peak == 0 or components == 0:
        nothing = [np.empty((0, np.count_nonzero(rows))) for rows in known]
        return Parafac(*_present(nothing, known, components), float(peak == 0), None)

    # In two steps, as the squares of very large or very small values leave the float range.
    core = np.divide(tucker.core, peak, dtype=np.float64, order="C")
    norm = float(np.linalg.norm(core))
    core /= norm
    factors = [factor[rows] for factor, rows in zip(tucker.factors, known, strict=True)]
    small, bases = compress(core, _MAX_CHOSEN if components == "auto" else _room(components))
    bases = [factor @ basis for factor, basis in zip(factors, bases, strict=True)]

    search = Search(np.random.default_rng(seed), should_stop or (lambda: False))
    loadings = _times(_unconstrained(search, small, core.shape, components), [b.T for b in bases])
    if nonnegative:
        count = len(loadings[0]) if components == "auto" else components
        target = Target(small, _room(count), bases)
        loadings = search.nonnegative(target, count, loadings)

    used = np.diag(overlaps(loadings)) > _NEGLIGIBLE_WEIGHT**2
    loadings = [rows[used] for rows in loadings]
    weights, columns = _present(loadings, known, components)
    if not used.any():
        return Parafac(weights, columns, 0.0, None)
    fit = 2 * inner_product(core, _times(loadings, factors)) - float(overlaps(loadings).sum())
    consistency = core_consistency(small, _times(loadings, bases))
    return Parafac(weights * norm * peak, columns, min(fit, 1.0), consistency)


def _room(components: int) -> int:
    """The length of a compressed mode: enough for the components, and some to spare."""
    return max(24, components + 8)


def _times(loadings: Sequence[Array], matrices: Sequence[Array]) -> list[Array]:
    return [rows @ matrix for rows, matrix in zip(loadings, matrices, strict=True)]


def _unconstrained(
    search: Search, core: Array, shape: tuple[int, ...], components: int | Literal["auto"]
) -> list[Array]:
    """Balanced loadings for a compressed core, whose shape was `shape`."""
    if sum(size > 1 for size in core.shape) <= 2:
        return _singular_vectors(core, _MAX_CHOSEN if components == "auto" else components)
    if components == "auto":
        hint = choose(search, core, shape)
        count = len(hint[0])
    else:
        hint, count = None, components
    # One component a fibre of the longest mode reproduces any tensor.
    count = min(count, core.size // max(core.shape))
    target = Target(leading_part(core, _room(count)), _room(count))
    start = None if hint is None else target.layout.join(hint)[:count]
    fit = search.unconstrained(target, count, THOROUGH, start)
    whole = Layout(core.shape)
    return whole.split(whole.join(target.layout.split(fit.model)))


def _singular_vectors(core: Array, components: int) -> list[Array]:
    """A matrix has many equally good PARAFAC models; its SVD is the orthogonal one."""
    first, second = sorted(np.argsort(core.shape)[-2:])
    left, values, right = np.linalg.svd(core.reshape(core.shape[first], -1), full_matrices=False)
    share = values[:components, None] ** (1 / core.ndim)
    loadings: list[Array] = [share] * core.ndim
    loadings[first], loadings[second] = share * left.T[:components], share * right[:components]
    return loadings


def _present(
    loadings: Sequence[Array], known: Sequence[Mask], components: int | Literal["auto"]
) -> tuple[Array, list[Array]]:
    """Descending weights and unit factors, with NaN in the rows of unknown slices."""
    norms = np.array([np.linalg.norm(rows, axis=1) for rows in loadings])
    units = [rows / norm[:, None] for rows, norm in zip(loadings, norms, strict=True)]
    order = np.argsort(-norms.prod(axis=0), kind="stable")
    weights = np.zeros(len(order) if components == "auto" else components)
    weights[: len(order)] = norms.prod(axis=0)[order]
    factors = []
    for rows, signs, present in zip(units, _signs(units), known, strict=True):
        factor = np.full((len(present), len(weights)), np.nan)
        factor[present] = 1 / np.sqrt(max(rows.shape[1], 1))
        factor[present, : len(order)] = (rows * signs[:, None])[order].T
        factors.append(factor)
    return weights, factors


def _signs(units: Sequence[Array]) -> Array:
    """By mode and component, the signs that make each loading mostly positive.

    Their product must be 1, so where it is not, the loading that leans least stays negative.
    """
    leans = np.array([lean(rows) for rows in units])
    signs = np.where(leans < 0, -1.0, 1.0)
    signs[np.abs(leans).round(6).argmin(axis=0), np.arange(leans.shape[1])] *= signs.prod(axis=0)
    return signs
