"""One number of components fitted to the observed cells, and its core consistency there."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from solvers.algebra import Array, multi_mode_product
from solvers.components import Tucker
from solvers.factors.parafac.decompose import (
    MAX_CHOSEN,
    Found,
    search_core,
    singular_vectors,
    useful,
)
from solvers.factors.parafac.diagnostics import core_consistency, independent
from solvers.factors.parafac.finish import finish
from solvers.factors.parafac.model import to_tensor, unit
from solvers.factors.parafac.observed import ObservedTensor
from solvers.factors.parafac.search import Effort, Search


def fit_count(
    search: Search,
    tensor: ObservedTensor,
    components: int,
    effort: Effort,
    hint: Sequence[Array] | None = None,
) -> Found:
    """Search with the gaps guessed, and finish without them."""
    found = search_core(search, tensor.values, components, effort=effort, hint=hint)
    found = finished(search, tensor, found, effort)
    # Poor guesses make a poor start, whose residual then overstates the noise and their weight.
    return found if tensor.complete else finished(search, tensor, found, effort)


def finished(search: Search, tensor: ObservedTensor, start: Found, effort: Effort) -> Found:
    loadings = finish(
        tensor,
        start.loadings,
        tolerance=effort.final_tolerance,
        budget=effort.final_budget + effort.final_budget_a_cell * tensor.values.size,
        nonnegative=search.nonnegative,
        should_stop=search.should_stop,
    )
    if is_matrix(tensor) and not search.nonnegative and len(loadings[0]):
        loadings = _orthogonal(loadings)
    return replace(start, loadings=useful(loadings, tensor.squares))


def is_matrix(tensor: ObservedTensor) -> bool:
    return tensor.values.squeeze().ndim <= 2


def principal_count(tensor: ObservedTensor, tucker: Tucker) -> int:
    """How many of a matrix's components would best predict a cell that was left out.

    This is Josse and Husson's generalised cross-validation, which needs no refit.
    """
    if not tucker.core.size:
        return 0
    sides = sorted(tensor.values.shape)[-2:]
    squares = np.linalg.svdvals(tucker.core.reshape(-1, max(tucker.core.shape))) ** 2
    misfit = (multi_mode_product(tucker.core, tucker.factors) - tensor.values) * tensor.observed
    dropped = np.append(np.cumsum(squares[::-1])[-2::-1], 0) * tensor.count / tensor.values.size
    counts = np.arange(1, len(squares) + 1)
    spare = tensor.count - counts * (sum(sides) - counts)
    errors = (np.vdot(misfit, misfit) + dropped) / np.maximum(spare, 1) ** 2
    return 1 + int(np.where(spare > 0, errors, np.inf)[:MAX_CHOSEN].argmin())


def _orthogonal(loadings: Sequence[Array]) -> list[Array]:
    """The same matrix, as its SVD."""
    bases, triangles = zip(*(np.linalg.qr(rows.T) for rows in loadings), strict=True)
    rotated = singular_vectors(to_tensor([t.T for t in triangles]), len(loadings[0]))
    return [rows @ basis.T for rows, basis in zip(rotated, bases, strict=True)]


def consistency(
    tensor: ObservedTensor, loadings: Sequence[Array], components: int
) -> tuple[float | None, str | None]:
    """The core consistency against the data, or else why there is none."""
    used, shape = len(loadings[0]), tensor.values.shape
    if is_matrix(tensor):
        return (
            None,
            "A matrix has none: these are principal components, and any rotation fits as well.",
        )
    if used < max(components, 1):
        return None, f"The data have a use for only {used} of the components."
    shortest = min(size for size in shape if size > 1)
    if used > shortest:
        return None, f"A mode of length {shortest} cannot test more components than that."
    if not all(independent(rows) for rows in loadings if rows.shape[1] > 1):
        return None, "The loadings of one mode are linearly dependent, which leaves the core open."
    if used ** sum(size > 1 for size in shape) > tensor.count:
        return None, "There are fewer observations than the core has cells."
    # The first mode carries the components' sizes, as in TLViz and the N-way Toolbox.
    units = [unit(rows) for rows in loadings]
    sizes = np.prod([np.vecdot(*pair) for pair in zip(loadings, units, strict=True)], axis=0)
    first = next(mode for mode, size in enumerate(shape) if size > 1)
    units[first] = units[first] * sizes[:, None]
    return core_consistency(tensor.values, units, tensor.weights(loadings)), None
