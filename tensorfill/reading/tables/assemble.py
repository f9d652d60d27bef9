"""A table as a labelled tensor."""

from collections.abc import Iterable, Sequence

import numpy as np

from solvers.cells import Censored
from tensorfill.reading.cells import Positions, SparseCells
from tensorfill.reading.context import Context
from tensorfill.reading.coordinates import gather
from tensorfill.reading.dims import unused_name
from tensorfill.reading.errors import MOST_CANDIDATES, FormatError, listing
from tensorfill.reading.model import ExtraColumn, Label, LabelledTensor, Layout, Reading
from tensorfill.reading.tables.carried import marks_fills
from tensorfill.reading.tables.columns import Column
from tensorfill.reading.tables.design import owner
from tensorfill.reading.tables.placement import Placement


def assemble(placed: Placement, reading: Reading, context: Context) -> LabelledTensor:
    """`reading` says what is known of the file already."""
    table, roles, modes = placed.table, placed.roles, placed.modes
    dims, positions = [mode.dim for mode in modes], placed.positions(placed.rows).reshape(-1)

    def where(entry: int) -> str:
        column, row = divmod(entry, len(table.rows))
        return table.where(row, roles.measures[column])

    values = placed.numbers.values.reshape(-1)
    try:
        cells = gather(placed.shape, dims, positions, values, where, context.options)
    except FormatError as error:
        raise (
            _with_causes(error, placed, context) if error.option == "duplicates" else error
        ) from None
    others = _others(placed)
    extras = _extras([c for c in others if c is not placed.mask], placed, context)
    names = _column_names(placed, extras)
    kept = sorted(names, key=lambda column: (column.place, column in extras))
    update = {
        "table": roles.form,
        "mode_columns": [key.name for key in roles.keys],
        "value_column": names[roles.measures[0]] if roles.form == "long" else None,
        "extra_columns": [column.name for column in others],
        "mask": placed.mask and placed.mask.name,
        "decimal": placed.numbers.decimal,
        "date_order": next((mode.date_order for mode in modes if mode.date_order), None),
        "index_base": modes[0].index_base,
        "candidates": reading.candidates | _candidates(placed),
        "layout": Layout(
            columns=_in_order(kept, names, placed) if table.has_header or roles.keys else [],
            extras=list(extras.values()),
            column_types={names[column]: column.type for column in kept if column.type},
        ),
    }
    reading = reading.model_copy(update=update)
    return LabelledTensor(cells, dims, reading, censored=_censored(placed, positions, cells))


def _censored(placed: Placement, positions: Positions, cells: SparseCells) -> Censored | None:
    """A cell that another row gives a value is not censored."""
    limits = placed.numbers.limits
    places, firsts = np.unique(positions[limits.entries], return_index=True)
    gaps = ~np.isin(places, cells.positions[:]) if len(places) else np.zeros(0, bool)
    if not gaps.any():
        return None
    indices = np.column_stack(np.unravel_index(places[gaps], placed.shape))
    return Censored(indices, limits.low[firsts[gaps]], limits.high[firsts[gaps]])


def _with_causes(duplicates: FormatError, placed: Placement, context: Context) -> FormatError:
    """Averaging loses a value, so whatever else may tell the rows apart is named."""
    keys = placed.roles.keys
    used = {*keys, *placed.roles.measures}
    unused = [column.name for column in placed.columns if column not in used and column.levels > 1]
    advice = ""
    if context.options.every:
        advice = f" With every={context.options.every}, close times are one: try a shorter step."
    elif unused:
        advice = (
            " But first check the columns: the labels were taken from "
            f"{listing([key.name for key in keys])}, and {listing(unused)} went unused. "
            "If that is wrong, set `dims` and `value`."
        )
    elif placed.roles.form == "wide":
        advice = " If a column of numbers holds labels too, name all label columns with `dims`."
    if placed.roles.form == "wide":
        advice += " To keep every row as it is, set table=matrix."
    return FormatError(f"{duplicates}{advice}", option="duplicates", candidates=["mean"])


def _others(placed: Placement) -> list[Column]:
    """The columns that are neither labels nor values."""
    used = {column.place for column in placed.roles.measures}
    used |= {key.place for key in placed.roles.keys if not key.parts}
    parts = [c for c in placed.columns if c.part_of and c not in placed.roles.keys]
    split = {column.part_of for column in placed.columns}
    return parts + [c for c in placed.table.columns if c.place not in used and c not in split]


def _column_names(placed: Placement, extras: Iterable[Column]) -> dict[Column, str]:
    """The columns of a converted answer, and what each is called there."""
    roles = placed.roles
    names = {key: mode.dim.name for key, mode in zip(roles.keys, placed.modes, strict=False)}
    names |= {column: column.name for column in [*roles.measures, *extras]}
    if roles.form == "long" and not roles.measures[0].named:
        names[roles.measures[0]] = unused_name("value", names.values())
    return names


def _in_order(kept: Sequence[Column], names: dict[Column, str], placed: Placement) -> list[str]:
    """Times across a table that was put on a grid are in the grid's order."""
    last, measures = placed.modes[-1], placed.roles.measures
    if placed.roles.form == "long" or last.dim.positions is None:
        return [names[column] for column in kept]
    return [*(names[c] for c in kept if c not in measures), *map(str, last.dim.labels or [])]


def _extras(
    columns: Sequence[Column], placed: Placement, context: Context
) -> dict[Column, ExtraColumn]:
    columns = [column for column in columns if not marks_fills(column, placed.table)]
    extras = {column: extra for column in columns if (extra := _extra(column, placed))}
    # A description with gaps is named too, since its owner may have expected them to be filled.
    loose = [c for c in columns if c not in extras or (c.numeric_share and c.gapped)]
    loose = [column for column in loose if not column.mixed and column not in placed.flags]
    if names := [column.name for column in loose if column.named]:
        advice = "To make one a mode, name all the label columns with `dims`."
        if any(column.numeric_share for column in loose):
            advice += " To fill one, name all the value columns with `value`."
        context.warn(
            "columns_ignored",
            f"The columns {listing(names)} are neither labels nor values. They are not filled, and "
            f"come back in the table's own format. {advice}",
        )
    return extras


def _extra(column: Column, placed: Placement) -> ExtraColumn | None:
    """The column by the labels of one mode, if it is constant within them."""
    if column.type in ("binary", "opaque"):
        return None
    for at, mode in enumerate(placed.down):
        if column in mode.spelled:
            return ExtraColumn(name=column.name, mode=at, values=list(mode.spelled[column]))
    if column.levels == 1:
        return ExtraColumn(name=column.name, mode=None, values=[column.distinct()[0]])
    found = owner(column, [(mode.codes, mode.size) for mode in placed.down])
    if found is None:
        return None
    codes = np.full(placed.down[found].size, -1)
    codes[placed.down[found].codes] = column.codes
    cells: list[Label | None] = [*column.distinct(), None]
    values = [cells[code] for code in codes.tolist()]
    return ExtraColumn.model_construct(name=column.name, mode=found, values=values)


def _candidates(placed: Placement) -> dict[str, list[str]]:
    columns = placed.table.columns[:MOST_CANDIDATES]
    names = [column.name for column in [*columns, *placed.roles.keys]]
    return {
        "dims": list(dict.fromkeys(names)),
        "value": [column.name for column in columns if column.numeric_share],
    }
