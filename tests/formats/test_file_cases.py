"""Files that were once misread, refused, or given back changed."""

import gzip
import io
import json
import re
import zipfile
from datetime import datetime

import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xarray as xr
import zarr

from app.formats import Dim, Reading, axes_of
from tests.formats.files import Read, read, refusal, same, saved, unzipped, write, zipped

SPARK = b"org.apache.spark.sql.parquet.row.metadata"


@pytest.fixture
def files(cases):
    return cases / "files"


def times_of(tensor, mode=0):
    seconds = axes_of(tensor.dims, tensor.reading)[mode].positions
    return pd.to_datetime(seconds, unit="s")


# The modes' sizes, the observed cells, and a warning that must be given.
RIGHT = {
    "own_column_filled.csv": ((100, 5), 446, None),
    "unwritten_records.nc": ((24, 6, 5), 529, None),
    "valid_range_double.nc": ((24, 6, 5), 655, "outside_valid_range"),
    "valid_range_zarr.zip": ((24, 6, 5), 655, "outside_valid_range"),
    "blank_means_no.csv": ((30, 3), 88, "blank_may_mean"),
    "time_ranges.csv": ((96, 2), 186, None),
    "no_header_date_time.txt": ((12, 3), 36, "sentinel"),
    "first_of_month.csv": ((12, 2), 23, "date_order_assumed"),
    "whole_column_sentinel.csv": ((24, 3), 72, "sentinel"),
    "steady_sensor.csv": ((110, 2), 219, None),
    "largest_float_mark.csv": ((100, 4), 346, "sentinel"),
    "frame_id_lat_lon.csv": ((48, 2), 94, None),
    "frame_sentinel.csv": ((48, 2), 94, "sentinel"),
    "frame_long_qc.csv": ((48, 3), 142, "columns_ignored"),
    "frame_repeated_hour.csv": ((48, 2), 95, "daylight_saving"),
    "whole_number_weather.csv": ((900, 6), 5395, None),
    "mixed_code_column.csv": ((24, 4), 91, "not_filled"),
    "tabs_with_semicolon_lists.txt": ((14, 5), 70, "many_zeros"),
    "marks_after_values.txt": ((18, 4), 69, "remarks_ignored"),
    "year_doy_hhmm.csv": ((75, 2), 149, None),
    "monitor_with_codes.csv": ((24, 4, 2), 69, "role_assumed"),
    "stars_and_annual_means.csv": ((8, 12), 88, "gap_assumed"),
    "entity_state.csv": ((3, 36), 32, "gap_assumed"),
    "records.json": ((8, 2), 15, None),
    "records.jsonl": ((8, 2), 15, None),
    "table.feather": ((8, 2), 15, None),
    "geo.parquet": ((60, 3), 162, "columns_ignored"),
    "uuid.parquet": ((60, 3), 162, "columns_ignored"),
}


@pytest.mark.parametrize("name", RIGHT)
def test_it_is_read_and_comes_back_with_only_its_gaps_changed(files, name):
    shape, observed, warning = RIGHT[name]
    upload = read(files / name)
    seen = np.isfinite(upload.array)
    assert (upload.array.shape, seen.sum()) == (shape, observed)
    assert warning in upload.warnings if warning else not upload.warnings
    again = read(write("original", upload, 12.5))
    assert again.labels == upload.labels
    same(again.array[seen], upload.array[seen])
    assert set(again.array[~seen & np.isfinite(again.array)]) <= {12.5}
    if upload.reading.table != "long":
        assert np.isfinite(again.array).all()


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_a_column_called_filled_is_the_users(files, format):
    frame = pd.read_csv(files / "own_column_filled.csv")
    upload = read(frame.to_parquet() if format == "parquet" else frame.to_csv(index=False))
    answer = getattr(pd, f"read_{format}")(io.BytesIO(write(format, upload)))
    assert answer["filled"].equals(frame["filled"])
    assert answer["filled_"][3] == "temp|co2"


