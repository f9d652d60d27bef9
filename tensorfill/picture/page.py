"""Chooses the sections that suit the data, and puts them on one page."""

import base64
import io
import os
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from math import prod
from typing import IO, cast

import matplotlib
import numpy as np
from matplotlib.figure import Figure, SubFigure

from solvers.components import Parafac
from tensorfill import report
from tensorfill.picture import style
from tensorfill.picture.checks import checks_section
from tensorfill.picture.components import component_sections
from tensorfill.picture.scales import Scale, scales_of
from tensorfill.picture.series import member_section, series_section
from tensorfill.picture.slices import map_modes, overview_section, slice_section
from tensorfill.picture.style import Section
from tensorfill.solution import Solution
from tensorfill.terminal import plain

_MOST_WARNINGS = 3
_LINE_LETTERS = 165
# A slice or a line of so large and so empty a tensor shows next to no measurement.
_SPARSE, _LARGE = 0.05, 100_000


def draw(
    solution: Solution, warned: Sequence[str] | None = None, *, heading: bool = True
) -> Figure:
    """`warned` replaces the summary's own warnings."""
    if warned is None:
        warned = [notice.message for notice in solution.summary.warnings]
    sections = [_heading(solution, warned)] * heading + _sections(solution)
    heights = [section.height for section in sections]
    with _styled():
        figure = Figure(figsize=(style.WIDTH, sum(heights)), layout="constrained")
        panels = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
        for section, panel in zip(sections, panels, strict=True):
            section.draw(panel)
    return figure


def save(
    figure: Figure, file: str | os.PathLike[str] | IO[bytes], format: str | None = None
) -> None:
    with _styled():
        figure.savefig(file, format=format, dpi=120)


def as_html(figure: Figure) -> str:
    save(figure, file := io.BytesIO(), "png")
    source = "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()
    return f'<img src="{source}" alt="The result in charts" style="max-width:100%">'


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context(style.STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def _sections(solution: Solution) -> list[Section]:
    outline, parafac = solution.outline, solution.parafac()
    scales = scales_of(outline, solution.summary.parafac)
    share = outline.observed / prod(outline.shape)
    factors = component_sections(parafac, scales) if parafac and len(parafac.weights) else []
    if parafac and parafac.landscape_modes:
        views = [_worst_sample(solution, scales, parafac, parafac.landscape_modes)]
    elif "own_clocks" in solution.summary.choices:
        views = [_one_member(solution, scales)]
    elif share < _SPARSE and prod(outline.shape) > _LARGE:
        views = [overview_section(solution, scales)]
    else:
        views = _views(solution, scales) if share < 1 or not factors else []
    fills = [*views, checks_section(solution, scales)]
    asked = parafac and (parafac.by_components or parafac.landscape_modes)
    return factors + fills if asked or share == 1 else fills + factors


def _one_member(solution: Solution, scales: list[Scale]) -> Section:
    """Of a log: the series of the member with the most rows among the tested ones."""
    time, members = cast(list[int], solution.summary.choices["own_clocks"])
    tested = solution.held_out()
    member = int(np.bincount(tested.indices[:, members]).argmax()) if tested else 0
    variables = next((scale for scale in scales if scale.mode not in (time, members)), None)
    return member_section(solution, scales, scales[time], variables, {members: member})


def _worst_sample(
    solution: Solution, scales: list[Scale], parafac: Parafac, landscape: tuple[int, int]
) -> Section:
    fixed = {}
    if parafac.sample_mode not in (None, *landscape) and parafac.residuals:
        mode = int(parafac.sample_mode or 0)
        fixed[mode] = int(np.nan_to_num(parafac.residuals[mode]).argmax())
    return slice_section(
        solution, scales, scales[landscape[0]], scales[landscape[1]], fixed, parafac
    )


def _views(solution: Solution, scales: list[Scale]) -> list[Section]:
    """One colour scale serves one unit only, so variables are drawn apart."""
    summary = solution.summary
    scaled = summary.validation.variables if summary.validation else None
    marked = summary.choices.get("standardize") if scaled is None else scaled
    variables = next((s for s in scales if s.axis.kind == "variables" or s.mode == marked), None)
    others = [scale for scale in scales if scale is not variables]
    others.sort(key=lambda scale: (scale.axis.time, scale.ordered, scale.size), reverse=True)
    along = others[0]
    if plane := map_modes(others):
        firsts = [{variables.mode: i} for i in range(min(variables.size, 3))] if variables else [{}]
        views = [slice_section(solution, scales, *plane, fixed) for fixed in firsts]
        if along.axis.time and along.size > 1:
            views.append(series_section(solution, scales, along, variables))
        return views
    if variables:
        return [series_section(solution, scales, along, variables)]
    if len(scales) == 2 and (along.axis.time or along.axis.kind == "line" or others[1].size == 1):
        return [series_section(solution, scales, along, others[1])]
    return [
        slice_section(solution, scales, others[1], along, {}),
        series_section(solution, scales, along, None),
    ]


def _heading(solution: Solution, warned: Sequence[str]) -> Section:
    outline, summary = solution.outline, solution.summary
    facts = [f"{report.describe_shape(outline)}."]
    if outline.observed < prod(outline.shape):
        facts[0] += f" Estimated error: {report.describe_error(summary.validation)}."
        facts += [f"Chosen: {summary.description.rstrip('.')}."] if summary.description else []
    doubts = [f"Warning: {message}" for message in warned[:_MOST_WARNINGS]]
    if len(warned) > _MOST_WARNINGS:
        doubts.append(f"The summary has {report.count(len(warned) - len(doubts), 'more warning')}.")
    lines = [
        (line, colour)
        for texts, colour in ((facts, "#222222"), (doubts, "#9a4300"))
        for text in texts
        for line in textwrap.wrap(plain(text), _LINE_LETTERS, max_lines=3, placeholder=" …")
    ]
    height = 0.62 + 0.19 * len(lines)

    def draw(panel: SubFigure) -> None:
        title = style.short(outline.name or "Filled data", 80)
        panel.text(0.008, 1 - 0.1 / height, title, size=15, weight="bold", va="top")
        for number, (line, colour) in enumerate(lines):
            panel.text(0.008, 1 - (0.6 + 0.19 * number) / height, line, size=9.5, color=colour)

    return Section(height, draw)
