"""A deployment to abuse: an API, two workers, PostgreSQL and Valkey, each a real process."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from benchmarks.soak.network import Network
from benchmarks.soak.upgrade import unpack_release
from tests.support.receiver import Receiver, new_secret
from tests.support.servers import Postgres, Valkey
from tests.support.service import Service, Site, Worker

LEASE_SECONDS = 3
WORKER_BYTES = 1_500_000_000
"""The address space of each of a worker's processes, so that a job can really run out of it."""

_ONE_THREAD = ("env", "OPENBLAS_NUM_THREADS=1")
_LIMITED = ("sh", "-c", f'ulimit -v {WORKER_BYTES // 1024} && exec "$@"', "sh", *_ONE_THREAD)


@dataclass(frozen=True)
class Cluster:
    api: Service
    workers: list[Worker]
    postgres: Postgres
    broker: Valkey
    receiver: Receiver
    network: Network | None


@contextmanager
def new_site(host: str = "127.0.0.1") -> Iterator[tuple[Site, Postgres]]:
    """A site whose PostgreSQL syncs to disk, as a deployment's does."""
    with tempfile.TemporaryDirectory() as name:
        postgres = Postgres(Path(name), host, durable=True)
        with Site(Path(name), lambda: postgres) as site:
            site.callback(postgres.stop)
            postgres.start()
            yield site, postgres


@contextmanager
def new_cluster(
    network: Network | None = None, *, released: bool = False, most_queued: int = 10_000
) -> Iterator[Cluster]:
    """With `released`, it starts out as the first release."""
    host = network.server if network else "127.0.0.1"
    with new_site(host) as (site, postgres), Receiver() as receiver:
        if released:
            site.source = unpack_release(site.folder())
        api = site.service(
            "postgres",
            workers=0,
            lease_seconds=LEASE_SECONDS,
            max_queued_jobs=most_queued,
            max_job_memory_bytes=10**12,  # Lets in the job that is meant to run out of memory.
            webhook_hosts=receiver.host,
            webhook_secret=new_secret(),
            webhook_backoff_seconds=0.2,
        )
        assert api.broker
        workers = []
        for number in range(2):
            own_host = network.add_host(number) if network else []
            workers.append(site.worker(api, prefix=[*own_host, *_LIMITED]))
            if network:
                _check_apart(workers[-1], [api.log, postgres.log])
        yield Cluster(api, workers, postgres, api.broker, receiver, network)


def _check_apart(worker: Worker, files: list[Path]) -> None:
    view = Path(f"/proc/{worker.pid}")
    assert (view / "ns/net").readlink() != Path(f"/proc/{os.getpid()}/ns/net").readlink()
    assert not any(Path(f"{view}/root{file.parent}").exists() for file in files)
