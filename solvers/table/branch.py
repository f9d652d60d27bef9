"""The Gaussian models of a table on one scale, each building on those before it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from solvers.algebra import Array
from solvers.table.autoregression import Autoregression
from solvers.table.layout import Timeline, column_means
from solvers.table.plan import Plan, Scale
from solvers.table.rows import Gaussian, Neighbours, predict_rows, related_columns
from solvers.table.seasons import Seasons
from solvers.table.smoother import Smoother

_MOST_LAGGED_COLUMNS = 40
_MOST_JOINT_COLUMNS = 100
# In standard deviations: how far beyond the observed range a logarithm is followed.
_LOG_REACH = 1.0


@dataclass(frozen=True)
class Fills:
    by_model: dict[str, Array]
    best: Array
    """What is likely to be the best of them, before any has been tested."""
    deviation: Array
    """Its standard deviation, by the models' own account."""
    alone: Array
    """The same for a series by itself."""


@dataclass(frozen=True)
class Branch:
    scale: Scale
    highest: Array
    rows: list[Gaussian]
    neighbours: Neighbours | None = None
    seasons: Seasons | None = None
    smoother: Smoother | None = None
    surprises: list[Gaussian] | None = None
    """How the smoother's errors in one row go together."""
    anomalies: list[Gaussian] | None = None
    """As `rows`, once the cycles are taken out."""
    remainder: Smoother | None = None
    """Of what `anomalies` leaves unexplained."""
    autoregressions: list[Autoregression] | None = None

    @classmethod
    def fit(
        cls,
        table: Array,
        timeline: Timeline | None,
        plan: Plan,
        scale: Scale,
        seed: int,
        checkpoint: Callable[[], None],
        like: "Branch | None" = None,
    ) -> "Branch":
        """With `like`, it takes over that one's time scales."""
        values = scale.forward(table)
        highest = np.nan_to_num(np.fmax.reduce(values, axis=(0, 1))) + _LOG_REACH
        rows = [Gaussian.fit(values, own) for own in related_columns(values, _MOST_JOINT_COLUMNS)]
        near = Neighbours.fit(values, predict_rows(rows, values)[0]) if plan.neighbours else None
        branch = cls(scale, highest, rows, near)
        if timeline is None or scale.seasons is None:
            return branch

        seasons = Seasons.fit(values, timeline, scale.seasons)
        profile = seasons.predict(timeline)
        values -= profile
        checkpoint()
        smoother = (like and like.smoother) or Smoother.fit(values, timeline)
        branch = replace(branch, seasons=seasons, smoother=smoother)
        groups = related_columns(values, _MOST_LAGGED_COLUMNS)
        if table.shape[2] > 1:
            checkpoint()
            mean, deviation = smoother.predict(values, timeline)
            surprises = [Gaussian.fit((values - mean) / deviation, own) for own in groups]
            checkpoint()
            anomalies = [Gaussian.fit(values, own) for own in groups]
            remainder = (like and like.remainder) or Smoother.fit(
                values - predict_rows(anomalies, values)[0], timeline
            )
            branch = replace(branch, surprises=surprises, anomalies=anomalies, remainder=remainder)
        if plan.lags is None:
            return branch
        checkpoint()
        grid = _on_grid(
            values, branch._over_time(values, profile, timeline).best, profile, timeline
        )
        lagged = [Autoregression.fit(*grid, own, plan.lags, seed, checkpoint) for own in groups]
        return replace(branch, autoregressions=lagged)

    def predict(self, table: Array, timeline: Timeline | None) -> Fills:
        values = self.scale.forward(table)
        fills = self._across(values)
        if timeline is not None and self.seasons is not None:
            profile = self.seasons.predict(timeline)
            own = self._over_time(values - profile, profile, timeline)
            by_model = fills.by_model | {
                name: fill + profile for name, fill in own.by_model.items()
            }
            fills = replace(own, by_model=by_model, best=own.best + profile)

        best = self._restored(fills.best)
        slope = self.scale.slope(best)
        by_model = {
            name: self._restored(fill).astype(np.float32) for name, fill in fills.by_model.items()
        }
        return Fills(by_model, best, fills.deviation * slope, fills.alone * slope)

    def from_rows(self, table: Array) -> tuple[Array, Array]:
        """Each cell's regression on the rest of its row, and its standard deviation."""
        linear, deviation = predict_rows(self.rows, self.scale.forward(table))
        fill = self._restored(linear)
        return fill, deviation * self.scale.slope(fill)

    def _restored(self, standard: Array) -> Array:
        limited = np.minimum(standard, self.highest) if self.scale.warp else standard
        return self.scale.backward(limited)

    def _across(self, values: Array) -> Fills:
        linear, deviation = predict_rows(self.rows, values)
        fills = {"regression": linear}
        if self.neighbours:
            fills["nearest rows"], fills["local regression"] = self.neighbours.predict(
                values, linear
            )
        return Fills(fills, fills.get("local regression", linear), deviation, np.ones_like(linear))

    def _over_time(self, values: Array, profile: Array, timeline: Timeline) -> Fills:
        """`values` are without the seasonal `profile`, and so are the fills."""
        assert self.smoother is not None
        best, alone = self.smoother.predict(values, timeline)
        fills, deviation = {"seasonal profile": np.zeros_like(best), "smoother": best}, alone
        if self.surprises and self.anomalies and self.remainder:
            surprise, unexplained = predict_rows(self.surprises, (values - best) / alone)
            # The others' surprises are brief ones, and say little about the middle of an outage.
            usual = column_means(np.where(np.isnan(values), np.nan, alone))
            brief = np.minimum(alone, 1.5 * usual)
            first = best + brief * surprise
            first_variance = alone**2 - brief**2 * (1 - np.minimum(unexplained, 1) ** 2)

            across, doubt = predict_rows(self.anomalies, values)
            rest, rest_doubt = self.remainder.predict(values - across, timeline)
            usual = column_means(np.where(np.isnan(values), np.nan, doubt**2))
            second_variance = rest_doubt**2 + np.maximum(doubt**2 - usual, 0)
            # Where most of a row is missing, regression has nothing to offer.
            share = 1 / (1 + np.square(first_variance / second_variance))
            best = share * first + (1 - share) * (across + rest)
            fills |= {"smoother, then regression": first, "regression, then smoother": best}
            deviation = np.sqrt(np.minimum(first_variance, second_variance))
        if self.autoregressions:
            grid = _on_grid(values, best, profile, timeline)
            best = fills["autoregression"] = np.empty_like(best)
            for model in self.autoregressions:
                best[0][:, model.columns] = model.predict(*grid)[timeline.grid]
        return Fills(fills, best, deviation, alone)


def _on_grid(
    values: Array, guess: Array, profile: Array, timeline: Timeline
) -> tuple[Array, Array, Array]:
    """The one member's rows at even steps, with empty rows where the table has none."""
    grid = timeline.grid
    if grid[-1] < len(grid):
        return values[0], guess[0], profile
    series = np.full((grid[-1] + 1, values.shape[2]), np.nan)
    series[grid] = values[0]

    def joined(rows: Array) -> Array:
        return np.stack([np.interp(np.arange(len(series)), grid, own) for own in rows.T], axis=1)

    return series, joined(np.where(np.isnan(values[0]), guess[0], values[0])), joined(profile)
