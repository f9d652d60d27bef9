"""Which index levels and columns of a DataFrame say where a row belongs."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np
import pandas as pd

from solvers import Axis
from solvers.algebra import Indices
from solvers.labels.names import names_a_line
from solvers.records import Notice
from solvers.settings import MAX_ORDER
from tensorfill.data.columns import Series, stray_text
from tensorfill.data.indexes import Index, axis_of_index, levels, with_times
from tensorfill.data.tensor import Roles, listed
from tensorfill.errors import invalid_data

_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
# If chance would make this many pairs of rows alike, it makes none only once in 20,000 tables.
_TELLING_PAIRS = 10
# Rows that are alike this much more rarely than by chance were entered twice by mistake.
_MISTAKES = 0.05
_MOST_CANDIDATES = 12
# What pandas calls an index without a name, once it has become a column.
_FORMER_INDEX = re.compile(r"Unnamed: 0(\.\d+)?|index|level_0")


@dataclass(frozen=True, eq=False)
class Key:
    """An index level, a column, or the columns that together spell a time."""

    name: str
    values: Index
    columns: tuple[int, ...] = ()

    @cached_property
    def _levels(self) -> tuple[Indices, Index]:
        return levels(self.values)

    @property
    def codes(self) -> Indices:
        return self._levels[0]

    @property
    def labels(self) -> Index:
        return self._levels[1].rename(self.name)

    @property
    def size(self) -> int:
        return len(self._levels[1])

    @property
    def numeric(self) -> bool:
        return self.values.dtype.kind in "iuf"

    @cached_property
    def axis(self) -> Axis:
        return axis_of_index(self.name, self.labels)

    def follows(self, other: "Key") -> bool:
        """Whether it only describes the other, as a station's height does."""
        return self.size <= other.size and len(_counts([other, self])) == other.size


def counts_rows(values: Index) -> bool:
    if values.dtype.kind not in "iu" or values.hasnans:
        return False
    if _FORMER_INDEX.fullmatch(str(values.name)) and values.is_unique:
        return True
    return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values.to_numpy()) == 1).all())


def find_keys(
    frame: pd.DataFrame, roles: Roles, numeric: Collection[int]
) -> tuple[list[Key], list[Notice]]:
    """`numeric` are the columns that could be values. Without keys, the rows are one mode."""
    index = _index_keys(frame.index)
    columns = [
        Key(str(name), pd.Index(frame.iloc[:, place]), (place,))
        for place, name in enumerate(frame.columns)
        if str(name) not in listed(roles.value) and _holds_labels(frame.iloc[:, place])
    ]
    calendar = [] if any(key.name == "time" for key in index + columns) else _calendar(columns)
    known = {key.name: key for key in [*columns, *calendar, *index]}
    if roles.dims is not None:
        if unknown := [name for name in listed(roles.dims) if name not in known]:
            raise invalid_data(
                f"'dims' names {unknown[0]!r}, which is no column or index level: "
                f"choose among {', '.join(map(repr, list(known)[:20]))}"
            )
        return _checked([known[name] for name in listed(roles.dims)]), []
    if roles.model and roles.model[0].labels is None:
        return [], []
    if same := [known[axis.name] for axis in roles.model if axis.name in known]:
        return _checked(same), []
    spelt = {place for key in calendar for place in key.columns}
    columns = calendar + [key for key in columns if key.columns[0] not in spelt]
    usable = [key for key in columns if not key.values.hasnans]
    usable = [key for key in usable if not key.numeric or key.columns[0] in numeric]
    # Past the first column, numbers among which a word has strayed are measurements.
    usable = [
        key for key in usable if key.columns == (0,) or not stray_text(key.values.to_series())
    ]
    keys = _infer([key for key in index if not key.values.hasnans], usable, set(numeric) - spelt)
    keys.sort(key=lambda key: key.columns)
    unused = [key for key in index + columns if key not in keys and not key.numeric]
    return _checked(keys), _doubts(keys, unused, len(set(numeric) - spelt))


def _holds_labels(column: Series) -> bool:
    try:
        return bool(column.dtype != object or column.nunique() >= 0)
    except TypeError:  # It holds lists, or the like.
        return False


def _index_keys(index: Index) -> list[Key]:
    if isinstance(index, pd.MultiIndex):
        return [
            Key(f"level_{level}" if name is None else str(name), index.get_level_values(level))
            for level, name in enumerate(index.names)
        ]
    # Whole numbers without a name are what is left of the rows' numbers.
    if index.name is None and index.dtype.kind in "iu":
        return []
    key = Key("row" if index.name is None else str(index.name), index)
    timed = index.name is None and isinstance(with_times(index), pd.DatetimeIndex | pd.PeriodIndex)
    return [replace(key, name="time") if timed else key]


def _calendar(columns: Sequence[Key]) -> list[Key]:
    parts = {k.name.lower(): k for k in columns if k.name.lower() in _CALENDAR and k.numeric}
    try:
        times = pd.to_datetime(pd.DataFrame({name: key.values for name, key in parts.items()}))
    except ValueError:  # The year, month or day is absent, or they are not those of a date.
        return []
    return [Key("time", pd.Index(times), tuple(sorted(k.columns[0] for k in parts.values())))]


