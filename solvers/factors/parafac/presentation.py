"""From loadings to sorted, signed components of unit norm."""

from collections.abc import Sequence

import numpy as np

from solvers.algebra import Array, Mask
from solvers.factors.parafac.diagnostics import match
from solvers.factors.parafac.model import lean, unit


def present(
    loadings: Sequence[Array], known: Sequence[Mask], at_least: int
) -> tuple[Array, list[Array]]:
    """Descending weights and unit factors, made up to `at_least` with flat ones of weight 0."""
    units = [unit(rows) for rows in loadings]
    sizes = np.prod([np.vecdot(*pair) for pair in zip(loadings, units, strict=True)], axis=0)
    order = np.argsort(-sizes, kind="stable")
    weights = np.zeros(max(len(order), at_least))
    weights[: len(order)] = sizes[order]
    signed = [
        (rows * sign[:, None])[order] for rows, sign in zip(units, _signs(units), strict=True)
    ]
    return weights, [_factor(*pair, len(weights)) for pair in zip(signed, known, strict=True)]


def present_half(
    loadings: Sequence[Array], known: Sequence[Mask], whole: Sequence[Array], mode: int
) -> list[Array]:
    """The factors of some samples along `mode`, in the order and signs of the whole's factors."""
    own = [factor[rows].T for factor, rows in zip(whole, known, strict=True)]
    others = [k for k in range(len(own)) if k != mode]
    order, cosines = match([own[k] for k in others], [loadings[k] for k in others])
    signs = np.where(cosines < 0, -1.0, 1.0)
    signs = np.insert(signs, mode, signs.prod(axis=0), axis=0)
    return [
        _factor(unit(rows[order]) * sign[:, None], slices, len(order))
        for rows, sign, slices in zip(loadings, signs, known, strict=True)
    ]


def _factor(rows: Array, known: Mask, columns: int) -> Array:
    """With NaN in the rows of unknown slices."""
    factor = np.full((len(known), columns), np.nan)
    factor[known] = 1 / np.sqrt(max(rows.shape[1], 1))
    factor[known, : len(rows)] = rows.T
    return factor


def _signs(units: Sequence[Array]) -> Array:
    """By mode and component, the signs that make each loading mostly positive.

    Their product must be 1, so where it is not, the loading that leans least stays negative.
    """
    leans = np.array([lean(rows) for rows in units])
    signs = np.where(leans < 0, -1.0, 1.0)
    signs[np.abs(leans).round(6).argmin(axis=0), np.arange(leans.shape[1])] *= signs.prod(axis=0)
    return signs
