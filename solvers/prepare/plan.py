"""What all of a table's models share, on every fold: its scales, cycles and ties."""

from dataclasses import dataclass, replace

import numpy as np

from solvers.algebra import Array, Indices
from solvers.durations import DAY, WEEK, YEAR
from solvers.numerics.cycles import find_periods
from solvers.numerics.gaussian import correlations
from solvers.numerics.tables import column_means, column_sizes
from solvers.numerics.timeline import Timeline
from solvers.numerics.warp import Warp
from solvers.prepare.encoding import Encoding
from solvers.prepare.layout import Layout
from solvers.prepare.problem import Problem
from solvers.prepare.ties import Ties

# With an offset of more standard deviations, the logarithm is too straight to fit as well.
_STRAIGHT = 3.0
# How many other columns a model that cannot weigh them all is shown.
_RELATED = 7
# The turns of each calendar cycle that the data must span for it to show.
_LEAST_TURNS = {DAY: 2.0, WEEK: 1.9, YEAR: 1.4}


@dataclass(frozen=True)
class Scale:
    """A way to see the columns: as they are or by their logarithms, at mean 0 and variance 1."""

    warp: Warp | None
    centre: Array
    spread: Array

    @classmethod
    def of(cls, table: Array, warp: Warp | None) -> "Scale":
        values = warp.forward(table) if warp else table
        centre = column_means(values)
        return cls(warp, centre, column_sizes(values - centre))

    @property
    def ending(self) -> str:
        """Of the name of a model on this scale."""
        return ", log" if self.warp else ""

    def forward(self, table: Array) -> Array:
        return ((self.warp.forward(table) if self.warp else table) - self.centre) / self.spread

    def backward(self, standard: Array) -> Array:
        values = standard * self.spread + self.centre
        return self.warp.backward(values) if self.warp else values

    def slope(self, table: Array) -> Array:
        """Of `backward`, where it gives these values."""
        return self.spread * self.warp.slope(table) if self.warp else self.spread


@dataclass(frozen=True)
class Plan:
    """It is drawn up from all observations, but has too few numbers to flatter a hold-out."""

    layout: Layout
    step: float | None
    """None if the rows are in no order."""
    calendar: bool
    """Whether the rows are moments, in seconds."""
    periods: list[float]
    scales: list[Scale]
    ties: Ties | None
    sources: Indices
    """For each column, a number that it shares with the other columns of its series' variable."""
    variables: int
    """How many of the columns belong to each member. In a flat layout there are several."""
    related: Indices
    """For each column, the others that tell most about it."""

    @classmethod
    def of(cls, problem: Problem, encoding: Encoding, encoded: Array) -> "Plan":
        layout, timeline = problem.layout, problem.timeline
        table = layout.table(encoded)
        scales, warp = [Scale.of(table, None)], Warp.fit(table, timeline is not None)
        if (warp.offset < _STRAIGHT * scales[0].spread).any():
            scales.append(Scale.of(table, warp))
        variables = 1 if layout.variables is None else encoded.shape[layout.variables]
        sources = np.arange(variables) if encoding.mode is None else encoding.sources
        members = np.arange(table.shape[2] // variables)
        return cls(
            layout,
            timeline.step if timeline else None,
            timeline is not None and problem.axes[layout.rows[0]].time,
            _periods(problem, table, timeline) if timeline else [],
            scales,
            Ties.find(table),
            np.add.outer(members * variables, sources).ravel(),
            variables,
            _most_related(table),
        )

    def timeline_of(self, problem: Problem) -> Timeline | None:
        """Of any data for these models, whose steps remain those that they were fitted with."""
        if self.step is None:
            return None
        timeline = Timeline.of(problem.axes, problem.data.shape, self.layout.rows)
        return replace(timeline, step=self.step)


def _periods(problem: Problem, table: Array, timeline: Timeline) -> list[float]:
    """The user's; or else the calendar's that can show, and any others that do."""
    mode = problem.layout.rows[0]
    axis = problem.axes[mode]
    given = problem.settings.periods_along(mode, axis, timeline.step)
    if given is not None:
        return given
    span = float(np.ptp(timeline.positions)) + timeline.step
    known = [
        period
        for period, turns in _LEAST_TURNS.items()
        if axis.time and 2.5 * timeline.step <= period <= span / turns
    ]
    if timeline.members is not None or problem.given_layout:
        # A log, or a part of a table, is in pieces, between which a spectrum would see only gaps.
        longest = timeline.longest_stretch
        table, timeline = table[:, longest], timeline.take(longest)
    return known + find_periods(table, timeline, known)


def _most_related(table: Array) -> Indices:
    likeness = np.abs(correlations(table))
    np.fill_diagonal(likeness, -1)
    ranked = np.argsort(-likeness.round(9), axis=1, kind="stable")
    return ranked[:, : min(_RELATED, table.shape[2] - 1)]
