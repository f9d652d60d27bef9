"""The pieces that can be tested without a server."""

import asyncio
import threading

import pytest
from starlette.requests import Request

from app.api.access import RateLimiter, require_local
from app.api.failures import as_problem
from app.api.prefer import MAX_WAIT_SECONDS, wait_seconds
from app.api.problems import Problem
from app.api.reads import SharedReads
from app.config import Config


@pytest.mark.parametrize(
    ("headers", "seconds"),
    [
        (["wait=5"], 5),
        (["respond-async", 'WAIT = "7"; x=y'], 7),
        (["wait=" + "9" * 400], MAX_WAIT_SECONDS),
        (["wait=-1"], None),
        (["await=3"], None),
        (["wait=5s"], None),
        (None, None),
    ],
)
def test_prefer(headers, seconds):
    assert wait_seconds(headers) == seconds


def test_a_shared_read_is_never_older_than_its_caller():
    state, reads = {"value": "old"}, []
    started, release = threading.Event(), threading.Event()

    def read():
        reads.append(state["value"])
        started.set()
        release.wait(30)
        return reads[-1]

    async def scenario():
        shared = SharedReads()
        early = asyncio.create_task(shared(read))
        await asyncio.to_thread(started.wait, 30)
        state["value"] = "new"
        leaver, *late = (asyncio.create_task(shared(read)) for _ in range(20))
        await asyncio.sleep(0)
        leaver.cancel()
        release.set()
        return await early, set(await asyncio.gather(*late))

    assert asyncio.run(scenario()) == ("old", {"new"})
    assert reads == ["old", "new"]


def test_the_rate_limit_refills(monkeypatch):
    now = 1234
    monkeypatch.setattr("app.api.access.time.monotonic_ns", lambda: now * 10**9)
    limiter = RateLimiter(7)
    for _ in range(7):
        limiter.admit("ann")
    with pytest.raises(Problem) as refusal:
        limiter.admit("ann")
    limiter.admit("bob")
    now += int(refusal.value.headers["Retry-After"])
    limiter.admit("ann")
    with pytest.raises(Problem):
        limiter.admit("ann")


@pytest.mark.parametrize(
    ("peer", "host", "settings", "code"),
    [
        ("::1", "[::1]:8000", {}, None),
        ("::ffff:127.0.0.1", "LOCALHOST", {}, None),
        ("127.0.0.1", "api:8000", {"allowed_hosts": "api"}, None),
        ("192.0.2.7", "192.0.2.1:8000", {"allow_anonymous": True}, None),
        ("192.0.2.7", "localhost", {}, "remote_client"),
        ("192.0.2.7", "other.example", {"allow_anonymous": True}, "foreign_host"),
        ("127.0.0.1", "192.0.2.1", {}, "foreign_host"),
        ("127.0.0.1", "[", {}, "foreign_host"),
    ],
)
def test_who_is_let_in_without_keys(peer, host, settings, code):
    request = Request({"type": "http", "client": (peer, 1), "headers": [(b"host", host.encode())]})
    try:
        refused = require_local(request, Config(**settings))
    except Problem as problem:
        refused = problem.code
    assert refused == code


def test_an_unforeseen_error_keeps_its_text_to_itself():
    problem = as_problem(RuntimeError("password=hunter2"))
    assert problem.status == 500
    assert "hunter2" not in problem.json("id")
