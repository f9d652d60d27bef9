"""PARAFAC: how many components, their loadings and landscapes, and the samples to doubt."""

from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from solvers.algebra import Array
from solvers.components import Parafac
from tensorfill import report
from tensorfill.picture import style
from tensorfill.picture.scales import Scale
from tensorfill.picture.slices import image
from tensorfill.picture.style import COLOURS, Section

_CHARTS_A_ROW = 4
_MOST_DOTS, _MOST_STEPS = 60, 1500
# Unlike spectra, long series cross all the time, and more than this many make a tangle.
_MOST_LONG_LINES = 3
_HALF_LINES = ("--", ":")
_NAMED_SAMPLES = 8


def component_sections(parafac: Parafac, scales: list[Scale]) -> list[Section]:
    sections = [_loadings(parafac, [scale for scale in scales if scale.size > 1] or scales)]
    if parafac.landscape_modes:
        sections.append(_landscapes(parafac, *(scales[mode] for mode in parafac.landscape_modes)))
    if parafac.by_components or (parafac.sample_mode is not None and parafac.leverage):
        sections.append(_diagnostics(parafac, scales))
    return sections


def _loadings(parafac: Parafac, scales: list[Scale]) -> Section:
    rows, drawn = ceil(len(scales) / _CHARTS_A_ROW), min(len(parafac.weights), len(COLOURS))
    columns, factors = ceil(len(scales) / rows), parafac.scaled_factors()
    if not (parafac.landscape_modes or parafac.halves) and max(map(len, factors)) > _MOST_DOTS:
        drawn = min(drawn, _MOST_LONG_LINES)
    halves = [parafac.scaled_factors(half) for half in range(len(parafac.halves))]

    def draw(panel: SubFigure) -> None:
        heaviest = f"; the {drawn} heaviest are drawn" * (drawn < len(parafac.weights))
        style.heading(panel, f"PARAFAC: {report.describe_parafac(parafac.summary)}{heaviest}")
        for place, scale in enumerate(scales, 1):
            chart = panel.add_subplot(rows, columns, place)
            # Each half has samples of its own, so those loadings cannot be compared.
            others = [half[scale.mode] for half in halves if scale.mode != parafac.sample_mode]
            _draw_loadings(
                chart, scale, factors[scale.mode][:, :drawn], others, style.WIDTH / columns - 1
            )
            if place == 1:
                chart.set_ylabel("loading")
        handles = [Line2D([], [], color=COLOURS[n], label=str(n + 1)) for n in range(drawn)]
        for number, line in enumerate(_HALF_LINES[: len(halves)], 1):
            handles.append(Line2D([], [], color=style.FAINT, ls=line, label=f"half {number}"))
        chart.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1))

    return Section(0.3 + 2.6 * rows, draw)


def _draw_loadings(
    chart: Axes, scale: Scale, factor: Array, halves: list[Array], inches: float
) -> None:
    indices = scale.indices(_MOST_STEPS)
    joined = scale.is_a_line(factor[scale.first(_MOST_STEPS)])
    chart.axhline(0, color=style.EMPTY, lw=1, zorder=0)
    if not joined and scale.size > _MOST_DOTS:
        # So many labels in no order say nothing one by one. Their distribution does.
        shares = np.linspace(0, 100, 400)
        for loading, colour in zip(factor.T, COLOURS, strict=False):
            chart.plot(shares, np.nanpercentile(loading, shares), color=colour, lw=1.2)
        chart.set_xlabel(f"{style.short(scale.axis.name)}: percentile of {scale.size:,}")
        return
    x = scale.places(indices)
    colours = COLOURS[: factor.shape[1]]
    bars = not joined and not scale.measured and scale.size * len(colours) <= _MOST_DOTS
    for number, colour in enumerate(colours):
        if bars:
            at = x + 0.8 * ((number + 0.5) / len(colours) - 0.5)
            chart.bar(at, factor[indices, number], 0.8 / len(colours), color=colour)
        else:
            at, line = x, "-" if joined else "o"
            # Pale and broad, so that halves which agree with it can still be seen.
            width, alpha = (3.5, 0.35) if halves and joined else (1.2, 0.9)
            look: Any = {"color": colour, "lw": width, "alpha": alpha, "zorder": 3 - number / 10}
            chart.plot(at, factor[indices, number], line, ms=4, **look)
        for half, dashes in zip(halves, _HALF_LINES, strict=False):
            mark, shade = (dashes, colour) if joined else ("_", style.FAINT)
            chart.plot(at, half[indices, number], mark, color=shade, lw=1, zorder=4)
    chart.margins(x=0.01 if joined else 0.05)
    scale.mark(chart.xaxis, indices, inches)


