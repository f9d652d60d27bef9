"""Frames keep the shapes and indices that programs rely on."""

import numpy as np
import pandas as pd
import pytest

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
