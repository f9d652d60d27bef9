"""Open downloads and refits are bounded, end with their client, and hold up no other owner."""

import socket
from contextlib import ExitStack, contextmanager
from urllib.parse import urlsplit

import httpx
import numpy as np
import pytest
import sqlalchemy as sa

from app.store.models import jobs
from tests.api.calls import completed, ok, problem, solve, start_endless
from tests.support.problems import low_rank, noise
from tests.support.stored import count
from tests.support.system import eventually


@pytest.fixture(scope="module")
def limited(module_service):
    return module_service(max_download_bytes="128MB", download_stall_seconds=12)


@pytest.fixture
def owner(limited):
    with ExitStack() as stack:

        def client(name):
            headers = {"Authorization": f"Bearer {limited.backend.keys.create(name)[1]}"}
            options = {"base_url": limited.url, "timeout": 120, "trust_env": False}
            return stack.enter_context(httpx.Client(headers=headers, **options))

        yield client


@contextmanager
def unread(client, path):
    """A request whose reply is read only as far as the test does."""
    with socket.socket() as connection:
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        connection.settimeout(120)
        connection.connect(("127.0.0.1", urlsplit(str(client.base_url)).port))
        key = client.headers["authorization"]
        connection.sendall(
            f"GET {path} HTTP/1.1\r\nHost: localhost\r\nAuthorization: {key}\r\n\r\n".encode()
        )
        yield connection


@pytest.mark.faults
def test_unread_downloads_use_up_only_their_owners_share(limited, owner):
    ann, bob = owner("ann"), owner("bob")
    data = np.ones((110, 110, 110))
    anns, bobs = (solve(client, data, max_iterations=1) for client in (ann, bob))
    with unread(ann, anns["links"]["completed"]) as stalled:
        assert stalled.recv(12) == b"HTTP/1.1 200"
        refusal = ann.get(anns["links"]["completed"])
        problem(refusal, 429, "TENSORFILL_MAX_DOWNLOAD_BYTES")
        assert refusal.headers["retry-after"]
        assert ok(ann.get(anns["links"]["slice"]))["completed"][0][0] == 1
        assert (completed(bob, bobs) == data).all()
    assert (completed(ann, anns) == data).all()

    with unread(ann, anns["links"]["completed"]):
        eventually(lambda: limited.events("a download was not read, and is cut off"))
        assert (completed(ann, anns) == data).all()


@pytest.mark.faults
def test_refits_take_turns_end_with_their_clients_and_leave_nothing(limited, owner):
    def refits():
        return len(limited.backend.database.rows(sa.select(jobs.c.id).where(jobs.c.refit_of != "")))

    cat = owner("cat")
    job = solve(cat, low_rank()[0])
    address, bundles = (
        f"{job['links']['self']}/parafac?components=2",
        count(limited.backend, "bundles"),
    )
    busy = start_endless(cat)
    eventually(lambda: ok(cat.get(busy["links"]["self"]))["status"] == "running")
    with ExitStack() as stack:
        for _ in range(8):
            stack.enter_context(unread(cat, address))
        eventually(refits)
        ok(cat.get(job["links"]["slice"]))
        assert len(ok(cat.get("/v1/jobs"))["items"]) == 2
        assert refits() == 1
    eventually(lambda: not refits())
    cat.delete(f"{busy['links']['tensor']}?with_jobs=true").raise_for_status()
    assert len(ok(cat.get(address))["weights"]) == 2
    assert refits() == 0
    eventually(lambda: count(limited.backend, "bundles") == bundles)


@pytest.mark.faults
def test_a_running_refit_stops_when_its_client_leaves(limited, owner):
    dan = owner("dan")
    job = solve(dan, noise((45, 45, 45)), max_iterations=3)
    running = sa.select(jobs.c.id).filter_by(refit_of=job["id"]).where(jobs.c.progress.is_not(None))
    with unread(dan, f"{job['links']['self']}/parafac?components=50"):
        refit = eventually(lambda: limited.backend.database.scalar(running))
    endings = ("attempt discarded", "restarting the slot to stop its job")
    eventually(lambda: any(limited.events(ending, job_id=refit) for ending in endings))