def _landscapes(parafac: Parafac, emission: Scale, excitation: Scale) -> Section:
    count = min(len(parafac.weights), len(COLOURS))
    rows = ceil(count / _CHARTS_A_ROW)
    columns = max(ceil(count / rows), 3)
    up, right = emission.indices(300), excitation.indices(300)

    def draw(panel: SubFigure) -> None:
        style.heading(panel, "Each component's landscape")
        for number in range(count):
            chart = panel.add_subplot(rows, columns, number + 1)
            own = [parafac.factors[scale.mode][:, number] for scale in (emission, excitation)]
            grid = np.outer(own[0][up], own[1][right])
            inches = style.WIDTH / columns - 1
            image(chart, (emission, up), (excitation, right), grid, inches, "viridis")
            if min(grid.shape) > 1 and (top := np.nan_to_num(grid).max()) > 0:
                x, y = excitation.places(right), emission.places(up)
                levels = top * np.arange(0.1, 1, 0.2)
                chart.contour(x, y, grid, levels, colors="white", linewidths=0.4, alpha=0.6)
            peak = [
                scale.label(int(np.nan_to_num(np.abs(loading)).argmax()))
                for scale, loading in zip((emission, excitation), own, strict=True)
            ]
            chart.set_title(f"{number + 1}: ex {peak[1]}, em {peak[0]}", color=COLOURS[number])

    return Section(0.3 + 2.7 * rows, draw)


def _diagnostics(parafac: Parafac, scales: list[Scale]) -> Section:
    def draw(panel: SubFigure) -> None:
        samples = parafac.sample_mode if parafac.leverage and parafac.residuals else None
        asked = ["how many components"] * bool(parafac.by_components)
        asked += ["which samples to doubt"] * (samples is not None)
        style.heading(panel, ", and ".join(asked).capitalize())
        if parafac.by_components:
            _by_components(panel.add_subplot(1, 2, 1), parafac)
        if samples is not None:
            _samples(panel.add_subplot(1, 2, len(asked)), parafac, scales[samples])

    return Section(3.1, draw)


def _by_components(chart: Axes, parafac: Parafac) -> None:
    rows = parafac.by_components
    x = [row.components for row in rows]
    figures = {
        "explained": [100 * row.explained for row in rows],
        "core consistency": [row.core_consistency for row in rows],
        "halves agree": [row.split_half and 100 * row.split_half for row in rows],
    }
    for (name, values), colour, marker in zip(figures.items(), COLOURS, "osD", strict=False):
        y = np.maximum(np.array(values, dtype=np.float64), 0)
        chart.plot(x, y, marker=marker, color=colour, ms=4.5, lw=1.2, label=name)
    for number, valid in enumerate(row.components for row in rows if row.valid):
        label = "" if number else "valid"
        chart.axvspan(valid - 0.5, valid + 0.5, color="#e3f3ec", lw=0, label=label)
    chart.axvline(len(parafac.weights), color=style.FAINT, ls="--", lw=1, label="chosen")
    chart.set(xlabel="components", ylabel="of 100 (below 0 is drawn at 0)", ylim=(-4, 104))
    chart.xaxis.set_major_locator(MaxNLocator(integer=True))
    chart.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _samples(chart: Axes, parafac: Parafac, scale: Scale) -> None:
    leverage, residuals = parafac.leverage[scale.mode], parafac.residuals[scale.mode]
    doubtful = parafac.doubtful_samples
    chart.plot(leverage, residuals, "o", color=COLOURS[0], ms=4.5, alpha=0.7, mew=0)
    chart.plot(leverage[doubtful], residuals[doubtful], "o", color=style.FILLED, ms=5.5)
    for index in range(scale.size) if scale.size <= _NAMED_SAMPLES else doubtful[:_NAMED_SAMPLES]:
        place = leverage[index], residuals[index]
        chart.annotate(scale.label(index), place, xytext=(4, 3), textcoords="offset points")
    chart.margins(0.12)
    chart.set(xlabel="leverage: a sample's pull on the model", ylabel="its residual (RMS)")
    chart.set(xlim=(0, None), ylim=(0, 1.15 * np.nan_to_num(residuals).max() or 1))
