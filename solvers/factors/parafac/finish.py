"""Alternating least squares on the observed cells, from a model that is already near."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from math import prod

import numpy as np

from solvers.algebra import Array
from solvers.factors.parafac.model import TINY, Layout, even_cut, gram, khatri_rao, to_tensor
from solvers.factors.parafac.observed import ObservedTensor

Sweep = Callable[[list[Array]], float]
"""Updates every mode in place, and returns an upper bound on the weighted squared error."""

_ROUNDING = 1e-14
_FLOOR = 1e-18
_COORDINATE_PASSES = 3
_MIN_SWEEPS = 3
_MAX_PAIR_VALUES = 1 << 22


def finish(
    tensor: ObservedTensor,
    loadings: Sequence[Array],
    *,
    tolerance: float,
    budget: float,
    nonnegative: bool,
    should_stop: Callable[[], bool],
) -> list[Array]:
    """Sweep until less than `tolerance` of the error is gained, or `budget` is spent.

    The budget is in the nanoseconds of `_costs`. Each sweep begins beyond the last result, in the
    direction of travel, and is discarded if that made it worse.
    """
    if not len(loadings[0]):
        return list(loadings)
    sweep, cost = _cheaper_sweep(tensor, loadings, nonnegative)
    layout = Layout(tensor.values.shape)
    model = layout.join(loadings)
    layout.balance(model)
    velocity = np.zeros_like(model)
    rounding = _ROUNDING * tensor.squares
    error, streak, small_gains = np.inf, 0, 0
    for _ in range(max(_MIN_SWEEPS, int(budget / cost))):
        trial = model + streak / (streak + 3) * velocity
        if nonnegative:
            np.maximum(trial, _FLOOR, out=trial)
        trial_error = sweep(layout.split(trial))
        if streak and trial_error > error + rounding:
            streak = 0
            continue
        layout.balance(trial)
        small = error - trial_error < tolerance * trial_error + rounding
        small_gains = small_gains + 1 if small else 0
        model, velocity, error, streak = trial, trial - model, trial_error, streak + 1
        if small_gains == 2 or error < rounding or should_stop():
            break
    if nonnegative:
        model[model < 1e3 * _FLOOR] = 0
    return layout.split(model)


def _cheaper_sweep(
    tensor: ObservedTensor, loadings: Sequence[Array], nonnegative: bool
) -> tuple[Sweep, float]:
    """Imputing costs less a sweep than exact weights do, but takes more the more is missing."""
    values, weights = tensor.values, tensor.weights(loadings)
    imputing, exact = _costs(values.shape, len(loadings[0]))
    if weights is None:
        return partial(_plain_sweep, values, nonnegative), imputing
    if exact > 4 * imputing * values.size / max(tensor.count, 1):
        return partial(_imputing_sweep, values, weights, nonnegative), imputing
    weighted = weights * values
    squares = float(np.vdot(weighted, values))
    return partial(_weighted_sweep, weighted, weights, squares, nonnegative), exact


def _costs(shape: tuple[int, ...], components: int) -> tuple[float, float]:
    """Roughly the nanoseconds of an imputing sweep, and of a weighted one if it fits in memory."""
    cells, pairs, cut = prod(shape), components * (components + 1) / 2, even_cut(shape)
    sides = prod(shape[:cut]) + prod(shape[cut:])
    calls = 1e5 * len(shape)
    imputing = calls + cells * (4 + 0.3 * components) + (8 * sides + 20 * sum(shape)) * components
    if sides * pairs > max(cells, _MAX_PAIR_VALUES):
        return imputing, np.inf
    solves = sum(shape) * (400 + 25 * components**2)
    return imputing, 2 * calls + cells * (2 + 0.2 * pairs) + 8 * sides * pairs + solves


def _plain_sweep(values: Array, nonnegative: bool, loadings: list[Array]) -> float:
    grams = [gram(rows) for rows in loadings]
    for mode, right in contractions(values, loadings):
        normal = reduce(np.multiply, grams[:mode] + grams[mode + 1 :])
        _update(loadings[mode], normal, right, nonnegative)
        grams[mode] = gram(loadings[mode])
    explained = 2 * np.vdot(right, loadings[-1]) - np.vdot(normal, grams[-1])
    return float(np.vdot(values, values) - explained)


def _imputing_sweep(
    values: Array, weights: Array, nonnegative: bool, loadings: list[Array]
) -> float:
    """Expectation maximisation: the gaps take the model's values, and all cells count alike."""
    imputed = to_tensor(loadings)
    residuals = values - imputed
    weighted = weights * residuals
    slack = float(np.vdot(weighted, residuals) - np.vdot(weighted, weighted))
    imputed += weighted
    return slack + _plain_sweep(imputed, nonnegative, loadings)


def _weighted_sweep(
    weighted: Array, weights: Array, squares: float, nonnegative: bool, loadings: list[Array]
) -> float:
    """Each slice has its own normal matrix: the weights contracted with each pair of components."""
    components = len(loadings[0])
    first, second = np.triu_indices(components)
    place = np.empty((components, components), dtype=np.intp)
    place[first, second] = place[second, first] = np.arange(len(first))
    pairs = [rows[first] * rows[second] for rows in loadings]
    both = zip(contractions(weighted, loadings), contractions(weights, pairs), strict=True)
    for (mode, right), (_, packed) in both:
        normal = packed.T[:, place]
        _update(loadings[mode], normal, right, nonnegative)
        pairs[mode] = loadings[mode][first] * loadings[mode][second]
    rows = loadings[-1].T
    return squares - float(np.vdot(2 * right.T - np.matvec(normal, rows), rows))


def _update(loadings: Array, normal: Array, right: Array, nonnegative: bool) -> None:
    """Solve the normal equations, of which there is one matrix or one for each slice."""
    identity = np.eye(len(loadings))
    # Slightly inflating the diagonal keeps the equations solvable when components coincide.
    normal = normal * (1 + 1e-12 * identity) + TINY * identity
    if nonnegative:
        for row in list(range(len(loadings))) * _COORDINATE_PASSES:
            step = (right[row] - np.vecdot(normal[..., row, :], loadings.T)) / normal[..., row, row]
            np.maximum(loadings[row] + step, _FLOOR, out=loadings[row])
    elif normal.ndim == 2:
        loadings[...] = np.linalg.solve(normal, right)
    else:
        loadings[...] = np.linalg.solve(normal, right.T[..., None])[..., 0].T


def contractions(tensor: Array, loadings: Sequence[Array]) -> Iterator[tuple[int, Array]]:
    """For each mode, the tensor contracted with each component's other modes (the MTTKRP).

    It reads the tensor twice, whatever its order. Later modes see what the caller has changed.
    """
    cut, count = even_cut(tensor.shape), len(loadings[0])
    matrix = tensor.reshape(prod(tensor.shape[:cut]), -1)
    left, right = range(cut), range(cut, tensor.ndim)
    for modes, others, facing in ((left, right, matrix.T), (right, left, matrix)):
        merged = khatri_rao([loadings[mode] for mode in others]) @ facing
        for mode in modes[:-1]:
            merged = merged.reshape(count, tensor.shape[mode], -1)
            yield mode, np.matvec(merged, khatri_rao(loadings[mode + 1 : modes.stop]))
            merged = np.vecmat(loadings[mode], merged)
        yield modes[-1], merged
