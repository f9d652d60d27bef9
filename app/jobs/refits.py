"""PARAFAC with another number of components. A worker fits it, as a job that no list shows."""

import sqlalchemy as sa

from app.config import Config
from app.jobs.broker import Broker
from app.jobs.records import Job, JobError
from app.jobs.sizing import Sizing
from app.jobs.turns import lane_for
from app.store.bundles import Bundle
from app.store.database import NOW, Database
from app.store.errors import InvalidError, TooBigError
from app.store.models import jobs, tensors
from app.store.packing import read_parafac
from app.store.queries import new_id, not_found, owned
from app.store.tensors import Tensor, hold
from solvers.result import Parafac

_SHARE_OF_A_FIT = 10
"""A refit is queued with the jobs that are so many times smaller than its own."""


class Refits:
    def __init__(self, database: Database, broker: Broker, config: Config) -> None:
        self._database, self._broker, self._config = database, broker, config
        self._sizing = Sizing(database, config)

    def submit(self, owner: str, job: Job, tensor: Tensor, components: int, *, sparse: bool) -> str:
        """The id of the refit, which the caller must delete as it would a job."""
        size = self._sizing.of_applying(tensor, 0, "sparse" if sparse else "dense")
        if sparse and size.memory_limit is not None and size.memory > size.memory_limit:
            raise TooBigError(
                "job_memory_limit",
                "A refit runs on one worker, which cannot hold this tensor. "
                f"Submit the job again with 'parafac_components': {components}.",
            )
        refit_id, lane = new_id(), lane_for(size.work // _SHARE_OF_A_FIT, self._config)
        with self._database.transaction() as connection:
            hold(connection, tensors.c.id == tensor.id)
            if not connection.scalar(sa.select(jobs.c.id).where(jobs.c.id == job.id)):
                raise not_found("job")
            connection.execute(
                jobs.insert().values(
                    id=refit_id,
                    owner=owner,
                    tensor_id=tensor.id,
                    status="queued",
                    lane=lane,
                    attempts=0,
                    created_at=NOW,
                    published_at=NOW,
                    settings=job.settings.model_dump(mode="json"),
                    metadata={},
                    refit_of=job.id,
                    refit_components=components,
                )
            )
        self._broker.wake()
        return refit_id

    def read(self, owner: str, refit_id: str) -> Parafac:
        """The model of a refit that has ended."""
        query = sa.select(jobs.c.bundle_id, jobs.c.error).where(owned(jobs, owner, refit_id))
        row = self._database.row(query)
        if row and row.error:
            raise InvalidError("parafac_failed", JobError.model_validate(row.error).message)
        parafac = read_parafac(Bundle(self._database, row.bundle_id)) if row else None
        if parafac is None:
            raise not_found("job")
        return parafac
