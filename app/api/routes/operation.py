"""Probes and metrics. They need no key and say nothing about any owner."""

from collections.abc import Iterator
from typing import Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import (
    CONTENT_TYPE_PLAIN_0_0_4,
    CollectorRegistry,
    Histogram,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from app.api import openapi
from app.api.problems import Problem
from app.jobs import Backend
from app.store import UnavailableError
from solvers.summary import Record

router = APIRouter(tags=["Operation"])


class Alive(Record):
    status: Literal["ok"] = "ok"


class Ready(Alive):
    database: bool
    broker: bool
    workers: int
    slots: int
    """How many jobs the workers can run at once."""


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def get_health() -> Alive:
    """The process is alive."""
    return Alive()


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", responses={503: openapi.PROBLEMS["503"] | {"description": "Not ready."}})
async def get_readiness(request: Request) -> Ready:
    """The database and the broker answer, and a worker is alive."""
    service = request.state.service
    health = await service.shared(service.backend.health)
    ready = Ready.model_validate(health, from_attributes=True)
    if health.ready:
        return ready
    faults = {
        "the database does not answer": not health.database,
        "the broker does not answer": not health.broker,
        "no worker is alive (start one with `tensorfill worker`)": not health.workers,
    }
    detail = f"Not ready: {'; '.join(fault for fault, found in faults.items() if found)}."
    checks = ready.model_dump(exclude={"status"})
    raise Problem(503, "not_ready", detail, {"Retry-After": "2"}, checks=checks)


@router.get("/metrics", response_class=PlainTextResponse)
def get_metrics(request: Request) -> Response:
    """For Prometheus. The figures on jobs come from the database, so every replica has the same."""
    process = generate_latest(request.state.registry)
    jobs = generate_latest(_JobMetrics(request.state.service.backend))
    return Response(process + jobs, media_type=CONTENT_TYPE_PLAIN_0_0_4)


def process_metrics() -> tuple[CollectorRegistry, Histogram]:
    """A registry for one API process, and its histogram of request times."""
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    return registry, Histogram(
        "tensorfill_request_seconds",
        "The time from a request's start to the end of its reply.",
        ["method", "route", "status"],
        buckets=(0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 30, 300),
        registry=registry,
    )


class _JobMetrics(Collector):
    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    def collect(self) -> Iterator[Metric]:
        try:
            now = self._backend.statistics()
        except UnavailableError:
            now = None
        yield GaugeMetricFamily("tensorfill_database_up", "1 if it answers.", int(now is not None))
        if now is None:
            return
        for name, meaning, value in (
            ("queue_depth", "Jobs that wait for a worker.", now.queued),
            ("queue_age_seconds", "The oldest queued job's wait.", now.oldest_queued_seconds),
            ("jobs_running", "Jobs being solved.", now.running),
            ("workers", "Live workers.", now.workers),
            ("worker_slots", "Jobs that the live workers can run at once.", now.slots),
        ):
            yield GaugeMetricFamily(f"tensorfill_{name}", meaning, value)
        ended = CounterMetricFamily("tensorfill_jobs", "Jobs that ended.", labels=["outcome"])
        for outcome, count in now.outcomes.items():
            ended.add_metric([outcome], count)
        yield ended
        yield HistogramMetricFamily(
            "tensorfill_solve_seconds",
            "The solve times of jobs that succeeded.",
            buckets=[(str(float(top)).replace("inf", "+Inf"), n) for top, n in now.solve_buckets],
            sum_value=now.solve_seconds,
        )
