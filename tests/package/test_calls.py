"""`fill`, `complete`, results and models, here and on a service."""

import base64
import io
import pickle
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.image import imread

import tensorfill
from benchmarks.fluorescence import fluorescence
from tests.package.samples import QUICK, cube, ratings, sensors

pytestmark = pytest.mark.filterwarnings("ignore::tensorfill.FillWarning")

FRAME, TRUTH = sensors(120)
PAST, LATER = FRAME.iloc[:96], FRAME.iloc[96:]
SETTINGS = {"bounds": {"rh": (50, np.inf)}, "seed": np.int64(3)}


@pytest.fixture(scope="module")
def client(service):
    with tensorfill.Client(service.url) as client:
        yield client


@pytest.fixture(scope="module")
def here():
    return tensorfill.complete(PAST, **SETTINGS)


@pytest.fixture(scope="module")
def there(client):
    return client.complete(PAST, **SETTINGS)


def near(filled, truth):
    return ((filled - truth).abs().max() < 0.5 * truth.std()).all()


def test_a_result_has_its_parts_in_the_datas_own_form(here):
    assert near(here.filled, TRUTH.iloc[:96])
    assert here.lower.le(here.filled).all(axis=None) and here.filled.le(here.upper).all(axis=None)
    assert (here.upper > here.lower).equals(PAST.isna())
    assert here.lower.rh[PAST.rh.isna()].min() >= 50
    assert [error.label for error in here.summary.validation.by_variable] == list(PAST)
    assert here.factors["when"].index.equals(PAST.index)
    assert list(here.factors["variable"].index) == list(PAST)


def test_a_service_gives_the_same_answer(here, there):
    for part in ("filled", "lower", "upper"):
        pd.testing.assert_frame_equal(getattr(there, part), getattr(here, part), rtol=1e-6)
    for mode, loadings in here.factors.items():
        pd.testing.assert_frame_equal(there.factors[mode], loadings, atol=1e-5)
    assert there.summary.description == here.summary.description
    assert there.summary.warnings == here.summary.warnings
    assert there.tucker.core.shape == here.tucker.core.shape


@pytest.mark.parametrize("name", ["limits", "grid", "sparse"])
def test_so_it_does_for_limits_grids_and_lists_of_cells(client, cases, name):
    data = {
        "limits": lambda: pd.read_csv(cases / "tables" / "lod.csv").iloc[:30],
        "grid": lambda: cube()[0].isel(site=slice(4)).to_dataframe(),
        "sparse": lambda: ratings()[0],
    }[name]()
    filled = tensorfill.fill(data)
    assert filled.notna().all(axis=None)
    pd.testing.assert_frame_equal(client.fill(data), filled, rtol=1e-6)


def test_any_cell_of_a_sparse_tensor_can_be_asked_for():
    frame, truth = ratings()
    result = tensorfill.complete(frame, parafac_components=0)
    assert (result.filled.rating - truth).tail(50).std() < 0.4 * truth.std()
    cells = result.at(frame.iloc[[0, -1]])
    assert cells.value.tolist() == result.filled.rating.iloc[[0, -1]].tolist()
    assert (cells.upper > cells.lower).tolist() == [False, True]
    with pytest.raises(tensorfill.InputError, match="'item' has no label -1"):
        result.at([(frame.user[0], -1, frame.week[0])])


def test_a_model_fills_later_rows_wherever_it_is_kept(here, there, client, tmp_path):
    later = LATER[["co2", "temp", "rh"]]
    filled = here.model.fill(later)
    assert list(filled) == list(later) and near(filled, TRUTH.iloc[96:][list(later)])
    here.model.save(tmp_path / "here")
    there.model.save(tmp_path / "there")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["here", "there"]
    for again in (
        tensorfill.load(tmp_path / "here").fill(later),
        tensorfill.fill(later, model=tmp_path / "there"),
        pickle.loads(pickle.dumps(here.model)).fill(later),
        there.model.fill(later),
        client.fill(later, model=there.job_id),
    ):
        pd.testing.assert_frame_equal(again, filled, rtol=1e-5)


