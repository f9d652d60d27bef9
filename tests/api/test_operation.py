"""Probes, metrics, logs, and what a client is told when something beneath the API fails."""

import re
import resource
import socket
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from uuid import uuid4

import httpx
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.api.calls import QUICK, TINY, WAIT, events, npy, ok, problem, solve, stored_ids, upload
from tests.support.problems import low_rank
from tests.support.servers import Postgres
from tests.support.system import ROOT, eventually

REQUEST = {"tensor": TINY, "settings": QUICK}


def metric(client, name, **labels):
    families = text_string_to_metric_families(client.get("/metrics").text)
    return sum(
        sample.value
        for family in families
        for sample in family.samples
        if sample.name == f"tensorfill_{name}" and labels.items() <= sample.labels.items()
    )


@pytest.fixture(scope="module")
def database():
    """One of its own, since it is going to be stopped."""
    with tempfile.TemporaryDirectory() as folder:
        server = Postgres(Path(folder))
        server.start()
        yield server
        server.stop()


@pytest.fixture(scope="module")
def idle(module_service, database):
    """It has no worker."""
    url = database.new_database()
    return module_service(workers=0, database_url=url, max_job_memory_bytes="600MB")


def test_probes(any_client):
    assert ok(any_client.get("/healthz")) == {"status": "ok"}
    assert [any_client.head(probe).status_code for probe in ("/healthz", "/readyz")] == [200, 200]
    ready = ok(any_client.get("/readyz"))
    assert (ready["database"], ready["broker"], ready["workers"]) == (True, True, 1)


def test_metrics_count_jobs_and_requests(any_client):
    def counts():
        return np.array(
            [
                metric(any_client, "jobs_total", outcome="succeeded"),
                metric(any_client, "solve_seconds_count"),
                metric(any_client, "request_seconds_count", route="/v1/jobs", status="201"),
            ]
        )

    eventually(lambda: not metric(any_client, "queue_depth") + metric(any_client, "jobs_running"))
    before = counts()
    job = solve(any_client, low_rank()[0])
    assert (counts() - before).tolist() == [1, 1, 1]
    ok(any_client.get(job["links"]["self"]))
    assert job["id"] not in any_client.get("/metrics").text


def test_the_manual_lists_every_metric(client):
    metrics = re.findall(r"# TYPE (tensorfill_\w+)", client.get("/metrics").text)
    listed = re.findall(r"`(tensorfill_\w+)`", (ROOT / "docs/operations.md").read_text())
    assert {name for name in metrics if not name.endswith("_created")} == set(listed)


def test_the_log_links_a_request_to_its_job(service):
    request_id = uuid4().hex
    response = service.client.post("/v1/jobs", json=REQUEST, headers={"X-Request-ID": request_id})
    job_id = ok(response, 202)["id"]
    assert response.headers["x-request-id"] == request_id
    eventually(lambda: service.events("request", request_id=request_id, job_id=job_id, status=202))
    assert service.events("job accepted", request_id=request_id, job_id=job_id)
    unsafe = service.client.get("/healthz", headers={"X-Request-ID": 'a" b'})
    assert unsafe.headers["x-request-id"].isalnum()


def test_without_a_worker_jobs_queue_and_the_service_is_not_ready(idle):
    document = problem(idle.client.get("/readyz"), 503, "no worker")
    assert document["checks"] == {"database": True, "broker": True, "workers": 0, "slots": 0}
    ok(idle.client.post("/v1/jobs", json=REQUEST), 202)
    assert metric(idle.client, "queue_depth") >= 1
    assert metric(idle.client, "queue_age_seconds") > 0


