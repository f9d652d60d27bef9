"""Values that mean a gap, and empty cells that mean a value: `missing` and `blank` in a table."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from solvers.algebra import Mask
from solvers.labels import axis_of
from tensorfill.reading.cells import Positions, Values
from tensorfill.reading.context import Context
from tensorfill.reading.errors import FormatError, listing, quote
from tensorfill.reading.gaps import as_number, blank, missing_numbers
from tensorfill.reading.options import join_items
from tensorfill.reading.tables.columns import Column
from tensorfill.reading.tables.design import combination_codes
from tensorfill.reading.tables.labels import Mode
from tensorfill.reading.tables.numbers import Numbers
from tensorfill.reading.tables.roles import Roles
from tensorfill.reading.tables.time_columns import is_part_of_a_time

_FEWEST_CHANGES = 6


def empty_cells(numbers: Numbers, roles: Roles) -> Mask:
    """A column without any empty cell writes them as its program does, such as NA."""
    empty: Mask = np.isnan(numbers.values)
    empty.reshape(-1)[numbers.limits.entries] = False
    for row, column in zip(empty, roles.measures, strict=True):
        if column.blank.any():
            row &= column.blank
    return empty


def drop_marks(values: Values, roles: Roles, context: Context) -> None:
    """`GUST=999.9` is a mark in one column, or under one label, alone."""
    values[:] = blank(values, missing_numbers(context.options, words_allowed=True))
    for word in context.options.missing_words:
        name, _, number = word.rpartition("=")
        if name not in ("", "<", ">") and (mark := as_number(number)) is not None:
            cells = _cells_named(name, roles, "missing")
            values[cells] = blank(values[cells], [mark])


def _cells_named(name: str, roles: Roles, option: str) -> Mask:
    """By value column and row, the cells of the column or the label with this name."""
    cells = np.zeros((len(roles.measures), len(roles.measures[0].cells)), bool)
    cells[[not name or name in (c.name, *c.heading) for c in roles.measures]] = True
    for key in [] if cells.any() else roles.keys:
        if name in (labels := list(map(str, key.distinct()))):
            cells[:, key.codes == labels.index(name)] = True
    if not cells.any():
        raise FormatError(
            f"`{option}` names {quote(name)}, but no value column or label is called so. "
            f"The value columns are {listing([column.name for column in roles.measures])}.",
            option=option,
        )
    return cells


def with_meanings(
    numbers: Numbers, empty: Mask, roles: Roles, modes: Sequence[Mode], context: Context
) -> Numbers:
    """The empty cells that `blank` explains, as values. A name wins over a meaning for all."""
    values, meant, left = numbers.values, np.zeros_like(empty), empty.copy()
    for name, meaning in sorted(context.options.blank_meanings.items(), key=lambda m: not m[0]):
        cells = left & _cells_named(name, roles, "blank")
        if isinstance(meaning, float):
            values[cells] = meaning
        else:
            _repeat_previous(values, cells, roles, modes)
        meant |= cells
        left &= ~cells
    return replace(numbers, meant=meant & ~np.isnan(values))


def _repeat_previous(values: Values, cells: Mask, roles: Roles, modes: Sequence[Mode]) -> None:
    across = modes[max(len(roles.keys), 1) :]
    if len(across) == 1 and _line(modes, across) == len(modes) - 1:  # Time runs along the rows.
        order = np.argsort(across[0].codes, kind="stable")
        starts, values, cells = np.arange(len(order)) == 0, values.T, cells.T
    else:
        order, starts = _series(roles, modes)
    for line, chosen in zip(values, cells, strict=True):
        if chosen.any():
            sources = np.where(chosen[order] & ~starts, 0, np.arange(len(order)))
            line[order] = line[order[np.maximum.accumulate(sources)]]


def _line(modes: Sequence[Mode], across: Sequence[Mode] = ()) -> int | None:
    """The mode along which values follow one another: the first time, or else the last line."""
    axes = [axis_of(m.dim.name, m.dim.labels or [], headings=m in across) for m in modes]
    times = [at for at, axis in enumerate(axes) if axis.time or modes[at].dim.time]
    lines = [at for at, axis in enumerate(axes) if axis.kind == "line"]
    numbered = [at for at, axis in enumerate(axes) if axis.positions is not None]
    down = [at for at in numbered if modes[at] not in across and len(modes) - len(across) > 1]
    return next(iter(times + lines[::-1] + down[::-1]), None)


def _series(roles: Roles, modes: Sequence[Mode]) -> tuple[Positions, Mask]:
    """The rows in order, one series after another, and whether each of them starts a series."""
    down, rows = modes[: len(roles.keys)], len(roles.measures[0].cells)
    line = _line(down)
    # Days and hours may be two modes of one time.
    along = [
        at
        for at, key in enumerate(roles.keys)
        if line is not None and (at == line or key.dated or is_part_of_a_time(key))
    ]
    others = [key for at, key in enumerate(roles.keys) if at not in along]
    if line is None:  # The rows' own order counts, within all labels but the last.
        others = others[:-1]
    series = combination_codes(others)[0] if others else np.zeros(rows, np.int64)
    along.sort(key=lambda at: not roles.keys[at].dated)
    order = np.lexsort(np.array([*(down[at].codes for at in reversed(along)), series]))
    return order, np.append(True, np.diff(series[order]) != 0)


def offer_meanings(
    flags: Sequence[Column],
    numbers: Numbers,
    roles: Roles,
    modes: Sequence[Mode],
    context: Context,
) -> None:
    """`flags` are the columns of ones and nothing, whether they hold values or are carried."""
    told = context.options.blank_meanings
    if "" in told:
        return
    ticks = [column.name for column in flags if column.name not in told]
    settings = [c.name for c in _settings(numbers, roles, modes) if c.name not in told]
    items = [*(f"{name}=0" for name in ticks), *(f"{name}=previous" for name in settings)]
    option = ",".join(filter(None, [join_items(items), context.options.blank]))
    if ticks:
        filled = any(column in roles.measures for column in flags)
        fate = "can only be filled with 1" if filled else "were left empty"
        context.warn(
            "blank_may_mean",
            f"The columns {listing(ticks)} hold only 1 and empty cells, which {fate}. If an "
            f"empty cell means 0, upload the file again with blank={option}.",
        )
    if settings:
        context.warn(
            "blank_may_mean",
            f"The columns {listing(settings)} seem to be written only when they change. If an "
            f"empty cell repeats the value before it, upload the file again with blank={option}.",
        )


def _settings(numbers: Numbers, roles: Roles, modes: Sequence[Mode]) -> Iterator[Column]:
    """Mostly empty columns that return to a few levels, yet never have one twice running."""
    counts = np.count_nonzero(~np.isnan(numbers.values), axis=1)
    sparse = np.flatnonzero((counts >= _FEWEST_CHANGES) & (2 * counts < numbers.values.shape[1]))
    if not len(sparse) or _line(modes[: len(roles.keys)]) is None:
        return
    order, starts = _series(roles, modes)
    for at in sparse:
        values = numbers.values[at, order]
        seen = ~np.isnan(values)
        changes = (np.diff(values[seen]) != 0) | starts[seen][1:]
        if seen[starts].all() and changes.all() and 2 * len(np.unique(values[seen])) <= seen.sum():
            yield roles.measures[at]
