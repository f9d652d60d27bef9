"""What the modes are: as the axes and the settings say, and else as the values show."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import sqrt

import numpy as np

from solvers.algebra import Array
from solvers.axes import Axis
from solvers.durations import DAY
from solvers.numerics.slices import along, slice_means, slice_sums
from solvers.prepare.linkage import unlinked_modes
from solvers.settings import Settings

# A mode is ordered if neighbours differ by less than this share of what distant slices do.
_ORDERED_ROUGHNESS = 0.85
_LEAST_PAIRS = 12
_LOOKED_AT_CELLS = 300_000
# A slice needs this many observations before it is taken for a variable on its values alone.
_LEAST_JUDGED_CELLS = 20
_MOST_JUDGED_VARIABLES = 200
# Slices of one quantity, such as quiet and busy stations, can differ a hundredfold. With names
# that are words, a smaller difference already points to units.
_UNLIKE_BARE, _UNLIKE_NAMED = 1000.0, 4.0


@dataclass(frozen=True)
class Structure:
    variables: int | None = None
    """The mode whose slices each have their own unit."""
    ordered: tuple[int, ...] = ()
    """Modes along which neighbours are alike."""
    interpolated: tuple[int, ...] = ()
    """Those of them that are surely lines, so that their empty slices can be filled."""
    series: tuple[int, ...] = ()
    """The mode along which series run, if any; or two, as a day and an hour."""
    unlinked: tuple[int, ...] = ()
    """Two modes whose slices fall into groups that share no observation."""

    @classmethod
    def of(cls, data: Array, axes: Sequence[Axis], settings: Settings) -> "Structure":
        variables = _variables(data, axes, settings)
        if settings.smooth is not None:
            ordered = lines = settings.smooth_modes
        else:
            lines = tuple(
                k for k, axis in enumerate(axes) if axis.kind == "line" and data.shape[k] > 1
            )
            lines = tuple({*lines, *settings.periodic_modes(axes)})
            open_modes = [k for k, axis in enumerate(axes) if axis.kind is None and k not in lines]
            # A bare array's variables may still be wavelengths, or depths.
            tamed = _tamed(data, variables) if open_modes else data
            roughness = {k: _roughness(tamed, k, axes[k]) for k in open_modes if k != variables}
            ordered = lines + tuple(k for k, own in roughness.items() if own < _ORDERED_ROUGHNESS)
            lines += tuple(
                k for k in roughness if _surely_a_line(roughness[k], data.shape[k], axes[k])
            )
        periodic = settings.periodic_modes(axes) if settings.smooth is None else []
        unlinked = unlinked_modes(~np.isnan(data))
        # Only the order of slices can then relate the groups.
        bridging = [k for k in unlinked if k in ordered and k != variables]
        choices = [k for k in periodic or bridging or ordered if k != variables]
        series = _series(choices, axes, data.shape)
        return cls(variables, tuple(sorted(ordered)), tuple(sorted(lines)), series, unlinked)

    def renumbered(self, modes: Sequence[int]) -> "Structure":
        """For a tensor that has mode k as its `modes[k]`."""
        lists = (
            tuple(modes[k] for k in own)
            for own in (self.ordered, self.interpolated, self.series, self.unlinked)
        )
        return Structure(None if self.variables is None else modes[self.variables], *lists)


def _series(ordered: Sequence[int], axes: Sequence[Axis], shape: Sequence[int]) -> tuple[int, ...]:
    def claim(mode: int) -> tuple[bool, float, bool, int]:
        axis = axes[mode]
        span = float(np.ptp(axis.positions)) if axis.time and axis.positions is not None else 0.0
        return axis.time, span, axis.kind == "line" or axis.positions is not None, shape[mode]

    ranked = sorted(ordered, key=claim, reverse=True)
    if len(ranked) > 1 and 0 < claim(ranked[1])[1] < DAY:
        days, hours = (np.sort(np.asarray(axes[mode].positions)) for mode in ranked[:2])
        if np.diff(days).min() >= DAY and (np.diff(hours % DAY) > 0).all():
            return tuple(ranked[:2])
    return tuple(ranked[:1])


def _variables(data: Array, axes: Sequence[Axis], settings: Settings) -> int | None:
    if (named := settings.variables_mode(axes)) is not None:
        return named
    if settings.standardize is False:
        return None
    if declared := [mode for mode, axis in enumerate(axes) if axis.kind == "variables"]:
        return declared[-1]
    observed = np.count_nonzero(~np.isnan(data))
    modes = [
        k for k, axis in enumerate(axes) if axis.kind is None and k not in settings.smooth_modes
    ]
    ratios = size_ratios(data) if modes else []
    judged = [
        k
        for k in modes
        if data.shape[k] <= min(_MOST_JUDGED_VARIABLES, observed / _LEAST_JUDGED_CELLS)
    ]
    for mode in judged if data.ndim == 2 else ():
        # The short side of a long matrix is a table's columns, unless it is itself a line.
        size = data.shape[mode]
        if 2 * size <= data.shape[1 - mode]:
            roughness = _roughness(_tamed(data, mode), mode, axes[mode])
            if not _surely_a_line(roughness, size, Axis("")):
                return mode
    unlike = {k: ratios[k] / _UNLIKE_BARE for k in modes}
    for mode in judged if data.ndim > 2 else ():
        if axes[mode].labels is not None and axes[mode].positions is None:
            unlike[mode] = max(ratios[mode], _separation(data, mode)) / _UNLIKE_NAMED
    widest = max(unlike, key=unlike.__getitem__, default=None)
    return widest if widest is not None and unlike[widest] > 1 else None


def log_sizes(data: Array) -> list[Array]:
    """For each mode, the mean logarithm of each slice's sizes other than 0."""
    sizes = np.abs(data)
    sizes[sizes == 0] = np.nan
    if np.isnan(sizes).all():
        return [np.zeros(size) for size in data.shape]
    np.log(sizes, out=sizes)
    seen = ~np.isnan(sizes)
    sizes[~seen] = 0
    means: list[Array] = []
    for mode, size in enumerate(data.shape):
        counts = slice_sums(seen, mode)
        known = np.flatnonzero(counts)
        means.append(
            np.interp(np.arange(size), known, slice_sums(sizes, mode)[known] / counts[known])
        )
    return means


