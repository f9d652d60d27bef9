"""Listing and sweeping with many stored jobs."""

import statistics
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import sqlalchemy as sa

from app.config import Config
from app.jobs import Backend
from app.store import schema
from app.store.models import bundles, jobs, tensors
from app.store.queries import cursor_after
from benchmarks.report import table
from benchmarks.soak.cluster import new_site
from benchmarks.soak.timings import seconds_of
from tests.support.service import Site
from tests.support.stored import count, finish, submit
from worker.sweep import Sweep

JOBS = 100_000
_QUEUED_EVERY = 50
_PAGE = 50


def crowd(scale: float) -> str:
    total = round(JOBS * scale)
    with new_site() as (site, postgres):
        sqlite = _measure(site, "sqlite", f"sqlite:///{site.folder()}/crowd.db", total)
        postgresql = _measure(site, "postgres", postgres.new_database(), total)
    rows = [
        [name, *(f"{1000 * times[name]:,.1f} ms" for times in (sqlite, postgresql))]
        for name in sqlite
    ]
    return (
        table([f"With {total:,} jobs", "SQLite", "PostgreSQL"], rows)
        + "\n\nOne owner has them all, each with a tensor of its own, and "
        f"{total // _QUEUED_EVERY:,} are queued. They are copies of a real job's rows, without the "
        "arrays. Times are medians of 9; requests go over HTTP."
    )


def _measure(
    site: Site, kind: Literal["sqlite", "postgres"], url: str, total: int
) -> dict[str, float]:
    settings: dict[str, Any] = {"database_url": url, "broker_url": site.broker().url}
    settings |= {"job_retention_days": 30, "tensor_retention_days": 30}
    with Backend(Config(database_url=url)) as backend:
        schema.migrate(backend.database)
        _populate(backend, total)
    with Backend(Config(**settings)) as backend:
        sweep = Sweep(backend)
        chores = {
            "Sweep: look for expired leases": _median(sweep.expire_leases),
            "Find the job whose turn it is": _median(sweep.wake_workers),
            "Sweep: look for orphaned arrays": _median(backend.removal.free_space),
            "Sweep: look for what is past its retention": _median(sweep.apply_retention),
        }
        assert count(backend, "jobs") == total
    api = site.service(kind, workers=0, **settings)

    def get(path: str) -> Any:
        return api.client.get(path).raise_for_status()

    cursor = _cursor_near_the_end(api.backend, total)
    paths = {
        f"List the newest {_PAGE}": "/v1/jobs",
        f"List {_PAGE} from near the end": f"/v1/jobs?cursor={cursor}",
        f"List {_PAGE} that are queued": "/v1/jobs?status=queued",
        "List by a status that none has": "/v1/jobs?status=failed",
        "Read the metrics": "/metrics",
    }
    requests = {name: _median(partial(get, path)) for name, path in paths.items()}
    api.stop()
    return requests | chores


def _median(action: Callable[[], object]) -> float:
    return statistics.median(seconds_of(action) for _ in range(9))


def _cursor_near_the_end(backend: Backend, total: int) -> str:
    oldest = jobs.select().order_by(jobs.c.created_at).offset(min(total // 2, 1000)).limit(1)
    return cursor_after(backend.database.rows(oldest)[0])


def _populate(backend: Backend, total: int) -> None:
    """One real job, and copies of its rows that are each a second older."""
    finish(backend, submit(backend))
    series = sa.select(sa.literal(1, sa.BigInteger).label("n")).cte(recursive=True, nesting=True)
    series = series.union_all(sa.select(series.c.n + 1).where(series.c.n < total - 1))
    n = series.c.n

    def ids(digit: str) -> sa.ColumnElement[str]:
        return sa.literal(16 * digit) + sa.cast(n + 10**15, sa.String)

    def copy(table: sa.Table, row_id: str, which: sa.ColumnElement[bool], **changed: Any) -> None:
        original = table.select().where(table.c.id == row_id).subquery()
        values = [changed.get(column.name, column) for column in original.c]
        rows = sa.select(*values).select_from(series.join(original, which))
        backend.database.rows(table.insert().from_select(table.c.keys(), rows))

    [first] = backend.database.rows(jobs.select())
    then, queued = first.created_at - 10 - n, n % _QUEUED_EVERY == 1
    ended = dict.fromkeys(["bundle_id", "result", "started_at", "finished_at"], sa.null())
    for digit in "ab":
        copy(bundles, first.bundle_id, ~queued if digit == "b" else sa.true(), id=ids(digit))
    times = {"created_at": then, "used_at": then}
    copy(tensors, first.tensor_id, sa.true(), id=ids("c"), bundle_id=ids("a"), **times)
    own = {"id": ids("d"), "tensor_id": ids("c"), "created_at": then, "published_at": then}
    copy(jobs, first.id, ~queued, **own, bundle_id=ids("b"), finished_at=then)
    copy(jobs, first.id, queued, **own, **ended, status=sa.literal("queued"))
    if not backend.database.file:
        backend.database.rows(sa.text("ANALYZE"))  # As autovacuum would have, long since.
