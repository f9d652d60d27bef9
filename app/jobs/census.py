"""Counts of workers and jobs. They live in the database, so any API process reports them all."""

import math
from dataclasses import dataclass

import sqlalchemy as sa

from app.jobs.records import OUTCOMES, UNFINISHED, Status
from app.store.database import NOW, Database, upsert
from app.store.models import JOB_FORMAT, jobs, tallies, workers

SOLVE_BUCKETS = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000, 3000, 10_000, math.inf)

# A worker of the release before takes no new job.
_ALIVE = (workers.c.expires_at > NOW) & workers.c.job_format.is_not_distinct_from(JOB_FORMAT)
_REMEMBER_SECONDS = 86_400


@dataclass(frozen=True)
class Health:
    database: bool
    broker: bool
    workers: int
    slots: int

    @property
    def ready(self) -> bool:
        return self.database and self.broker and self.workers > 0


@dataclass(frozen=True)
class Statistics:
    queued: int
    running: int
    oldest_queued_seconds: float
    workers: int
    slots: int
    outcomes: dict[str, int]
    """How many jobs ever ended in each way."""
    solve_buckets: list[tuple[float, int]]
    """For each number of seconds, how many solves took no longer."""
    solve_seconds: float


def tally(connection: sa.Connection, status: Status, count: int, seconds: float = 0) -> None:
    if not count:
        return
    bucket = next(bound for bound in SOLVE_BUCKETS if seconds <= bound)
    connection.execute(
        upsert(connection.dialect, tallies)
        .values(status=status, up_to_seconds=bucket, jobs=count, seconds=seconds)
        .on_conflict_do_update(
            index_elements=["status", "up_to_seconds"],
            set_={"jobs": tallies.c.jobs + count, "seconds": tallies.c.seconds + seconds},
        )
    )


def attend(database: Database, worker_id: str, slots: int, memory: int, seconds: float) -> None:
    """Count a worker as alive for so many seconds more."""
    database.rows(
        upsert(database.engine.dialect, workers)
        .values(id=worker_id, slots=slots, memory=memory, expires_at=NOW + seconds)
        .values(job_format=JOB_FORMAT)
        .on_conflict_do_update(index_elements=["id"], set_={"expires_at": NOW + seconds})
    )


def forget_dead_workers(database: Database) -> None:
    database.rows(workers.delete().where(workers.c.expires_at < NOW - _REMEMBER_SECONDS))


def live_workers(database: Database) -> tuple[int, int]:
    """How many workers are alive, and how many slots they have."""
    query = sa.select(sa.func.count(), sa.func.sum(workers.c.slots)).where(_ALIVE)
    count, slots = database.rows(query)[0]
    return count, slots or 0


def worker_memory(database: Database) -> int | None:
    """The least memory of the live workers or, between workers, of the recent ones."""
    query = sa.select(workers.c.memory).order_by(_ALIVE.desc(), workers.c.memory).limit(1)
    memory: int | None = database.scalar(query)
    return memory


def statistics(database: Database) -> Statistics:
    backlog = sa.select(jobs.c.status, sa.func.count(), NOW - sa.func.min(jobs.c.created_at))
    backlog = backlog.where(jobs.c.status.in_(UNFINISHED)).group_by(jobs.c.status)
    unfinished = {status: (count, age) for status, count, age in database.rows(backlog)}
    queued, oldest = unfinished.get("queued", (0, 0.0))
    ended = database.rows(tallies.select())
    solved = [row for row in ended if row.status == "succeeded"]
    alive, slots = live_workers(database)
    return Statistics(
        queued=queued,
        running=unfinished.get("running", (0, 0.0))[0],
        oldest_queued_seconds=max(oldest, 0.0),
        workers=alive,
        slots=slots,
        outcomes={
            status: sum(row.jobs for row in ended if row.status == status) for status in OUTCOMES
        },
        solve_buckets=[
            (bound, sum(row.jobs for row in solved if row.up_to_seconds <= bound))
            for bound in SOLVE_BUCKETS
        ],
        solve_seconds=sum(row.seconds for row in solved),
    )
