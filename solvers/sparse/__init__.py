"""`auto` for a tensor given as a list of cells: nothing here grows with the number of its cells.

Only a fit imports Numba. Admission, predictions and new slices need NumPy alone.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from solvers.result import ListedCompletion as SparseCompletion
from solvers.sparse.admission import check, suits

__all__ = [
    "SparseCompletion",
    "SparseModel",
    "applying_bytes",
    "check",
    "complete_sharded",
    "complete_sparse",
    "memory_bytes",
    "model_bytes",
    "refit_parafac",
    "sharded_memory_bytes",
    "suits",
]

if TYPE_CHECKING:
    from solvers.sparse.complete import complete_sharded, complete_sparse
    from solvers.sparse.memory import (
        applying_bytes,
        memory_bytes,
        model_bytes,
        sharded_memory_bytes,
    )
    from solvers.sparse.model import SparseModel
    from solvers.sparse.parafac import refit_parafac
else:
    _MODULES = {
        "SparseModel": "model",
        "applying_bytes": "memory",
        "complete_sharded": "complete",
        "complete_sparse": "complete",
        "refit_parafac": "parafac",
        **dict.fromkeys(("memory_bytes", "model_bytes", "sharded_memory_bytes"), "memory"),
    }

    # Every job asks `suits`, and few of them should pay for the rest.
    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"solvers.sparse.{_MODULES[name]}"), name)
