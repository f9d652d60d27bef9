"""Deciding which of a table's columns hold labels and which hold values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tensorfill.reading.context import Context
from tensorfill.reading.coordinates import look_like_indices
from tensorfill.reading.dims import find_name
from tensorfill.reading.errors import FormatError, listing, quote
from tensorfill.reading.model import TableForm
from tensorfill.reading.tables.columns import Column, Table
from tensorfill.reading.tables.design import by_design, combinations
from tensorfill.reading.tables.evidence import (
    beside_known_keys,
    columns_across,
    guess_roles,
    headed_columns,
    is_aside,
    may_be_measured,
    other_than,
    say_what_was_assumed,
    without_blanks,
)
from tensorfill.reading.tables.keys import NEARLY_ALL, is_annotation, is_counter, is_place
from tensorfill.reading.tables.spelling import any_number, is_number

_VALUE = re.compile(r"(obs_)?values?|val|wert|valeur|valore?")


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


def find_roles(table: Table, columns: Sequence[Column], context: Context) -> Roles:
    options = context.options
    numeric = _numeric(columns, table.has_header, context)
    if not table.has_header and len(numeric) == len(columns):
        return _bare_numbers(columns, context)
    values = _value_columns(columns, numeric, context)
    numeric += other_than(values, numeric)
    if not any(column.numeric_share for column in numeric) and not values:
        raise FormatError(
            f"None of the columns {listing([column.name for column in columns])} holds numbers. "
            "Name the one with the values with `value`, to see what is wrong in it.",
            option="value",
            candidates=[column.name for column in columns],
        )
    keys, names = _keys_asked_for(columns, numeric, values, context)
    if keys is not None:
        numeric = other_than(numeric, keys)
        if context.frame:
            measures = values or beside_known_keys(numeric, keys)
        else:
            aside = [c for c in numeric if is_counter(c, by_name=True) or is_place(c) or c.dated]
            plain = other_than(numeric, aside)
            measures = values or headed_columns(numeric) or without_blanks(plain or numeric)
    else:
        keys, measures = guess_roles(columns, numeric, values, context)
        if not values and options.table != "matrix":
            say_what_was_assumed(numeric, keys, measures, context)
    if context.frame and len(keys) > 1 and not (values or columns_across(measures)):
        # A number that is the same in every row of a long frame only describes it.
        measures = [c for c in measures if c.gapped or c.varied or c.levels > 1] or measures
    indexed = options.index_base is not None or options.shape is not None
    roles = Roles(keys, measures, _form(keys, measures, columns, context), names, indexed)
    if indexed and roles.form != "long":
        raise FormatError(
            "`shape` and `index_base` apply to a long table of indices, and this one is not long. "
            "Leave them out, or name the value column with `value`.",
            option="shape" if options.shape else "index_base",
        )
    return roles


def _numeric(columns: Sequence[Column], has_header: bool, context: Context) -> list[Column]:
    """The columns that could hold values. A few words do not make one a column of labels."""
    numeric: list[Column] = []
    for column, before in zip(columns, [None, *columns], strict=False):
        share = column.numeric_share
        follows = bool(numeric) and before is numeric[-1]
        if column.only_labels:
            continue
        if column.named and is_number(column.name):
            fits = True
        elif share is None:
            fits = not is_annotation(column) and (before is not None or not has_header)
            fits |= context.frame and column.type == "number" and before is None
        elif share == 0:
            fits = set(column.sample) <= set(context.options.missing_words)
        elif before is None and has_header:
            measured = share > 0.5 and column.gapped and not column.whole
            fits = (share == 1 or measured) and not column.padded
        else:
            fits = (share >= 0.5 or follows) and not (column.padded and column is not columns[-1])
        if fits or (context.options.table == "matrix" and (share != 0 or not has_header)):
            numeric.append(column)
    return numeric


def _bare_numbers(columns: Sequence[Column], context: Context) -> Roles:
    """Numbers without a header are a matrix, unless all but the last are indices."""
    options, keys = context.options, list(columns[:-1])
    told = (
        options.table == "long"
        or (options.index_base, options.value) != (None, None)
        or len(options.dim_names or []) > 2
        or len(options.sizes or []) == len(keys) > 1
    )
    if options.table == "wide":
        return Roles(keys[:1], list(columns[1:]), "wide", options.dim_names)
    whole = all(key.whole and key.numeric_share == 1 and not key.gapped for key in keys)
    if not told and options.table is None and whole and 2 <= len(keys) <= context.limits.max_modes:
        indices = np.array([[any_number(cell) or 0 for cell in key.sample] for key in keys]).T
        repeating = any(2 * key.levels <= len(key.codes) for key in keys)
        distinct = combinations(keys) >= NEARLY_ALL * len(keys[0].codes)
        if repeating and distinct and not columns[-1].whole:
            told = True
            context.warn(
                "form_assumed",
                "Each row was read as labels followed by a value. If the file is a matrix, "
                "set table=matrix.",
            )
        elif repeating and distinct and look_like_indices(indices) and context.frame:
            told = by_design(keys)
        elif repeating and distinct and look_like_indices(indices):
            raise FormatError(
                "The table has no header, and could be a matrix or a list of indices, each "
                "followed by a value. Set `table` to matrix or long.",
                option="table",
                candidates=["matrix", "long"],
            )
    if not told:
        return Roles([], list(columns), "matrix", options.dim_names)
    value = (_value_columns(columns, columns, context) or columns)[-1]
    keys = [column for column in columns if column is not value]
    counting = whole and all({"0", "1"} & set(map(str, key.distinct())) for key in keys)
    indexed = counting or options.index_base is not None or options.shape is not None
    return Roles(keys, [value], "long", options.dim_names, indexed)


def _value_columns(
    columns: Sequence[Column], numeric: Sequence[Column], context: Context
) -> list[Column]:
    """Those that `value` names, or else the one whose own name says so."""
    options, names = context.options, [column.name for column in columns]
    if options.value is not None:
        whole = options.value.strip().casefold() in map(str.casefold, names)
        asked = [options.value] if whole else options.value_names or [options.value]
        return [
            columns[at] for at in sorted({find_name(n, names, "value", "column") for n in asked})
        ]
    if options.table in ("wide", "matrix") or headed_columns(numeric):
        return []
    taken = {name.casefold() for name in options.dim_names or []}
    named = [
        c for c in columns if _VALUE.fullmatch(c.name.casefold()) and c.name.casefold() not in taken
    ]
    if len(named) != 1 or named[0].only_labels or named[0].numeric_share is None:
        return []
    if context.frame and options.table != "long" and _has_company(named[0], columns, numeric):
        return []
    # A measurement with gaps of its own shows that `value` is one variable among several.
    measured = (c for c in numeric if c.numeric_share and not (is_annotation(c) or is_place(c)))
    gapped = (c for c in measured if 0 < c.blank.mean() < 0.5 and c.varied)
    rivals = (column for column in gapped if (column.blank != named[0].blank).any())
    return [] if options.table != "long" and any(rivals) else named


def _has_company(value: Column, columns: Sequence[Column], numeric: Sequence[Column]) -> bool:
    """Whether another column holds measurements too, which a frame's owner expects to count."""
    labels = other_than(columns, numeric)
    others = (c for c in other_than(numeric, [value]) if may_be_measured(c))
    return any((c.blank.any() or c.varied) and not is_aside(c, labels) for c in others)


