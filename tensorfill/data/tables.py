"""A frame as a tensor, by the reader that reads files. The rows' keys are the first modes."""

import re
from collections.abc import Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from solvers import Observations
from solvers.algebra import Array, Indices, Mask
from solvers.records import Notice
from tensorfill.arguments import validated
from tensorfill.data.advice import for_python
from tensorfill.data.frame import ColumnFills, Frame, as_its_owner_typed_it
from tensorfill.data.modes import axes_and_indexes, in_own_order, with_own_names
from tensorfill.data.tensor import Roles, Rounding, Tensor, listed
from tensorfill.errors import invalid_data
from tensorfill.reading.cells import SparseCells
from tensorfill.reading.context import Context, Known
from tensorfill.reading.errors import FormatError, listing
from tensorfill.reading.model import LabelledTensor, Reading, TableForm
from tensorfill.reading.options import Limits, ReadOptions, with_options
from tensorfill.reading.survey import surveyed
from tensorfill.reading.tables.assemble import assemble
from tensorfill.reading.tables.columns import Column, Table
from tensorfill.reading.tables.derived import with_split_key
from tensorfill.reading.tables.design import by_design
from tensorfill.reading.tables.evidence import may_be_measured
from tensorfill.reading.tables.keys import describes_rows
from tensorfill.reading.tables.placement import Placement, place
from tensorfill.reading.tables.time_columns import columns_by_name, is_part_of_a_time, joined_time
from tensorfill.reading.tables.trimming import trimmed

# A list of cells takes about this many times an array's memory for each value.
_LIST_COST = 4
# The data are in memory already, and gaps cost nothing.
_LIMITS = Limits(max_cells=(1 << 63) - 1, max_observations=(1 << 63) - 1)
# What pandas calls a column whose header was empty.
_UNNAMED = re.compile(r"Unnamed: \d+")


def from_frame(frame: Frame, roles: Roles) -> Tensor:
    if not frame.columns or not len(frame.columns[0].cells):
        raise invalid_data(f"the table has no {'rows' if frame.columns else 'columns'}")
    try:
        placed, read = _read(frame, roles)
    except FormatError as error:
        raise invalid_data(for_python(str(error))) from None
    assert isinstance(read.cells, SparseCells)
    observed, numbers = next(read.cells.entries(read.cells.count)), placed.numbers
    shape, positions = placed.shape, placed.positions(placed.rows)
    dense = prod(shape) <= _LIST_COST * positions.size
    data: Array | Observations
    if dense:
        data = np.full(shape, np.nan)
        data.reshape(-1)[observed[0]] = observed[1]
    else:
        data = Observations(shape, _indices(observed[0], shape), observed[1])
    gaps = numbers.unwritten
    # `scatter` replaces measured values too.
    asked = gaps | roles.revised

    def restore(answer: Array, rounding: Rounding) -> Any:
        fills = np.full(gaps.shape, np.nan)
        fills[asked] = np.take(answer, positions[asked]) if dense else answer
        if roles.revised:
            given = observed[1][np.searchsorted(observed[0], positions[~gaps])]
            fills[~gaps] = np.where(fills[~gaps] == given, np.nan, fills[~gaps])
        return frame.filled(_by_column(fills, placed), rounding)

    axes, indexes = axes_and_indexes(frame, placed, read)
    used = {*placed.roles.measures, *placed.roles.keys}
    used |= {part for key in placed.roles.keys for part in key.parts.values()}
    places = {column.place for column in used}
    return Tensor(
        data,
        axes,
        restore,
        None if dense else _indices(positions[asked], shape),
        indexes,
        read.censored,
        [Notice(code=own.code, message=for_python(own.message)) for own in read.warnings],
        [name for place, name in enumerate(frame.names, 1) if place not in places],
    )


def _indices(positions: Indices, shape: Sequence[int]) -> Indices:
    return np.column_stack(np.unravel_index(positions, shape))


def _by_column(fills: Array, placed: Placement) -> list[ColumnFills]:
    numbers, rows, columns = placed.numbers, placed.table.rows, []
    limited, limit_rows = np.divmod(numbers.limits.entries, len(rows))
    for at, column in enumerate(placed.roles.measures):
        chosen: Mask = ~np.isnan(fills[at])
        limits = None
        if (own := limited == at).any():
            low, high = np.full(len(rows), -np.inf), np.full(len(rows), np.inf)
            low[limit_rows[own]] = numbers.limits.low[own]
            high[limit_rows[own]] = numbers.limits.high[own]
            limits = low[chosen], high[chosen]
        if limits or chosen.any():
            read = rows, numbers.values[at]
            columns.append(
                ColumnFills(column, rows[chosen], fills[at, chosen], *read, limits, numbers.decimal)
            )
    return columns


