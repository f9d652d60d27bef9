"""A table's mode of times: changes of the clock, the option `every`, and where it would help."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from solvers.algebra import Mask
from solvers.durations import DAY, HOUR, seconds_in, spell
from solvers.labels.dates import EPOCH, starts_of_slots
from solvers.labels.times import Times, spelled_times
from tensorfill.reading.cells import Positions, Values
from tensorfill.reading.context import Context
from tensorfill.reading.errors import FormatError, quote
from tensorfill.reading.model import Label
from tensorfill.reading.tables.columns import Column
from tensorfill.reading.tables.daylight import changed_clock
from tensorfill.reading.tables.labels import Mode
from tensorfill.reading.tables.time_grid import CLOSE, Grid, usual_step
from tensorfill.reading.tables.time_spelling import ZONE, speller

_FEWEST_STEPS = 5
# A grid this much larger than the table comes from a slip, such as 1s for 1h.
_MOST_STEPS, _MOST_STEPS_A_TIME = 200_000, 20
_EXAMPLES = 40


def through_clock_changes(mode: Mode, times: Times, series: Positions, context: Context) -> Mode:
    """The hour that a clock shows twice in autumn as two, and no gap where it skips one.

    `series` numbers each row's combination of the other labels.
    """
    if times.clock is not None or mode.size < 2 or np.median(np.diff(times.seconds)) > HOUR:
        return mode
    cells = series * mode.size + mode.codes
    order = np.argsort(cells, kind="stable")
    repeats = cells[order[1:]] == cells[order[:-1]]
    newest_first = 2 * np.count_nonzero(np.diff(mode.codes) < 0) > np.count_nonzero(
        np.diff(mode.codes)
    )
    later = order[:-1][repeats] if newest_first else order[1:][repeats]
    repeated = np.unique(mode.codes[later])
    clock = changed_clock(times.seconds, times.seconds[repeated])
    if clock is None:
        return mode
    twice = [int(at) for at in repeated if clock.change(times.seconds[at]) < 0]
    later = later[np.isin(mode.codes[later], twice)]
    readings = np.concatenate([times.seconds, times.seconds[twice]])
    saving = [clock.saving(reading, again=at >= mode.size) for at, reading in enumerate(readings)]
    own = mode.dim.labels or []
    labels = [*own, *(f"{own[at]} (repeated)" for at in twice)]
    codes = mode.codes.copy()
    codes[later] = mode.size + np.searchsorted(twice, codes[later])
    order = np.argsort(readings - saving, kind="stable")
    found = f"has {quote(own[twice[0]])} twice, and both were kept" if twice else "skips an hour"
    context.warn(
        "daylight_saving",
        f"Mode {quote(mode.dim.name)} {found}: that is when clocks change for daylight saving. "
        "Times were taken to be by such a clock.",
    )
    mode = replace(mode, codes=np.argsort(order)[codes].astype(np.int32))
    return _with_times(
        mode, [labels[at] for at in order], (readings - saving)[order], readings[order]
    )


def in_a_skipped_hour(time: Column, empty: Mask, context: Context) -> Mask:
    """The `empty` rows that some agencies write for the hour that clocks skip in spring."""
    skipped = np.zeros(len(empty), bool)
    if not (time.is_text and time.dated and empty.any()) or time.blank.any():
        return skipped
    counts = np.bincount(time.codes[~empty], minlength=time.levels)
    twice = counts > np.median(counts)
    if not twice.any() or counts.all() or np.count_nonzero(counts) < 2:
        return skipped
    times = spelled_times(list(map(str, time.distinct())), context.options.date_order)
    if times is None or times.clock is not None:
        return skipped
    if clock := changed_clock(np.unique(times.seconds[counts > 0]), times.seconds[twice]):
        codes = [at for at in np.flatnonzero(counts == 0) if clock.change(times.seconds[at]) > 0]
        skipped = np.isin(time.codes, codes)
    return skipped


def _with_times(mode: Mode, labels: Sequence[Label], seconds: Values, clock: Values | None) -> Mode:
    stated = {"kind": "line", "time": True, "positions": seconds.tolist()}
    dim = mode.dim.model_copy(
        update={
            "labels": list(labels),
            "clock": None if clock is None else clock.tolist(),
            **stated,
        }
    )
    return replace(mode, dim=dim, size=len(labels), times=Times(seconds, clock))


def _usual_step(mode: Mode, times: Times, series: Positions) -> float | None:
    series, codes = np.divmod(np.sort(series * mode.size + mode.codes), mode.size)
    return usual_step(np.diff(times.seconds[codes])[series[1:] == series[:-1]])


def _grid(times: Times, step: float) -> Grid:
    """Days are counted by the local clock, as they differ in length."""
    return Grid.of(times.clock if times.clock is not None and step >= DAY else times.seconds, step)


def offer_a_grid(mode: Mode, times: Times, series: Positions, context: Context) -> None:
    """A logger that was off leaves no rows, and so no cells to fill."""
    step = _usual_step(mode, times, series) if mode.size > _FEWEST_STEPS else None
    if step is None or (grid := _grid(times, step)).misfit > 2 * CLOSE:
        return
    name, steps = quote(mode.dim.name), np.diff(grid.indices)
    used, leaps = int(np.count_nonzero(steps)) + 1, np.flatnonzero(steps > 1)
    working_days = step == DAY and not np.isin(times.seconds // DAY % 7, (2, 3)).any()
    if used <= 0.75 * mode.size and series.any():
        context.warn(
            "clocks_differ",
            f"The {mode.size:,} times of mode {name} lie close to {used:,} steps of {spell(step)}, "
            "so series that were read together share no time. To join them, upload the file again "
            f"with every={spell(step)}.",
        )
    elif 0 < len(leaps) <= len(steps) / (10 if working_days else 2):
        context.warn(
            "absent_steps",
            f"Mode {name} is evenly spaced but for {grid.size - used:,} absent "
            f"step{'s' * (grid.size - used > 1)}, the first "
            f"after {_moment((times.seconds if times.clock is None else times.clock)[leaps[0]])}. "
            f"To have them added and filled, upload the file again with every={spell(step)}.",
        )


def on_a_grid(
    mode: Mode, times: Times, series: Positions, key: Column | None, context: Context
) -> Mode:
    """The mode with even steps. `key` is its column, unless it runs across the table."""
    asked = context.options.every or "auto"
    step = _usual_step(mode, times, series) if asked == "auto" else seconds_in(asked)
    if step is None:
        raise FormatError(
            "No series has two times, so every=auto finds no step. Give one, such as every=1h.",
            option="every",
        )
    steps = np.ptp(times.seconds) / step
    if steps > max(_MOST_STEPS, _MOST_STEPS_A_TIME * mode.size):
        raise FormatError(
            f"Steps of {spell(step)} would make {steps:,.0f} times of the table's {mode.size:,}. "
            "Give `every` a longer step, and check the first and the last time.",
            option="every",
        )
    grid = _grid(times, step)
    seconds = clock = grid.seconds()
    # Each step is in the zone of the table's last time up to it.
    nearest = np.searchsorted(grid.indices, np.arange(grid.size), side="right") - 1
    if times.clock is not None:
        ahead = (times.clock - times.seconds)[nearest]
        seconds, clock = (clock - ahead, clock) if step >= DAY else (seconds, seconds + ahead)
    labels, spelled = _spelled(mode, times, key, clock, nearest)
    if len(set(zip(*spelled.values(), strict=True) if spelled else labels)) < len(set(clock)):
        raise FormatError(
            f"Mode {quote(mode.dim.name)} cannot tell times {spell(step)} apart in the way that "
            "its own are written. Give `every` a longer step.",
            option="every",
        )
    if asked == "auto" or grid.misfit > 2 * CLOSE:
        moved = np.abs(seconds[grid.indices] - times.seconds).max()
        context.warn(
            "step_assumed",
            f"Mode {quote(mode.dim.name)} was put on steps of {spell(step)}"
            + (f", which moved times by up to {spell(float(np.ceil(moved)))}." if moved else "."),
        )
    mode = replace(mode, codes=grid.indices[mode.codes].astype(np.int32), spelled=spelled)
    return _with_times(mode, _told_apart(labels), seconds, None if times.clock is None else clock)


def _spelled(
    mode: Mode, times: Times, key: Column | None, clock: Values, nearest: Positions
) -> tuple[list[str], dict[Column, list[str]]]:
    """The steps as labels, and as the cells of each column that holds the time or part of it."""
    own = [str(label).removesuffix(" (repeated)") for label in mode.dim.labels or []]
    readings = times.seconds if times.clock is None else times.clock
    rows = np.linspace(0, len(mode.codes) - 1, _EXAMPLES).astype(int)
    shown, moments = [_moment(at) for at in readings[mode.codes[rows]]], list(map(_moment, clock))
    starts = starts_of_slots(own) or own
    zones = [found[0] if ":" in text and (found := ZONE.search(text)) else "" for text in starts]

    def written(part: str, texts: Sequence[str]) -> list[str]:
        return list(map(speller(part, list(zip(texts, shown, strict=True))), moments))

    labels = written("whole", [own[code] for code in mode.codes[rows]])
    if len(set(labels)) < len(set(moments)) and not (key and key.type in ("date", "number")):
        labels = [moment.isoformat(" ") for moment in moments]
    labels = [label + zones[at] for label, at in zip(labels, nearest, strict=True)]
    if key is None or not key.parts:
        return labels, {key: labels} if key else {}
    return labels, {
        column: written(part, [str(cell) for cell in column.cells.take(rows).to_pylist()])
        for part, column in key.parts.items()
    }


def _told_apart(labels: Sequence[str]) -> list[str]:
    first = {label: at for at, label in reversed(list(enumerate(labels)))}
    return [
        label if first[label] == at else f"{label} (repeated)" for at, label in enumerate(labels)
    ]


def _moment(seconds: float) -> datetime:
    return EPOCH + timedelta(seconds=float(seconds))
