"""Where each of a table's values lies in its tensor. Reading and filling both start from this."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np

from solvers.algebra import Mask
from tensorfill.reading.cells import Positions, Values
from tensorfill.reading.context import Context, Known
from tensorfill.reading.coordinates import Listed, flat_positions, guess_base
from tensorfill.reading.dims import find_name, renamed
from tensorfill.reading.errors import FormatError, listing, quote
from tensorfill.reading.model import TableForm
from tensorfill.reading.options import join_items
from tensorfill.reading.tables.blanks import drop_marks, empty_cells, offer_meanings, with_meanings
from tensorfill.reading.tables.carried import flags_among, taking_part, unexplained
from tensorfill.reading.tables.columns import Column, Table
from tensorfill.reading.tables.derived import with_shared_axis, with_split_key
from tensorfill.reading.tables.evidence import other_than
from tensorfill.reading.tables.labels import Mode, is_total
from tensorfill.reading.tables.modes import modes_of
from tensorfill.reading.tables.numbers import Numbers, read_values
from tensorfill.reading.tables.roles import Roles, find_roles
from tensorfill.reading.tables.spelling import is_number
from tensorfill.reading.tables.strays import StrayText
from tensorfill.reading.tables.time_columns import (
    columns_by_name,
    day_and_hour,
    joined_time,
    parts_stay_modes,
)
from tensorfill.reading.tables.timeline import in_a_skipped_hour
from tensorfill.reading.tables.trimming import ignore_row


@dataclass(frozen=True)
class Placement:
    table: Table
    columns: list[Column]
    """Those that roles were given to, some of them made from the table's own."""
    roles: Roles
    modes: list[Mode]
    numbers: Numbers
    mask: Column | None
    flags: Sequence[Column] = ()
    """The columns of ones and empty cells, which have had a warning of their own."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(mode.size for mode in self.modes)

    @property
    def down(self) -> list[Mode]:
        """The modes that run down the table."""
        return self.modes[: max(len(self.roles.keys), 1)]

    @property
    def across(self) -> int:
        """How many of the tensor's cells a row spans."""
        return prod(self.shape[len(self.down) :])

    @cached_property
    def rows(self) -> Positions:
        """Each row's place among all combinations of the labels down the table."""
        return flat_positions([mode.codes for mode in self.down], self.shape[: len(self.down)])

    def positions(self, rows: Positions) -> Positions:
        """For each value column, the cells of these rows."""
        modes = self.modes[len(self.down) :]
        if not modes:
            return rows[None]
        columns = flat_positions([mode.codes for mode in modes], [mode.size for mode in modes])
        return rows * self.across + columns[:, None]


def place(table: Table, context: Context) -> Placement:
    table = _without_total(table, context)
    mask = _mask_column(table, context)
    columns = [column for column in taking_part(table, context) if column is not mask]
    earlier = len(context.warnings)
    try:
        return _place(table, columns, mask, context)
    except StrayText as stray:
        if not (carried := _to_carry(stray, context)):
            raise
        del context.warnings[earlier:]
        for column in carried:
            stray.warn_of(column)
        # Codes may still label the rows.
        retyped = {column: replace(column, only_labels=True, mixed=True) for column in carried}
        return place(table.replacing(retyped), context)


def _to_carry(stray: StrayText, context: Context) -> list[Column]:
    """The columns to go on without. The owner of a file is asked about the others."""
    if context.known or context.options.value or context.options.table == "matrix":
        return []
    others = other_than(stray.columns, list(stray.strays))
    if not any(column.numeric_share for column in others):
        return []
    if context.frame:
        return list(stray.strays)
    if not all(column.named and not is_number(column.name) for column in stray.strays):
        return []
    # Where the words are the only gaps, or a column has others to fill, they must be settled.
    elsewhere = any(column.gapped and column.numeric_share for column in others)
    spared = elsewhere and not any(column.gapped for column in stray.strays)
    if spared and not any(map(stray.has_other_decimals, stray.strays)):
        return list(stray.strays)
    return [c for c in stray.strays if stray.holds_codes(c) or (c.numeric_share or 0) < 0.5]


