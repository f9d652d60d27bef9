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
from app.formats.labelled.spelling import any_number, is_number
from app.formats.tables.columns import Column, Table
from app.formats.tables.keys import (
    combinations,
    determines,
    fuller_grid,
    is_annotation,
    is_index,
    modes_among,
    no_accident,
)
from app.formats.tables.labels import is_total
from solvers.labels.dates import parse_date

_VALUE = re.compile(r"(obs_)?values?|val|wert|valeur|valore?")
_LABEL = re.compile(
    r"(.*[ _])?(id|code|year|quarter|month|week|day|date|hour|minute|time|timestamp|step|period"
    r"|index|row|col|column|sample|subject|station|site|sensor|channel|replicate|trial|run|user"
    r"|item|lat|latitude|lon|longitude|wavelength|emission|excitation)( ?[(\[].*)?"
)


# Label columns tell nearly all rows apart; the rest may be duplicates.
_NEARLY_ALL = 0.9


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
        measures = [value] if value else _across(numeric) or _without_blanks(numeric)
    else:
        keys, measures = _guess(columns, numeric, value, source)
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
        distinct = combinations(keys) >= _NEARLY_ALL * len(keys[0].codes)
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
    if options.table in ("wide", "matrix") or _across(numeric):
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
    """The value columns of a table that is plainly wide: they are headed by numbers or dates."""
    axis = [
        at
        for at, column in enumerate(numeric)
        if is_number(column.name)
        or parse_date(column.name, "dmy")
        or parse_date(column.name, "mdy")
    ]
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
    return is_index(column) or _LABEL.fullmatch(column.name.casefold()) is not None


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
    return keys, measures


def _except(columns: Sequence[Column], unwanted: Sequence[Column]) -> list[Column]:
    left_out = set(unwanted)
    return [column for column in columns if column not in left_out]


def _split_numbers(
    text: list[Column], numeric: list[Column], source: Source
) -> tuple[list[Column], list[Column]]:
    """Numbers are labels if their name says so, or if they repeat and tell rows apart."""
    filled = [column for column in numeric if column.numeric_share is not None]
    plain = [c for c in filled if not _named_as_labels(c) and not is_annotation(c)]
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
    for column in _except(spare, named)[: source.limits.max_modes]:
        apart = combinations(leading + named + needed) >= _NEARLY_ALL * len(column.cells)
        if not apart and not is_annotation(column):
            needed.append(column)
    if not text + named + needed and len(filled) > 2 and _numbers_rows(filled[0], filled[1:]):
        named.append(filled[0])
    keys = text + named + needed
    described = [c for c in _except(spare, keys) if is_annotation(c) or _describes(c, keys)]
    measures = _without_blanks(_except(numeric, keys + described))
    _check_guess(
        keys, needed, measures, [c for c in _except(spare, described) if c not in keys], source
    )
    return keys, measures


def _describes(column: Column, keys: Sequence[Column]) -> bool:
    """Whether numbers only describe a label, as a station's height does."""
    return any(10 <= 2 * key.levels <= len(key.codes) and determines(key, column) for key in keys)


def _numbers_rows(first: Column, others: Sequence[Column]) -> bool:
    """Whether the first column labels the rows, as an index or an axis does."""
    if first.gapped or first.levels < len(first.codes):
        return False
    steps = np.diff([any_number(str(cell)) or 0.0 for cell in first.distinct()[:1000]])
    even = len(steps) > 2 and np.allclose(steps, steps[0], rtol=1e-3, atol=0)
    return (
        not first.named
        or _named_as_labels(first)
        or bool(even and not all(c.whole for c in others))
    )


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
    if lone_fractions and len(keys) > 1 and source.options.table != "wide":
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
    if len(keys) < 2:
        raise FormatError(
            f"With the values in {quote(names[0])}, the table has {len(keys)} label column, and a "
            "tensor needs at least 2 modes. Add a column of labels, or name them with `dims`.",
            option="dims",
            candidates=[column.name for column in columns if column not in measures],
        )
    return "long"
