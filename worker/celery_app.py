"""The Celery app and its one task. Both the worker and each of its slots import this.

Messages are acknowledged at once and there is no result backend: the lease is what recovers a job.
"""

import gc
import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from celery import Celery, bootsteps, signals
from celery.worker import state
from celery.worker.consumer import Consumer
from kombu.utils.scheduling import round_robin_cycle

from app import logs
from app.config import Config
from app.jobs import Backend
from app.jobs.broker import TASK, celery_settings, queue_name
from worker import attempt
from worker.guard import Assignment


@cache
def backend() -> Backend:
    return Backend(Config())


def assignments() -> list[Assignment]:
    """The jobs that this worker's slots have accepted. Any of its threads may ask."""
    requests = list(state.requests.values())
    return [Assignment(r.args[0], r.id, r.worker_pid) for r in requests if r.worker_pid]


class Lanes(round_robin_cycle):
    """The queues to take from next: each in turn, but no large job beyond the slots for those."""

    def consume(self, n: int) -> list[str]:
        large = queue_name("large")
        taken = [request.delivery_info["routing_key"] for request in state.reserved_requests]
        full = taken.count(large) >= backend().config.large_job_slots
        return [name for name in self.items[:n] if not (full and name == large)]


class PromptConsumer(Consumer):  # type: ignore[misc]
    """Tries a lost broker every second, where Celery would back off to half a minute."""

    def ensure_connected(self, conn: Any) -> Any:
        def report(error: Exception, _: float) -> None:
            attempt.log.warning("the broker is unavailable", extra={"reason": str(error)})

        conn.ensure_connection(report, interval_start=0.2, interval_step=0.4, interval_max=1)
        return super().ensure_connected(conn)


class PromptPool(bootsteps.StartStopStep):  # type: ignore[misc]
    """Celery frees a dead process's slot only at its next look at the pool, every 5 s."""

    requires = ("celery.worker.components:Pool",)

    def register_with_event_loop(self, worker: Any, hub: Any) -> None:
        hub.call_repeatedly(0.2, worker.pool.maintain_pool)


_worker_id = ""
app = Celery("tensorfill", include=[__name__])
app.steps["worker"].add(PromptPool)


def configure(broker_url: str) -> None:
    app.conf.update(
        celery_settings(
            broker_url,
            ack_emulation=False,
            queue_order_strategy=f"{__name__}:Lanes",
            # How soon a connection that a cut network left half open is replaced.
            health_check_interval=5,
        ),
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
def solve(task: Any, job_id: str) -> None:
    # The worker knows the message's id too, so it can give up this lease if the slot dies.
    attempt.run(backend(), job_id, lease=task.request.id, worker_id=_worker_id)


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
    # On shared cores, the API and the database go first.
    os.nice(10)
    gc.freeze()
    attempt.available_threads(backend().config.worker_threads)
