"""What one owner notices while another does everything that could take the service from them."""

import json
import resource
import socket
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import datetime
from http.client import HTTPConnection
from typing import Any

import httpx
import numpy as np
import psutil

from benchmarks.report import table
from benchmarks.soak.cluster import new_site
from tests.support.problems import ENDLESS, low_rank, noise
from tests.support.receiver import Receiver, new_secret
from tests.support.service import Service
from tests.support.system import eventually

API_BYTES = 2_000_000_000
_JOB_SECONDS = 2
_QUICK = {"method": "constraint", "parafac_components": 0}
_SLOT_FREED = ("job succeeded", "job failed", "attempt discarded")


def neighbours(scale: float) -> str:
    seconds = max(40 * scale, 8)
    with new_site() as (site, _), Receiver() as receiver:
        hooks: dict[str, Any] = {"webhook_hosts": receiver.host, "webhook_secret": new_secret()}
        service = site.service("postgres", workers=2, max_job_seconds=_JOB_SECONDS, **hooks)
        resource.prlimit(service.pid, resource.RLIMIT_AS, (API_BYTES, API_BYTES))
        api, hog = psutil.Process(service.pid), _Hog(service, receiver)
        quiet = _Quiet(service, receiver)
        idle = quiet.measure(seconds / 3)
        with hog.at_work():
            api.cpu_percent()
            crowded = quiet.measure(seconds)
            memory, load = api.memory_info().rss, api.cpu_percent()
        assert not service.events("request failed")
        late = quiet.lateness(crowded.pop("jobs"))
    print(f"The other owner's replies: {dict(hog.replies)}. The API took {load:.0f}% of a core.")
    rows = [
        [name, *(_spread(times[name]) for times in (idle, crowded))]
        for name in idle
        if name != "jobs"
    ]
    return (
        table(["Median / p95, ms", "Idle", "Crowded"], rows)
        + "\n\nAnother owner fills both slots with endless jobs, stalls 16 downloads and 128 "
        "webhooks, abandons waits and refits, and sends million-item bad lists without pause. "
        f"The API, capped at 2 GB, held {memory / 1e6:,.0f} MB. {len(late)} small jobs each "
        f"started within {1000 * max(late):.0f} ms of the next free slot."
    )


def _spread(seconds: list[float]) -> str:
    return "/".join(f"{1000 * value:.1f}" for value in np.percentile(seconds, [50, 95]))


def _client(service: Service, owner: str) -> httpx.Client:
    """The service's own client, from now on as this owner."""
    service.client.headers["Authorization"] = f"Bearer {service.backend.keys.create(owner)[1]}"
    return service.client


class _Quiet:
    def __init__(self, service: Service, receiver: Receiver) -> None:
        self._service, self._receiver = service, receiver
        self._client = _client(service, "quiet")
        self._tensor = service.upload(low_rank((3, 3), (1, 1), 0.9)[0])
        self._job = service.finished(service.submit(self._tensor))["links"]["self"]

    def measure(self, seconds: float) -> dict[str, list[Any]]:
        """Reads come at random moments. One that is late counts from when it was due."""
        paths = {"Status": "", "Slice": "/slice", "Download": "/completed"}
        times: dict[str, list[Any]] = {name: [] for name in [*paths, "Webhook", "jobs"]}
        chance, due = np.random.default_rng(0), time.perf_counter()
        end, next_job = due + seconds, due
        while (due := due + chance.uniform(0.04, 0.08)) < end:
            time.sleep(max(due - time.perf_counter(), 0))
            if due > next_job:
                next_job = due + 1.7 * _JOB_SECONDS
                hook = self._receiver.url + "/quiet"
                times["jobs"].append(self._service.submit(self._tensor, webhook=hook))
                continue
            name = str(chance.choice(list(paths)))
            self._client.get(self._job + paths[name]).raise_for_status()
            times[name].append(time.perf_counter() - due)
        times["Webhook"] = [eventually(lambda: self._delay(job)) for job in times["jobs"]]  # noqa: B023
        return times

    def _delay(self, job_id: str) -> float | None:
        ends, calls = (
            self._service.events(name, job_id=job_id)
            for name in ("job succeeded", "webhook delivered")
        )
        return max(_time(calls[0]) - _time(ends[0]), 1e-3) if calls else None

    def lateness(self, job_ids: list[str]) -> list[float]:
        """From the first moment at which a slot was free for each job, to its start."""
        events = self._service.events
        freed = sorted(_time(event) for name in _SLOT_FREED for event in events(name))
        late = []
        for job_id in job_ids:
            accepted, started = (
                _time(events(name, job_id=job_id)[0]) for name in ("job accepted", "job started")
            )
            late.append(started - next((t for t in freed if accepted < t <= started), accepted))
        return late


