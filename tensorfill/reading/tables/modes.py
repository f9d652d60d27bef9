"""The modes of a table: one for each label column, and for each row of the header."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from solvers.axes import Kind
from solvers.labels import axis_of
from solvers.labels.dates import is_time_of_day
from solvers.labels.meaning import are_years
from solvers.labels.names import names_time, names_variables
from solvers.labels.times import Times
from tensorfill.reading.cells import Values
from tensorfill.reading.context import Context
from tensorfill.reading.coordinates import check_listed, flat_positions
from tensorfill.reading.dims import unused_name
from tensorfill.reading.errors import FormatError, TooLargeError, listing
from tensorfill.reading.model import Dim
from tensorfill.reading.tables.columns import Column, Table
from tensorfill.reading.tables.labels import Mode, arrange, in_typed_time
from tensorfill.reading.tables.roles import Roles
from tensorfill.reading.tables.spelling import is_date
from tensorfill.reading.tables.timeline import offer_a_grid, on_a_grid, through_clock_changes


def modes_of(table: Table, roles: Roles, values: Values, context: Context) -> list[Mode]:
    """Those down the table, then those across it."""
    sizes = [key.levels for key in roles.keys] or [len(table.rows)]
    # Before any label is parsed, so that an impossible shape is refused at once.
    _check_shape(sizes + [len(roles.measures)] * (roles.form != "long"), table, roles, context)
    down = [_key_mode(table, roles.keys, at, context) for at in range(len(roles.keys))]
    # A lone series has nothing to be filled from but its order.
    down = down or [_unlabelled("row", len(table.rows), "line" if len(values) == 1 else None)]
    across = [] if roles.form == "long" else _across(table, roles, values, context)
    modes = _with_timeline(down, across, roles.keys, context)
    _check_shape([mode.size for mode in modes], table, roles, context)
    return modes


def _check_shape(shape: Sequence[int], table: Table, roles: Roles, context: Context) -> None:
    try:
        if roles.form == "long":
            check_listed(shape, len(table.rows), context.limits)
        else:
            context.limits.check_shape(shape)
    except FormatError as error:
        if len(roles.keys) < 2:
            raise
        kind = TooLargeError if isinstance(error, TooLargeError) else FormatError
        raise kind(
            f"The columns {listing([key.name for key in roles.keys])} were each taken as a mode. "
            "If some only describe the rows, name the others with `dims`, or set table=matrix. "
            f"{error}",
            option="dims",
            candidates=[key.name for key in roles.keys],
        ) from None


def _unlabelled(name: str, size: int, kind: Kind | None = None) -> Mode:
    return Mode(Dim(name=name, kind=kind), np.arange(size, dtype=np.int32), size)


def _key_mode(table: Table, keys: Sequence[Column], at: int, context: Context) -> Mode:
    key = keys[at]

    def where(code: int) -> str:
        return table.where(int((key.codes == code).argmax()), key)

    def alphabetical() -> bool:
        """Whether the file is sorted, so that only absent rows make labels appear out of order."""
        labels = key.distinct()
        rank = np.argsort(sorted(range(len(labels)), key=lambda code: str(labels[code])))[key.codes]
        descents = rank[1:] < rank[:-1]
        for other in keys[:at] if key.part_of else keys:
            if other.place < key.place or other.part_of:
                descents &= other.codes[1:] == other.codes[:-1]
        return not descents.any()

    name = key.name
    if not (key.named or at) and table.has_header:
        name = unused_name("row", (column.name for column in table.columns))
    mode = in_typed_time(name, key) or arrange(name, key.distinct(), context, where, alphabetical)
    return replace(mode, codes=mode.codes[key.codes])


def _across(table: Table, roles: Roles, values: Values, context: Context) -> list[Mode]:
    measures = roles.measures
    if not table.has_header:
        return [_unlabelled("column", len(measures))]
    levels = [("", [column.name for column in measures])]
    if all(column.heading for column in measures):
        headings = zip(table.levels, zip(*(c.heading for c in measures), strict=True), strict=True)
        varied = [(name, list(row)) for name, row in headings if context.frame or len(set(row)) > 1]
        levels = varied or levels
    taken = [column.name for column in [*table.columns, *roles.keys]]
    modes = []
    for at, (given, row) in enumerate(levels, 1):
        name = unused_name(given or _name_across(row, last=at == len(levels)), taken)
        taken.append(name)
        labels = list(dict.fromkeys(row))
        mode = arrange(
            name,
            labels,
            context,
            lambda code, row=row, labels=labels: (  # type: ignore[misc]
                f"the header, column {measures[row.index(labels[code])].place}"
            ),
        )
        codes = {label: code for code, label in enumerate(labels)}
        modes.append(replace(mode, codes=mode.codes[[codes[label] for label in row]]))
    return modes if len(modes) == 1 else _with_kinds(modes, values)


def _name_across(headings: Sequence[str], *, last: bool) -> str:
    if all(h.isdecimal() and len(h) == 4 and 1800 <= int(h) <= 2200 for h in headings):
        return "year"
    return "date" if all(map(is_date, headings)) else "column" if last else "group"


def _with_kinds(modes: Sequence[Mode], values: Values) -> list[Mode]:
    """The variables are in the header row that is so named, or whose values differ most."""
    seen = ~np.isnan(values)
    sizes = np.log1p(np.abs(values), where=seen, out=np.zeros_like(values)).sum(axis=1)

    def evidence(mode: Mode) -> tuple[bool, float]:
        counts = np.maximum(np.bincount(mode.codes, seen.sum(axis=1)), 1)
        return names_variables(mode.dim.name), float(
            np.std(np.bincount(mode.codes, sizes) / counts)
        )

    axes = {mode: axis_of(mode.dim.name, mode.dim.labels or [], headings=True) for mode in modes}
    variables = max((m for m in modes if axes[m].kind == "variables"), key=evidence, default=None)
    kinds = {
        m: "members" if a.kind == "variables" and m is not variables else a.kind
        for m, a in axes.items()
    }
    return [replace(mode, dim=mode.dim.model_copy(update={"kind": kinds[mode]})) for mode in modes]


def _with_timeline(
    down: list[Mode], across: list[Mode], keys: Sequence[Column], context: Context
) -> list[Mode]:
    modes, every = [*down, *across], context.options.every
    timed = {at: times for at, mode in enumerate(modes) if (times := _times(mode, context))}
    if not timed:
        if every:
            names = [mode.dim.name for mode in modes]
            raise FormatError(
                f"`every` needs dates or times, and the modes {listing(names)} "
                "have none. Leave it out, or name the column of times in `dims`.",
                option="every",
            )
        return modes
    at = min(timed, key=lambda at: is_time_of_day(str((modes[at].dim.labels or [""])[0])))
    mode, times = modes[at], timed[at]
    others = [other for other in (down if at < len(down) else across) if other is not mode]
    series = np.zeros(len(mode.codes), np.int64)
    if others:
        series = flat_positions([other.codes for other in others], [other.size for other in others])
    if at < len(down) and mode.times:
        mode = through_clock_changes(mode, times, series, context)
        times = mode.times or times
    if every:
        mode = on_a_grid(mode, times, series, keys[at] if at < len(keys) else None, context)
    else:
        offer_a_grid(mode, times, series, context)
    return [*modes[:at], mode, *modes[at + 1 :]]


def _times(mode: Mode, context: Context) -> Times | None:
    """Also of numbers: Unix times, dates such as 20240131 and, for `every`, years."""
    dim, every = mode.dim, context.options.every
    if mode.times or not dim.labels or not (every or names_time(dim.name)):
        return mode.times
    axis = axis_of(dim.name, dim.labels, headings=not names_time(dim.name))
    if axis.positions is None or (np.diff(axis.positions) <= 0).any():
        return None
    if every and are_years(axis.positions):
        years = (axis.positions - 1970).astype("datetime64[Y]")
        return Times(years.astype("datetime64[s]").astype(np.float64))
    return Times(np.asarray(axis.positions, np.float64)) if axis.time else None