def test_true_and_false_under_that_name_are_kept_too():
    upload = read("order,week,price,filled\na,1,1.5,true\na,2,,false\nb,1,3,false\nb,2,4,true\n")
    lines = write("csv", upload).decode().split()
    assert lines[:3] == [
        "order,week,price,filled,filled_",
        "a,1,1.5,true,false",
        "a,2,0.5,false,true",
    ]


@pytest.mark.parametrize("format", ["original", "parquet"])
def test_a_date_beyond_nanoseconds_is_unchanged(files, format):
    answer = io.BytesIO(write(format, read(files / "int96_9999.parquet")))
    table = pq.read_table(answer, coerce_int96_timestamp_unit="us")
    assert set(table["valid_to"].to_pylist()) == {datetime(9999, 12, 31)}


def test_nanoseconds_beside_such_a_date_are_unchanged():
    columns = {
        "time": pa.array(1_700_000_000 * 10**9 + 10**12 * np.arange(4) + 7, pa.timestamp("ns")),
        "since": pa.array([datetime(1, 1, 1)] * 4, pa.timestamp("us")),
        "a": [1.5, None, 2, 7],
    }
    settings = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    upload = saved(lambda file: pq.write_table(pa.table(columns), file, **settings))
    answer = write("original", read(upload))
    for name, unit in (("time", "ns"), ("since", "us")):
        table = pq.read_table(io.BytesIO(answer), coerce_int96_timestamp_unit=unit)
        assert table[name].combine_chunks() == columns[name]


def test_sparks_file_stays_one_that_spark_reads(files):
    own = pq.ParquetFile(files / "spark.parquet")
    upload = read(files / "spark.parquet")
    plain, marked = (pq.ParquetFile(io.BytesIO(write(f, upload))) for f in ("original", "parquet"))
    assert plain.schema.equals(own.schema)
    assert plain.metadata.metadata == own.metadata.metadata
    assert [marked.metadata.row_group(at).num_rows for at in range(3)] == [
        own.metadata.row_group(at).num_rows for at in range(3)
    ]
    fields = json.loads(marked.metadata.metadata[SPARK])["fields"]
    assert [field["name"] for field in fields] == marked.schema.names
    assert (marked.schema.column(0).physical_type, fields[-1]["type"]) == ("INT96", "string")


@pytest.mark.parametrize(("name", "column"), [("geo", "geometry"), ("uuid", "id")])
def test_binary_columns_are_carried(files, name, column):
    path = files / f"{name}.parquet"
    answer = pq.read_table(io.BytesIO(write("parquet", read(path))))
    assert answer[column] == pq.read_table(path)[column]


def sheets(content):
    """With formulas, and with their stored results."""
    return [openpyxl.load_workbook(io.BytesIO(content), data_only=only) for only in (False, True)]


@pytest.mark.parametrize("keep", [True, False])
def test_a_formula_is_never_overwritten(files, keep):
    upload = read(files / "formula_over_gap.xlsx")
    before, after = sheets(upload.upload), sheets(write("xlsx", upload, keep_observed=keep))
    assert [c.value for c in after[0].active["F"]] == [c.value for c in before[0].active["F"]]
    assert not any("tempF" in (cell.value or "") for cell in after[0].active["G"])
    # Only the results that follow from a changed cell are dropped.
    for temp, old, new in list(
        zip(
            *(b.active[c] for b, c in zip([before[1], before[1], after[1]], "BFF", strict=True)),
            strict=True,
        )
    )[1:]:
        assert new.value == (old.value if keep and temp.value is not None else None)


def test_a_sum_over_fills_keeps_no_stale_result(files):
    formulas, results = sheets(write("original", read(files / "sum_of_filled.xlsx")))
    assert formulas["report"]["B1"].value == "=SUM(Sheet!B2:B61)"
    assert results["report"]["B1"].value is None
    assert formulas.calculation.fullCalcOnLoad


