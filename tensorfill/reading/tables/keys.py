"""Which label columns are modes, and which only describe them."""

import re
from collections.abc import Callable, Sequence
from math import prod

import numpy as np

from solvers.labels.meaning import calendar_places
from solvers.labels.names import names_a_line, names_a_unit, names_labels
from solvers.settings import MAX_ORDER
from tensorfill.reading.cells import Values
from tensorfill.reading.tables.columns import Column
from tensorfill.reading.tables.design import (
    by_design,
    combination_codes,
    combinations,
    determines,
    no_accident,
)
from tensorfill.reading.tables.spelling import is_gap, is_number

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
_SPARSEST_MODES = 20
_ALIAS = re.compile(r".*(name|code|label)")
# With fewer, a pattern in a table may well be chance.
_ENOUGH_ROWS, _ENOUGH_REPEATS = 8, 4


def is_index(column: Column) -> bool:
    return _INDEX.fullmatch(column.name.casefold()) is not None and column.whole


def is_counter(column: Column, *, by_name: bool = False) -> bool:
    """Whether the column numbers the rows, as R, pandas and loggers do."""
    if column.numeric_share != 1 or not column.whole or column.gapped or column.heading:
        return False
    name = column.name.casefold()
    if name.startswith("unnamed: 0"):  # Whatever it holds, pandas once numbered the rows with it.
        return True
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


def is_former_index(column: Column) -> bool:
    """Whether it has the numbers that pandas gave the rows, and so says nothing about them."""
    name = column.name.casefold()
    if column.type != "number" and not column.is_text:  # Durations, or the ranks of classes.
        return False
    return name != "id" and _ROW_NAME.fullmatch(name) is not None and is_counter(column)


def names_a_place(column: Column) -> bool:
    return _PLACE.fullmatch(column.name.casefold()) is not None


def is_place(column: Column) -> bool:
    """Whether it says where a row was measured. With gaps, it may itself be a measurement."""
    return names_a_place(column) and not column.gapped


def describes_rows(column: Column) -> bool:
    """Whether it is a remark, a place, a row's number or a date, and so no measurement."""
    return is_annotation(column) or is_place(column) or is_counter(column) or column.dated


def is_annotation(column: Column) -> bool:
    """By its name, unless it holds numbers as `units` sold or air `quality` would."""
    name = column.name.casefold()
    if name.endswith("_attributes") or column.mixed:
        return True
    most_codes = 1 if names_a_unit(name) else _MOST_CODES if _REMARK.fullmatch(name) else None
    return most_codes is not None and (not column.numeric_share or column.levels <= most_codes)


def restates(column: Column, other: Column) -> bool:
    """Whether whole numbers only put another column on a scale, as an air quality index does."""
    repeats = len(other.codes) - other.levels >= _ENOUGH_REPEATS
    if column.gapped or other.gapped or not (repeats and column.whole) or other.whole:
        return False
    return column.levels > _MOST_CODES and determines(other, column)


def modes_among(columns: Sequence[Column], fewest: int, values_at: int) -> list[Column]:
    """Leave out the columns that tell no rows apart, while at least `fewest` remain.

    A sparse table can tell its rows apart with fewer columns than it has modes, so a column goes
    only with evidence: its name, its place after the values, or enough rows to rule out chance.
    """
    keys = list(columns)
    rows = len(keys[0].codes) if keys else 0
    if fewest > 1 and rows >= _ENOUGH_ROWS and (only := _sufficient(keys)):
        return [only]
    leading = sum(key.place < values_at for key in keys) >= fewest

    def aside(key: Column) -> bool:
        if is_annotation(key) or key.type == "binary":
            return True
        return (leading and key.place > values_at and not key.index) or bool(key.blank.any())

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
            if not aside(key) and len(others) == 1 and follows_each(key, others[0]):
                return False
            times = [other for other in others if other.dated]
            if times and not aside(key) and _names_series(key, times[0]):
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


def _sufficient(keys: Sequence[Column]) -> Column | None:
    """A time or a name that tells the rows apart alone, where the other keys form no grid."""
    rows = len(keys[0].codes)
    varied = [key for key in keys if key.levels > 1]
    for key in sorted(varied, key=lambda key: not key.dated) if len(varied) > 1 else []:
        others = [other for other in varied if other is not key]
        if key.dated:
            # Readings that come at even steps are one series, whatever else is said of each.
            others = [other for other in others if not _is_calendar(other)]
            alone = key.levels == rows and _are_steady(key.intervals)
            alone = alone and not any(_names_series(other, key) for other in others)
        else:
            alone = key.levels == rows and not (key.numeric_share or is_annotation(key))
            alone = alone and not any(other.dated for other in others)
        recurring = [other for other in others if other.levels < rows]
        if alone and (len(recurring) < 2 or combinations(recurring) < NEARLY_ALL * rows):
            return key
    return None


