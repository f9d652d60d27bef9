"""The service's memory and latency, over HTTP on loopback. Needs Linux.

python -m benchmarks.service [SECTION ...] [--scale 0.1]
"""

import argparse
import asyncio
import io
import math
import re
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.csv

from benchmarks.neighbours import neighbours
from benchmarks.problems import tucker_problem
from benchmarks.report import machine, publish, table
from solvers.algebra import Array, multi_mode_product
from tests.support.problems import ENDLESS, noise
from tests.support.servers import Postgres
from tests.support.service import Service, Site, slots_of

Database = Literal["sqlite", "postgres"]

DATABASES: dict[Database, str] = {"sqlite": "SQLite", "postgres": "PostgreSQL"}
CONSTRAINT = {"method": "constraint"}
RANKS = (10, 10, 10)
OBSERVED = 0.3
CLIENTS = 50


def memory(scale: float) -> str:
    rows = []
    with _service("sqlite") as service:
        with peak_memory(service) as peaks:
            _solve(service, service.upload(tucker_problem((10, 10, 10), (2, 2, 2), 0.6, 0).data))
        fixed = peaks["worker"]
        # A process's peak never falls, so the sizes must rise.
        for side in (100, 200, 300):
            tensor = _Synthetic((round(side * scale ** (1 / 3)),) * 3)
            with peak_memory(service) as peaks:
                _solve(service, tensor.upload(service))
            per_cell = (peaks["worker"] - fixed) / math.prod(tensor.shape)
            rows.append([_times(tensor.shape), _mb(peaks["worker"]), f"{per_cell:.1f}"])
    return (
        table(["Shape", "Worker's peak", "Further bytes a cell"], rows)
        + f"\n\n`constraint`, with {OBSERVED:.0%} observed. The fixed part is {_mb(fixed)}."
    )


def large(scale: float) -> str:
    tensor = _Synthetic((round(400 * scale), 500, 500))
    rows = []
    for database, name in DATABASES.items():
        with _service(database) as service, peak_memory(service) as peaks:
            tensor_id, sending = _timed(tensor.upload, service)
            job, solving = _timed(_solve, service, tensor_id)
            error, fetching = _timed(tensor.error, service, job["id"])
        seconds = (f"{part:.0f} s" for part in (sending, solving, fetching))
        sizes = (_mb(peaks[part]) for part in ("api", "worker"))
        rows.append([name, *seconds, f"{error:.1e}", *sizes])
    headers = ["Database", "Upload", "Job", "Download", "Error"]
    return (
        table([*headers, "API's peak", "Worker's"], rows)
        + f"\n\n{_times(tensor.shape)}, {OBSERVED:.0%} observed, as `.npy`, by `constraint`."
    )


def latency(scale: float) -> str:
    data = tucker_problem((6, 5, 4), (2, 2, 2), 0.8, 0).data
    tensor = {"data": np.where(np.isnan(data), np.array(None), data).tolist()}
    repeats, rows = max(round(200 * scale), 20), []

    def round_trip(service: Service, settings: dict[str, Any]) -> None:
        request = {"tensor": tensor, "settings": settings}
        reply = service.client.post("/v1/jobs", json=request, headers={"Prefer": "wait=60"})
        assert reply.json()["status"] == "succeeded", reply.text

    for database, name in DATABASES.items():
        with _service(database) as service:
            for label, settings in (("`constraint`", CONSTRAINT), ("default (`auto`)", {})):
                round_trip(service, settings)
                seconds = [_timed(round_trip, service, settings)[1] for _ in range(repeats)]
                rows.append([name, label, *_percentiles(seconds, 50, 95)])
    return (
        table(["Database", "Settings", "Median", "p95"], rows)
        + f"\n\nA {_times(data.shape)} tensor, from request to result, {repeats} times."
    )


