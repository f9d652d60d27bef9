"""The simple model that a completion has to beat."""

from functools import reduce

import numpy as np

from solvers.algebra import Array, Indices

_SWEEPS = 5
_ENOUGH_CELLS = 500_000


def mode_means(data: Array) -> Array:
    """The overall mean plus one effect for each slice of each mode, fitted by backfitting."""
    cells = np.flatnonzero(~np.isnan(data))
    if len(cells) > (enough := max(_ENOUGH_CELLS, 100 * max(data.shape))):
        cells = cells[np.random.default_rng(0).random(len(cells), np.float32) < enough / len(cells)]
    values = data.ravel()[cells]
    # Measured from a value that occurs, constant data leave exact zeros.
    origin = values[0] + np.mean(values - values[0])
    unit = np.abs(values - origin).max() or 1.0
    residuals = (values - origin) / unit
    positions = np.unravel_index(cells, data.shape)
    effects: list[Array] = [np.zeros(size) for size in data.shape]
    for _ in range(_SWEEPS):
        for mode, slices in enumerate(positions):
            residuals += effects[mode][slices]
            effects[mode] = group_effects(residuals, slices, data.shape[mode])
            residuals -= effects[mode][slices]
    means: Array = origin + unit * reduce(np.add.outer, effects)
    return means


def group_effects(values: Array, groups: Indices, count: int) -> Array:
    """Each group's mean, shrunk towards 0 as far as chance explains the groups' differences."""
    sizes = np.bincount(groups, minlength=count)
    sums = np.bincount(groups, values, minlength=count)
    used = np.count_nonzero(sizes)
    explained = float(np.sum(sums**2 / np.maximum(sizes, 1)))
    if used == len(values):
        return np.zeros(count)
    within = max(float(values @ values) - explained, 0.0) / (len(values) - used)
    between = (explained - used * within) / len(values)
    if between <= 0:
        return np.zeros(count)
    effects: Array = sums / (np.maximum(sizes, 1) + within / between)
    return effects
