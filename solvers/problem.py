"""A tensor made ready for a method, with all that is known about it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solvers.algebra import Array, Mask
from solvers.axes import Axis
from solvers.bounds import Bounds
from solvers.settings import Settings
from solvers.structure import Structure
from solvers.table.layout import Layout, Timeline

# A member's series must be this long to have parameters of their own.
_LEAST_OWN_ROWS = 100
_MOST_OWN_SERIES = 600


@dataclass(frozen=True)
class Problem:
    data: Array
    axes: tuple[Axis, ...]
    settings: Settings
    structure: Structure
    bounds: Bounds
    wanted: Mask | None = None
    """The gaps that are to be filled, if not all."""
    assumed: Mask | None = None
    """Cells whose values help the fit but are no measurements, and so cannot judge it."""

    @cached_property
    def gaps(self) -> Mask:
        return np.isnan(self.data) if self.wanted is None else self.wanted

    @cached_property
    def layout(self) -> Layout:
        """The tensor as a table: down its series, or else down its longest mode."""
        shape, variables = self.data.shape, self.structure.variables
        others = [mode for mode in range(len(shape)) if mode != variables]
        rows = self.structure.series or (max(others, key=shape.__getitem__),)
        length = int(np.prod([shape[mode] for mode in rows]))
        own = length >= _LEAST_OWN_ROWS and self.data.size <= _MOST_OWN_SERIES * length
        return Layout(rows, variables, own and self.single_line)

    @cached_property
    def timeline(self) -> Timeline | None:
        series = self.structure.series
        return Timeline.of(self.axes, self.data.shape, series) if series else None

    @property
    def single_line(self) -> bool:
        """Whether there are series, and no other mode is ordered."""
        series = self.structure.series
        return bool(series) and set(self.structure.ordered) <= {*series, self.structure.variables}

    @property
    def interleaved(self) -> bool:
        """Whether groups of series lie on grids of their own."""
        return any(mode in self.structure.unlinked for mode in self.structure.series)

    @property
    def angles(self) -> list[int]:
        variables = self.structure.variables
        return [] if variables is None else self.settings.angle_places(self.axes[variables])
