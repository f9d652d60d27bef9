"""Which label columns are modes, and which only describe them."""

import re
from collections.abc import Callable, Sequence
from math import prod

import numpy as np

from solvers.labels.meaning import calendar_places
from solvers.labels.names import names_a_line, names_a_unit, names_labels
from tensorfill.reading.cells import Positions
from tensorfill.reading.tables.columns import Codes, Column
from tensorfill.reading.tables.spelling import is_number

_INDEX = re.compile(r"[ijklmn]|(mode|dim|axis|index|idx|i)[ _]?[0-9]+")
_ROW_NAME = re.compile(r"id|index|unnamed: 0(\.\d)?|\.\.\.1|level_0")
_COUNTER = re.compile(
    r"#|n[°º]|x(\.\d)?|(no|nr|num|number|row|line|record|rec|rn|scan|obs|seq|entry|serial|s)"
    r"([ _.]*(id|no|nr|num|number|#))?\.?"
)
_PLACE = re.compile(
    r"(.*[ _])?(lat|latitude|lon|long|lng|longitude|elev|elevation|alt|altitude|easting|northing)"
    r"([ _]?[(\[].*|[ _](m|ft|deg|dd))?"
)
_REMARK = re.compile(
    r"(.*[ _])?(notes?|comments?|remarks?|flags?|status|quality|source|description)"
    r"|(.*[ _])?(qc|qa|qualifiers?)|.*_cd"
)
NEARLY_ALL = 0.9
"""Label columns tell nearly all rows apart; the rest may be duplicates."""
_MOST_CODES = 5
_SPARSEST_GRID, _SPARSEST_MODES = 4, 20
_ALIAS = re.compile(r".*(name|code|label)")
# With fewer, a pattern in a table may well be chance.
_ENOUGH_ROWS, _ENOUGH_REPEATS = 8, 4


def is_index(column: Column) -> bool:
    return _INDEX.fullmatch(column.name.casefold()) is not None


def is_counter(column: Column, *, by_name: bool = False) -> bool:
    """Whether the column numbers the rows, as R, pandas and loggers do."""
    if column.numeric_share != 1 or not column.whole or column.gapped or column.heading:
        return False
    name = column.name.casefold()
    if column.named and not (_ROW_NAME.fullmatch(name) or _COUNTER.fullmatch(name)):
        early = column.place <= 2 and len(column.codes) >= _ENOUGH_ROWS and not is_number(name)
        return early and not (by_name or names_labels(name)) and bool((column.steps == 1).all())
    distinct = column.levels == len(column.codes)
    # An index starts again where tables were joined, and a logger's count where it was reset.
    counting = len(column.steps) > 1 and np.mean(np.abs(column.steps) == 1) >= 0.8
    if not column.named:
        return bool(
            (distinct and column.place == 1) or (counting and (distinct or column.levels > 20))
        )
    if _ROW_NAME.fullmatch(name):
        return distinct
    return bool(counting or (column.ordered and name not in ("x", "s") and column.name != "NO"))


def names_a_place(column: Column) -> bool:
    return _PLACE.fullmatch(column.name.casefold()) is not None


def is_place(column: Column) -> bool:
    """Whether it says where a row was measured. With gaps, it may itself be a measurement."""
    return names_a_place(column) and not column.gapped


def is_annotation(column: Column) -> bool:
    """By its name, unless it holds numbers as `units` sold or air `quality` would."""
    name = column.name.casefold()
    if name.endswith("_attributes"):
        return True
    most_codes = 1 if names_a_unit(name) else _MOST_CODES if _REMARK.fullmatch(name) else None
    return most_codes is not None and (not column.numeric_share or column.levels <= most_codes)


def combination_codes(columns: Sequence[Column]) -> tuple[Positions, int]:
    """A number for each row, equal where these columns are; and a bound on those numbers."""
    numbers: Positions = columns[0].codes.astype(np.int64)
    span = columns[0].levels
    for column in columns[1:]:
        if span * column.levels >= 1 << 62:
            distinct, numbers = np.unique(numbers, return_inverse=True)
            span = len(distinct)
        numbers *= column.levels
        numbers += column.codes
        span *= column.levels
    return numbers, span


def combinations(columns: Sequence[Column]) -> int:
    """How many different rows these columns have."""
    if len(columns) < 2:
        return columns[0].levels if columns else 1
    numbers, span = combination_codes(columns)
    if span > 16 * len(numbers):
        return 1 + int(np.count_nonzero(np.diff(np.sort(numbers))))
    seen = np.zeros(span, bool)
    seen[numbers] = True
    return int(np.count_nonzero(seen))


def determines(key: Column, other: Column) -> bool:
    """Whether each of the key's labels always has the same cell in the other column."""
    return owner(other, [(key.codes, key.levels)]) is not None