def status(scale: float) -> str:
    duration, rows = max(15 * scale, 3), []
    for database, name in DATABASES.items():
        with _service(database) as service:
            small = service.upload(tucker_problem((6, 5, 4), (2, 2, 2), 0.8, 0).data)
            others = [_solve(service, small)["id"] for _ in range(CLIENTS)]
            running = service.submit(noise((100, 100, 100)), ENDLESS)
            service.solving(running)
            for label, ids in (("the running job", [running] * CLIENTS), ("a job each", others)):
                seconds = asyncio.run(_poll_all(service, ids, duration))
                rate = f"{len(seconds) / duration:,.0f}"
                rows.append([name, label, rate, *_percentiles(seconds, 50, 99)])
            assert service.job(running)["status"] == "running"
    return (
        table(["Database", "Clients read", "Requests a second", "Median", "p99"], rows)
        + f"\n\n{CLIENTS} clients send `GET /v1/jobs/{{id}}` without pause for {duration:.0f} s "
        "while a worker solves a 100x100x100 tensor. The clients, the one API process, the "
        "database and the solve share the same cores."
    )


def reading(scale: float) -> str:
    rows = []
    with _service("sqlite") as service, ThreadPoolExecutor(1) as pool:
        for share in (0.1, 1):
            count, waits = round(1e7 * share * scale), []
            body = _long_table(count)
            # As a file: given bytes, httpx copies what is left after every write.
            send = partial(service.client.post, "/v1/tensors", content=io.BytesIO(body))
            upload = pool.submit(_timed, send)
            while not upload.done():
                waits.append(_timed(lambda: service.client.get("/v1/jobs").raise_for_status())[1])
                time.sleep(0.02)
            reply, seconds = upload.result()
            assert reply.json()["observed"] == count, reply.text
            figures = [f"{seconds:.1f} s", *_percentiles(waits, 50, 100)]
            rows.append([f"{count:,}", _mb(len(body)), *figures])
    return (
        table(["Rows", "Size", "Upload to reply", "Other requests: median", "Slowest"], rows)
        + "\n\nA long CSV in random order, while another client lists jobs."
    )


