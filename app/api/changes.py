"""Waiting for jobs to change. However many clients wait, one query looks at all their jobs."""

import asyncio
import contextvars
import logging
import math
import time
from collections.abc import AsyncGenerator, Collection, Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import sqlalchemy as sa
from starlette.concurrency import run_in_threadpool

from app.api.reads import SharedReads
from app.jobs import Backend, Job
from app.jobs.records import UNFINISHED
from app.store import UnavailableError
from app.store.models import jobs
from app.store.queries import as_id, not_found

log = logging.getLogger("tensorfill.api")

POLL_SECONDS = 0.5
"""How soon a change is noticed if the broker does not announce it."""
OUTAGE_SECONDS = 2
"""How long the database may be away before those who follow a job are told."""

_BATCH = 1000
_STATES = sa.select(*jobs.c["id", "status", "attempts", "progress"]).where(
    jobs.c.id.in_(sa.bindparam("ids"))
)


@dataclass(eq=False)
class _Watcher:
    every_change: bool
    changed: asyncio.Event = field(default_factory=asyncio.Event)
    seen: Hashable = None
    outage: UnavailableError | None = None

    def notice(self, state: tuple[str, int, str] | None) -> None:
        """`state` is None for a job that was deleted."""
        ended = state is None or state[0] not in UNFINISHED
        if ended or (self.every_change and state != self.seen):
            self.changed.set()
        self.seen, self.outage = state, None


class Changes:
    """Belongs to one event loop."""

    def __init__(self, backend: Backend, shared: SharedReads) -> None:
        self._backend, self._shared = backend, shared
        self._watchers: dict[str, set[_Watcher]] = {}
        self._announced: set[str] = set()
        self._look = asyncio.Event()
        self._poller: asyncio.Task[None] | None = None

    async def current(self, owner: str, job_id: str) -> Job:
        job = await self._shared.among(self._backend.jobs.get_all, owner, job_id)
        if job is None:
            raise not_found("job")
        return job

    async def wait(self, owner: str, job_id: str, seconds: float = math.inf) -> Job:
        """The job as soon as it has ended, or as it is after `seconds`.

        The job outlives a restart of the database, so whoever waits for it does too.
        """
        with self._watch(job_id, every_change=False) as watcher:
            job, deadline = await self.current(owner, job_id), time.monotonic() + seconds
            while not job.finished and (left := deadline - time.monotonic()) > 0:
                with suppress(TimeoutError):
                    async with asyncio.timeout(left if left < math.inf else None):
                        await watcher.changed.wait()
                watcher.changed.clear()
                with suppress(UnavailableError):
                    job = await self.current(owner, job_id)
            return job

    async def follow(self, owner: str, job_id: str) -> AsyncGenerator[Job, None]:
        """The job now, and at each change until it ends or the database stays away."""
        with self._watch(job_id, every_change=True) as watcher:
            shown = None
            while True:
                job = await self.current(owner, job_id)
                if job != shown:
                    yield (shown := job)
                if job.finished:
                    return
                await watcher.changed.wait()
                watcher.changed.clear()
                if watcher.outage:
                    raise watcher.outage

    def close(self) -> None:
        if self._poller:
            self._poller.cancel()

    @contextmanager
    def _watch(self, job_id: str, *, every_change: bool) -> Iterator[_Watcher]:
        if self._poller is None:
            self._poller = asyncio.create_task(self._poll(), context=contextvars.Context())
        job_id, watcher = as_id(job_id), _Watcher(every_change)
        self._watchers.setdefault(job_id, set()).add(watcher)
        try:
            yield watcher
        finally:
            self._watchers[job_id].remove(watcher)
            if not self._watchers[job_id]:
                del self._watchers[job_id]

    async def _poll(self) -> None:
        loop = asyncio.get_running_loop()

        def announced(job_id: str | None) -> None:
            if job_id is None or job_id in self._watchers:
                with suppress(RuntimeError):  # The loop has closed.
                    loop.call_soon_threadsafe(self._announce, job_id)

        self._backend.broker.listen(announced)
        due = answered = time.monotonic()
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(due - time.monotonic()):
                    await self._look.wait()
            self._look.clear()
            ids, self._announced = self._announced, set()
            if time.monotonic() >= due:
                ids, due = set(self._watchers), time.monotonic() + POLL_SECONDS
            try:
                await self._compare(ids)
                answered = time.monotonic()
            except UnavailableError as error:
                if time.monotonic() - answered >= OUTAGE_SECONDS:
                    self._report(error)
            except Exception:
                log.exception("waiting jobs could not be read")

    def _announce(self, job_id: str | None) -> None:
        self._announced.update([job_id] if job_id else self._watchers)
        self._look.set()

    async def _compare(self, ids: Collection[str]) -> None:
        # Whoever joins during the query may have seen a later state than it finds.
        watchers = {job_id: list(self._watchers.get(job_id, ())) for job_id in ids}
        states = await run_in_threadpool(self._states, list(ids)) if ids else {}
        for job_id, group in watchers.items():
            for watcher in group:
                watcher.notice(states.get(job_id))

    def _states(self, ids: list[str]) -> dict[str, tuple[str, int, str]]:
        return {
            row.id: (row.status, row.attempts, str(row.progress))
            for start in range(0, len(ids), _BATCH)
            for row in self._backend.database.rows(_STATES, ids=ids[start : start + _BATCH])
        }

    def _report(self, outage: UnavailableError) -> None:
        for group in self._watchers.values():
            for watcher in group:
                if watcher.every_change:
                    watcher.outage = outage
                    watcher.changed.set()