def _read(frame: Frame, roles: Roles) -> tuple[Placement, LabelledTensor]:
    context = Context(ReadOptions(), _LIMITS, frame=True)
    table = _table(frame, roles, context)
    names = {frame.names[column.place - 1]: column.name for column in table.columns}
    dims, values = ([names.get(n, n) for n in listed(own)] for own in (roles.dims, roles.value))
    given = {"dims": dims or None, "value": values or None, **roles.reading}
    if roles.dims is not None and not dims:
        given["table"] = "matrix"
    options = validated(ReadOptions, given)
    if not any(column.numeric_share and not column.only_labels for column in table.columns):
        raise invalid_data(
            "no cell is observed: there is nothing to complete from"
            if any(column.type == "number" and not column.only_labels for column in table.columns)
            else "the table has no column of numbers to fill: convert them with pandas.to_numeric"
        )
    known = _as_in_the_model(table, frame, roles, options) if roles.model else None
    context = replace(context, options=options, known=known)
    earlier = list(context.warnings)
    placed = in_own_order(frame, place(table, context))
    try:
        return placed, _assembled(frame, placed, context)
    except FormatError as error:
        keys = placed.roles.keys
        told = dims or known or options.every or options.duplicates
        if error.option != "duplicates" or told or by_design(keys):
            raise
    measures = [*placed.roles.measures, *filter(may_be_measured, [] if values else placed.columns)]
    carried = {column.name for column in table.columns} - {column.name for column in measures}
    context = replace(context, warnings=earlier, known=Known([], carried, "matrix"))
    context.warn(
        "assumed_layout",
        f"The labels in {listing([key.name for key in keys])} repeat, so the rows were taken in "
        "their order, as even steps. If other columns tell the rows apart, list all in `dims`; to "
        "average the rows, set duplicates=mean.",
    )
    placed = in_own_order(frame, place(placed.table, context))
    return placed, _assembled(frame, placed, context)


def _assembled(frame: Frame, placed: Placement, context: Context) -> LabelledTensor:
    # A reading names a format, and frames come as Arrow does in its own.
    read = assemble(placed, Reading(format="feather"), context)
    reading = with_options(read.reading, context.options)
    read = replace(read, reading=reading, warnings=context.warnings)
    return surveyed(with_own_names(frame, placed, read))


def _table(frame: Frame, roles: Roles, context: Context) -> Table:
    wanted = {*listed(roles.value), *_model_labels(roles)}
    columns = [
        as_its_owner_typed_it(column, wanted=name in wanted)
        for name, column in zip(frame.names, frame.columns, strict=True)
    ]
    table = trimmed(frame.header, columns, 0, context)
    headless = frame.numbered and roles.dims is None and roles.value is None
    unnamed = {}
    for column in table.columns:
        if headless:
            unnamed[column] = replace(column, named=False)
        elif _UNNAMED.fullmatch(column.name):
            # Lines that end in a delimiter leave such a column empty.
            kind = "opaque" if column.blank.all() and column.name not in wanted else column.type
            unnamed[column] = replace(column, named=False, type=kind)
    table = table.replacing(unnamed)
    whole = table.with_empty_rows and replace(table.with_empty_rows, has_header=not headless)
    return replace(table, has_header=not headless, with_empty_rows=whole)


def _model_labels(roles: Roles) -> set[str]:
    """The labels that may be the names of value columns."""
    return {str(label) for axis in roles.model[1:] for label in axis.labels or ()}


def _as_in_the_model(
    table: Table, frame: Frame, roles: Roles, options: ReadOptions
) -> Known | None:
    """New data may be too few to show their form, so the model's modes are looked up by name."""
    own = {column: frame.names[column.place - 1] for column in table.columns}
    split = with_split_key(table.columns)
    by_name = {name: name for name in columns_by_name(split, joined_time(split))}
    # Of an index and a column with one name, the index places the rows.
    by_name |= {name: column.name for column, name in reversed(own.items())}
    # A model may have had its time from columns of year, month and day beside a date.
    if dates := [column.name for column in table.columns if column.dated]:
        by_name.setdefault("time", dates[0])
    keys = options.dim_names or [by_name[a.name] for a in roles.model if a.name in by_name]
    if roles.model[0].labels is None and not options.dims:
        keys = []
    elif not keys or options.table:
        return None
    across = {str(label) for axis in roles.model[len(keys) or 1 :] for label in axis.labels or ()}
    unknown = [
        column
        for column, name in own.items()
        if column.numeric_share != 0
        and not (column.only_labels or name in across or name in roles.ignored)
        and column.name not in keys
    ]
    values = {column for column, name in own.items() if name in across and not column.index}
    values |= set(filter(_is_plain, unknown))
    if options.value:
        values = {column for column in own if column.name in options.value_names}
    carried = {column.name for column in own if column not in (values or unknown)}
    form: TableForm = "long" if len(keys) >= len(roles.model) else "wide" if keys else "matrix"
    return Known(keys, carried, form)


def _is_plain(column: Column) -> bool:
    return not (describes_rows(column) or column.type == "opaque" or is_part_of_a_time(column))
