"""Rows for the combinations of labels that a table lacks, and where they go among its own."""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.formats.errors import NotFillable
from solvers.algebra import Mask
from tensorfill.reading.cells import Positions
from tensorfill.reading.coordinates import flat_positions
from tensorfill.reading.tables.columns import Column
from tensorfill.reading.tables.design import owner
from tensorfill.reading.tables.keys import are_scattered, is_a_clock, is_counter
from tensorfill.reading.tables.placement import Placement

# Beyond this, the answer is mostly new rows, and is better streamed as a new table.
_MOST_ROWS, _MOST_A_ROW = 2_000_000, 4


@dataclass(frozen=True)
class AbsentRows:
    placed: Placement
    rows: Positions
    """As `Placement.rows`, in the order in which they are written."""
    before: Positions
    """For each, the number of the table's own rows that come before it."""

    def __len__(self) -> int:
        return len(self.rows)

    def keeping(self, chosen: Mask) -> "AbsentRows":
        return AbsentRows(self.placed, self.rows[chosen], self.before[chosen])

    def _indices(self, mode: int) -> Positions:
        sizes = [mode.size for mode in self.placed.down]
        return self.rows // prod(sizes[mode + 1 :]) % sizes[mode]

    def models(self, column: Column) -> Positions:
        """For each row, one of the table's that has the same cell in this column, or else -1."""
        modes = self.placed.down
        if column.type == "opaque":
            return np.full(len(self), -1)
        if column.levels == 1:
            return np.zeros(len(self), np.int64)
        at = owner(column, [(mode.codes, mode.size) for mode in modes])
        if at is None:
            return np.full(len(self), -1)
        rows = np.full(modes[at].size, -1)
        rows[modes[at].codes] = np.arange(len(modes[at].codes))
        return rows[self._indices(at)]

    def texts(self, column: Column) -> Any:
        """The column's cells as an Arrow array of text, where they cannot be copied; else None."""
        placed = self.placed
        for at, (key, mode) in enumerate(zip(placed.roles.keys, placed.down, strict=False)):
            if column in mode.spelled:
                return pa.array(mode.spelled[column], pa.string()).take(self._indices(at))
            if column is key and mode.index_base is not None:
                return pa.array(self._indices(at) + mode.index_base).cast(pa.string())
        if parts := [part for part in placed.columns if part.part_of is column]:
            return pc.binary_join_element_wise(*map(self.cells, parts), ",")
        if not column.named and column not in placed.roles.keys and is_counter(column):
            # R refuses row names that are missing.
            last = max(int(float(cell)) for cell in column.distinct())
            return pa.array(last + 1 + np.arange(len(self))).cast(pa.string())
        return None

    def cells(self, column: Column) -> Any:
        """The column's cells as text, empty where the labels do not decide them."""
        if (texts := self.texts(column)) is not None:
            return texts
        models = self.models(column)
        return column.cells.take(pa.array(models, mask=models < 0)).cast(pa.string()).fill_null("")


def absent_rows(placed: Placement, *, wanted: bool) -> AbsentRows:
    """In their places if the table is sorted by its labels, and otherwise after its last row."""
    none = np.zeros(0, np.int64)
    if not wanted or _on_their_own_clocks(placed):
        return AbsentRows(placed, none, none)
    sizes, own = [mode.size for mode in placed.down], len(placed.rows)
    if prod(sizes) - own > max(_MOST_ROWS, _MOST_A_ROW * own):
        raise NotFillable("The table lacks most of its rows.")
    if placed.across > len(placed.roles.measures) and any(
        len(np.unique(mode.codes)) < mode.size for mode in placed.modes[len(sizes) :]
    ):
        raise NotFillable("The table lacks columns for some of its times.")
    lacking = np.ones(prod(sizes), bool)
    lacking[placed.rows] = False
    rows = np.flatnonzero(lacking)
    if not len(rows) or (order := _sort_order(placed)) is None:
        return AbsentRows(placed, rows, np.full(len(rows), own))

    def ranks(flat: Positions) -> Positions:
        indices = np.unravel_index(flat, sizes)
        return flat_positions(
            [rank[indices[at]] for at, rank in order], [sizes[at] for at, _ in order]
        )

    rows = rows[np.argsort(ranks(rows))]
    return AbsentRows(placed, rows, np.searchsorted(ranks(placed.rows), ranks(rows)))


def _on_their_own_clocks(placed: Placement) -> bool:
    """Whether members seldom share a time, so that one member's times are no gaps of another."""
    keys = placed.roles.keys
    if len(keys) != 2 or any(mode.spelled for mode in placed.down):
        return False
    return any(map(is_a_clock, keys)) and are_scattered(keys)


def _sort_order(placed: Placement) -> list[tuple[int, Positions]] | None:
    """The modes by which the rows are sorted, slowest first, each with the rank of its indices."""
    order: list[tuple[int, Positions]] = []
    tied = np.ones(len(placed.rows) - 1, bool)
    remaining = dict(enumerate(placed.down))
    while remaining:
        for at, mode in remaining.items():
            steps = np.diff(mode.codes)
            rising = (steps[tied] >= 0).all()
            if rising or (steps[tied] <= 0).all():
                order.append((at, np.arange(mode.size)[:: 1 if rising else -1]))
                tied &= steps == 0
                del remaining[at]
                break
        else:
            return None
    return order
