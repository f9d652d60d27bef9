"""Whether a column of numbers holds values or labels, judged by its name, place and cells."""

import re
from collections.abc import Sequence

import numpy as np

from solvers.labels import axis_of
from solvers.labels.dates import MONTHS
from solvers.labels.names import names_a_line, names_individuals, names_labels
from tensorfill.reading.context import Context
from tensorfill.reading.errors import listing, quote
from tensorfill.reading.tables.columns import Column
from tensorfill.reading.tables.design import (
    by_design,
    combinations,
    designed_keys,
    determines,
    form_a_grid,
    fuller_grid,
    independent,
)
from tensorfill.reading.tables.keys import (
    NEARLY_ALL,
    are_no_modes,
    describes_rows,
    follows_each,
    is_a_clock,
    is_annotation,
    is_counter,
    is_former_index,
    is_index,
    is_place,
    modes_among,
    names_a_place,
    restates,
)
from tensorfill.reading.tables.labels import is_total
from tensorfill.reading.tables.spelling import is_date, is_number

_LABEL = re.compile(
    r"(.*[ _])?(id|code|year|quarter|month|week|day|date|hour|minute|time|timestamp|step|period"
    r"|index|row|col|column|sample|subject|station|stn|site|sensor|channel|replicate|trial|run|user"
    r"|item|lat|latitude|lon|longitude|wavelength|emission|excitation)( ?[(\[].*)?"
)

# What follows the twelve months in a climate table: the means of the year and of its seasons.
_OF_MONTHS = re.compile(
    r"j.d|d.n|djf|mam|jja|son|ann(ual)?|year|yr|win(ter)?|spr(ing)?|summer|aut(umn)?|fall"
)
_SHORTEST_LINE, _ENOUGH_TO_RECUR = 4, 20
# A sparse list of cells has few modes, or else long ones.
_MOST_COARSE_MODES, _COARSE = 4, 10
# By chance, a column this long is in order once in 360 times.
_ORDERED_ROWS = 6


def columns_across(numeric: Sequence[Column]) -> list[Column]:
    """The value columns of a table that is plainly wide."""
    headed = headed_columns(numeric)
    # Two or three columns with numbers for names, among measurements, are measurements too.
    others = other_than(numeric, headed) if len(headed) < _SHORTEST_LINE else []
    if headed and any(c.gapped and not c.whole and not names_a_place(c) for c in others):
        return []
    return headed or _along_a_line(numeric)


def _along_a_line(numeric: Sequence[Column]) -> list[Column]:
    """Columns such as Jan to Dec or wk1 to wk20, if the others have no gap to fill."""
    groups: dict[str, list[Column]] = {}
    for column in numeric:
        month = column.name.lower().rstrip(".") in MONTHS
        groups.setdefault("" if month else re.sub(r"[\d.,]+", "0", column.name), []).append(column)
    run = max(groups.values(), key=len, default=[])
    others = other_than(numeric, run)
    if len(groups.get("", ())) == 12:
        others = [column for column in others if not _OF_MONTHS.fullmatch(column.name.casefold())]
    if len(run) < max(_SHORTEST_LINE, len(others)) or any(
        c.gapped and not names_a_place(c) for c in others
    ):
        return []
    return run if axis_of("", [c.name for c in run], headings=True).kind == "line" else []


def headed_columns(numeric: Sequence[Column]) -> list[Column]:
    """The columns under numbers or dates, or under a header of several rows."""
    if levelled := [column for column in numeric if column.heading]:
        return levelled
    axis = [
        at for at, c in enumerate(numeric) if c.named and (is_number(c.name) or is_date(c.name))
    ]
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
    if names_individuals(column.name) and column.whole and not (column.gapped or column.varied):
        return True
    # With gaps, `n` is a count and `K` is potassium.
    indexes = is_index(column) and not column.gapped
    named = indexes or _LABEL.fullmatch(column.name.casefold()) is not None
    # `temp_sensor`, with fractions and gaps, is a measurement whatever its name.
    return named and not (
        column.gapped and not column.whole and (column.varied or names_a_place(column))
    )


