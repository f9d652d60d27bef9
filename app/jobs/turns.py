"""Which queued job a free slot takes.

First comes the owner with the fewest jobs running and, of those, the one who has waited longest
for a turn. An owner's jobs queue by size in three lanes, which take turns as well, so that small
jobs pass huge ones. Within a lane the oldest goes first.
"""

from functools import lru_cache
from typing import Literal

import sqlalchemy as sa

from app.config import Config
from app.store.database import upsert
from app.store.models import jobs, turns

Lane = Literal["small", "medium", "large"]


def lane_for(cells: int, config: Config) -> Lane:
    if cells >= config.large_job_cells:
        return "large"
    return "medium" if 10 * cells >= config.large_job_cells else "small"


def _heads() -> sa.CTE:
    """The oldest job of each owner's lanes, by one step in the index, however long they are."""
    queued, before = jobs.alias("queued"), jobs.alias("before")
    order = queued.c["owner", "lane", "created_at"]
    first = sa.select(queued.c.id).where(queued.c.status == "queued").order_by(*order).limit(1)
    heads = sa.select(first.scalar_subquery().label("id")).cte("heads", recursive=True)
    beyond = sa.tuple_(*order) > sa.tuple_(before.c.owner, before.c.lane, sa.literal(1e300))
    following = first.where(beyond).correlate(before).scalar_subquery()
    return heads.union_all(sa.select(following).join_from(heads, before, before.c.id == heads.c.id))


def _in_turn() -> sa.Select[str, str, Lane, int]:
    heads, other = _heads(), jobs.alias("other")
    running = sa.select(sa.func.count()).where(
        other.c.status == "running", other.c.owner == jobs.c.owner
    )
    busy = running.scalar_subquery().label("running")
    last = sa.select(sa.func.coalesce(sa.func.max(turns.c.number), 0))
    owners_turn = last.where(turns.c.owner == jobs.c.owner)
    lanes_turn = owners_turn.where(turns.c.lane == jobs.c.lane)
    return (
        sa.select(jobs.c.id, jobs.c.owner, jobs.c.lane, busy)
        .where(jobs.c.id.in_(sa.select(heads.c.id)))
        .order_by(busy, owners_turn.scalar_subquery(), lanes_turn.scalar_subquery())
        .order_by(jobs.c.created_at)
    )


_IN_TURN = _in_turn()
_LANES_OF_WORKER = sa.select(jobs.c.lane).filter_by(
    status="running", worker_id=sa.bindparam("worker")
)


def candidates(
    connection: sa.Connection, config: Config, worker_id: str | None = None
) -> list[str]:
    """The jobs that may start now, on this worker or on any, the one whose turn it is first."""
    most = config.max_running_jobs
    heads = [row for row in connection.execute(_IN_TURN) if most is None or row.running < most]
    large = worker_id and any(row.lane == "large" for row in heads)
    full = large and running_lanes(connection, worker_id).count("large") >= config.large_job_slots
    return [row.id for row in heads if not (full and row.lane == "large")]


def running_lanes(connection: sa.Connection, worker_id: str | None) -> list[Lane]:
    """The lane of each job that a worker is running."""
    return list(connection.scalars(_LANES_OF_WORKER, {"worker": worker_id}))


def record(connection: sa.Connection, owner: str, lane: Lane) -> None:
    """Send an owner, and this lane of theirs, to the back."""
    connection.execute(_next_turn(connection.dialect), {"owner": owner, "lane": lane})


@lru_cache(maxsize=4)
def _next_turn(dialect: sa.Dialect) -> sa.Executable:
    number = sa.select(sa.func.coalesce(sa.func.max(turns.c.number), 0) + 1).scalar_subquery()
    statement = upsert(dialect, turns).values(number=number)
    latest = {"number": statement.excluded.number}
    return statement.on_conflict_do_update(index_elements=["owner", "lane"], set_=latest)
