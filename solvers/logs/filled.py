"""A log with its fills, which gives the value of any cell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from solvers.algebra import Array, Indices
from solvers.axes import Axis
from solvers.cells import Prediction, check_indices
from solvers.logs.knots import Knots
from solvers.logs.rows import Log, variables_of
from solvers.prepare.log_form import LogForm
from solvers.stored.dense import DenseModel


@dataclass(frozen=True)
class FilledLog:
    axes: tuple[Axis, ...]
    shape: tuple[int, ...]
    form: LogForm
    table: DenseModel
    """The model of the rows."""
    log: Log
    fills: Array
    """For the log's own rows, what `knots` has for the times between them."""
    knots: Knots

    def predict(self, indices: ArrayLike) -> Prediction:
        """At cells given one row a cell."""
        cells, form = np.asarray(indices), self.form
        check_indices(cells, self.shape)
        members, columns = cells[:, form.members].astype(np.intp), variables_of(form, cells)
        times = form.positions(self.axes, self.shape)
        positions = times[cells[:, form.time]]
        angles = self.table.settings.angle_places(self.table.axes[1])
        values = self.knots.at(members, positions, columns, angles)
        wanted = self._key(members, positions)
        rows = np.searchsorted(self._keys, wanted).clip(max=len(self._keys) - 1)
        own = self._keys[rows] == wanted
        values[:, own] = self.fills[: len(values), rows[own], columns[own]]
        return Prediction(*values) if len(values) > 1 else Prediction(values[0], None, None)

    @cached_property
    def _times(self) -> Array:
        return np.unique(self.form.positions(self.axes, self.shape))

    @cached_property
    def _keys(self) -> Indices:
        return self._key(self.log.members, self.log.positions)

    def _key(self, members: Indices, positions: Array) -> Indices:
        """A number for each row that there could be, in the order of the rows."""
        return members * len(self._times) + np.searchsorted(self._times, positions)
