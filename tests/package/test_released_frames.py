"""Frames keep the shapes and indices that programs rely on."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import solvers.labels.times
from tensorfill.data import Roles, tensor_of
from tests.formats.files import read

ROWS = 120
HOURS = pd.date_range("2024-01-01", periods=ROWS, freq="h")


def measured(seed, gaps=0.15):
    random = np.random.default_rng(seed)
    return np.where(random.random(ROWS) < gaps, np.nan, random.normal(20, 5, ROWS).round(2))


def wide(index=None, **first):
    return pd.DataFrame({**first, "a": measured(1), "b": measured(2)}, index)


def long(sites=("z", "x", "y"), **more):
    keys = {"site": np.repeat(np.array(sites, object), 40), "time": np.tile(HOURS[:40], 3)}
    return pd.DataFrame(keys | {"value": measured(0)} | more)


def tensor(frame, **roles):
    """As it is read afresh, which must be how it is read for its own model."""
    first = tensor_of(frame, Roles(**roles))
    again = tensor_of(frame, Roles(**roles, model=first.axes, ignored=first.ignored))
    assert [axis.name for axis in again.axes] == [axis.name for axis in first.axes]
    np.testing.assert_array_equal(again.data, first.data)
    return first


@pytest.mark.parametrize("classes", [["sun", "rain", "fog"], [True, False]])
def test_a_class_beside_a_time_that_never_starts_again_is_no_mode(classes):
    frame = wide(HOURS, sky=np.random.default_rng(0).choice(classes, ROWS))
    assert tensor(frame).data.shape == read(frame.to_csv()).array.shape == (ROWS, 2)


@pytest.mark.parametrize("gaps", [0, 0.15])
@pytest.mark.parametrize("name", ["n", "K"])
def test_a_count_is_no_index(name, gaps):
    assert tensor(wide(HOURS, **{name: measured(3, gaps).round()})).data.shape == (ROWS, 3)


def test_a_lone_coordinate_does_not_displace_the_site():
    frame = long(other=measured(4))
    frame.insert(2, "lat", measured(3, 0))
    assert [axis.name for axis in tensor(frame).axes] == ["site", "time", "variable"]


@pytest.mark.parametrize("dims", [None, ["site", "time"]])
@pytest.mark.parametrize("other", [2 * measured(0), measured(1, 0), measured(1, 0.6)])
def test_a_column_called_value_does_not_keep_others_from_being_filled(other, dims):
    assert tensor(long(other=other), dims=dims).data.shape == (3, 40, 2)


@pytest.mark.parametrize("dims", [None, ["site", "time"]])
@pytest.mark.parametrize("mast", [2.5, np.repeat([1.5, 2.5, 9], 40)])
def test_a_description_is_no_variable(mast, dims):
    frame = long(mast=mast).rename(columns={"value": "flow"})
    assert tensor(frame, dims=dims).data.shape == (3, 40)


def test_a_label_that_never_varies_is_no_mode():
    assert tensor(long().assign(site="roof", time=HOURS)).data.shape == (ROWS, 1)


def test_a_measurement_before_a_spectrum_is_filled():
    frame = pd.DataFrame({"protein": measured(9)} | {400 + n: measured(n) for n in range(6)})
    assert tensor(frame).indexes[1].tolist() == frame.columns.tolist()


def test_an_index_that_counts_the_rows_leaves_a_series_its_order():
    series = pd.Series(measured(0), pd.RangeIndex(ROWS, name="k"))
    axis = tensor(series).axes[0]
    assert (axis.name, axis.kind, axis.labels) == ("k", "line", None)
    assert tensor(series, dims="k").axes[0].labels == list(range(ROWS))


def test_durations_are_no_row_numbers():
    frame = wide(pd.to_timedelta(range(ROWS), "s")).reset_index()
    assert tensor(frame).axes[0].time


def test_a_column_may_have_the_name_that_the_index_is_given():
    assert tensor(wide(HOURS, time=measured(3))).data.shape == (ROWS, 3)


def test_labels_keep_their_own_order():
    numbered = long(["s10", "s2", "s1"])
    assert tensor(numbered).indexes[0].tolist() == ["s10", "s2", "s1"]
    np.testing.assert_array_equal(tensor(numbered).data.ravel(), numbered["value"])
    assert tensor(long().astype({"site": "category"})).indexes[0].tolist() == ["x", "y", "z"]
    years = pd.DataFrame({year: measured(year) for year in (2002, 2000, 2001)})
    assert tensor(years).indexes[1].tolist() == [2002, 2000, 2001]
    np.testing.assert_array_equal(tensor(years).data, years)


@pytest.mark.parametrize("sites", [("a", "a ", "b"), ("=a", "'=a", "b"), ("a\0b", "a\0c", "b")])
def test_labels_that_differ_at_all_stay_apart(sites):
    for frame in (long(sites), pa.table(long(sites))):
        assert tensor(frame).indexes[0].tolist() == list(sites)


def test_labels_that_only_look_alike_are_reported():
    assert "similar_labels" in [notice.code for notice in tensor(long(["a", "a ", "b"])).notices]


@pytest.mark.parametrize("zone", [None, "UTC", "America/St_Johns"])
@pytest.mark.parametrize("step", ["100ns", "1001ns", "250ms", "h", "D"])
@pytest.mark.parametrize("start", ["1969-12-31 23:59:59.99999", "2024-11-01"])
def test_typed_times_are_kept_and_ordered_at_any_resolution(start, step, zone):
    times = pd.date_range(start, periods=ROWS, freq=step, tz=zone)
    read = tensor(wide(times)[::-1])
    assert read.indexes[0].equals(times)
    np.testing.assert_array_equal(read.data, wide())


def test_typed_times_are_not_parsed_label_by_label(monkeypatch):
    """A million of them would take seconds each time."""
    sizes, parse = [], solvers.labels.times._iso_times
    monkeypatch.setattr(
        solvers.labels.times, "_iso_times", lambda texts: sizes.append(len(texts)) or parse(texts)
    )
    times = pd.date_range("2024-01-01", periods=2000, freq="h", tz="Europe/Berlin")
    tensor_of(pd.Series(np.sin(range(2000)), times), Roles())
    assert max(sizes, default=0) < len(times)


@pytest.mark.parametrize("step", ["100ns", "7us", "250ms", "s", "D"])
def test_times_are_labelled_as_pandas_spells_them(step):
    times = pd.date_range("1969-12-31", periods=ROWS, freq=step)
    assert tensor(wide(times)).axes[0].labels == times.astype(str).tolist()
