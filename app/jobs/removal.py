"""Deleting jobs and tensors, on request or by age. Tensors are locked before their jobs."""

import logging
from collections.abc import Sequence
from contextlib import suppress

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
_LISTED = jobs.c.refit_of.is_(None)
_users = jobs.alias("users")
_WAITING = _users.c.status.in_(UNFINISHED)
_MODEL_IN_USE = sa.exists().where(_users.c.model == jobs.c.id, _WAITING)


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
                count = connection.scalar(sa.select(sa.func.count()).where(its_jobs, _LISTED))
                raise ConflictError(
                    "tensor_in_use",
                    f"The tensor is used by {count} of your jobs, whose results hold its "
                    "observations. Delete those first, or add ?with_jobs=true.",
                )
        self._finish(deleted, released)

    def expire(self) -> bool:
        """Delete one batch of what is past its retention, and say whether there may be more."""
        # A refit goes with its request, unless the process that held that request has died.
        forgotten = jobs.c.created_at < NOW - 2 * self._config.max_refit_seconds
        ids = self._some(jobs, jobs.c.refit_of.is_not(None) & forgotten)
        count = self._delete_jobs(jobs.c.id.in_(ids)) if ids else 0
        if days := self._config.job_retention_days:
            old = (jobs.c.finished_at < NOW - days * DAY) & jobs.c.webhook_due_at.is_(None)
            if ids := self._some(jobs, old & _LISTED & ~_MODEL_IN_USE):
                with suppress(ConflictError):  # A model came into use just now.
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
    """Delete jobs of held tensors, and their refits."""
    columns = jobs.c["id", "status", "bundle_id", "model_bytes", "refit_of"]
    chosen = sa.select(jobs.c.id).where(which).correlate(None)
    deleted = [
        row
        for condition in (jobs.c.refit_of.in_(chosen), which)
        for row in connection.execute(jobs.delete().where(condition).returning(*columns))
    ]
    for start in range(0, len(deleted), _BATCH):
        batch = deleted[start : start + _BATCH]
        _refuse_if_in_use(connection, [job.id for job in batch if job.model_bytes is not None])
        if results := [job.bundle_id for job in batch if job.bundle_id]:
            connection.execute(bundles.release(models.bundles.c.id.in_(results)))
    cancelled = sum(job.status in UNFINISHED and not job.refit_of for job in deleted)
    census.tally(connection, "cancelled", cancelled)
    return deleted


def _refuse_if_in_use(connection: sa.Connection, model_ids: list[str]) -> None:
    """Asked after the deletion, which has waited for any job that was being added."""
    query = sa.select(_users.c.id, _users.c.model).where(_users.c.model.in_(model_ids), _WAITING)
    if model_ids and (user := connection.execute(query.limit(1)).first()):
        raise ConflictError(
            "model_in_use",
            f"Job {user.id} has yet to apply the model of job {user.model}, so nothing was "
            "deleted. Wait for that job to end, or cancel it.",
        )
