"""A table as a labelled tensor."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.formats.arrays.variables import FILLED
from app.formats.errors import MOST_CANDIDATES, FormatError, listing, quote
from app.formats.intake.options import join_items
from app.formats.intake.source import Source
from app.formats.labelled.cells import Cells, Values
from app.formats.labelled.coordinates import flat_positions, from_indices, gather, guess_base
from app.formats.labelled.dims import find_name, renamed, unused_name
from app.formats.labelled.model import Dim, ExtraColumn, Label, LabelledTensor, Layout, Reading
from app.formats.tables.columns import Codes, Column, Table, ignore_row
from app.formats.tables.keys import determines
from app.formats.tables.labels import Axis, arrange, is_total
from app.formats.tables.numbers import read_values
from app.formats.tables.roles import Roles, find_roles
from solvers.algebra import Mask
from solvers.labels.dates import parse_date


@dataclass(frozen=True)
class _Mode:
    dim: Dim
    codes: Codes
    """The index of each row or, across a wide table, of each value column."""
    size: int
    date_order: str | None = None
    index_base: int | None = None


def assemble(table: Table, reading: Reading, source: Source) -> LabelledTensor:
    """`reading` says what is known of the file already."""
    table = _without_total(table, source)
    mask = _mask_column(table, source)
    data = [c for c in table.columns if c is not mask and c.name.rstrip("_") != FILLED]
    roles = find_roles(table, data, source)
    values, decimal = read_values(table, roles.measures, source)
    if mask is not None:
        values[:, ~_flags(mask, table)] = np.nan
    labelled = _labelled_rows(table, roles, values)
    if not labelled.all():
        # The rows without labels may have misled the guess too.
        return assemble(table.keeping(labelled), reading, source)
    place = _by_indices if roles.indexed else _by_labels
    try:
        cells, modes = place(table, roles, values.reshape(-1), source)
    except FormatError as error:
        raise _or_misjudged(error, data, roles) if error.option == "duplicates" else error from None
    extras = _extras(_others(data, roles), roles, modes, source)
    names = _column_names(roles, modes, extras)
    kept = [column for column in table.columns if column in names]
    update = {
        "table": roles.form,
        "mode_columns": [key.name for key in roles.keys],
        "value_column": names[roles.measures[0]] if roles.form == "long" else None,
        "extra_columns": [column.name for column in _others(table.columns, roles)],
        "mask": mask and mask.name,
        "decimal": decimal,
        "date_order": next((mode.date_order for mode in modes if mode.date_order), None),
        "index_base": modes[0].index_base,
        "candidates": reading.candidates | _candidates(table),
        "layout": Layout(
            columns=[names[column] for column in kept] if table.has_header or roles.keys else [],
            extras=list(extras.values()),
            column_types={names[column]: column.type for column in kept if column.type},
        ),
    }
    return LabelledTensor(cells, [mode.dim for mode in modes], reading.model_copy(update=update))


def _or_misjudged(duplicates: FormatError, columns: Sequence[Column], roles: Roles) -> FormatError:
    """Where a column was left over, it may be the one that tells the rows apart."""
    unused = [column.name for column in _others(columns, roles) if column.levels > 1]
    if not unused:
        return duplicates
    return FormatError(
        f"{duplicates} But first check the columns: the labels were taken from "
        f"{listing([key.name for key in roles.keys])}, and {listing(unused)} went unused. "
        "If that is wrong, set `dims` and `value`.",
        option="duplicates",
        candidates=["mean"],
    )


def _by_indices(
    table: Table, roles: Roles, values: Values, source: Source
) -> tuple[Cells, list[_Mode]]:
    names = [key.name for key in roles.keys] if table.has_header else roles.names
    options = source.options.model_copy(update={"dims": join_items(names or [])})
    indices = read_values(table, roles.keys, source)[0].T
    base = guess_base(indices, options)
    cells, dims = from_indices(
        indices,
        values,
        lambda row: f"row {table.rows[row]}",
        options,
        source.limits,
        shape=None,
        base=base,
    )
    return cells, [
        _Mode(dim, (column - base).astype(np.int32), size, index_base=base)
        for dim, column, size in zip(dims, indices.T, cells.shape, strict=True)
    ]


def _by_labels(
    table: Table, roles: Roles, values: Values, source: Source
) -> tuple[Cells, list[_Mode]]:
    modes = _modes(table, roles, source)
    naming = source.options.model_copy(update={"dims": join_items(roles.names or [])})
    dims = renamed([mode.dim for mode in modes], naming)
    shape, codes = tuple(mode.size for mode in modes), [mode.codes for mode in modes]
    if roles.form == "long":
        positions = flat_positions(codes, shape)
    else:
        rows = flat_positions(codes[:-1], shape[:-1])
        positions = (rows * shape[-1] + codes[-1][:, None]).reshape(-1)

    def where(entry: int) -> str:
        column, row = divmod(entry, len(table.rows))
        return table.where(row, roles.measures[column])

    cells = gather(shape, dims, positions, values, where, source.options)
    return cells, [replace(mode, dim=dim) for mode, dim in zip(modes, dims, strict=True)]


def _without_total(table: Table, source: Source) -> Table:
    """Leave out a last row of sums, which shows by its name and by having no other label."""
    last = {column: str(column.cells[-1].as_py() or "") for column in table.columns}
    words = [c for c, cell in last.items() if is_total(cell) or (cell and c.numeric_share == 0)]
    if len(words) != 1 or not is_total(word := last[words[0]]) or len(table.rows) < 3:
        return table
    if words[0].cells[-2].as_py() == word:
        return table
    ignore_row(table.rows[-1], word, source)
    return table.keeping(table.rows < table.rows[-1])


def _mask_column(table: Table, source: Source) -> Column | None:
    if not source.options.mask:
        return None
    names = [column.name for column in table.columns]
    return table.columns[find_name(source.options.mask, names, "mask", "column")]


def _flags(mask: Column, table: Table) -> Mask:
    truth = dict.fromkeys(["1", "1.0", "true", "yes"], True) | dict.fromkeys(
        ["0", "0.0", "false", "no"], False
    )
    flags = []
    for code, cell in enumerate(mask.distinct()):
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
        if len(orphans):
            raise FormatError(
                f"At {table.where(int(orphans[0]), key)}, the label is empty. Give every row its "
                "labels, or name the label columns with `dims`.",
                option="dims",
                candidates=[column.name for column in table.columns],
            )
        labelled[rows] = False
    return labelled


def _modes(table: Table, roles: Roles, source: Source) -> list[_Mode]:
    levels = [key.levels for key in roles.keys] or [len(table.rows)]
    # Before any label is parsed, so that an impossible shape is refused at once.
    source.limits.check_shape(levels + [len(roles.measures)] * (roles.form != "long"))
    modes = [_key_mode(table, roles.keys, at, source) for at in range(len(roles.keys))]
    if roles.form == "long":
        return modes
    count = len(roles.measures)
    modes = modes or [_Mode(Dim(name="row"), np.arange(levels[0], dtype=np.int32), levels[0])]
    if not table.has_header:
        return [*modes, _Mode(Dim(name="column"), np.arange(count, dtype=np.int32), count)]
    headings = [column.name for column in roles.measures]
    name = unused_name(_name_across(headings), (c.name for c in table.columns))
    axis = arrange(
        name, headings, source, lambda at: f"the header, column {roles.measures[at].place}"
    )
    return [*modes, _from_axis(name, axis, axis.places)]


def _from_axis(name: str, axis: Axis, codes: Codes) -> _Mode:
    dim = Dim.model_construct(name=name, labels=axis.labels)
    return _Mode(dim, codes, len(axis.labels), axis.date_order)


def _key_mode(table: Table, keys: Sequence[Column], at: int, source: Source) -> _Mode:
    key, labels = keys[at], keys[at].distinct()

    def where(code: int) -> str:
        return table.where(int((key.codes == code).argmax()), key)

    def alphabetical() -> bool:
        """Whether the file is sorted, so that only absent rows make labels appear out of order."""
        rank = np.argsort(sorted(range(len(labels)), key=lambda code: str(labels[code])))[key.codes]
        descents = rank[1:] < rank[:-1]
        for other in keys:
            if other.place < key.place:
                descents &= other.codes[1:] == other.codes[:-1]
        return not descents.any()

    name = (
        key.name
        if key.named or at or not table.has_header
        else unused_name("row", (c.name for c in table.columns))
    )
    axis = arrange(name, labels, source, where, alphabetical)
    return _from_axis(name, axis, axis.places[key.codes])


def _name_across(headings: Sequence[str]) -> str:
    if all(
        heading.isdecimal() and len(heading) == 4 and 1800 <= int(heading) <= 2200
        for heading in headings
    ):
        return "year"
    return (
        "date" if all(parse_date(h, "dmy") or parse_date(h, "mdy") for h in headings) else "column"
    )


def _others(columns: Sequence[Column], roles: Roles) -> list[Column]:
    used = {*roles.keys, *roles.measures}
    return [column for column in columns if column not in used]


def _column_names(
    roles: Roles, modes: Sequence[_Mode], extras: Iterable[Column]
) -> dict[Column, str]:
    """The columns of the answer, and what each is called there."""
    names = {column: column.name for column in [*roles.measures, *extras]}
    names |= {key: mode.dim.name for key, mode in zip(roles.keys, modes, strict=False)}
    if roles.form == "long" and not roles.measures[0].named:
        names[roles.measures[0]] = unused_name("value", names.values())
    return names


def _extras(
    columns: Sequence[Column], roles: Roles, modes: Sequence[_Mode], source: Source
) -> dict[Column, ExtraColumn]:
    extras = {column: extra for column in columns if (extra := _extra(column, roles, modes))}
    if lost := [column.name for column in columns if column not in extras and column.named]:
        source.warn(
            "columns_ignored",
            f"The answer will not have the columns {listing(lost)}, which follow no one mode. "
            "To make a column a mode, name all the label columns with `dims`.",
        )
    return extras


def _extra(column: Column, roles: Roles, modes: Sequence[_Mode]) -> ExtraColumn | None:
    """The column by the labels of one mode, if it is constant within them."""
    if column.levels == 1:
        return ExtraColumn(name=column.name, mode=None, values=[column.distinct()[0]])
    owners = (
        [at for at, key in enumerate(roles.keys) if determines(key, column)] if roles.keys else [0]
    )
    if not owners:
        return None
    mode = min(owners, key=lambda at: modes[at].size)
    codes = np.full(modes[mode].size, -1)
    codes[modes[mode].codes] = column.codes
    cells: list[Label | None] = [*column.distinct(), None]
    return ExtraColumn(name=column.name, mode=mode, values=[cells[code] for code in codes])


def _candidates(table: Table) -> dict[str, list[str]]:
    columns = table.columns[:MOST_CANDIDATES]
    return {
        "dims": [column.name for column in columns],
        "value": [column.name for column in columns if column.numeric_share],
    }
