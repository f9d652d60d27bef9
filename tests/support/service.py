"""`tensorfill serve` and `tensorfill worker` as real processes."""

import io
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import httpx
import numpy as np
import psutil
import sqlalchemy as sa

from app.cli.processes import TENSORFILL
from app.cli.serve import READY
from app.config import Config
from app.jobs import Backend
from app.store.models import tensors
from solvers.algebra import Array
from tests.support.servers import Postgres, Valkey
from tests.support.stored import count
from tests.support.system import ROOT, Process, alive, eventually, free_port

Json = dict[str, Any]


def environment(config: Config, source: Path = ROOT) -> dict[str, str]:
    return {**config.environment(), "PYTHONPATH": str(source), "TENSORFILL_LOG_FORMAT": "json"}


def slots_of(process: Process) -> list[psutil.Process]:
    """The processes in which a worker's jobs run."""
    try:
        return [p for p in process.family() if alive(p) and "spawn_main" in " ".join(p.cmdline())]
    except psutil.NoSuchProcess:
        return slots_of(process)


class Worker(Process):
    def __init__(
        self, config: Config, log: Path, slots: int, prefix: Sequence[str] = (), source: Path = ROOT
    ) -> None:
        command = [*prefix, *TENSORFILL, "worker", "--concurrency", str(slots)]
        super().__init__(command, log, environment(config, source))

    def ready(self) -> bool:
        current = (self.env or {})["PYTHONPATH"] == str(ROOT)
        return bool(self.events("worker consuming" if current else "worker started", pid=self.pid))


class Service(Process):
    def __init__(
        self,
        config: Config,
        folder: Path,
        workers: int,
        prefix: Sequence[str] = (),
        source: Path = ROOT,
    ) -> None:
        port = free_port()
        self.config, self.url = config, f"http://127.0.0.1:{port}"
        self.client = httpx.Client(base_url=self.url, timeout=120, trust_env=False)
        self.broker: Valkey | None = None
        self._workers, self._starts = workers, 0
        command = [*prefix, *TENSORFILL, "serve", "--port", str(port), "--workers", str(workers)]
        super().__init__(command, folder / "serve.log", environment(config, source))

    @cached_property
    def backend(self) -> Backend:
        """This process's own way to the same database."""
        return Backend(self.config)

    def launch(self) -> None:
        self._starts = self.log.read_text().count(READY) if self.log.exists() else 0
        super().launch()

    def ready(self) -> bool:
        if self.log.read_text().count(READY) <= self._starts:
            return False
        return not self._workers or self.client.get("/readyz").is_success

    def close(self) -> None:
        self.client.close()
        self.stop()
        self.backend.close()

    def empty(self) -> None:
        """Delete every owner's tensors and jobs."""
        backend = self.backend
        for row in backend.database.rows(sa.select(tensors.c.owner, tensors.c.id)):
            backend.tensors.delete(row.owner, row.id, with_jobs=True)
        eventually(lambda: not count(backend, "bundles"))

    def upload(self, data: Array) -> str:
        file = io.BytesIO()
        np.save(file, data)
        return str(_json(self.client.post("/v1/tensors", content=file.getvalue()))["id"])

    def submit(self, tensor: Array | str, settings: Json | None = None, **fields: object) -> str:
        """Queue a job, by default a quick one, and return its id."""
        tensor_id = tensor if isinstance(tensor, str) else self.upload(tensor)
        settings = settings or {"method": "constraint", "parafac_components": 0}
        body = {"tensor_id": tensor_id, "settings": settings, **fields}
        return str(_json(self.client.post("/v1/jobs", json=body))["id"])

    def upload_sparse(self, *shape: int) -> str:
        """A tensor that is quick to send and long to solve: a few cells in every slice."""
        random, count = np.random.default_rng(0), 8 * max(shape)
        indices = np.unique(random.integers(shape, size=(count, len(shape))), axis=0)
        values = random.standard_normal(len(indices))
        body = {"shape": shape, "indices": indices.tolist(), "values": values.tolist()}
        return str(_json(self.client.post("/v1/tensors", json=body))["id"])

    def job(self, job_id: str) -> Json:
        return _json(self.client.get(f"/v1/jobs/{job_id}"))

    def finished(self, job_id: str) -> Json:
        def ended() -> Json | None:
            job = _json(self.client.get(f"/v1/jobs/{job_id}", headers={"Prefer": "wait=10"}))
            return job if job["finished_at"] else None

        return eventually(ended, what=f"job {job_id} to end")

    def solving(self, job_id: str, attempt: int = 1) -> Json:
        """Wait until the solver is at work on this attempt."""

        def begun() -> Json | None:
            job = self.job(job_id)
            assert not job["finished_at"], job
            return job if job["progress"] and job["attempts"] == attempt else None

        return eventually(begun, what=f"attempt {attempt} at job {job_id}")

    def completed(self, job_id: str) -> Array:
        reply = self.client.get(f"/v1/jobs/{job_id}/completed").raise_for_status()
        array: Array = np.load(io.BytesIO(reply.content))
        return array


def _json(reply: httpx.Response) -> Json:
    if not reply.is_success:
        raise httpx.HTTPStatusError(reply.text, request=reply.request, response=reply)
    document: Json = reply.json()
    return document


class Site(ExitStack):
    """Starts services and workers in one folder, and stops them all at its end."""

    def __init__(self, folder: Path, postgres: Callable[[], Postgres]) -> None:
        super().__init__()
        self._folder, self._count, self._postgres = folder, 0, postgres
        self.source = ROOT
        """The tree that they run from."""

    def folder(self) -> Path:
        self._count += 1
        folder = self._folder / str(self._count)
        folder.mkdir()
        return folder

    def broker(self, host: str = "127.0.0.1", password: str = "") -> Valkey:
        broker = Valkey(self.folder(), host, password)
        self.callback(broker.stop)
        broker.start()
        return broker

    def service(
        self,
        database: Literal["sqlite", "postgres"] = "sqlite",
        workers: int = 1,
        prefix: Sequence[str] = (),
        **settings: Any,
    ) -> Service:
        """On SQLite with its embedded broker, or on PostgreSQL with a Valkey, as `.broker`."""
        folder, broker = self.folder(), None
        if database == "postgres":
            postgres = self._postgres()
            broker = self.broker(postgres.host)
            settings = {"broker_url": broker.url, **settings}
            settings["database_url"] = settings.get("database_url") or postgres.new_database()
        service = Service(
            Config(**{"data_dir": folder / "data", **settings}),
            folder,
            workers,
            prefix,
            self.source,
        )
        service.broker = broker
        self.callback(service.close)
        service.start()
        return service

    def worker(
        self, service: Service, slots: int = 1, prefix: Sequence[str] = (), **settings: Any
    ) -> Worker:
        """A separate worker for a service on PostgreSQL. `prefix` wraps its command."""
        config = service.config.model_copy(update=settings)
        worker = Worker(config, self.folder() / "worker.log", slots, prefix, self.source)
        self.callback(worker.stop)
        worker.start()
        return worker
