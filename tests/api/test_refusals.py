"""Bad input gets a problem document that names the cause, and leaves nothing stored."""

import json

import numpy as np
import pytest

from tests.api.calls import QUICK, TINY, npy, problem, stored_ids, upload

SPARSE = {"shape": [2, 2], "values": [1, 2]}
BAD_TENSORS = {
    "ragged": ('{"data": [[1, 2], [3]]}', "ragged"),
    "infinite": ('{"data": [[1, 1e999], [3, null]]}', "infinit"),
    "all gaps": ('{"data": [[null, null], [null, null]]}', "observed"),
    "out of range": (json.dumps(SPARSE | {"indices": [[0, 0], [0, 2]]}), "2"),
    "two values": (json.dumps(SPARSE | {"indices": [[0, 1], [0, 1]]}), "duplicates"),
}
BAD_FILES = {
    "complex": (npy(np.ones((2, 2), complex)), "complex"),
    "pickled": (npy(np.array([[{}, 1], [2, 3]]), allow_pickle=True), "pickle"),
    "truncated": (npy(np.ones((20, 20)))[:-100], ""),
    "empty": (b"", "empty"),
}


@pytest.fixture
def refusing(any_client):
    before = stored_ids(any_client)
    yield any_client
    assert stored_ids(any_client) == before


@pytest.mark.parametrize(("text", "word"), BAD_TENSORS.values(), ids=BAD_TENSORS)
def test_a_bad_json_tensor(refusing, text, word):
    for route, body in (("/v1/tensors", text), ("/v1/jobs", f'{{"tensor": {text}}}')):
        assert word in problem(refusing.post(route, content=body), 422)["detail"].lower()


@pytest.mark.parametrize(("content", "word"), BAD_FILES.values(), ids=BAD_FILES)
def test_a_bad_file(refusing, content, word):
    problem(refusing.post("/v1/tensors", content=content), 422, word)
    problem(refusing.post("/v1/jobs", files={"file": ("x.npy", content)}), 422, word)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"settings": QUICK | {"gamma": [1, 1, 1]}}, ["gamma", "2 modes"]),
        ({"settings": {"lamda": 1}}, ["settings.lamda", "unknown"]),
        ({"settings": {"method": "mixture", "nonnegative": True}}, ["does not use"]),
        ({"settings": {"method": "as_matrix", "mode": "day"}}, ["'day'"]),
        ({"settings": {"parafac_components": "many"}}, ["settings.parafac_components: ", "auto"]),
        ({"metadata": {"text": "x" * 20_000}}, ["metadata", "16,384"]),
        ({"webhook": "http://127.0.0.1/done"}, ["TENSORFILL_WEBHOOK_HOSTS"]),
        ({"setting": {}}, ["setting", "unknown"]),
    ],
)
def test_bad_options_for_a_good_tensor(refusing, fields, words):
    problem(refusing.post("/v1/jobs", json={"tensor": TINY} | fields), 422, *words)
    form = {name: json.dumps(value) for name, value in fields.items()}
    response = refusing.post("/v1/jobs", files={"file": json.dumps(TINY)}, data=form)
    assert words[0] in problem(response, 422)["detail"]


@pytest.mark.parametrize(
    ("body", "word"),
    [
        (b"", "JSON object"),
        (npy(np.ones((2, 2))), "form field 'file'"),
        (b'{"tensor": ', "JSON"),
        (b"{}", "either"),
        (json.dumps({"tensor": TINY, "tensor_id": "a"}), "either"),
        (b'{"tensor_id": "a", "metadata": {"a": "\\ud800"}}', ""),
        (b'{"tensor_id": "a", "\\ud800": 1}', ""),
    ],
)
def test_a_bad_job_body(client, body, word):
    problem(client.post("/v1/jobs", content=body), 422, word)


def test_deep_json(client):
    response = client.post("/v1/jobs", content='{"tensor": ' + "[" * 100_000)
    assert "MAX_JSON_DEPTH" in problem(response, response.status_code)["detail"]
    assert response.status_code in (413, 422)


def test_a_huge_shape_is_refused_from_its_description(client):
    tensor = {"shape": [10**7] * 3, "indices": [[0, 0, 0]], "values": [1]}
    problem(client.post("/v1/tensors", json=tensor), 413, "cells")
    request = {"tensor": tensor | {"shape": [10**4] * 3}, "settings": QUICK}
    problem(client.post("/v1/jobs", json=request), 413, "TENSORFILL_MAX_CELLS")


def test_bad_forms(client):
    file = ("file", json.dumps(TINY))
    problem(client.post("/v1/tensors", files={"data": "1"}), 422, "'data'", "file")
    problem(client.post("/v1/tensors", files=[file, file]), 422, "two fields")
    problem(client.post("/v1/jobs", files={"settings": "{}"}), 422, "no field 'file'")
    problem(client.post("/v1/jobs", files=[file], data={"settings": "auto"}), 422, "'settings'")
    whole = client.build_request("POST", "/v1/tensors", files=[file])
    kind = {"Content-Type": whole.headers["content-type"]}
    problem(client.post("/v1/tensors", content=whole.read()[:-20], headers=kind), 400, "ends")
    problem(client.post("/v1/tensors", content=b"not a form", headers=kind), 400, "multipart")
    bare = {"Content-Type": "multipart/form-data"}
    problem(client.post("/v1/tensors", content=b"x", headers=bare), 400, "boundary")


def test_a_mistyped_query_is_not_ignored(client):
    problem(client.post("/v1/tensors?mising=0", json=TINY), 422, "did you mean 'missing'")
    problem(client.post("/v1/tensors?missing=0&missing=1", json=TINY), 422, "twice")
    problem(client.get("/v1/jobs?status=done"), 422, "query.status", "succeeded")
    problem(client.get("/v1/jobs/a?wait=5"), 422, "'wait'", "none")
    request = {"tensor_id": upload(client, json.dumps(TINY))["id"]}
    problem(client.post("/v1/jobs?missing=0", json=request), 422, "tensor_id")


def test_unknown_addresses_and_methods(any_client):
    for address in ("/v1/nothing", "/v1/jobs/%00", "/v1/tensors/é", "/v1/jobs/a/events"):
        problem(any_client.get(address), 404)
    problem(any_client.post("/v1/jobs", json={"tensor_id": "\0"}), 404)
    problem(any_client.put("/v1/jobs"), 405)
