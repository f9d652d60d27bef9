"""A slice as images: what was measured, the same with its fills, and how sure those are."""

from collections.abc import Mapping
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import Normalize
from matplotlib.figure import SubFigure

from solvers.algebra import Array, Indices
from tensorfill.picture import cells, style
from tensorfill.picture.scales import Scale, place_of
from tensorfill.picture.style import Section
from tensorfill.solution import Solution

_MOST_SIDE = 180


def map_modes(scales: list[Scale]) -> tuple[Scale, Scale] | None:
    """The modes that run north and east."""
    north = [scale for scale in scales if scale.named("lat", "latitude", "rlat", "northing", "y")]
    east = [s for s in scales if s.named("lon", "long", "longitude", "rlon", "easting", "x")]
    return (north[0], east[0]) if north and east and north[0] is not east[0] else None


def slice_section(
    solution: Solution, scales: list[Scale], up: Scale, right: Scale, fixed: Mapping[int, int]
) -> Section:
    cell = cells.telling_cell(solution, scales, [up, right], fixed)
    rows, columns = up.indices(_MOST_SIDE), right.indices(_MOST_SIDE)
    found = cells.fetch(solution, cell[None], {up.mode: rows, right.mode: columns})
    values, observed = found.values[0], found.observed[0]
    place = place_of(scales, cell, {up.mode, right.mode})
    widths = None
    if found.lower is not None and found.upper is not None:
        widths = np.where(observed, np.nan, found.upper[0] - found.lower[0])
    unsure = widths is not None and bool(np.isfinite(widths).any())

    def draw(panel: SubFigure) -> None:
        style.heading(panel, f"One slice: {place}" if place else "The whole table")
        charts = panel.subplots(1, 2 + unsure, sharex=True, sharey=True)
        inches = style.WIDTH / len(charts) - 0.8
        grids = {"Measured": np.where(observed, values, np.nan), "With the fills": values}
        norm = _colour_range(values)
        for chart, (title, grid) in zip(charts, grids.items(), strict=False):
            mesh = image(chart, (up, rows), (right, columns), grid, inches, "viridis", norm)
            chart.set_title(title)
        panel.colorbar(mesh, ax=charts[:2], pad=0.015, format=style.numbers())
        if widths is not None and unsure:
            norm = Normalize(0, np.nanmax(widths) or 1)
            mesh = image(charts[2], (up, rows), (right, columns), widths, inches, "Oranges", norm)
            charts[2].set_title("Width of the 90% interval")
            panel.colorbar(mesh, ax=charts[2], pad=0.03, format=style.numbers())
        for chart in charts[1:]:
            chart.set_ylabel("")

    return Section(3.5, draw)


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
        return centres[0] + np.array([-0.5, 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])
