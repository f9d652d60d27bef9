"""A tensor made ready for a method, with all that is known about it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np

from solvers.algebra import Array, Indices, Mask
from solvers.axes import Axis
from solvers.numerics.slices import slice_sums
from solvers.numerics.tables import column_means, column_sizes, series_means, series_sums
from solvers.numerics.timeline import Timeline
from solvers.prepare.bounds import Bounds
from solvers.prepare.layout import Layout
from solvers.prepare.structure import Structure
from solvers.settings import Settings

# A member's series must be this long, and this few, to have parameters of their own.
_LEAST_OWN_ROWS = 100
_MOST_OWN_SERIES = 600
# The table models need this many rows, and their cost grows with the square of the columns.
_LEAST_ROWS = 5
_MOST_COLUMNS = 1500
# A grid is not cut into blocks, so they must have room for all of it. A long one gains most.
_LARGEST_LONG_GRID, _LARGEST_WIDE_GRID = 4_000_000, 500_000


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
    given_layout: Layout | None = None
    """That of the table which these data are a part of, or continue."""

    def take(self, mode: int, slices: Indices) -> "Problem":
        """The same problem with only these slices of a mode other than the variables'."""
        axes = list(self.axes)
        if axes[mode].positions is None and mode in self.structure.ordered:
            axes[mode] = replace(axes[mode], positions=np.arange(float(self.data.shape[mode])))
        axes[mode] = axes[mode].take(slices)
        return replace(
            self,
            data=self.data.take(slices, axis=mode),
            axes=tuple(axes),
            wanted=None if self.wanted is None else self.wanted.take(slices, axis=mode),
            assumed=None if self.assumed is None else self.assumed.take(slices, axis=mode),
            given_layout=self.layout,
        )

    @cached_property
    def gaps(self) -> Mask:
        return np.isnan(self.data) if self.wanted is None else self.wanted

    @cached_property
    def layout(self) -> Layout:
        """The tensor as a table: down its series, or else down the mode that varies least."""
        if self.given_layout:
            return self.given_layout
        shape, variables = self.data.shape, self.structure.variables
        others = [mode for mode in range(len(shape)) if mode != variables]
        rows = self.structure.series or (max(others, key=shape.__getitem__),)
        if not self.structure.series and variables is not None and len(others) > 1:
            # As a subject's visits do, so that a series' mean is worth something.
            rows = (min(others, key=lambda mode: _variation(self.data, mode, variables)),)
        length = prod(shape[mode] for mode in rows)
        own = length >= _LEAST_OWN_ROWS and self.data.size <= _MOST_OWN_SERIES * length
        return Layout(rows, variables, own and self.follows_series)

    @cached_property
    def timeline(self) -> Timeline | None:
        series = self.structure.series
        return Timeline.of(self.axes, self.data.shape, series) if series else None

    @property
    def follows_series(self) -> bool:
        """Whether the data are a set of series, rather than a grid or a landscape.

        Series over time, or of several variables, may lie along one more line, such as depth.
        """
        series = self.structure.series
        if series and self.other_lines == 1:
            return self.structure.variables is not None or self.axes[series[0]].time
        return bool(series) and not self.other_lines

    @property
    def other_lines(self) -> int:
        """The number of ordered modes that hold neither the series nor the variables."""
        structure = self.structure
        return len(set(structure.ordered) - {*structure.series, structure.variables})

    @property
    def interleaved(self) -> bool:
        """Whether groups of series lie on grids of their own."""
        return any(mode in self.structure.unlinked for mode in self.structure.series)

    @property
    def divisible(self) -> bool:
        """Whether models of some rows or members can fill the others."""
        if self.structure.variables is None:
            return self.follows_series and not self.interleaved
        return self.follows_series or not self.structure.series

    @cached_property
    def tabular(self) -> bool:
        """Whether the table models have anything to add, and can obey the settings."""
        settings, shape, variables = self.settings, self.data.shape, self.structure.variables
        if settings.lambda_ or settings.gamma or settings.counting:
            return False
        along_rows = self.structure.series or set(range(len(shape))) - {variables}
        if prod(shape[mode] for mode in along_rows) < _LEAST_ROWS:
            return False
        if not self.divisible and self.data.size > largest_grid(shape):
            return False
        if variables is not None:
            return int(shape[variables]) <= _MOST_COLUMNS
        return self.timeline is not None and self._has_telling_line(self.timeline)

    def _has_telling_line(self, timeline: Timeline) -> bool:
        """For one quantity: whether its series hold something that the array models would miss."""
        mode = self.layout.rows[0]
        axis = self.axes[mode]
        if self.interleaved or axis.kind == "line":
            return True
        if not self.follows_series:
            return bool(np.ptp(timeline.distances) > 0.5)
        empty_rows = not slice_sums(~np.isnan(self.data), mode).all()
        return self.data.ndim == 2 or axis.positions is not None or empty_rows

    @cached_property
    def absent_rows(self) -> Mask | None:
        """The gaps in rows before a member's first or after its last, if there are other gaps.

        Such rows exist only because other members go on for longer.
        """
        if self.structure.variables is None or not self.structure.series:
            return None
        layout = Layout(self.layout.rows, self.layout.variables)
        table = layout.table(~np.isnan(self.data))
        outside = np.broadcast_to(beyond_own_rows(table), table.shape)
        absent: Mask = layout.tensor(outside, self.data.shape) & self.gaps
        return absent if absent.any() and (self.gaps & ~absent).any() else None

    @property
    def angles(self) -> list[int]:
        variables = self.structure.variables
        return [] if variables is None else self.settings.angle_places(self.axes[variables])


def _variation(data: Array, mode: int, variables: int) -> float:
    """The variance within the fibres of a mode, as a share of each variable's, on average."""
    table = Layout((mode,), variables).table(data)
    table = table / np.fmax.reduce(np.abs(table), axis=(0, 1), initial=np.finfo(float).tiny)
    freedom = np.maximum(series_sums(~np.isnan(table)) - 1, 0).sum(axis=(0, 1))
    within = np.nansum(np.square(table - series_means(table)), axis=(0, 1))
    overall = np.square(column_sizes(table - column_means(table)))
    return float(np.where(freedom > 0, within / np.maximum(freedom, 1) / overall, 1).mean())


def largest_grid(shape: Sequence[int]) -> int:
    """The most cells at which a grid of this shape gets the table models."""
    return _LARGEST_LONG_GRID if prod(shape) <= _MOST_COLUMNS * max(shape) else _LARGEST_WIDE_GRID


def beyond_own_rows(observed: Mask) -> Mask:
    """In members x rows x variables: rows outside their member's span, but within another's."""
    rows = np.asarray(observed.any(axis=2, keepdims=True))
    begun = np.logical_or.accumulate(rows, axis=1)
    goes_on = np.logical_or.accumulate(rows[:, ::-1], axis=1)[:, ::-1]
    within = begun & goes_on
    return np.asarray(~within & within.any(axis=0))
