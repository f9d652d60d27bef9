"""What pandas' and xarray's objects are taken to mean, and that they come back as they were."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tensorfill
from solvers import Observations
from tensorfill.data import Roles, tensor_of
from tests.package.samples import QUICK, cube, ratings, sensors

pytestmark = pytest.mark.filterwarnings("ignore::tensorfill.FillWarning")


def read(data, **roles):
    return tensor_of(data, Roles(**roles))


def modes(data, **roles):
    tensor = read(data, **roles)
    return dict(zip((axis.name for axis in tensor.axes), tensor.data.shape, strict=True))


def with_sevens(data, **roles):
    tensor = read(data, **roles)
    return tensor.restore(np.nan_to_num(tensor.data, nan=7.4), np.rint)


def long_form(array):
    return array.to_dataframe().reset_index().sample(frac=1, random_state=0)


def twice(frame):
    return pd.concat([frame, frame.iloc[:1].assign(flow=1.0)])


SHAPES = {
    "array": lambda a: a,
    "transposed": lambda a: a.transpose("depth", "site", "day"),
    "dataset": lambda a: xr.Dataset({"flow": a, "mass": 2 * a.T}, attrs={"title": "wells"}),
    "series": lambda a: a.to_series(),
    "multiindex": lambda a: a.to_dataframe(),
    "long": long_form,
    "long with an index": lambda a: long_form(a).set_index("day"),
    "long as text": lambda a: long_form(a).astype({"day": str, "site": "category"}),
    "two header rows": lambda a: a.to_series().unstack(["site", "depth"]),
    "numpy": lambda a: a.to_numpy(),
    "masked": lambda a: np.ma.masked_invalid(a.to_numpy()),
}


@pytest.mark.parametrize("form", SHAPES.values(), ids=SHAPES)
def test_every_form_comes_back_filled_as_it_went_in(form):
    data, truth = map(form, cube())
    before = data.copy()
    filled = tensorfill.fill(data, **QUICK)
    assert type(filled) is type(data)
    if isinstance(data, xr.DataArray | xr.Dataset):
        xr.testing.assert_allclose(filled, truth, rtol=0.01)
        xr.testing.assert_identical(filled.where(data.notnull()), before)
        xr.testing.assert_identical(data, before)
    elif isinstance(data, np.ndarray):
        np.testing.assert_allclose(np.ma.filled(filled, np.nan), truth, rtol=0.01)
        np.testing.assert_array_equal(data, before)
    else:
        same = getattr(pd.testing, f"assert_{'frame' if data.ndim > 1 else 'series'}_equal")
        same(filled, truth, rtol=0.01)
        same(filled.where(data.notna()), before, check_exact=True)
        same(data, before)


def test_types_attributes_and_other_columns_are_kept():
    frame = sensors(8)[1].assign(
        single=np.float32([1.1, np.nan] * 4),
        count=pd.array([2**60 + 1, None] * 4, "Int64"),
        small=pd.array([1, None] * 4, "uint8[pyarrow]"),
        door=pd.array([False, None] * 4, "boolean"),
        exact=[Decimal("1.10"), None] * 4,
        thin=pd.arrays.SparseArray([1.5, np.nan] * 4),
        note=["ok", None] * 4,
        tags=[["a"], []] * 4,
    )
    frame.attrs["source"] = "roof"
    filled = with_sevens(frame)
    assert (filled.dtypes == frame.dtypes).all()
    assert (filled.attrs, filled.index.freq) == (frame.attrs, frame.index.freq)
    pd.testing.assert_frame_equal(filled.iloc[::2], frame.iloc[::2], check_exact=True)
    assert filled.iloc[1, 3:9].tolist() == [np.float32(7.4), 7, 7, True, 7.4, 7.4]
    assert filled.note.isna().sum() == 4


def test_times_keep_their_distance_and_their_clock():
    time, variables = read(sensors()[0].iloc[::-1]).axes
    assert (time.name, time.time, set(np.diff(time.positions))) == ("when", True, {3600})
    assert time.labels == list(sensors()[0].index.astype(str))
    assert set(time.clock - time.positions) == {3600, 7200}
    assert (variables.kind, variables.labels) == ("variables", ["temp", "rh", "co2"])


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2024-01-01", periods=4, freq="D"),
        pd.date_range("2024-01-01", periods=4, unit="s").date,
        pd.to_timedelta(range(4), unit="D"),
        ["13/01/2024", "14/01/2024", "15/01/2024", "16/01/2024"],
        xr.date_range("2001-02-28", periods=4, calendar="360_day", use_cftime=True),
    ],
    ids=["periods", "dates", "durations", "text", "cftime"],
)
def test_every_kind_of_time_is_time(index):
    axis = read(pd.Series([1, np.nan, 3, 4], index)).axes[0]
    assert (axis.time, set(np.diff(axis.positions))) == (True, {86_400})


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("tables/rooms.csv", {"timestamp": 498, "variable": 9}),
        ("tables/single.csv", {"time": None, "variable": 1}),
        ("tables/water.csv", {"sample": None, "variable": 6}),
        ("tables/panel.csv", {"country": None, "year": None, "variable": 4}),
        ("tables/adoption.csv", {"country": None, "column": 28}),
        ("files/long_with_flag.csv", {"site": 3, "day": 6}),
        ("files/long_typed.parquet", {"site": 3, "time": 6, "gas": 2}),
        ("files/pandas_long_with_index.csv", {"site": 3, "date": 4, "gas": 2}),
        ("files/frequency_wide.csv", {"Hz": 7, "variable": 3}),
        ("files/beijing.csv", {"time": None, "variable": None}),
    ],
)
def test_a_table_straight_from_its_file_is_understood(cases, name, expected):
    found = modes((pd.read_csv if name.endswith("csv") else pd.read_parquet)(cases / name))
    assert list(found) == list(expected)
    assert all(size in (None, found[mode]) for mode, size in expected.items())


def test_whole_numbers_in_a_table_of_samples_are_variables():
    random = np.random.default_rng(0)
    for _ in range(20):
        frame = pd.DataFrame(random.integers(30, size=(100, 4)), columns=list("abcd"))
        frame = frame.assign(e=np.nan, f=1.5, kind=random.choice(["x", "y"], 100)).reset_index()
        assert modes(frame) == {"row": 100, "variable": 6}


def test_flags_and_descriptions_in_a_long_table_are_no_modes():
    frame = long_form(cube()[0])
    frame.insert(0, "flag", np.random.default_rng(0).choice(["ok", "odd"], len(frame)))
    frame["height"] = frame.site.map(ord) / 3
    assert modes(frame) == {"site": 8, "day": 9, "depth": 7}
    assert list(modes(frame, dims=["day", "site", "depth"], value="flow")) == [
        "day",
        "site",
        "depth",
    ]


def test_far_apart_cells_stay_a_list():
    tensor = read(ratings()[0])
    assert isinstance(tensor.data, Observations)
    assert ([axis.name for axis in tensor.axes], len(tensor.wanted)) == (
        ["user", "item", "week"],
        50,
    )


def test_the_level_with_the_units_is_the_variables():
    frame = pd.concat({site: sensors(seed=n)[0] for n, site in enumerate("ab")}, axis=1)
    for given, kinds in (
        (frame, ["members", "variables"]),
        (frame.swaplevel(axis=1), ["variables", "members"]),
    ):
        assert [axis.kind for axis in read(given).axes[1:]] == kinds


def test_limits_are_read_as_limits():
    tensor = read(pd.DataFrame({"a": ["1.5", "<0.5", None, ">9"], "b": [1.0, 2, 3, 4]}))
    assert tensor.censored.indices.tolist() == [[1, 0], [3, 0]]
    assert (*tensor.censored.low, *tensor.censored.high) == (-np.inf, 9, 0.5, np.inf)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (pd.DataFrame({"site": ["a", "b"] * 4, "v": np.arange(1.0, 9) ** 2 % 11}), "one series"),
        (pd.DataFrame({"b": [1, np.nan, 3], "a": ["1", "2", "n.d."]}), "'n.d.'"),
        (sensors(tz=None)[1].iloc[:4].set_axis(sensors(tz=None)[1].index[[0, 1, 1, 2]]), "repeat"),
        (xr.Dataset({"a": cube()[0], "b": ("site", [np.nan] + [1] * 7)}), "value='b'"),
    ],
)
def test_what_was_assumed_or_left_is_said(data, words):
    assert [words in notice.message for notice in read(data).notices] == [True]


@pytest.mark.parametrize(
    ("data", "roles", "words"),
    [
        (twice(long_form(cube()[1])), {}, "The cell site=.* is given two values"),
        (long_form(cube()[0]), {"dims": ["site", "dya"]}, "'dya'"),
        (sensors()[0], {"value": "pressure"}, "'pressure'"),
        (sensors()[0].assign(rh=np.inf), {}, "'rh' is infinite"),
        (sensors()[0] * np.nan, {}, "no cell is observed"),
        (sensors()[0].iloc[:0], {}, "no rows"),
        (pd.DataFrame({"a": ["x", "y"]}), {}, "no column of numbers"),
        (np.ones((2, 2)), {"dims": ["a", "a"]}, "named 'a'"),
        ([[1, 2], [3]], {}, "rectangular"),
        ("data.csv", {}, "cannot fill a builtins.str"),
    ],
)
def test_unusable_data_are_refused_with_the_cause(data, roles, words):
    with pytest.raises(tensorfill.InputError, match=words) as refused:
        tensorfill.fill(data, **roles)
    assert refused.value.code == "invalid_data"
