"""`fill` and `complete`, which are the same calls wherever the solving is done."""

from abc import ABC, abstractmethod
from os import PathLike
from typing import Any, TypeVar

from solvers import Settings
from tensorfill.arguments import reading_and_rest, reading_from, settings_from
from tensorfill.data import Roles, Tensor, tensor_of
from tensorfill.data.tensor import Names
from tensorfill.model import Model
from tensorfill.progress import Display, Wanted
from tensorfill.result import Result, filled_alone

Data = TypeVar("Data")
ModelLike = Model | str | PathLike[str]


class Calls(ABC):
    def fill(
        self,
        data: Data,
        *,
        dims: Names = None,
        value: Names = None,
        model: ModelLike | None = None,
        progress: Wanted = None,
        **settings: Any,
    ) -> Data:
        """A copy of the data with its gaps filled, of the same type and with the same labels.

        It takes the arguments of `complete`, and gives each reason for doubt as a `FillWarning`.
        """
        # Nothing that this call returns depends on the factors.
        lean = {} if model is not None or "split_half" in settings else {"parafac_components": 0}
        result = self.complete(
            data, dims=dims, value=value, model=model, progress=progress, **(lean | settings)
        )
        return filled_alone(result)

    def complete(
        self,
        data: Data,
        *,
        dims: Names = None,
        value: Names = None,
        model: ModelLike | None = None,
        progress: Wanted = None,
        **settings: Any,
    ) -> Result[Data]:
        """Fill the gaps, and keep the intervals, the error estimate, the factors and the model.

        Args:
            data: a DataFrame or Series of pandas or Polars, an Arrow table, a DataArray, a Dataset
                or an array, with NaN or NA in its gaps.
            dims: the columns or index levels that say where a row belongs, if they should not be
                inferred; or names for an array's modes.
            value: the columns or data variables to fill, if not all the numeric ones.
            model: an earlier fit to fill the data with: a `Model`, or else the name of its file
                here, and its job's id on a service.
            progress: whether to show a bar, or a function to call with each step. By default a
                terminal or a notebook shows one.
            settings: any of the service's settings, such as `bounds={"rh": (0, 100)}`. A table
                also takes reading options: `missing=-9999` for further marks of a gap,
                `blank={"rain": 0, "valve": "previous"}` for empty cells that are no gaps, and
                `every`, `duplicates`, `date_order`, `decimal` and `table`.
        """
        if model is not None:
            reading = reading_from(settings)
            fitted = model if isinstance(model, Model) else self._find_model(model)
            return fitted.complete(data, dims=dims, value=value, progress=progress, **reading)
        reading, settings = reading_and_rest(settings)
        checked = settings_from(settings)
        tensor = tensor_of(
            data, Roles(dims, value, revised=checked.scatter is not None, reading=reading)
        )
        return self._solve(tensor, checked, Display(progress))

    @abstractmethod
    def _solve(self, tensor: Tensor, settings: Settings, display: Display) -> Result[Any]: ...

    @abstractmethod
    def _find_model(self, name: str | PathLike[str]) -> Model: ...
