"""The Celery app and its one task. Both the worker and each of its slots import this.

Messages are acknowledged at once and there is no result backend: the lease is what recovers a job.
"""

import gc
import logging
import math
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import billiard
from celery import Celery, bootsteps, signals
from celery.exceptions import WorkerTerminate
from celery.loaders.app import AppLoader
from celery.worker import state
from celery.worker.consumer import Consumer

from app import logs
from app.config import Config
from app.jobs import Backend
from app.jobs.broker import TASK, TRANSPORT_OPTIONS
from app.redis_address import RedisAddress
from worker import resources
from worker.guard import Assignment

log = logging.getLogger("tensorfill.worker")


@cache
def backend() -> Backend:
    return Backend(Config(), connections=1 if billiard.current_process().daemon else 2)


def assignments() -> list[Assignment]:
    """The jobs that this worker's slots have accepted. Any of its threads may ask."""
    requests = list(state.requests.values())
    return [Assignment(r.id, r.worker_pid) for r in requests if r.worker_pid]


class Loader(AppLoader):  # type: ignore[misc]
    """Celery's own looks for every module in the working directory first."""

    def import_from_cwd(self, module: str, imp: Any = None, package: str | None = None) -> Any:
        return (imp or self.import_module)(module, package=package)

    def on_worker_process_init(self) -> None:
        """Only slots load the solvers. An error here ends the slot; one in a signal would not."""
        # On shared cores the API and the database go first, also while a slot starts again.
        resources.lower_priority()
        from worker import attempt

        attempt.available_threads(backend().config.worker_threads)


class PromptConsumer(Consumer):  # type: ignore[misc]
    """Tries a lost broker every second, where Celery would back off to half a minute."""

    def ensure_connected(self, conn: Any) -> Any:
        def report(error: Exception, _: float) -> None:
            log.warning("the broker is unavailable", extra={"reason": str(error)})

        conn.ensure_connection(report, interval_start=0.2, interval_step=0.4, interval_max=1)
        return super().ensure_connected(conn)


class PoolWatch(bootsteps.StartStopStep):  # type: ignore[misc]
    """Looks at the pool from the consumer's loop, which runs only while the broker is connected.

    Celery would free a dead process's slot only every 5 s, and start slots that cannot start
    again for ever.
    """

    requires = ("celery.worker.components:Pool",)
    consumed_at = -math.inf
    """When the loop last ran with a slot that could take a job."""

    def start(self, worker: Any) -> None:
        self._first_slots = billiard.active_children()

    def register_with_event_loop(self, worker: Any, hub: Any) -> None:
        hub.call_repeatedly(0.1, self._look, worker.pool)

    def _look(self, pool: Any) -> None:
        pool.maintain_pool()
        if pool._pool._fileno_to_inq:  # Those that have reported to be up.
            PoolWatch.consumed_at = time.monotonic()
        elif self.consumed_at < 0 and all(slot.exitcode for slot in self._first_slots):
            raise WorkerTerminate(1)


_worker_id = ""
app = Celery("tensorfill", include=[__name__], loader=Loader, fixups=[])
app.set_default()  # Celery's fallback would run a celeryconfig.py in the working directory.
app.steps["worker"].add(PoolWatch)


def configure(broker: RedisAddress) -> None:
    app.conf.update(
        broker_url=broker.for_kombu(),
        broker_use_ssl=broker.tls,
        broker_transport_options={
            **TRANSPORT_OPTIONS,
            "ack_emulation": False,
            # How soon a connection that a cut network left half open is replaced.
            "health_check_interval": 5,
        },
        task_ignore_result=True,
        worker_consumer=f"{__name__}:PromptConsumer",
        worker_disable_prefetch=True,
        worker_prefetch_multiplier=1,
        worker_enable_prefetch_count_reduction=False,
        worker_enable_remote_control=False,
        worker_lost_wait=0.1,
        # Neither BLAS's threads nor pooled connections survive a fork.
        worker_pool_start_method="spawn",
        worker_proc_alive_timeout=120,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
    )


@app.task(name=TASK, bind=True)  # type: ignore[untyped-decorator]
def take_job(task: Any) -> None:
    from worker import attempt

    # The worker knows the message's id too, so it can give up this lease if the slot dies.
    attempt.run(backend(), lease=task.request.id, worker_id=_worker_id)


@signals.setup_logging.connect  # type: ignore[untyped-decorator]
def _use_our_logs(**_: object) -> None:
    logs.configure(backend().config)


@signals.worker_process_init.connect  # type: ignore[untyped-decorator]
def _prepare_slot(sender: str, **_: object) -> None:
    # In a spawned slot, a request's `hostname` is the machine's, and not the worker's node name.
    global _worker_id
    _worker_id = sender.partition("@")[0]
    with suppress(OSError):
        # When memory runs out, the kernel should kill a solver, not the API or the database.
        Path("/proc/self/oom_score_adj").write_text("1000")
    gc.freeze()
