"""Keys, owners, their limits, and the rules that hold until the first key is made."""

import json
import socket
from contextlib import ExitStack
from uuid import uuid4

import httpx
import pytest

from tests.api.calls import QUICK, TINY, npy, ok, problem, solve, stored_ids, upload
from tests.support.problems import low_rank, noise
from tests.support.stored import count, finish, submit
from tests.support.system import eventually

REQUEST = {"tensor": TINY, "settings": QUICK}
SECRET = "whsec_" + "c2VjcmV0" * 5


@pytest.fixture(scope="module")
def limited(module_service):
    """It has no worker, so jobs stay queued."""
    return module_service(
        workers=0,
        max_queued_jobs=2,
        max_stored_bytes=200_000,
        requests_per_minute=15,
        max_upload_bytes=300_000,
        max_request_bytes=1000,
        max_refit_seconds=0.5,
    )


@pytest.fixture
def new_owner():
    """new_owner(service): a client with the key of an owner who has nothing yet."""
    with ExitStack() as stack:

        def connect(service, name=None):
            _, token = service.backend.keys.create(name or uuid4().hex)
            headers = {"Authorization": f"Bearer {token}"}
            client = httpx.Client(
                base_url=service.url, headers=headers, timeout=60, trust_env=False
            )
            return stack.enter_context(client)

        yield connect


def every_route(service, **ids):
    """Taken from the OpenAPI document, so that no new route goes untested."""
    paths = ok(service.client.get("/openapi.json"))["paths"]
    routes = [
        (method.upper(), path.format(**ids), "{" in path)
        for path in paths
        for method in paths[path]
        if path not in ("/healthz", "/readyz", "/metrics")
    ]
    assert len(routes) > 20
    return routes


def test_every_route_needs_a_key(keyed):
    key, revoked = keyed.backend.keys.create("ann")
    ok(keyed.client.get("/v1/jobs", headers={"Authorization": f"bearer {revoked}"}))
    keyed.backend.keys.revoke(key.id)
    for method, address, _ in every_route(keyed, job_id="a", tensor_id="a"):
        for headers in (
            {},
            {"Authorization": f"Bearer {revoked}"},
            {"Authorization": "Basic eA=="},
        ):
            response = keyed.client.request(method, address, headers=headers)
            problem(response, 401, "key")
            assert response.headers["www-authenticate"] == "Bearer"
    for address in ("/healthz", "/readyz", "/metrics", "/docs"):
        assert keyed.client.get(address).status_code == 200


def test_every_route_shows_an_owner_only_their_own(keyed, new_owner):
    ann, bob = new_owner(keyed), new_owner(keyed)
    job = solve(ann, low_rank()[0], holdout=0.1, loss="absolute", parafac_components=1)
    ids = {"job_id": job["id"], "tensor_id": job["tensor_id"]}
    cell = {"indices": [[0, 0, 0]]}
    absent = {
        problem(bob.get(f"/v1/{kind}/{'0' * 32}"), 404)["detail"] for kind in ("jobs", "tensors")
    }
    for method, address, has_id in every_route(keyed, **ids):
        if has_id:
            assert problem(bob.request(method, address, json=cell), 404)["detail"] in absent
            if method != "DELETE":
                assert ann.request(method, address, json=cell).status_code in (200, 409), address
    problem(bob.delete(job["links"]["tensor"], params={"with_jobs": True}), 404)
    problem(bob.post("/v1/jobs", json={"tensor_id": job["tensor_id"]}), 404)
    problem(bob.get(job["links"]["self"], headers={"Prefer": "wait=5"}), 404)
    assert ok(bob.get("/v1/jobs", params={"tensor_id": job["tensor_id"]}))["items"] == []
    assert stored_ids(bob) == []
    assert stored_ids(ann) == [job["tensor_id"], job["id"]]

    key = {"Idempotency-Key": "the same"}
    hers, his = (ok(who.post("/v1/jobs", json=REQUEST, headers=key), 202) for who in (ann, bob))
    assert hers["id"] != his["id"]


def test_with_keys_any_host_will_do(keyed, new_owner):
    ok(new_owner(keyed).get("/v1/jobs", headers={"Host": "tensors.example"}))


def test_no_secret_reaches_a_reply_or_the_log(keyed, new_owner):
    ann, last = new_owner(keyed), uuid4().hex
    token = ann.headers["Authorization"].removeprefix("Bearer ")
    # The webhook goes to the service itself, which refuses it.
    webhook = {"url": f"http://localhost:{httpx.URL(keyed.url).port}/healthz", "secret": SECRET}
    replies = [
        ann.post("/v1/jobs", json=REQUEST | {"webhook": webhook}),
        ann.post("/v1/jobs", json=REQUEST | {"webhook": webhook | {"secret": SECRET + "!"}}),
        ann.post("/v1/jobs", json=REQUEST | {"webhook": {"secret": SECRET}}),
        ann.post("/v1/jobs", json={"webhook": webhook}),
        ann.get("/v1/jobs"),
        ann.get("/v1/jobs", params={"key": token}),
        ann.get("/v1/jobs", headers={"Authorization": f"Bearer {token}x", "X-Request-ID": last}),
    ]
    assert [reply.status_code for reply in replies] == [202, 422, 422, 422, 200, 422, 401]
    assert replies[0].json()["webhook"]["url"] == webhook["url"]
    eventually(lambda: keyed.events("request", request_id=last))
    said = keyed.log.read_text() + "".join(reply.text for reply in replies)
    for secret in (token, SECRET.removeprefix("whsec_"), keyed.broker and keyed.broker.password):
        assert not secret or secret not in said


