"""The stored form of a log's fit. It gives the value of any cell, and fills later rows."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import ArrayLike

from solvers.algebra import Indices, NamedArrays
from solvers.axes import Axis, describe, load_axes
from solvers.cells import Censored, Observations, checked
from solvers.logs.answer import filled_log, summarize, tucker_of
from solvers.logs.filled import FilledLog
from solvers.logs.knots import Knots
from solvers.logs.rows import Arrangement, Log
from solvers.monitor import Monitor, ProgressCallback
from solvers.numerics.blocks import one_thread
from solvers.prepare.log_form import LogForm
from solvers.result import Completion, ListedCompletion
from solvers.sparse.parafac import find_parafac
from solvers.sparse.shards import LocalSource
from solvers.stored.alignment import Alignment, align
from solvers.stored.dense import DenseModel
from solvers.stored.listed import in_the_form_of
from solvers.stored.loading import load_model
from solvers.stored.packing import Unpacker, damaged, pack_model

FORMAT = "log-1"
# The rows before a member's new ones that its models look back on.
_PAST_ROWS = 100


@dataclass(frozen=True)
class LogModel(FilledLog):
    def arrays(self) -> NamedArrays:
        return pack_model(
            FORMAT,
            self.axes,
            shape=np.array(self.shape),
            table=self.table.arrays(),
            form=self.form,
            log=self.log,
            fills=self.fills,
            knots=self.knots,
        )

    def align(self, axes: Sequence[Axis], shape: Sequence[int]) -> Alignment:
        """Both the times and the members may be new."""
        return align(self.axes, self.shape, axes, shape, (self.form.time, self.form.members))

    def apply(
        self,
        data: ArrayLike | Observations,
        axes: Sequence[Axis] = (),
        *,
        censored: Censored | None = None,
        progress: ProgressCallback | None = None,
    ) -> Completion | ListedCompletion:
        """The result is dense if `data` are."""
        return in_the_form_of(data, lambda cells: self._fill(cells, axes, censored, progress))

    def _fill(
        self,
        cells: Observations,
        axes: Sequence[Axis],
        censored: Censored | None,
        progress: ProgressCallback | None,
    ) -> ListedCompletion:
        cells, axes = checked(cells), describe(cells.shape, axes)
        alignment = self.align(axes, cells.shape)
        arranged = Arrangement.of(self.form.renumbered(alignment.order), cells, axes, censored)
        known, rows = arranged.log.merged(self._past(arranged.log, alignment))
        if limits := arranged.censored:
            indices = np.column_stack([rows[limits.indices[:, 0]], limits.indices[:, 1]])
            limits = replace(limits, indices=indices)
        table_axes = arranged.table_axes(known, self.log.step, known.other_than(rows))
        table = self.table.apply(known.values, table_axes, censored=limits, progress=progress)
        return result_of(cells, arranged, self.table, table, known, rows, Monitor(progress))

    def _past(self, new: Log, alignment: Alignment) -> Log:
        """The last rows of the members that go on, in the terms of the new data."""
        places = alignment.places[self.form.members]
        numbers = np.full(self.shape[self.form.members], -1)
        numbers[places[places >= 0]] = np.flatnonzero(places >= 0)
        starts = np.full(len(places) + 1, -np.inf)
        present, first = np.unique(new.members, return_index=True)
        starts[present] = new.positions[first]
        old = self.log[self.log.positions < starts[numbers[self.log.members]]]
        to_the_last = np.searchsorted(old.members, old.members, "right") - np.arange(
            len(old.members)
        )
        old = old[to_the_last <= _PAST_ROWS]
        columns = [0] if self.form.variables is None else alignment.places[self.form.variables]
        return replace(old, members=numbers[old.members], values=old.values[:, columns])


def result_of(
    cells: Observations,
    arranged: Arrangement,
    model: DenseModel,
    table: Completion,
    known: Log,
    rows: Indices,
    monitor: Monitor,
) -> ListedCompletion:
    """`table` is the completion of the `known` rows, of which these `rows` are the log's own."""
    settings, step = model.settings, table.summary.iterations
    monitor.report("filling", step)
    with one_thread(), np.errstate(all="ignore"):
        filled = filled_log(arranged, model, table, rows, known)
        summary = summarize(filled, table.summary)
        monitor.report("decomposing", step)
        tucker, scales = tucker_of(filled, settings)
        variables = arranged.form.variables
        scaled = None if variables is None or scales is None else (variables, scales)
        parafac, doubts = find_parafac(tucker, LocalSource(cells), scaled, settings, monitor, step)
    changes = {
        "ranks": list(tucker.core.shape),
        "parafac": parafac.summary if parafac else None,
        "warnings": summary.warnings + doubts,
    }
    held_out = arranged.sample(table.assessment.held_out, rows) if table.assessment else None
    return ListedCompletion(
        summary.model_copy(update=changes),
        tucker,
        parafac,
        table.history,
        held_out,
        arranged.sample(table.outliers, rows),
        LogModel(*(getattr(filled, field.name) for field in fields(filled))),
    )


def load(arrays: NamedArrays) -> LogModel:
    stored = Unpacker(arrays)
    table = load_model(stored.section("table"))
    if not isinstance(table, DenseModel):
        raise damaged("the model of its rows is of another kind")
    model = LogModel(
        load_axes(stored.array("axes")),
        tuple(map(int, stored.array("shape"))),
        stored.value(LogForm, "form"),
        table,
        stored.value(Log, "log"),
        stored.array("fills"),
        stored.value(Knots, "knots"),
    )
    stored.finish()
    return model