def _long_table(rows: int) -> bytes:
    rng = np.random.default_rng(0)
    shape = (rows // 20_000 + 1, 400, 100)
    site, day, sensor = np.unravel_index(rng.permutation(math.prod(shape))[:rows], shape)
    columns = {
        "site": pa.array(f"site {n}" for n in range(shape[0])).take(site),
        "date": np.datetime64("2024-01-01") + day,
        "sensor": sensor,
        "value": rng.normal(50, 20, rows).round(4),
    }
    file = io.BytesIO()
    pyarrow.csv.write_csv(pa.table(columns), file)
    return file.getvalue()


class _Synthetic:
    """A low-rank tensor with gaps, made a slab at a time so that the client stays small."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        rng = np.random.default_rng(0)
        self.shape, self._core = shape, rng.standard_normal(RANKS)
        self._factors = [rng.standard_normal(sides) for sides in zip(shape, RANKS, strict=True)]

    def _slabs(self) -> Iterator[tuple[Array, Array]]:
        rng = np.random.default_rng(1)
        first, *others = self._factors
        for row in first:
            truth = multi_mode_product(self._core, [row[None], *others]).ravel()
            yield truth, np.where(rng.random(truth.size) < OBSERVED, truth, np.nan)

    def upload(self, service: Service) -> str:
        def body() -> Iterator[bytes]:
            header = io.BytesIO()
            fields = {"descr": "<f8", "fortran_order": False, "shape": self.shape}
            np.lib.format.write_array_header_1_0(header, fields)
            yield header.getvalue()
            yield from (data.tobytes() for _, data in self._slabs())

        reply = service.client.post("/v1/tensors", content=body(), timeout=None)
        return str(reply.raise_for_status().json()["id"])

    def error(self, service: Service, job_id: str) -> float:
        with tempfile.TemporaryFile() as file:
            with service.client.stream("GET", f"/v1/jobs/{job_id}/completed") as reply:
                file.writelines(reply.raise_for_status().iter_bytes())
            file.seek(0)
            np.lib.format.read_magic(file)
            assert np.lib.format.read_array_header_1_0(file)[0] == self.shape
            wrong = total = 0.0
            for truth, data in self._slabs():
                filled, hidden = np.frombuffer(file.read(truth.nbytes)), np.isnan(data)
                assert np.array_equal(filled[~hidden], data[~hidden])
                wrong += float(np.sum((filled - truth)[hidden] ** 2))
                total += float(np.sum(truth[hidden] ** 2))
        return math.sqrt(wrong / total)


@contextmanager
def _service(database: Database) -> Iterator[Service]:
    def postgres() -> Postgres:
        server = Postgres(Path(folder), durable=True)
        site.callback(server.stop)
        server.start()
        return server

    with tempfile.TemporaryDirectory() as folder, Site(Path(folder), postgres) as site:
        yield site.service(database, workers=1)


@contextmanager
def peak_memory(service: Service) -> Iterator[dict[str, int]]:
    """The kernel's high-water marks, sampled because a process may end before the job does."""
    peaks: dict[str, int] = defaultdict(int)
    done = threading.Event()

    def sample() -> None:
        with suppress(psutil.NoSuchProcess, OSError):
            for role, group in (("api", service.family()[:1]), ("worker", slots_of(service))):
                for process in group:
                    state = Path(f"/proc/{process.pid}/status").read_text()
                    if mark := re.search(r"VmHWM:\s*(\d+)", state):
                        peaks[role] = max(peaks[role], int(mark[1]) * 1024)

    def watch() -> None:
        while not done.wait(0.1):
            sample()

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peaks
    finally:
        done.set()
        watcher.join()
        sample()


def _solve(service: Service, tensor_id: str) -> dict[str, Any]:
    address = f"/v1/jobs/{service.submit(tensor_id, CONSTRAINT)}"
    reply = service.client.get(address, headers={"Prefer": "wait=3600"}, timeout=None)
    job: dict[str, Any] = reply.json()
    assert job["status"] == "succeeded", job
    return job


async def _poll_all(service: Service, job_ids: list[str], duration: float) -> list[float]:
    """Bare sockets, since an HTTP library would cost the clients more than it costs the server."""
    host, port = service.url.removeprefix("http://").split(":")
    seconds: list[float] = []
    end = time.perf_counter() + duration

    async def poll(job_id: str) -> None:
        reader, writer = await asyncio.open_connection(host, port)
        while (start := time.perf_counter()) < end:
            writer.write(f"GET /v1/jobs/{job_id} HTTP/1.1\r\nHost: {host}\r\n\r\n".encode())
            head = await reader.readuntil(b"\r\n\r\n")
            length = re.search(rb"content-length: (\d+)", head)
            assert length and head.startswith(b"HTTP/1.1 200"), head
            await reader.readexactly(int(length[1]))
            seconds.append(time.perf_counter() - start)
        writer.close()

    await asyncio.gather(*map(poll, job_ids))
    return seconds


def _timed(work: Callable[..., Any], *arguments: object) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(*arguments), time.perf_counter() - start


def _percentiles(seconds: Sequence[float], *levels: int) -> list[str]:
    return [f"{1000 * value:.0f} ms" for value in np.percentile(seconds, levels)]


def _times(shape: Sequence[int]) -> str:
    return "x".join(map(str, shape))


def _mb(size: int) -> str:
    return f"{size / 1e6:,.0f} MB"


def main() -> None:
    measures = {
        measure.__name__: measure
        for measure in (neighbours, memory, large, latency, status, reading)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(measures)} (default: all)")
    parser.add_argument("--scale", type=float, default=1, help="the share of the full size")
    parser.add_argument("--no-publish", action="store_true", help="print, and leave the docs alone")
    options = parser.parse_args()
    if unknown := set(options.names) - set(measures):
        parser.error(f"unknown measure: {', '.join(unknown)}")
    for name in options.names or measures:
        section = measures[name](options.scale)
        if options.no_publish or name == "status":
            print(section, end="\n\n", flush=True)
        else:
            publish("benchmarks/service.md", f"service-{name}", section)
            publish("benchmarks/service.md", "service-machine", f"Measured on {machine()}.")


if __name__ == "__main__":
    main()
