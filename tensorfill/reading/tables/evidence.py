"""Whether a column of numbers holds values or labels, judged by its name, place and cells."""

import re
from collections.abc import Sequence
from math import prod

import numpy as np

from solvers.labels import axis_of
from solvers.labels.dates import MONTHS
from solvers.labels.names import names_a_line
from tensorfill.reading.context import Context
from tensorfill.reading.errors import FormatError, listing, quote
from tensorfill.reading.tables.columns import Column
from tensorfill.reading.tables.keys import (
    NEARLY_ALL,
    are_no_modes,
    combinations,
    determines,
    form_a_grid,
    fuller_grid,
    is_annotation,
    is_counter,
    is_index,
    is_place,
    modes_among,
    names_a_place,
    no_accident,
)
from tensorfill.reading.tables.labels import is_total
from tensorfill.reading.tables.spelling import is_date, is_number

_LABEL = re.compile(
    r"(.*[ _])?(id|code|year|quarter|month|week|day|date|hour|minute|time|timestamp|step|period"
    r"|index|row|col|column|sample|subject|station|stn|site|sensor|channel|replicate|trial|run|user"
    r"|item|lat|latitude|lon|longitude|wavelength|emission|excitation)( ?[(\[].*)?"
)

# By chance, a column this long is in order once in 360 times.
_ORDERED_ROWS = 6


def columns_across(numeric: Sequence[Column]) -> list[Column]:
    """The value columns of a table that is plainly wide."""
    return headed_columns(numeric) or _along_a_line(numeric)


def _along_a_line(numeric: Sequence[Column]) -> list[Column]:
    """Columns such as Jan to Dec or wk1 to wk20, if the others have no gap to fill."""
    groups: dict[str, list[Column]] = {}
    for column in numeric:
        month = column.name.lower().rstrip(".") in MONTHS
        groups.setdefault("" if month else re.sub(r"[\d.,]+", "0", column.name), []).append(column)
    run = max(groups.values(), key=len, default=[])
    if len(run) < max(4, len(numeric) / 2) or any(
        c.gapped and not names_a_place(c) for c in other_than(numeric, run)
    ):
        return []
    return run if axis_of("", [c.name for c in run], headings=True).kind == "line" else []


def headed_columns(numeric: Sequence[Column]) -> list[Column]:
    """The columns under numbers or dates, or under a header of several rows."""
    if levelled := [column for column in numeric if column.heading]:
        return levelled
    axis = [at for at, c in enumerate(numeric) if is_number(c.name) or is_date(c.name)]
    if len(axis) < 2:
        return []
    return [
        column
        for at, column in enumerate(numeric[axis[0] :], axis[0])
        if not is_total(column.name)
        and (at <= axis[-1] or (column.numeric_share and not is_annotation(column)))
    ]


def without_blanks(measures: Sequence[Column]) -> list[Column]:
    """An empty column is an empty slice in a wide table, but nothing beside a lone value column."""
    filled = [column for column in measures if column.numeric_share is not None]
    return filled if len(filled) == 1 else list(measures)


def _named_as_labels(column: Column) -> bool:
    if is_counter(column) or is_place(column) or column.dated:
        return True
    named = is_index(column) or _LABEL.fullmatch(column.name.casefold()) is not None
    # `temp_sensor`, with fractions and gaps, is a measurement whatever its name.
    return named and not (column.gapped and not column.whole and column.varied)


def guess_roles(
    columns: Sequence[Column], numeric: list[Column], value: Column | None, context: Context
) -> tuple[list[Column], list[Column]]:
    """The label columns and the value columns."""
    if context.options.table == "matrix":
        return [], numeric
    keys = other_than(columns, numeric)
    measures = [value] if value else columns_across(numeric)
    if measures:
        others = [c for c in other_than(numeric, measures) if value or c.place < measures[0].place]
        others = [column for column in others if column.numeric_share]
        likely = [c for c in others if c.whole or _named_as_labels(c) or not c.varied]
        keys += likely if len(keys) + len(likely) >= (2 if value else 1) else others
    else:
        keys, measures = _split_numbers(keys, numeric, context)
    long = len(measures) == 1 and context.options.table != "wide"
    keys.sort(key=lambda column: column.place)
    keys = modes_among(keys, 2 if long else 1, measures[0].place)
    if long and not value and (better := fuller_grid(keys, measures[0], numeric)):
        return modes_among(better[0], 2, better[1].place), [better[1]]
    if not long and keys and not context.options.duplicates and are_no_modes(keys):
        context.warn(
            "form_assumed",
            f"The columns {listing([key.name for key in keys])} do not form a grid of the rows, so "
            "each row was read as one sample. To make modes of columns, name them with `dims`.",
        )
        return [], measures
    return keys, measures


