"""Whether a model describes a tensor's structure or merely fits it."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from solvers.algebra import Array, Indices, multi_mode_product
from solvers.factors.parafac.model import TINY, gram, to_tensor, unit

_DEPENDENT = 1e-8
"""Relative to the largest, a singular value of the loadings that is only rounding."""
_MAX_CORE_STEPS = 25


def core_consistency(
    tensor: Array, loadings: Sequence[Array], weights: Array | None = None
) -> float | None:
    """Bro and Kiers's diagnostic: 100 if the components do not interact, near 0 or less if they do.

    It compares the least-squares Tucker core for these loadings with the superdiagonal of ones
    that PARAFAC assumes. Their difference is the core of the residual, whose cells count by their
    `weights`. The figure depends on which modes carry the components' sizes. None for a matrix,
    whose components can always be rotated not to interact.
    """
    if sum(size > 1 for size in tensor.shape) < 3 or not len(loadings[0]):
        return None
    bases, inverses = [], []
    for rows in loadings:
        _, values, directions = np.linalg.svd(rows, full_matrices=False)
        kept = values > _DEPENDENT * values[0]
        bases.append(directions[kept])
        # The pseudo-inverse, less a rotation that would not change the norm but could enlarge it.
        inverses.append(np.diag(1 / values[kept]) if rows.shape[1] > 1 else np.ones((1, 1)))
    residual = tensor - to_tensor(loadings)
    if weights is None:
        core = multi_mode_product(residual, bases)
    else:
        core = _weighted_core(residual, weights, bases)
    departure = multi_mode_product(core, inverses)
    return 100 * (1 - float(np.vdot(departure, departure)) / len(loadings[0]))


def _weighted_core(tensor: Array, weights: Array, bases: Sequence[Array]) -> Array:
    """The weighted least-squares core for orthonormal bases, by conjugate gradients.

    Giving the gaps the model's own values instead would flatter it, the more the larger they are.
    """

    def project(cells: Array) -> Array:
        cells *= weights
        return multi_mode_product(cells, bases)

    direction = gradient = project(tensor)
    core = np.zeros_like(gradient)
    first = size = float(np.vdot(gradient, gradient))
    for _ in range(_MAX_CORE_STEPS):
        if size <= 1e-4 * first:
            break
        image = project(multi_mode_product(direction, [basis.T for basis in bases]))
        step = size / float(np.vdot(direction, image))
        core += step * direction
        gradient = gradient - step * image
        previous, size = size, float(np.vdot(gradient, gradient))
        direction = gradient + size / previous * direction
    return core


def independent(rows: Array) -> bool:
    """Whether one mode's loadings are linearly independent, as a least-squares core needs."""
    values = np.linalg.svdvals(unit(rows))
    return len(values) == len(rows) and bool(values[-1] > 100 * _DEPENDENT * values[0])


def leverage(factor: Array) -> Array:
    """The diagonal of A (A'A)^+ A': how far each slice alone decides its own loadings."""
    known = np.isfinite(factor).all(axis=1)
    left, values, _ = np.linalg.svd(unit(factor[known].T).T, full_matrices=False)
    basis = left[:, values > _DEPENDENT * values.max(initial=0)]
    leverages = np.full(len(factor), np.nan)
    leverages[known] = np.minimum(np.vecdot(basis, basis), 1)
    return leverages


def match(first: Sequence[Array], second: Sequence[Array]) -> tuple[Indices, Array]:
    """The order of the second model that suits the first, and then each mode's congruences.

    Tucker's congruence is the cosine between two loadings. It is signed, by mode and component.
    The most alike pair is matched first.
    """
    cosines = np.array([unit(a) @ unit(b).T for a, b in zip(first, second, strict=True)])
    likeness = np.abs(cosines).prod(axis=0)
    order = np.empty(len(likeness), dtype=np.intp)
    for _ in order:
        row, column = divmod(int(likeness.argmax()), len(order))
        order[row] = column
        likeness[row] = likeness[:, column] = -1
    return order, cosines[:, np.arange(len(order)), order]


def agreement(first: Sequence[Array], second: Sequence[Array]) -> float:
    """The least congruence, in any mode, between two models' matched components."""
    if len(first[0]) != len(second[0]) or not len(first[0]):
        return 0.0
    return min(float(np.abs(match(first, second)[1]).min()), 1.0)


def overlaps(loadings: Sequence[Array]) -> Array:
    """The inner products of the components, as tensors."""
    return reduce(np.multiply, map(gram, loadings))


def cancellation(loadings: Sequence[Array]) -> float:
    """The components' summed squared norms over their sum's: large if they cancel each other."""
    products = overlaps(loadings)
    return float(np.trace(products) / max(products.sum(), TINY))
