"""What an answer puts into a table: the same for every format."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from app.formats.errors import NotFillable
from app.formats.labelled.answer import Answer
from app.formats.tables.absent import absent_rows
from app.formats.tables.export import listed
from solvers.algebra import Mask
from tensorfill.reading.cells import BLOCK_CELLS, Positions, Values
from tensorfill.reading.digits import decimals_beside, rounded
from tensorfill.reading.dims import unused_name
from tensorfill.reading.model import FILLED
from tensorfill.reading.tables.carried import lists_fills
from tensorfill.reading.tables.placement import Placement
from tensorfill.reading.tables.writing import holds_percentages, spelled


class Fills:
    """Rows are numbered through the table's own, and then through those that are added."""

    def __init__(self, placed: Placement, answer: Answer) -> None:
        placed = _in_the_answers_order(placed, answer)
        self.placed, self.answer, self.own = placed, answer, len(placed.rows)
        absent = absent_rows(placed, wanted=answer.additions)
        positions = placed.positions(np.concatenate([placed.rows, absent.rows]))
        # A job may also have cut cells that the file has, as it does with scatter.
        gaps = np.isnan(_values_at(answer.original.read, positions.reshape(-1)))
        gaps = gaps.reshape(positions.shape)
        gaps[:, : self.own] |= placed.numbers.unwritten
        wanted = gaps | (not answer.keep_observed)
        values = np.full(gaps.shape, np.nan)
        values[wanted] = _values_at(answer.read, positions[wanted])
        # An absent row is only worth adding if something was filled in it.
        kept: Mask = ~np.isnan(values).all(axis=0)
        kept[: self.own] = True
        self.absent, self._positions = absent.keeping(kept[self.own :]), positions[:, kept]
        self.values = values[:, kept]
        """For each value column and row, what to write; NaN leaves the cell as it is."""
        self.filled = gaps[:, kept] & ~np.isnan(self.values)

    def leave(self, column: int, row: int) -> None:
        """Write nothing in this cell."""
        self.values[column, row], self.filled[column, row] = np.nan, False

    def order(self) -> Positions:
        """The rows in the order in which they are written."""
        added = self.own + np.arange(len(self.absent))
        return np.insert(np.arange(self.own), self.absent.before, added)

    @cached_property
    def marker(self) -> tuple[str, int | None] | None:
        """The name of the column that says what was filled, and its place if the table has one."""
        table = self.placed.table
        if not self.answer.additions or not (table.has_header or self.placed.roles.keys):
            return None
        # True and false may be the user's own. Lists of the table's columns can only be ours.
        for column in table.columns if self.placed.roles.form != "long" else []:
            if lists_fills(column, table) and column not in self.placed.roles.measures:
                return column.name, column.place
        return unused_name(FILLED, (column.name for column in table.columns)), None

    def marks(self, rows: Positions) -> Any:
        """True or false in a long table, and the names of the filled columns in another."""
        roles = self.placed.roles
        if roles.form == "long":
            return pa.array(self.filled[0, rows])
        return listed(self._names, self.filled[:, rows].T)

    @cached_property
    def _names(self) -> Any:
        return pa.array([column.name for column in self.placed.roles.measures])

    def texts(self, rows: Positions) -> Iterator[tuple[int, int, str]]:
        """For each cell to write in these rows: the row, the value column's number, the text."""
        places, columns = np.nonzero(~np.isnan(self.values[:, rows].T))
        rows = rows[places]
        texts = self._spelled(columns, rows).to_pylist()
        return zip(rows.tolist(), columns.tolist(), texts, strict=True)

    def column_texts(self, column: int) -> Any:
        """The same for all that is written in one value column, as an Arrow array."""
        rows = np.flatnonzero(~np.isnan(self.values[column]))
        return self._spelled(np.full(len(rows), column), rows)

    def _spelled(self, columns: Positions, rows: Positions) -> Any:
        low, high = (bound[columns, rows] if bound.ndim else bound for bound in self._limits)
        groups, decimals = self._decimals
        values = rounded(self.values[columns, rows], decimals[groups[columns, rows]], low, high)
        return spelled(values, self._percentages[columns], self.placed.numbers.decimal)

    @cached_property
    def _percentages(self) -> Any:
        return np.array(list(map(holds_percentages, self.placed.roles.measures)))

    @cached_property
    def _limits(self) -> tuple[Values, Values]:
        limits = self.placed.numbers.limits
        shape = self.values.shape if len(limits.entries) else ()
        low, high = np.full(shape, -np.inf), np.full(shape, np.inf)
        if shape:
            cells = np.divmod(limits.entries, self.own)
            low[cells], high[cells] = limits.low, limits.high
        return low, high

    @cached_property
    def _decimals(self) -> tuple[Positions, Positions]:
        """Each cell's variable, and each variable's decimals."""
        shape, observed = self.placed.shape, self.placed.numbers.values
        kinds = [dim.kind for dim in self.answer.dims]
        groups = np.broadcast_to(np.arange(len(observed))[:, None], self.values.shape)
        if "variables" in kinds:
            at = len(kinds) - 1 - kinds[::-1].index("variables")
            groups = self._positions // int(np.prod(shape[at + 1 :])) % shape[at]
        elif kinds[-1] == "line":
            groups = np.zeros_like(groups)
        seen = ~np.isnan(observed)
        own = groups[:, : self.own][seen]
        ends = np.cumsum(np.bincount(own, minlength=int(groups.max()) + 1))
        values = np.split(observed[seen][np.argsort(own, kind="stable")], ends[:-1])
        return groups, np.array(list(map(decimals_beside, values)))


def _in_the_answers_order(placed: Placement, answer: Answer) -> Placement:
    """The release that stored the tensor may have put a mode's labels in another order."""
    if placed.shape != answer.shape:
        raise NotFillable("The upload is no longer read as it was.")
    modes = []
    for mode, dim in zip(placed.modes, answer.dims, strict=True):
        if mode.dim.labels != dim.labels:
            places = {label: at for at, label in enumerate(dim.labels or [])}
            if mode.spelled or places.keys() != set(mode.dim.labels or []):
                raise NotFillable("The upload is no longer read as it was.")
            order = np.array([places[label] for label in mode.dim.labels or []], np.int32)
            mode = replace(mode, dim=dim, codes=order[mode.codes])
        modes.append(mode)
    return replace(placed, modes=modes)


def _values_at(read: Callable[[int, int], Values], positions: Positions) -> Values:
    order = np.argsort(positions, kind="stable")
    ordered, values, start = positions[order], np.empty(len(positions)), 0
    while start < len(ordered):
        first = int(ordered[start])
        stop = int(np.searchsorted(ordered, first + BLOCK_CELLS))
        block = read(first, int(ordered[stop - 1]) + 1)
        values[order[start:stop]] = block[ordered[start:stop] - first]
        start = stop
    return values
