"""A table is read alike as a file and as a frame, of whichever library."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import tensorfill
from app.cli.main import main
from app.formats import axes_of
from solvers import Observations
from tensorfill.data import Roles, tensor_of
from tests.formats.files import read, same
from tests.package.samples import QUICK, sensors
from tests.support.system import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::tensorfill.FillWarning")

CASES = ROOT / "tests" / "cases"
SPACED = {"sep": r"\s+"}
# What pandas must be told to see the same table.
PANDAS_OPTIONS = {
    "campbell_toa5.dat": {"skiprows": [0, 2, 3]},
    "hobo.csv": {"skiprows": 1},
    "marks_after_values.txt": SPACED | {"skiprows": [0, 1, 3], "usecols": range(6)},
    "matrix_first_cell_below_limit.csv": {"header": None},
    "no_header_date_time.txt": SPACED | {"header": None},
    "pandas_two_header_rows.csv": {"header": [0, 1], "index_col": 0},
    "pandas_two_header_rows.xlsx": {"header": [0, 1], "index_col": 0},
    "pandas_pivot_years_two_headers.csv": {"header": [0, 1], "index_col": 0},
    "r_write_table_long.txt": SPACED,
    "sensors.tsv": {"sep": "\t"},
    "tabs_with_semicolon_lists.txt": {"sep": "\t"},
    "uci_air.csv": {"sep": ";"},
    "uci_air_whole_numbers.csv": {"sep": ";"},
    "usgs_rdb.txt": {"sep": "\t", "comment": "#", "dtype": {"site_no": str}},
    "eurostat.tsv": {"sep": "\t"},
    "eurostat_no_flags.tsv": {"sep": "\t"},
}
# pandas makes no table of these, or the file is refused.
FILES_ALONE = {
    *("cary_pairs.csv", "matrix_typo_first_cell.csv", "matrix_last_column_empty.csv"),
    *("one_column.parquet", "one_sheet_per_slice.xlsx", "savetxt.txt", "two_words.csv"),
    *("json_comment_line.json", "yy_mm_dd_ndbc.txt", "usgs_rdb.txt"),
}
# A file's few days with the same hours are two modes, and a frame's year and month.
OTHER_CALENDAR = {"beijing.csv", "ymd_month_boundary.csv", "marks_after_values.txt"}
OF_THE_TEXT = {"row_ignored", "remarks_ignored", "encoding_assumed"}
READERS = {
    ".parquet": pd.read_parquet,
    ".feather": pd.read_feather,
    ".xlsx": pd.read_excel,
    ".json": pd.read_json,
    ".jsonl": lambda path: pd.read_json(path, lines=True),
    **dict.fromkeys([".csv", ".tsv", ".txt", ".dat"], pd.read_csv),
}
TABLES = [
    path
    for path in sorted(CASES.glob("*/*"))
    if (path.suffix in READERS or path.name == "devices.csv.gz")
    and path.name not in FILES_ALONE
    and ".truth" not in path.name
]


def frame_of(path):
    return READERS.get(path.suffix, pd.read_csv)(path, **PANDAS_OPTIONS.get(path.name, {}))


def dense(tensor):
    if not isinstance(tensor.data, Observations):
        return tensor.data
    array = np.full(tensor.data.shape, np.nan)
    array[tuple(tensor.data.indices.T)] = tensor.data.values
    return array


def as_in_the_file(axis, labels, size):
    """A frame's text keeps its own order, where a file's is sorted."""
    places = {str(label): at for at, label in enumerate(axis.labels or ())}
    if places.keys() != set(map(str, labels or ())) or not places:
        return np.arange(size)
    return np.array([places[str(label)] for label in labels])


def modes(data, **roles):
    tensor = tensor_of(data, Roles(**roles))
    return dict(zip((axis.name for axis in tensor.axes), tensor.data.shape, strict=True))


@pytest.mark.parametrize("path", TABLES, ids=lambda path: path.name)
def test_the_solvers_get_the_same_from_both(path):
    file, frame = read(path), tensor_of(frame_of(path), Roles())
    if path.name in OTHER_CALENDAR:
        same(*(np.sort(cells[~np.isnan(cells)]) for cells in (dense(frame), file.array)))
        return
    assert frame.data.shape == file.array.shape
    orders = list(map(as_in_the_file, frame.axes, file.labels, file.array.shape))
    np.testing.assert_allclose(dense(frame)[np.ix_(*orders)], file.array, rtol=1e-14)
    assert {notice.code for notice in frame.notices} == file.warnings.keys() - OF_THE_TEXT
    axes = [axis.take(order) for axis, order in zip(frame.axes, orders, strict=True)]
    for own, other in zip(axes, axes_of(file.dims, file.reading), strict=True):
        if other.labels is not None:
            assert (own.kind, own.time) == (other.kind, other.time)
            np.testing.assert_array_equal(own.positions, other.positions)
    labels = set(file.reading.mode_columns) & set(map(str, frame_of(path)))
    assert labels <= {axis.name for axis in frame.axes}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("frame_sentinel.csv", {"missing": -9999}),
        ("frame_long_qc.csv", {}),
        ("frame_repeated_hour.csv", {}),
        ("frame_id_lat_lon.csv", {}),
        ("blank_means_no.csv", {"blank": "WT01=0"}),
    ],
)
def test_the_fills_are_the_commands(name, options, tmp_path):
    path, target = CASES / "files" / name, tmp_path / "filled.csv"
    flags = [f"--{option}={value}" for option, value in (options | QUICK).items()]
    assert main(["complete", str(path), "-o", str(target), "--original", *flags]) == 0
    filled = tensorfill.fill(pd.read_csv(path), **options, **QUICK)
    pd.testing.assert_frame_equal(filled, pd.read_csv(target), atol=0.006, check_dtype=False)


def test_members_on_their_own_clocks_are_seen_as_a_key():
    devices = pd.read_csv(CASES / "tables/devices.csv.gz")
    expected = {"device": 130, "time": 13_000, "variable": 3}
    assert modes(devices) == modes(pl.from_pandas(devices)) == expected
    assert modes(devices.set_index("time")) == expected


def test_parts_of_a_time_that_form_a_grid_stay_modes():
    months = pd.date_range("2020-01-01", periods=36, freq="MS")
    frame = pd.DataFrame({"year": months.year, "month": months.month, "a": np.sin(range(36))})
    assert modes(frame) == {"year": 3, "month": 12}
    assert modes(frame.assign(day=1)) == modes(frame, dims="time") == {"time": 36, "variable": 1}


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("frame_sentinel.csv", "sentinel"),
        ("two_words.csv", "not_filled"),
        ("blank_means_no.csv", "blank_may_mean"),
        ("../tables/set_points.csv", "blank_may_mean"),
        ("../tables/jitter.csv", "clocks_differ"),
        ("first_of_month.csv", "date_order_assumed"),
    ],
)
def test_advice_is_an_argument_that_settles_the_doubt(name, code):
    frame = pd.read_csv(CASES / "files" / name)
    message = next(n.message for n in tensor_of(frame, Roles()).notices if n.code == code)
    option, value = re.search(r"(\w+)='(.*)'\.$", message).groups()
    assert "file" not in message
    again = tensor_of(frame, Roles(reading={option: value}))
    assert code not in {notice.code for notice in again.notices}


def test_blank_and_missing_are_arguments_also_beside_a_model():
    frame = sensors(60)[0].assign(valve=[1.0, *[np.nan] * 9, 3.0, *[np.nan] * 9] * 3)
    frame.iloc[5, 0] = -9999
    options = {"missing": [-9999], "blank": {"valve": "previous"}}
    result = tensorfill.complete(frame, parafac_components=0, time_limit_seconds=2, **options)
    for filled in (result.filled, tensorfill.fill(frame, model=result.model, **options)):
        assert filled.valve.equals(frame.valve.ffill())
        assert 15 < filled.temp.iloc[5] < 25
    with pytest.raises(tensorfill.InputError, match="'blank' says how to read a table"):
        tensorfill.fill(frame.to_numpy(), blank=0)
    with pytest.raises(tensorfill.InputError, match="a number or previous"):
        tensorfill.fill(frame, blank={"valve": "last"})


@pytest.mark.parametrize("value", ["temp", ["rh", "temp"]])
def test_value_leaves_the_other_columns_alone(value):
    frame = sensors(30)[0].reset_index()
    assert modes(frame, value=value) == {"when": 30, "variable": np.size(value)}
    assert tensorfill.fill(frame, value=value, **QUICK).co2.equals(frame.co2)


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda frame: pl.from_pandas(frame).lazy(),
        pa.Table.from_pandas,
        pa.RecordBatch.from_pandas,
    ],
    ids=["polars", "lazy", "table", "batch"],
)
def test_polars_and_arrow_come_back_as_their_own_type(convert):
    frame = sensors(40)[0].reset_index().assign(site="roof")
    given, expected = convert(frame), tensorfill.fill(frame, **QUICK)
    result = tensorfill.complete(given, **QUICK)
    assert type(result.filled) is type(given)
    filled = result.filled.collect() if isinstance(given, pl.LazyFrame) else result.filled
    pd.testing.assert_frame_equal(filled.to_pandas(), expected)
    cells = pl.DataFrame({"when": frame["when"][:2], "variable": ["rh", "rh"]})
    assert result.at(cells).value.tolist() == expected.rh[:2].tolist()


def test_a_lone_column_of_polars_or_arrow_is_a_series():
    values = [1.0, 2, None, 4, 5, 6]
    for given in (pl.Series("level", values), pa.chunked_array([values])):
        tensor = tensor_of(given, Roles())
        filled = tensor.restore(np.nan_to_num(tensor.data, nan=3), np.rint)
        assert type(filled) is type(given)
        assert np.asarray(filled).tolist() == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    "column",
    [
        [bytes([200, row]) for row in range(12)],
        [[row] for row in range(12)],
        [{"a": row} for row in range(12)],
        [(row, "a") for row in range(12)],
        [None] * 12,
        [object() for _ in range(12)],
        [1j * row for row in range(12)],
        [10**30 + row for row in range(12)],
        ["\ud800", "b", 3] * 4,
        np.arange(12, dtype=">f8"),
        np.linspace(0, 1, 12, dtype=np.longdouble),
        pd.interval_range(0, 12),
        pd.to_timedelta(range(12), unit="h"),
        pd.Categorical([1, 2, None] * 4),
    ],
    ids=lambda column: type(column[0]).__name__,
)
@pytest.mark.parametrize("place", [0, 2])
def test_a_column_of_any_type_is_carried_or_converted(column, place):
    frame = sensors(12)[0].reset_index()
    frame.insert(place, "odd", pd.Series(column, dtype=getattr(column, "dtype", object)))
    tensor = tensor_of(frame, Roles())
    filled = tensor.restore(np.nan_to_num(tensor.data, nan=7), np.rint)
    assert filled["odd"].equals(frame["odd"])
    assert filled.drop(columns="odd").equals(frame.drop(columns="odd").fillna(7))
