"""Starting, watching and stopping jobs."""

import json
from concurrent.futures import ThreadPoolExecutor
from uuid import uuid4

import numpy as np
import pytest

from tests.api.calls import (
    QUICK,
    TINY,
    WAIT,
    completed,
    events,
    npy,
    ok,
    problem,
    solve,
    start_endless,
    upload,
)
from tests.support.problems import low_rank
from tests.support.system import eventually

REQUEST = {"tensor": TINY, "settings": QUICK}


def test_upload_solve_download(any_client):
    data, truth = low_rank((12, 11, 10), (2, 2, 2), 0.6, 0)
    job = solve(any_client, data)
    filled = completed(any_client, job)
    observed = ~np.isnan(data)
    assert filled[observed].tobytes() == data[observed].tobytes()
    assert np.linalg.norm(filled - truth) < 0.01 * np.linalg.norm(truth)
    assert job["result"]["ranks"] == [2, 2, 2]
    assert job["attempts"] == 1
    assert job["created_at"] <= job["started_at"] <= job["finished_at"]
    for name, link in job["links"].items():
        assert any_client.get(link).status_code == (405 if name == "entries" else 200), name


def test_without_prefer_the_reply_is_202_with_a_location(any_client):
    response = any_client.post("/v1/jobs", json=REQUEST)
    job = ok(response, 202)
    assert response.headers["location"] == job["links"]["self"] == f"/v1/jobs/{job['id']}"
    assert ok(any_client.get(response.headers["location"], headers=WAIT))["status"] == "succeeded"


def test_a_wait_that_runs_out_is_202(client):
    endless = start_endless(client)
    client.post(endless["links"]["cancel"])
    again = {key: endless[key] for key in ("tensor_id", "settings")}
    response = client.post("/v1/jobs", json=again, headers={"Prefer": "respond-async, wait=0.2"})
    job = ok(response, 202)
    client.delete(job["links"]["self"])
    assert job["status"] in ("queued", "running")
    assert response.headers["preference-applied"] == "wait=0.2"


def test_metadata_comes_back_as_standard_json(any_client):
    metadata = {"note": "naïve \0 <b>", "list": [1, {"a": None}], "ratio": float("nan")}
    body = json.dumps(REQUEST | {"metadata": metadata})
    job = ok(any_client.post("/v1/jobs", content=body, headers=WAIT), 201)
    assert job["metadata"] == metadata | {"ratio": None}


def test_json_labelled_as_a_form_is_read(client):
    headers = WAIT | {"Content-Type": "application/x-www-form-urlencoded"}
    job = ok(client.post("/v1/jobs", content=json.dumps(REQUEST), headers=headers), 201)
    assert job["status"] == "succeeded"


@pytest.mark.parametrize("order", [1, -1])
def test_a_forms_settings_may_come_before_or_after_its_file(client, order):
    parts = [
        ("settings", (None, json.dumps(QUICK))),
        ("metadata", ("m.json", '{"run": 1}')),
        ("file", ("Zürich counts.npy", npy(np.array([[1, 2, 3], [2, 0, 6], [3, 6, 9]])))),
    ]
    job = ok(client.post("/v1/jobs?missing=0", files=parts[::order], headers=WAIT), 201)
    tensor = ok(client.get(job["links"]["tensor"]))
    assert (job["result"]["method"], job["metadata"]) == ("constraint", {"run": 1})
    assert (tensor["name"], tensor["observed"]) == ("Zürich counts.npy", 8)
    disposition = client.get(job["links"]["completed"]).headers["content-disposition"]
    assert disposition == 'attachment; filename="Z-rich-counts-completed.npy"'


def test_a_mode_is_found_by_name(client):
    tensor = upload(client, low_rank((8, 7, 6), (2, 2, 2), 0.8, 0)[0], dims="site,day,hour")
    by_name, by_number = (solve(client, tensor, method="as_matrix", mode=m) for m in ("day", 1))
    np.testing.assert_array_equal(completed(client, by_name), completed(client, by_number))


