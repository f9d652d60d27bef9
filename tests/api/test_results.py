"""Downloads, entries, slices and factors all tell the same story."""

import io
import json
from typing import get_args

import numpy as np
import pytest
import tensorly

from app.formats import MEDIA_TYPES, FactorFormat, TensorFormat
from benchmarks.fluorescence import fluorescence
from tests.api.calls import TINY, completed, numbers, ok, problem, solve, upload
from tests.support.problems import low_rank

SHAPE = (9, 30, 12)
DIMS = [
    {"name": "site", "labels": ["NA", "007", "=A1", *"defghi"]},
    {"name": "year", "labels": list(range(1990, 2020))},
    {"name": "sensor", "labels": None},
]
DATA = low_rank(SHAPE, (2, 2, 2), 0.7, 0)[0]
DATA += 0.02 * np.nanstd(DATA) * np.random.default_rng(0).standard_normal(SHAPE)
GAPS = np.isnan(DATA)


@pytest.fixture(scope="module")
def solved(service):
    client = service.client
    document = {"data": np.where(GAPS, None, DATA).tolist(), "dims": DIMS}
    tensor = upload(client, json.dumps(document))
    job = solve(client, tensor, holdout=0.1, parafac_components=2, **{"lambda": 0.01})
    return client, job


@pytest.mark.parametrize("format", get_args(TensorFormat))
def test_every_download_can_be_uploaded_again(solved, format):
    client, job = solved
    response = client.get(job["links"]["completed"], params={"format": format})
    assert response.headers["content-type"].startswith(MEDIA_TYPES[format].partition(";")[0])
    tensor = upload(client, response.content)
    assert (tensor["shape"], tensor["observed_fraction"]) == (list(SHAPE), 1)
    again = completed(client, solve(client, tensor, max_iterations=1))
    if labels := tensor["dims"][0]["labels"]:
        again = again[[labels.index(label) for label in DIMS[0]["labels"]]]
    np.testing.assert_array_equal(again, completed(client, job))


def test_observed_cells_are_kept_or_fitted(solved):
    kept, fitted = completed(*solved), completed(*solved, observed="fitted")
    np.testing.assert_array_equal(kept, np.where(GAPS, fitted, DATA))
    assert (fitted[~GAPS] != DATA[~GAPS]).mean() > 0.9


def test_bounds_surround_the_filled_cells(solved):
    lower, upper = (completed(*solved, bound=bound) for bound in ("lower", "upper"))
    filled = completed(*solved)
    assert (lower[GAPS] < filled[GAPS]).all()
    assert (filled[GAPS] < upper[GAPS]).all()
    np.testing.assert_array_equal(lower[~GAPS], DATA[~GAPS])


@pytest.mark.parametrize("observed", ["keep", "fitted"])
def test_entries_agree_with_the_downloads(solved, observed):
    client, job = solved
    indices = np.random.default_rng(1).integers(SHAPE, size=(40, 3))
    cells, address = tuple(indices.T), f"{job['links']['entries']}?observed={observed}"
    reply = ok(client.post(address, json={"indices": indices.tolist()}))
    assert reply["values"] == completed(*solved, observed=observed)[cells].tolist()
    assert reply["filled"] == GAPS[cells].tolist()
    for bound in ("lower", "upper"):
        assert reply[bound] == completed(*solved, observed=observed, bound=bound)[cells].tolist()
    labels = [[DIMS[0]["labels"][i], 1990 + j, k] for i, j, k in indices.tolist()]
    assert ok(client.post(address, json={"labels": labels})) == reply
    assert ok(client.post(address, json={"indices": []}))["values"] == []


@pytest.mark.parametrize(
    ("request_", "word"),
    [
        ({"indices": [[0, 30, 0]]}, "0 to 29"),
        ({"indices": [[0, 0, 0], [0, -1, 0]]}, "indices[1]"),
        ({"indices": [[0, 0, 10**30]]}, "out of range"),
        ({"indices": [[0, 0]]}, "3 modes"),
        ({"indices": [[0, 0, 0.5]]}, "integer"),
        ({"labels": [["nowhere", 1990, 0]]}, "nowhere"),
        ({}, "either"),
    ],
)
def test_bad_entries(solved, request_, word):
    client, job = solved
    problem(client.post(job["links"]["entries"], json=request_), 422, word)


