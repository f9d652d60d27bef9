"""Tables in the forms that real tools write: each is read as its owner means it."""

import numpy as np
import pytest

from app.formats import axes_of
from tests.formats.files import read, refusal, same

ABC, ABCD = ["a", "b", "c"], ["a", "b", "c", "d"]
GASES, UCI = ["no2", "o3"], ["CO(GT)", "S1(CO)", "NOx(GT)", "T"]
MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun"]
YEARS = ["2019", "2020", "2021", "2022"]

# The shape, the first cell, the first label of the first mode, and the last mode's labels.
RIGHT = {
    "r_write_csv_wide.csv": ((6, 4), 64.3, "2024-01-01", ABCD),
    "pandas_wide_with_index.csv": ((8, 4), 27.2, "2024-03-01 00:00:00", ABCD),
    "pandas_wide_filtered_index.parquet": ((6, 4), 27.2, "2024-03-01T00:00:00", ABCD),
    "r_write_csv_long.csv": ((3, 4, 2), 87.8, "A", GASES),
    "r_write_table_long.txt": ((3, 4, 2), 87.8, "A", GASES),
    "pandas_long_with_index.csv": ((3, 4, 2), 87.8, "A", GASES),
    "long_filtered_index.parquet": ((3, 6, 2), 57.1, 101, GASES),
    "long_typed.parquet": ((3, 6, 2), 57.1, 101, GASES),
    "hobo.csv": ((6, 2), 50.6, "01/14/24 10:00:00 AM", ["Temp, °C", "RH, %"]),
    "beijing.csv": ((5, 4, 2), np.nan, "2010-12-30", ["pm25", "TEMP"]),
    "year_month_names_wide.csv": ((12, 3), 75.0, "2022-09", ABC),
    "ymd_month_boundary.csv": ((10, 4, 2), 85.2, "2023-01-27", ["temp", "rh"]),
    "ymd_columns.csv": ((90, 3), 77.2, "2023-01-01", ["temp", "rh", "wind"]),
    "depth_wide.csv": ((8, 3), 65.2, "0", ABC),
    "epoch_wide.csv": ((8, 3), 15.3, "1700000000", ABC),
    "frequency_wide.csv": ((7, 3), 36.0, "63", ["mic1", "mic2", "mic3"]),
    "stations_latlon_months.csv": ((6, 6), 62.3, "S0", MONTHS),
    "long_with_station_height.csv": ((3, 6, 2), 78.5, "A", GASES),
    "uci_air.csv": ((5, 8, 4), 46.0, "10/03/2004", UCI),
    "uci_air_whole_numbers.csv": ((10, 24, 4), 2.1, "10/03/2004", UCI),
    "gsod_marks_by_column.csv": ((2, 8, 4), 73.4, "S1", ["TEMP", "SLP", "GUST", "PRCP"]),
    "eurostat_no_flags.tsv": ((2, 3, 4), 46.9, "PC", YEARS),
    "eurostat.tsv": ((2, 3, 4), 46.9, "PC", YEARS),
    "pandas_two_header_rows.csv": ((8, 3, 2), 80.8, "2024-03-01 00:00:00", ["temp", "rh"]),
    "pandas_two_header_rows.xlsx": ((8, 3, 2), 80.8, "2024-03-01", ["temp", "rh"]),
    "pandas_two_level_columns.parquet": ((8, 3, 2), 80.8, "2024-03-01T00:00:00", ["temp", "rh"]),
    "pandas_pivot_years_two_headers.csv": ((4, 2, 3), 14.4, "A", YEARS[1:]),
    "one_sheet_per_slice.xlsx": ((3, 6, 4), 80.0, "sample1", ["240", "250", "260", "270"]),
    "cary_pairs.csv": ((6, 3), 14.9, "230", ["s_EX_220.00", "s_EX_225.00", "s_EX_230.00"]),
    "campbell_toa5.dat": ((8, 3), 30.4, "2024-03-01 00:00:00", ["AirT", "RH", "WS"]),
    "savetxt.txt": ((5, 4), 47.9, None, ABCD),
    "usgs_rdb.txt": ((3, 5), 16.3, "01000001", [f"2024-01-0{day}" for day in range(1, 6)]),
    "chart_weeks.csv": ((200, 20), 95, None, [f"wk{week}" for week in range(1, 21)]),
    "list_column_unused.parquet": ((2, 2), 1.5, "A", [1, 2]),
}


@pytest.fixture
def files(cases):
    return cases / "files"


@pytest.mark.parametrize("name", RIGHT)
def test_it_is_read_with_no_option(files, name):
    shape, first, label, last_labels = RIGHT[name]
    tensor = read(files / name)
    assert tensor.array.shape == shape
    same(tensor.array.flat[0], first)
    assert ((tensor.labels[0] or [None])[0], tensor.labels[-1]) == (label, last_labels)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("r_write_csv_wide.csv", {"dims": "date"}),
        ("stations_latlon_months.csv", {"dims": "station"}),
        ("campbell_toa5.dat", {"header_row": 2}),
        ("pandas_two_header_rows.csv", {"header_row": 1}),
        ("pandas_two_header_rows.csv", {"header_row": "1,2"}),
        ("pandas_two_header_rows.csv", {"header_row": "1,2,3"}),
        ("savetxt.txt", {"header_row": 0}),
        ("usgs_rdb.txt", {"missing": "14n"}),
        ("list_column_unused.parquet", {"dims": "site,day", "value": "value"}),
        ("one_sheet_per_slice.xlsx", {"sheet": "sample1,sample2,sample3"}),
    ],
)
def test_an_option_that_says_the_same_changes_nothing(files, name, options):
    same(read(files / name, **options).array, read(files / name).array)


