"""What a completion returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from pydantic import JsonValue

from solvers.algebra import Array, Indices, Mask, NamedArrays
from solvers.axes import Axis
from solvers.cells import Censored, Observations, Prediction
from solvers.components import Parafac as Parafac
from solvers.components import Tucker as Tucker
from solvers.monitor import ProgressCallback
from solvers.numerics.blocks import spans
from solvers.summary import (
    Candidate,
    MixtureComponent,
    Notice,
    Progress,
    StopReason,
    Summary,
    Validation,
)

COVERAGE = 0.9
"""The share of the true values that the intervals are to hold."""

_BLOCK_CELLS = 1 << 16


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
    model: "Model | None" = None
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


class Model(Protocol):
    """What `auto` learnt: plain named arrays under a format tag, which can fill new slices."""

    @property
    def axes(self) -> tuple[Axis, ...]: ...

    @property
    def shape(self) -> tuple[int, ...]: ...

    def arrays(self) -> NamedArrays:
        """All that `load_model` needs, the tag among them as the text array `format`."""

    def align(self, axes: Sequence[Axis], shape: Sequence[int]) -> object:
        """Raises `InputError` unless data with these axes can be filled."""

    def apply(
        self,
        data: ArrayLike | Observations,
        axes: Sequence[Axis] = (),
        *,
        censored: Censored | None = None,
        progress: "ProgressCallback | None" = None,
    ) -> "Completion | ListedCompletion":
        """Fill new slices along one mode. The model does not change."""


class ListedModel(Model, Protocol):
    def predict(self, indices: ArrayLike) -> Prediction:
        """At any cells of the data that it was fitted to, given one row a cell."""


@dataclass(frozen=True)
class ListedCompletion:
    """Of a sparse tensor or a log. `model.predict` gives the value and interval of any cell."""

    summary: Summary
    tucker: Tucker
    parafac: Parafac | None
    history: list[Progress]
    held_out: CellSample | None
    outliers: CellSample | None
    model: ListedModel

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
        if validation and self.held_out and prediction.lower is not None:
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
