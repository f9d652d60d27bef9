"""A careful client. It repeats a request until it is answered, and remembers what it was told."""

import io
import json
import threading
import time
from typing import Any

import httpx
import numpy as np

from benchmarks.soak.cluster import WORKER_BYTES, Cluster
from benchmarks.soak.orders import MODELS, OWNERS, Kind, Order, Problem, npy
from solvers.algebra import Array
from tests.support.problems import ENDLESS, noise
from tests.support.system import eventually

_TRY_AGAIN = (429, 503, 507)


class Client:
    """Safe to share between threads."""

    def __init__(self, cluster: Cluster) -> None:
        self.orders: list[Order] = []
        self.models: dict[Kind, Order] = {}
        """The jobs whose models are applied, which no fault may cancel or delete."""
        self._cluster, self._lock = cluster, threading.Lock()
        self._keys = {owner: cluster.api.backend.keys.create(owner)[1] for owner in OWNERS}

    def submit(self, kind: Kind) -> Order:
        order = self._new_order(kind)
        model = {"model": self.models[MODELS[kind]].job_id} if kind in MODELS else {}
        return self._place(order, order.problem().file, order.settings, **model)

    def submit_endless(self) -> Order:
        return self._place(self._new_order("small"), npy(noise()), ENDLESS)

    def submit_too_big(self) -> Order:
        """A few cells of a tensor that no worker can hold."""
        side = int((WORKER_BYTES / 8) ** (1 / 3)) + 1
        tensor = {"shape": [side] * 3, "indices": [[0, 0, 0], [1, 1, 1]], "values": [1, 2]}
        return self._place(self._new_order("large"), json.dumps(tensor).encode(), ENDLESS)

    def jobs(self) -> dict[str, dict[str, Any]]:
        """Every job that the service lists, by its id."""
        found: dict[str, dict[str, Any]] = {}
        for owner in OWNERS:
            query: dict[str, Any] = {"limit": 1000, "cursor": ""}
            while query["cursor"] is not None:
                page = self.request(owner, "GET", "/v1/jobs", params=query).json()
                found |= {job["id"]: job for job in page["items"]}
                query["cursor"] = page["next_cursor"]
        return found

    def ask(self, order: Order, method: str, part: str = "", **options: Any) -> httpx.Response:
        return self.request(order.owner, method, f"/v1/jobs/{order.job_id}{part}", **options)

    def answer(self, order: Order, problem: Problem) -> Array | None:
        """The result at the problem's cells."""
        if order.sparse:
            reply = self.ask(order, "POST", "/entries", json={"indices": problem.cells.tolist()})
            return np.array(reply.json()["values"], float) if reply.is_success else None
        reply = self.ask(order, "GET", "/completed")
        return np.load(io.BytesIO(reply.content)).ravel() if reply.is_success else None

    def request(self, owner: str, method: str, path: str, **options: Any) -> httpx.Response:
        options["headers"] = {
            "Authorization": f"Bearer {self._keys[owner]}",
            **options.get("headers", {}),
        }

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

    def _new_order(self, kind: Kind) -> Order:
        with self._lock:
            self.orders.append(Order(len(self.orders), kind))
            return self.orders[-1]

    def _place(self, order: Order, file: bytes, settings: dict[str, Any], **more: str) -> Order:
        form = {
            **more,
            "settings": json.dumps(settings),
            "metadata": json.dumps({"order": order.number}),
            "webhook": self._cluster.receiver.url,
        }
        key = {"Idempotency-Key": str(order.number)}
        reply = self.request(
            order.owner, "POST", "/v1/jobs", data=form, files={"file": file}, headers=key
        )
        assert reply.status_code == 202, reply.text
        order.job_id = reply.json()["id"]
        return order