@pytest.mark.parametrize(
    ("formula", "stale"),
    [
        ("<f>SUM('my data'!B:B)</f>", True),
        ("<f>SUM('my data'!C:C)+LOG10(2E+3)</f>", False),
        ("<f>SUM('my data'!$3:$3)</f>", True),
        ("<f>A2*2</f>", True),
        ("<f>IF('my data'!B2&gt;0,\"B3\",FALSE)</f>", False),
        ("<f>SUM(readings)</f>", True),
        ("<f>SUM(Table1[a])</f>", True),
        ("<f>SUM(OFFSET('my data'!B1,2,0))</f>", True),
        ('<f t="shared" si="0"/>', False),
    ],
)
def test_which_results_are_stale(formula, stale):
    book = openpyxl.Workbook()
    book.active.title = "my data"
    for row in [["site", "a", "b"], ["x", 1.5, 2], ["y", None, 3], ["z", 2.5, 7]]:
        book.active.append(row)
    book.create_sheet("sums")["A1"] = "placeholder"
    parts = unzipped(saved(book.save))
    rows = (
        '<row r="1"><c r="A1"><f t="shared" si="0" ref="A1:A3">\'my data\'!B2</f><v>1</v></c></row>'
        '<row r="2"><c r="A2"><f t="shared" si="0"/><v>1</v></c></row>'
        f'<row r="3"><c r="A3">{formula}<v>1</v></c></row>'
    )
    name = "xl/worksheets/sheet2.xml"
    parts[name] = re.sub("(?<=<sheetData>).*(?=</sheetData>)", rows, parts[name].decode())
    results = sheets(write("original", read(zipped(parts))))[1]["sums"]
    assert [cell.value for cell in results["A"]] == [1, None, None if stale else 1]


def test_unwritten_records_are_filled_and_can_be_extended(files, tmp_path):
    (path := tmp_path / "filled.nc").write_bytes(
        write("nc", read(files / "unwritten_records.nc"), 40)
    )
    with netCDF4.Dataset(path, "a") as file:
        assert (file["t"].shape, np.ma.count_masked(file["t"][:])) == ((24, 6, 5), 0)
        assert file["filled"][20:].all()
        assert file["t"].actual_range.tolist() == [file["t"][:].min(), 40]
        file["t"][24], file["filled"][24] = 1, 0
        assert file["filled"].shape == (25, 6, 5)


def grid(**attributes):
    values = 20 + np.arange(24, dtype="f4").reshape(4, 3, 2)
    values[1, 1, 1] = np.nan
    return xr.Dataset(dict.fromkeys("ab", (("time", "y", "x"), values, attributes)))


def test_the_actual_range_follows_in_classic_netcdf_and_in_zarr(tmp_path):
    data = grid(actual_range=np.float32([20, 43]))
    answer = write("original", read(bytes(data.to_netcdf(engine="scipy")), variable="b"), 50)
    with xr.open_dataset(io.BytesIO(answer), engine="scipy") as filled:
        assert [filled[name].actual_range.tolist() for name in "ab"] == [[20, 43], [20, 50]]
    for version in (2, 3):
        data.to_zarr(folder := tmp_path / f"v{version}", zarr_format=version, consolidated=True)
        members = {
            str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()
        }
        zipfile.ZipFile(io.BytesIO(write("original", read(zipped(members)), 50))).extractall(folder)
        assert xr.open_zarr(folder, consolidated=True)["a"].actual_range == [20, 50]
        assert zarr.open_array(folder / "b").attrs["actual_range"] == [20, 50]


@pytest.mark.parametrize(
    ("valid", "gaps"),
    [(np.float32([0, 40]), 4), (np.int32([0, 4000]), 4), (np.float64([500, 600]), 1)],
    ids=["unpacked", "packed", "left over from another variable"],
)
def test_a_packed_variables_range_counts_in_the_units_that_fit(valid, gaps):
    packing = {"a": {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -1}}
    valid = valid * (100 if gaps == 1 else 1)
    content = grid(valid_range=valid)[["a"]].to_netcdf(engine="scipy", encoding=packing)
    assert np.isnan(read(bytes(content)).array).sum() == gaps


