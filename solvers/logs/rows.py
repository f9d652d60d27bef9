"""A log's cells as the rows of one table, and that table's results as the log's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.algebra import Array, Indices, Mask
from solvers.axes import Axis
from solvers.cells import Censored, Observations
from solvers.numerics.timeline import LogRows, usual_step
from solvers.prepare.log_form import LogForm
from solvers.prepare.preparation import check_censored
from solvers.result import CellSample


@dataclass(frozen=True)
class Log:
    """By member, then by time."""

    members: Indices
    positions: Array
    clock: Array
    values: Array
    """One row a row, one column a variable."""

    def __getitem__(self, rows: Indices | Mask) -> "Log":
        return Log(self.members[rows], self.positions[rows], self.clock[rows], self.values[rows])

    def merged(self, other: "Log") -> tuple["Log", Indices]:
        """Both in order, and where this one's rows lie. At equal times they come first."""
        parts = zip(vars(self).values(), vars(other).values(), strict=True)
        both = Log(*map(np.concatenate, parts))
        order = np.lexsort((both.positions, both.members))
        return both[order], np.argsort(order)[: len(self.members)]

    def other_than(self, rows: Indices) -> Mask:
        others = np.ones(len(self.members), dtype=bool)
        others[rows] = False
        return others

    @property
    def step(self) -> float:
        return usual_step(np.diff(self.positions)[np.diff(self.members) == 0])


@dataclass(frozen=True)
class Arrangement:
    """How a tensor's cells and a log's rows correspond."""

    form: LogForm
    axes: tuple[Axis, ...]
    shape: tuple[int, ...]
    log: Log
    times: Indices
    """Each row's slice of the times."""
    censored: Censored | None
    """As cells of the table."""

    @classmethod
    def of(
        cls, form: LogForm, cells: Observations, axes: Sequence[Axis], censored: Censored | None
    ) -> "Arrangement":
        shape, count = cells.shape, len(cells.values)
        censored = check_censored(censored, shape)
        indices = np.vstack([cells.indices, censored.indices]) if censored else cells.indices
        positions = form.positions(axes, shape)
        rising = np.argsort(positions, kind="stable")
        ranks = np.argsort(rising)[indices[:, form.time]]
        keys = indices[:, form.members].astype(np.int64) * len(rising) + ranks
        keys, rows = np.unique(keys, return_inverse=True)
        members, times = keys // len(rising), rising[keys % len(rising)]
        columns = variables_of(form, indices)
        values = np.full((len(keys), form.width(shape)), np.nan)
        values[rows[:count], columns[:count]] = cells.values
        clock = axes[form.time].clock
        log = Log(members, positions[times], (positions if clock is None else clock)[times], values)
        if censored:
            censored = replace(censored, indices=np.column_stack([rows, columns])[count:])
        return cls(form, tuple(axes), shape, log, times, censored)

    def table_axes(self, log: Log, step: float, past: Mask | None = None) -> tuple[Axis, Axis]:
        """For the table of these rows, of which some may be `past` ones that a model has kept."""
        time = self.axes[self.form.time]
        rows = LogRows(
            time.name,
            kind="line",
            positions=log.positions,
            time=time.time,
            clock=log.clock,
            members=log.members,
            step=step,
            past=np.zeros(len(log.members), dtype=bool) if past is None else past,
        )
        if self.form.variables is None:
            return rows, Axis(f"{time.name}'s value", ["value"], "variables")
        return rows, replace(self.axes[self.form.variables], kind="variables")

    def sample(self, sample: CellSample | None, rows: Indices | None = None) -> CellSample | None:
        """A table's cells as the tensor's. The log's `rows` may be some of that table's."""
        if sample is None:
            return None
        row, column = sample.indices.T
        if rows is not None:
            row = np.searchsorted(rows, row)
        indices = np.empty((len(row), len(self.shape)), dtype=np.intp)
        indices[:, self.form.members] = self.log.members[row]
        indices[:, self.form.time] = self.times[row]
        if self.form.variables is not None:
            indices[:, self.form.variables] = column
        return replace(sample, indices=indices)


def variables_of(form: LogForm, indices: NDArray[np.integer[Any]]) -> Indices:
    if form.variables is None:
        return np.zeros(len(indices), dtype=np.intp)
    return indices[:, form.variables].astype(np.intp)