def _place(table: Table, given: list[Column], mask: Column | None, context: Context) -> Placement:
    earlier = len(context.warnings)
    columns, roles = _roles(table, given, context)
    flags = flags_among(roles.measures)
    carried = [] if context.known else unexplained(flags, context)
    if 0 < len(carried) < len(roles.measures):
        del context.warnings[earlier:]
        columns, roles = _roles(table, other_than(given, carried), context)
    if not roles.keys and table.with_empty_rows is not None:
        own = dict(zip(table.columns, table.with_empty_rows.columns, strict=True))
        table, mask = table.with_empty_rows, mask and own[mask]
        columns = [own[column] for column in columns if column in own]
        roles = replace(roles, measures=[own[column] for column in roles.measures])
    numbers = read_values(table, roles.measures, context)
    values = numbers.values
    empty = empty_cells(numbers, roles) if context.options.blank else None
    if mask is not None:
        numbers = numbers.only(observed := _flags(mask, table))
        empty = None if empty is None else empty & observed
    labelled = _labelled_rows(table, roles, values)
    for key in roles.keys:
        if key.dated:
            labelled &= ~in_a_skipped_hour(key, np.asarray(np.isnan(values).all(axis=0)), context)
    if not labelled.all():
        # The rows without labels may have misled the guess too.
        return place(table.keeping(labelled), context)
    drop_marks(values, roles, context)
    if roles.indexed:
        modes = _index_modes(table, roles, values, context)
    else:
        modes = modes_of(table, roles, values, context)
        dims = renamed([mode.dim for mode in modes], _naming(roles.names, context).options)
        modes = [replace(mode, dim=dim) for mode, dim in zip(modes, dims, strict=True)]
    if empty is not None:
        numbers = with_meanings(numbers, empty, roles, modes, context)
    offer_meanings(flags, numbers, roles, modes, context)
    return Placement(table, columns, roles, modes, numbers, mask, flags)


def _naming(names: Sequence[str] | None, context: Context) -> Context:
    options = context.options.model_copy(update={"dims": join_items(names or [])})
    return replace(context, options=options)


def _roles(table: Table, columns: list[Column], context: Context) -> tuple[list[Column], Roles]:
    """A column that an option names is taken as it stands."""
    options, known = context.options, context.known
    named = {name.casefold() for name in [*(options.dim_names or []), *options.value_names]}
    plain = options.table == "matrix" or options.index_base is not None or options.shape is not None
    if not plain and columns and columns[0].name.casefold() not in named:
        if not (known and columns[0].name in known.keys):
            columns = with_split_key(columns)
        columns = columns if context.frame else with_shared_axis(columns)
    time = None if plain else joined_time(columns)
    if known is not None:
        return _known_roles(known, columns, time)
    if time is None or any(part.name.casefold() in named for part in time.parts.values()):
        return columns, find_roles(table, columns, context)
    free = not (options.every or options.dims)
    # A frame with empty rows is a file as it was read, and not one that its owner has shaped.
    shaped = context.frame and table.with_empty_rows is None
    if free and shaped and parts_stay_modes(time):
        parts = {part: replace(part, only_labels=True) for part in time.parts.values()}
        columns = [parts.get(column, column) for column in columns]
        return columns, find_roles(table, columns, context)
    if context.frame:
        time = replace(time, name=_frames_name(time, columns))
    others = other_than(columns, list(time.parts.values()))
    if not table.has_header and (local := joined_time(others)):  # The same time in another zone.
        others = other_than(others, list(local.parts.values()))
    joined = sorted([time, *others], key=lambda column: column.place)
    roles = find_roles(table, joined, context)
    if time in roles.keys and free and not shaped:
        several = len(roles.measures) > 1
        if pair := day_and_hour(time, columns, only_mode=several and len(roles.keys) == 1):
            keys = sorted([*(k for k in roles.keys if k is not time), *pair], key=lambda k: k.place)
            form: TableForm = "wide" if several or options.table == "wide" else "long"
            return [*others, *pair], replace(roles, keys=keys, form=form)
    return joined, roles


