"""A job's model fills new slices."""

import io
import json

import numpy as np
import pytest

import solvers
from tests.api.calls import TINY, WAIT, completed, npy, ok, problem, solve, upload
from tests.support.problems import low_rank

DATA, TRUTH = low_rank((46, 7, 6), (2, 2, 2), 0.8)
SITES = list("abcdefg")


def document(rows, sites=SITES):
    data = DATA[rows][:, [SITES.index(site) if site in SITES else 0 for site in sites]]
    samples = [f"sample {row}" for row in np.arange(len(DATA))[rows]]
    dims = [{"name": "sample", "labels": samples}, {"name": "site", "labels": sites}, "band"]
    return {"data": np.where(np.isnan(data), None, data).tolist(), "dims": dims}


@pytest.fixture(scope="module")
def fitted(service):
    tensor = upload(service.client, json.dumps(document(slice(40))))
    return solve(service.client, tensor, method="auto", parafac_components=2, seed=3)


def apply(client, job, tensor, **fields):
    return client.post(
        "/v1/jobs", json={"tensor": tensor, "model": job["id"], **fields}, headers=WAIT
    )


def test_new_slices_are_filled_with_their_labels_in_any_order(client, fitted):
    job = ok(apply(client, fitted, document(slice(40, None), SITES[::-1])), 201)
    assert job["status"] == "succeeded", job["error"]
    assert (job["model"], job["settings"]) == (fitted["id"], fitted["settings"])
    filled, truth = completed(client, job), TRUTH[40:, ::-1]
    assert np.linalg.norm(filled - truth) < 0.05 * np.linalg.norm(truth)
    assert (completed(client, job, bound="lower") <= filled).all()
    own, new = (ok(client.get(each["links"]["parafac"]))["factors"] for each in (fitted, job))
    assert np.shape(new[0]) == (6, 2)
    np.testing.assert_allclose(np.sort(np.abs(new[2])), np.sort(np.abs(own[2])), atol=1e-9)
    assert len(ok(client.get(job["links"]["parafac"], params={"components": 1}))["weights"]) == 1
    assert "model" not in job["links"]
    problem(apply(client, job, document(slice(40, None))), 409, fitted["id"])


def test_a_form_and_the_downloaded_model_give_the_same_answer(client, fitted):
    form = {"files": {"file": npy(DATA[40:])}, "data": {"model": fitted["id"]}}
    job = ok(client.post("/v1/jobs", **form, headers=WAIT), 201)
    response = client.get(fitted["links"]["model"])
    assert int(response.headers["content-length"]) == fitted["model_bytes"]
    model = solvers.load_model(np.load(io.BytesIO(response.content), allow_pickle=False))
    np.testing.assert_allclose(model.apply(DATA[40:]).completed, completed(client, job), atol=1e-6)


def test_what_cannot_be_applied_is_refused_at_once(client, fitted):
    convex = solve(client, upload(client, json.dumps(TINY)))
    new = document(slice(40, None))
    unknown = document(slice(40, None), ["a", "b", "nowhere"])
    refusal = problem(apply(client, fitted, unknown), 422, "'nowhere'", "'site'")
    assert refusal["code"] == "model_mismatch"
    problem(apply(client, fitted, TINY), 422, "3 modes")
    problem(
        apply(client, fitted, new, settings={"lambda": 1, "seed": 3}), 422, "so 'lambda' cannot"
    )
    assert problem(apply(client, convex, new), 409, "'constraint' makes none")["code"] == "no_model"
    problem(client.get(f"{convex['links']['self']}/model"), 409, "'constraint' makes none")
    problem(apply(client, {"id": "0" * 32}, new), 404, "'model'")
    ok(apply(client, fitted, new, settings=fitted["settings"]), 201)
