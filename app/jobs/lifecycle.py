"""The one place where a job's status changes. Each change is a conditional update.

    queued --claim--> running --succeed, fail--> succeeded, failed
       ^------retry, hand back--'                 cancel ends either as cancelled

A claim writes a lease, and whatever else happens to the job clears it. An attempt's writes hold
only while the lease is still its own, so a job ends once however many attempts are alive.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from app.config import Config
from app.jobs import census
from app.jobs.broker import Broker, Lane
from app.jobs.records import UNFINISHED, JobError, Status
from app.store import bundles, results
from app.store.database import NOW, Database, Row
from app.store.models import jobs
from app.store.queries import Condition, as_id
from solvers.result import Completion
from solvers.settings import Settings
from solvers.summary import Progress

log = logging.getLogger("tensorfill.jobs")

_RUNNING = jobs.c.status == "running"
_NO_LEASE = {"lease": None, "lease_expires_at": None, "worker_id": None}
_CLAIMED = [
    *jobs.c["owner", "tensor_id", "lane", "settings", "model", "refit_of", "refit_components"],
    jobs.c.attempts.label("attempt"),
]
_SILENCE = JobError(
    code="worker_lost",
    message="its worker stopped answering, as one does that is killed, out of memory or cut off",
)


class LeaseLostError(Exception):
    """The job was cancelled, deleted or given to another attempt."""


@dataclass(frozen=True)
class Claim:
    job_id: str
    lease: str
    owner: str
    tensor_id: str
    lane: Lane
    attempt: int
    settings: Settings
    model: str | None = None
    refit_of: str | None = None
    refit_components: int | None = None


class Lifecycle:
    def __init__(self, database: Database, broker: Broker, config: Config) -> None:
        self._database, self._broker, self._config = database, broker, config

    def claim(self, job_id: str, lease: str, worker_id: str) -> Claim | None:
        """Take a queued job. A repeated or outdated message finds none."""
        row = self._database.row(
            jobs.update()
            .where(jobs.c.id == as_id(job_id), jobs.c.status == "queued")
            .values(
                status="running",
                attempts=jobs.c.attempts + 1,
                lease=lease,
                lease_expires_at=NOW + self._config.lease_seconds,
                worker_id=worker_id,
                started_at=NOW,
            )
            .returning(*_CLAIMED)
        )
        if row is None:
            return None
        self._broker.announce(job_id)
        log.info("job started", extra={"job_id": job_id, "attempt": row.attempt})
        settings = Settings.model_validate(row.settings)
        return Claim(job_id, lease, **{**row._asdict(), "settings": settings})

    def renew(
        self, claim: Claim, progress: Progress | None = None, history: Sequence[Progress] = ()
    ) -> None:
        """Extend the lease, and record whatever news is given."""
        news: dict[str, Any] = {}
        if progress:
            news["progress"] = progress.model_dump()
        if history:
            news["history"] = results.dump_steps(history)
        if not self.extend(claim.job_id, claim.lease, **news):
            raise LeaseLostError
        if progress:
            self._broker.announce(claim.job_id)

    def extend(self, job_id: str, lease: str, **values: Any) -> bool:
        """Extend a lease, and say whether it still held."""
        statement = jobs.update().where(_leased(job_id, lease)).returning(jobs.c.id)
        expiry = NOW + self._config.lease_seconds
        return bool(self._database.rows(statement.values(lease_expires_at=expiry, **values)))

    def succeed(self, claim: Claim, completion: Completion, progress: Progress | None) -> None:
        """Write the arrays, then commit the result if the lease still holds."""
        # The owner's room was reserved at submission: finished work is never thrown away.
        with bundles.draft(self._database, self._config, claim.owner, limited=False) as draft:
            results.write(draft, completion)
            with self._database.transaction() as connection:
                draft.attach(connection)
                ended = _end(
                    connection,
                    _leased(claim.job_id, claim.lease),
                    "succeeded",
                    completion.summary.solve_seconds,
                    bundle_id=draft.id,
                    result=completion.summary.model_dump(),
                    progress=progress and progress.model_dump(),
                    history=None,
                )
                if not ended:
                    raise LeaseLostError
        self._report(ended, "job succeeded", solve_seconds=completion.summary.solve_seconds)

    def fail(self, claim: Claim, error: JobError) -> None:
        """End a job that another attempt would do no better with."""
        self._fail(_leased(claim.job_id, claim.lease), error)

    def cancel(self, which: Condition) -> None:
        """A running attempt finds at its next renewal that its lease is gone, and stops."""
        with self._database.transaction() as connection:
            ended = _end(connection, which, "cancelled")
        self._report(ended, "job cancelled")

    def retry(self, job_id: str, lease: str, cause: JobError) -> None:
        """Give up one attempt. The cause's message completes 'The last time, ...'."""
        self._retry(_leased(job_id, lease), cause)

    def expire_leases(self) -> None:
        expired = _RUNNING & (jobs.c.lease_expires_at < NOW)
        if self._database.row(sa.select(jobs.c.id).where(expired).limit(1)):
            # A frozen worker may hold its job's row, which must not hold up the others.
            free = sa.select(jobs.c.id).where(expired).with_for_update(skip_locked=True)
            self._retry(expired & jobs.c.id.in_(free.correlate(None)), _SILENCE)

    def hand_back(self, worker_id: str) -> None:
        """Queue a stopping worker's jobs again, as if they had not been attempted."""
        self._requeue(_RUNNING & (jobs.c.worker_id == worker_id), "its worker stopped", refund=1)

    def _retry(self, which: Condition, cause: JobError) -> None:
        most = self._config.max_attempts
        message = f"The job was given up after {most} attempts. The last time, {cause.message}."
        self._fail(which & (jobs.c.attempts >= most), JobError(code=cause.code, message=message))
        self._requeue(which & (jobs.c.attempts < most), cause.message, refund=0)

    def _fail(self, which: Condition, error: JobError) -> None:
        with self._database.transaction() as connection:
            ended = _end(connection, which, "failed", error=error.model_dump())
        self._report(ended, "job failed", code=error.code, reason=error.message)

    def _requeue(self, which: Condition, reason: str, refund: int) -> None:
        rows = self._database.rows(
            jobs.update()
            .where(which)
            .values(status="queued", attempts=jobs.c.attempts - refund, published_at=NOW)
            .values(progress=None, history=None, started_at=None, **_NO_LEASE)
            .returning(jobs.c.id, jobs.c.lane)
        )
        for row in rows:
            self._broker.publish(row.id, row.lane)
        self._report(rows, "job queued again", reason=reason)

    def _report(self, rows: Sequence[Row], event: str, **fields: object) -> None:
        for row in rows:
            self._broker.announce(row.id)
            log.info(event, extra={"job_id": row.id, **fields})


def _leased(job_id: str, lease: str) -> Condition:
    return (jobs.c.id == job_id) & (jobs.c.lease == lease)


def _end(
    connection: sa.Connection, which: Condition, status: Status, seconds: float = 0, **values: Any
) -> Sequence[Row]:
    """End jobs, count them and make their webhooks due, all in the caller's transaction."""
    rows = connection.execute(
        jobs.update()
        .where(which, jobs.c.status.in_(UNFINISHED))
        .values(status=status, finished_at=NOW, reserved_bytes=None, **_NO_LEASE, **values)
        .values(webhook_due_at=sa.case((jobs.c.webhook_url.is_not(None), NOW)))
        .returning(jobs.c.id, jobs.c.refit_of)
    ).all()
    census.tally(connection, status, sum(not row.refit_of for row in rows), seconds)
    return rows
