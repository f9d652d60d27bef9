"""Solving in this process."""

from os import PathLike
from typing import Any

from solvers import Settings
from tensorfill.calls import Calls
from tensorfill.data import Tensor
from tensorfill.model import LocalModel, Model, load
from tensorfill.progress import Display
from tensorfill.result import Result
from tensorfill.solving import solve_here


class _Local(Calls):
    def _solve(self, tensor: Tensor, settings: Settings, display: Display) -> Result[Any]:
        solution = solve_here(tensor.data, tensor.axes, tensor.censored, settings, display)
        fitted = solution.completion.model
        return Result(tensor, solution, LocalModel(fitted, tensor.ignored) if fitted else None)

    def _find_model(self, name: str | PathLike[str]) -> Model:
        return load(name)


fill, complete = _Local().fill, _Local().complete
