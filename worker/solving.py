"""What a job computes: its tensor is loaded, and handed to the solvers."""

from collections.abc import Callable

from app.formats import axes_of, to_array
from app.jobs import Backend
from app.jobs.lifecycle import Claim
from app.store.database import patiently
from solvers import Axis, Completion, complete
from solvers.algebra import Array
from solvers.monitor import ProgressCallback

PATIENCE_SECONDS = 600
"""How long a job waits for the database to come back."""


def solve(
    backend: Backend, claim: Claim, progress: ProgressCallback, threads: Callable[[], int]
) -> Completion:
    data, axes = patiently(lambda: _load(backend, claim), PATIENCE_SECONDS)
    return complete(data, claim.settings, progress=progress, axes=axes, threads=threads)


def _load(backend: Backend, claim: Claim) -> tuple[Array, list[Axis]]:
    tensor = backend.tensors.get(claim.owner, claim.tensor_id)
    return to_array(backend.tensors.cells(tensor)), axes_of(tensor.dims, tensor.reading)
