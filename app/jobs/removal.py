"""Deleting jobs and tensors, on request or by age. Tensors are locked before their jobs."""

import logging
from collections.abc import Sequence

import sqlalchemy as sa

from app.config import Config
from app.jobs import census
from app.jobs.broker import Broker
from app.jobs.records import UNFINISHED
from app.store import bundles, models
from app.store.database import NOW, Database, Row
from app.store.errors import ConflictError
from app.store.models import jobs, tensors
from app.store.queries import Condition, not_found, owned
from app.store.tensors import UNUSED, delete_unused, hold

log = logging.getLogger("tensorfill.jobs")

DAY = 86_400
_BATCH = 200


class Removal:
    def __init__(self, database: Database, broker: Broker, config: Config) -> None:
        self._database, self._broker, self._config = database, broker, config

    def delete_job(self, owner: str, job_id: str) -> None:
        if not self._delete_jobs(owned(jobs, owner, job_id)):
            raise not_found("job")

    def delete_tensor(self, owner: str, tensor_id: str, *, with_jobs: bool) -> None:
        which = owned(tensors, owner, tensor_id)
        with self._database.transaction() as connection:
            if not hold(connection, which):
                raise not_found("tensor")
            its_jobs = jobs.c.tensor_id == tensor_id
            deleted = _delete(connection, its_jobs) if with_jobs else []
            released = delete_unused(connection, which)
            if not released:
                count = connection.scalar(sa.select(sa.func.count()).where(its_jobs))
                raise ConflictError(
                    "tensor_in_use",
                    f"The tensor is used by {count} of your jobs, whose results hold its "
                    "observations. Delete those first, or add ?with_jobs=true.",
                )
        self._finish(deleted, released)

    def expire(self) -> bool:
        """Delete one batch of what is past its retention, and say whether there may be more."""
        count = 0
        if days := self._config.job_retention_days:
            old = (jobs.c.finished_at < NOW - days * DAY) & jobs.c.webhook_due_at.is_(None)
            if ids := self._some(jobs, old):
                count += self._delete_jobs(jobs.c.id.in_(ids))
        if days := self._config.tensor_retention_days:
            idle = tensors.c.used_at < NOW - days * DAY
            if ids := self._some(tensors, idle & UNUSED):
                with self._database.transaction() as connection:
                    held = hold(connection, tensors.c.id.in_(ids) & idle)
                    released = delete_unused(connection, tensors.c.id.in_(held))
                self._finish([], released)
                count += len(released)
        return count >= _BATCH

    def free_space(self) -> None:
        """Purge deleted arrays, and those whose writer died."""
        bundles.release_abandoned(self._database)
        bundles.purge(self._database, seconds=2)

    def _some(self, table: sa.Table, which: Condition) -> list[str]:
        query = sa.select(table.c.id).where(which).limit(_BATCH)
        return [row.id for row in self._database.rows(query)]

    def _delete_jobs(self, which: Condition) -> int:
        with self._database.transaction() as connection:
            held = hold(connection, tensors.c.id.in_(sa.select(jobs.c.tensor_id).where(which)))
            deleted = _delete(connection, which)
            released = delete_unused(connection, tensors.c.id.in_(held) & tensors.c.inline)
        self._finish(deleted, released)
        return len(deleted)

    def _finish(self, deleted: Sequence[Row], released: list[str]) -> None:
        for job in deleted:
            self._broker.announce(job.id)
            log.info("job deleted", extra={"job_id": job.id})
        released += [job.bundle_id for job in deleted if job.bundle_id]
        if released:
            bundles.purge_soon(self._database, released[:_BATCH])


def _delete(connection: sa.Connection, which: Condition) -> Sequence[Row]:
    statement = jobs.delete().where(which).returning(*jobs.c["id", "status", "bundle_id"])
    deleted = connection.execute(statement).all()
    results = [job.bundle_id for job in deleted if job.bundle_id]
    for start in range(0, len(results), _BATCH):
        batch = results[start : start + _BATCH]
        connection.execute(bundles.release(models.bundles.c.id.in_(batch)))
    census.tally(connection, "cancelled", sum(job.status in UNFINISHED for job in deleted))
    return deleted
