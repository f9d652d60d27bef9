"""What a job computes: its tensor is loaded, and handed to the solvers."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import TypeVar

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
from solvers import Completion, Observations, Settings, complete, sparse
from solvers.algebra import Array
from solvers.decomposition import refit_parafac
from solvers.monitor import Monitor, ProgressCallback
from solvers.records import Notice
from solvers.result import Parafac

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


class _Task:
    def __init__(
        self, backend: Backend, claim: Claim, tensor: Tensor, progress: ProgressCallback
    ) -> None:
        self._backend, self._claim, self._tensor, self._progress = backend, claim, tensor, progress
        self._axes = axes_of(tensor.dims, tensor.reading)
        self._cells = backend.tensors.cells(tensor)
        self._censored = _patiently(lambda: backend.tensors.censored(tensor))

    def fit(self, threads: Callable[[], int]) -> Outcome:
        tensor, axes, progress = self._tensor, self._axes, self._progress
        settings, config = self._claim.settings, self._backend.config
        resolved = settings.resolve_for(tensor.shape, axes)
        sizing = Sizing(self._backend.database, config)
        size = _patiently(lambda: sizing.of_fit(tensor, resolved, axes))
        if size.path == "dense":
            return complete(
                self._array(),
                settings,
                axes=axes,
                censored=self._censored,
                progress=progress,
                threads=threads,
            )
        if size.path == "sharded" and (scheduler := config.dask_scheduler):
            fitted = sparse.complete_sharded(
                tensor.shape,
                self._pieces(),
                settings,
                scheduler=scheduler,
                axes=axes,
                progress=progress,
            )
        else:
            fitted = sparse.complete_sparse(
                self._observations(), settings, axes=axes, progress=progress, threads=threads
            )
        return self._noting_limits(fitted)

    def apply(self, model_id: str) -> Outcome:
        database, owner = self._backend.database, self._claim.owner
        kept = _patiently(lambda: KeptModel.of(database, owner, model_id))
        model = _patiently(lambda: read_model(kept.bundle))
        if _patiently(lambda: kept.sparse):
            filled = model.apply(self._observations(), self._axes, progress=self._progress)
        else:
            filled = model.apply(
                self._array(), self._axes, censored=self._censored, progress=self._progress
            )
        # A sparse result needs its model to answer with. A dense one would only store a copy.
        if isinstance(filled, Completion):
            return replace(filled, model=None)
        return self._noting_limits(filled)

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
            like = _patiently(result.stored_parafac)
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

    def _noting_limits(self, fitted: "sparse.SparseCompletion") -> "sparse.SparseCompletion":
        if self._censored is None:
            return fitted
        notice = Notice(
            code="limits_ignored",
            message=f"{len(self._censored.low):,} cells are given as limits, such as <0.5. In a "
            "tensor this sparse they count as plain gaps, so their fills may pass those limits.",
        )
        warnings = [*fitted.summary.warnings, notice]
        return replace(fitted, summary=fitted.summary.model_copy(update={"warnings": warnings}))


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
