"""A fit that can fill new data, and its file."""

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

import solvers
from solvers import Axis
from solvers.algebra import NamedArrays
from solvers.stored.files import read_arrays
from tensorfill.arguments import reading_from
from tensorfill.data import Roles, Tensor, tensor_of
from tensorfill.data.tensor import Names
from tensorfill.errors import InputError
from tensorfill.progress import Display, Wanted
from tensorfill.result import Result, filled_alone
from tensorfill.solving import solve_here

Data = TypeVar("Data")

_IGNORED = "ignored_columns"


class Model(ABC):
    """What `auto` learnt. It fills later times or further samples, and never changes."""

    def __init__(self, axes: Sequence[Axis], ignored: Sequence[str]) -> None:
        self.axes, self._ignored = tuple(axes), tuple(ignored)

    def fill(
        self,
        data: Data,
        *,
        dims: Names = None,
        value: Names = None,
        progress: Wanted = None,
        **reading: Any,
    ) -> Data:
        """New data in the form of the first, with their gaps filled. Labels may be in any order."""
        return filled_alone(
            self.complete(data, dims=dims, value=value, progress=progress, **reading)
        )

    def complete(
        self,
        data: Data,
        *,
        dims: Names = None,
        value: Names = None,
        progress: Wanted = None,
        **reading: Any,
    ) -> Result[Data]:
        """The same, with intervals and the new slices' PARAFAC scores."""
        options = reading_from(reading)
        roles = Roles(dims, value, self.axes, self._ignored, revised=True, reading=options)
        return self._apply(tensor_of(data, roles), Display(progress))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write plain arrays as an .npz file for `load`. It appears only once it is whole."""
        arrays = {**self._arrays(), _IGNORED: np.array(self._ignored, dtype=str)}
        target = Path(os.path.realpath(Path(path).expanduser()))
        partial = target.with_name(f".tensorfill-{os.urandom(6).hex()}.part")
        try:
            with partial.open("xb") as file:
                write_arrays(file, arrays)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)

    def __repr__(self) -> str:
        return f"<tensorfill.Model of {' x '.join(axis.name for axis in self.axes)}>"

    @abstractmethod
    def _apply(self, tensor: Tensor, display: Display) -> Result[Any]: ...

    @abstractmethod
    def _arrays(self) -> NamedArrays: ...


class LocalModel(Model):
    def __init__(self, fitted: solvers.Model, ignored: Sequence[str] = ()) -> None:
        super().__init__(fitted.axes, ignored)
        self.fitted = fitted

    def _apply(self, tensor: Tensor, display: Display) -> Result[Any]:
        solution = solve_here(tensor.data, tensor.axes, tensor.censored, self.fitted, display)
        return Result(tensor, solution, self)

    def _arrays(self) -> NamedArrays:
        return self.fitted.arrays()

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the stored format, which later releases read, and not their classes."""
        return _from_arrays, (dict(self._arrays()), self._ignored)


def _from_arrays(arrays: NamedArrays, ignored: Sequence[str]) -> LocalModel:
    return LocalModel(solvers.load_model(arrays), ignored)


def write_arrays(file: IO[bytes], arrays: NamedArrays) -> None:
    np.savez(file, allow_pickle=False, **arrays)


def load(path: str | os.PathLike[str]) -> LocalModel:
    """The model in a file from `Model.save`, `--save-model` or a service. Nothing in it is run."""
    with Path(path).expanduser().open("rb") as file:
        try:
            arrays = read_arrays(file)
            return _from_arrays(arrays, np.ravel(arrays.pop(_IGNORED, ())).astype(str).tolist())
        except solvers.InputError as error:
            raise InputError("invalid_model", f"{path}: {error}") from None
