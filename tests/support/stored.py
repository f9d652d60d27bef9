"""Tensors and jobs made in this process, without HTTP or a worker."""

import math
from typing import Any

import numpy as np
import sqlalchemy as sa

import solvers
from app.formats import DenseCells, Dim, LabelledTensor, Reading, SparseCells
from app.jobs import Backend, Job, Submission
from app.jobs.lifecycle import Claim
from app.store import models
from app.store.queries import new_id
from solvers.algebra import Array
from tests.support.problems import low_rank
from worker import solving

OWNER = "default"
QUICK = solvers.Settings(method="constraint", parafac_components=0)


def labelled(data: Array | None = None) -> LabelledTensor:
    data = low_rank()[0] if data is None else data
    dims = [Dim(name=f"mode{mode}") for mode in range(data.ndim)]
    observed = int(np.count_nonzero(~np.isnan(data)))
    return LabelledTensor(DenseCells.of(data), dims, Reading(format="npy"), observed=observed)


def listed(shape: tuple[int, ...], count: int, seed: int = 0) -> LabelledTensor:
    """Noise at about `count` cells, given as a list."""
    random = np.random.default_rng(seed)
    positions = np.unique(random.integers(math.prod(shape), size=count))
    cells = SparseCells(shape, positions, random.standard_normal(len(positions)))
    dims = [Dim(name=f"mode{mode}") for mode in range(len(shape))]
    return LabelledTensor(cells, dims, Reading(format="tns"), observed=len(positions))


def submit(
    backend: Backend, tensor: LabelledTensor | str | None = None, owner: str = OWNER, **fields: Any
) -> Job:
    submission = Submission(tensor or labelled(), **{"settings": QUICK, **fields})
    return backend.jobs.submit(owner, submission)[0]


def claim(backend: Backend, job: Job, worker_id: str = "worker") -> Claim:
    claimed = backend.lifecycle.claim(job.id, new_id(), worker_id)
    assert claimed
    return claimed


def solve(backend: Backend, claimed: Claim) -> Any:
    return solving.solve(backend, claimed, lambda _: False, lambda: 1)


def finish(backend: Backend, job: Job) -> Job:
    claimed = claim(backend, job)
    backend.lifecycle.succeed(claimed, solve(backend, claimed), None)
    return backend.jobs.get(claimed.owner, job.id)


def count(backend: Backend, table: str) -> int:
    query = sa.select(sa.func.count()).select_from(models.metadata.tables[table])
    return int(backend.database.scalar(query))


def stored_bytes(backend: Backend) -> int:
    query = sa.select(sa.func.sum(sa.func.length(models.chunks.c.data)))
    return int(backend.database.scalar(query) or 0)


def is_empty(backend: Backend) -> bool:
    return not any(count(backend, table) for table in ("jobs", "tensors", "bundles", "chunks"))


def age(backend: Backend, column: sa.Column[float], seconds: float) -> None:
    """Move a time into the past, in every row."""
    backend.database.rows(column.table.update().values({column: column - seconds}))
