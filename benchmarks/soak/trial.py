"""Jobs under random faults."""

import random
import sys
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from benchmarks.soak.audit import Audit, Verdict
from benchmarks.soak.client import Client
from benchmarks.soak.cluster import Cluster
from benchmarks.soak.faults import Faults
from benchmarks.soak.orders import MODELS, Kind
from benchmarks.soak.upgrade import upgrade
from tests.support.system import eventually

PATIENCE_SECONDS = 120
_SHARES: dict[Kind, float] = {
    "small": 0.01,
    "medium": 0.003,
    "large": 0.0003,
    "model": 0.001,
    "applied": 0.02,
    "sparse": 0.001,
    "sparse applied": 0.005,
}
"""The other jobs are tiny."""
_MOST_OUTSTANDING = 30


@dataclass(frozen=True)
class Report:
    verdict: Verdict
    faults: Counter[str]
    seconds: float
    kinds: Counter[Kind]
    queued_at_upgrade: int


class Trial:
    """The seed settles the faults, their order and the jobs, but not the instant of a strike."""

    def __init__(self, cluster: Cluster, seed: int) -> None:
        self._cluster, self._started = cluster, time.monotonic()
        self.client, self._chance = Client(cluster), random.Random(seed)
        self.queued_at_upgrade = 0
        self.audit = Audit(cluster, self.client)
        self.faults = Faults(cluster, self.client, random.Random(seed))

    def shuffled_faults(self, count: int) -> list[Callable[[], None]]:
        """Every kind comes once before any comes again."""
        kinds, drawn = self.faults.all(), list[Callable[[], None]]()
        while len(drawn) < count:
            drawn += self._chance.sample(kinds, len(kinds))
        return drawn[:count]

    def upgrade(self) -> None:
        """Fill two owners' queues on the released code, and upgrade while they are worked off."""
        api, (first, second) = self._cluster.api, self._cluster.workers
        most, started = 2 * api.config.max_queued_jobs, "job started"
        assert first.stop() == second.stop() == 0
        self._send(["tiny"] * most)
        for worker in (first, second):
            worker.launch()
        self.audit.await_outstanding(most - most // 10, PATIENCE_SECONDS)
        self.queued_at_upgrade = self.audit.queued()
        upgrade(api)
        self._fit_models()
        # A released worker goes on with its release's jobs, and must leave the new ones alone.
        before = len(second.events(started))
        eventually(
            lambda: len(second.events(started)) > before or self.audit.queued() == len(MODELS)
        )
        upgrade(first)
        self._await_models()
        self._send(list(MODELS))
        taken = {event["job_id"] for event in second.events(started)}
        assert not taken & {o.job_id for o in self.client.orders if o.kind != "tiny"}
        upgrade(second)

    def run(self, jobs: int, faults: list[Callable[[], None]]) -> Report:
        """Each fault strikes while its share of the jobs is sent. Some add jobs of their own."""
        if not self.client.models:
            self._fit_models()
            self._await_models()
        kinds = [kind for kind, share in _SHARES.items() for _ in range(round(share * jobs))]
        kinds += [kind for kind in ("small", "medium", *MODELS) if kind not in kinds]
        kinds += ["tiny"] * (jobs - len(kinds) - len(self.client.orders))
        self._chance.shuffle(kinds)
        with ThreadPoolExecutor(1) as pool:
            for turn, fault in enumerate(faults):
                print(f"{turn + 1}/{len(faults)} {fault.__name__}", file=sys.stderr, flush=True)
                sending = pool.submit(self._send, kinds[turn :: len(faults)])
                fault()
                sending.result()
                # The next fault may overlap the recovery from this one, but not all faults may.
                self.audit.await_outstanding(_MOST_OUTSTANDING, PATIENCE_SECONDS)
        verdict = self.audit.verdict(PATIENCE_SECONDS)
        struck = Counter(fault.__name__ for fault in faults)
        sent = Counter(order.kind for order in self.client.orders)
        return Report(
            verdict, struck, time.monotonic() - self._started, sent, self.queued_at_upgrade
        )

    def _send(self, kinds: list[Kind]) -> None:
        for kind in kinds:
            self.client.submit(kind)

    def _fit_models(self) -> None:
        self.client.models |= {kind: self.client.submit(kind) for kind in MODELS.values()}

    def _await_models(self) -> None:
        for order in self.client.models.values():
            job = self.client.ask(order, "GET", headers={"Prefer": "wait=900"}, timeout=None).json()
            assert job["status"] == "succeeded", job
