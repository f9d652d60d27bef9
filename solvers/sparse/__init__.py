"""`auto` for a tensor given as a list of cells: nothing here grows with the number of its cells.

Only a fit imports Numba. Admission, predictions and new slices need NumPy alone.
"""

from solvers.sparse.admission import check, suits
from solvers.sparse.complete import complete_sharded, complete_sparse
from solvers.sparse.decomposition import refit_parafac
from solvers.sparse.memory import memory_bytes, model_bytes, sharded_memory_bytes
from solvers.sparse.model import SparseModel
from solvers.sparse.result import SparseCompletion

__all__ = [
    "SparseCompletion",
    "SparseModel",
    "check",
    "complete_sharded",
    "complete_sparse",
    "memory_bytes",
    "model_bytes",
    "refit_parafac",
    "sharded_memory_bytes",
    "suits",
]
