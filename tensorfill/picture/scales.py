"""A mode as the axis of a chart."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axis import Axis as ChartAxis
from matplotlib.ticker import MaxNLocator

from solvers import Axis
from solvers.algebra import Array, Indices
from solvers.components import ParafacSummary
from solvers.durations import DAY
from solvers.labels.names import words
from tensorfill.picture.style import numbers, short
from tensorfill.solution import Outline

# What matplotlib can show as a date: the years 1 to 9999.
_DATES = (-6.2e10, 2.5e11)
_FEW_LABELS, _FEW_STEPS = 24, 8


class _Dates(dates.AutoDateLocator):
    def __call__(self) -> Any:
        """Without the tick on a month's last days that would run into the next month's first."""
        ticks = np.asarray(super().__call__())  # type: ignore[no-untyped-call]
        steps = np.diff(ticks)
        return ticks[np.append(steps > 0.6 * steps.max(), True)] if len(steps) else ticks


@dataclass(frozen=True)
class Scale:
    mode: int
    axis: Axis
    size: int

    @property
    def ordered(self) -> bool:
        return self.axis.kind == "line" or (self.axis.kind is None and self.measured)

    @property
    def measured(self) -> bool:
        """Whether the slices are drawn at their positions, and not one step apart."""
        return self.axis.positions is not None and (self.dated or not self.axis.time)

    @cached_property
    def dated(self) -> bool:
        """Not so for durations, nor in a calendar whose days are not those of ours."""
        if not self.axis.time or self.axis.positions is None:
            return False
        seconds = self.axis.positions if self.axis.clock is None else self.axis.clock
        if not _DATES[0] < seconds.min() <= seconds.max() < _DATES[1]:
            return False
        label, day = str(self.axis.label(self.size - 1)), np.datetime64(int(seconds[-1]), "s")
        iso = re.match(r"\d{4}-\d\d-\d\d", label)
        return str(day).startswith(iso[0]) if iso else "days" not in label

    def named(self, *names: str) -> bool:
        return bool(set(words(self.axis.name)) & set(names))

    def indices(self, most: int) -> Indices:
        """In order along the mode, and thinned evenly to so many."""
        places = np.linspace(0, self.size - 1, min(self.size, most)).round().astype(np.intp)
        return places if self.axis.positions is None else np.argsort(self.axis.positions)[places]

    def first(self, most: int) -> Indices:
        if self.axis.positions is None:
            return np.arange(min(self.size, most))
        return np.argsort(self.axis.positions)[:most]

    def is_a_line(self, series: Array) -> bool:
        """As the axis says, or else if neighbouring rows of `series` are much alike."""
        if self.axis.kind is not None:
            return self.axis.kind == "line"
        known = series[:, np.isfinite(series).any(axis=0)]
        known = known[np.isfinite(known).all(axis=1)]
        if len(known) <= _FEW_STEPS or not known.size:
            return self.measured
        steps = np.square(np.diff(known, axis=0)).mean(axis=0)
        return bool(np.median(steps - known.var(axis=0)) < 0)

    def places(self, indices: Indices) -> Array:
        """Where these slices are drawn."""
        if not self.measured or self.axis.positions is None:
            return np.arange(len(indices), dtype=np.float64)
        if not self.dated:
            return self.axis.positions[indices]
        seconds = self.axis.positions if self.axis.clock is None else self.axis.clock
        epoch = dates.date2num(np.datetime64(0, "s"))  # type: ignore[no-untyped-call]
        return np.asarray(seconds[indices] / DAY + epoch)

    def label(self, index: int, most: int = 24) -> str:
        label = self.axis.label(int(index))
        decimal = isinstance(label, str) and re.fullmatch(r"-?\d+\.\d+", label) and self.measured
        return short(float(label) if decimal else label, most)

    def mark(self, side: ChartAxis, indices: Indices, inches: float) -> None:
        """Ticks that do not crowd a side of this length."""
        upright = side.axes is not None and side is side.axes.yaxis
        side.set_label_text("" if self.dated else short(self.axis.name, 40))
        if self.dated:
            calendar: Any = dates
            most = max(round(1.4 * inches), 5)
            side.set_major_locator(locator := _Dates(minticks=most // 3 + 1, maxticks=most))  # type: ignore[no-untyped-call]
            formatter = calendar.ConciseDateFormatter(locator)
            formatter.formats[2], formatter.zero_formats[2:4] = "%d %b", ["%d %b", "%d %b"]
            formatter.offset_formats[2:4] = "%Y", "%Y"
            side.set_major_formatter(formatter)
        elif self.measured:
            whole = not (self.places(indices) % 1).any()
            steps = [1, 2, 5, 10]
            side.set_major_locator(
                MaxNLocator(max(round(2 * inches), 3), steps=steps, integer=whole)
            )
            side.set_major_formatter(numbers())
        else:
            self._name_ticks(side, indices, inches, upright)

    def _name_ticks(self, side: ChartAxis, indices: Indices, inches: float, upright: bool) -> None:
        widest = max(len(self.label(i, 19)) for i in indices[:: len(indices) // 20 + 1])
        level, slanted = max(int(12 * inches / (widest + 2)), 2), int(6 * inches)
        few = level < len(indices) <= min(slanted, _FEW_LABELS) and not self.ordered
        step = ceil(
            len(indices) / (slanted if few else 0.7 * slanted if upright else min(level, 12))
        )
        ticks = list(range(0, len(indices), step))
        slant: Any = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
        names = [self.label(indices[tick], 19) for tick in ticks]
        side.set_ticks(ticks, names, **(slant if few and not upright else {}))


def scales_of(outline: Outline, parafac: ParafacSummary | None) -> list[Scale]:
    """Modes whose part in fluorescence data is known are called by that."""
    names = dict(
        zip((parafac and parafac.landscape_modes) or (), ("emission", "excitation"), strict=False)
    )
    if (
        parafac
        and (mode := parafac.sample_mode) is not None
        and outline.axes[mode].name == f"mode{mode}"
    ):
        names[mode] = "sample"
    return [
        Scale(mode, replace(axis, name=names.get(mode, axis.name)), outline.shape[mode])
        for mode, axis in enumerate(outline.axes)
    ]


def place_of(scales: list[Scale], cell: Indices, free: set[int]) -> str:
    """Where a line or a slice lies along the other modes. A bare number gets its mode's name."""
    parts = []
    for scale in scales:
        if scale.mode not in free and scale.size > 1:
            label = scale.label(cell[scale.mode])
            bare = re.fullmatch(r"-?[\d.]+", label)
            parts.append(f"{short(scale.axis.name)} {label}" if bare else label)
    return ", ".join(parts)
