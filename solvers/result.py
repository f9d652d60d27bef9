"""What a completion returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from pydantic import JsonValue

from solvers.algebra import Array, Indices, Mask
from solvers.factors import Parafac as Parafac
from solvers.factors import Tucker as Tucker
from solvers.stored import Model
from solvers.summary import (
    Candidate,
    MixtureComponent,
    Notice,
    Progress,
    StopReason,
    Summary,
    Validation,
)

if TYPE_CHECKING:
    from solvers.applied.table import TableModel


@dataclass(frozen=True)
class CellSample:
    """Observed cells beside the model's values for them."""

    indices: Indices
    """One row a cell, one column a mode."""
    observed: Array
    predicted: Array


@dataclass(frozen=True)
class Assessment:
    """How far to trust a completion."""

    validation: Validation
    held_out: CellSample
    """A bounded sample of the held-out cells, for plotting."""
    lower: Array
    upper: Array
    """With `lower`, a 90% interval for every cell."""


@dataclass
class Estimate:
    """What one method makes of a tensor, before the decompositions."""

    fitted: Array
    stop_reason: StopReason
    iterations: int
    objective: float | None = None
    duality_gap: float | None = None
    low_rank: Array | None = None
    """The tensor to take ranks and factors from, if not `fitted`."""
    slice_scales: tuple[int, Array] | None = None
    """A mode and the size of each of its slices, if ranks are to be found after evening them."""
    components: list[MixtureComponent] | None = None
    choices: dict[str, JsonValue] = field(default_factory=dict)
    candidates: list[Candidate] = field(default_factory=list)
    assessment: Assessment | None = None
    outliers: CellSample | None = None
    warnings: list[Notice] = field(default_factory=list)
    description: str | None = None
    table_model: "TableModel | None" = None


@dataclass(frozen=True)
class Completion:
    data: Array
    """The input, with NaN in the gaps."""
    fitted: Array
    """The model's value for every cell; NaN where the data say nothing."""
    summary: Summary
    tucker: Tucker
    parafac: Parafac | None
    history: list[Progress]
    assessment: Assessment | None
    outliers: CellSample | None
    model: Model | None = None
    """What `auto` learnt, to fill new slices with."""
    removed: Mask | None = None
    """Measured cells that were cut out as scatter, and are filled like gaps."""

    @property
    def completed(self) -> Array:
        """The observations as given, with the gaps filled."""
        gaps = np.isnan(self.data)
        return np.where(
            gaps if self.removed is None else gaps | self.removed, self.fitted, self.data
        )
