"""What a stored model keeps of the data that it was fitted to."""

from dataclasses import dataclass

import numpy as np

from solvers.algebra import Array, Indices
from solvers.axes import Axis
from solvers.components import Parafac
from solvers.models.ensemble import Ensemble
from solvers.numerics.slices import along, slice_means, slice_spreads
from solvers.prepare.bounds import Bounds
from solvers.prepare.parts import CONTEXT_ROWS
from solvers.prepare.problem import Problem
from solvers.prepare.structure import Structure
from solvers.result import Estimate
from solvers.settings import Settings


@dataclass(frozen=True)
class Reference:
    """The data without their empty slices."""

    kept: list[Indices]
    structure: Structure
    bounds: Bounds
    centre: Array
    spread: Array
    completed: Array
    """Less `centre` and over `spread`, in single precision. Both broadcast against it."""
    history: Array | None
    """The last observations down a table's rows."""
    error: float
    """The fit's estimated error, over `spread`."""

    @classmethod
    def of(
        cls, kept: list[Indices], problem: Problem, estimate: Estimate, ensemble: Ensemble | None
    ) -> "Reference":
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
        if ensemble and ensemble.table and (problem.timeline or ensemble.table.replays):
            first, *others = (data.shape[mode] for mode in problem.layout.rows)
            count = -(-CONTEXT_ROWS // int(np.prod(others)))
            history = data.take(range(first)[-count:], axis=problem.layout.rows[0])
        if estimate.assessment:
            validation = estimate.assessment.validation
            errors = [row.rmse for row in validation.by_variable] or [validation.rmse]
            error = float(np.sqrt(np.mean(np.square(errors / spread.ravel()))))
        single = standard.astype(np.float32)
        return cls(kept, problem.structure, problem.bounds, centre, spread, single, history, error)


@dataclass(frozen=True)
class Learning:
    """All that a fit to a dense tensor leaves for new data."""

    axes: tuple[Axis, ...]
    shape: tuple[int, ...]
    settings: Settings
    reference: Reference
    ensemble: Ensemble | None
    """The one that gave the answer, if it can take in new slices. If not, `reference` does."""
    parafac: Parafac | None
