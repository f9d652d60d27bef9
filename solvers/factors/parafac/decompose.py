"""PARAFAC of a core or a whole tensor, found in compressed form and mapped back to its modes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from solvers.algebra import Array, Mask
from solvers.components import Parafac, Tucker
from solvers.errors import InputError
from solvers.factors.parafac.diagnostics import agreement, overlaps
from solvers.factors.parafac.model import Fit, Layout, inner_product
from solvers.factors.parafac.presentation import present
from solvers.factors.parafac.search import THOROUGH, Effort, Search
from solvers.factors.parafac.selection import choose
from solvers.factors.parafac.target import Target, compress, leading_part

Components = int | Literal["auto"]

MAX_CHOSEN = 40
_NEGLIGIBLE_WEIGHT = 1e-7
"""Relative to the tensor's norm. Such a component changes the residual by less than rounding."""
_SAME_COMPONENTS = 0.9


@dataclass(frozen=True)
class Found:
    loadings: list[Array]
    """Without the components for which there is no use."""
    contested: bool = False
    """Whether another start fitted about as well with other components."""


def fit_parafac(
    tucker: Tucker,
    components: Components,
    *,
    seed: int = 0,
    nonnegative: bool = False,
    should_stop: Callable[[], bool] | None = None,
) -> Parafac:
    """Approximate the Tucker model by a sum of `components` outer products, without the data.

    Components for which there is no use come last, with a weight of 0 and flat factors. With
    `nonnegative`, the factors are at or above zero. Once `should_stop` returns true, the best model
    so far is returned.
    """
    check(tucker, components)
    known = known_slices(tucker)
    factors = [factor[rows] for factor, rows in zip(tucker.factors, known, strict=True)]
    search = Search(np.random.default_rng(seed), should_stop or (lambda: False), nonnegative)
    loadings = search_core(search, tucker.core, components, factors).loadings
    weights, columns = present(loadings, known, 0 if components == "auto" else components)
    reason = "The components were fitted to the Tucker model, and not compared with the data."
    reasons = dict.fromkeys(("core_consistency", "explained", "explained_variation"), reason)
    return Parafac(weights, columns, tucker_share(tucker, weights, columns), None, reasons=reasons)


def check(tucker: Tucker, components: Components) -> None:
    if components != "auto" and components < 0:
        raise InputError(f"PARAFAC cannot have {components} components: give 0 or more, or 'auto'")
    if not np.isfinite(tucker.core).all():
        raise InputError("PARAFAC needs a finite core, and this one holds NaN or infinity")


def known_slices(tucker: Tucker) -> list[Mask]:
    return [np.isfinite(factor.sum(axis=1)) for factor in tucker.factors]


def tucker_share(tucker: Tucker, weights: Array, factors: Sequence[Array]) -> float:
    """The share of the Tucker model's sum of squares that these components explain."""
    peak = float(np.abs(tucker.core).max(initial=0))
    if peak == 0 or not weights.any():
        return float(peak == 0)
    core, loadings = tucker.core / peak, [np.nan_to_num(factor.T) for factor in factors]
    loadings[0] = loadings[0] * (weights / peak)[:, None]
    inner = inner_product(core, _times(loadings, [np.nan_to_num(f) for f in tucker.factors]))
    return min((2 * inner - float(overlaps(loadings).sum())) / float(np.vdot(core, core)), 1.0)


