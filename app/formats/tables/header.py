"""Finding where a table starts, below any title, and whether its first row names the columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from app.formats.intake.source import Source
from solvers.labels.names import names_a_line, names_labels
from tensorfill.reading.errors import FormatError
from tensorfill.reading.tables.body import Body, Row, cells_at, extent
from tensorfill.reading.tables.header_levels import Header, level_rows, stacked_header
from tensorfill.reading.tables.spelling import (
    any_number,
    are_year_names,
    is_gap,
    is_limit,
    is_number,
    is_whole,
    is_word,
)

HEAD_ROWS = 200
"""How many rows the guess looks at."""
# How unlikely it is that a row of numbers is in its order by chance, from least to most.
_DISORDERED, _IN_ORDER, _LONG_IN_ORDER, _EVENLY_SPACED = range(4)


@dataclass(frozen=True)
class Start:
    """Rows are counted from 0."""

    rows: list[int]
    """Those of the header, if there is one."""
    data: int
    header: Header | None = None

    @property
    def header_row(self) -> int:
        return self.rows[0] + 1 if self.rows else 0


def head_rows(source: Source) -> int:
    """How many rows `find_start` needs."""
    return HEAD_ROWS + max(source.options.header_rows or [0])


def find_start(given: Sequence[Row], source: Source) -> Start:
    filled = [at for at, row in enumerate(given) if any(row)]
    if not filled:
        raise FormatError("The table is empty. Send at least one row of values.")
    told = source.options.header_rows
    for number in filter(None, told or []):
        if number - 1 not in filled:
            raise FormatError(f"Row {number} is empty, so it is no header.", option="header_row")
    missing = {word for word in source.options.missing_words if is_word(word)}
    rows = [["NA" if cell in missing else cell for cell in row] for row in given]
    if told and told != [0]:
        body = Body([rows[at] for at in filled if at >= told[-1]] or rows)
        levels = [number - 1 for number in told]
        if len(levels) > 2 and not any(body.values(rows[levels[-1]])[-2:]):
            levels.pop()  # It names only the label columns.
        if len(levels) == 1 and (found := level_rows(rows, levels[0], body)):
            levels = found if found[0] == levels[0] else levels
        return _headed(given, rows, levels, body, source)
    body = Body([rows[at] for at in filled])
    untitled = [at for at in filled if not body.is_title(rows[at])] or filled
    if told is None:
        first = _first_row(rows, untitled, body)
        if found := level_rows(rows, first, body):
            return _headed(given, rows, found, body, source)
        if _is_header(
            rows[first], [rows[at] for at in filled if at > first], body, first + 1, source
        ):
            return _headed(given, rows, [first], body, source)
        # What was passed over as a remark may be a header that leaves columns unnamed.
        if above := [at for at in untitled if at < first and body.names_columns(rows[at])]:
            return _headed(given, rows, above[-1:], body, source)
    # Rows of empty cells at the very top are data, unless they are part of a margin.
    bare = untitled[0] == filled[0] and body.used[0] == 0
    return Start([], 0 if bare and len(rows[0]) == body.width else untitled[0])


def _first_row(rows: Sequence[Row], untitled: list[int], body: Body) -> int:
    """The header, or else the first row of values: what follows an instrument's preamble."""
    first = next((at for at in untitled if not body.is_remark(rows[at])), untitled[0])
    latest = None
    for at, following in pairwise(untitled):
        row = rows[at]
        if body.is_data(row) and body.covers(row):
            if body.is_data(rows[following]) or are_year_names(body.values(row)):
                break
        elif at >= first and body.only_names(row) and row != rows[first]:
            # Directly below a header stand its units.
            adjacent = at - 1 in (first, latest)
            if not adjacent or _is_setting(rows[at - 1], row, body):
                first = at
            latest = at
    below = next((at for at in range(first + 1, len(rows)) if any(rows[at])), None)
    if below and body.heads(rows[first], rows[below], apart=below > first + 1):
        return below
    return first


def _is_setting(row: Row, below: Row, body: Body) -> bool:
    """Such as `Model, UV-1800` above `Wavelength, Abs`, or a logger's line about itself."""
    if extent(row) > max(body.width, extent(below)) or row[0].endswith((":", "=")):
        return True
    pair = extent(row) == 2 and bool(row[0]) and not names_labels(row[0])
    return pair and (names_a_line(below[0]) or is_number(row[1]))


