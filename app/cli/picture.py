"""A job on one page: before and after, a fibre, the test, the ranks and the loadings."""

import textwrap
import warnings
from collections.abc import Sequence
from math import ceil
from typing import BinaryIO

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import Normalize, SymLogNorm
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from app.cli import report
from app.cli.client import Client
from app.cli.flags import Json
from app.cli.terminal import plain

# Okabe and Ito's, which colour-blind readers can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222", "#a89f1c")
_STYLE = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "font.size": 8.5,
    "legend.frameon": False,
    # A label with two dollar signs must not be typeset as a formula.
    "text.parse_math": False,
}
_LOADINGS_A_ROW = 4
_MOST_SLANTED = 20
_MOST_WARNINGS = 3


def save_picture(client: Client, job: Json, tensor: Json, file: BinaryIO, format: str) -> None:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        _Page(client, job, tensor).draw().savefig(file, format=format, dpi=130)


class _Page:
    def __init__(self, client: Client, job: Json, tensor: Json) -> None:
        self._client, self._job, self._tensor = client, job, tensor
        self._result, self._links, self._dims = job["result"], job["links"], tensor["dims"]
        self._units = self._result["choices"].get("standardize")
        reading = tensor["reading"]
        self._value = _short(reading["value_column"] or reading["variable"] or "value")

    def draw(self) -> Figure:
        lines = self._summary()
        loading_rows = ceil(len(self._dims) / _LOADINGS_A_ROW) if self._result["parafac"] else 0
        heights = [0.5 + 0.19 * len(lines), 3.1, 2.8, *[2.6 * loading_rows] * bool(loading_rows)]
        figure = Figure(figsize=(11.7, sum(heights)), layout="constrained")
        rows = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)
        head, maps, checks, *rest = rows[:, 0]
        title = _short(self._tensor["name"] or "Completed tensor", 90)
        head.text(0.01, 0.95, title, size=15, weight="bold", va="top")
        head.text(0.01, 0.05, "\n".join(lines), size=9.5, va="bottom", linespacing=1.35)
        mode, cell = self._slice(maps)
        panels = checks.subplots(1, 3 if self._result["validation"] else 2)
        self._fibre(panels[0], mode, cell)
        self._spectrum(panels[1])
        if self._result["validation"]:
            self._held_out(panels[2])
        if rest:
            self._loadings(rest[0], loading_rows)
        return figure

    def _summary(self) -> list[str]:
        lines = [
            f"{report.describe_shape(self._tensor)}. {report.describe_method(self._result)}.",
            f"Estimated error: {report.describe_error(self._result)}.",
            *(f"Warning: {w}" for w in report.warnings(self._job, self._tensor)[:_MOST_WARNINGS]),
        ]
        return [part for line in lines for part in textwrap.wrap(plain(line), 160, max_lines=2)]

    def _slice(self, panel: SubFigure) -> tuple[int, list[int]]:
        """Draw the central slice of the two longest modes; return a fibre in it worth showing."""
        shape = self._tensor["shape"]
        longest = sorted(range(len(shape)), key=lambda m: 0 if m == self._units else -shape[m])
        # The fibre runs along the columns, so those get an ordered mode, or else the longer.
        rows, columns = modes = sorted(longest[:2], key=lambda m: (self._ordered(m), shape[m]))
        cell = [(size - 1) // 2 for size in shape]
        view = self._client.get(self._links["slice"], modes=_joined(modes), at=_joined(cell))
        observed, completed = (np.array(view[key], float) for key in ("observed", "completed"))
        known = completed[np.isfinite(completed)]
        norm = Normalize(*((known.min(), known.max()) if known.size else (0, 1)))
        if self._units is not None and known.any():
            norm = SymLogNorm(_small(known), vmin=norm.vmin, vmax=norm.vmax)
        colours = matplotlib.colormaps["viridis"].with_extremes(bad="#e9ebef")
        pair, where = panel.subplots(1, 2, sharey=True), self._place(cell, modes)
        for axes, title, grid in zip(
            pair, (f"Observed{where}", "Completed"), (observed, completed), strict=True
        ):
            image = axes.imshow(grid, colours, norm, aspect="auto", interpolation="nearest")
            axes.set_title(title)
            self._label(axes.xaxis, columns, view["indices"][1])
        self._label(pair[0].yaxis, rows, view["indices"][0])
        panel.colorbar(image, ax=pair, label=self._value, pad=0.01, format=_TICKS)
        # The row with the most to show: both observations and gaps, and large values.
        seen = np.isfinite(observed).mean(axis=1)
        interest = (seen * (1 - seen) + 1e-6) * np.nan_to_num(completed).std(axis=1)
        cell[rows] = view["indices"][0][int(interest.argmax())]
        return columns, cell

    def _fibre(self, axes: Axes, mode: int, cell: list[int]) -> None:
        view = self._client.get(
            self._links["slice"], modes=mode, at=_joined(cell), intervals=True, max_cells=1000
        )
        observed, fitted = (np.array(view[key], float) for key in ("observed", "fitted"))
        x = np.arange(len(fitted))
        if view["lower"]:
            lower, upper = (np.array(view[key], float) for key in ("lower", "upper"))
            axes.fill_between(x, lower, upper, color="#cfe3f1", lw=0, label="90% interval")
        axes.plot(x, fitted, color=_COLOURS[0], lw=1.2, label="model")
        axes.plot(x, observed, ".", color="#222222", ms=4, label="observed")
        axes.set(title=_short(f"Along one line{self._place(cell, [mode])}", 46), ylabel=self._value)
        self._label(axes.xaxis, mode, view["indices"][0])
        axes.legend()

    def _spectrum(self, axes: Axes) -> None:
        spectrum = self._client.get(self._links["spectrum"])
        cut, ranks = spectrum["rank_threshold"], spectrum["ranks"]
        for mode, values in enumerate(spectrum["singular_values"]):
            shares = np.array(values[: max(ranks) + 12]) / (values[0] or 1)
            label = f"rank {ranks[mode]}: {_short(self._dims[mode]['name'])}"
            x, y = 1 + np.arange(len(shares)), np.maximum(shares, cut / 1000)
            axes.semilogy(x, y, ".-", color=_COLOURS[mode], ms=4, lw=1, label=label)
        axes.axhline(cut, color="grey", ls="--", lw=1)
        axes.set(title="Singular values and the rank cut", ylabel="share of the largest")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.yaxis.set_major_formatter(_TICKS)
        axes.yaxis.set_minor_formatter("")
        axes.legend()

    def _held_out(self, axes: Axes) -> None:
        cells = self._client.get(self._links["holdout"])
        observed, predicted = (np.array(cells[key], float) for key in ("observed", "predicted"))
        axes.plot(observed, predicted, ".", color=_COLOURS[0], ms=4, alpha=0.35, mew=0)
        ends = [observed.min(), observed.max()]
        axes.plot(ends, ends, color="grey", ls="--", lw=1)
        axes.set(title="Held-out cells", xlabel="true value", ylabel="predicted")
        if self._units is not None and observed.any():
            axes.set_xscale("symlog", linthresh=_small(observed))
            axes.set_yscale("symlog", linthresh=_small(observed))
            for axis in (axes.xaxis, axes.yaxis):
                axis.get_major_locator().set_params(numticks=5)  # type: ignore[call-arg]
                axis.set_major_formatter(_TICKS)

    def _loadings(self, panel: SubFigure, rows: int) -> None:
        parafac = self._client.get(self._links["parafac"])
        about = report.describe_parafac(parafac, len(parafac["weights"]))
        if len(parafac["weights"]) > len(_COLOURS):
            about += f"; the {len(_COLOURS)} heaviest are drawn"
        panel.suptitle(f"PARAFAC loadings: {about}", x=0.01, ha="left", size=10, weight="bold")
        for mode, listed in enumerate(parafac["factors"]):
            axes = panel.add_subplot(rows, ceil(len(self._dims) / rows), mode + 1)
            factor, labels = np.array(listed, float), self._dims[mode]["labels"]
            ordered = self._ordered(mode)
            for number, (loading, colour) in enumerate(zip(factor.T, _COLOURS, strict=False), 1):
                size = 4 if len(factor) < 60 else 2
                axes.plot(loading, "-" if ordered else "o", color=colour, ms=size, label=number)
            self._label(axes.xaxis, mode, range(len(factor)))
            if labels and not ordered and len(labels) <= _MOST_SLANTED:
                names = [self._name(mode, index) for index in range(len(labels))]
                axes.set_xticks(range(len(names)), names, rotation=40, ha="right")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))

    def _ordered(self, mode: int) -> bool:
        labels = self._dims[mode]["labels"]
        return str(labels[0])[:1].isdigit() if labels else self._tensor["shape"][mode] > 8

    def _place(self, cell: list[int], free: Sequence[int]) -> str:
        fixed = [mode for mode in range(len(cell)) if mode not in free]
        places = [f"{_short(self._dims[m]['name'])} {self._name(m, cell[m])}" for m in fixed]
        return _short(": " + ", ".join(places), 60) if places else ""

    def _name(self, mode: int, index: int) -> str:
        labels = self._dims[mode]["labels"]
        label = labels[index] if labels else index
        return f"{label:g}" if isinstance(label, float) else _short(label, 14)

    def _label(self, axis: Axis, mode: int, indices: Sequence[int]) -> None:
        """Put a mode's labels on an axis whose positions count along `indices`."""
        widest = max(len(self._name(mode, index)) for index in indices[:: len(indices) // 20 + 1])
        room = 14 if axis.axis_name == "y" else max(40 // (widest + 2), 2)  # type: ignore[attr-defined]
        places = range(0, len(indices), ceil(len(indices) / room))
        axis.set_ticks(list(places), [self._name(mode, indices[place]) for place in places])
        axis.set_label_text(_short(self._dims[mode]["name"], 40))


_TICKS = FuncFormatter(lambda value, _: f"{value:g}")


def _small(values: np.typing.NDArray[np.float64]) -> float:
    """The power of ten below which a logarithmic scale turns linear."""
    return float(10 ** np.ceil(np.log10(np.quantile(np.abs(values[values != 0]), 0.1))))


def _short(text: object, most: int = 24) -> str:
    shown = plain(text)
    return shown if len(shown) <= most else shown[: most - 1] + "…"


def _joined(numbers: Sequence[int]) -> str:
    return ",".join(map(str, numbers))
