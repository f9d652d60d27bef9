"""What an owner can do with their jobs."""

from collections.abc import Iterable
from functools import cached_property

import sqlalchemy as sa

from app.config import Config
from app.jobs.admission import Admission
from app.jobs.broker import Broker
from app.jobs.lifecycle import Lifecycle
from app.jobs.records import JOB_COLUMNS, Job, Status, Submission, job_from
from app.jobs.refits import Refits
from app.jobs.removal import Removal
from app.store.answers import StoredResult, read_history
from app.store.bundles import Bundle
from app.store.cells import ChunkedCells, StoredCells
from app.store.database import Database, Row
from app.store.errors import ConflictError
from app.store.models import jobs
from app.store.queries import Page, as_id, newest_first, not_found, owned
from app.store.tensors import Tensor, Tensors
from solvers.summary import Progress

_JOB = sa.select(*JOB_COLUMNS).filter_by(id=sa.bindparam("id"), owner=sa.bindparam("owner"))
_JOBS = sa.select(*JOB_COLUMNS, jobs.c.owner).where(jobs.c.id.in_(sa.bindparam("ids")))


class Result(StoredResult):
    """A succeeded job with its tensor and its arrays."""

    def __init__(self, job: Job, owner: str, tensors: Tensors, bundle: Bundle) -> None:
        self.job, self._owner, self._tensors = job, owner, tensors
        self.outline = tensors.outline(owner, job.tensor_id)
        super().__init__(bundle, self.outline.shape)
        self.answering_bytes = (job.model_bytes or 0) if self.sparse else 0
        """The memory that it takes to answer for any cell at all."""

    @cached_property
    def tensor(self) -> Tensor:
        """With its labels, which `outline` lacks."""
        return self._tensors.get(self._owner, self.job.tensor_id)

    @cached_property
    def observations(self) -> ChunkedCells:
        """The upload's cells, less those that the job took for gaps."""
        if "observed" in self.bundle.names:
            return StoredCells(self.bundle, "observed", self.shape)
        return self._tensors.cells(self.outline)


class Jobs:
    def __init__(self, database: Database, broker: Broker, config: Config) -> None:
        self._database, self._broker = database, broker
        self._tensors = Tensors(database, config)
        self._admission = Admission(database, broker, config)
        self._lifecycle = Lifecycle(database, broker, config)
        self._removal = Removal(database, broker, config)
        self.refits = Refits(database, broker, config)

    def submit(
        self, owner: str, submission: Submission, idempotency_key: str | None = None
    ) -> tuple[Job, bool]:
        """The job, and whether it is new. A refused submission leaves nothing stored."""
        return self._admission.submit(owner, submission, idempotency_key)

    def get(self, owner: str, job_id: str) -> Job:
        return job_from(self._row(owner, job_id))

    def get_all(self, owner: str, job_ids: Iterable[str]) -> dict[str, Job]:
        """Those of the jobs that exist, in one query."""
        rows = self._database.rows(_JOBS, ids=list(map(as_id, job_ids)))
        # Told the owner too, a planner might walk all of that owner's jobs.
        return {row.id: job_from(row) for row in rows if row.owner == owner}

    def page(
        self,
        owner: str,
        *,
        status: Status | None = None,
        tensor_id: str | None = None,
        limit: int = 50,
        cursor: str | None = None,
    ) -> Page[Job]:
        query = sa.select(*JOB_COLUMNS).filter_by(owner=owner, refit_of=None)
        if status is not None:
            query = query.filter_by(status=status)
        if tensor_id is not None:
            query = query.filter_by(tensor_id=as_id(tensor_id))
        return newest_first(self._database, query, job_from, limit, cursor)

    def cancel(self, owner: str, job_id: str) -> Job:
        self._lifecycle.cancel(owned(jobs, owner, job_id))
        job = self.get(owner, job_id)
        if job.status != "cancelled":
            raise ConflictError(
                "job_finished", f"The job has already {job.status}. DELETE it to remove it."
            )
        return job

    def delete(self, owner: str, job_id: str) -> None:
        self._removal.delete_job(owner, job_id)

    def history(self, owner: str, job_id: str) -> list[Progress]:
        query = sa.select(jobs.c.bundle_id, jobs.c.history).where(owned(jobs, owner, job_id))
        row = self._database.row(query)
        if row is None:
            raise not_found("job")
        if row.bundle_id:
            return read_history(Bundle(self._database, row.bundle_id))
        return [Progress.model_validate(step) for step in row.history or ()]

    def result(self, owner: str, job_id: str) -> Result:
        row = self._row(owner, job_id)
        job = job_from(row)
        if not job.finished:
            raise ConflictError(
                "job_unfinished",
                f"The job is still {job.status}. Wait for it: GET it with 'Prefer: wait=60'.",
            )
        if job.status != "succeeded":
            why = f"failed. {job.error.message}" if job.error else "was cancelled. Submit it again."
            raise ConflictError(f"job_{job.status}", f"There is no result, since the job {why}")
        return Result(job, owner, self._tensors, Bundle(self._database, row.bundle_id))

    def _row(self, owner: str, job_id: str) -> Row:
        row = self._database.row(_JOB, id=as_id(job_id), owner=owner)
        if row is None:
            raise not_found("job")
        return row