def size_ratios(data: Array) -> list[float]:
    """For each mode, the typical size of its large slices over that of its small ones."""
    ratios = []
    for logarithms in log_sizes(data):
        ranked = np.sort(logarithms)
        trimmed = (len(ranked) - 1) // 20
        # A peak's tails also span many decades, but by small steps; units change by leaps.
        leap = np.abs(np.diff(logarithms)).max(initial=0.0)
        ratios.append(float(np.exp(min(ranked[-1 - trimmed] - ranked[trimmed], 2 * leap, 100.0))))
    return ratios


def _separation(data: Array, mode: int) -> float:
    """How far the slices' levels lie apart, or their spreads, in units of the narrower ones."""
    levels = slice_means(data, mode)
    spreads = slice_means(np.abs(data - along(levels, mode, data.ndim)), mode)
    narrow = np.quantile(spreads, 0.25, method="lower")
    return float(max(np.ptp(levels) / 2, spreads.max()) / narrow) if narrow > 0 else 1.0


def _tamed(data: Array, variables: int | None) -> Array:
    """On a compressed scale, so that a few large cells cannot decide a matter."""
    if variables is None:
        return np.asarray(np.arcsinh(data / (np.nanmean(np.abs(data)) or 1.0)), dtype=np.float32)
    centred = data - along(slice_means(data, variables), variables, data.ndim)
    spreads = along(slice_means(np.abs(centred), variables), variables, data.ndim)
    return np.arcsinh(centred / np.where(spreads > 0, spreads, 1.0)).astype(np.float32)


def _roughness(data: Array, mode: int, axis: Axis) -> float:
    """How much neighbouring slices differ, over how much distant ones do."""
    slices = np.moveaxis(data, mode, 0).reshape(data.shape[mode], -1)
    slices = slices[:, :: max(slices.size // _LOOKED_AT_CELLS, 1) | 1][
        axis.rising_order(len(slices))
    ]
    slices = slices[~np.isnan(slices).all(axis=1)]
    if len(slices) < 5:
        return 1.0

    def differences(lag: int) -> Array:
        steps = np.abs(slices[lag:] - slices[:-lag])
        return steps[~np.isnan(steps)]

    # Series on interleaved grids have no adjacent observations.
    near = next((own for own in map(differences, (1, 2, 3)) if len(own) >= _LEAST_PAIRS), None)
    lags = {
        max(len(slices) // part, 2) + more
        for part in (2, 3, 5)
        for more in range(1 + (not len(differences(1))))
    }
    far = np.concatenate([differences(lag) for lag in sorted(lags)])
    if near is None or len(far) < _LEAST_PAIRS or not far.any():
        return 1.0
    return float(near.mean() / far.mean())


def _surely_a_line(roughness: float, size: int, axis: Axis) -> bool:
    """Slices in no order look smooth by chance, by about 1 / sqrt(size) in a tensor of low rank."""
    doubt = 2.5 / sqrt(size) if axis.positions is None else 0.0
    return roughness < min(_ORDERED_ROUGHNESS, 1 - doubt)
