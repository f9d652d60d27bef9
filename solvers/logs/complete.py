"""A log's completion from end to end."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from solvers.axes import Axis
from solvers.cells import Censored, Observations, checked
from solvers.dense import complete_dense
from solvers.logs.model import result_of
from solvers.logs.rows import Arrangement
from solvers.monitor import Monitor, ProgressCallback
from solvers.prepare.log_form import LogForm
from solvers.result import ListedCompletion
from solvers.settings import Settings


def complete_log(
    cells: Observations,
    settings: Settings,
    axes: Sequence[Axis],
    censored: Censored | None,
    progress: ProgressCallback | None,
) -> ListedCompletion:
    """`settings` must be resolved, and the cells those of a log."""
    cells, monitor = checked(cells), Monitor(progress, settings.time_limit_seconds)
    form = LogForm.of(cells.shape, len(cells.values), settings, axes)
    assert form is not None
    arranged = Arrangement.of(form, cells, axes, censored)
    log = arranged.log
    rows_axis, columns_axis = arranged.table_axes(log, log.step)
    of_rows = _for_the_table(settings, form, axes[form.time])
    without_factors = of_rows.model_copy(update={"parafac_components": 0})
    table, model = complete_dense(
        log.values, without_factors, (rows_axis, columns_axis), arranged.censored, monitor
    )
    assert model is not None
    # The log keeps the rows itself, by member.
    model = replace(
        model,
        axes=(Axis(rows_axis.name), columns_axis),
        settings=of_rows,
        reference=replace(model.reference, history=None),
    )
    return result_of(cells, arranged, model, table, log, np.arange(len(log.members)), monitor)


def _for_the_table(settings: Settings, form: LogForm, time: Axis) -> Settings:
    """Without the numbers of the tensor's modes."""
    periods = settings.periods
    if isinstance(periods, dict):
        periods = periods.get(time.name, periods.get(str(form.time))) if periods else ()
    return settings.model_copy(update={"smooth": None, "standardize": None, "periods": periods})
