"""Jobs under random faults."""

import random
import sys
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from benchmarks.soak.audit import Audit, Verdict
from benchmarks.soak.client import Client, Size
from benchmarks.soak.cluster import Cluster
from benchmarks.soak.faults import Faults
from tests.support.system import eventually

PATIENCE_SECONDS = 120
_SIZES: dict[Size, int] = {"small": 90, "medium": 9, "large": 1}
_MOST_OUTSTANDING = 30


@dataclass(frozen=True)
class Report:
    verdict: Verdict
    faults: Counter[str]
    seconds: float


class Trial:
    """The seed settles the faults, their order and the jobs, but not the instant of a strike."""

    def __init__(self, cluster: Cluster, seed: int) -> None:
        self.client, self._chance = Client(cluster), random.Random(seed)
        self.audit = Audit(cluster, self.client)
        self.faults = Faults(cluster, self.client, random.Random(seed))

    def shuffled_faults(self, count: int) -> list[Callable[[], None]]:
        """Every kind comes once before any comes again."""
        kinds, drawn = self.faults.all(), list[Callable[[], None]]()
        while len(drawn) < count:
            drawn += self._chance.sample(kinds, len(kinds))
        return drawn[:count]

    def run(self, jobs: int, faults: list[Callable[[], None]]) -> Report:
        """Each fault strikes while its share of the jobs is sent. Some add jobs of their own."""
        started = time.monotonic()
        sizes = self._chance.choices(list(_SIZES), list(_SIZES.values()), k=jobs)
        with ThreadPoolExecutor(1) as pool:
            for turn, fault in enumerate(faults):
                print(f"{turn + 1}/{len(faults)} {fault.__name__}", file=sys.stderr, flush=True)
                sending = pool.submit(self._send, sizes[turn :: len(faults)])
                fault()
                sending.result()
                # The next fault may overlap the recovery from this one, but not all faults may.
                eventually(lambda: self.audit.outstanding() < _MOST_OUTSTANDING, PATIENCE_SECONDS)
        verdict = self.audit.verdict(PATIENCE_SECONDS)
        struck = Counter(fault.__name__ for fault in faults)
        return Report(verdict, struck, time.monotonic() - started)

    def _send(self, sizes: list[Size]) -> None:
        for size in sizes:
            self.client.submit(size)
            time.sleep(0.05)
