"""Whether a model describes a tensor's structure or merely fits it."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from solvers.algebra import Array, multi_mode_product
from solvers.parafac.model import TINY, gram, to_tensor


def core_consistency(tensor: Array, loadings: Sequence[Array]) -> float | None:
    """Bro and Kiers's diagnostic: 100 if the components do not interact, near 0 or less if they do.

    It compares the least-squares Tucker core for these loadings with the superdiagonal of ones
    that PARAFAC assumes. Their difference is the residual times each mode's pseudo-inverse, a form
    that also serves when a mode is shorter than the number of components. The loadings must be
    balanced. None for a matrix, whose components can always be rotated not to interact.
    """
    modes = [mode for mode, size in enumerate(tensor.shape) if size > 1]
    if len(modes) < 3 or not len(loadings[0]):
        return None
    scalars = np.prod([rows[:, 0] for rows in loadings if rows.shape[1] == 1], axis=0)
    share = np.reshape(np.abs(scalars) ** (1 / len(modes)), (-1, 1))
    loadings = [loadings[mode] * share for mode in modes]
    loadings[0] *= np.reshape(np.sign(scalars), (-1, 1))

    # The pseudo-inverses, less a rotation that would not change the norm but could enlarge it.
    inverses = []
    for rows in loadings:
        _, values, directions = np.linalg.svd(rows, full_matrices=False)
        kept = values > 1e-8 * values[0]
        inverses.append(directions[kept] / values[kept, None])
    departure = multi_mode_product(tensor.squeeze(), inverses)
    departure -= to_tensor([a @ inverse.T for a, inverse in zip(loadings, inverses, strict=True)])
    return 100 * (1 - float(np.vdot(departure, departure)) / len(loadings[0]))


def overlaps(loadings: Sequence[Array]) -> Array:
    """The inner products of the components, as tensors."""
    return reduce(np.multiply, map(gram, loadings))


def cancellation(loadings: Sequence[Array]) -> float:
    """The components' summed squared norms over their sum's: large if they cancel each other."""
    products = overlaps(loadings)
    return float(np.trace(products) / max(products.sum(), TINY))
