"""What is known about a gap in a table, for a model that corrects its fill.

Stored models ask for clues by name, so a clue whose meaning changes needs a new name.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solvers.algebra import Array, Mask
from solvers.models.estimator import View
from solvers.numerics.tables import nearest_observed, window_sums
from solvers.numerics.timeline import Timeline

# In rows: the windows over which the recent surprises are summed up.
_REACHES = (3, 12, 48)
# Stand-ins for a surprise and a distance that do not exist, far from any that do.
_NO_SURPRISE, _NO_DISTANCE = -9, 1e4


@dataclass(frozen=True)
class Clues:
    base: Array
    """The fill to be corrected, for every cell, in units of its column's spread."""
    scale: Array
    """Its standard deviation."""
    by_name: dict[str, Array]
    """One value for each of the chosen cells."""

    @classmethod
    def of(cls, view: View, cells: Mask) -> "Clues":
        leaders = view.leaders()
        base = (np.mean([fill.mean for fill in leaders], axis=0) - view.centre) / view.spread
        deviations = [fill.deviation for fill in leaders if fill.deviation is not None]
        scale = np.mean(deviations, axis=0) / view.spread + 1e-6
        gathered = _Gathering(view, cells, base, scale)
        gathered.add_models()
        gathered.add_row()
        if view.timeline is not None:
            gathered.add_ends()
            gathered.add_course(view.timeline)
        return cls(base, scale, gathered.plain | gathered.compared)

    def table(self, names: Sequence[str]) -> Array:
        """One row a cell, one column a clue."""
        return np.stack([self.by_name[name] for name in names], axis=1, dtype=np.float32)


class _Gathering:
    def __init__(self, view: View, cells: Mask, base: Array, scale: Array) -> None:
        self._view, self._cells = view, cells
        self._member, self._row, self._column = np.nonzero(cells)
        self._related = view.plan.related[self._column].T
        standard = (view.values - view.centre) / view.spread
        self._observed = ~np.isnan(standard)
        self._filled = np.where(self._observed, standard, base)
        self._surprise = np.where(self._observed, standard - base, 0) / scale
        self._base, self._unit = base[cells], scale[cells]
        # The network needs the column first.
        self.plain: dict[str, Array] = {"column": self._column.astype(np.float32)}
        self.plain |= {"base": self._base, "scale": self._unit}
        self.compared: dict[str, Array] = {}
        """Values that can be compared with the base, as their distances from it in `scale`."""

    def add_models(self) -> None:
        centre, spread = self._view.centre[self._column], self._view.spread[self._column]
        for name in self._view.earlier:
            fill = self._view.parent(name).mean[self._cells]
            self._compare(f"model {name}", (fill - centre) / spread)

    def add_row(self) -> None:
        rows, counts = (self._member, self._row), self._observed.sum(axis=2)
        self.plain["row observed"] = self._observed.mean(axis=2)[rows]
        self.plain["row surprise"] = (self._surprise.sum(axis=2) / np.maximum(counts, 1))[rows]
        theirs = self._filled[*rows, self._related]
        surprises = np.where(self._observed, self._surprise, _NO_SURPRISE)
        for number, other in enumerate(self._related):
            self.plain[f"related {number} surprise"] = surprises[*rows, other]
            self._compare(f"related {number}", theirs[number])
        if len(theirs) > 2:
            self._compare("related median", np.median(theirs, axis=0))
            self._compare("related least", theirs.min(axis=0))
            self._compare("related greatest", theirs.max(axis=0))

    def add_ends(self) -> None:
        """The observations on either side of the gap."""
        last = self._observed.shape[1] - 1
        for side, ends in zip(("before", "after"), nearest_observed(self._observed), strict=True):
            end = ends[self._cells]
            row = end.clip(0, last)
            self.plain[f"{side} distance"] = np.where(
                end == row, abs(end - self._row), _NO_DISTANCE
            )
            self.plain[f"{side} surprise"] = self._surprise[self._member, row, self._column]
            self._compare(side, self._filled[self._member, row, self._column])
            if len(self._related):
                now = self._filled[self._member, self._row, self._related]
                changes = now - self._filled[self._member, row, self._related]
                self.plain[f"{side} related change"] = np.median(changes, axis=0) / self._unit

    def add_course(self, timeline: Timeline) -> None:
        """The series a step and a cycle away, its phases, and how surprising it has been."""
        last, periods = self._observed.shape[1] - 1, self._view.plan.periods
        lags = {"step": 1}
        if periods:
            lags["cycle"] = round(periods[0] / timeline.step)
        for name, lag in lags.items():
            for side, offset in (("before", -lag), ("after", lag)):
                row = (self._row + offset).clip(0, last)
                self._compare(f"{name} {side}", self._filled[self._member, row, self._column])
        for number, period in enumerate(periods):
            self.plain[f"phase {number}"] = timeline.clock[self._row] % period / period
        for reach in _REACHES:
            counts = window_sums(self._observed.astype(np.float64), reach)[self._cells] + 1
            for name, values in (("surprise", self._surprise), ("unrest", abs(self._surprise))):
                sums = window_sums(values, reach)[self._cells]
                self.plain[f"{name} within {reach}"] = sums / counts

    def _compare(self, name: str, values: Array) -> None:
        self.compared[name] = (values - self._base) / self._unit