def _headed(
    given: Sequence[Row], rows: Sequence[Row], levels: list[int], body: Body, source: Source
) -> Start:
    """`given` are the rows as they were read, and `rows` have NA for what `missing` lists."""
    data = levels[-1] + 1
    if len(levels) > 1:
        below = given[data] if data < len(given) else []
        header, names_below = stacked_header([given[at] for at in levels], below, body.width)
        data += names_below
    else:
        names = list(given[levels[0]])
        if names[0] in ("#", "%") and extent(names) > body.width:
            del names[0]
        header = Header([re.sub(r"^(?:% +|# *)(?=.)", "", names[0]), *names[1:]])
    for at in range(data, len(rows) - 1):
        if any(rows[at]) and not body.describes_columns(rows[at]):
            break
        if any(rows[at]):
            source.warn("row_ignored", f"Row {at + 1} holds units, not values, and was left out.")
            data = at + 1
    return Start(levels, data, header)


def _is_header(row: Row, below: Sequence[Row], body: Body, number: int, source: Source) -> bool:
    values = body.values(row)
    words, limits = sum(map(is_word, values)), sum(map(is_limit, values))
    # Among words, or on their own, `<5` and `>=65` name classes.
    if (
        2 * (words + limits * bool(words)) >= len(values)
        or len(set(values)) == limits == len(values) > 1
    ):
        return True
    if {cell.casefold() for cell in row} & _named_columns(source):
        return True
    if body.names_dates(row) and body.covers(row):
        return len(set(values)) == len(values) and not any(map(is_gap, values))
    if is_word(values[0]):
        return _is_corner(values, [body.values(other) for other in below[:20]])
    for place, label in zip(body.textual, body.labels(row), strict=True):
        if label and any(cells_at(other, [place]) == [label] for other in below):
            return False
    return _is_axis(row, below, body, number, source)


def _is_corner(values: Row, below: Sequence[Row]) -> bool:
    """Whether a word before numbers names the first column, and is no slip among the values."""
    word, *axis = values
    if re.match(r"[-+<>.]?\d", word) and not re.fullmatch(r"2 ?(theta|θ).*", word.lower()):
        return False
    if any(word in other for other in below) or len(set(axis)) < len(axis) or not all(axis):
        return False
    whole = all(is_whole(cell) or is_word(cell) for cell in axis)
    unlike = whole and any(is_number(c) and not is_whole(c) for row in below for c in row[1:])
    side = _regularity([other[0] for other in below]) > _IN_ORDER
    return names_labels(word) or unlike or side or _regularity(axis) > _IN_ORDER


def _is_axis(row: Row, below: Sequence[Row], body: Body, number: int, source: Source) -> bool:
    """Whether a row of numbers labels the columns, as years or wavelengths do."""
    labels = body.labels(row)
    # An empty corner stands over a first column of numbers that label the rows.
    corner = not labels and not body.values(row)[0]
    axis, *others = (body.values(each)[corner:] for each in [row, *below[:20]])
    if any(is_gap(cell) or is_limit(cell) for cell in axis) or len(set(axis)) < len(axis):
        return False
    if are_year_names(axis) and not (others and all(map(are_year_names, others))):
        return True
    side = [cells_at(other, body.used[:1])[0] for other in below]
    if not others or (corner and not all(side)):
        return False
    whole = all(is_whole(cell) or is_word(cell) for cell in axis)
    unlike = whole and any(is_number(c) and not is_whole(c) for other in others for c in other)
    if any(map(is_word, axis)):  # A name among names, or a slip of the hand among values.
        return unlike
    regularity = _regularity(axis)
    stands_out = regularity > max(_IN_ORDER, np.median([_regularity(other) for other in others]))
    counts = axis == [str(count) for count in range(len(axis))]
    if not labels and not corner:
        if (counts and unlike) or (stands_out and regularity == _EVENLY_SPACED):
            read, other = ("column names", 0) if counts and unlike else ("values", number)
            source.warn(
                "header_assumed",
                f"Row {number} is evenly spaced, and was read as {read}. "
                f"If that is wrong, set header_row={other}.",
            )
        return counts and unlike
    if stands_out or (unlike and len(axis) > 2) or (counts if corner else not any(labels)):
        return True
    if len(axis) > 1 and (regularity and _regularity(side) if corner else regularity or whole):
        raise FormatError(
            f"Row {number} could be the header or the first row of values. "
            f"Set header_row={number} if it names the columns, and header_row=0 if not.",
            option="header_row",
            candidates=[str(number), "0"],
        )
    return False


def _named_columns(source: Source) -> set[str]:
    names = [*(source.options.dim_names or []), *source.options.value_names]
    return {name.casefold() for name in names if is_word(name)}


def _regularity(cells: Row) -> int:
    numbers = (any_number(cell) for cell in cells)
    steps = np.diff([number for number in numbers if number is not None and abs(number) < 1e300])
    if not len(steps) or not ((steps > 0).all() or (steps < 0).all()):
        return _DISORDERED
    if len(steps) > 1 and np.allclose(steps, steps[0], rtol=1e-3, atol=0):
        return _EVENLY_SPACED
    return _LONG_IN_ORDER if len(steps) > 4 else _IN_ORDER
