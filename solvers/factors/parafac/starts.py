"""Where the iterations begin."""

from collections.abc import Sequence

import numpy as np

from solvers.algebra import Array
from solvers.factors.parafac.model import Layout, lean
from solvers.factors.parafac.target import Target


def random_starts(layout: Layout, starts: int, components: int, rng: np.random.Generator) -> Array:
    """Models of about unit norm that favour each mode's leading directions."""
    taper = np.concatenate([1 / np.sqrt(1 + np.arange(size) / components) for size in layout.shape])
    models = taper * rng.standard_normal((starts, components, layout.width))
    norms = np.repeat(layout.norms(models), layout.shape, axis=-1)
    unit: Array = models / norms * components ** (-0.5 / layout.order)
    return unit


def extended(models: Array, layout: Layout, components: int, rng: np.random.Generator) -> Array:
    """The models with faint random components added, up to this many."""
    starts, present, _ = models.shape
    if present == components:
        return models
    faint = 0.01 ** (1 / layout.order) * random_starts(layout, starts, components - present, rng)
    return np.concatenate([models, faint], axis=1)


def nonnegative_starts(
    layout: Layout, starts: int, components: int, hint: Sequence[Array], rng: np.random.Generator
) -> Array:
    """The larger of the positive and negative parts of signed loadings, then random models."""
    models = rng.random((starts, components, layout.width))
    models /= np.repeat(layout.norms(models), layout.shape, axis=-1)
    models *= components ** (-1 / layout.order)
    parts = [np.maximum(rows * np.sign(lean(rows))[:, None], 0) for rows in hint]
    models[0, : len(hint[0])] = layout.join(parts)
    models[0, len(hint[0]) :] *= 0.01 ** (1 / layout.order)
    return models


def algebraic_starts(
    target: Target, starts: int, components: int, rng: np.random.Generator
) -> Array:
    """Direct trilinear decomposition: exact for a noiseless model, however collinear.

    Two mixtures of the cube's slices are A D B' and A E B' with D and E diagonal, so the
    eigenvectors of one over the other are A. This finds no more components than the cube's
    second side is long; any others start at random.
    """
    rank = min(components, *target.cube.shape[:2])
    cube = target.cube[:rank]
    mixtures = rng.standard_normal((2, starts, 1, 1, cube.shape[2]))
    above, below = np.vecdot(cube[:, :rank], mixtures)
    values, vectors = np.linalg.eig(above @ np.linalg.pinv(below))
    # A conjugate pair spans the same plane as its real and imaginary parts.
    leading = np.where(values.imag[:, None, :] < 0, vectors.imag, vectors.real)
    first = np.zeros((starts, rank, len(target.cube)))
    first[..., :rank] = leading.mT
    rest = np.linalg.pinv(leading, rtol=1e-8) @ cube.reshape(rank, -1)
    sides = [first, *_rank_one(rest, cube.shape[1:])]
    if target.group_bases is not None:
        sides = [side @ basis.T for side, basis in zip(sides, target.group_bases, strict=True)]

    models = np.empty((starts, rank, target.layout.width))
    loadings = target.layout.split(models)
    for group, side in zip(target.groups, sides, strict=True):
        shape = tuple(target.core_shape[mode] for mode in group)
        for mode, rows in zip(group, _rank_one(side, shape), strict=True):
            loadings[mode][...] = rows
    target.layout.balance(models)
    return extended(models, target.layout, components, rng)


def _rank_one(rows: Array, shape: tuple[int, ...]) -> list[Array]:
    """Approximate each row, folded to this shape, by an outer product of vectors."""
    vectors = []
    for size in shape[:-1]:
        matrices = rows.reshape(*rows.shape[:-1], size, -1)
        vectors.append(np.linalg.eigh(matrices @ matrices.mT).eigenvectors[..., -1])
        rows = np.vecmat(vectors[-1], matrices)
    return [*vectors, rows]
