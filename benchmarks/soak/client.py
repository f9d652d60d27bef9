"""A careful client. It repeats a request until it is answered, and remembers what it was told."""

import io
import json
import threading
import time
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import httpx
import numpy as np

import solvers
from benchmarks.soak.cluster import WORKER_BYTES, Cluster
from solvers.algebra import Array
from tests.support.problems import ENDLESS, noise
from tests.support.system import eventually

Size = Literal["small", "medium", "large"]
Fate = Literal["succeeded", "failed", "cancelled", "deleted"]

# The side and the iterations of a job in each lane. A large result is stored in several steps.
_WORK: dict[Size, tuple[int, int]] = {"small": (24, 150), "medium": (50, 30), "large": (100, 5)}
_TRY_AGAIN = (503, 507)


@dataclass
class Order:
    """One job that was asked for, and what must become of it."""

    number: int
    size: Size
    fate: Fate = "succeeded"
    job_id: str = ""

    @property
    def scale(self) -> float:
        """Sets its data apart from every other order's, so that a mix-up of results shows."""
        return 1.01**self.number

    def data(self) -> Array:
        return self.scale * _problem(self.size)

    def answer(self) -> Array:
        return self.scale * _solution(self.size)


def _problem(size: Size) -> Array:
    return noise((_WORK[size][0],) * 3)


def _settings(size: Size) -> dict[str, Any]:
    return {**ENDLESS, "eta0": 1.0, "max_iterations": _WORK[size][1]}


@cache
def _solution(size: Size) -> Array:
    return solvers.complete(_problem(size), solvers.Settings(**_settings(size))).fitted


class Client:
    """Safe to share between threads."""

    def __init__(self, cluster: Cluster) -> None:
        self.orders: list[Order] = []
        self._cluster, self._lock = cluster, threading.Lock()

    def submit(self, size: Size = "small", *, endless: bool = False) -> Order:
        order, file = self._new_order(size), io.BytesIO()
        np.save(file, order.data())
        return self._place(order, file.getvalue(), ENDLESS if endless else _settings(size))

    def submit_too_big(self) -> Order:
        """A few cells of a tensor that no worker can hold."""
        side = int((WORKER_BYTES / 8) ** (1 / 3)) + 1
        tensor = {"shape": [side] * 3, "indices": [[0, 0, 0], [1, 1, 1]], "values": [1, 2]}
        return self._place(self._new_order("large"), json.dumps(tensor).encode(), ENDLESS)

    def job(self, order: Order) -> dict[str, Any] | None:
        reply = self.request("GET", f"/v1/jobs/{order.job_id}")
        return None if reply.status_code == 404 else dict(reply.raise_for_status().json())

    def download(self, order: Order) -> Array | None:
        reply = self.request("GET", f"/v1/jobs/{order.job_id}/completed")
        return np.load(io.BytesIO(reply.content)) if reply.is_success else None

    def request(self, method: str, path: str, **options: Any) -> httpx.Response:
        def answered() -> httpx.Response | None:
            try:
                reply = self._cluster.api.client.request(method, path, **options)
                if reply.status_code not in _TRY_AGAIN:
                    return reply
            except httpx.TransportError:
                pass
            time.sleep(0.3)
            return None

        return eventually(answered, 300, f"an answer to {method} {path}")

    def _new_order(self, size: Size) -> Order:
        with self._lock:
            self.orders.append(Order(len(self.orders), size))
            return self.orders[-1]

    def _place(self, order: Order, file: bytes, settings: dict[str, Any]) -> Order:
        form = {
            "settings": json.dumps(settings),
            "metadata": json.dumps({"order": order.number}),
            "webhook": self._cluster.receiver.url,
        }
        key = {"Idempotency-Key": str(order.number)}
        reply = self.request("POST", "/v1/jobs", data=form, files={"file": file}, headers=key)
        assert reply.status_code == 202, reply.text
        order.job_id = reply.json()["id"]
        return order
