"""Series as lines with their fills and intervals, each on its own scale."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from solvers.algebra import Array, Indices
from solvers.summary import VariableError
from tensorfill import report
from tensorfill.picture import cells, style
from tensorfill.picture.scales import Scale, place_of
from tensorfill.picture.style import Section, short
from tensorfill.solution import Entries, Solution

_MOST_SERIES = 10
# More than this across a page would hide the single fills.
_MOST_STEPS, _MOST_DOTS = 400, 120
_OVERVIEW_STEPS = 2000
_HOLE_STEPS = 4
_MOST_SEARCHED_STEPS = 100_000


def series_section(
    solution: Solution, scales: list[Scale], along: Scale, across: Scale | None
) -> Section:
    """One chart for each label of `across`, or a single one. Samples in no order are not joined."""
    chosen = _series(solution, scales, across)
    through = np.array([cells.telling_cell(solution, scales, [along], at) for at in chosen])
    probe = cells.fetch(solution, through, {along.mode: along.first(_MOST_STEPS)})
    joined = along.is_a_line(probe.values.T)
    steps = _window(solution, through, along, _MOST_STEPS if joined else _MOST_DOTS)
    return _section(solution, scales, along, across, through, steps, joined)


def member_section(
    solution: Solution,
    scales: list[Scale],
    along: Scale,
    across: Scale | None,
    member: dict[int, int],
) -> Section:
    """The same for one member of a log, whose own rows are few among all the times."""
    chosen = [member | at for at in _series(solution, scales, across)]
    through = np.array([[at.get(scale.mode, 0) for scale in scales] for at in chosen])
    times = along.first(_MOST_SEARCHED_STEPS)
    observed = cells.fetch(solution, through, {along.mode: times}).observed
    rows = np.flatnonzero(observed.any(axis=0))[:_MOST_DOTS]
    between = np.linspace(0, rows.max(initial=len(times) // _MOST_DOTS), _MOST_STEPS)
    steps = times[np.union1d(rows, between.astype(np.intp))]
    return _section(solution, scales, along, across, through, steps, joined=True)


def _series(solution: Solution, scales: list[Scale], across: Scale | None) -> list[dict[int, int]]:
    if across is None:
        return [{}]
    return [{across.mode: index} for index in _with_most_gaps(solution, scales, across)]


def _section(
    solution: Solution,
    scales: list[Scale],
    along: Scale,
    across: Scale | None,
    through: Indices,
    steps: Indices,
    joined: bool,
) -> Section:
    """One chart for the line `through` each of these cells, at these `steps`."""
    errors = _errors(solution, across)
    found, x = cells.fetch(solution, through, {along.mode: steps}), along.places(steps)
    parts = []
    if across and len(through) < across.size:
        parts.append(f"{len(through)} of {across.size:,} series")
    if len(steps) < along.size:
        parts.append(f"{len(steps)} of {along.size:,} {'steps' if joined else 'rows'}")

    def draw(panel: SubFigure) -> None:
        charts = panel.subplots(len(through), sharex=True, squeeze=False)[:, 0]
        for number, (chart, cell) in enumerate(zip(charts, through, strict=True)):
            _draw_series(chart, x, found, number, joined)
            name = place_of(scales, cell, {along.mode}) or (across.label(0) if across else "")
            chart.set_title(short(name, 80), pad=3)
            if across and (error := errors.get(str(across.axis.label(cell[across.mode])))):
                text = "over all its series: " * (len(scales) > 2) + (
                    f"typical error {report.figure(error.rmse)} "
                    f"(filling by {error.baseline}: {report.figure(error.baseline_rmse)})"
                )
                chart.set_title(text, loc="right", pad=3, size=8.5, weight="normal", c=style.FAINT)
        along.mark(charts[-1].xaxis, steps, style.WIDTH - 1)
        style.heading(panel, "Measured and filled" + f" ({', '.join(parts)})" * bool(parts))
        panel.legend(handles=_legend(found, joined), loc="upper right", ncols=3, borderaxespad=0.2)

    return Section(0.75 + max(1.0 * len(through), 2), draw)


def _errors(solution: Solution, across: Scale | None) -> dict[str, VariableError]:
    validation = solution.summary.validation
    if not (validation and across and validation.variables == across.mode):
        return {}
    return {str(error.label): error for error in validation.by_variable}


def _with_most_gaps(solution: Solution, scales: list[Scale], across: Scale) -> list[int]:
    indices = across.indices(100)
    if len(indices) > _MOST_SERIES:
        random = np.random.default_rng(0)
        probes = np.column_stack([random.integers(scale.size, size=300) for scale in scales])
        found = cells.fetch(solution, probes, {across.mode: indices})
        worth = cells.mixture(Entries(found.values.T, found.observed.T, None, None))
        indices = indices[np.sort(np.argsort(-worth, kind="stable")[:_MOST_SERIES])]
    return list(map(int, indices))


def _window(solution: Solution, through: Indices, along: Scale, most: int) -> Indices:
    """All the steps if they are few, or else the stretch with the best mix of fills and data."""
    if along.size <= 2 * most:
        return along.indices(along.size)
    overview = along.indices(_OVERVIEW_STEPS)
    found = cells.fetch(solution, through, {along.mode: overview})
    width = max(most * len(overview) // along.size, 1)

    def shares(marks: np.typing.NDArray[np.bool_]) -> Array:
        sums = np.cumsum(np.pad(marks, ((0, 0), (1, 0))), axis=1)
        return np.asarray((sums[:, width:] - sums[:, :-width]) / width)

    worth = shares(found.observed) ** 2 * shares(~found.observed & ~np.isnan(found.values))
    start = min(int(worth.sum(axis=0).argmax()) * along.size // len(overview), along.size - most)
    window = np.arange(start, start + most)
    return window if along.axis.positions is None else along.indices(along.size)[window]


def _draw_series(chart: Axes, x: Array, found: Entries, number: int, joined: bool) -> None:
    values, observed = found.values[number], found.observed[number]
    filled = ~observed & ~np.isnan(values)
    # A run of fills is drawn from the measurement before it to the one after.
    reach = np.convolve(filled, [1, 1, 1])[1:-1] > 0
    if found.lower is not None and found.upper is not None:
        lower, upper = found.lower[number], found.upper[number]
        if joined:
            chart.fill_between(x, lower, upper, where=reach.tolist(), color=style.BAND, lw=0)
        else:
            chart.vlines(x[filled], lower[filled], upper[filled], color=style.BAND, lw=3)
    if joined:
        chart.plot(x, np.where(reach, values, np.nan), color=style.FILLED, lw=1)
        # Nothing was measured along a stretch that has no rows at all.
        holes = 1 + np.flatnonzero(
            np.diff(x) > _HOLE_STEPS * np.quantile(np.diff(x, prepend=x[0]), 0.9)
        )
        measured = np.insert(np.where(observed, values, np.nan), holes, np.nan)
        chart.plot(np.insert(x, holes, np.nan), measured, color=style.MEASURED, lw=1)
    size = 4.5 if not joined or len(x) < 100 else 2.5
    neighbours = np.convolve(observed, [1, 0, 1])[1:-1] > 0
    dots = observed & ~neighbours if joined and len(x) >= 100 else observed
    chart.plot(x[dots], values[dots], ".", color=style.MEASURED, ms=size)
    chart.plot(x[filled], values[filled], ".", color=style.FILLED, ms=size)
    chart.margins(x=0.005, y=0.08)
    chart.grid(axis="y", color=style.EMPTY, lw=0.6)
    chart.set_axisbelow(True)
    chart.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    chart.yaxis.set_major_formatter(style.numbers())


def _legend(found: Entries, joined: bool) -> list[Line2D | Patch]:
    line = "-" if joined else ""
    handles: list[Line2D | Patch] = [
        Line2D(
            [], [], color=style.MEASURED, ls=line, marker="" if joined else ".", label="measured"
        ),
        Line2D([], [], color=style.FILLED, ls=line, marker=".", label="filled"),
    ]
    return handles + [Patch(color=style.BAND, label="90% interval")] * (found.lower is not None)