def _frames_name(time: Column, columns: Sequence[Column]) -> str:
    return time.name if any(column.name.casefold() == "time" for column in columns) else "time"


def _known_roles(
    known: Known, columns: list[Column], time: Column | None
) -> tuple[list[Column], Roles]:
    by_name = columns_by_name(columns, time)
    if lacking := [name for name in known.keys if name not in by_name]:
        raise FormatError(f"The table has no column {listing(lacking)} to label its rows.")
    keys = [by_name[name] for name in known.keys]
    labels = {*keys, *(part for key in keys for part in key.parts.values())}
    measures = [c for c in columns if c not in labels and c.name not in known.carried]
    if not measures:
        raise FormatError("The table has no column of numbers to fill.")
    form = "wide" if known.form == "long" and len(measures) > 1 else known.form
    return columns, Roles(keys, measures, form, indexed=known.indexed)


def _index_modes(table: Table, roles: Roles, values: Values, context: Context) -> list[Mode]:
    names = [key.name for key in roles.keys] if table.has_header else roles.names
    options = _naming(names, context).options
    indices = read_values(table, roles.keys, context).values.T
    base = guess_base(indices, options)
    listed = Listed(
        lambda: [(indices, values[0])],
        len(indices),
        lambda row: f"row {table.rows[row]}",
        None,
        base,
    )
    shape, dims = listed.modes(options, context.limits)
    ((positions, _),) = listed.positions(shape)
    return [
        Mode(dim, codes.astype(np.int32), size, index_base=base)
        for dim, codes, size in zip(dims, np.unravel_index(positions, shape), shape, strict=True)
    ]


def _without_total(table: Table, context: Context) -> Table:
    """Leave out a last row of sums, which shows by its name and by having no other label."""
    last = {column: str(column.cells[-1].as_py() or "") for column in table.columns}
    words = [c for c, cell in last.items() if is_total(cell) or (cell and c.numeric_share == 0)]
    if len(words) != 1 or not is_total(word := last[words[0]]) or len(table.rows) < 3:
        return table
    if words[0].cells[-2].as_py() == word:
        return table
    ignore_row(table.rows[-1], word, context)
    return table.keeping(table.rows < table.rows[-1])


def _mask_column(table: Table, context: Context) -> Column | None:
    if not context.options.mask:
        return None
    names = [column.name for column in table.columns]
    return table.columns[find_name(context.options.mask, names, "mask", "column")]


def _flags(mask: Column, table: Table) -> Mask:
    truth = dict.fromkeys(["1", "1.0", "true", "yes"], True) | dict.fromkeys(
        ["0", "0.0", "false", "no"], False
    )
    flags = []
    empty = np.logical_and.reduce([column.blank for column in table.columns])
    for code, cell in enumerate(mask.distinct()):
        if cell == "" and empty[mask.blank].all():
            cell = "false"
        if str(cell).lower() not in truth:
            raise FormatError(
                f"At {table.where(int((mask.codes == code).argmax()), mask)}, the mask holds "
                f"{quote(cell)}. Write true or 1 where a value is observed, else false or 0.",
                option="mask",
            )
        flags.append(truth[str(cell).lower()])
    return np.array(flags)[mask.codes]


def _labelled_rows(table: Table, roles: Roles, values: Values) -> Mask:
    """A row that lacks a label, such as a heading within the table, must have no values."""
    labelled = np.ones(len(table.rows), bool)
    for key in roles.keys:
        rows = np.flatnonzero(key.blank)
        orphans = rows[~np.isnan(values[:, rows]).all(axis=0)]
        if len(orphans) and key.parts:
            names = [part.name for part in key.parts.values()]
            raise FormatError(
                f"In row {table.rows[orphans[0]]}, the columns {listing(names)} make no date or "
                "time. Correct them or, to have each as a mode, name them in `dims`.",
                option="dims",
                candidates=[column.name for column in table.columns],
            )
        if len(orphans):
            raise FormatError(
                f"At {table.where(int(orphans[0]), key)}, the label is empty. Give every row its "
                "labels, or name the label columns with `dims`.",
                option="dims",
                candidates=[column.name for column in table.columns],
            )
        labelled[rows] = False
    return labelled
