"""Throughput, and how soon the service reacts."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from datetime import datetime

import sqlalchemy as sa

from app.store.models import jobs
from benchmarks.problems import tucker_problem
from benchmarks.report import table
from benchmarks.soak.cluster import new_site
from tests.support.problems import ENDLESS, low_rank, noise
from tests.support.service import Service, Worker
from tests.support.system import eventually

_CONSTRAINT = {"method": "constraint", "parafac_components": 0}


def seconds_of(action: Callable[[], object]) -> float:
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def throughput(scale: float) -> str:
    kinds = {
        "12x11x10": (low_rank()[0], 200),
        "50x50x20": (tucker_problem((50, 50, 20), (7, 8, 9), 0.35, 0).data, 80),
    }
    rates: dict[str, list[float]] = {name: [] for name in kinds}
    with new_site() as (site, _):
        api, workers = site.service("postgres", workers=0), []
        for _ in range(2):
            workers.append(site.worker(api, worker_threads=1))
            eventually(lambda: _warm(api, workers[-1]))
            for name, (data, count) in kinds.items():
                count = max(round(count * scale), 4)
                rates[name].append(_drain_rate(api, workers, api.upload(data), count))
    rows = [
        [name, f"{one:.1f}", f"{two:.1f}", f"{two / one:.2f}x"]
        for name, (one, two) in rates.items()
    ]
    return (
        table(["Tensor", "Jobs a second, 1 worker", "2 workers", "Gain"], rows)
        + "\n\nA full queue of `constraint` jobs without PARAFAC, from the first start to the last "
        "commit. Each worker has one slot and one thread, and shares the cores with PostgreSQL, "
        "Redis and the API."
    )


def _warm(api: Service, worker: Worker) -> bool:
    api.finished(api.submit(low_rank()[0]))
    return bool(worker.events("job succeeded"))


def _drain_rate(api: Service, workers: list[Worker], tensor_id: str, count: int) -> float:
    with ExitStack() as paused:
        for worker in workers:
            worker.freeze()
            paused.callback(worker.thaw)
        ids = [api.submit(tensor_id, _CONSTRAINT) for _ in range(count)]
    assert all(api.finished(job_id)["status"] == "succeeded" for job_id in reversed(ids))
    span = sa.func.max(jobs.c.finished_at) - sa.func.min(jobs.c.started_at)
    return count / float(api.backend.database.scalar(sa.select(span).where(jobs.c.id.in_(ids))))


def reactions(scale: float) -> str:
    repeats, rows = max(round(3 * scale), 1), []
    with new_site() as (site, _):
        api = site.service("postgres", workers=1)
        broker, tiny = api.broker, api.upload(low_rank()[0])
        assert broker
        for side in (30, 100):
            tensor_id = api.upload(noise((side,) * 3))
            for name, method, path in (("Cancel", "POST", "/cancel"), ("Delete", "DELETE", "")):
                worst = max(_freeing(api, tensor_id, tiny, method, path) for _ in range(repeats))
                what = f"{name} a running {side}x{side}x{side} job, until the next job starts"
                rows.append([what, f"{worst:.2f} s"])
        outages: dict[str, tuple[Callable[[], object], Callable[[], object]]] = {
            "stopped": (broker.kill, broker.start),
            "frozen": (broker.freeze, broker.thaw),
            "flushed": (broker.client.flushall, broker.ready),
        }
        for name, (strike, mend) in outages.items():
            strike()
            worst = max(seconds_of(lambda: api.submit(tiny)) for _ in range(3 * repeats))
            mend()
            rows.append([f"Submit a job with Redis {name}", f"{worst:.2f} s"])
            api.finished(api.submit(tiny))
    return (
        table(["Action", "Slowest"], rows)
        + f"\n\nThe slowest of {repeats} tries, and of {3 * repeats} submissions."
    )


def _freeing(api: Service, tensor_id: str, next_tensor_id: str, method: str, path: str) -> float:
    running = api.submit(tensor_id, ENDLESS)
    api.solving(running)
    following, asked = api.submit(next_tensor_id), time.time()
    api.client.request(method, f"/v1/jobs/{running}{path}").raise_for_status()
    return datetime.fromisoformat(api.finished(following)["started_at"]).timestamp() - asked