def _infer(index: list[Key], columns: list[Key], numeric: set[int]) -> list[Key]:
    if not index + columns:
        return []
    rows = len((index + columns)[0].values)
    if len(index) > 1 and _alike(index) == 0:
        # Beside a sample's own name, its group is only a description.
        return [key for key in index if key.size == rows and not key.axis.time][:1] or index
    index = [key for key in index if not counts_rows(key.values)]
    if len(index) == 1 and index[0].size == rows:
        return index
    distinct = [key for key in columns if key.size == rows and not counts_rows(key.values)]
    # A measurement also differs in every row, but is not both the first column and in order.
    first = min((key.columns[0] for key in distinct), default=None)
    distinct = [
        key
        for key in distinct
        if not key.numeric
        or (key.columns[0] == first == min(numeric) and len(numeric) > 1 and _in_order(key))
    ]
    if times := [key for key in distinct if key.axis.time]:
        return times[:1]
    repeated = [key for key in index + columns if 1 < key.size < rows]
    if numeric <= {place for key in repeated for place in key.columns}:
        repeated = [key for key in repeated if key.columns != (max(numeric, default=None),)]
    return _grid(repeated, numeric) or distinct[:1]


def _in_order(key: Key) -> bool:
    monotonic = key.values.is_monotonic_increasing or key.values.is_monotonic_decreasing
    # Three or four measurements are often in order by chance.
    return bool(monotonic and (len(key.values) > 7 or names_a_line(key.name)))


def _grid(candidates: list[Key], numeric: set[int]) -> list[Key]:
    """The keys of a long table: those whose combinations are distinct by design."""
    keys: list[Key] = []
    for candidate in _without_descriptions(candidates):
        keys.append(candidate)
        # A flag that came before a true key has no part in the design.
        needed = keys
        for key in reversed(keys):
            rest = [other for other in needed if other is not key]
            if len(rest) > 1 and _alike(rest) <= _alike(keys):
                needed = rest
        for chosen in (needed, keys):
            if _by_design(chosen):
                return chosen
    # Cells that lie far apart are distinct by chance too. Their form tells them from a table of
    # measurements: labels that recur, and a single value.
    recur = all(not key.numeric or 3 * key.size <= len(key.values) for key in keys)
    values = numeric - {place for key in keys for place in key.columns}
    return keys if len(keys) > 1 and recur and len(values) == 1 and not _alike(keys) else []


def _without_descriptions(candidates: list[Key]) -> list[Key]:
    """The likeliest keys first: times and text, then whole numbers, then others."""

    def doubt(key: Key) -> tuple[bool, bool]:
        return key.numeric, key.values.dtype.kind == "f"

    recurring = [key for key in candidates if 2 * key.size <= len(key.values)]
    likely = sorted((k for k in candidates if k in recurring or not doubt(k)[1]), key=doubt)
    # Of two that describe each other, the one further left stays.
    kept = [key for key in candidates if key in likely[:_MOST_CANDIDATES]]
    for key in reversed(kept.copy()):
        others = (other for other in kept if other is not key and other in recurring)
        if any(key.follows(other) for other in others):
            kept.remove(key)
    return sorted(kept, key=doubt)[:MAX_ORDER]


def _by_design(keys: Sequence[Key]) -> bool:
    if len(keys) < 2:
        return False
    rows, alike = len(keys[0].values), _alike(keys)
    pairs = rows * (rows - 1) / 2
    by_chance = pairs * prod(_alike([key]) / pairs for key in keys)
    full = prod(key.size for key in keys) < 1.5 * rows and not alike
    return full or (by_chance >= _TELLING_PAIRS and alike <= _MISTAKES * by_chance)


def _combined(keys: Sequence[Key]) -> Indices:
    codes = keys[0].codes
    for key in keys[1:]:
        codes = pd.factorize(codes * key.size + key.codes)[0]
    return codes


def _counts(keys: Sequence[Key]) -> Indices:
    return np.bincount(_combined(keys))


def _alike(keys: Sequence[Key]) -> int:
    """The pairs of rows that these keys do not tell apart."""
    counts = _counts(keys)
    return int(counts @ (counts - 1)) // 2


def _checked(keys: list[Key]) -> list[Key]:
    for key in keys:
        if key.values.hasnans:
            raise invalid_data(
                f"{key.name!r} says where a row belongs, and is empty in row "
                f"{key.values.isna().argmax()} (counted from 0): give it a value, or drop the row"
            )
    if keys and _alike(keys):
        row = int(pd.Index(_combined(keys)).duplicated().argmax())
        cell = ", ".join(f"{key.name}={key.axis.label(key.codes[row])!r}" for key in keys)
        advice = "remove one, or list in 'dims' the columns that tell them apart"
        if any(key.axis.time for key in keys):
            advice += ". If the clocks went back then, give the times their zone"
        raise invalid_data(f"more than one row has {cell}: {advice}")
    return keys


def _doubts(keys: list[Key], unused: list[Key], numeric: int) -> list[Notice]:
    """Says what was assumed, where a column that was passed over may matter."""
    varied = [key for key in unused if key.size > 1]
    if len(keys) < 2 and numeric == 1:
        groups = [key for key in varied if 2 * key.size <= len(key.values)]
        if groups := [key for key in groups if not key.values.hasnans and not key.axis.time]:
            names = [key.name for key in [*keys, groups[0]]]
            message = (
                f"The rows were taken as one series, whatever their {groups[0].name!r}. If that "
                f"tells several apart, list the columns that place a row, as in dims={names}."
            )
            return [Notice(code="assumed_layout", message=message)]
    if not keys and (times := [key for key in varied if key.axis.time]):
        message = (
            f"The times in {times[0].name!r} repeat or have gaps, so the rows were taken in their "
            "order, as even steps. If other columns tell the rows apart, list all in 'dims'."
        )
        return [Notice(code="assumed_layout", message=message)]
    return []
