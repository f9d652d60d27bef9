"""Uploads: how a file was read, what was ambiguous, and what happens meanwhile."""

import io
import json
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np
import pytest

from tests.api.calls import TINY, npy, ok, problem, solve, upload

TABLE = b"Site;Year;Flow\nNA;2001;1,5\nNA;2002;3\n007;2001;3\n007;2002;\nB;2001;4,5\nB;2002;9\n"


def test_a_table_keeps_its_labels_and_says_how_it_was_read(any_client):
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    response = any_client.post("/v1/tensors?name=flow%00.csv", content=TABLE, headers=form)
    tensor = ok(response, 201)
    assert tensor == ok(any_client.get(response.headers["location"]))
    assert (tensor["name"], tensor["shape"], tensor["observed"]) == ("flow.csv", [3, 2], 5)
    assert sorted(tensor["dims"][0]["labels"]) == ["007", "B", "NA"]
    reading = tensor["reading"]
    assert (reading["mode_columns"], reading["value_column"]) == (["Site", "Year"], "Flow")
    assert "layout" not in reading
    job = solve(any_client, tensor)
    lines = any_client.get(job["links"]["completed"], params={"format": "csv"}).text.splitlines()
    assert lines[0].replace(";", ",").replace('"', "").startswith("Site,Year,Flow")
    assert len(lines) == 7


def test_dates_can_be_had_as_positions(client):
    tensor = upload(client, b"day,a,b\n1970-01-02,1.5,2\n1970-01-03,,3\n1970-01-05,2.5,7\n")
    placed = ok(client.get(f"/v1/tensors/{tensor['id']}?positions=true"))
    assert [dim["positions"] for dim in placed["dims"]] == [[86_400, 172_800, 345_600], None]


def test_an_ambiguous_file_lists_its_candidates(client):
    file = io.BytesIO()
    np.savez(file, rain=np.ones((2, 3, 4)), heat=np.ones((2, 3, 4)))
    document = problem(client.post("/v1/tensors", content=file.getvalue()), 422)
    assert (document["option"], sorted(document["candidates"])) == ("variable", ["heat", "rain"])
    assert upload(client, file.getvalue(), variable="rain")["reading"]["variable"] == "rain"


def test_tensors_are_listed_and_deleted(any_client):
    older, newer = (upload(any_client, json.dumps(TINY))["id"] for _ in range(2))
    first = ok(any_client.get("/v1/tensors?limit=1"))
    second = ok(any_client.get("/v1/tensors", params={"limit": 1, "cursor": first["next_cursor"]}))
    assert [first["items"][0]["id"], second["items"][0]["id"]] == [newer, older]
    assert any_client.delete(f"/v1/tensors/{newer}").status_code == 204
    problem(any_client.get(f"/v1/tensors/{newer}"), 404)


def test_a_file_of_many_chunks_is_the_same_raw_or_in_a_form(any_client):
    data = np.random.default_rng(0).standard_normal((40, 200, 150))
    data[data > 1] = np.nan
    from_form = ok(any_client.post("/v1/tensors", files={"file": npy(data)}), 201)
    for tensor in (from_form, upload(any_client, data)):
        address = f"/v1/tensors/{tensor['id']}"
        view = ok(any_client.get(f"{address}/slice?modes=0,1&at=0,0,149"))
        gaps = ok(any_client.get(f"{address}/gaps?modes=0,2"))
        any_client.delete(address)
        np.testing.assert_array_equal(np.array(view["observed"], float), data[:, :, 149])
        np.testing.assert_allclose(gaps["observed_fraction"], (~np.isnan(data)).mean(axis=1))


def test_others_are_answered_while_a_large_table_arrives_and_is_read(client):
    rows = "".join(f"{i},{j},{i * j}\n" for i in range(700) for j in range(700)).encode()
    sent = Event()

    def body():
        yield b"a,b,value\n" + rows
        sent.set()

    with ThreadPoolExecutor(1) as pool:
        reply = pool.submit(client.post, "/v1/tensors", content=body(), timeout=120)
        assert sent.wait(60)
        answered = 0
        while not reply.done():
            ok(client.get("/v1/jobs?limit=1"))
            answered += 1
    assert ok(reply.result(), 201)["observed"] == 490_000
    assert answered >= 5


@pytest.mark.parametrize(
    ("name", "options", "shape"),
    [
        ("amino.mat", {}, [5, 201, 61]),
        ("amino_sptensor.txt", {}, [5, 201, 61]),
        ("bcsd_obs_1999.nc", {"variable": "tas"}, [12, 33, 81]),
        ("world_bank_pop.csv", {}, [266, 4, 18]),
    ],
)
def test_public_files_upload_as_they_are(client, shared_data, name, options, shape):
    assert upload(client, (shared_data / name).read_bytes(), **options)["shape"] == shape
