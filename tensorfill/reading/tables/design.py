"""Whether columns tell the rows apart, and whether they do so by a plan or by chance."""

from collections.abc import Sequence
from math import prod

import numpy as np

from tensorfill.reading.cells import Positions
from tensorfill.reading.tables.columns import Codes, Column

_MOST_CANDIDATES = 12
# If chance would make this many pairs of rows alike, it makes none only once in 20,000 tables.
_TELLING_PAIRS = 10
# Rows that are alike this much more rarely than by chance were entered twice by mistake.
_MISTAKES = 0.05
_SPARSEST_GRID = 4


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


def _alike(columns: Sequence[Column]) -> int:
    """The pairs of rows that these columns do not tell apart."""
    numbers, span = combination_codes(columns)
    dense = span <= 16 * len(numbers)
    counts = np.bincount(numbers) if dense else np.unique(numbers, return_counts=True)[1]
    return int(counts @ (counts - 1)) // 2


def by_design(columns: Sequence[Column]) -> bool:
    """Whether rows differ in these columns as only a plan makes them, but for a few mistakes."""
    if len(columns) < 2 or any(column.blank.any() for column in columns):
        return False
    rows, alike = len(columns[0].codes), _alike(columns)
    pairs = rows * (rows - 1) / 2
    by_chance = pairs * prod(_alike([column]) / max(pairs, 1) for column in columns)
    full = prod(column.levels for column in columns) < 1.5 * rows and not alike
    return full or (by_chance >= _TELLING_PAIRS and alike <= _MISTAKES * by_chance)


def independent(columns: Sequence[Column]) -> list[Column]:
    """Without those that never vary, or only describe another whose labels recur."""
    kept = [column for column in columns if column.levels > 1]
    for column in reversed(kept.copy()):
        others = (other for other in kept if other is not column and not other.varied)
        if any(determines(other, column) for other in others):
            kept.remove(column)
    return kept


def designed_keys(candidates: Sequence[Column], most: int) -> list[Column]:
    """The fewest of the first candidates that form a design; none if they do not."""
    keys: list[Column] = []
    for candidate in independent(candidates[:_MOST_CANDIDATES])[:most]:
        keys.append(candidate)
        # A class that came before a true key has no part in the design.
        needed, alike = keys, _alike(keys)
        for key in reversed(keys):
            rest = [other for other in needed if other is not key]
            if len(rest) > 1 and _alike(rest) <= alike:
                needed = rest
        for chosen in (needed, keys):
            if by_design(chosen):
                return chosen
    return []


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
