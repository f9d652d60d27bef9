"""netCDF, Zarr and HDF5: what is read, and that the answer is the upload with its gaps filled."""

import io
import json
import pickle
import shutil

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

from app.formats import axes_of
from tests.formats.files import read, refusal, same, unzipped, write, zipped

pytestmark = pytest.mark.filterwarnings("ignore:.*(Zarr|zarr|Consolidated).*")

GRIDS = ["grid", "curvilinear", "stations_aux_coords", "noleap", "cal360", "ncep_time"]


def opened(content, tmp_path, **options):
    path = tmp_path / f"{len(list(tmp_path.iterdir()))}.nc"
    path.write_bytes(content)
    return xr.load_dataset(path, engine="netcdf4", **options)


def assert_filled(after, before, fills):
    """All is identical, but that each named variable has the given values in its gaps."""
    expected = before.copy()
    for name, fill in fills.items():
        assert before[name].isnull().any()
        assert after[name].encoding["dtype"] == before[name].encoding["dtype"]
        step = before[name].encoding.get("scale_factor", 1e-4)
        gaps = before[name].isnull().values
        wanted = np.broadcast_to(fill, gaps.shape)[gaps]
        np.testing.assert_allclose(after[name].values[gaps], wanted, atol=0.51 * step, rtol=0)
        expected[name] = before[name].copy(data=np.where(gaps, after[name], before[name]))
    xr.testing.assert_identical(after, expected)
    assert {k: v.dtype for k, v in after.variables.items()} == {
        k: v.dtype for k, v in before.variables.items()
    }


def weather(seed):
    """Two variables on a grid, one of them packed, beside others that must be left alone."""
    rng = np.random.default_rng(seed)
    shape, dims = tuple(rng.integers(3, 6, 3)), ("time", "lat", "lon")
    values = np.where(rng.random((2, *shape)) < 0.3, np.nan, rng.uniform(1, 30, (2, *shape)))
    dataset = xr.Dataset(
        {
            "pr": (dims, values[0], {"units": "mm"}),
            "tas": (dims, values[1].astype("f4"), {"units": "°C", "levels": [1.5, 2.5]}),
            "elev": (dims[1:], rng.random(shape[1:])),
            "crs": ((), np.int32(4326)),
        },
        {
            "time": pd.date_range("2020-02-27", periods=shape[0], freq="6h"),
            "lat": np.linspace(50.1, 49.3, shape[1], dtype="f4"),
            "lon": np.linspace(0.1, 7.7, shape[2], dtype="f4"),
        },
        {"title": "weather"},
    )
    dataset.pr.encoding = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 5.0, "_FillValue": -9}
    dataset.time.encoding = {"dtype": "f8", "units": "days since 1950-01-01"}
    return dataset


@pytest.mark.parametrize("name", GRIDS)
def test_netcdf_comes_back_whole(cases, tmp_path, name):
    upload = read(cases / f"files/{name}.nc")
    before, variable = opened(upload.upload, tmp_path), upload.reading.variable
    assert_filled(opened(write("original", upload), tmp_path), before, {variable: 0.5})
    marked = opened(write("nc", upload), tmp_path)
    assert marked["filled"].dims == before[variable].dims
    same(marked["filled"].values.astype(float), before[variable].isnull())
    assert marked[variable].attrs.pop("ancillary_variables") == "filled"
    assert_filled(marked.drop_vars("filled"), before, {variable: 0.5})


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF4"])
@pytest.mark.parametrize("seed", range(2))
def test_variables_on_one_grid_are_one_tensor(tmp_path, kind, seed):
    weather(seed).to_netcdf(tmp_path / "in", format=kind, unlimited_dims=["time"][:seed])
    upload = read(tmp_path / "in")
    before = opened(upload.upload, tmp_path)
    np.testing.assert_allclose(upload.array, np.stack([before.pr, before.tas], -1))
    assert (upload.labels[3], upload.dims[3].kind) == (["pr", "tas"], "variables")
    same(read(upload.upload, variable="tas").array, upload.array[..., 1])
    same(read(upload.upload, variable="tas,pr").array, upload.array[..., ::-1])
    refusal(upload.upload, "not on one grid", variable="tas,elev")

    fill = np.random.default_rng(seed).uniform(1, 30, upload.array.shape)
    fills, original = {"pr": fill[..., 0], "tas": fill[..., 1]}, write("original", upload, fill)
    assert original[:4] == upload.upload[:4]
    assert_filled(opened(original, tmp_path), before, fills)
    marked = write("nc", upload, fill, child=kind == "NETCDF4" and seed == 0)
    after = opened(marked, tmp_path)
    for name in fills:
        assert (after[after[name].attrs.pop("ancillary_variables")] == before[name].isnull()).all()
    assert_filled(after.drop_vars(["pr_filled", "tas_filled"]), before, fills)
    assert read(marked).reading.variables == ["pr", "tas"]


