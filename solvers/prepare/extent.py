"""Which gaps to leave empty, and the settings to offer where the data suggest them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solvers.algebra import Array, Indices, Mask
from solvers.axes import Axis
from solvers.durations import roughly, seconds_in
from solvers.numerics.tables import nearest_observed, series_ends, series_sums
from solvers.numerics.timeline import Timeline
from solvers.prepare.layout import Layout
from solvers.prepare.problem import beyond_own_rows
from solvers.prepare.structure import Structure
from solvers.prepare.variables import FULL_CIRCLE
from solvers.records import listing
from solvers.settings import Settings
from solvers.summary import Notice

# A run is worth a word from this many steps, if it is also this share of its series or two days.
_LONG_STEPS, _LONG_SHARE, _LONG_SECONDS = 10, 0.05, seconds_in("2d")
# Scattered blanks seldom make a longer run.
_FEW_BLANKS = 5
_LEAST_TURNS = 20


@dataclass(frozen=True)
class Runs:
    """Each cell's run of gaps along its series, as members x rows x variables."""

    layout: Layout
    rising: Indices
    timeline: Timeline
    time: bool
    gaps: Mask
    steps: Array
    leading: Mask
    trailing: Mask
    """Whether the run reaches the start of its series, and whether its end."""

    @classmethod
    def of(cls, observed: Mask, axes: Sequence[Axis], structure: Structure) -> "Runs":
        rows = _along(observed, axes, structure)
        layout = Layout(rows, None if structure.variables in rows else structure.variables)
        line = Timeline.of(axes, observed.shape, rows)
        rising = line.order
        line = line.take(rising)
        table = layout.table(observed)[:, rising]
        before, after = nearest_observed(table, line.members)
        # Single precision saves memory, but could not tell the places in a long log apart.
        places = line.places.astype(np.float32 if line.members is None else np.float64)
        first, end = series_ends(len(places), line.members)
        steps = np.where(after == len(places), places[end - 1] + 1, places.take(after, mode="clip"))
        steps -= np.where(before < 0, places[first] - 1, places[before]) + 1
        return cls(
            layout,
            rising,
            line,
            axes[rows[0]].time,
            ~table,
            steps,
            before < 0,
            after == len(places),
        )

    @property
    def open(self) -> Mask:
        return self.leading | self.trailing

    def _outside(self) -> Mask:
        """The open runs. But where members differ in length, a member's own rows are its extent:
        a few blanks at an end of those are gaps like any other."""
        members, observed = self.timeline.members, ~self.gaps
        absent = beyond_own_rows(observed)
        if members is None and not absent.any():
            return self.open
        outside = absent | (series_sums(observed, members) == 0)
        rows = np.asarray(observed.any(axis=2, keepdims=True))
        before, after = nearest_observed(rows, members)
        own_rows = rows | ((before >= 0) & (after < rows.shape[1]))
        for end in (self.leading, self.trailing):
            few = series_sums(end & self.gaps & rows, members) <= _FEW_BLANKS
            outside |= end & ~(own_rows & few)
        return np.asarray(outside & self.open)

    def unwanted(self, settings: Settings, shape: tuple[int, ...]) -> Mask:
        left = self._outside() if settings.fill == "inside" else np.zeros_like(self.gaps)
        if (longest := settings.max_gap) is not None:
            steps = (
                seconds_in(longest) / self.timeline.step if isinstance(longest, str) else longest
            )
            left = left | (self.steps > steps + 0.25)
        return self.layout.tensor((left & self.gaps)[:, np.argsort(self.rising)], shape)


def _along(observed: Mask, axes: Sequence[Axis], structure: Structure) -> tuple[int, ...]:
    """Time; in a bare array, the mode that has most empty series, as land has in a sea grid."""
    times = [mode for mode, axis in enumerate(axes) if axis.time]
    if structure.series and (structure.series[0] in times or observed.ndim == 2):
        return structure.series
    if times:
        return (times[0],)
    declared = any(axes[mode].kind == "line" for mode in structure.series)
    if declared and structure.variables is not None:
        return structure.series
    modes = [mode for mode in range(observed.ndim) if mode != structure.variables]
    empty = {
        mode: float(np.mean(~observed.any(axis=mode)))
        * (mode in structure.ordered or mode == modes[0])
        for mode in modes
    }
    emptiest = max(empty, key=empty.__getitem__)
    return (emptiest,) if empty[emptiest] else structure.series or (modes[0],)


