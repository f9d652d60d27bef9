"""The chores that mend what a failure left behind. Every worker and every API process runs them.

Each is safe to run in several places at once, and has its own thread, so that none waits for a
solve, for a frozen broker or for another chore.
"""

import logging
import math
import threading
import time
from collections.abc import Callable

import kombu.exceptions
import redis
import sqlalchemy as sa

from app.jobs import Backend, census, turns
from app.jobs.broker import MOST_MESSAGES
from app.jobs.removal import DAY
from app.store import ServiceError, UnavailableError
from app.store.database import NOW
from app.store.models import jobs

log = logging.getLogger("tensorfill.sweep")

INTERVAL_SECONDS = 1
TRANSIT_SECONDS = 2
"""How long a job may take from its commit to the broker before it counts as lost."""

_REST = 10
"""A chore rests at least this many times as long as it computed."""


class Sweep:
    def __init__(self, backend: Backend) -> None:
        self._backend, self._database = backend, backend.database
        self._outage_at = -math.inf

    def expire_leases(self) -> None:
        try:
            # No lease could be renewed while the database was away, so the workers go first.
            if time.monotonic() - self._outage_at > min(self._backend.config.lease_seconds, 10):
                self._backend.lifecycle.expire_leases()
            else:
                self._database.scalar(sa.select(NOW))
        except UnavailableError:
            self._outage_at = time.monotonic()

    def wake_workers(self) -> None:
        """Replace messages that were lost, or spent on a worker that could take nothing then."""
        with self._database.connect() as connection:
            ready = turns.candidates(connection, self._backend.config)
        if not ready or self._backend.broker.length():
            return
        overdue = (jobs.c.status == "queued") & (jobs.c.published_at < NOW - TRANSIT_SECONDS)
        # Of several sweeps, only one finds the jobs still overdue.
        won = jobs.update().where(jobs.c.id.in_(ready), overdue).values(published_at=NOW)
        if self._database.rows(won.returning(jobs.c.id)):
            slots = census.live_workers(self._database)[1]
            for _ in range(min(max(slots, 1), MOST_MESSAGES)):
                self._backend.broker.wake_now()

    def apply_retention(self) -> None:
        census.forget_dead_workers(self._database)
        while self._backend.removal.expire():
            time.sleep(0.1)  # On SQLite, let other writers in.


def start(backend: Backend, stop: threading.Event) -> None:
    sweep, config = Sweep(backend), backend.config
    for chore in (sweep.expire_leases, sweep.wake_workers, backend.removal.free_space):
        every(INTERVAL_SECONDS, chore, stop)
    if config.max_job_seconds:
        every(INTERVAL_SECONDS, backend.lifecycle.stop_overtime, stop)
    days = min(config.job_retention_days or 1, config.tensor_retention_days or 1)
    every(min(max(days * DAY / 10, INTERVAL_SECONDS), 60), sweep.apply_retention, stop)


def every(seconds: float, chore: Callable[[], object], stop: threading.Event) -> None:
    """Run a chore now and then again and again, whatever it raises."""

    def repeat() -> None:
        while not stop.is_set():
            started = time.thread_time()
            try:
                chore()
            except ServiceError:
                stop.wait(max(INTERVAL_SECONDS - seconds, 0))  # The store has logged it.
            except (redis.RedisError, kombu.exceptions.OperationalError) as error:
                log.warning("the broker is unavailable", extra={"reason": str(error)})
            except Exception:
                log.exception("a chore failed")
            stop.wait(max(seconds, min(_REST * (time.thread_time() - started), 60 * seconds)))

    threading.Thread(target=repeat, name=chore.__name__, daemon=True).start()
