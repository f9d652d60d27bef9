"""The calls that most tests of the API begin with."""

import io
import json

import numpy as np

from tests.support.problems import ENDLESS, noise

WAIT = {"Prefer": "wait=120"}
QUICK = {"method": "constraint", "parafac_components": 0}
TINY = {"data": [[1, 2, 3], [2, None, 6], [3, 6, 9]]}


def npy(array, **options):
    file = io.BytesIO()
    np.save(file, array, **options)
    return file.getvalue()


def ok(response, status=200):
    assert response.status_code == status, response.text
    return response.json()


def problem(response, status, *words):
    """Check that the reply is a problem document whose detail has all the words."""
    document = ok(response, status)
    assert response.headers["content-type"] == "application/problem+json"
    assert document["status"] == status
    assert document["request_id"] == response.headers["x-request-id"]
    for word in words:
        assert word in document["detail"], document["detail"]
    return document


def upload(client, content, **options):
    body = npy(content) if isinstance(content, np.ndarray) else content
    return ok(client.post("/v1/tensors", content=body, params=options), 201)


def solve(client, tensor, **settings):
    """Run a job on an array or an uploaded tensor, to success."""
    tensor = upload(client, tensor) if isinstance(tensor, np.ndarray) else tensor
    request = {"tensor_id": tensor["id"], "settings": QUICK | settings}
    job = ok(client.post("/v1/jobs", json=request, headers=WAIT, timeout=130), 201)
    assert job["status"] == "succeeded", job["error"]
    return job


def start_endless(client):
    request = {"tensor_id": upload(client, noise((30, 30, 30), 0))["id"], "settings": ENDLESS}
    return ok(client.post("/v1/jobs", json=request), 202)


def completed(client, job, **options):
    response = client.get(job["links"]["completed"], params=options)
    assert response.status_code == 200, response.text
    return np.load(io.BytesIO(response.content))


def numbers(nested):
    """Nested lists with nulls, as an array with NaN."""
    return np.array(nested, dtype=float)


def events(response):
    """The name and the data of each server-sent event."""
    name = None
    for line in response.iter_lines():
        if line.startswith("event: "):
            name = line.removeprefix("event: ")
        elif line.startswith("data: "):
            yield name, json.loads(line.removeprefix("data: "))


def stored_ids(client):
    return [
        item["id"]
        for kind in ("tensors", "jobs")
        for item in ok(client.get(f"/v1/{kind}", params={"limit": 1000}))["items"]
    ]
