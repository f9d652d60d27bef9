"""A log of devices, each on its own clock, through the service."""

import io

import numpy as np
import pandas as pd
import pytest

import solvers
from tests.api.calls import WAIT, completed, ok, solve, upload
from tests.support.tables import device_log

VALUES = ["temp", "rh"]
TRUTH, DATA = device_log(np.random.default_rng(0))


@pytest.fixture(scope="module")
def job(service):
    tensor = upload(service.client, DATA.to_csv(index=False).encode())
    return solve(service.client, tensor, method="auto", parafac_components=2)


def filled_file(client, job):
    response = client.get(job["links"]["completed"], params={"format": "original"})
    assert response.status_code == 200, response.text
    return pd.read_csv(io.BytesIO(response.content))


def test_the_file_comes_back_with_its_own_rows_filled(client, job):
    filled = filled_file(client, job)
    assert filled["device"].tolist() == DATA["device"].tolist()
    errors = (filled[VALUES] - TRUTH[VALUES]).to_numpy()[DATA[VALUES].isna()]
    assert errors.std() < 0.2
    assert job["result"]["validation"]["baseline"] == "interpolation"


def test_the_whole_tensor_and_its_factors_can_be_had(client, job):
    whole, lower = completed(client, job), completed(client, job, bound="lower")
    assert whole.shape == (25, DATA["time"].nunique(), 2)
    assert (lower <= whole).all()
    for components in (2, 1):
        factors = ok(client.get(job["links"]["parafac"], params={"components": components}))
        assert [np.shape(own) for own in factors["factors"]] == [
            (n, components) for n in whole.shape
        ]
    model = solvers.load_model(np.load(io.BytesIO(client.get(job["links"]["model"]).content)))
    cell = np.argwhere(lower < whole)[:1]
    assert model.predict(cell).values == whole[tuple(cell.T)]


def test_its_model_fills_later_rows_of_old_and_new_devices(client, job):
    truth, data = device_log(np.random.default_rng(1), devices=30, readings=15, start="2024-06-01")
    form = {"files": {"file": data.to_csv(index=False).encode()}, "data": {"model": job["id"]}}
    later = ok(client.post("/v1/jobs", **form, headers=WAIT), 201)
    assert later["status"] == "succeeded", later["error"]
    errors = (filled_file(client, later)[VALUES] - truth[VALUES]).to_numpy()[data[VALUES].isna()]
    assert errors.std() < 0.3