def guess_roles(
    columns: Sequence[Column], numeric: list[Column], values: list[Column], context: Context
) -> tuple[list[Column], list[Column]]:
    """The label columns and the value columns. `values` are those that are known already."""
    if context.options.table == "matrix":
        return [], (values if context.frame or len(values) > 1 else []) or numeric
    text = [column for column in other_than(columns, numeric) if column.sample]
    if context.frame and (index := _index_keys(text)):
        return index, values or beside_known_keys(numeric, index)
    measures = settled = values or columns_across(numeric)
    if settled:
        keys = text + _labels_beside(text, numeric, measures, bool(values))
    else:
        keys, measures = _split_numbers(text, numeric, context)
    long = len(measures) == 1 and context.options.table != "wide"
    if context.frame and not values and settled:
        measures = settled = _with_gapped(measures, numeric)
        keys = other_than(keys, measures)
    keys = sorted(_without_coordinates(keys), key=lambda column: column.place)
    # In a frame, a label that never varies is no mode, even if that leaves a single series.
    single = context.frame and not context.options.table and sum(k.levels > 1 for k in keys) == 1
    modes = modes_among(keys, 2 if long and not single else 1, measures[0].place)
    if long and not values and (better := fuller_grid(modes, measures[0], numeric)):
        return modes_among(better[0], 2, better[1].place), [better[1]]
    if context.frame and len(modes) == 1 and is_former_index(modes[0]):
        return [], measures
    told = context.options.duplicates or context.options.table == "long"
    unlabelled = context.frame and any(mode.blank.any() for mode in modes)
    if modes and not told and (unlabelled or are_no_modes(modes, measures)):
        if not (designed := designed_keys(_likeliest_first(keys), context.limits.max_modes - 1)):
            measures = settled or _widened(measures, numeric)
            _warn_of_samples(modes, measures, context)
            return [], measures
        modes = sorted(designed, key=lambda column: column.place)
    # Numbers that label nothing after all are variables, as is a year of birth with gaps.
    idle = [
        key
        for key in other_than(keys, modes)
        if key in numeric
        and ((key.blank & ~measures[0].blank).any() or not _named_as_labels(key))
        and not is_aside(key, modes)
    ]
    return modes, settled or _widened(measures, idle)


def beside_known_keys(numeric: Sequence[Column], keys: Sequence[Column]) -> list[Column]:
    """The value columns of a frame whose index, or `dims`, says what labels its rows."""
    if headed := headed_columns(numeric):
        return _with_gapped(headed, numeric)
    plain = [column for column in numeric if not is_aside(column, keys)]
    return without_blanks(plain or numeric)


def _with_gapped(measures: Sequence[Column], numeric: Sequence[Column]) -> list[Column]:
    """A frame's other measurements with gaps are filled too, as a protein beside a spectrum."""
    return _widened(measures, [column for column in numeric if column.blank.any()])


def _index_keys(labels: Sequence[Column]) -> list[Column]:
    """The levels of an index that tells all rows apart."""
    index = [column for column in labels if column.index]
    if len(index) < 2 or any(level.blank.any() for level in index):
        return []
    rows = len(index[0].codes)
    if combinations(index) < rows:
        return []
    # Beside a sample's own name, its group is only a description.
    return [level for level in index if level.levels == rows and not level.dated][:1] or index


def _labels_beside(
    text: Sequence[Column], numeric: Sequence[Column], measures: Sequence[Column], named: bool
) -> list[Column]:
    """The columns of numbers that may be labels, where the value columns are known."""
    others = [c for c in other_than(numeric, measures) if named or c.place < measures[0].place]
    others = [column for column in others if column.numeric_share]
    rows, labelled = len(measures[0].cells), list(filter(_named_as_labels, others))
    if named and (len(measures) > 1 or any(c.levels == rows for c in [*text, *labelled])):
        return labelled
    likely = [c for c in others if c.whole or c in labelled or not c.varied]
    return likely if len(text) + len(likely) >= (2 if named else 1) else others


def _without_coordinates(keys: Sequence[Column]) -> list[Column]:
    """Latitudes and longitudes that differ from row to row say where a row is, not which it is."""
    scattered = [key for key in keys if key.numeric_share and is_place(key) and key.varied]
    rest = other_than(keys, [key for key in scattered if not key.index])
    return rest if len(scattered) > 1 or by_design(rest) else list(keys)


def _likeliest_first(columns: Sequence[Column]) -> list[Column]:
    """Those that could be keys of a design: times and text, then whole numbers, then others."""

    def doubt(column: Column) -> int:
        if not column.numeric_share or column.dated or column.only_labels:
            return 0
        return 1 if _named_as_labels(column) else 2 if column.whole else 3

    def usable(column: Column) -> bool:
        recurs = column.levels < len(column.codes) and (doubt(column) < 3 or not column.varied)
        return recurs and not (column.blank.any() or is_annotation(column))

    return sorted(filter(usable, columns), key=doubt)


def _warn_of_samples(keys: Sequence[Column], measures: Sequence[Column], context: Context) -> None:
    series = ", and all rows as one series" if len(measures) == 1 else ""
    context.warn(
        "form_assumed",
        f"The columns {listing([key.name for key in keys])} do not form a grid of the rows, so "
        f"each row was read as one sample{series}. To make modes of columns, name them with "
        "`dims`.",
    )