@pytest.mark.parametrize("kind", ["indices", "labels"])
def test_a_long_request_is_answered_as_its_parts_are(solved, kind):
    client, job = solved
    indices = np.random.default_rng(2).integers(SHAPE, size=(9000, 3))
    labels = [[DIMS[0]["labels"][i], 1990 + j, k] for i, j, k in indices.tolist()]
    request = {
        "indices": None,
        "labels": None,
        kind: labels if kind == "labels" else indices.tolist(),
    }
    reply = ok(client.post(job["links"]["entries"], content=json.dumps(request, indent=1)))
    assert reply["values"] == completed(*solved)[tuple(indices.T)].tolist()


@pytest.mark.parametrize(
    ("kind", "ending", "word"),
    [
        ("indices", "[0,0,0.5]]}", "indices.9000.2: Input should be a valid integer"),
        ("indices", "[0,30,0]]}", "indices[9000] is out of range"),
        ("indices", "[0,0]]}", "indices[9000] has 2 items"),
        ("indices", "[0,0,0,0,0,0,0,0,0]]}", "indices[9000] is not a cell"),
        ("indices", "[[0],0,0]]}", "indices[9000] is not a cell"),
        ("indices", "[0,0,0] [0,0,0]]}", "indices[9001] is not a cell"),
        ("indices", "]}", "indices[9000] is not a cell"),
        ("indices", "[0,0,0 0]]}", "not valid"),
        ("indices", "[0,0,0]", "indices[9001] is not a cell"),
        ("indices", "[0,0,0]]", "not valid"),
        ("indices", '[0,0,0]], "labels": []}', "not both"),
        ("indices", '[0,0,0]], "more": 1}', "unknown key"),
        ("labels", r'["],\"[",1990,0]]}', "labels[9000]: mode 'site' has no label"),
        ("labels", "[null,1990,0]]}", "labels.9000.0"),
    ],
)
def test_a_long_request_names_its_first_bad_row(solved, kind, ending, word):
    client, job = solved
    row = "[0, 0, 0], " if kind == "indices" else '["NA", 1990, 0], '
    body = f'{{"{kind}": [{row * 9000}{ending}'
    problem(client.post(job["links"]["entries"], content=body), 422, word)


def test_a_request_is_refused_at_its_first_fault_and_at_its_limit(solved):
    client, job = solved
    # Its end is not even JSON, which a reader of the whole body would have said instead.
    floats = '{"indices": [' + "[0.5,0,0]," * 100_000 + "!"
    assert len(problem(client.post(job["links"]["entries"], content=floats), 422)["errors"]) == 1
    too_many = '{"indices": [' + "[0,0,0]," * 1_000_000 + "[0,0,0]]}"
    problem(client.post(job["links"]["entries"], content=too_many), 422, "1,000,000")


def test_a_slice_has_its_modes_in_the_order_asked(solved):
    client, job = solved
    view = ok(client.get(job["links"]["slice"], params={"modes": "sensor,0", "at": "0,7,0"}))
    assert (view["modes"], view["at"]) == ([2, 0], [None, 7, None])
    assert view["labels"] == [None, DIMS[0]["labels"]]
    assert view["lower"] is None
    np.testing.assert_array_equal(numbers(view["observed"]), DATA[:, 7].T)
    np.testing.assert_array_equal(view["completed"], completed(*solved)[:, 7].T)


def test_a_fibre_has_its_interval(solved):
    client, job = solved
    query = {"modes": "year", "at": "3,0,5", "intervals": True}
    view = ok(client.get(job["links"]["slice"], params=query))
    for bound in ("lower", "upper"):
        assert view[bound] == completed(*solved, bound=bound, observed="fitted")[3, :, 5].tolist()


@pytest.mark.parametrize("most", [1, 20, 100, 269])
def test_a_thinned_slice_shows_real_cells(solved, most):
    client, job = solved
    view = ok(client.get(f"{job['links']['tensor']}/slice", params={"max_cells": most}))
    rows, columns = view["indices"]
    assert most / 2 < len(set(rows)) * len(set(columns)) <= most
    assert view["labels"][1] == [1990 + column for column in columns]
    np.testing.assert_array_equal(numbers(view["observed"]), DATA[:, :, 0][np.ix_(rows, columns)])


@pytest.mark.parametrize("query", ["modes=0,0", "modes=3", "modes=0,1,2", "at=0,0", "at=0,0,12"])
def test_bad_slices(solved, query):
    client, job = solved
    problem(client.get(f"{job['links']['slice']}?{query}"), 422, f"'{query.partition('=')[0]}'")