def test_ranges_of_time_are_times(files):
    tensor = read(files / "time_ranges.csv")
    assert times_of(tensor).equals(pd.date_range("2023-01-30", periods=96, freq="h"))
    lines = (files / "time_ranges.csv").read_text().splitlines()
    answer = write("csv", read("\n".join(lines[:9] + lines[10:]), every="1h")).decode()
    assert answer.splitlines()[9].startswith("30.01.2023 08:00 - 30.01.2023 09:00,0.5")


@pytest.mark.parametrize("day", ["%d.%m.%Y", "%Y-%m-%d"])
def test_the_end_of_a_range_is_no_zone(day):
    hours = pd.date_range("2023-01-30", periods=48, freq="h")
    ends = (hours + pd.Timedelta("1h")).strftime("%H:%M")
    slots = hours.strftime(f"{day} %H:%M-") + ends
    frame = pd.DataFrame({"slot": slots, "load": np.sin(range(48)).round(2)})
    assert times_of(read(frame.to_csv(index=False))).equals(hours)
    answer = write("csv", read(frame.drop([8, 23]).to_csv(index=False), every="1h"))
    assert pd.read_csv(io.BytesIO(answer)).slot.equals(frame.slot)
    zoned = frame.assign(slot=hours.strftime(f"{day} %H:%M-05:00")).to_csv(index=False)
    assert times_of(read(zoned)).equals(hours + pd.Timedelta("5h"))


def test_an_empty_row_for_the_hour_that_clocks_skip_is_left_out():
    hours = pd.date_range("2023-03-25", "2023-10-30", freq="h")
    hours = hours.append(pd.DatetimeIndex(["2023-10-29 02:00"])).sort_values()
    frame = pd.DataFrame({"time": hours, "load": np.sin(np.arange(len(hours))).round(3)})
    frame.loc[frame.time == "2023-03-26 02:00", "load"] = np.nan
    tensor = read(frame.to_csv(index=False))
    assert set(np.diff(times_of(tensor))) == {np.timedelta64(1, "h")}
    assert write("original", tensor) == tensor.upload


def test_dates_and_times_as_digits_are_one_time(files):
    logger, solar = read(files / "no_header_date_time.txt"), read(files / "year_doy_hhmm.csv")
    assert times_of(logger).equals(pd.date_range("2022-02-01 16:00", periods=12, freq="5min"))
    assert "missing=-9999." in logger.warnings["sentinel"]
    assert times_of(solar).equals(pd.date_range("2021-05-03", periods=75, freq="min"))


def test_stations_numbered_like_times_of_day_are_stations():
    rows = [
        f"2024-01-{day:02},{site},{day}.{site}" for day in range(1, 20) for site in (101, 102, 103)
    ]
    assert read("\n".join(["date,gauge,level", *rows])).names == ["date", "gauge"]


def test_the_order_of_day_and_month_is_named_and_can_be_overruled(files):
    months, days = (read(files / "first_of_month.csv", **o) for o in ({}, {"date_order": "mdy"}))
    assert times_of(months).equals(pd.date_range("2024-01-01", periods=12, freq="MS"))
    assert "day first (dmy)" in months.warnings["date_order_assumed"]
    assert (times_of(days)[-1].day, days.warnings) == (12, {})


@pytest.mark.parametrize("name", ["whole_column_sentinel", "largest_float_mark", "frame_sentinel"])
def test_the_advice_about_a_mark_works(files, name):
    path = files / f"{name}.csv"
    mark = re.search(r"missing=(\S+)\.$", read(path).warnings["sentinel"])[1]
    assert np.nanmin(read(path, missing=mark).array) > -100


def test_the_roles(files):
    assert read(files / "frame_id_lat_lon.csv").names[0] == "id"
    assert read(files / "monitor_with_codes.csv").names == ["Date", "Site ID", "POC"]
    assert read(files / "entity_state.csv").dims[1].time
    guests = pd.read_csv(io.BytesIO(write("original", read(files / "mixed_code_column.csv"))))
    assert guests.Booking.equals(pd.read_csv(files / "mixed_code_column.csv").Booking)
    assert (guests.Age == 0.5).sum() == 5


