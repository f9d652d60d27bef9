"""What `complete` returns."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

import numpy as np

from solvers.algebra import Array
from solvers.components import Parafac, Tucker
from tensorfill import report
from tensorfill.data import Tensor
from tensorfill.errors import FillWarning
from tensorfill.solution import Bound, Solution, end_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tensorfill.model import Model

Data = TypeVar("Data")

_ROUNDING = {None: np.rint, "lower": np.floor, "upper": np.ceil}


class Factors(Mapping[str, Any]):
    """The PARAFAC loadings by mode's name: DataFrames for labelled data, and otherwise arrays."""

    def __init__(self, parafac: Parafac, names: Sequence[str], indexes: Sequence[Any]) -> None:
        self._names, self._indexes = list(names), indexes
        self.parafac = parafac
        """Everything as arrays, by mode's number."""
        self.weights = parafac.weights
        """Each component's size, in descending order. The loadings have unit norm."""
        self.leverage = self._by_name(parafac.leverage)
        """By mode, each label's pull on the model, from 0 to 1."""
        self.residuals = self._by_name(parafac.residuals)
        """By mode, each label's root mean square residual."""
        self._loadings = self._by_name(parafac.factors)

    def __getitem__(self, mode: str | int) -> Any:
        return self._loadings[self._names[mode] if isinstance(mode, int) else mode]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return f"<tensorfill.Factors: {len(self.weights)} components for {', '.join(self._names)}>"

    def _by_name(self, arrays: Sequence[Array]) -> dict[str, Any]:
        if not self._indexes:
            return dict(zip(self._names, arrays, strict=False))
        import pandas as pd

        numbers = pd.RangeIndex(1, len(self.weights) + 1, name="component")
        return {
            name: pd.DataFrame(array, index, numbers) if array.ndim > 1 else pd.Series(array, index)
            for name, array, index in zip(self._names, arrays, self._indexes, strict=False)
        }


class Result(Generic[Data]):
    """In a notebook it shows its summary and picture; printed, its summary."""

    def __init__(
        self,
        tensor: Tensor,
        solution: Solution,
        model: Model | None,
        job_id: str | None = None,
        discard: Callable[[], None] | None = None,
    ) -> None:
        self._tensor, self._solution, self._discard = tensor, solution, discard
        notices = tensor.notices + solution.summary.warnings
        self.summary = solution.summary = solution.summary.model_copy(update={"warnings": notices})
        """The estimated error, the ranks, what was chosen, and the warnings."""
        self.filled: Data = self._restored(None)
        """The data with their gaps filled."""
        self.model = model
        """Fills new data. Only the method `auto` leaves one."""
        self.job_id = job_id
        """The job that a service keeps for this result."""

    @cached_property
    def lower(self) -> Data | None:
        """With `upper`, each fill's 90% interval. None if no cells were held out."""
        return self._restored("lower") if self.summary.validation else None

    @cached_property
    def upper(self) -> Data | None:
        return self._restored("upper") if self.summary.validation else None

    @cached_property
    def factors(self) -> Factors | None:
        """None if PARAFAC was skipped."""
        parafac, names = self._solution.parafac(), [axis.name for axis in self._tensor.axes]
        return Factors(parafac, names, self._tensor.indexes) if parafac else None

    @cached_property
    def tucker(self) -> Tucker:
        return self._solution.tucker()

    def at(self, cells: Any) -> Any:
        """A DataFrame of `value`, `lower` and `upper` for any cells, even if the data had no row.

        `cells` is a DataFrame with a column for each mode, or else rows of labels or indices.
        """
        from tensorfill.data.lookup import entries_frame

        return entries_frame(cells, self._tensor, self._solution)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """The picture. The extension of `path`, if one is given, chooses the file's format."""
        from tensorfill import picture

        figure = picture.draw(self._solution)
        if path is not None:
            picture.save(figure, path)
        return figure

    def __repr__(self) -> str:
        return report.as_text(self._rows())

    def _repr_html_(self) -> str:
        from tensorfill import picture

        image = picture.as_html(picture.draw(self._solution, heading=False))
        return report.as_html(self._rows()) + image

    def _rows(self) -> list[report.Row]:
        outline = self._solution.outline
        return [
            ("Data", report.describe_shape(outline)),
            *report.result_rows(self.summary, outline),
            *(("Warning", notice.message) for notice in self.summary.warnings),
        ]

    def _restored(self, bound: Bound) -> Data:
        wanted = self._tensor.wanted
        if wanted is None:
            values = self._solution.whole(bound)
        else:
            values = end_of(self._solution.entries(wanted), bound)
        return cast(Data, self._tensor.restore(values, _ROUNDING[bound]))


def filled_alone(result: Result[Data]) -> Data:
    """For `fill`: warns of what the summary would have said, and frees a service's copy."""
    if result._discard:
        result._discard()
    for notice in result.summary.warnings:
        warnings.warn(notice.message, FillWarning, stacklevel=3)
    return result.filled
