"""Deciding which of a table's columns hold labels and which hold values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from app.formats.errors import FormatError, listing, quote
from app.formats.intake.source import Source
from app.formats.labelled.coordinates import look_like_indices
from app.formats.labelled.dims import find_name
from app.formats.labelled.model import TableForm
from app.formats.tables.columns import Column, Table
from app.formats.tables.keys import (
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
    no_accident,
)
from app.formats.tables.labels import is_total
from app.formats.tables.spelling import any_number, is_date, is_number
from solvers.labels import axis_of
from solvers.labels.dates import MONTHS
from solvers.labels.names import names_a_line

_VALUE = re.compile(r"(obs_)?values?|val|wert|valeur|valore?")
_LABEL = re.compile(
    r"(.*[ _])?(id|code|year|quarter|month|week|day|date|hour|minute|time|timestamp|step|period"
    r"|index|row|col|column|sample|subject|station|stn|site|sensor|channel|replicate|trial|run|user"
    r"|item|lat|latitude|lon|longitude|wavelength|emission|excitation)( ?[(\[].*)?"
)

# By chance, a column this long is in order once in 360 times.
_ORDERED_ROWS = 6


@dataclass(frozen=True)
class Roles:
    keys: list[Column]
    """The columns of labels, one for each mode."""
    measures: list[Column]
    form: TableForm
    names: list[str] | None = None
    """What the user calls the modes that no column names."""
    indexed: bool = False
    """Whether the keys hold indices, so that an index which never appears is an empty slice."""


def find_roles(table: Table, columns: Sequence[Column], source: Source) -> Roles:
    options = source.options
    numeric = _numeric(columns, table.has_header, source)
    if not table.has_header and len(numeric) == len(columns):
        return _bare_numbers(columns, source)
    value = _value_column(columns, numeric, source)
    if value is not None and value not in numeric:
        numeric.append(value)
    if not any(column.numeric_share for column in numeric) and value is None:
        raise FormatError(
            f"None of the columns {listing([column.name for column in columns])} holds numbers. "
            "Name the one with the values with `value`, to see what is wrong in it.",
            option="value",
            candidates=[column.name for column in columns],
        )
    keys, names = _keys_asked_for(columns, numeric, value, source)
    if keys is not None:
        numeric = _except(numeric, keys)
        plain = [c for c in numeric if not (is_counter(c, by_name=True) or is_place(c) or c.dated)]
        measures = [value] if value else _headed(numeric) or _without_blanks(plain or numeric)
    else:
        keys, measures = _guess(columns, numeric, value, source)
        if value is None and options.table != "matrix":
            _say_what_was_assumed(numeric, keys, measures, source)
    indexed = options.index_base is not None or options.shape is not None
    roles = Roles(keys, measures, _form(keys, measures, columns, source), names, indexed)
    if indexed and roles.form != "long":
        raise FormatError(
            "`shape` and `index_base` apply to a long table of indices, and this one is not long. "
            "Leave them out, or name the value column with `value`.",
            option="shape" if options.shape else "index_base",
        )
    return roles


def _numeric(columns: Sequence[Column], has_header: bool, source: Source) -> list[Column]:
    """The columns that could hold values. A few words do not make one a column of labels."""
    numeric: list[Column] = []
    for column, before in zip(columns, [None, *columns], strict=False):
        share = column.numeric_share
        follows = bool(numeric) and before is numeric[-1]
        if column.named and is_number(column.name):
            fits = True
        elif share is None:
            fits = not is_annotation(column) and (before is not None or not has_header)
        elif share == 0:
            fits = set(column.sample) <= set(source.options.missing_words)
        elif before is None and has_header:
            fits = share == 1 and not column.padded
        else:
            fits = (share >= 0.5 or follows) and not (column.padded and column is not columns[-1])
        if fits or (source.options.table == "matrix" and (share != 0 or not has_header)):
            numeric.append(column)
    return numeric


def _bare_numbers(columns: Sequence[Column], source: Source) -> Roles:
    """Numbers without a header are a matrix, unless all but the last are indices."""
    options, keys = source.options, list(columns[:-1])
    told = (
        options.table == "long"
        or (options.index_base, options.value) != (None, None)
        or len(options.dim_names or []) > 2
        or len(options.sizes or []) == len(keys) > 1
    )
    if options.table == "wide":
        return Roles(keys[:1], list(columns[1:]), "wide", options.dim_names)
    whole = all(key.whole and key.numeric_share == 1 and not key.gapped for key in keys)
    if not told and options.table is None and whole and 2 <= len(keys) <= source.limits.max_modes:
        indices = np.array([[any_number(cell) or 0 for cell in key.sample] for key in keys]).T
        repeating = any(2 * key.levels <= len(key.codes) for key in keys)
        distinct = combinations(keys) >= NEARLY_ALL * len(keys[0].codes)
        if repeating and distinct and not columns[-1].whole:
            told = True
            source.warn(
                "form_assumed",
                "Each row was read as labels followed by a value. If the file is a matrix, "
                "set table=matrix.",
            )
        elif repeating and distinct and look_like_indices(indices):
            raise FormatError(
                "The table has no header, and could be a matrix or a list of indices, each "
                "followed by a value. Set `table` to matrix or long.",
                option="table",
                candidates=["matrix", "long"],
            )
    if not told:
        return Roles([], list(columns), "matrix", options.dim_names)
    value = _value_column(columns, columns, source) or columns[-1]
    keys = [column for column in columns if column is not value]
    counting = whole and all({"0", "1"} & set(map(str, key.distinct())) for key in keys)
    indexed = counting or options.index_base is not None or options.shape is not None
    return Roles(keys, [value], "long", options.dim_names, indexed)


def _value_column(
    columns: Sequence[Column], numeric: Sequence[Column], source: Source
) -> Column | None:
    options = source.options
    if options.value is not None:
        return columns[find_name(options.value, [c.name for c in columns], "value", "column")]
    if options.table in ("wide", "matrix") or _headed(numeric):
        return None
    taken = {name.casefold() for name in options.dim_names or []}
    named = [
        c for c in columns if _VALUE.fullmatch(c.name.casefold()) and c.name.casefold() not in taken
    ]
    return named[0] if len(named) == 1 else None


def _keys_asked_for(
    columns: Sequence[Column], numeric: Sequence[Column], value: Column | None, source: Source
) -> tuple[list[Column] | None, list[str] | None]:
    """The columns in `dims`, and the names in it that are for modes without a column."""
    asked = source.options.dim_names
    if asked is None:
        return None, None
    known = {column.name.casefold() for column in columns}
    unknown = [name for name in asked if name.casefold() not in known]
    if not any(column.named for column in columns) and unknown:
        return None, asked
    if len(unknown) == len(asked) == 2 and (
        not columns[0].named or source.options.table == "matrix"
    ):
        return None, asked
    # One more name, after the label columns, is for the mode across a wide table.
    across = (
        unknown == asked[-1:]
        and value is None
        and (_across(numeric) or source.options.table == "wide")
    )
    names = [column.name for column in columns]
    keys = [
        columns[find_name(name, names, "dims", "column")]
        for name in (asked[:-1] if across else asked)
    ]
    if value in keys:
        raise FormatError("`dims` and `value` name the same column. Choose one.", option="dims")
    return keys, [*(key.name for key in keys), asked[-1]] if across else None


def _across(numeric: Sequence[Column]) -> list[Column]:
    """The value columns of a table that is plainly wide."""
    return _headed(numeric) or _along_a_line(numeric)


def _along_a_line(numeric: Sequence[Column]) -> list[Column]:
    """Columns such as Jan to Dec or wk1 to wk20, if the others have no gap to fill."""
    groups: dict[str, list[Column]] = {}
    for column in numeric:
        month = column.name.lower().rstrip(".") in MONTHS
        groups.setdefault("" if month else re.sub(r"[\d.,]+", "0", column.name), []).append(column)
    run = max(groups.values(), key=len, default=[])
    if len(run) < max(4, len(numeric) / 2) or any(c.gapped for c in _except(numeric, run)):
        return []
    return run if axis_of("", [c.name for c in run], headings=True).kind == "line" else []


def _headed(numeric: Sequence[Column]) -> list[Column]:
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


def _without_blanks(measures: Sequence[Column]) -> list[Column]:
    """An empty column is an empty slice in a wide table, but nothing beside a lone value column."""
    filled = [column for column in measures if column.numeric_share is not None]
    return filled if len(filled) == 1 else list(measures)


def _named_as_labels(column: Column) -> bool:
    if is_counter(column) or is_place(column) or column.dated:
        return True
    named = is_index(column) or _LABEL.fullmatch(column.name.casefold()) is not None
    # `temp_sensor`, with fractions and gaps, is a measurement whatever its name.
    return named and not (column.gapped and not column.whole and column.varied)


def _guess(
    columns: Sequence[Column], numeric: list[Column], value: Column | None, source: Source
) -> tuple[list[Column], list[Column]]:
    """The label columns and the value columns."""
    if source.options.table == "matrix":
        return [], numeric
    keys = _except(columns, numeric)
    measures = [value] if value else _across(numeric)
    if measures:
        others = [c for c in _except(numeric, measures) if value or c.place < measures[0].place]
        others = [column for column in others if column.numeric_share]
        likely = [c for c in others if c.whole or _named_as_labels(c) or not c.varied]
        keys += likely if len(keys) + len(likely) >= (2 if value else 1) else others
    else:
        keys, measures = _split_numbers(keys, numeric, source)
    long = len(measures) == 1 and source.options.table != "wide"
    keys.sort(key=lambda column: column.place)
    keys = modes_among(keys, 2 if long else 1, measures[0].place)
    if long and not value and (better := fuller_grid(keys, measures[0], numeric)):
        return modes_among(better[0], 2, better[1].place), [better[1]]
    if not long and keys and not source.options.duplicates and are_no_modes(keys):
        source.warn(
            "form_assumed",
            f"The columns {listing([key.name for key in keys])} do not form a grid of the rows, so "
            "each row was read as one sample. To make modes of columns, name them with `dims`.",
        )
        return [], measures
    return keys, measures


def _say_what_was_assumed(
    numeric: Sequence[Column], keys: Sequence[Column], measures: Sequence[Column], source: Source
) -> None:
    """Where only the cells, and no name, kept a column of numbers from the values."""
    unnamed = [
        column
        for column in _except(numeric, measures)
        if column.numeric_share
        and column.named
        and column.levels > 1
        and not is_total(column.name)
        and not (is_annotation(column) or names_a_line(column.name))
        and (not _named_as_labels(column) or is_counter(column) != is_counter(column, by_name=True))
    ]
    if described := [column.name for column in unnamed if column not in keys]:
        source.warn(
            "role_assumed",
            f"The columns {listing(described)} were taken to number or describe the rows, not to "
            "hold values. If they do, name the label columns with `dims`, or set table=matrix.",
        )
    if len(keys) == 1 and keys[0] in unnamed:
        source.warn(
            "role_assumed",
            f"The column {quote(keys[0].name)} was taken to label the rows, by its place and "
            "order. If it holds values, set table=matrix.",
        )


def _except(columns: Sequence[Column], unwanted: Sequence[Column]) -> list[Column]:
    left_out = set(unwanted)
    return [column for column in columns if column not in left_out]


def _split_numbers(
    text: list[Column], numeric: list[Column], source: Source
) -> tuple[list[Column], list[Column]]:
    """Numbers are labels if their name says so, or if they repeat and tell rows apart."""
    filled = [column for column in numeric if column.numeric_share is not None]
    plain = [c for c in filled if not _named_as_labels(c) and not is_annotation(c)]
    if filled and not text and _is_axis(filled[0], filled[1:]):
        return filled[:1], _without_blanks(
            [c for c in _except(numeric, filled[:1]) if not _is_aside(c, filled[:1])] or filled[1:]
        )
    measured = [c for c in plain if c.gapped or c.varied] or (plain or filled)[-1:]
    spare = _except(filled, measured)
    # Among several value columns, one called `time` is another measurement.
    named = [
        column
        for column in spare
        if _named_as_labels(column) and (column.place < measured[0].place or measured == filled[:1])
    ]
    leading = [c for c in text if not is_annotation(c) and c.place < measured[0].place] or text
    needed: list[Column] = []
    rows = len(measured[0].cells)
    for column in _except(spare, named)[: source.limits.max_modes]:
        apart = combinations(leading + named + needed) >= NEARLY_ALL * rows
        if not apart and not is_annotation(column):
            needed.append(column)
    doubtful = len(measured) > 1 or not all(column.whole for column in needed)
    if (
        needed
        and doubtful
        and not source.options.duplicates
        and not form_a_grid(leading + named + needed)
    ):
        needed = []
    keys = text + named + needed
    described = [c for c in _except(spare, keys) if _is_aside(c, keys)]
    measures = _without_blanks(_except(numeric, keys + described))
    _check_guess(
        keys, needed, measures, [c for c in _except(spare, described) if c not in keys], source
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
    return not column.gapped and column.levels > 1 and any(determines(k, column) for k in repeating)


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
    source: Source,
) -> None:
    """Refuse to guess where whole numbers could as well be labels as values.

    `needed` are the numbers that were taken as labels, and `repeating` those taken as values.
    """
    unclear, counts = [], all(column.whole for column in measures)
    lone_fractions = not counts and len(measures) == len(repeating) + 1
    full = bool(keys) and 2 * len(measures[0].cells) > prod(key.levels for key in keys)
    if lone_fractions and len(keys) > 1 and not full and source.options.table != "wide":
        unclear = [column for column in repeating if column.whole]
    if needed and counts and source.options.table != "long":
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


def _form(
    keys: list[Column], measures: list[Column], columns: Sequence[Column], source: Source
) -> TableForm:
    names = [column.name for column in measures]
    told = source.options.table
    if not measures:
        raise FormatError(
            "No column of numbers is left for the values. Name fewer in `dims`.", option="dims"
        )
    if len(measures) > 1 and told == "long":
        raise FormatError(
            f"Several columns could hold the values: {listing(names)}. Choose one with `value`.",
            option="value",
            candidates=names,
        )
    if len(measures) > 1 or told in ("wide", "matrix"):
        if len(keys) > 1 and told is None and source.options.dims is None and not _across(measures):
            source.warn(
                "form_assumed",
                f"The columns {listing(names)} were read as one more mode. "
                "To complete only one of them, name it with `value`.",
            )
        return "wide" if keys else "matrix"
    if not keys and len(columns) == 1:
        return "matrix"
    if len(keys) == 1 and (
        keys[0].numeric_share
        or all(map(is_date, keys[0].sample[:5]))
        or (keys[0].levels == len(keys[0].codes) and axis_of("", keys[0].distinct()).kind == "line")
    ):
        return "wide"
    if len(keys) < 2:
        raise FormatError(
            f"With the values in {quote(names[0])}, the table has {len(keys)} label column, and a "
            "tensor needs at least 2 modes. Add a column of labels, or name them with `dims`.",
            option="dims",
            candidates=[column.name for column in columns if column not in measures],
        )
    return "long"
