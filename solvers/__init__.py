"""Tensor completion: arrays in, a result out. Only the names listed here are public."""

from solvers.completion import complete
from solvers.errors import InputError
from solvers.memory import estimate_memory
from solvers.result import Completion
from solvers.settings import Settings
from solvers.summary import Progress

__all__ = ["Completion", "InputError", "Progress", "Settings", "complete", "estimate_memory"]