def unwanted_gaps(
    observed: Mask, axes: Sequence[Axis], structure: Structure, settings: Settings
) -> Mask | None:
    if settings.fill == "all" and settings.max_gap is None:
        return None
    return Runs.of(observed, axes, structure).unwanted(settings, observed.shape)


def offers(
    data: Array, filled: Mask, axes: Sequence[Axis], structure: Structure, settings: Settings
) -> list[Notice]:
    """`filled` marks the gaps that get a value."""
    notices = _offer_angles(data, axes, structure, settings)
    labelled = any(
        axes[mode].kind == "line" or axes[mode].positions is not None for mode in structure.series
    )
    if not (labelled or (structure.series and data.ndim == 2)) or not filled.any():
        return notices
    runs = Runs.of(~np.isnan(data), axes, structure)
    gaps, step = runs.layout.table(filled)[:, runs.rising], runs.timeline.step
    members = runs.timeline.members
    empty = series_sums(~runs.gaps, members) == 0
    first_rows = np.arange(gaps.shape[1])[:, None] == series_ends(gaps.shape[1], members)[0]
    if count := int((empty & first_rows & (series_sums(gaps, members) > 0)).sum()):
        message = (
            f"{count:,} series have no observation at all, and are filled from the others. If they "
            "should have no values, like land in a sea grid, set 'fill' to 'inside'."
        )
        notices.append(Notice(code="series_without_data", message=message))
    gaps = gaps & ~empty
    share = _LONG_SHARE * runs.timeline.span
    long = max(_LONG_STEPS, min(share, _LONG_SECONDS / step - 1) if runs.time else share)
    count = int((gaps & runs.open & (runs.steps >= np.clip(share, 3, _LONG_STEPS))).sum())
    if count and settings.fill == "all":
        message = (
            f"{count:,} cells lie before the first observation of their series or after the last, "
            "so their fills are forecasts. To leave them empty, set 'fill' to 'inside'."
        )
        notices.append(Notice(code="open_ends", message=message))
    longest = float(runs.steps.max(where=gaps & ~runs.open, initial=0))
    if longest >= long and settings.max_gap is None:
        length = roughly(round(longest) * step) if runs.time else f"{longest:.0f} steps"
        message = (
            f"The longest gap that was filled spans {length}, and a brief event within it "
            "would not show. To leave long gaps empty, set 'max_gap'."
        )
        notices.append(Notice(code="long_gaps", message=message))
    return notices


def _offer_angles(
    data: Array, axes: Sequence[Axis], structure: Structure, settings: Settings
) -> list[Notice]:
    if (mode := structure.variables) is None:
        return []
    rows = structure.series or (0 if mode else 1,)
    table = Layout(rows, mode).table(data)
    least, greatest = (end.reduce(table, axis=(0, 1)) for end in (np.fmin, np.fmax))
    start = np.where(least < 0, -FULL_CIRCLE / 2, 0)
    round_trip = (
        (least >= start)
        & (greatest <= start + FULL_CIRCLE)
        & (greatest - least > 0.92 * FULL_CIRCLE)
    )
    round_trip[settings.angle_places(axes[mode])] = False
    named = [
        repr(axes[mode].label(int(v)))
        for v in np.flatnonzero(round_trip)
        if _wraps(table[:, :, v] - start[v], bool(structure.series))
    ]
    message = (
        f"The values of {listing(named)} look like directions in degrees, where 359 lies next "
        "to 1. If they are, list them in 'angles', or a fill between two norths may point south."
    )
    return [Notice(code="angles_suspected", message=message)] if named else []


def _wraps(series: Array, ordered: bool) -> bool:
    """Whether values pass from one end of the circle to the other, or crowd at both."""
    values = series[~np.isnan(series)]
    if len(values) < _LEAST_TURNS:
        return False
    if ordered:
        jumps = np.abs(np.diff(values)) / FULL_CIRCLE
        return bool(np.sum(jumps > 0.75) > 0.5 * np.sum((jumps > 0.4) & (jumps < 0.6)))
    sectors = np.bincount((values * 12 // FULL_CIRCLE).astype(np.intp).clip(0, 11), minlength=12)
    return bool(min(sectors[0], sectors[-1]) > 0.04 * len(values))
