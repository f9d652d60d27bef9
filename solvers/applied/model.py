"""What `auto` keeps of a dense tensor, and how new slices are brought to it and back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from solvers.algebra import Array, Indices
from solvers.axes import Axis, dump_axes, load_axes
from solvers.bounds import Bounds
from solvers.cells import Censored, Observations
from solvers.factors import Parafac
from solvers.monitor import ProgressCallback
from solvers.packing import pack, unpack
from solvers.problem import Problem
from solvers.result import Completion, Estimate
from solvers.settings import Settings
from solvers.stored import NamedArrays
from solvers.structure import Structure
from solvers.support import Support
from solvers.trust.slices import along, slice_means, slice_spreads

if TYPE_CHECKING:
    from solvers.applied.table import TableModel

# The third format has no encoding that is common to all slices. The second also lacks the ties,
# `variables`, `unseen` and `widest`; the first also the networks and the profiles' coefficients.
FORMAT = "dense-4"
# Enough rows for the longest lag and the widest window that a table's models use.
_HISTORY_ROWS = 800


@dataclass(frozen=True)
class Reference:
    """The data that the model was fitted to, without their empty slices."""

    kept: list[Indices]
    structure: Structure
    bounds: Bounds
    centre: Array
    spread: Array
    completed: Array
    """Less `centre` and over `spread`, in single precision. Both broadcast against it."""
    history: Array | None
    """The last observations along a table's series."""
    error: float
    """The fit's estimated error, over `spread`."""


@dataclass(frozen=True)
class DenseModel:
    axes: tuple[Axis, ...]
    shape: tuple[int, ...]
    settings: Settings
    reference: Reference
    table: "TableModel | None"
    parafac: Parafac | None

    @classmethod
    def of(
        cls,
        axes: Sequence[Axis],
        support: Support,
        problem: Problem,
        estimate: Estimate,
        parafac: Parafac | None,
    ) -> "DenseModel":
        data, mode = problem.data, problem.structure.variables
        if mode is None:
            centre = np.asarray(estimate.fitted.mean())
            spread = np.asarray(np.abs(estimate.fitted - centre).mean() or abs(centre) or 1.0)
        else:
            centre = along(slice_means(data, mode), mode, data.ndim)
            spread = along(slice_spreads(data, mode), mode, data.ndim)
        standard = estimate.fitted - centre
        standard /= spread
        history, error = None, np.inf
        if estimate.table_model and problem.timeline:
            rows = problem.layout.rows
            count = -(-_HISTORY_ROWS * data.shape[rows[0]] // len(problem.timeline.positions))
            history = data.take(range(data.shape[rows[0]])[-count:], axis=rows[0])
        if estimate.assessment:
            validation = estimate.assessment.validation
            errors = [row.rmse for row in validation.by_variable] or [validation.rmse]
            error = float(np.sqrt(np.mean(np.square(errors / spread.ravel()))))
        reference = Reference(
            support.kept,
            problem.structure,
            problem.bounds,
            centre,
            spread,
            standard.astype(np.float32),
            history,
            error,
        )
        return cls(
            tuple(axes), support.shape, problem.settings, reference, estimate.table_model, parafac
        )

    def arrays(self) -> NamedArrays:
        named = {
            "format": np.array(FORMAT),
            "axes": dump_axes(self.axes),
            "shape": np.array(self.shape),
        }
        named["settings"] = np.frombuffer(self.settings.model_dump_json().encode(), dtype=np.uint8)
        factors = self.parafac.arrays() if self.parafac else {}
        named |= {f"parafac.{name}": array for name, array in factors.items()}
        return named | pack(self.reference, "reference") | pack(self.table, "table")

    def apply(
        self,
        data: ArrayLike | Observations,
        axes: Sequence[Axis] = (),
        *,
        censored: Censored | None = None,
        progress: ProgressCallback | None = None,
    ) -> Completion:
        # A job that only fits need not load it.
        from solvers.applied.extension import extend

        return extend(self, data, axes, censored, progress)


def load(arrays: NamedArrays) -> DenseModel:
    from solvers.applied.table import TableModel

    factors = {
        name.removeprefix("parafac."): arrays[name]
        for name in arrays
        if name.startswith("parafac.")
    }
    return DenseModel(
        load_axes(arrays["axes"]),
        tuple(map(int, arrays["shape"])),
        Settings.model_validate_json(arrays["settings"].tobytes()),
        unpack(Reference, arrays, "reference"),
        unpack(TableModel, arrays, "table") if "table.short" in arrays else None,
        Parafac.from_arrays(factors) if factors else None,
    )
