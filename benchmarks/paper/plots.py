"""The paper's figures, drawn from stored measurements."""

from collections.abc import Callable
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from PIL import Image

from benchmarks.paper.experiments import RECOVERED
from benchmarks.paper.findings import (
    MATRIX_MODES,
    Runs,
    all_modes_seconds,
    medians,
    threshold_points,
)

# Okabe and Ito's palette, which colour-blind readers can tell apart; markers repeat the message.
_BLUE, _SKY, _GREEN, _ORANGE, _RED, _PINK = (
    "#0072B2", "#56B4E9", "#009E73", "#E69F00", "#D55E00", "#CC79A7",
)  # fmt: skip
_STYLES: dict[str, dict[str, Any]] = {
    "auto": {"label": "auto", "color": "black", "marker": "*", "ms": 8, "lw": 2, "zorder": 4},
    "constraint": {"label": "constraint", "color": _BLUE, "marker": "o", "lw": 2, "zorder": 3},
    "mixture": {"label": "mixture", "color": _GREEN, "marker": "D", "zorder": 3},
    "as_matrix-0": {"label": "as_matrix, mode 0", "color": _SKY, "marker": "^"},
    "as_matrix-1": {"label": "as_matrix, mode 1", "color": _SKY, "marker": "v", "ls": "--"},
    "as_matrix-2": {"label": "as_matrix, mode 2", "color": _SKY, "marker": "x", "ls": ":"},
    "tucker-exact": {"label": "Tucker, exact ranks", "color": _RED, "marker": "s"},
    "tucker-large": {"label": "Tucker, larger ranks", "color": _ORANGE, "marker": "s", "ls": "--"},
    "parafac-exact": {"label": "PARAFAC, 3 components", "color": _PINK, "marker": "P"},
    "parafac-large": {"label": "PARAFAC, 4 components", "color": _PINK, "marker": "X", "ls": "--"},
}
_LEAST_ERROR = 1e-6
_COMPONENTS = [
    ("tryptophan", _BLUE, "-"),
    ("tyrosine", _GREEN, "--"),
    ("phenylalanine", _RED, "-."),
    ("surplus", "grey", ":"),
]


def draw(name: str, runs: Runs, path: Path) -> None:
    figure = _FIGURES[name](runs)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    picture = BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    # A palette makes the file a third of the size.
    palette = Image.open(picture).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
    palette.save(path, optimize=True)


def _synthetic(runs: Runs) -> Figure:
    figure = Figure(figsize=(10.5, 4.6), layout="constrained")
    errors, times = figure.subplots(1, 2)
    _plot_errors(errors, runs)
    errors.axhline(RECOVERED, color="grey", lw=0.8)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    for method in runs.keys() - MATRIX_MODES:
        _plot_curve(times, medians(runs[method], "seconds"), method)
    if runs.keys() >= set(MATRIX_MODES):
        _plot_curve(times, all_modes_seconds(runs), MATRIX_MODES[0])
    times.set_ylabel("CPU seconds (as_matrix: all three modes)")
    return figure


def _amino(runs: Runs) -> Figure:
    figure = Figure(figsize=(8.5, 4.4), layout="constrained")
    _plot_errors(figure.subplots(), runs)
    figure.legend(loc="outside right center", frameon=False)
    return figure


def _plot_errors(axes: Axes, runs: Runs) -> None:
    for method in _STYLES:
        if method in runs:
            errors = medians(runs[method], "error")
            _plot_curve(axes, {x: max(y, _LEAST_ERROR) for x, y in errors.items()}, method)
    axes.set_ylabel("Relative error on the hidden cells")


def _plot_curve(axes: Axes, curve: dict[float, float], method: str) -> None:
    axes.semilogy(list(curve), list(curve.values()), **({"ms": 4, "lw": 1.3} | _STYLES[method]))
    axes.set_xlabel("Cells observed")
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def _threshold(runs: Runs) -> Figure:
    figure = Figure(figsize=(6.5, 4.2), layout="constrained")
    axes = figure.subplots()
    points = threshold_points(runs)
    sums, fractions = np.array(list(points.values())).T
    line = np.polyfit(sums, fractions, 1)
    ends = np.array([0, 1.2 * sums.max()])
    axes.plot(ends, np.polyval(line, ends), color="grey", lw=1)
    axes.plot(sums, fractions, "o", color=_BLUE)
    for ranks, point in points.items():
        above = point[1] > np.polyval(line, point[0])
        axes.annotate(
            str(ranks),
            point,
            xytext=(-5, 4) if above else (5, -10),
            textcoords="offset points",
            ha="right" if above else "left",
            fontsize=8,
        )
    axes.set(xlabel="Sum of the ranks", ylabel="Cells observed at the threshold")
    axes.set(xlim=ends, ylim=(0, None))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return figure


def _factors(runs: Runs) -> Figure:
    titles = {
        "parafac-exact": "3 components, on the data",
        "parafac-large": "4 components, on the data",
        "constraint": "4 components, on the core",
    }
    labels = ["Sample", "Emission (nm)", "Excitation (nm)"]
    figure = Figure(figsize=(10.5, 7), layout="constrained")
    grid = figure.subplots(3, 3, sharey="row")
    for column, (method, title) in zip(grid.T, titles.items(), strict=True):
        column[0].set_title(title)
        if method not in runs:
            continue
        worst = min(runs[method], key=lambda row: row["congruence"])
        column[0].set_xticks(worst["axes"][0])
        for axes, label, ticks, loadings in zip(
            column, labels, worst["axes"], worst["loadings"], strict=True
        ):
            axes.set_xlabel(label)
            marker = "o" if label == "Sample" else ""
            for loading, (name, colour, dashes) in zip(loadings, _COMPONENTS, strict=False):
                axes.plot(ticks, loading, label=name, color=colour, ls=dashes, marker=marker)
    for axes, label in zip(grid[:, 0], ["Weight", "Loading", "Loading"], strict=True):
        axes.set_ylabel(label)
    handles = max((axes.lines for axes in grid[1]), key=len)
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
    return figure


_FIGURES: dict[str, Callable[[Runs], Figure]] = {
    "all-modes": _synthetic,
    "one-mode": _synthetic,
    "threshold": _threshold,
    "amino": _amino,
    "factors": _factors,
}