def test_the_limit_on_queued_jobs(limited, new_owner):
    ann, bob = new_owner(limited), new_owner(limited)
    first, _ = (ok(ann.post("/v1/jobs", json=REQUEST), 202) for _ in range(2))
    before = stored_ids(ann)
    refusal = ann.post("/v1/jobs", json=REQUEST)
    problem(refusal, 429, "TENSORFILL_MAX_QUEUED_JOBS")
    assert int(refusal.headers["retry-after"]) > 0
    assert stored_ids(ann) == before
    ok(bob.post("/v1/jobs", json=REQUEST), 202)
    ok(ann.post(first["links"]["cancel"]))
    ok(ann.post("/v1/jobs", json=REQUEST), 202)


def test_webhooks_are_off_unless_hosts_are_listed(limited, new_owner):
    reply = new_owner(limited).post("/v1/jobs", json=REQUEST | {"webhook": "http://localhost/"})
    assert problem(reply, 422, "TENSORFILL_WEBHOOK_HOSTS")["code"] == "webhooks_off"


def test_a_refit_that_no_worker_takes_ends_with_advice(limited, new_owner):
    job = finish(limited.backend, submit(limited.backend, owner="ann"))
    before = count(limited.backend, "jobs")
    reply = new_owner(limited, "ann").get(f"/v1/jobs/{job.id}/parafac?components=2")
    problem(reply, 503, "TENSORFILL_MAX_REFIT_SECONDS", "'parafac_components': 2")
    eventually(lambda: count(limited.backend, "jobs") == before)


def test_the_limit_on_stored_bytes(limited, new_owner):
    ann, bob = new_owner(limited), new_owner(limited)
    data = noise((30, 30, 30))
    tensor = upload(ann, data)
    problem(ann.post("/v1/tensors", content=npy(data)), 413, "TENSORFILL_MAX_STORED_BYTES")
    upload(bob, data)
    ann.delete(f"/v1/tensors/{tensor['id']}")
    upload(ann, data)


def test_the_limit_on_requests(limited, new_owner):
    ann, bob = new_owner(limited), new_owner(limited)
    replies = [ann.get("/v1/jobs") for _ in range(25)]
    assert [reply.status_code for reply in replies[:15]] == [200] * 15
    refusal = next(reply for reply in replies if reply.status_code != 200)
    problem(refusal, 429, "15 requests a minute")
    assert 1 <= int(refusal.headers["retry-after"]) <= 4
    ok(bob.get("/v1/jobs"))


def test_the_limits_on_a_body(limited, new_owner):
    ann = new_owner(limited)
    for body in (bytes(400_000), iter([bytes(100_000)] * 4)):
        problem(ann.post("/v1/tensors", content=body), 413, "TENSORFILL_MAX_UPLOAD_BYTES")
    problem(ann.post("/v1/jobs", files={"file": bytes(400_000)}), 413, "MAX_UPLOAD_BYTES")
    padded = json.dumps(REQUEST) + " " * 1000
    problem(ann.post("/v1/jobs", content=padded), 413, "TENSORFILL_MAX_REQUEST_BYTES")


@pytest.mark.parametrize("route", ["/v1/tensors", "/v1/jobs"])
def test_a_refusal_comes_before_the_body_is_asked_for(limited, new_owner, route):
    key = f"Authorization: {new_owner(limited).headers['Authorization']}\r\n"
    head = f"POST {route} HTTP/1.1\r\nHost: a\r\nContent-Length: 900000\r\nExpect: 100-continue\r\n"
    for credentials, status in (("", b"401"), (key, b"413")):
        with socket.create_connection(("127.0.0.1", httpx.URL(limited.url).port), 30) as connection:
            connection.sendall(f"{head}{credentials}\r\n".encode())
            assert connection.recv(100).split()[1] == status


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({"Host": "rebound.example"}, "foreign_host"),
        ({"Host": "localhost.rebound.example"}, "foreign_host"),
        ({"Origin": "https://other.example"}, "cross_site"),
        ({"Origin": "http://127.0.0.1:1"}, "cross_site"),
        ({"Origin": "null"}, "cross_site"),
        ({"Sec-Fetch-Site": "cross-site"}, "cross_site"),
        ({"X-Forwarded-For": "192.0.2.7"}, "remote_client"),
    ],
)
def test_without_keys_every_route_refuses_outsiders(service, headers, code):
    for method, address, _ in every_route(service, job_id="a", tensor_id="a"):
        assert (
            problem(service.client.request(method, address, headers=headers), 403)["code"] == code
        )


def test_without_keys_the_services_own_page_is_answered(service):
    headers = {"Origin": service.url, "Sec-Fetch-Site": "same-origin"}
    ok(service.client.post("/v1/tensors", json=TINY, headers=headers), 201)
