"""Which models suit a table, and what they share from fold to fold."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solvers.algebra import Array, Indices
from solvers.table.autoregression import lags_for
from solvers.table.cycles import find_periods
from solvers.table.layout import Timeline, column_means, column_sizes
from solvers.table.seasons import Term, calendar_periods, terms_for
from solvers.table.warp import Warp

# With an offset of more standard deviations, the logarithm is too straight to be worth a second fit.
_STRAIGHT = 3.0
_LEAST_LAGGED_ROWS = 50
_LEAST_BOOSTED_CELLS = 8000
_MOST_COMPARED_ROWS = 20_000
_MOST_SHARED_KNOTS = 64


@dataclass(frozen=True)
class Plan:
    step: float | None
    """None if the rows are in no order."""
    periods: list[float]
    terms: list[Term]
    lags: Indices | None
    """None if no autoregression can be fitted."""
    warp: Warp | None
    columns: int
    neighbours: bool
    trees: bool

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
        warp = Warp.fit(table, timeline is not None)
        skewed = (warp.offset < _STRAIGHT * column_sizes(table - column_means(table))).any()
        trees = members == 1 and np.count_nonzero(~np.isnan(table)) >= _LEAST_BOOSTED_CELLS
        if timeline is None:
            near = members * rows <= _MOST_COMPARED_ROWS
            return cls(None, [], [], None, warp if skewed else None, columns, near, bool(trees))
        if periods is None:
            periods = calendar_periods(timeline) if calendar else []
            periods = [*periods, *find_periods(table, timeline, periods)]
        terms = terms_for(list(periods), timeline, calendar)
        if members > 2:
            # What all members do at one time: half of a cycle that is too long to come round.
            span = float(np.ptp(timeline.clock)) + timeline.step
            terms.append(Term(2 * span, min(2 * rows, _MOST_SHARED_KNOTS)))
        lags = None
        if members == 1 and rows >= _LEAST_LAGGED_ROWS and timeline.regular:
            lags = lags_for(rows, [period / timeline.step for period in periods])
        warps = warp if skewed else None
        return cls(timeline.step, list(periods), terms, lags, warps, columns, False, bool(trees))

    @property
    def scales(self) -> dict[str, Warp | None]:
        """By the ending that it gives to a model's name."""
        return {"": None} | ({", log": self.warp} if self.warp else {})

    @property
    def names(self) -> list[str]:
        if self.step is None:
            simple, own = ["mean"], ["regression"]
            own += ["nearest rows", "local regression"] * self.neighbours
        else:
            simple, own = ["mean", "interpolation"], ["seasonal profile", "smoother"]
            own += ["smoother, then regression", "regression, then smoother"] * (self.columns > 1)
            own += ["autoregression"] * (self.lags is not None)
        scaled = [name + ending for ending in self.scales for name in own]
        return simple + scaled + ["boosted trees"] * self.trees