@pytest.mark.parametrize(
    ("attributes", "fill", "stored"),
    [
        ({}, 2.6, 3),
        ({}, 4.9, 4),
        ({}, 1e6, 127),
        ({"valid_range": np.int8([0, 100])}, -3, 0),
        ({"_Unsigned": "true"}, 200, -56),
        ({"scale_factor": 0.5, "add_offset": 10.0}, 20, 20),
    ],
    ids=["rounded", "not the mark", "clipped", "valid", "unsigned", "packed"],
)
def test_a_fill_is_the_nearest_value_that_the_variable_holds(tmp_path, attributes, fill, stored):
    with netCDF4.Dataset(tmp_path / "in", "w") as file:
        file.createDimension("x", 3)
        variable = file.createVariable("n", "i1", ["x"], fill_value=5)
        variable[:] = [1, 5, 2]
        variable.setncatts(attributes)
    upload = read(tmp_path / "in")
    assert upload.array.shape == (3, 1)
    after = opened(write("nc", upload, float(fill)), tmp_path, decode_cf=False)
    assert after["n"].values.tolist() == [1, stored, 2]
    assert ("comment" in after["filled"].attrs) == (fill in (1e6, -3))


@pytest.mark.parametrize(
    ("name", "first"),
    [
        ("noleap", ["2020-02-27", "2020-02-28", "2020-03-01", "2020-03-02"]),
        ("cal360", ["2020-02-27", "2020-02-28", "2020-02-29", "2020-02-30"]),
        ("ncep_time", ["2020-01-01", "2020-01-02", "2020-01-03", "2020-01-04"]),
    ],
)
def test_calendars_give_dates_and_even_steps(cases, tmp_path, name, first):
    upload = read(cases / f"files/{name}.nc")
    table = pd.read_csv(io.BytesIO(write("csv", upload)))
    assert table["time"].unique()[:4].tolist() == first
    assert "tas" in table
    time = axes_of(upload.dims, upload.reading)[0]
    assert time.time
    same(np.diff(time.positions), [86400] * 4)
    converted = opened(write("nc", upload, upload=None), tmp_path)
    assert (converted.tas - opened(upload.upload, tmp_path).tas).shape == (5, 3, 4)


def test_stations_have_their_names_and_places(cases):
    before = xr.load_dataset(cases / "files/stations_aux_coords.nc")
    upload = read(cases / "files/stations_aux_coords.nc")
    assert upload.labels[0] == before.station_name.values.tolist()
    table = pd.read_csv(io.BytesIO(write("csv", upload))).drop_duplicates("station")
    for name in ("station_name", "lat", "lon"):
        assert table[name].tolist() == before[name].values.tolist()


def zipped_folder(folder, prefix=""):
    files = (path for path in folder.rglob("*") if path.is_file())
    return zipped({f"{prefix}{path.relative_to(folder)}": path.read_bytes() for path in files})


def test_a_zarr_store(cases):
    tensor, expected = read(cases / "files/zarr_store.zip"), read(cases / "files/grid.nc")
    assert (tensor.array.shape, tensor.reading.format) == ((5, 3, 4), "zarr")
    assert tensor.dims == expected.dims


@pytest.mark.parametrize(("version", "prefix"), [(2, ""), (2, "w.zarr/"), (3, "w.zarr/")])
def test_zarr_comes_back_whole(tmp_path, version, prefix):
    dataset = weather(version)
    dataset.tas.encoding["chunks"], dataset.tas[0] = (1, 2, 2), np.nan
    dataset.to_zarr(tmp_path / "in", zarr_format=version)
    before = xr.load_dataset(tmp_path / "in", engine="zarr")
    upload = read(zipped_folder(tmp_path / "in", prefix), child=version == 3)
    np.testing.assert_allclose(upload.array, np.stack([before.pr, before.tas], -1))
    shutil.unpack_archive(save(tmp_path, write("original", upload)), tmp_path / "out", "zip")
    after = xr.load_dataset(tmp_path / "out" / prefix, engine="zarr")
    assert_filled(after, before, {"pr": 0.5, "tas": 0.5})


def save(tmp_path, content):
    (tmp_path / "saved").write_bytes(content)
    return tmp_path / "saved"


def test_a_bare_zarr_array_keeps_its_zeros(tmp_path):
    zarr.save_array(tmp_path / "in", np.eye(3), zarr_format=2)
    same(read(zipped_folder(tmp_path / "in")).array, np.eye(3))