def say_what_was_assumed(
    numeric: Sequence[Column], keys: Sequence[Column], measures: Sequence[Column], context: Context
) -> None:
    """Where only the cells, and no name, kept a column of numbers from the values."""
    unnamed = [
        column
        for column in other_than(numeric, measures)
        if column.numeric_share
        and column.named
        and column.levels > 1
        and not is_total(column.name)
        and not (is_annotation(column) or names_a_line(column.name) or names_a_place(column))
        and (not _named_as_labels(column) or is_counter(column) != is_counter(column, by_name=True))
    ]
    if described := [column.name for column in unnamed if column not in keys]:
        context.warn(
            "role_assumed",
            f"The columns {listing(described)} were taken to number or describe the rows, not to "
            "hold values. If they do, name the label columns with `dims`, or set table=matrix.",
        )
    if len(keys) == 1 and keys[0] in unnamed:
        context.warn(
            "role_assumed",
            f"The column {quote(keys[0].name)} was taken to label the rows, by its place and "
            "order. If it holds values, set table=matrix.",
        )


def other_than(columns: Sequence[Column], unwanted: Sequence[Column]) -> list[Column]:
    left_out = set(unwanted)
    return [column for column in columns if column not in left_out]


def _split_numbers(
    text: list[Column], numeric: list[Column], context: Context
) -> tuple[list[Column], list[Column]]:
    """Numbers are labels if their name says so, or if they repeat and tell rows apart."""
    filled = [column for column in numeric if column.numeric_share is not None]
    plain = [c for c in filled if not _named_as_labels(c) and not is_annotation(c)]
    labels = [c for c in text if not is_annotation(c) and c.place < filled[-1].place]
    labels += [c for c in filled[1:-1] if _named_as_labels(c) and not (c.varied or is_place(c))]
    if all(column.levels == 1 for column in labels) and _is_axis(filled[0], filled[1:]):
        rest = [c for c in other_than(numeric, filled[:1]) if not _is_aside(c, filled[:1])]
        return filled[:1], without_blanks(rest or filled[1:])
    measured = [c for c in plain if c.gapped or c.varied] or (plain or filled)[-1:]
    spare = other_than(filled, measured)
    # Among several value columns, one called `time` is another measurement.
    named = [
        column
        for column in spare
        if _named_as_labels(column) and (column.place < measured[0].place or measured == filled[:1])
    ]
    leading = [c for c in text if not is_annotation(c) and c.place < measured[0].place] or text
    needed: list[Column] = []
    rows = len(measured[0].cells)
    for column in other_than(spare, named)[: context.limits.max_modes]:
        apart = combinations(leading + named + needed) >= NEARLY_ALL * rows
        if not apart and not is_annotation(column):
            needed.append(column)
    doubtful = len(measured) > 1 or not all(column.whole for column in needed)
    if (
        needed
        and doubtful
        and not context.options.duplicates
        and not form_a_grid(leading + named + needed)
    ):
        needed = []
    keys = text + named + needed
    described = [c for c in other_than(spare, keys) if _is_aside(c, keys)]
    measures = without_blanks(other_than(numeric, keys + described))
    _check_guess(
        keys, needed, measures, [c for c in other_than(spare, described) if c not in keys], context
    )
    return keys, measures


def _is_aside(column: Column, keys: Sequence[Column]) -> bool:
    """Whether numbers only describe a row or a label, as a station's height does."""
    if (
        is_annotation(column)
        or is_place(column)
        or column.dated
        or is_counter(column, by_name=True)
    ):
        return True
    repeating = (key for key in keys if 4 <= 2 * key.levels <= len(key.codes) - 2)
    complete = names_a_place(column) or not column.gapped
    return complete and column.levels > 1 and any(determines(k, column) for k in repeating)


def _is_axis(first: Column, others: Sequence[Column]) -> bool:
    """Whether the first column labels the rows, as depths or frequencies do."""
    if not others or first.gapped or first.levels < len(first.codes) or is_counter(first):
        return False
    if not first.named or (first.ordered and names_a_line(first.name)):
        return True
    if len(others) < 2 or not first.ordered:
        return False
    even = len(first.steps) > 2 and np.allclose(first.steps, first.steps[0], rtol=1e-3, atol=0)
    alone = len(first.codes) >= _ORDERED_ROWS and not any(other.ordered for other in others[:5])
    return alone or bool(even and not all(other.whole for other in others))


def _check_guess(
    keys: list[Column],
    needed: list[Column],
    measures: list[Column],
    repeating: list[Column],
    context: Context,
) -> None:
    """Refuse to guess where whole numbers could as well be labels as values.

    `needed` are the numbers that were taken as labels, and `repeating` those taken as values.
    """
    unclear, counts = [], all(column.whole for column in measures)
    lone_fractions = not counts and len(measures) == len(repeating) + 1
    full = bool(keys) and 2 * len(measures[0].cells) > prod(key.levels for key in keys)
    if lone_fractions and len(keys) > 1 and not full and context.options.table != "wide":
        unclear = [column for column in repeating if column.whole]
    if needed and counts and context.options.table != "long":
        modes, rows = modes_among(keys, 1, measures[0].place), len(measures[0].cells)
        grid = no_accident(modes) or 4 * rows >= prod(mode.levels for mode in modes)
        unclear = [] if grid and 2 * combinations(modes) >= rows else needed
    if unclear:
        raise FormatError(
            f"It is not clear whether {listing([column.name for column in unclear])} hold labels "
            "or values. Name the label columns with `dims` and, in a long table, the value column "
            "with `value`; or set table=matrix if every column holds values.",
            option="value",
            candidates=[c.name for c in sorted([*needed, *measures], key=lambda c: c.place)],
        )
