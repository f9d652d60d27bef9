"""The worker's own process: it feeds the slots, sweeps, and hands its jobs back when it stops."""

import logging
import os
import signal
import socket
import threading
from contextlib import suppress
from typing import Any, NoReturn

import billiard
from celery import signals

from app.jobs import Backend, census
from app.jobs.broker import LANES, queue_name
from app.store import ServiceError, schema
from app.store.database import patiently
from app.store.queries import new_id
from worker import attempt, celery_app, guard, resources, sweep

log = logging.getLogger("tensorfill.worker")

_STOP_SECONDS = 8
"""Within the 10 s that Docker allows."""


class Worker:
    def __init__(self, backend: Backend, slots: int) -> None:
        self._backend, self._slots = backend, slots
        self._id, self._memory = new_id(), resources.job_memory(slots)
        self._stopping = threading.Event()
        self._attendance = threading.Lock()

    def run(self, broker_url: str) -> NoReturn:
        schema.migrate(self._backend.database, patience=60)
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, lambda *_: self._stop(0))
        signals.task_failure.connect(self._slot_died, weak=False)
        celery_app.configure(broker_url)
        # `_stop` leaves the pool's semaphores to their tracker, which would complain of it.
        filters = [os.environ.get("PYTHONWARNINGS"), "ignore:semaphore_tracker"]
        os.environ["PYTHONWARNINGS"] = ",".join(filter(None, filters))
        controller = celery_app.app.WorkController(
            hostname=f"{self._id}@{socket.gethostname()}",
            concurrency=self._slots,
            queues=[queue_name(lane) for lane in LANES],
            without_gossip=True,
            without_mingle=True,
            without_heartbeat=True,
        )
        sweep.every(min(self._backend.config.lease_seconds / 4, 5), self._attend, self._stopping)
        patrol = guard.Guard(self._backend.lifecycle, celery_app.assignments).patrol
        sweep.every(guard.INTERVAL_SECONDS, patrol, self._stopping)
        sweep.start(self._backend, self._stopping)
        log.info("worker started", extra={"worker_id": self._id, "slots": self._slots})
        try:
            controller.start()
        finally:
            self._stop(1)

    def _attend(self) -> None:
        with self._attendance:
            seconds = 0 if self._stopping.is_set() else min(self._backend.config.lease_seconds, 20)
            census.attend(self._backend.database, self._id, self._slots, self._memory, seconds)

    def _slot_died(self, task_id: str, exception: Exception, args: list[str], **_: Any) -> None:
        """Retry its job now rather than when the lease expires, without stalling Celery's loop."""

        def retry() -> None:
            with suppress(ServiceError):
                self._backend.lifecycle.retry(args[0], task_id, attempt.crash(str(exception)))

        threading.Thread(target=retry, daemon=True).start()

    def _stop(self, code: int) -> NoReturn:
        """Runs in Celery's own thread and never returns to it, so no further job is taken.

        Celery's way to stop would wait for the running jobs, and for a broker that may be gone.
        """
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, signal.SIG_IGN)
        try:
            threading.Timer(_STOP_SECONDS, os._exit, [1]).start()
            self._stopping.set()
            for slot in billiard.active_children():
                with suppress(OSError):
                    os.kill(slot.pid, signal.SIGKILL)
                    os.waitpid(slot.pid, 0)
            patiently(lambda: self._backend.lifecycle.hand_back(self._id), _STOP_SECONDS)
            self._attend()
            self._backend.close()
            log.info("worker stopped", extra={"worker_id": self._id})
        except Exception:
            log.exception("the worker could not hand its jobs back; their leases will expire")
            code = 1
        finally:
            os._exit(code)
