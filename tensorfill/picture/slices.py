"""A slice as images: what was measured, the same with its fills, and how sure those are."""

from collections.abc import Mapping
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.figure import SubFigure

from solvers.algebra import Array, Indices
from solvers.components import Parafac
from tensorfill.picture import cells, style
from tensorfill.picture.scales import Scale, place_of
from tensorfill.picture.style import Section
from tensorfill.solution import Solution

_MOST_SIDE, _OVERVIEW_SIDE = 180, 60


def map_modes(scales: list[Scale]) -> tuple[Scale, Scale] | None:
    """The modes that run north and east."""
    north = [scale for scale in scales if scale.named("lat", "latitude", "rlat", "northing", "y")]
    east = [s for s in scales if s.named("lon", "long", "longitude", "rlon", "easting", "x")]
    return (north[0], east[0]) if north and east and north[0] is not east[0] else None


def slice_section(
    solution: Solution,
    scales: list[Scale],
    up: Scale,
    right: Scale,
    fixed: Mapping[int, int],
    parafac: Parafac | None = None,
) -> Section:
    """With `parafac`, the last image is of what that leaves unexplained."""
    cell = cells.telling_cell(solution, scales, [up, right], fixed)
    rows, columns = up.indices(_MOST_SIDE), right.indices(_MOST_SIDE)
    plane = {up.mode: rows, right.mode: columns}
    found = cells.fetch(solution, cell[None], plane)
    values, observed = found.values[0], found.observed[0]
    measured, norm = np.where(observed, values, np.nan), _colour_range(values)
    images = {"Measured": measured, "With the fills": values}
    last: tuple[str, Array, str, Normalize] | None = None
    if parafac:
        model = parafac.at(cells.spanned(cell[None], plane)).reshape(values.shape)
        if observed.all():
            images = {"Measured": measured, "The components' sum": model}
        last = "Residuals from the components", measured - model, "RdBu_r", CenteredNorm()
    elif found.lower is not None and found.upper is not None:
        widths = np.where(observed, np.nan, found.upper[0] - found.lower[0])
        if np.isfinite(widths).any():
            last = "Width of the 90% interval", widths, "Oranges", Normalize(0)
    place = place_of(scales, cell, set(plane))

    def draw(panel: SubFigure) -> None:
        style.heading(
            panel,
            f"{'The worst fit' if parafac else 'A slice'}: {place}" if place else "The whole table",
        )
        charts = panel.subplots(1, 2 + bool(last), sharex=True, sharey=True)
        inches = style.WIDTH / len(charts) - 0.8
        for chart, (title, grid) in zip(charts, images.items(), strict=False):
            mesh = image(chart, (up, rows), (right, columns), grid, inches, "viridis", norm)
            chart.set_title(title)
        panel.colorbar(mesh, ax=charts[:2], pad=0.015, format=style.numbers())
        if last:
            mesh = image(charts[2], (up, rows), (right, columns), last[1], inches, *last[2:])
            charts[2].set_title(last[0])
            panel.colorbar(mesh, ax=charts[2], pad=0.03, format=style.numbers())
        for chart in charts[1:]:
            chart.set_ylabel("")

    return Section(3.5, draw)


def overview_section(solution: Solution, scales: list[Scale]) -> Section:
    """Of a sparse tensor: the model on a grid of labels, in the order of their mean values."""
    right, up = sorted(scales, key=lambda scale: -scale.size)[:2]
    cell = np.array([[scale.size // 2 for scale in scales]])
    plane = {scale.mode: scale.indices(_OVERVIEW_SIDE) for scale in (up, right)}
    found = cells.fetch(solution, cell, plane)
    known = np.nan_to_num(found.values[0])
    order = np.ix_(np.argsort(known.mean(axis=1)), np.argsort(known.mean(axis=0)))
    images = [("Filled values", found.values[0], "viridis")]
    if found.lower is not None and found.upper is not None:
        widths = np.where(found.observed[0], np.nan, found.upper[0] - found.lower[0])
        images.append(("Width of the 90% interval", widths, "Oranges"))
    place = place_of(scales, cell[0], set(plane))

    def draw(panel: SubFigure) -> None:
        style.heading(panel, "A sample of the model" + f", at {place}" * bool(place))
        for number, (title, grid, colours) in enumerate(images, 1):
            chart = panel.add_subplot(1, 2, number)
            palette = matplotlib.colormaps[colours].with_extremes(bad=style.EMPTY)
            least = 0 if number > 1 else None
            mesh = chart.pcolormesh(grid[order], cmap=palette, vmin=least, rasterized=True)
            x, y = (
                f"{style.short(s.axis.name)}: {len(plane[s.mode])} of {s.size:,}, by their means"
                for s in (right, up)
            )
            chart.set(title=title, xlabel=x, ylabel=y, xticks=[], yticks=[])
            panel.colorbar(mesh, ax=chart, pad=0.02, format=style.numbers())

    return Section(3.4, draw)


def _colour_range(values: Array) -> Normalize:
    known = values[np.isfinite(values)]
    return Normalize(*((known.min(), known.max()) if known.size else (0, 1)))


def image(
    chart: Axes,
    up: tuple[Scale, Indices],
    right: tuple[Scale, Indices],
    grid: Array,
    inches: float,
    colours: str,
    norm: Normalize | None = None,
) -> QuadMesh:
    """Positions grow upwards, so north is at the top; depths and plain rows run downwards."""
    (vertical, rows), (horizontal, columns) = up, right
    palette: Any = matplotlib.colormaps[colours].with_extremes(bad=style.EMPTY)
    x, y = _edges(horizontal.places(columns)), _edges(vertical.places(rows))
    mesh = chart.pcolormesh(x, y, grid, cmap=palette, norm=norm, rasterized=True)
    downwards = not vertical.measured or vertical.named("depth", "pressure")
    chart.set_ylim((y[-1], y[0]) if downwards else (y[0], y[-1]))
    horizontal.mark(chart.xaxis, columns, inches)
    vertical.mark(chart.yaxis, rows, 2.4)
    return mesh


def _edges(centres: Array) -> Array:
    if len(centres) == 1:
        return np.array([centres[0] - 0.5, centres[0] + 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])