def trap(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    return pickle.dumps(Trap(), 0)


def test_zarr_never_unpickles(tmp_path):
    zarr.save_array(tmp_path / "in", np.eye(3), zarr_format=2)
    files = unzipped(zipped_folder(tmp_path / "in"))
    metadata = json.loads(files[".zarray"]) | {"compressor": {"id": "pickle"}}
    refusal(zipped({".zarray": json.dumps(metadata), "0.0": trap(tmp_path)}), "never loaded")
    masked = {"a/.zarray": json.dumps(metadata), "a//.zarray": files[".zarray"]}
    refusal(zipped(masked | {"a/0.0": trap(tmp_path)}), "irregular key")
    assert not (tmp_path / "sprung").exists()


def test_hdf5_comes_back_with_its_groups_and_links(tmp_path):
    with h5py.File(tmp_path / "in", "w") as file:
        file.create_dataset("run/x", data=np.int32([[1, 0], [3, 4]]), compression="gzip")
        file["run"].attrs["operator"], file["notes"] = "A", "text"
        file["elsewhere"] = h5py.ExternalLink("absent.h5", "x")
    upload = read(tmp_path / "in", missing="0")
    with h5py.File(io.BytesIO(write("original", upload, 2.2))) as file:
        assert (file["run/x"].dtype, file["run/x"][()].tolist()) == ("i4", [[1, 2], [3, 4]])
        assert (file["run"].attrs["operator"], file["notes"][()]) == ("A", b"text")
        assert (list(file), list(file["run"])) == (["elsewhere", "notes", "run"], ["x"])


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("fixed", ["773001", "767002", "767003", "717004"]),
        ("table", ["773001", "767002", "767003", "717004"]),
        ("mixed_int_float", ["a", "b", "c", "d"]),
    ],
)
def test_pandas_stores_have_their_labels(cases, name, columns):
    path = cases / f"files/pandas_store_{name}.h5"
    tensor = read(path)
    same(tensor.array, pd.read_hdf(path))
    assert (tensor.array.shape, tensor.array[0, 0], tensor.names[0]) == ((8, 4), 27.2, "time")
    assert (tensor.labels[0][0], tensor.labels[1]) == ("2024-03-01T00:00:00", columns)


def frames():
    times = pd.date_range("2024-03-01", periods=4, freq="h", name="time")
    wide = pd.DataFrame(np.arange(16.0).reshape(4, 4), times, ["b", "a", "é", "c"])
    wide.iloc[1, 0] = wide.iloc[2, 3] = np.nan
    levels = pd.MultiIndex.from_product([["north", "east"], ["t", "rh"]], names=["site", "var"])
    cube = wide.to_numpy().reshape(4, 2, 2)
    return {
        "mixed": (wide.astype({"a": "i4", "c": "f4"}).assign(ok=True)[::-1], wide.to_numpy()),
        "zoned": (wide.tz_localize("Europe/Berlin"), wide.to_numpy()),
        "numbered": (wide.set_axis([7, 8, 9, 10], axis=1).reset_index(drop=True), wide.to_numpy()),
        "series": (wide["b"], wide[["b"]].to_numpy()),
        "two headers": (wide.set_axis(levels, axis=1), cube),
        "long": (wide.set_axis(levels, axis=1).stack([0, 1]).to_frame("value"), cube),
        "dated": (wide.reset_index(), wide.to_numpy()),
    }


@pytest.mark.parametrize("form", ["fixed", "table"])
@pytest.mark.parametrize("name", frames())
def test_a_pandas_store_comes_back_whole(tmp_path, name, form):
    frame, expected = frames()[name]
    frame.to_hdf(tmp_path / "in", key="my/frame", format=form)
    upload = read(tmp_path / "in")
    same(upload.array, expected)
    assert upload.dims[0].time == (name != "numbered")
    if expected.ndim == 3:
        assert upload.names == ["time", "site", "var"]
    if name == "zoned":
        assert upload.labels[0][0] == "2024-02-29T23:00:00+00:00"
    after = pd.read_hdf(save(tmp_path, write("original", upload)))
    assert after.equals(frame.fillna(0.5))


def test_periods_are_dates(tmp_path):
    quarters = pd.period_range("2023Q4", periods=2, freq="Q")
    pd.DataFrame(np.eye(2), quarters).to_hdf(tmp_path / "in", key="df")
    assert read(tmp_path / "in").labels[0] == ["2023-10-01", "2024-01-01"]


def test_a_pandas_store_is_never_unpickled(tmp_path):
    frame = pd.DataFrame({"site": ["a", "a", "b"], "day": ["x", "y", "x"], "v": [1.5, 2.5, 3.5]})
    frame.astype({"site": object}).to_hdf(tmp_path / "fixed", key="df")
    refusal(tmp_path / "fixed", "'site'", "pickled", "format='table'")
    frame.astype({"day": "category"}).to_hdf(tmp_path / "table", key="df", format="table")
    with h5py.File(tmp_path / "table", "r+") as file:
        file["df"].attrs["info"] = np.bytes_(trap(tmp_path))
    upload = read(tmp_path / "table")
    same(upload.array, [[1.5, 2.5], [3.5, np.nan]])
    write("original", upload)
    assert not (tmp_path / "sprung").exists()