def search_core(
    search: Search,
    core: Array,
    components: Components,
    factors: Sequence[Array] | None = None,
    *,
    effort: Effort = THOROUGH,
    hint: Sequence[Array] | None = None,
    variation: float = 1.0,
) -> Found:
    """Balanced loadings for `core` times the orthonormal `factors`, or for `core` itself.

    `hint` is a start with up to as many components. `variation` is the share of the sum of squares
    that is not an offset.
    """
    peak = float(np.abs(core).max(initial=0))
    if peak == 0 or components == 0:
        shape = core.shape if factors is None else map(len, factors)
        return Found([np.empty((0, size)) for size in shape])
    # In two steps, as the squares of very large or very small values leave the float range.
    core = np.divide(core, peak, dtype=np.float64, order="C")
    norm = float(np.linalg.norm(core))
    core /= norm
    root = norm ** (1 / core.ndim) * peak ** (1 / core.ndim)
    small, bases = compress(core, MAX_CHOSEN if components == "auto" else _room(components))
    if factors is not None:
        bases = _times(factors, bases)

    if sum(size > 1 for size in small.shape) <= 2:
        found = Found(singular_vectors(small, MAX_CHOSEN if components == "auto" else components))
    elif components == "auto":
        chosen = choose(search, small, core.shape, variation)
        found = _best_start(search, small, len(chosen[0]), effort, chosen)
    else:
        start = None if hint is None else [rows / root for rows in _times(hint, bases)]
        found = _best_start(search, small, components, effort, start)
    loadings = _times(found.loadings, [basis.T for basis in bases])
    if search.nonnegative:
        count = len(loadings[0]) if components == "auto" else components
        fits = search.race_nonnegative(Target(small, _room(count), bases), count, effort, loadings)
        layout = Layout([len(basis) for basis in bases])
        found = Found(layout.split(fits[0].model), _contested(fits, layout))
        loadings = found.loadings
    return Found([root * rows for rows in useful(loadings, 1)], found.contested)


def useful(loadings: Sequence[Array], squares: float) -> list[Array]:
    """Without the components that are nothing beside a tensor with this sum of squares."""
    used = np.diag(overlaps(loadings)) > _NEGLIGIBLE_WEIGHT**2 * squares
    return [rows[used] for rows in loadings]


def _room(components: int) -> int:
    """The length of a compressed mode: enough for the components, and some to spare."""
    return max(10, components + 4)


def _times(loadings: Sequence[Array], matrices: Sequence[Array]) -> list[Array]:
    return [rows @ matrix for rows, matrix in zip(loadings, matrices, strict=True)]


def _best_start(
    search: Search, core: Array, count: int, effort: Effort, hint: Sequence[Array] | None
) -> Found:
    # One component a fibre of the longest mode reproduces any tensor.
    count = min(count, core.size // max(core.shape))
    room = _room(count)
    target = Target(leading_part(core, room), room)
    start = None if hint is None else target.layout.join([rows[:count, :room] for rows in hint])
    fits = search.race(target, count, effort, start)
    whole = Layout(core.shape)
    loadings = whole.split(whole.join(target.layout.split(fits[0].model)))
    return Found(loadings, _contested(fits, target.layout))


def _contested(fits: Sequence[Fit], layout: Layout) -> bool:
    """A rival must lose far less than the noise, and than the weakest component explains."""
    best, *others = fits
    loadings = useful(layout.split(best.model), 1)
    weakest = float(np.diag(overlaps(loadings)).min(initial=1))
    limit = best.residual + 0.05 * min(best.residual, weakest) + 1e-4 * weakest
    rivals = (useful(layout.split(fit.model), 1) for fit in others if fit.residual < limit)
    return len(loadings[0]) > 0 and any(
        len(rival[0]) == len(loadings[0]) and agreement(loadings, rival) < _SAME_COMPONENTS
        for rival in rivals
    )


def singular_vectors(core: Array, components: int) -> list[Array]:
    """A matrix has many equally good PARAFAC models; its SVD is the orthogonal one."""
    first, second = sorted(np.argsort(core.shape)[-2:])
    left, values, right = np.linalg.svd(core.reshape(core.shape[first], -1), full_matrices=False)
    share = values[:components, None] ** (1 / core.ndim)
    loadings: list[Array] = [share] * core.ndim
    loadings[first], loadings[second] = share * left.T[:components], share * right[:components]
    return loadings