def test_a_job_that_cannot_fit_is_refused_with_the_figures(idle):
    tensor = {"shape": [300, 300, 300], "indices": [[0, 0, 0]], "values": [1]}
    before = stored_ids(idle.client)
    response = idle.client.post("/v1/jobs", json={"tensor": tensor, "settings": QUICK})
    problem(response, 413, "27,000,000 cells", "600 MB", "TENSORFILL_MAX_JOB_MEMORY_BYTES")
    assert stored_ids(idle.client) == before


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_an_upload_with_no_room_on_disk(idle):
    file, before = npy(np.ones((1000, 500))), stored_ids(idle.client)
    usual = resource.prlimit(idle.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(idle.pid, resource.RLIMIT_FSIZE, (len(file) // 2, usual[1]))
    try:
        problem(idle.client.post("/v1/tensors", content=file), 507, "full")
        problem(idle.client.post("/v1/jobs", files={"file": file}), 507, "full")
    finally:
        resource.prlimit(idle.pid, resource.RLIMIT_FSIZE, usual)
    assert stored_ids(idle.client) == before
    upload(idle.client, file)


def test_while_the_database_is_away(idle, database):
    client = idle.client
    database.stop()
    try:
        for response in (client.get("/v1/jobs"), client.post("/v1/jobs", json=REQUEST)):
            assert str(database.port) not in problem(response, 503, "database")["detail"]
            assert int(response.headers["retry-after"]) > 0
        problem(client.get("/readyz"), 503, "database")
        ok(client.get("/healthz"))
        assert "tensorfill_database_up 0" in client.get("/metrics").text
    finally:
        database.start()
    eventually(lambda: client.get("/v1/jobs").status_code == 200)


@pytest.mark.faults
def test_followers_are_told_that_the_database_is_away_and_waiters_outlast_it(idle, database):
    address = ok(idle.client.post("/v1/jobs", json=REQUEST), 202)["links"]["self"]
    with ThreadPoolExecutor(1) as pool, idle.client.stream("GET", f"{address}/events") as reply:
        stream = events(reply)
        assert next(stream)[0] == "progress"
        waiting = pool.submit(idle.client.get, address, headers=WAIT)
        _settle(idle)
        database.stop()
        try:
            [(name, document)] = stream
        finally:
            database.start()
        assert (name, document["code"]) == ("problem", "database_unavailable")
        eventually(lambda: idle.client.post(f"{address}/cancel").is_success)
    assert ok(waiting.result())["status"] == "cancelled"


def test_a_wait_ends_with_its_client(idle):
    address = ok(idle.client.post("/v1/jobs", json=REQUEST), 202)["links"]["self"]
    request_id = uuid4().hex
    with pytest.raises(httpx.ReadTimeout):
        idle.client.get(
            address, headers={"Prefer": "wait=3600", "X-Request-ID": request_id}, timeout=0.5
        )
    eventually(lambda: idle.events("request", request_id=request_id))
    reply = idle.client.get(address, headers=[("Prefer", "other"), ("Prefer", "wait=0.00001")])
    assert reply.headers["preference-applied"] == "wait=0.00001"
    assert reply.headers["vary"] == idle.client.get(address).headers["vary"] == "Prefer"


def test_a_redirect_names_no_scheme_since_a_proxy_may_have_another(client):
    assert client.get("/v1/jobs/?limit=1").headers["location"] == "/v1/jobs?limit=1"


def test_every_open_request_gets_a_proper_reply_when_the_server_stops(idle):
    address = ok(idle.client.post("/v1/jobs", json=REQUEST), 202)["links"]["self"]
    depth = metric(idle.client, "queue_depth")
    with (
        ThreadPoolExecutor(2) as pool,
        idle.client.stream("GET", f"{address}/events") as stream,
        socket.create_connection(("127.0.0.1", httpx.URL(idle.url).port)) as upload,
    ):
        upload.sendall(
            b"POST /v1/tensors HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n1"
        )
        got = pool.submit(idle.client.get, address, headers=WAIT)
        posted = pool.submit(idle.client.post, "/v1/jobs", json=REQUEST, headers=WAIT)
        eventually(lambda: metric(idle.client, "queue_depth") > depth)
        _settle(idle)
        assert idle.stop() == 0
        name, document = list(events(stream))[-1]
        cut_short = upload.makefile("rb").read()
    assert (name, document["code"]) == ("problem", "shutting_down")
    assert ok(posted.result(), 202)["status"] == ok(got.result())["status"] == "queued"
    assert cut_short.startswith(b"HTTP/1.1 503") and b'"shutting_down"' in cut_short
    assert "Traceback" not in idle.log.read_text()


def _settle(service):
    """Let requests that other threads have begun reach their wait."""
    for _ in range(10):
        service.client.get("/v1/jobs").raise_for_status()
        time.sleep(0.03)
