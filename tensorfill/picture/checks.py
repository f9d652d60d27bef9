"""How far to trust a result: its errors beside simple fills, held-out cells, and the ranks."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from solvers.algebra import Array
from solvers.result import CellSample
from solvers.summary import Validation
from tensorfill import report
from tensorfill.picture import style
from tensorfill.picture.scales import Scale
from tensorfill.picture.style import COLOURS, Section, short
from tensorfill.solution import Solution

_MOST_BARS = 14
_MOST_POINTS = 5000
_BEYOND_THE_RANK, _LEAST_SHARE = 8, 1e-6
_FEW_VALUES = 12


def checks_section(solution: Solution, scales: list[Scale]) -> Section:
    validation, held_out = solution.summary.validation, solution.held_out()
    charts: list[Callable[[Axes], None]] = []
    if validation:
        charts.append(partial(_errors, validation))
    if validation and held_out and len(held_out.observed):
        charts.append(partial(_held_out, held_out, validation.variables))
    charts.append(partial(_spectrum, solution.singular_values(), solution.summary.ranks, scales))

    def draw(panel: SubFigure) -> None:
        style.heading(panel, "Tested on cells hidden from the fit" if validation else "Ranks")
        for place, chart in enumerate(charts, 1):
            chart(panel.add_subplot(1, max(len(charts), 2), place))

    return Section(3.1, draw)


def _errors(validation: Validation, chart: Axes) -> None:
    errors = validation.by_variable
    if len(errors) > 1:
        shown = sorted(errors, key=report.error_ratio, reverse=True)[:_MOST_BARS]
        bars = [(short(error.label, 18), report.error_ratio(error)) for error in shown]
        colours = [style.FILLED if ratio >= 1 else COLOURS[0] for _, ratio in bars]
        chart.axvline(1, color=style.FAINT, ls="--", lw=1)
        chart.xaxis.set_major_formatter(PercentFormatter(1, 0))
        least = f", the worst {len(shown)}" * (len(shown) < len(errors))
        chart.set(title="Error by variable" + least, xlabel="share of the best simple fill's error")
    else:
        simple = errors[0] if errors else validation
        bars = [("this model", simple.rmse)]
        plain = not errors and simple.baseline == "mean"
        bars += [("plain means" if plain else simple.baseline, simple.baseline_rmse)]
        colours = [COLOURS[0], "#b6bcc6"]
        chart.set(title="Error", xlabel="RMSE")
    names, lengths = zip(*bars, strict=True)
    drawn = chart.barh(range(len(bars)), lengths, 0.65, color=colours)
    if len(errors) < 2:
        chart.bar_label(drawn, list(map(report.figure, lengths)), padding=3)
        chart.margins(x=0.15)
    chart.set_yticks(range(len(bars)), names)
    slack = 0.6 + max(4 - len(bars), 0) / 3
    chart.set_ylim(len(bars) - 1 + slack, -slack)


def _held_out(cells: CellSample, variables: int | None, chart: Axes) -> None:
    step = len(cells.observed) // _MOST_POINTS + 1
    observed, predicted, unit = cells.observed[::step], cells.predicted[::step], ""
    if variables is not None and len(np.unique(cells.indices[:, variables])) > 1:
        groups = np.unique(cells.indices[::step, variables], return_inverse=True)[1]
        counts = np.bincount(groups)
        centres = (np.bincount(groups, observed) / counts)[groups]
        spreads = np.sqrt(np.bincount(groups, (observed - centres) ** 2) / counts)[groups]
        spreads[spreads == 0] = np.nan
        observed, predicted = (observed - centres) / spreads, (predicted - centres) / spreads
        unit = ", each variable standardized"
    alpha = 0.3 if len(observed) > 300 else 0.7
    x, distinct = observed, np.unique(observed)
    if 1 < len(distinct) <= _FEW_VALUES < len(x) / 10:  # Ratings would all fall on a few lines.
        x = x + np.diff(distinct).min() * np.random.default_rng(0).uniform(-0.2, 0.2, len(x))
    chart.plot(x, predicted, ".", color=COLOURS[0], ms=4, alpha=alpha, mew=0)
    if (known := observed[np.isfinite(observed)]).size:
        chart.plot(*[[known.min(), known.max()]] * 2, color=style.FAINT, ls="--", lw=1)
    chart.set(title="Predicted against measured", xlabel="measured" + unit, ylabel="predicted")
    for side in (chart.xaxis, chart.yaxis):
        side.set_major_formatter(style.numbers())


def _spectrum(values: list[Array], ranks: list[int], scales: list[Scale], chart: Axes) -> None:
    for scale, own, rank in zip(scales, values, ranks, strict=True):
        shares = own[: max(ranks) + _BEYOND_THE_RANK] / (own[:1].sum() or 1)
        y, colour = shares[shares > _LEAST_SHARE], COLOURS[scale.mode]
        x = 1 + np.arange(len(y))
        chart.semilogy(x, y, "o-", color=colour, mfc="white", ms=3.5, lw=0.8, mew=0.8)
        label = f"{short(scale.axis.name)}: rank {rank}"
        chart.semilogy(x[:rank], y[:rank], "o", color=colour, ms=3.5, label=label)
    chart.set(
        title="Singular values",
        xlabel="number (solid: within the rank)",
        ylabel="share of the largest",
    )
    chart.xaxis.set_major_locator(MaxNLocator(integer=True))
    chart.yaxis.set_major_formatter(style.numbers())
    chart.yaxis.set_minor_formatter("")
    chart.legend()