def test_events_and_history_are_live_and_end_with_the_job(any_client):
    job = start_endless(any_client)
    seen = []
    with any_client.stream("GET", job["links"]["events"]) as response:
        assert response.headers["content-type"].startswith("text/event-stream")
        for name, state in events(response):
            seen.append((name, state["status"]))
            if name == "progress" and state["progress"] and state["progress"]["iteration"]:
                assert eventually(lambda: ok(any_client.get(job["links"]["history"]))["items"])
                ok(any_client.post(job["links"]["cancel"]))
    assert ("progress", "running") in seen
    assert seen[-1] == ("end", "cancelled")


def test_events_say_when_the_job_is_deleted(client):
    job = start_endless(client)
    with client.stream("GET", job["links"]["events"]) as response:
        stream = events(response)
        next(stream)
        assert client.delete(job["links"]["self"]).status_code == 204
        *_, (name, document) = stream
    assert (name, document["status"]) == ("problem", 404)


def test_an_unfinished_job_has_no_results_and_holds_its_tensor(any_client):
    job = start_endless(any_client)
    address = job["links"]["self"]
    for part in ("completed", "tucker", "parafac", "slice", "spectrum", "holdout", "outliers"):
        problem(any_client.get(f"{address}/{part}"), 409)
    problem(any_client.post(f"{address}/entries", json={"indices": [[0, 0, 0]]}), 409)
    problem(any_client.delete(job["links"]["tensor"]), 409)
    for _ in range(2):
        assert ok(any_client.post(f"{address}/cancel"))["status"] == "cancelled"
    problem(any_client.get(f"{address}/completed"), 409, "cancelled")
    assert any_client.delete(job["links"]["tensor"], params={"with_jobs": True}).status_code == 204
    problem(any_client.get(address), 404)


def test_pages_are_newest_first_and_filtered(any_client):
    tensor = upload(any_client, json.dumps(TINY))
    made = [solve(any_client, tensor)["id"] for _ in range(5)]
    query, pages = {"tensor_id": tensor["id"], "status": "succeeded", "limit": 2}, []
    while query.get("cursor", True):
        page = ok(any_client.get("/v1/jobs", params=query))
        pages.append([job["id"] for job in page["items"]])
        query["cursor"] = page["next_cursor"]
    assert pages == [made[:2:-1], made[2:0:-1], made[:1]]
    failed = any_client.get("/v1/jobs", params={"tensor_id": tensor["id"], "status": "failed"})
    assert ok(failed) == {"items": [], "next_cursor": None}
    problem(any_client.get("/v1/jobs?cursor=nonsense"), 422, "cursor")


def test_an_idempotency_key_gives_one_job_even_when_raced(any_client):
    key = {"Idempotency-Key": uuid4().hex}
    with ThreadPoolExecutor(8) as pool:
        replies = list(
            pool.map(lambda _: any_client.post("/v1/jobs", json=REQUEST, headers=key), range(8))
        )
    assert len({ok(reply, 202)["id"] for reply in replies}) == 1
    assert sum("idempotent-replayed" in reply.headers for reply in replies) == 7
    other = REQUEST | {"tensor": {"data": [[1, 2], [2, None]]}}
    problem(any_client.post("/v1/jobs", json=other, headers=key), 422, "Idempotency-Key")


def test_a_repeated_form_is_the_same_request_despite_its_new_boundary(client):
    key = {"Idempotency-Key": uuid4().hex}
    form = {"files": {"file": json.dumps(TINY)}, "data": {"settings": json.dumps(QUICK)}}
    first, second = (ok(client.post("/v1/jobs", headers=key, **form), 202) for _ in range(2))
    assert first["id"] == second["id"]


@pytest.mark.parametrize(
    "data",
    [
        np.arange(24).reshape(2, 3, 4),
        np.array([[0, 0, 0], [0, np.nan, 0], [0, 0, 0]]),
        np.array([[5, 5, 5], [5, np.nan, 5], [5, 5, 5]]),
        np.array([[[1, 2, 3]], [[2, np.nan, 6]], [[3, 6, 9]]]),
    ],
    ids=["integers with no gap", "zeros", "constant", "a mode of size 1"],
)
def test_degenerate_tensors_just_work(client, data):
    job = solve(client, data, parafac_components="auto")
    filled, observed = completed(client, job), ~np.isnan(data)
    assert np.isfinite(filled).all()
    np.testing.assert_array_equal(filled[observed], data[observed])
    for part in ("tucker", "spectrum", "history", "slice"):
        ok(client.get(job["links"][part]))
