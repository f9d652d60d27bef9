"""Tensor completion: arrays in, a result out. Only the names listed here are public."""

from importlib import import_module
from typing import TYPE_CHECKING

from solvers.axes import Axis
from solvers.cells import Censored, Observations
from solvers.errors import InputError
from solvers.result import Completion, Model
from solvers.settings import Settings
from solvers.summary import Progress

__all__ = [
    "Axis",
    "Censored",
    "Completion",
    "InputError",
    "Model",
    "Observations",
    "Progress",
    "Settings",
    "complete",
    "estimate_memory",
    "load_model",
]

if TYPE_CHECKING:
    from solvers.completion import complete
    from solvers.memory import estimate_memory
    from solvers.stored.loading import load_model
else:
    # SciPy takes half a second to load, which a process that only reads a file need not spend.
    def __getattr__(name: str) -> object:
        modules = {"complete": "completion", "estimate_memory": "memory"}
        module = (modules | {"load_model": "stored.loading"}).get(name)
        if module is None:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"solvers.{module}"), name)
