"""One attempt at a job: claim, load, solve, commit."""

import logging
import os
import threading
import time
from contextlib import suppress
from functools import cache
from typing import Self

from billiard.pool import EX_RECYCLE

from app import logs
from app.jobs import Backend, JobError, turns
from app.jobs.lifecycle import Claim, LeaseLostError
from app.store import NotFoundError, ServiceError, StorageFullError, TooBigError, UnavailableError
from app.store.database import patiently
from solvers.errors import InputError
from solvers.numerics.blocks import blas
from solvers.summary import Progress
from worker import resources
from worker.causes import OUT_OF_MEMORY
from worker.solving import PATIENCE_SECONDS, solve

log = logging.getLogger("tensorfill.worker")

BEAT_SECONDS = 0.25
GRACE_SECONDS = 1.0
"""How long a solver that has lost its job has to stop by itself."""

_FIGURES = ("objective", "holdout_rmse", "residual")
_SPACING = 1.03
"""The live history keeps each figure once in every 3% of the time so far, so it stays short."""


@cache
def available_threads(configured: int | None) -> int:
    """BLAS's own limit counts too, since it honours variables such as OMP_NUM_THREADS."""
    own = [library.num_threads for library in blas().lib_controllers]
    return configured or min([resources.cores(), *own])


class Heartbeat:
    """Keeps an attempt's lease, records its progress, and stops it once the lease is gone."""

    def __init__(self, backend: Backend, claim: Claim, worker_id: str) -> None:
        self._backend, self._claim, self._worker_id = backend, claim, worker_id
        # Threads slow a small job down.
        small = claim.lane == "small"
        self.most_threads = 1 if small else available_threads(backend.config.worker_threads)
        self.threads = 1
        self.lost = False
        self.progress: Progress | None = None
        self._history: list[Progress] = []
        self._next_kept: dict[str, float] = {}
        self._done = threading.Event()

    def __enter__(self) -> Self:
        with suppress(ServiceError):
            self._share_threads()
        threading.Thread(target=self._beat, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()

    def report(self, progress: Progress) -> bool:
        """The solver's callback."""
        self.progress = progress
        figure = next((name for name in _FIGURES if getattr(progress, name) is not None), None)
        if figure and progress.seconds >= self._next_kept.get(figure, 0):
            self._history.append(progress)
            self._next_kept[figure] = _SPACING * progress.seconds
        return self.lost

    def _share_threads(self) -> None:
        if self.most_threads > 1:
            with self._backend.database.connect() as connection:
                lanes = turns.running_lanes(connection, self._worker_id)
            self.threads = resources.thread_share(self.most_threads, lanes)

    def _beat(self) -> None:
        recorded, steps = None, 0
        while not self.lost and not self._done.wait(BEAT_SECONDS):
            try:
                progress, history = self.progress, list(self._history)
                self._backend.lifecycle.renew(
                    self._claim,
                    progress if progress is not recorded else None,
                    history if len(history) > steps else (),
                )
                recorded, steps = progress, len(history)
                self._share_threads()
            except LeaseLostError:
                self.lost = True
            except (ServiceError, MemoryError):
                continue  # The job is ours until the database says otherwise.
        if not self._done.wait(GRACE_SECONDS):
            # One step of a huge solve can take minutes, and only ending the process interrupts it.
            log.info("restarting the slot to stop its job", extra={"job_id": self._claim.job_id})
            os._exit(EX_RECYCLE)


def run(backend: Backend, lease: str, worker_id: str) -> None:
    """If the database stays away, the sweep will wake a worker again or expire the lease."""
    lifecycle = backend.lifecycle
    with suppress(ServiceError):
        claim = patiently(lambda: lifecycle.claim_next(lease, worker_id), 5)
        if claim is None:
            return
        with logs.context(job_id=claim.job_id):
            error = _attempt(backend, claim, worker_id)
            if error is OUT_OF_MEMORY:
                patiently(lambda: lifecycle.retry(lease, error), PATIENCE_SECONDS)
            elif error:
                patiently(lambda: lifecycle.fail(claim, error), PATIENCE_SECONDS)
        lifecycle.pass_on()


def _attempt(backend: Backend, claim: Claim, worker_id: str) -> JobError | None:
    started = time.monotonic()
    try:
        with Heartbeat(backend, claim, worker_id) as heartbeat:
            _solve(backend, claim, heartbeat)
    except (LeaseLostError, NotFoundError):
        log.info("attempt discarded", extra={"seconds": round(time.monotonic() - started, 3)})
    except UnavailableError:
        raise
    except MemoryError:
        return OUT_OF_MEMORY
    except InputError as error:
        return JobError(code="invalid_input", message=str(error))
    except (StorageFullError, TooBigError) as error:
        return JobError(code=error.code, message=str(error))
    except Exception as error:
        log.exception("the solver raised")
        return JobError(
            code="internal_error",
            message=f"The solver failed unexpectedly ({type(error).__name__}). "
            "The worker's log has the details, under this job's id.",
        )
    return None


def _solve(backend: Backend, claim: Claim, heartbeat: Heartbeat) -> None:
    with blas().limit(limits=heartbeat.most_threads):
        completion = solve(backend, claim, heartbeat.report, lambda: heartbeat.threads)
    if heartbeat.lost:
        raise LeaseLostError
    commit = backend.lifecycle.succeed
    patiently(lambda: commit(claim, completion, heartbeat.progress), PATIENCE_SECONDS)
