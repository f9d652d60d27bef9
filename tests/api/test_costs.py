"""Refusing a request costs no more than answering it."""

import io
import json
import random
import socket
import threading
import tracemalloc

import anyio
import httpx
import numpy as np
import pytest

from app.api import large_json
from app.api.bodies import validate
from app.api.lanes import Lane
from app.api.problems import Problem
from app.api.schemas import JobRequest
from solvers import Settings
from tests.api.calls import QUICK, TINY, WAIT, completed, ok, problem

MANY = 50_000


def test_every_list_in_a_request_has_a_limit(client):
    document, seen, unbounded = ok(client.get("/openapi.json")), set(), []

    def walk(node, place):
        if isinstance(node, dict):
            if node.get("type") == "array" and "maxItems" not in node:
                unbounded.append(place)
            name = node.get("$ref", "").rpartition("/")[2]
            # A tensor is read as a file is, under the operator's limits, and not by its schema.
            if name and name not in {*seen, "JsonTensor"}:
                seen.add(name)
                walk(document["components"]["schemas"][name], name)
            for key, child in node.items():
                walk(child, f"{place}.{key}")
        elif isinstance(node, list):
            for child in node:
                walk(child, place)

    for path, operations in document["paths"].items():
        for operation in operations.values():
            walk([operation.get("parameters"), operation.get("requestBody")], path)
    assert {"Settings", "EntriesRequest", "Webhook"} <= seen
    assert unbounded == []


@pytest.mark.parametrize(
    "flood", [[{}] * MANY, [[{}] * MANY], {f"k{n}": [] for n in range(MANY)}, {"k": [{}] * MANY}]
)
def test_a_flood_in_any_field_takes_little_memory_to_refuse(flood):
    """An error for each item would take 20 MB or more."""
    requests = [{"settings": {name: flood}} for name in Settings.model_fields]
    requests += [{name: flood} for name in ("settings", "webhook", "model", "tensor_id")]
    for request in [*requests, *([flood] if isinstance(flood, dict) else [])]:
        request = {"tensor_id": "a"} | request
        tracemalloc.start()
        try:
            with pytest.raises(Problem) as refusal:
                validate(JobRequest, request)
            assert tracemalloc.get_traced_memory()[1] < 60 * MANY, str(refusal.value)
        finally:
            tracemalloc.stop()
        assert len(refusal.value.json("id")) < 5000


def test_only_the_tensor_of_a_request_may_be_large(client):
    request = {"tensor": TINY, "settings": {"gamma": ["a"] * 500_000}}
    problem(client.post("/v1/jobs", json=request), 422, "settings: is too long")
    request = {"tensor": TINY} | {f"k{n}": 0 for n in range(200_000)}
    problem(client.post("/v1/jobs", json=request), 422, "body: is too long")
    request = {"tensor": TINY | {"dims": [{"name": "a", "labels": [{}] * 300_000}, "b"]}}
    assert len(problem(client.post("/v1/jobs", json=request), 422, "dims")["detail"]) < 2000


def test_a_large_tensor_in_a_request_is_read_as_a_small_one_is(client):
    def job(padding):
        tensor = json.dumps(TINY).replace("null", "-9" + padding)
        options = json.dumps({"metadata": {"tensor": "},"}, "settings": QUICK})
        text = f'{options[:-1]}, "tensor": {tensor}}}'
        return client.post("/v1/jobs?missing=-9", content=text, headers=WAIT)

    padding = " " * large_json.PARSED_BYTES
    small, large = ok(job(""), 201), ok(job(padding), 201)
    assert large["metadata"] == small["metadata"] == {"tensor": "},"}
    np.testing.assert_array_equal(completed(client, large), completed(client, small))
    assert problem(job("x" + padding), 422)["detail"] == problem(job("x"), 422)["detail"]


def test_the_tensor_is_found_whatever_the_strings_around_it_hold(monkeypatch):
    monkeypatch.setattr(large_json, "_BLOCK_BYTES", 3)
    chance = random.Random(0)

    def text():
        return "".join(chance.choices(['"', "\\", ",", "{", "]", ":", "é", '"tensor":['], k=5))

    for _ in range(40):
        members = [
            ("tensor", {text(): [text(), [1]]}),
            (text(), text()),
            ("a", {"tensor": [text()]}),
        ]
        request = dict(chance.sample(members, 3))
        file = io.BytesIO(json.dumps(request, indent=chance.choice([None, 1])).encode())
        assert json.loads(large_json.separate_tensor(file)) == request | {"tensor": {}}
        assert json.loads(file.getvalue()) == request["tensor"]


def test_endless_headers_are_cut_off(service):
    with socket.create_connection(("127.0.0.1", httpx.URL(service.url).port)) as connection:
        connection.sendall(b"GET /healthz HTTP/1.1\r\nLong: ")
        with pytest.raises(ConnectionError):
            for _ in range(64):
                connection.sendall(b"a" * (1 << 20))


def test_one_owners_backlog_leaves_a_thread_for_another():
    lane, release, running = Lane(2), threading.Event(), []

    def block():
        running.append(1)
        release.wait(90)

    async def crowd():
        async with anyio.create_task_group() as group:
            for _ in range(8):
                group.start_soon(lane.run, "ann", block)
            while len(running) < 2:
                await anyio.sleep(0.01)
            try:
                return await lane.run("bob", lambda: len(running))
            finally:
                release.set()

    assert anyio.run(crowd) == 2
    assert len(running) == 8
