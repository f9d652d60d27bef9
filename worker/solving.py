"""What a job computes: its tensor is loaded, and handed to the solvers."""

import logging
import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import TypedDict, TypeVar

from app.formats import axes_of, to_array
from app.formats.labelled.observations import to_observations
from app.jobs import Backend
from app.jobs.lifecycle import Claim
from app.jobs.reuse import KeptModel
from app.jobs.sizing import Sizing
from app.store import Database, Tensor
from app.store.answers import read_model
from app.store.bundles import Bundle
from app.store.database import patiently
from app.store.results import Outcome
from app.store.tensors import open_cells
from solvers import Axis, Censored, Completion, Observations, Settings, complete, sparse
from solvers.algebra import Array
from solvers.completion import complete_listed
from solvers.errors import InputError
from solvers.factors.decomposition import refit_parafac
from solvers.monitor import Monitor, ProgressCallback
from solvers.result import Parafac

log = logging.getLogger("tensorfill.worker")

PATIENCE_SECONDS = 600
"""How long a job waits for the database to come back."""

_OBSERVATIONS_A_PIECE = 2_000_000
_FEWEST_PIECES = 8

T = TypeVar("T")


def solve(
    backend: Backend, claim: Claim, progress: ProgressCallback, threads: Callable[[], int]
) -> Outcome:
    tensor = _patiently(lambda: backend.tensors.get(claim.owner, claim.tensor_id))
    task = _Task(backend, claim, tensor, progress)
    if claim.refit_of and claim.refit_components:
        return task.refit(claim.refit_of, claim.refit_components)
    return task.apply(claim.model) if claim.model else task.fit(threads)


class _Context(TypedDict):
    """What every solver is told beside the values."""

    axes: list[Axis]
    censored: Censored | None
    progress: ProgressCallback


class _Task:
    def __init__(
        self, backend: Backend, claim: Claim, tensor: Tensor, progress: ProgressCallback
    ) -> None:
        self._backend, self._claim, self._tensor, self._progress = backend, claim, tensor, progress
        self._axes = axes_of(tensor.dims, tensor.reading)
        self._cells = backend.tensors.cells(tensor)
        censored = _patiently(lambda: backend.tensors.censored(tensor))
        self._context = _Context(axes=self._axes, censored=censored, progress=progress)

    def fit(self, threads: Callable[[], int]) -> Outcome:
        tensor, settings, config = self._tensor, self._claim.settings, self._backend.config
        resolved = settings.resolve_for(tensor.shape, self._axes)
        sizing = Sizing(self._backend.database, config)
        path = _patiently(lambda: sizing.of_fit(tensor, resolved, self._axes)).path
        if path == "dense":
            return complete(self._array(), settings, threads=threads, **self._context)
        if path == "sharded" and (scheduler := config.dask_scheduler):
            return self._fit_on_cluster(scheduler)
        observations = self._observations()
        solve_listed = complete_listed if path == "log" else sparse.complete_sparse
        return solve_listed(observations, settings, threads=threads, **self._context)

    def apply(self, model_id: str) -> Outcome:
        database, owner = self._backend.database, self._claim.owner
        kept = _patiently(lambda: KeptModel.of(database, owner, model_id))
        model = _patiently(lambda: read_model(kept.bundle))
        data = self._observations() if _patiently(lambda: kept.sparse) else self._array()
        filled = model.apply(data, **self._context)
        # A sparse result needs its model to answer with. A dense one would only store a copy.
        return replace(filled, model=None) if isinstance(filled, Completion) else filled

    def refit(self, job_id: str, components: int) -> Parafac:
        result = _patiently(lambda: self._backend.jobs.result(self._claim.owner, job_id))
        tucker, outliers = _patiently(lambda: (result.tucker(), result.outliers()))
        settings, summary, monitor = (
            self._claim.settings,
            result.job.result,
            Monitor(self._progress),
        )
        assert summary
        if result.job.model:
            # The others name the modes and variables of the model's own tensor.
            kept = {"seed", "nonnegative", "scatter"}
            settings = Settings.model_validate(settings.model_dump(include=kept))

        def should_stop() -> bool:
            return monitor.report("parafac", 0) is not None

        if result.sparse:
            like = _patiently(result.parafac)
            return sparse.refit_parafac(
                tucker, self._observations(), components, settings, should_stop, like=like
            )
        variables = summary.validation.variables if summary.validation else None
        return refit_parafac(
            self._array(),
            self._axes,
            tucker,
            settings,
            components,
            scaled_mode=summary.parafac.scaled_mode if summary.parafac else variables,
            outliers=outliers.indices if outliers else None,
            should_stop=should_stop,
        )

    def _fit_on_cluster(self, scheduler: str) -> Outcome:
        shape, pieces, settings = self._tensor.shape, self._pieces(), self._claim.settings
        try:
            return sparse.complete_sharded(
                shape, pieces, settings, scheduler=scheduler, **self._context
            )
        except OSError as error:
            log.warning("the Dask cluster is unavailable", extra={"reason": str(error)})
            raise InputError(
                "The tensor is too large for one worker, and the Dask cluster cannot be reached or "
                "has no workers. Have the operator check TENSORFILL_DASK_SCHEDULER, then submit "
                "the job again."
            ) from None

    def _array(self) -> Array:
        return _patiently(lambda: to_array(self._cells))

    def _observations(self) -> Observations:
        shape, count = self._tensor.shape, self._tensor.observed
        return _patiently(lambda: to_observations(shape, self._cells.entries(), count))

    def _pieces(self) -> list["_Piece"]:
        tensor, chunks = self._tensor, _patiently(lambda: self._cells.chunk_count)
        count = min(max(math.ceil(tensor.observed / _OBSERVATIONS_A_PIECE), _FEWEST_PIECES), chunks)
        database = self._backend.config.database
        # Every count-th chunk, so that the pieces are alike in size wherever the observations lie.
        return [
            _Piece(
                database, tensor.bundle, tensor.shape, tensor.listed, range(first, chunks, count)
            )
            for first in range(count)
        ]


@dataclass(frozen=True)
class _Piece:
    """Some of a stored tensor's observations, which a Dask worker reads for itself."""

    database_url: str = field(repr=False)
    bundle: str
    shape: tuple[int, ...]
    listed: bool
    chunks: range

    def __call__(self) -> Observations:
        with closing(Database(self.database_url)) as database:
            cells = open_cells(Bundle(database, self.bundle), self.shape, self.listed)
            entries = _patiently(lambda: list(map(cells.observed_in, self.chunks)))
        return to_observations(self.shape, entries, sum(len(values) for _, values in entries))


def _patiently(action: Callable[[], T]) -> T:
    return patiently(action, PATIENCE_SECONDS)
