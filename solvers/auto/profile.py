"""A first look at the data, which decides what is worth trying."""

from dataclasses import dataclass, replace

import numpy as np

from solvers.algebra import Array, Indices
from solvers.auto.views import Scaling, Warp
from solvers.bounds import Bounds
from solvers.settings import Settings
from solvers.trust.slices import along, root_mean_square, slice_means

_ORDERED_ROUGHNESS = 0.85
_MIN_NEIGHBOURS = 12
_UNEVEN_RATIO = 10.0
_MIXED_UNITS_RATIO = 1000.0


@dataclass(frozen=True)
class Profile:
    ordered: tuple[int, ...]
    """Modes along which neighbours are alike."""
    units: int | None
    """A mode whose slices cannot be compared as they are."""
    uneven: int | None
    """The mode whose slices differ most in size, if standardizing it might help."""
    magnitudes: Array | None
    """Where a further mode's slices span decades, as countries do, their logarithmic sizes."""
    warps: tuple[Warp, ...]
    mean_share: float
    """The mean's share of the mean square."""
    interpolated: tuple[int, ...]
    """Ordered modes whose empty slices are to be filled."""
    bounds: Bounds
    shape: tuple[int, ...]

    def clip(self, values: Array, cells: Indices | None = None) -> Array:
        """Bring a tensor, or the values at these flat cells, within the bounds, in place."""
        return (self.bounds if cells is None else self.bounds.at(self.shape, cells)).clip(values)

    def for_part(self) -> "Profile":
        """For a part of the tensor, which has other slices but is to be seen in the same way."""
        return replace(self, magnitudes=None, bounds=self.bounds.loosest())

    @classmethod
    def of(cls, data: Array, settings: Settings) -> "Profile":
        units = uneven = settings.standardized_mode
        if settings.standardize is None:
            ratios = list(map(_size_ratio, _log_sizes(data)))
            widest = int(np.argmax(ratios))
            uneven = widest if ratios[widest] > _UNEVEN_RATIO else None
            units = widest if ratios[widest] > _MIXED_UNITS_RATIO else None

        even = Scaling(standardized=units).focus(data).forward(data)
        values = even[~np.isnan(even)]
        magnitudes = None if units is None else _magnitudes(even, units)
        ordered = settings.smooth_modes
        if settings.smooth is None:
            # On a compressed scale, a few large cells cannot decide the matter.
            tamed = np.arcsinh(even, out=even)
            ordered = tuple(mode for mode in range(data.ndim) if _is_ordered(tamed, mode))
        mean_share = (float(values.mean()) / (root_mean_square(values) or 1.0)) ** 2
        return cls(
            ordered,
            units,
            uneven,
            magnitudes,
            _warps(values),
            mean_share,
            settings.smooth_modes,
            Bounds.none(settings.nonnegative),
            data.shape,
        )


def _log_sizes(data: Array) -> list[Array]:
    """For each mode, the mean logarithm of each slice's sizes other than 0."""
    sizes = np.abs(data)
    sizes[sizes == 0] = np.nan
    if np.isnan(sizes).all():
        return [np.zeros(size) for size in data.shape]
    np.log(sizes, out=sizes)
    return [slice_means(sizes, mode) for mode in range(data.ndim)]


def _size_ratio(logarithms: Array) -> float:
    """The typical size of a mode's large slices over that of its small ones."""
    low = np.quantile(logarithms, 0.05, method="lower")
    high = np.quantile(logarithms, 0.95, method="higher")
    # A peak's tails also span many decades, but by small steps; units change by leaps.
    leap = np.abs(np.diff(logarithms)).max(initial=0.0)
    return float(np.exp(min(high - low, 2 * leap, 100.0)))


def _magnitudes(even: Array, units: int) -> Array | None:
    sizes = _log_sizes(even)
    mode = max(set(range(even.ndim)) - {units}, key=lambda mode: _size_ratio(sizes[mode]))
    return along(sizes[mode], mode, even.ndim) if _size_ratio(sizes[mode]) > _UNEVEN_RATIO else None


def _is_ordered(data: Array, mode: int) -> bool:
    """Whether adjacent slices differ less than distant ones."""
    slices = np.moveaxis(data, mode, 0)
    size = len(slices)
    if size < 5:
        return False

    def differences(lag: int) -> Array:
        steps = np.abs(slices[lag:] - slices[:-lag])
        return steps[~np.isnan(steps)]

    near = differences(1)
    far = np.concatenate([differences(max(size // part, 2)) for part in (2, 3, 5)])
    if min(len(near), len(far)) < _MIN_NEIGHBOURS:
        return False
    return bool(near.mean() < _ORDERED_ROUGHNESS * far.mean())


def _warps(values: Array) -> tuple[Warp, ...]:
    """The compressions that the values' skew and tails suggest, the likeliest first."""
    deviations = values - values.mean()
    spread = root_mean_square(deviations)
    if spread < 1e-9:
        return ()
    deviations /= spread
    squares = np.square(deviations)
    skew, kurtosis = float(np.mean(squares * deviations)), float(np.mean(squares * squares))
    if values.min() >= 0 and skew > 0.5:
        return ("log", "sqrt") if kurtosis > 50 else ("sqrt", "log")
    return ("log",) if kurtosis > 6 else ()
