"""How a job will be solved and what that takes, known from its tensor's size and labels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import solvers
from app.config import Config
from app.formats import LabelledTensor
from app.jobs import census
from app.store import results
from app.store.database import Database
from app.store.errors import TooBigError
from app.store.tensors import Tensor
from solvers import Axis, Settings, sparse
from solvers.logs import memory as logs
from solvers.route import Route, route


@dataclass(frozen=True)
class Size:
    shape: tuple[int, ...]
    observed: int
    path: Route | Literal["sharded"]
    memory: int
    """The bytes that the worker needs."""
    memory_limit: int | None

    @property
    def work(self) -> int:
        """What the time grows with: the cells, or on a sparse path the observations."""
        return math.prod(self.shape) if self.path == "dense" else self.observed + sum(self.shape)

    def result_bytes(self, settings: Settings) -> int:
        if self.path == "dense":
            return results.dense_reservation(self.shape, self.observed, settings)
        rest = results.report_bytes(self.shape, self.observed, settings)
        model_bytes = logs.model_bytes if self.path == "log" else sparse.model_bytes
        return model_bytes(self.shape, self.observed) + rest


class Sizing:
    def __init__(self, database: Database, config: Config) -> None:
        self._database, self._config = database, config

    def of_fit(
        self, tensor: Tensor | LabelledTensor, settings: Settings, axes: Sequence[Axis]
    ) -> Size:
        shape, observed, limit = tuple(map(int, tensor.shape)), tensor.observed, self._limit()
        censored, largest = bool(tensor.censored), self._config.max_cells
        path = route(
            shape, observed, settings, axes, censored=censored, largest_dense=largest, room=limit
        )
        if path == "dense":
            memory = solvers.estimate_memory(shape, observed, settings)
            return Size(shape, observed, path, memory, limit)
        if path == "log":
            return Size(shape, observed, path, logs.memory_bytes(shape, observed), limit)
        memory = sparse.memory_bytes(shape, observed)
        if self._config.dask_scheduler and limit is not None and memory > limit:
            memory = sparse.sharded_memory_bytes(shape, observed)
            return Size(shape, observed, "sharded", memory, limit)
        return Size(shape, observed, "sparse", memory, limit)

    def of_applying(self, tensor: Tensor | LabelledTensor, model_bytes: int, path: Route) -> Size:
        """`path` is that of the model's own job."""
        shape, observed = tuple(map(int, tensor.shape)), tensor.observed
        if path == "sparse":
            memory = sparse.applying_bytes(shape, observed)
        elif path == "log":
            memory = logs.memory_bytes(shape, observed)
        else:
            memory = solvers.estimate_memory(shape, observed, Settings())
        return Size(shape, observed, path, memory + 2 * model_bytes, self._limit())

    def check(self, size: Size, method: str) -> None:
        """Refuse a job that no worker can hold, and name what would work."""
        cells, limit = math.prod(size.shape), size.memory_limit
        advice = "Send a smaller tensor"
        if method != "auto" and sparse.suits(size.shape, size.observed, Settings()):
            advice = "Use method 'auto', which works from the observed cells alone"
        if size.path == "dense" and cells > self._config.max_cells:
            what = "This model" if method == "auto" else f"Method '{method}'"
            raise TooBigError(
                "job_memory_limit",
                f"{what} holds every cell in memory, and this tensor has {cells:,}, of which "
                f"{size.observed:,} are observed. The limit is {self._config.max_cells:,} "
                f"(TENSORFILL_MAX_CELLS). {advice}.",
            )
        if limit is not None and size.memory > limit:
            what = f"{cells:,} cells" if size.path == "dense" else f"{size.observed:,} observations"
            cluster = ", or set TENSORFILL_DASK_SCHEDULER" * (
                size.path == "sparse" and not self._config.dask_scheduler
            )
            raise TooBigError(
                "job_memory_limit",
                f"A tensor of {what} needs about {size.memory / 1e6:,.0f} MB with method "
                f"'{method}', and a job may use {limit / 1e6:,.0f} MB. {advice}, or have the "
                f"operator give the workers more memory and raise TENSORFILL_MAX_JOB_MEMORY_BYTES"
                f"{cluster}.",
            )

    def _limit(self) -> int | None:
        return self._config.max_job_memory_bytes or census.worker_memory(self._database)
