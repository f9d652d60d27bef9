"""A first look at the data, which decides what is worth trying."""

from dataclasses import dataclass, replace

import numpy as np

from solvers.algebra import Array, Indices
from solvers.axes import describe
from solvers.numerics.slices import along, root_mean_square
from solvers.prepare.bounds import Bounds
from solvers.prepare.scaling import Scaling, Warp
from solvers.prepare.structure import Structure, log_sizes, size_ratios
from solvers.settings import Settings

# Members whose sizes differ by more than this factor are compared on a logarithmic scale.
_UNEVEN_RATIO = 10.0


@dataclass(frozen=True)
class Profile:
    ordered: tuple[int, ...]
    """Modes along which neighbours are alike."""
    units: int | None
    """A mode whose slices cannot be compared as they are."""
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
    def of(
        cls,
        data: Array,
        settings: Settings,
        structure: Structure | None = None,
        bounds: Bounds | None = None,
    ) -> "Profile":
        structure = structure or Structure.of(data, describe(data.shape), settings)
        units = structure.variables
        even = Scaling(standardized=units).focus(data).forward(data)
        values = even[~np.isnan(even)]
        return cls(
            structure.ordered,
            units,
            None if units is None else _magnitudes(even, structure),
            _warps(values),
            (float(values.mean()) / (root_mean_square(values) or 1.0)) ** 2,
            structure.interpolated,
            bounds or Bounds.none(settings.nonnegative),
            data.shape,
        )


def _magnitudes(even: Array, structure: Structure) -> Array | None:
    ratios = size_ratios(even)
    members = set(range(even.ndim)) - {structure.variables, *structure.series}
    mode = max(members, key=ratios.__getitem__, default=None)
    if even.ndim == 2 or mode is None or ratios[mode] <= _UNEVEN_RATIO:
        return None
    return along(log_sizes(even)[mode], mode, even.ndim)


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