def _steps_within(member: Column, time: Column) -> Values:
    """From each row to the member's next, at the top of the table."""
    moments = np.cumsum(np.append(0, time.intervals))
    codes = member.codes[: len(moments)]
    order = np.argsort(codes, kind="stable")
    steps: Values = np.diff(moments[order])[np.diff(codes[order]) == 0]
    return steps


def follows_each(member: Column, clock: Column) -> bool:
    """Whether the clock runs on within each member and starts again with the next."""
    if not is_a_clock(clock) or clock.gapped or member.varied or clock.ordered:
        return False
    if (clock.intervals > 0).all():  # It never starts again, so any class would seem to follow it.
        return False
    steps = _steps_within(member, clock)
    return len(steps) >= 2 * _ENOUGH_ROWS and bool((steps > 0).all())


def _are_steady(steps: Values) -> bool:
    usual = np.median(steps) if len(steps) else 0
    return bool(usual and np.mean(np.abs(steps / usual - 1) < 0.15) >= NEARLY_ALL)


def _names_series(key: Column, time: Column) -> bool:
    """Whether it names sensors that take turns, although their clocks make every time different."""
    rows = len(key.codes)
    if not time.dated or not 1 < key.levels <= rows / 5 or _is_calendar(key):
        return False
    # In a table that lists one series after another, the time starts again with each.
    steps = time.intervals
    changes = np.diff(key.codes[: len(steps) + 1]) != 0
    if changes.any() and np.array_equal(steps * np.median(steps) < 0, changes):
        return True
    own = _steps_within(key, time)
    if len(own) >= _ENOUGH_ROWS and _are_steady(own) and not _are_steady(steps):
        return True
    turns = key.levels > 2 and np.mean(key.codes[1:] != key.codes[:-1]) >= 0.95 and rows >= 40
    return names_labels(key.name) or bool(turns)


def is_a_clock(key: Column) -> bool:
    """Whether its labels are times, or numbers such as the day of a visit."""
    return key.dated or (bool(key.numeric_share) and names_a_line(key.name))


def are_scattered(keys: Sequence[Column]) -> bool:
    """Whether the rows fill next to nothing of the grid, and one key's labels seldom recur."""
    rows = len(keys[0].codes)
    seldom_repeated = 3 * max(key.levels for key in keys) > rows
    return seldom_repeated and prod(key.levels for key in keys) > _SPARSEST_MODES * rows


def are_no_modes(keys: Sequence[Column], measures: Sequence[Column]) -> bool:
    """Whether label columns only describe the rows: classes that many share, or one row's names.

    Otherwise, rows with the same labels and other values are mistakes, to be asked about.
    """
    rows, distinct, long = len(keys[0].codes), combinations(keys), len(measures) == 1
    timed, few = any(key.dated for key in keys), rows < _ENOUGH_ROWS
    if len(keys) + (not long) > MAX_ORDER:
        return True
    if not (few or timed) and any(key.blank.mean() > 1 - NEARLY_ALL for key in keys):
        return not by_design([key for key in keys if not key.blank.any()])
    if distinct < rows and any(_conflict(keys, column) for column in measures):
        replicates = distinct < NEARLY_ALL * rows
        if timed:
            return replicates and len(keys) > 2 and not few
        if few:
            return 2 * distinct < rows
        return not by_design(keys) and (replicates or not long or len(keys) == 1)
    if long:
        return False
    if 2 * distinct < rows:
        return not timed
    if len(keys) == 2 and (timed or follows_each(*keys) or follows_each(*keys[::-1])):
        return False
    if len(keys) == 2 and any(map(is_a_clock, keys)) and by_design(keys):
        return False
    return are_scattered(keys)


def _conflict(keys: Sequence[Column], column: Column) -> bool:
    """Whether rows with the same labels have different values in this column."""
    given = ~np.array([is_gap(str(cell)) for cell in column.distinct()])[column.codes]
    cells = combination_codes(keys)[0][given]
    return len(np.unique(combination_codes([*keys, column])[0][given])) > len(np.unique(cells))
