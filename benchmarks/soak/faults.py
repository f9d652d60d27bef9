"""The faults. Each strikes while jobs are in flight, and has mended the cluster when it returns."""

import random
import resource
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil
import sqlalchemy as sa

from app.jobs.records import UNFINISHED
from app.store.database import Row, patiently
from app.store.models import bundles, jobs
from app.store.queries import Condition
from benchmarks.soak.client import Client
from benchmarks.soak.cluster import LEASE_SECONDS, Cluster
from benchmarks.soak.orders import Order
from tests.support.service import Worker, slots_of
from tests.support.system import Value, eventually

CUT_SECONDS = 25
"""Long enough for the connections to PostgreSQL and Redis to time out."""
_PATIENCE_SECONDS = 300


class Faults:
    def __init__(self, cluster: Cluster, client: Client, chance: random.Random) -> None:
        self._cluster, self._client, self._chance = cluster, client, chance

    def all(self) -> list[Callable[[], None]]:
        return [
            self.kill_solver,
            self.kill_worker,
            self.freeze_worker,
            self.terminate_worker,
            self.deadly_job,
            self.out_of_memory,
            self.stop_redis,
            self.freeze_redis,
            self.flush_redis,
            self.restart_postgres,
            self.kill_api,
            self.fill_disk,
            self.cancel,
            self.delete,
            *([self.cut_off] if self._cluster.network else []),
        ]

    def kill_solver(self) -> None:
        _kill_slots(self._busy_worker())

    def kill_worker(self) -> None:
        worker = self._busy_worker()
        worker.kill(everything=True)
        worker.start()

    def freeze_worker(self) -> None:
        worker = self._busy_worker()
        worker.freeze()
        time.sleep(LEASE_SECONDS + self._chance.uniform(0, 3))
        worker.thaw()

    def terminate_worker(self) -> None:
        worker = self._busy_worker()
        assert worker.stop() == 0
        worker.start()

    def cut_off(self) -> None:
        assert self._cluster.network
        worker = self._busy_worker()
        with self._cluster.network.cut_off(self._cluster.workers.index(worker)):
            time.sleep(CUT_SECONDS)
        # It must find its own way back.
        started = len(worker.events("job started"))
        self._await(lambda: len(worker.events("job started")) > started, keep_busy=True)

    def deadly_job(self) -> None:
        """A job whose solver dies at every attempt."""
        order = self._client.submit_endless()
        order.fate, killed = "failed", set[str]()

        def ended() -> bool:
            [job] = self._jobs(jobs.c.id == order.job_id)
            if job.lease and job.lease not in killed and (worker := self._worker(job.worker_id)):
                killed.add(job.lease)
                _kill_slots(worker)
            return job.finished_at is not None

        self._await(ended)

    def out_of_memory(self) -> None:
        self._client.submit_too_big().fate = "failed"

    def stop_redis(self) -> None:
        self._cluster.broker.kill()
        self._pause()
        self._cluster.broker.start()

    def freeze_redis(self) -> None:
        self._cluster.broker.freeze()
        self._pause()
        self._cluster.broker.thaw()

    def flush_redis(self) -> None:
        self._busy_worker()
        self._cluster.broker.client.flushall()

    def restart_postgres(self) -> None:
        self._busy_worker()
        self._cluster.postgres.stop()
        self._pause()
        self._cluster.postgres.start()

    def kill_api(self) -> None:
        """While it stores an upload, if that can be caught."""
        api, half_stored = self._cluster.api, sa.select(bundles).where(bundles.c.expires_at > 0)
        with ThreadPoolExecutor(1) as pool:
            upload = pool.submit(self._client.submit, "large")
            while not (upload.done() or api.backend.database.rows(half_stored)):
                time.sleep(0.002)
            api.kill(everything=True)
            api.start()
            upload.result()

    def fill_disk(self) -> None:
        """The API cannot write an upload's temporary file."""
        api = self._cluster.api
        usual = resource.prlimit(api.pid, resource.RLIMIT_FSIZE)
        api.clear_log()  # The limit binds it too.
        resource.prlimit(api.pid, resource.RLIMIT_FSIZE, (4_000_000, usual[1]))
        with ThreadPoolExecutor(1) as pool:
            upload = pool.submit(self._client.submit, "large")
            self._await(lambda: api.events("request", status=507))
            resource.prlimit(api.pid, resource.RLIMIT_FSIZE, usual)
            upload.result()

    def cancel(self) -> None:
        for order in self._at_every_stage():
            if self._client.ask(order, "POST", "/cancel").is_success:
                order.fate = "cancelled"

    def delete(self) -> None:
        for order in self._at_every_stage():
            self._client.ask(order, "DELETE")
            order.fate = "deleted"

    def _at_every_stage(self) -> list[Order]:
        """One that is running, the latest, which may be queued or ending, and any other."""
        running = self._client.submit_endless()
        self._await(lambda: self._jobs(jobs.c.id == running.job_id)[0].status != "queued")
        others = [o for o in self._client.orders if o.job_id and o.fate == "succeeded"]
        others = [o for o in others if o not in (running, *self._client.models.values())]
        return [running, *others[-1:], *self._chance.choices(others, k=bool(others))]

    def _busy_worker(self) -> Worker:
        def find() -> Worker | None:
            running = self._jobs(jobs.c.status == "running")
            return self._worker(self._chance.choice(running).worker_id) if running else None

        return self._await(find, keep_busy=True)

    def _worker(self, worker_id: str) -> Worker | None:
        """None if that worker has since been replaced."""
        for worker in self._cluster.workers:
            if worker.events("worker started", worker_id=worker_id, pid=worker.pid):
                return worker
        return None

    def _await(self, probe: Callable[[], Value | None], *, keep_busy: bool = False) -> Value:
        def look() -> Value | None:
            if keep_busy and not self._jobs(jobs.c.status.in_(UNFINISHED)):
                self._client.submit("medium")
            return probe()

        return eventually(look, _PATIENCE_SECONDS, str(probe))

    def _jobs(self, which: Condition) -> Sequence[Row]:
        query = sa.select(*jobs.c["status", "lease", "worker_id", "finished_at"]).where(which)
        return patiently(lambda: self._cluster.api.backend.database.rows(query), 60)

    def _pause(self) -> None:
        time.sleep(self._chance.uniform(0.5, LEASE_SECONDS + 1))


def _kill_slots(worker: Worker) -> None:
    for slot in slots_of(worker):
        with suppress(psutil.NoSuchProcess):
            slot.kill()