def owner(column: Column, modes: Sequence[tuple[Codes, int]]) -> int | None:
    """The smallest of the modes, each given by codes and size, whose index decides the cell."""
    for at in sorted(range(len(modes)), key=lambda at: modes[at][1]):
        codes, size = modes[at]
        if column.levels <= size:
            cell_of = np.empty(size, np.int32)
            cell_of[codes] = column.codes
            if (cell_of[codes] == column.codes).all():
                return at
    return None


def no_accident(columns: Sequence[Column]) -> bool:
    """Whether, if these columns tell all rows apart, that is unlikely to be chance."""
    rows = len(columns[0].codes)
    return rows * rows > 6 * prod(column.levels for column in columns)


def form_a_grid(columns: Sequence[Column]) -> bool:
    """Whether the rows fill much of the columns' grid, or share far fewer cells than by chance."""
    rows, cells = len(columns[0].codes), min(prod(column.levels for column in columns), 1 << 62)
    shared = rows - combinations(columns)
    by_chance = rows + cells * np.expm1(-rows / cells)
    return 3 * shared <= by_chance and (no_accident(columns) or _SPARSEST_GRID * rows >= cells)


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
        if not is_counter(key):
            return False
        if len(others) >= fewest > 1 and key.levels == rows:
            return True
        apart, timed = combinations(others), [other for other in others if other.dated]
        if apart < rows:  # A clock repeats an hour in autumn.
            return apart >= NEARLY_ALL * rows and any(":" in time.sample[-1] for time in timed)
        return len(others) > 1 or bool(timed) or not key.named

    def beside_one_series(key: Column, others: list[Column]) -> bool:
        timed = len(others) == 1 and others[0].dated and others[0].levels >= NEARLY_ALL * rows
        return timed and key.levels > 1 and (aside(key) or _is_calendar(key))

    def describes_one(key: Column, others: list[Column]) -> bool:
        needed = 1 if aside(key) or _ALIAS.fullmatch(key.name.casefold()) else _ENOUGH_REPEATS
        repeating = (other for other in others if rows - other.levels >= needed)
        return key.levels == 1 or any(determines(other, key) for other in repeating)

    def adds_nothing(key: Column, others: list[Column]) -> bool:
        if fewest == 1:  # In a wide table, one column that names each row is enough.
            named_rows = any(column.levels == rows for column in keys)
            if any(other.dated for other in others) and not aside(key) and _names_series(key):
                return False
        else:
            named_rows = key.levels == rows >= _ENOUGH_ROWS
        evident = aside(key) or named_rows or no_accident(others)
        return evident and combinations(others) == combinations(keys)

    rules: list[Callable[[Column, list[Column]], bool]] = [
        counts_rows,
        describes_one,
        adds_nothing,
        beside_one_series,
    ]
    names = [
        key.place for key in keys if key.levels == rows and not (key.numeric_share or key.dated)
    ]

    def suspicion(key: Column) -> tuple[bool, bool, bool, bool, int]:
        """Of two columns that say the same, the one that goes is the less likely to be the label.

        A time outlasts all but a name for each row that comes before it.
        """
        time = key.dated and not any(place < key.place for place in names)
        return aside(key), not time, key.levels == rows, not key.whole, key.place

    suspects = sorted((key for key in keys if not is_index(key)), key=suspicion, reverse=True)
    for rule in rules:
        for key in suspects:
            others = [other for other in keys if other is not key]
            least = 1 if rule in (counts_rows, beside_one_series) else fewest
            if key in keys and len(others) >= least and rule(key, others):
                keys.remove(key)
    return keys


def _is_calendar(key: Column) -> bool:
    """Whether the column only restates part of a date."""
    return names_a_line(key.name) or calendar_places(sorted(set(key.sample))) is not None


def _names_series(key: Column) -> bool:
    """Whether it names sensors that take turns, although their clocks make every time different."""
    rows = len(key.codes)
    if not 1 < key.levels <= rows / 5 or _is_calendar(key):
        return False
    turns = key.levels > 2 and np.mean(key.codes[1:] != key.codes[:-1]) >= 0.95 and rows >= 40
    return names_labels(key.name) or bool(turns)


def are_no_modes(keys: Sequence[Column]) -> bool:
    """Whether label columns only describe the rows: classes that many share, or one row's names."""
    rows, timed = len(keys[0].codes), any(key.dated for key in keys)
    if 2 * combinations(keys) < rows:
        return not timed
    seldom_repeated = 3 * max(key.levels for key in keys) > rows
    sparse = prod(key.levels for key in keys) > _SPARSEST_MODES * rows
    return sparse and seldom_repeated and not (timed and len(keys) == 2)