def may_be_measured(column: Column) -> bool:
    """Whether numbers would be a variable of a sample, as an age or a time is and an id is not."""
    if not column.numeric_share or column.only_labels or is_total(column.name):
        return False
    if describes_rows(column):
        return False
    return names_a_line(column.name) or not _named_as_labels(column)


def _widened(measures: Sequence[Column], columns: Sequence[Column]) -> list[Column]:
    more = filter(may_be_measured, other_than(columns, measures))
    return sorted([*measures, *more], key=lambda column: column.place)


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
        rest = [c for c in other_than(numeric, filled[:1]) if not is_aside(c, filled[:1])]
        return filled[:1], without_blanks(rest or filled[1:])
    measured = [c for c in plain if c.gapped or c.varied] or (plain or filled)[-1:]
    spare = other_than(filled, measured)
    # Among several value columns, one called `time` is another measurement.
    named = [
        column
        for column in spare
        if _named_as_labels(column) and (column.place < measured[0].place or measured == filled[:1])
    ]
    if context.frame and len(measured) > 1:  # There, `n` and `K` are seldom indices.
        named = [column for column in named if not is_index(column)]
    members = [c for c in [*text, *named] if c.place < measured[0].place and names_labels(c.name)]
    if len(members) == 1 and not (is_a_clock(members[0]) or any(c.dated for c in text)):
        # The days of a patient's visits differ as much as measurements do.
        clocks = [c for c in measured[:-1] if follows_each(members[0], c)][:1]
        named, measured = named + clocks, other_than(measured, clocks)
    leading = [c for c in text if not is_annotation(c) and c.place < measured[0].place] or text
    needed = _further_keys(leading + named, other_than(spare, named), measured, context)
    keys = text + named + needed
    described = [c for c in other_than(spare, keys) if is_aside(c, keys)]
    measures = without_blanks(other_than(numeric, keys + described))
    return keys, _without_padding(measures, keys)


def _further_keys(
    labels: list[Column], spare: Sequence[Column], measured: Sequence[Column], context: Context
) -> list[Column]:
    """The columns of repeating numbers that the labels need to tell the rows apart."""
    rows, most = len(measured[0].cells), context.limits.max_modes
    candidates = [column for column in spare if not is_annotation(column) and column.levels > 1]
    if combinations(labels) >= NEARLY_ALL * rows:
        return _settling(labels, candidates)
    needed: list[Column] = []
    for column in candidates[:most]:
        if combinations(labels + needed) < NEARLY_ALL * rows:
            needed.append(column)
    keys = independent(labels + needed)
    if not needed or context.options.duplicates or context.options.table == "long":
        return needed
    if combinations(keys) >= NEARLY_ALL * rows and len(labels + needed) > 1:
        # Cells that lie far apart differ by chance too. Their form tells them from a table of
        # measurements: whole labels that recur, and a single value.
        alone = len(measured) == 1 and all(column.whole for column in needed)
        alone &= all(c in needed or c.levels == 1 or is_aside(c, labels + needed) for c in spare)
        recur = rows < _ENOUGH_TO_RECUR or all(3 * column.levels <= rows for column in needed)
        apart = combinations(keys) == rows or rows < _ENOUGH_TO_RECUR
        # Many coarse measurements, such as a survey's answers, look the same.
        few = apart and len(keys) <= _MOST_COARSE_MODES
        fine = all(column.levels >= _COARSE for column in needed)
        if by_design(keys) or (apart and form_a_grid(keys)) or (alone and recur and (few or fine)):
            return needed
    designed = designed_keys(_likeliest_first([*labels, *spare]), most - 1)
    return other_than(designed, labels)


def _settling(labels: list[Column], candidates: Sequence[Column]) -> list[Column]:
    """A number among the labels that tells the last few rows apart, as a second monitor's does."""
    rows = len(labels[0].codes) if labels else 0
    if len(labels) < 2 or combinations(labels) == rows:
        return []
    following = max(label.place for label in labels) + 1
    codes = [c for c in candidates if c.place <= following and c.whole and c.levels**2 <= rows]
    return [column for column in codes if combinations([*labels, column]) == rows][:1]


def _without_padding(measures: list[Column], keys: Sequence[Column]) -> list[Column]:
    """Leave out what agencies and loggers repeat in every row beside the readings."""
    constant = [c for c in measures if c.levels == 1 and c.numeric_share and not c.gapped]
    if any(key.parts for key in keys) and not any(column.named for column in measures):
        # Such as a station's number and place, which come before its readings.
        start = next((column.place for column in measures if column not in constant), 0)
        return [column for column in measures if column.place >= start]
    first, *rest = other_than(measures, constant) or measures
    if len(keys) > 1 and rest and all(restates(column, first) for column in rest):
        return [first]
    return measures


def is_aside(column: Column, keys: Sequence[Column]) -> bool:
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