def _time(event: dict[str, Any]) -> float:
    return datetime.fromisoformat(event["time"]).timestamp()


class _Hog:
    def __init__(self, service: Service, receiver: Receiver) -> None:
        self.replies: Counter[str] = Counter()
        self._key = {"Authorization": _client(service, "hog").headers["Authorization"]}
        self._port, self._hook = httpx.URL(service.url).port or 0, receiver.url + "/silent"
        self._noise = service.upload(noise())
        once = _QUICK | {"max_iterations": 1}
        self._large, self._rough = (
            service.finished(service.submit(tensor, once))["links"]["completed"].rpartition("/")[0]
            for tensor in (service.upload(noise((150, 150, 150))), self._noise)
        )
        cells = [[0.5, 0.5, 0.5]] * 1_000_000
        self._indices = json.dumps({"indices": cells}).encode()
        settings = {"gamma": ["a"] * 2_000_000}
        self._gamma = json.dumps({"tensor_id": self._noise, "settings": settings}).encode()

    @contextmanager
    def at_work(self) -> Iterator[None]:
        stop = threading.Event()

        def repeat(action: Callable[[], object]) -> None:
            while not stop.is_set():
                action()

        for _ in range(128):
            self._post(f"{self._submit(webhook=self._hook)}/cancel", b"")
        queued = [self._submit() for _ in range(100)][-1]
        actions = [
            lambda: self._post(f"{self._rough}/entries", self._indices),
            lambda: self._post("/v1/jobs", self._gamma),
            lambda: self._abandon([f"{self._rough}/parafac?components={n}" for n in range(40, 48)]),
        ]
        with ExitStack() as stack:
            self._abandon([queued] * 300)
            for path in [queued] * 300 + [f"{self._large}/completed"] * 16:
                stack.enter_context(self._open(path))
            for action in actions:
                thread = threading.Thread(target=repeat, args=[action])
                thread.start()
                stack.callback(thread.join)
            stack.callback(stop.set)
            time.sleep(1)
            yield

    def _submit(self, **fields: str) -> str:
        body = json.dumps({"tensor_id": self._noise, "settings": ENDLESS, **fields})
        return str(json.loads(self._post("/v1/jobs", body.encode()))["links"]["self"])

    def _post(self, path: str, body: bytes) -> bytes:
        with closing(HTTPConnection("127.0.0.1", self._port, timeout=60)) as connection:
            with suppress(ConnectionError):  # It may be refused before it has been sent.
                connection.request("POST", path, body, self._key)
            reply = connection.getresponse()
            self.replies[f"{path.rpartition('/')[2]} {reply.status}"] += 1
            return reply.read()

    def _open(self, path: str) -> socket.socket:
        """A request whose reply is never read."""
        connection = socket.create_connection(("127.0.0.1", self._port))
        head = (
            f"Host: localhost\r\nPrefer: wait=3600\r\nAuthorization: {self._key['Authorization']}"
        )
        connection.sendall(f"GET {path} HTTP/1.1\r\n{head}\r\n\r\n".encode())
        return connection

    def _abandon(self, paths: list[str]) -> None:
        with ExitStack() as stack:
            for path in paths:
                stack.enter_context(self._open(path))
            time.sleep(2)
