"""A tensor of far more cells than a machine could hold."""

import io
import json

import numpy as np
import pytest

from tests.api.calls import WAIT, numbers, ok, problem, solve, upload

SHAPE = (250, 200, 150, 120, 100)
_random = np.random.default_rng(0)
FACTORS = [_random.uniform(0.5, 1.5, size) for size in SHAPE]
NOISE = 0.05


def truth(indices):
    return np.prod(
        [factor[index] for factor, index in zip(FACTORS, indices.T, strict=True)], axis=0
    )


INDICES = np.unique(_random.integers(SHAPE, size=(40_000, len(SHAPE))), axis=0)
VALUES = truth(INDICES) + NOISE * _random.standard_normal(len(INDICES))
WANTED = _random.integers(SHAPE, size=(2000, len(SHAPE)))
SETTINGS = {"method": "auto", "parafac_components": 1}


def document(indices=INDICES, values=VALUES, shape=SHAPE):
    return json.dumps({"shape": shape, "indices": indices.tolist(), "values": values.tolist()})


def entries(client, job, indices, **query):
    return ok(
        client.post(job["links"]["entries"], json={"indices": indices.tolist()}, params=query)
    )


@pytest.fixture(scope="module")
def job(service):
    return solve(service.client, upload(service.client, document()), **SETTINGS)


def test_entries_come_from_the_model_and_observed_cells_as_observed(client, job):
    reply, exact = entries(client, job, WANTED), truth(WANTED)
    assert np.std(reply["values"] - exact) < NOISE / 2
    noisy = exact + NOISE * np.random.default_rng(1).standard_normal(len(exact))
    assert 0.85 < np.mean((reply["lower"] < noisy) & (noisy < reply["upper"])) < 0.95
    assert all(reply["filled"])
    kept = entries(client, job, INDICES)
    assert kept["values"] == kept["lower"] == VALUES.tolist()
    assert not any(kept["filled"])
    assert entries(client, job, INDICES[:9], observed="fitted")["values"] != kept["values"][:9]
    assert entries(client, job, INDICES[:0])["values"] == []


def test_views_agree_with_the_entries(client, job):
    cell = INDICES[777]
    query = {"modes": "0,4", "at": ",".join(map(str, cell)), "intervals": True, "residuals": True}
    view = ok(client.get(job["links"]["slice"], params=query))
    assert view["observed"][cell[0]][cell[4]] == view["completed"][cell[0]][cell[4]] == VALUES[777]
    assert abs(view["residuals"][cell[0]][cell[4]]) < 5 * NOISE
    row = np.array([[3, *cell[1:4], last] for last in range(SHAPE[4])])
    reply = entries(client, job, row, observed="fitted")
    np.testing.assert_allclose(
        [view["fitted"][3], view["upper"][3]], [reply["values"], reply["upper"]]
    )
    gaps = ok(client.get(f"{job['links']['tensor']}/gaps", params={"modes": "1"}))
    counts = numbers(gaps["observed_fraction"]) * np.prod(SHAPE) / SHAPE[1]
    np.testing.assert_allclose(counts, np.bincount(INDICES[:, 1]))


def test_it_has_what_every_job_has(client, job):
    links = job["links"]
    assert job["result"]["validation"]["rmse"] == pytest.approx(NOISE, rel=0.2)
    assert [len(factor) for factor in ok(client.get(links["tucker"]))["factors"]] == list(SHAPE)
    for query, width in (({}, 1), ({"components": 2}, 2)):
        assert np.shape(ok(client.get(links["parafac"], params=query))["factors"][0]) == (
            250,
            width,
        )
    assert ok(client.get(links["holdout"]))["total"] > 100
    assert ok(client.get(links["history"]))["items"]
    assert "format" in np.load(io.BytesIO(client.get(links["model"]).content))


def test_what_needs_every_cell_is_refused_with_what_to_use(client, job):
    refusal = problem(client.get(job["links"]["completed"]), 413, "/entries", "90,000,000,000")
    assert refusal["code"] == "download_too_large"
    convex = {"tensor_id": job["tensor_id"], "settings": {"method": "mixture"}}
    problem(client.post("/v1/jobs", json=convex), 413, "'auto'")


def test_its_model_fills_new_slices(client, job):
    new = INDICES[:, 0] < 3
    tensor = upload(client, document(INDICES[new], VALUES[new], (3, *SHAPE[1:])))
    request = {"tensor_id": tensor["id"], "model": job["id"]}
    applied = ok(client.post("/v1/jobs", json=request, headers=WAIT), 201)
    assert applied["status"] == "succeeded", applied["error"]
    wanted = WANTED % (3, *SHAPE[1:])
    assert np.std(entries(client, applied, wanted)["values"] - truth(wanted)) < NOISE / 2
