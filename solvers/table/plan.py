"""Which models suit a table, and what they share from fold to fold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from solvers.algebra import Array, Indices
from solvers.table.autoregression import lags_for
from solvers.table.cycles import find_periods
from solvers.table.layout import Timeline, column_means, column_sizes
from solvers.table.seasons import SeasonalPrior, calendar_periods, terms_for
from solvers.table.ties import Ties
from solvers.table.warp import Warp

# With an offset of more standard deviations, the logarithm is too straight to fit as well.
_STRAIGHT = 3.0
_LEAST_LAGGED_ROWS = 50
_LEAST_BOOSTED_CELLS = 8000
_MOST_COMPARED_ROWS = 20_000


@dataclass(frozen=True)
class Scale:
    """A way to see the columns: as they are or by their logarithms, at mean 0 and variance 1."""

    warp: Warp | None
    centre: Array
    spread: Array
    seasons: SeasonalPrior | None = None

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

    step: float | None
    """None if the rows are in no order."""
    periods: list[float]
    scales: list[Scale]
    lags: Indices | None
    """None if no autoregression can be fitted."""
    columns: int
    neighbours: bool
    trees: bool
    """Whether there are enough observations for them, and for the network."""
    ties: Ties | None = None
    variables: int | None = None
    """How many of the columns belong to each member, if they are several members'."""

    @classmethod
    def of(
        cls,
        table: Array,
        timeline: Timeline | None,
        calendar: bool,
        periods: Sequence[float] | None,
    ) -> "Plan":
        """`periods` are the user's, or None to find them."""
        members, rows, columns = table.shape
        scales, warp = [Scale.of(table, None)], Warp.fit(table, timeline is not None)
        if (warp.offset < _STRAIGHT * scales[0].spread).any():
            scales.append(Scale.of(table, warp))
        trees = bool(members == 1 and np.count_nonzero(~np.isnan(table)) >= _LEAST_BOOSTED_CELLS)
        near = columns > 1 and members * rows <= _MOST_COMPARED_ROWS
        ties = Ties.find(table)
        if timeline is None:
            return cls(None, [], scales, None, columns, near, trees, ties)
        if periods is None:
            periods = calendar_periods(timeline) if calendar else []
            periods = [*periods, *find_periods(table, timeline, periods)]
        terms = terms_for(list(periods), timeline, calendar)
        priors = (SeasonalPrior.fit(scale.forward(table), timeline, terms) for scale in scales)
        scales = [replace(scale, seasons=own) for scale, own in zip(scales, priors, strict=True)]
        lags = None
        if members == 1 and rows >= _LEAST_LAGGED_ROWS and timeline.regular:
            lags = lags_for(rows, [period / timeline.step for period in periods])
        # Rows that only happen to be in order, as samples sorted by kind, are still samples.
        near = near and members == 1 and not (calendar or trees)
        return cls(timeline.step, list(periods), scales, lags, columns, near, trees, ties)

    @property
    def names(self) -> list[str]:
        simple, own = ["mean"], []
        if self.step is not None:
            simple.append("interpolation")
            own += ["seasonal profile", "smoother"]
            own += ["smoother, then regression", "regression, then smoother"] * (self.columns > 1)
            own += ["autoregression"] * (self.lags is not None)
        own += ["regression"] * (self.columns > 1)
        own += ["nearest rows", "local regression"] * self.neighbours
        scaled = [name + scale.ending for scale in self.scales for name in own]
        return simple + scaled + ["boosted trees", "network"] * self.trees