def test_the_map_of_gaps(solved):
    client, job = solved
    address = f"{job['links']['tensor']}/gaps"
    gaps = ok(client.get(address, params={"modes": "2,1", "max_cells": 50}))
    sensors, years = (np.split(np.arange(side[-1]), side[1:-1]) for side in gaps["edges"])
    expected = [[(~GAPS)[:, y][:, :, s].mean() for y in years] for s in sensors]
    assert (len(sensors), len(years)) == (7, 7)
    np.testing.assert_allclose(gaps["observed_fraction"], expected)
    by_site = ok(client.get(address, params={"modes": "site"}))["observed_fraction"]
    np.testing.assert_allclose(by_site, (~GAPS).mean(axis=(1, 2)))


def test_factors_rebuild_the_completion(solved):
    client, job = solved
    fitted = completed(*solved, observed="fitted")
    tucker, parafac = (ok(client.get(job["links"][name])) for name in ("tucker", "parafac"))
    rebuilt = tensorly.tucker_to_tensor(
        (numbers(tucker["core"]), [*map(numbers, tucker["factors"])])
    )
    assert np.linalg.norm(rebuilt - fitted) < 0.03 * np.linalg.norm(fitted)
    assert [np.shape(factor) for factor in parafac["factors"]] == [(size, 2) for size in SHAPE]
    assert parafac["fit"] == job["result"]["parafac"]["fit"]
    assert parafac["dims"] == DIMS
    spectrum = ok(client.get(job["links"]["spectrum"]))
    assert spectrum["singular_values"] == tucker["singular_values"]
    assert spectrum["ranks"] == list(np.shape(tucker["core"]))


@pytest.mark.parametrize("format", get_args(FactorFormat))
def test_factors_come_in_every_format(solved, format):
    client, job = solved
    for name in ("tucker", "parafac"):
        response = client.get(job["links"][name], params={"format": format})
        assert response.headers["content-disposition"].endswith(f'-{name}.{format}"')
        assert len(response.content) > 500


def test_parafac_is_refitted_within_bounds(solved):
    client, job = solved
    response = client.get(job["links"]["parafac"], params={"components": 1, "format": "npz"})
    assert np.load(io.BytesIO(response.content))["weights"].shape == (1,)
    problem(client.get(job["links"]["parafac"], params={"components": 51}), 422, "50")


def test_residuals_are_of_the_parafac_model_at_the_observed_cells(solved):
    client, job = solved
    parafac = ok(client.get(job["links"]["parafac"]))
    model = tensorly.cp_to_tensor(
        (numbers(parafac["weights"]), [*map(numbers, parafac["factors"])])
    )
    view = ok(client.get(job["links"]["slice"], params={"at": "0,0,4", "residuals": True}))
    np.testing.assert_allclose(numbers(view["residuals"]), (DATA - model)[:, :, 4], atol=1e-12)
    explained = 1 - np.nansum((DATA - model) ** 2) / np.nansum(DATA**2)
    assert parafac["explained"] == job["result"]["parafac"]["explained"] == pytest.approx(explained)
    for name in ("leverage", "residuals"):
        assert tuple(map(len, parafac[name])) == SHAPE
    arrays = np.load(
        io.BytesIO(client.get(job["links"]["parafac"], params={"format": "npz"}).content)
    )
    assert arrays["leverage_1"].tolist() == parafac["leverage"][1]
    assert json.loads(arrays["summary"].item()) == job["result"]["parafac"]


def test_the_held_out_sample(solved):
    client, job = solved
    sample = ok(client.get(job["links"]["holdout"]))
    assert sample["observed"] == DATA[tuple(np.transpose(sample["indices"]))].tolist()
    assert np.corrcoef(sample["observed"], sample["predicted"])[0, 1] > 0.9
    page = ok(client.get(job["links"]["holdout"], params={"offset": 3, "limit": 1}))
    [[site, year, sensor]] = page["indices"]
    assert (page["total"], page["indices"]) == (len(sample["indices"]), sample["indices"][3:4])
    assert page["labels"] == [[DIMS[0]["labels"][site], 1990 + year, sensor]]


