"""Which label columns are modes, and which only describe them."""

import re
from collections.abc import Callable, Sequence
from math import prod

import numpy as np

from app.formats.labelled.cells import Positions
from app.formats.tables.columns import Column

_INDEX = re.compile(r"[ijklmn]|(mode|dim|axis|index|idx|i)[ _]?[0-9]+")
_COUNTER = re.compile(r"id|index|row|#|no\.?|nr\.?|unnamed: 0|__index_level_0__|\.\.\.1")
_UNIT = re.compile(r"(.*[ _])?(units?|uom|einheit|unité|currency)|units?[ _].*")
_REMARK = re.compile(
    r"(.*[ _])?(notes?|comments?|remarks?|flags?|status|quality|source|description)"
)
_MOST_CODES = 5
_SPARSEST_GRID = 4
_ALIAS = re.compile(r".*(name|code|label)")
# With fewer, a pattern in a table may well be chance.
_ENOUGH_ROWS, _ENOUGH_REPEATS = 8, 4


def is_index(column: Column) -> bool:
    return _INDEX.fullmatch(column.name.casefold()) is not None


def is_annotation(column: Column) -> bool:
    """By its name, unless it holds numbers as `units` sold or air `quality` would."""
    name = column.name.casefold()
    most_codes = 1 if _UNIT.fullmatch(name) else _MOST_CODES if _REMARK.fullmatch(name) else None
    return most_codes is not None and (not column.numeric_share or column.levels <= most_codes)


def combinations(columns: Sequence[Column]) -> int:
    """How many different rows these columns have."""
    if len(columns) < 2:
        return columns[0].levels if columns else 1
    numbers: Positions = columns[0].codes.astype(np.int64)
    span = columns[0].levels
    for column in columns[1:]:
        if span * column.levels >= 1 << 62:
            distinct, numbers = np.unique(numbers, return_inverse=True)
            span = len(distinct)
        numbers *= column.levels
        numbers += column.codes
        span *= column.levels
    if span > 16 * len(numbers):
        return 1 + int(np.count_nonzero(np.diff(np.sort(numbers))))
    seen = np.zeros(span, bool)
    seen[numbers] = True
    return int(np.count_nonzero(seen))


def determines(key: Column, other: Column) -> bool:
    """Whether each of the key's labels always has the same cell in the other column."""
    if other.levels > key.levels:
        return False
    cell_of = np.empty(key.levels, np.int32)
    cell_of[key.codes] = other.codes
    return bool((cell_of[key.codes] == other.codes).all())


def no_accident(columns: Sequence[Column]) -> bool:
    """Whether, if these columns tell all rows apart, that is unlikely to be chance."""
    rows = len(columns[0].codes)
    return rows * rows > 6 * prod(column.levels for column in columns)


def fuller_grid(
    keys: Sequence[Column], value: Column, numeric: Sequence[Column]
) -> tuple[list[Column], Column] | None:
    """Other label columns and another value column, if the rows plainly form a grid on those.

    Names can mislead: a column called `time` or `n` may well hold the values.
    """
    rows, cells = len(value.cells), prod(key.levels for key in keys)
    if value.gapped or (cells <= 2 * rows and combinations(keys) == rows):
        return None
    for other in numeric:
        labels = sorted({*keys, value} - {other}, key=lambda column: column.place)
        size = prod(label.levels for label in labels)
        if other is value or len(labels) < 2 or size > _SPARSEST_GRID * rows:
            continue
        fuller = 2 * size <= cells or combinations(keys) < rows
        if fuller and no_accident(labels) and combinations(labels) == rows:
            return labels, other
    return None


def modes_among(columns: Sequence[Column], fewest: int, values_at: int) -> list[Column]:
    """Leave out the columns that tell no rows apart, while at least `fewest` remain.

    A sparse table can tell its rows apart with fewer columns than it has modes, so a column goes
    only with evidence: its name, its place after the values, or enough rows to rule out chance.
    """
    keys = list(columns)
    rows = len(keys[0].codes) if keys else 0
    leading = sum(key.place < values_at for key in keys) >= fewest

    def aside(key: Column) -> bool:
        return is_annotation(key) or (leading and key.place > values_at) or bool(key.blank.any())

    def counts_rows(key: Column, others: list[Column]) -> bool:
        named = not key.named or _COUNTER.fullmatch(key.name.casefold())
        if not named or key.levels < rows or key.numeric_share != 1:
            return False
        return fewest > 1 or (combinations(others) == rows and len(others) > 1)

    def describes_one(key: Column, others: list[Column]) -> bool:
        needed = 1 if aside(key) or _ALIAS.fullmatch(key.name.casefold()) else _ENOUGH_REPEATS
        repeating = (other for other in others if rows - other.levels >= needed)
        return key.levels == 1 or any(determines(other, key) for other in repeating)

    def adds_nothing(key: Column, others: list[Column]) -> bool:
        if fewest == 1:  # In a wide table, one column that names each row is enough.
            named_rows = any(column.levels == rows for column in keys)
        else:
            named_rows = key.levels == rows >= _ENOUGH_ROWS
        evident = aside(key) or named_rows or no_accident(others)
        return evident and combinations(others) == combinations(keys)

    rules: list[Callable[[Column, list[Column]], bool]] = [counts_rows, describes_one, adds_nothing]
    # Of two columns that say the same, the one that goes is the less likely to be the label.
    suspects = sorted(
        (key for key in keys if not is_index(key)),
        key=lambda key: (aside(key), key.levels == rows, not key.whole, key.place),
        reverse=True,
    )
    for rule in rules:
        for key in suspects:
            others = [other for other in keys if other is not key]
            if key in keys and len(others) >= fewest and rule(key, others):
                keys.remove(key)
    return keys
