"""The worker's own process: it feeds the slots, sweeps, and hands its jobs back when it stops."""

import logging
import math
import os
import signal
import socket
import threading
import time
from contextlib import suppress
from typing import Any, NoReturn

import billiard
from celery import signals

from app.jobs import Backend, census
from app.jobs.broker import QUEUE
from app.store import InvalidError, ServiceError, schema
from app.store.database import patiently
from app.store.queries import new_id
from worker import causes, celery_app, guard, resources, sweep

log = logging.getLogger("tensorfill.worker")

FAILED = 3
"""The exit code of a worker that had been at work. 1 and 2 say that it could not start."""

_STALL_SECONDS = 5
_STOP_SECONDS = 8
"""Within the 10 s that Docker allows."""


class Worker:
    def __init__(self, backend: Backend, slots: int) -> None:
        self._backend, self._slots = backend, slots
        self._id, self._memory = new_id(), resources.job_memory(slots)
        self._stopping = threading.Event()
        self._attendance = threading.Lock()
        self._alive, self._attended_at = False, -math.inf

    def run(self) -> NoReturn:
        schema.migrate(self._backend.database, patience=60)
        if refusal := self._backend.broker.refusal():
            raise InvalidError("broker_url", f"TENSORFILL_BROKER_URL cannot be used: {refusal}")
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, lambda *_: self._stop(0))
        signals.task_failure.connect(self._slot_died, weak=False)
        celery_app.configure(self._backend.broker.address)
        controller = celery_app.app.WorkController(
            hostname=f"{self._id}@{socket.gethostname()}",
            concurrency=self._slots,
            queues=[QUEUE],
            without_gossip=True,
            without_mingle=True,
            without_heartbeat=True,
        )
        sweep.every(0.1, self._attend, self._stopping)
        patrol = guard.Guard(self._backend.lifecycle, celery_app.assignments).patrol
        sweep.every(guard.INTERVAL_SECONDS, patrol, self._stopping)
        sweep.start(self._backend, self._stopping)
        log.info("worker started", extra={"worker_id": self._id, "slots": self._slots})
        try:
            controller.start()
        except Exception:
            log.exception("the worker failed")
        finally:
            if celery_app.PoolWatch.consumed_at < 0:
                log.error("the worker could not start its slots")
            self._stop(FAILED if celery_app.PoolWatch.consumed_at > 0 else 1)

    def _attend(self) -> None:
        """Tell the database whether the worker takes jobs: when that changes, and now and then."""
        with self._attendance:
            now, lasts = time.monotonic(), min(self._backend.config.lease_seconds, 20)
            lately = now - celery_app.PoolWatch.consumed_at < _STALL_SECONDS
            alive = lately and not self._stopping.is_set()
            if alive != self._alive or now - self._attended_at > lasts / 4:
                seconds = lasts if alive else 0
                census.attend(self._backend.database, self._id, self._slots, self._memory, seconds)
                if alive and not self._alive:
                    log.info("worker consuming", extra={"worker_id": self._id})
                self._alive, self._attended_at = alive, now

    def _slot_died(self, task_id: str, exception: Exception, **_: Any) -> None:
        """Retry its job now rather than when the lease expires, without stalling Celery's loop."""

        def retry() -> None:
            with suppress(ServiceError):
                self._backend.lifecycle.retry(task_id, causes.crash(str(exception)))
                self._backend.lifecycle.pass_on()

        threading.Thread(target=retry, daemon=True).start()

    def _stop(self, code: int) -> NoReturn:
        """Runs in Celery's own thread and never returns to it, so no further job is taken.

        Celery's way to stop would wait for the running jobs, and for a broker that may be gone.
        """
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, signal.SIG_IGN)
        try:
            threading.Timer(_STOP_SECONDS, os._exit, [code or FAILED]).start()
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
            code = code or FAILED
        finally:
            os._exit(code)