def _keys_asked_for(
    columns: Sequence[Column], numeric: Sequence[Column], values: Sequence[Column], context: Context
) -> tuple[list[Column] | None, list[str] | None]:
    """The columns in `dims`, and the names in it that are for modes without a column."""
    asked = context.options.dim_names
    if asked is None:
        return None, None
    known = {column.name.casefold() for column in columns}
    unknown = [name for name in asked if name.casefold() not in known]
    if not any(column.named for column in columns) and unknown:
        return None, asked
    if len(unknown) == len(asked) == 2 and (
        not columns[0].named or context.options.table == "matrix"
    ):
        return None, asked
    # One more name, after the label columns, is for the mode across a wide table.
    across = (
        unknown == asked[-1:]
        and not values
        and (columns_across(numeric) or context.options.table == "wide")
    )
    names = [column.name for column in columns]
    keys = [
        columns[find_name(name, names, "dims", "column")]
        for name in (asked[:-1] if across else asked)
    ]
    if set(values) & set(keys):
        raise FormatError("`dims` and `value` name the same column. Choose one.", option="dims")
    return keys, [*(key.name for key in keys), asked[-1]] if across else None


def _form(
    keys: list[Column], measures: list[Column], columns: Sequence[Column], context: Context
) -> TableForm:
    names = [column.name for column in measures]
    told = context.options.table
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
        if (
            len(keys) > 1
            and told is None
            and context.options.dims is None
            and not columns_across(measures)
        ):
            context.warn(
                "form_assumed",
                f"The columns {listing(names)} were read as one more mode. "
                "To complete only one of them, name it with `value`.",
            )
        return "wide" if keys else "matrix"
    if len(keys) > 1:
        return "long"
    if told == "long":
        raise FormatError(
            f"With the values in {quote(names[0])}, the table has {len(keys)} label column, and a "
            "long one needs at least 2. Add a column of labels, or name them with `dims`.",
            option="dims",
            candidates=[column.name for column in columns if column not in measures],
        )
    return "wide" if keys else "matrix"
