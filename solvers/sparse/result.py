"""What a sparse completion returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from solvers.algebra import Array
from solvers.blocks import spans
from solvers.factors import Parafac, Tucker
from solvers.result import Assessment, CellSample, Completion
from solvers.summary import Progress, Summary

if TYPE_CHECKING:
    from solvers.sparse.model import SparseModel

_BLOCK_CELLS = 1 << 16


@dataclass(frozen=True)
class SparseCompletion:
    """There is no tensor: `model.predict` gives the value and the interval of any cell."""

    summary: Summary
    tucker: Tucker
    parafac: Parafac | None
    history: list[Progress]
    held_out: CellSample | None
    outliers: CellSample | None
    model: "SparseModel"

    def dense(self, data: Array) -> Completion:
        """With every cell worked out. `data` are the observations as an array."""
        fitted, lower, upper = (np.empty(data.shape) for _ in range(3))
        for span in spans(data.size, _BLOCK_CELLS):
            cells = np.unravel_index(np.arange(span.start, span.stop), data.shape)
            prediction = self.model.predict(np.stack(cells, axis=1))
            fitted.ravel()[span] = prediction.values
            if prediction.lower is not None:
                lower.ravel()[span], upper.ravel()[span] = prediction.lower, prediction.upper
        validation, assessment = self.summary.validation, None
        if validation and self.held_out and self.model.predictor.intervals:
            assessment = Assessment(validation, self.held_out, lower, upper)
        return Completion(
            data,
            fitted,
            self.summary,
            self.tucker,
            self.parafac,
            self.history,
            assessment,
            self.outliers,
            self.model,
        )