def test_suspect_cells_are_named(any_client):
    data = low_rank((15, 15, 15), (2, 2, 2), 0.8, 0)[0]
    spoiled = np.argwhere(~np.isnan(data))[::300]
    data[tuple(spoiled.T)] += 20 * np.nanstd(data)
    job = solve(any_client, data, loss="absolute")
    suspects = ok(any_client.get(job["links"]["outliers"]))
    assert suspects["total"] == job["result"]["outliers"] < 3 * len(spoiled)
    assert all(cell in suspects["indices"] for cell in spoiled.tolist())


def test_what_was_not_computed_says_how_to_get_it(client):
    job = solve(client, upload(client, json.dumps(TINY)))
    address = job["links"]["self"]
    assert not {"parafac", "holdout", "outliers"} & set(job["links"])
    problem(client.get(f"{address}/completed?bound=lower"), 404, "holdout")
    problem(client.get(f"{address}/holdout"), 404, "holdout")
    problem(client.get(f"{address}/outliers"), 404, "absolute")
    problem(client.get(f"{address}/parafac"), 404, "components")
    assert len(ok(client.get(f"{address}/parafac?components=1"))["weights"]) == 1


def test_an_unobserved_slice_is_null_with_a_warning(any_client):
    data = DATA.copy()
    data[4] = np.nan
    job = solve(any_client, data, parafac_components=2)
    links = job["links"]
    assert job["result"]["warnings"]
    assert ok(any_client.post(links["entries"], json={"indices": [[4, 0, 0]]}))["values"] == [None]
    assert ok(any_client.get(links["slice"]))["completed"][4] == [None] * 30
    assert ok(any_client.get(links["parafac"]))["factors"][0][4] == [None, None]
    assert "NaN" not in any_client.get(links["completed"], params={"format": "json"}).text


def test_a_table_keeps_its_limits_its_open_ends_and_its_own_form(client):
    values = 5 + np.sin(np.arange(48) / 4)[:, None] * [1, 2, 3]
    cells = [[f"{value:.2f}" for value in row] for row in values]
    cells[0][0], cells[20][1], cells[30][2] = "", "", "<7"
    rows = [f"2024-01-0{1 + t // 24} {t % 24:02}:00;{';'.join(row)}" for t, row in enumerate(cells)]
    tensor = upload(client, "\n".join(["time;a;b;c", *rows, ""]).encode())
    job = solve(client, tensor, method="auto", fill="inside")
    reply = ok(client.post(job["links"]["entries"], json={"indices": [[0, 0], [20, 1], [30, 2]]}))
    assert [reply[name][0] for name in ("values", "lower", "upper")] == [None] * 3
    assert reply["values"][1] == pytest.approx(values[20, 1], abs=0.3)
    assert reply["values"][2] <= 7 < values[30, 2]
    assert np.isnan(completed(client, job, observed="fitted", bound="upper")[0, 0])
    assert ok(client.get(job["links"]["slice"]))["completed"][0][0] is None
    response = client.get(job["links"]["completed"], params={"format": "original"})
    assert response.headers["content-disposition"].endswith('-completed.csv"')
    header, *lines = response.text.splitlines()
    assert header == "time;a;b;c"
    assert [t for t, line in enumerate(lines) if line != rows[t]] == [20, 30]


def test_measured_scatter_comes_back_filled_and_the_halves_are_kept(client):
    made = fluorescence(2, 0, samples=10, step=8, bad=False)
    dims = [{"name": axis.name, "labels": axis.labels} for axis in made.axes]
    tensor = upload(client, json.dumps({"data": made.data.tolist(), "dims": dims}))
    job = solve(
        client, tensor, scatter="auto", split_half=0, parafac_components=2, max_iterations=50
    )
    ridge = np.unravel_index(made.data.argmax(), made.data.shape)
    filled = completed(client, job)
    assert filled[ridge] < made.data[ridge] / 3
    assert 0.3 < (filled == made.data).mean() < 0.95
    original = ok(client.get(job["links"]["completed"], params={"format": "original"}))
    np.testing.assert_allclose(original["data"], filled)
    reply = ok(client.post(job["links"]["entries"], json={"indices": [list(map(int, ridge))]}))
    assert (reply["values"], reply["filled"]) == ([filled[ridge]], [True])
    parafac = ok(client.get(job["links"]["parafac"]))
    assert parafac["by_components"] == job["result"]["parafac"]["by_components"] != []
    assert [np.shape(half[1]) for half in parafac["halves"]] == [(made.data.shape[1], 2)] * 2
    one = ok(client.get(job["links"]["parafac"], params={"components": 1}))
    assert 0.5 < one["explained"] < parafac["explained"]