def test_marks_and_remarks_after_values_stay(files):
    upload = read(files / "marks_after_values.txt")
    assert (upload.array[5, 0], upload.array[-1, -1]) == (13.8, 82.1)
    assert write("original", upload) == upload.upload.replace(b"---", b"0.5")
    same(read(write("csv", upload)).array, np.nan_to_num(upload.array, nan=0.5))


def test_all_words_are_named_at_once_and_the_advice_works(files):
    error = refusal(files / "two_words.csv", "row 6", "'broken'", "row 19", "'offline'")
    assert np.isnan(read(files / "two_words.csv", missing=error.candidates[0]).array).sum() == 2
    assert refusal(files / "two_words.csv", missing="broken").candidates == ["offline,broken"]


@pytest.mark.parametrize(("name", "word"), [("zstd.nc", "zstd"), ("table.dta", "Stata")])
def test_only_damage_is_called_corrupt(files, name, word):
    assert "corrupt" not in str(refusal(files / name, word, child=True))
    refusal((files / "table.feather").read_bytes()[:-50], "corrupt")


@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("records.json", pd.read_json),
        ("records.jsonl", lambda file: pd.read_json(file, lines=True)),
        ("table.feather", pd.read_feather),
    ],
)
def test_records_and_feather_come_back_in_their_own_form(files, name, load):
    upload, expected = read(files / name, child=True), load(files / name).fillna(0.5)
    pd.testing.assert_frame_equal(load(io.BytesIO(write("original", upload, child=True))), expected)
    for kept in ([upload.upload], None):
        marked = load(io.BytesIO(write(upload.reading.format, upload, upload=kept)))
        assert marked.pop("filled").tolist() == ["", "", "", "temp", "", "", "", ""]
        assert marked[["temp", "rh"]].equals(expected[["temp", "rh"]])


def test_records_keep_their_text_and_get_the_rows_and_keys_that_they_lack():
    def document(*records):
        return '{"unit": "m",\n "rows": [\n  ' + ",\n  ".join(records) + "\n ]}\n"

    records = [
        '{"site": "é", "day": 1, "v": 1.50, "more": {"v": null}}',
        '{"day": 2, "site": "é"}',
        '{"site": "b", "day": 2, "v": 1e1}',
    ]
    upload = read(document(*records))
    records[1] = '{"day": 2, "site": "é", "v": 0.5}'
    assert write("original", upload).decode() == document(*records)
    added = json.loads(write("json", upload))["rows"][2]
    assert added == {"site": "b", "day": 1, "v": 0.5, "more": None, "filled": True}
    refusal('{"a": 1, "b": 2}\n{"a": 2, "b": 3}\n{"a": 3, "b": }\n', "line 3")


@pytest.mark.parametrize(
    "name",
    ["own_column_filled.csv", "time_ranges.csv", "frame_id_lat_lon.csv", "unwritten_records.nc"],
)
def test_an_upload_that_a_release_read_otherwise_is_still_filled_in_place(files, name):
    """The readings were recorded at commit c6aa007."""
    then = json.loads(gzip.decompress((files / "released_readings.json.gz").read_bytes()))[name]
    array, content = np.array(then["cells"], float), (files / name).read_bytes()
    upload = Read(
        array, [Dim(**dim) for dim in then["dims"]], Reading(**then["reading"]), {}, content
    )
    # Each fill is its own number, so that one in the wrong cell would show.
    fills = 15 + np.arange(array.size).reshape(array.shape) / 128
    answer, now = read(write("original", upload, fills)), read(content)
    seen = np.isfinite(now.array)
    same(answer.array[seen], now.array[seen])
    changed = answer.array[~seen & np.isfinite(answer.array)]
    np.testing.assert_allclose(np.sort(changed), np.sort(fills[np.isnan(array)]), atol=0.051)
    if name == "time_ranges.csv":
        for row, column in np.argwhere(np.isnan(array)):
            at = now.labels[0].index(upload.labels[0][row])
            assert answer.array[at, column] == pytest.approx(fills[row, column], abs=0.051)
