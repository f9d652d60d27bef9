"""What to doubt about a model: its components, and the samples behind it."""

from collections.abc import Sequence

import numpy as np

from solvers.algebra import Array
from solvers.axes import Axis
from solvers.factors.parafac.model import gram, unit
from solvers.records import Notice

_DEGENERATE = -0.85
"""The usual limit on the product of a pair's congruences over all modes."""
_PROPORTIONAL = 0.9999
_LISTED_SAMPLES = 10
_LEVERAGE_ODDS = 20
"""How many times the usual h / (1 - h) stands out. Mere strong samples reach half of that."""
LOW_CONSISTENCY = 50

STARTS_DISAGREE = Notice(
    code="starts_disagree",
    message="PARAFAC's starts fit about equally well with different components, so the data do not "
    "determine these. Try fewer components.",
)


def component_warnings(factors: Sequence[Array], weights: Array) -> list[Notice]:
    """Pairs of components that cancel each other, or that the data cannot tell apart."""
    loadings = [np.nan_to_num(factor[:, weights > 0].T) for factor in factors]
    cosines = np.array([np.triu(gram(unit(rows)), 1) for rows in loadings])
    if not cosines.size:
        return []
    products = cosines.prod(axis=0)
    if products.min() < _DEGENERATE:
        message = (
            f"{_pair(-products)} are a degenerate pair: nearly equal and opposite (congruence "
            f"{products.min():.2f}), so neither means anything alone. Try fewer components, or "
            "'nonnegative'."
        )
        return [Notice(code="degenerate_components", message=message)]
    long = [len(factor) > 1 for factor in factors]
    if sum(long) < 3:
        return []
    alike = np.abs(cosines[long]).max(axis=0)
    # Two components are unique if they differ in at least three modes.
    alike *= (np.abs(cosines[long]) < _PROPORTIONAL).sum(axis=0) < 3
    if alike.max() < _PROPORTIONAL:
        return []
    message = (
        f"{_pair(alike)} have the same loadings in one mode, so any mixture of their other "
        "loadings fits as well. Interpret only their sum."
    )
    return [Notice(code="proportional_components", message=message)]


def consistency_warnings(core_consistency: float | None) -> list[Notice]:
    if core_consistency is None or core_consistency >= LOW_CONSISTENCY:
        return []
    message = (
        f"The core consistency is under {LOW_CONSISTENCY}: there are too many components, they "
        "overlap strongly, or the data do not follow PARAFAC. Check that the loadings make sense."
    )
    return [Notice(code="low_core_consistency", message=message)]


def _pair(scores: Array) -> str:
    first, second = np.unravel_index(scores.argmax(), scores.shape)
    return f"Components {first + 1} and {second + 1}"


def doubtful(leverages: Array, residuals: Array, sizes: Array) -> list[int]:
    """The samples far from the rest, worst first. `sizes` are their root mean squares.

    A strong sample may have more noise than a weak one, so a residual must stand out both as it is
    and for the sample's size. A leverage over a half outweighs all the other samples together.
    """
    known = np.flatnonzero(np.isfinite(residuals) & (sizes > 0))
    if len(known) < 5:
        return []
    # Residuals at the level of rounding all count as equal.
    errors = np.maximum(residuals[known], 1e-6 * np.median(sizes[known]))
    relative = errors / np.maximum(sizes[known], np.median(sizes[known]))
    misfit = np.minimum(_excess(errors), _excess(relative))
    usual = leverages[known].mean()
    limit = max(0.5, _LEVERAGE_ODDS * usual / (1 + (_LEVERAGE_ODDS - 1) * usual))
    # Where the usual sample has so much leverage, it tells nothing.
    pull = leverages[known] / limit * (usual < 0.5)
    scores = np.maximum(misfit, pull)
    return [int(known[at]) for at in np.argsort(-scores) if scores[at] > 1]


def _excess(values: Array) -> Array:
    """Over 1 for a value four robust deviations, and at least a third, above the median."""
    logs = np.log(values) - np.median(np.log(values))
    return np.asarray(logs / max(4 * 1.48 * np.median(np.abs(logs)), np.log(4 / 3)))


def sample_warnings(doubted: Sequence[int], excluded: Sequence[int], axis: Axis) -> list[Notice]:
    notices = []
    if doubted:
        message = (
            f"In {axis.name!r}, the residual or leverage of {_listed(doubted, axis)} stands out. "
            "Look at their residuals, and fit again without any that were badly measured."
        )
        notices.append(Notice(code="doubtful_samples", message=message))
    if excluded:
        message = (
            f"In {axis.name!r}, {_listed(excluded, axis)} would claim components of their own and "
            "distort the others, so the loadings were fitted without them. To fit every sample, "
            "give 'parafac_components'."
        )
        notices.append(Notice(code="samples_excluded", message=message))
    return notices


def _listed(samples: Sequence[int], axis: Axis) -> str:
    listed = ", ".join(repr(axis.label(sample)) for sample in samples[:_LISTED_SAMPLES])
    more = len(samples) - _LISTED_SAMPLES
    return f"{listed} and {more} more" if more > 0 else listed