def test_one_new_row_is_read_as_the_first_data_were():
    long = PAST.melt(ignore_index=False).reset_index().assign(batch=7.0)
    model = tensorfill.complete(long, value="value", parafac_components=0).model
    new = TRUTH.iloc[[96]].melt(ignore_index=False).reset_index().assign(batch=8.0)
    filled = model.fill(new.assign(value=new.value.where(new.variable != "rh")))
    pd.testing.assert_frame_equal(filled, new, rtol=0.05)


def test_a_damaged_model_file_is_refused(here, tmp_path):
    here.model.save(path := tmp_path / "model.npz")
    np.savez(tmp_path / "other.npz", data=np.ones(3))
    path.write_bytes(path.read_bytes()[:-200])
    for file in tmp_path.iterdir():
        with pytest.raises(tensorfill.InputError, match="not a tensorfill model"):
            tensorfill.load(file)


@pytest.mark.parametrize(
    ("settings", "code", "words"),
    [
        ({"bonds": (0, 1)}, "invalid_request", "did you mean 'bounds'"),
        ({"max_gap": "soon"}, "invalid_request", "not a duration"),
        ({"smooth": ["time"]}, "invalid_settings", "'when'"),
        ({"bounds": {"RH": (0, 1)}}, "invalid_settings", "'RH'"),
    ],
)
def test_refusals_are_the_same_in_both_places(client, settings, code, words):
    for place in (tensorfill, client):
        with pytest.raises(ValueError, match=words) as refused:
            place.fill(PAST, **settings)
        assert (refused.value.code, refused.value.detail) == (code, str(refused.value))


def test_an_unknown_column_is_named(here, there):
    for model in (here.model, there.model):
        with pytest.raises(tensorfill.InputError, match="'wind'") as refused:
            model.fill(LATER.assign(wind=1.5))
        assert refused.value.code == "model_mismatch"


def test_fill_passes_on_the_warnings_and_reports_each_step():
    data, steps = cube()[0].copy(), []
    data[2] = np.nan
    with pytest.warns(tensorfill.FillWarning, match="'site'") as warned:
        filled = tensorfill.fill(data, progress=steps.append, **QUICK)
    assert warned[0].filename == __file__
    assert int(filled.isnull().sum()) == data[2].size
    assert steps[-1].seconds > steps[0].seconds


def test_a_notebook_shows_each_variables_error_and_the_picture(here, there):
    assert re.search(r"Estimated error +variable.*\n +temp .*\n +rh .*\n +co2 ", repr(here))
    assert here.summary.description in repr(here)
    page = there._repr_html_()
    assert ">co2</td>" in page
    assert imread(io.BytesIO(base64.b64decode(page.split("base64,")[1].split('"')[0]))).std() > 0.05


def test_labels_stay_text_in_a_notebook():
    data = cube()[0].rename(site="<b>$\\site$</b>")
    page = tensorfill.complete(data, **QUICK)._repr_html_()
    assert "<b>" not in page and "&lt;b&gt;" in page


def test_scatter_is_replaced_and_the_halves_come_back_from_a_service(client):
    made = fluorescence(2, 0, samples=12, step=10, bad=False)
    labels = {"sample": range(12)} | {axis.name: axis.positions for axis in made.axes[1:]}
    data = xr.DataArray(made.data, labels).to_series()
    settings = {"scatter": "auto", "split_half": "sample", **QUICK}
    here, there = tensorfill.complete(data, **settings), client.complete(data, **settings)
    pd.testing.assert_series_equal(there.filled, here.filled, atol=1e-6)
    assert here.filled.max() < 0.5 * data.max()
    for own, other in zip(*(r.factors.parafac.halves[1] for r in (here, there)), strict=True):
        np.testing.assert_allclose(own, other, atol=1e-5)
    pd.testing.assert_series_equal(
        there.factors.leverage["sample"], here.factors.leverage["sample"]
    )
    assert len(there.plot().axes) == len(here.plot().axes)