def test_row_numbers_are_no_observations(files):
    assert np.isfinite(read(files / "r_write_csv_long.csv").array).sum() == 22
    assert np.isfinite(read(files / "long_filtered_index.parquet").array).sum() == 31


def test_a_buoy_file_has_one_time(files):
    tensor = read(files / "yy_mm_dd_ndbc.txt", missing="MM")
    assert tensor.labels[1] == ["WDIR", "WSPD", "PRES", "ATMP"]
    assert tensor.labels[0][7:9] == ["2024-01-31 18:50", "2024-02-01 00:50"]
    same(tensor.array[3], [245, 10.7, 986.2, np.nan])


def test_eurostat_flags_cost_no_value(files):
    tensor = read(files / "eurostat.tsv")
    assert (tensor.names, tensor.array[0, 1, 3]) == (["unit", "geo", "year"], 75.5)
    same(tensor.array, read(files / "eurostat_no_flags.tsv").array)


def test_two_header_rows_are_two_modes(files):
    tensor = read(files / "pandas_two_header_rows.csv")
    assert [(dim.name, dim.kind) for dim in tensor.dims] == [
        ("time", "line"),
        ("site", "members"),
        ("var", "variables"),
    ]
    same(tensor.array[2], [[81.3, np.nan], [37.7, 87.8], [55.3, 70.1]])


def test_a_first_cell_never_makes_labels_of_its_row(files):
    limited = read(files / "matrix_first_cell_below_limit.csv")
    plain = read(files / "matrix_first_cell_below_limit.csv", missing="<0.5")
    assert (limited.array.shape, limited.array[0, 1]) == ((5, 4), 22.85)
    assert (limited.censored.indices.tolist(), plain.censored) == ([[0, 0]], None)
    same(plain.array, limited.array)
    error = refusal(files / "matrix_typo_first_cell.csv", "row 1, column 1", "59.7x")
    assert "missing" not in str(error)
    refusal("n.d.,2.5,7.5,3.1\n1.5,2.5,3,1\n4.2,,1,2\n0.3,3,4.5,5\n", "row 1, column 1")


def test_messages_name_the_cause(files):
    assert "column 4" in read(files / "matrix_last_column_empty.csv").warnings["column_ignored"]
    assert "delimiter" not in str(refusal(files / "one_column.parquet", "only one column"))
    few = {"max_cells": 50}
    refusal(files / "gsod_marks_by_column.csv", "'STATION', 'DATE'", "dims", status=413, limits=few)


def test_limits_are_gaps_that_are_known_to_be_low_or_high(cases):
    tensor = read("well;a;b\nx;< 0,5;1,5\ny;≤0,25;>100\nz;0,7;<=1\n")
    same(tensor.array, [[np.nan, 1.5], [np.nan, np.nan], [0.7, np.nan]])
    assert tensor.censored.indices.tolist() == [[0, 0], [1, 0], [1, 1], [2, 1]]
    same(tensor.censored.low, [-np.inf, -np.inf, 100, -np.inf])
    same(tensor.censored.high, [0.5, 0.25, np.inf, 1])
    assert read(cases / "tables/lod.csv", child=True).censored.high.tolist() == [0.5] * 35


def test_classes_such_as_under_five_are_no_limits():
    across = read("region,<5,5-14,>65\nA,1.5,2,3\nB,2,,5\n")
    down = read("age,a,b\n<50,1.5,2\n>=50,2,\n")
    assert (across.labels[1], down.labels[0]) == (["<5", "5-14", ">65"], ["<50", ">=50"])
    assert across.censored is down.censored is None


@pytest.mark.parametrize(
    ("name", "shape", "kinds"),
    [
        ("beijing_dongsi.csv", (35_064, 11), ["line", "variables"]),
        ("italy_air.csv", (9357, 13), ["line", "variables"]),
        ("aqi36_missing.csv", (8759, 36), ["line", "variables"]),
        ("world_bank_pop.csv", (266, 4, 18), [None, "variables", "line"]),
    ],
)
def test_public_tables(shared_data, name, shape, kinds):
    tensor = read(shared_data / name)
    assert (tensor.array.shape, [dim.kind for dim in tensor.dims]) == (shape, kinds)
    assert ("missing=-200" in tensor.warnings.get("sentinel", "")) == (name == "italy_air.csv")
    if len(shape) == 2:
        assert set(np.diff(axes_of(tensor.dims, tensor.reading)[0].positions)) == {3600}


def test_lists_within_cells_do_not_hide_the_delimiter_below_a_preamble(files):
    table = (files / "tabs_with_semicolon_lists.txt").read_text()
    same(read(f"Exported: today\nVersion: 2\nBy: a tool\n\n{table}").array, read(table).array)
