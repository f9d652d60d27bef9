"""Whole jobs over HTTP on loopback, each on a fresh service with one worker. Needs Linux."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import httpx
import numpy as np

from benchmarks.service import peak_memory
from solvers.algebra import Array
from solvers.cells import Observations, Prediction
from tests.support.servers import Postgres
from tests.support.service import Service, Site

Json = dict[str, Any]

_LISTED_IN_JSON = 200_000


@dataclass(frozen=True)
class Run:
    job: Json
    upload_seconds: float
    seconds: float
    """From the submission to the finished job."""
    peaks: dict[str, int]

    @property
    def warnings(self) -> list[str]:
        return sorted({warning["code"] for warning in self.job["result"]["warnings"]})


@contextmanager
def serving(source: Path | None = None) -> Iterator[Service]:
    """From this tree, or from another release's."""

    def no_postgres() -> Postgres:
        raise AssertionError("these benchmarks use SQLite")

    with tempfile.TemporaryDirectory() as folder, Site(Path(folder), no_postgres) as site:
        site.source = source or site.source
        yield site.service("sqlite", workers=1)


def upload(service: Service, cells: Observations) -> httpx.Response:
    """Short lists go as JSON, which every release reads."""
    if len(cells.values) <= _LISTED_IN_JSON:
        listed = {"indices": cells.indices.tolist(), "values": cells.values.tolist()}
        return service.client.post("/v1/tensors", json={"shape": cells.shape, **listed})
    with tempfile.TemporaryFile() as file:
        np.savez(file, indices=cells.indices, values=cells.values, shape=cells.shape)
        file.seek(0)
        return service.client.post("/v1/tensors", content=file, timeout=None)


def submit(service: Service, stored: httpx.Response, **settings: object) -> httpx.Response:
    body = {"tensor_id": stored.raise_for_status().json()["id"], "settings": settings}
    return service.client.post("/v1/jobs", json=body)


def run(service: Service, cells: Observations, **settings: object) -> Run:
    with peak_memory(service) as peaks:
        start = time.perf_counter()
        stored = upload(service, cells)
        uploaded = time.perf_counter()
        job = submit(service, stored, **settings).raise_for_status().json()
        while not job["finished_at"]:
            address = f"/v1/jobs/{job['id']}"
            job = service.client.get(address, headers={"Prefer": "wait=60"}).json()
        end = time.perf_counter()
    assert job["status"] == "succeeded", job
    return Run(job, uploaded - start, end - uploaded, dict(peaks))


def entries(service: Service, done: Run, cells: Observations) -> Prediction:
    address = f"/v1/jobs/{done.job['id']}/entries"
    reply = service.client.post(address, json={"indices": cells.indices.tolist()})
    answer = reply.raise_for_status().json()

    def numbers(name: str) -> Array:
        return np.array(answer[name], dtype=np.float64)

    return Prediction(numbers("values"), numbers("lower"), numbers("upper"))
