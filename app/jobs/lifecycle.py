"""The one place where a job's status changes. Each change is a conditional update.

    queued --claim--> running --succeed, fail--> succeeded, failed
       ^------retry, hand back--'                 cancel ends either as cancelled

A claim writes a lease, and whatever else happens to the job clears it. An attempt's writes hold
only while the lease is still its own, so a job ends once however many attempts are alive.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from app.config import Config
from app.jobs import census, turns
from app.jobs.broker import Broker
from app.jobs.records import UNFINISHED, JobError, Status
from app.jobs.turns import Lane
from app.store import results
from app.store.database import NOW, Database, Row, lock
from app.store.models import jobs
from app.store.queries import Condition, as_id
from solvers.settings import Settings
from solvers.summary import Progress

log = logging.getLogger("tensorfill.jobs")

_RUNNING = jobs.c.status == "running"
_NO_LEASE = {"lease": None, "lease_expires_at": None, "worker_id": None}
_CLAIM = (
    jobs.update()
    .where(jobs.c.id == sa.bindparam("job"), jobs.c.status == "queued")
    .values(
        status="running",
        attempts=jobs.c.attempts + 1,
        lease=sa.bindparam("holder"),
        lease_expires_at=NOW + sa.bindparam("seconds"),
        worker_id=sa.bindparam("worker"),
        started_at=NOW,
    )
    .returning(*jobs.c["owner", "tensor_id", "lane", "settings"], jobs.c.attempts.label("attempt"))
    .returning(*jobs.c["model", "refit_of", "refit_components"])
)
_OVERTIME = 2
"""After this many times its time limit, a job that has not stopped by itself is stopped."""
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

    def claim_next(self, lease: str, worker_id: str) -> Claim | None:
        """Take the queued job whose turn it is, if any may start."""
        return self._claim(lambda c: turns.candidates(c, self._config, worker_id), lease, worker_id)

    def claim(self, job_id: str, lease: str, worker_id: str) -> Claim | None:
        """Take one queued job, out of turn."""
        return self._claim(lambda _: [as_id(job_id)], lease, worker_id)

    def _claim(
        self, candidates: Callable[[sa.Connection], list[str]], lease: str, worker_id: str
    ) -> Claim | None:
        terms = {"holder": lease, "worker": worker_id, "seconds": self._config.lease_seconds}
        with self._database.transaction() as connection:
            lock(connection, "turns")  # Two claims at once could pass a limit together.
            for job_id in candidates(connection):
                if row := connection.execute(_CLAIM, {"job": job_id, **terms}).one_or_none():
                    turns.record(connection, row.owner, row.lane)
                    break
            else:
                return None
        self._broker.announce(job_id)
        log.info("job started", extra={"job_id": job_id, "attempt": row.attempt})
        settings = Settings.model_validate(row.settings)
        if most := self._config.max_job_seconds:
            limit = min(settings.time_limit_seconds or most, most)
            settings = settings.model_copy(update={"time_limit_seconds": limit})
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
        if not self._extend(_leased(claim), **news):
            raise LeaseLostError
        if progress:
            self._broker.announce(claim.job_id)

    def extend(self, lease: str) -> bool:
        """Extend a lease, and say whether it still held."""
        return self._extend(_holding(lease))

    def _extend(self, which: Condition, **values: Any) -> bool:
        statement = jobs.update().where(which).returning(jobs.c.id)
        expiry = NOW + self._config.lease_seconds
        return bool(self._database.rows(statement.values(lease_expires_at=expiry, **values)))

    def succeed(self, claim: Claim, outcome: results.Outcome, progress: Progress | None) -> None:
        """Write the arrays, then commit the result if the lease still holds."""
        with (
            results.staged(
                self._database, self._config, claim.owner, claim.job_id, outcome
            ) as staged,
            self._database.transaction() as connection,
        ):
            ended = _end(
                connection,
                _leased(claim),
                "succeeded",
                staged.seconds,
                progress=progress and progress.model_dump(),
                history=None,
                **staged.attach(connection),
            )
            if not ended:
                raise LeaseLostError
        self._report(ended, "job succeeded", solve_seconds=staged.seconds)

    def fail(self, claim: Claim, error: JobError) -> None:
        """End a job that another attempt would do no better with."""
        self._fail(_leased(claim), error)

    def cancel(self, which: Condition) -> None:
        """A running attempt finds at its next renewal that its lease is gone, and stops."""
        with self._database.transaction() as connection:
            ended = _end(connection, which, "cancelled")
        self._report(ended, "job cancelled")

    def retry(self, lease: str, cause: JobError) -> None:
        """Give up one attempt. The cause's message completes 'The last time, ...'."""
        self._retry(_holding(lease), cause)

    def expire_leases(self) -> None:
        expired = _RUNNING & (jobs.c.lease_expires_at < NOW)
        if self._exists(expired):
            self._retry(_unlocked(expired), _SILENCE)

    def stop_overtime(self) -> None:
        """A solver looks at its time limit between steps only, and one step can be very long."""
        if (most := self._config.max_job_seconds) is None:
            return
        late = _RUNNING & (jobs.c.started_at < NOW - _OVERTIME * most - self._config.lease_seconds)
        message = (
            f"The job had no answer within the limit of {most:g} s. Send a smaller tensor, "
            "or have the operator raise TENSORFILL_MAX_JOB_SECONDS."
        )
        if self._exists(late):
            self._fail(_unlocked(late), JobError(code="time_limit", message=message))

    def pass_on(self) -> None:
        """After a slot has become free: wake a worker if any job is queued."""
        if self._exists(jobs.c.status == "queued"):
            self._broker.wake()

    def hand_back(self, worker_id: str) -> None:
        """Queue a stopping worker's jobs again, as if they had not been attempted."""
        self._requeue(_RUNNING & (jobs.c.worker_id == worker_id), "its worker stopped", refund=1)

    def _exists(self, which: Condition) -> bool:
        return self._database.row(sa.select(jobs.c.id).where(which).limit(1)) is not None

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
            .returning(jobs.c.id)
        )
        for _ in rows:
            self._broker.wake()
        self._report(rows, "job queued again", reason=reason)

    def _report(self, rows: Sequence[Row], event: str, **fields: object) -> None:
        for row in rows:
            self._broker.announce(row.id)
            log.info(event, extra={"job_id": row.id, **fields})


def _holding(lease: str) -> Condition:
    return _RUNNING & (jobs.c.lease == lease)


def _leased(claim: Claim) -> Condition:
    return (jobs.c.id == claim.job_id) & (jobs.c.lease == claim.lease)


def _unlocked(which: Condition) -> Condition:
    """A frozen worker may hold its job's row, which must not hold up the others."""
    free = sa.select(jobs.c.id).where(which).with_for_update(skip_locked=True)
    return which & jobs.c.id.in_(free.correlate(None))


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
