"""What each column is for, where a table starts, and which numbers only mark a gap."""

import io

import numpy as np
import pandas as pd
import pytest

from app.formats import DenseCells, Dim, LabelledTensor, Reading
from tensorfill.reading.census import surveyed
from tests.formats.files import read, refusal, same

ROWS = 60
RANDOM = np.random.default_rng(0)
HOURS = pd.date_range("2024-01-01", periods=ROWS, freq="h")
VALUES = RANDOM.normal(50, 10, (ROWS, 2)).round(1)
VALUES[3::7, 0] = VALUES[5::9, 1] = np.nan
CLASSES = RANDOM.choice(["p", "q", "r"], ROWS)


def table(**before):
    return pd.DataFrame(before | {"a": VALUES[:, 0], "b": VALUES[:, 1]}).to_csv(index=False)


@pytest.mark.parametrize(
    "columns",
    [
        {"Scan": np.arange(ROWS) + 700, "time": HOURS},
        {"time": HOURS, "RECORD": np.arange(ROWS) % 40},
        {"": np.arange(ROWS) % 30, "time": HOURS},
        {"time": HOURS, "year": 2024, "month": 1, "day": HOURS.day, "weekday": HOURS.day_name()},
        {"Year": 2024, "DOY": HOURS.day, "Hour": HOURS.hour},
        {"YYYYMMDD": HOURS.strftime("%Y%m%d"), "HH": HOURS.hour + 1},
        {"Month": 1, "Day": HOURS.day, "hour": HOURS.hour},
        {"Date": HOURS.strftime("%d.%m.%Y"), "Time": HOURS.strftime("%I:%M %p")},
        {"TIMESTAMP_START": HOURS.strftime("%Y%m%d%H%M"), "a_QC": np.arange(ROWS) % 3},
        {"time": HOURS, "day": HOURS.day, "hour": HOURS.hour},
        {"time": HOURS, "lat": np.sin(range(ROWS)).round(1), "lon": np.cos(range(ROWS))},
        {"time": HOURS, "latitude": 52.5, "elevation": 34},
    ],
    ids=lambda columns: ",".join(columns),
)
def test_counters_parts_of_the_time_and_descriptions_are_no_variables(columns):
    tensor = read(table(**columns))
    same(tensor.array, VALUES)
    assert tensor.dims[0].time


@pytest.mark.parametrize("name", ["NO", "temp_sensor", "lat", "min"])
def test_a_measurement_stays_one_whatever_its_name(name):
    measured = RANDOM.permutation(ROWS) + (0.5 if name != "NO" else 0)
    gapped = measured if name == "NO" else np.where(np.arange(ROWS) == 4, np.nan, measured)
    assert read(table(time=HOURS, **{name: gapped})).labels[1] == [name, "a", "b"]


def test_thin_evidence_is_stated_and_can_be_overruled():
    rising = table(z=np.cumsum(RANDOM.random(ROWS)))
    assert "'z' was taken to label the rows" in read(rising).warnings["role_assumed"]
    assert read(rising, table="matrix").array.shape == (ROWS, 3)
    counting = table(tick=np.arange(ROWS), time=HOURS)
    assert "'tick'" in read(counting).warnings["role_assumed"]
    assert read(counting, dims="time").array.shape == (ROWS, 3)


def test_samples_with_classes_and_coarse_measurements_keep_their_rows():
    coarse = {name: RANDOM.integers(10, 30, ROWS) / 10 for name in "uvw"}
    tensor = read(table(species=CLASSES, **coarse))
    assert tensor.labels == [None, ["u", "v", "w", "a", "b"]]
    same(tensor.array[:, 3:], VALUES)
    assert "'species'" in tensor.warnings["form_assumed"]


def test_an_id_stays_the_label_where_dates_repeat_or_it_is_a_name():
    days = pd.date_range("2024-01-01", periods=ROWS)
    assert read(table(id=range(ROWS), date=days.insert(1, days[0])[:-1])).names[0] == "id"
    assert read(table(sample=[f"s{row}" for row in range(ROWS)], date=days)).names[0] == "sample"


def test_a_sensors_number_beside_unix_times_is_a_label():
    rows = [f"{1700000000 + 20 * row},{row % 3 + 1},{row}.5" for row in range(ROWS)]
    assert read("\n".join(["ts,sensor_id,temp", *rows])).names == ["ts", "sensor_id"]


def test_numbers_that_form_a_grid_are_labels():
    tensor = read(table(u=np.arange(ROWS) // 6 / 4, v=np.arange(ROWS) % 6))
    same(tensor.array, VALUES.reshape(10, 6, 2))


@pytest.mark.parametrize("before", [{}, {"": range(ROWS)}])
def test_one_series_is_one_column(before):
    frame = pd.DataFrame(before | {"time": HOURS, "load": VALUES[:, 0], "flag": CLASSES})
    same(read(frame.to_csv(index=False)).array, VALUES[:, :1])
    same(read(frame["load"].to_csv(index=False)).array, VALUES[:, :1])


@pytest.mark.parametrize("form", ["csv", "headless", "parquet", "xlsx"])
def test_an_empty_row_of_a_bare_table_is_a_row(form):
    frame, file = pd.DataFrame(VALUES[:9].copy(), columns=["a", "b"]), io.BytesIO()
    frame.iloc[[0, 4] if form == "xlsx" else [0, 4, 8]] = np.nan
    if form in ("csv", "headless"):
        frame.to_csv(file, index=False, header=form == "csv")
    else:
        (frame.to_parquet if form == "parquet" else frame.to_excel)(file, index=False)
    same(read(file.getvalue()).array, frame.to_numpy())


def test_a_blank_line_is_no_row():
    same(read("a,b\n1.5,2\n\n0.5,7\n9,1\n\n").array, [[1.5, 2], [0.5, 7], [9, 1]])


@pytest.mark.parametrize(
    "top",
    [
        "Logger,TG-4100,\nSerial:,88123,\nInterval,600,s\n[Data]\ntime,a,b\nyyyy-mm-dd,C,%\n",
        "-BEGIN HEADER-\nSource, daily data\nMissing: -999\n-END HEADER-\ntime,a,b\n",
        "Station,North,upper field\nOwner,Institute,room four\n\ntime,a,b\n",
        "# made by a logger, version 2, with its defaults, today\n# time,a,b\n",
        "time,a,b\ntime,a,b\n",
    ],
)
def test_a_preamble_is_passed_over(top):
    tensor = read(top + table(time=HOURS).partition("\n")[2])
    assert (tensor.names[0], tensor.labels[1]) == ("time", ["a", "b"])
    same(tensor.array, VALUES)


def test_settings_above_a_spectrum_are_passed_over():
    tensor = read("Serial,1234\nModel,UV-1800\nWavelength,Abs\n300,0.5\n301,\n302,0.75\n303,1\n")
    assert (tensor.labels[1], tensor.names[0]) == (["Abs"], "Wavelength")
    same(tensor.array, [[0.5], [np.nan], [0.75], [1]])


def test_a_group_named_once_covers_its_columns():
    tensor = read("Date,North,,South,\n,temp,rh,temp,rh\n2024-01-01,1.5,60,2,70\n2024-01-02,,6,3,7")
    assert tensor.labels[1:] == [["North", "South"], ["temp", "rh"]]
    assert [dim.kind for dim in tensor.dims[1:]] == ["members", "variables"]
    same(tensor.array, [[[1.5, 60], [2, 70]], [[np.nan, 6], [3, 7]]])


def test_a_name_given_twice_does_not_make_a_header_of_the_first_values():
    refusal("id,x,x,y,y\ns1,1,2,1,2\ns2,3,4,5,6\ns3,1,1,2,2\n", "two columns 'x'")


def test_scans_on_different_wavelengths_are_refused():
    refusal("s1,,s2,\nnm,I,nm,I\n1,0.5,1,0.7\n2,0.1,3,0.2\n3,0.6,5,0.9\n", "its own 'nm'")


def marks(array):
    dims = [Dim(name="row"), Dim(name="variable", labels=list("abc"[: array.shape[1]]))]
    tensor = surveyed(LabelledTensor(DenseCells.of(array), dims, Reading(format="json")))
    return [notice.message for notice in tensor.warnings if notice.code == "sentinel"]


@pytest.mark.parametrize(("mark", "cells"), [(-200, 3), (-1, 3), (777, 2), (99.99, 1), (-9999, 1)])
def test_a_mark_stands_apart_in_its_own_variable(mark, cells):
    array = np.column_stack([RANDOM.uniform(0, 30, ROWS), RANDOM.normal(0, 2e4, ROWS)])
    assert not marks(array)
    array[:cells, 0] = mark
    (message,) = marks(array)
    assert f"{cells} of the cells hold {mark}," in message
    assert "in 'a'" in message


def test_ordinary_extremes_are_no_marks():
    rain = np.where(RANDOM.random(500) < 0.7, 0, RANDOM.exponential(3, 500).round(1))
    capped = np.minimum(RANDOM.normal(90, 10, 500), 100)
    assert not marks(np.column_stack([rain, capped, RANDOM.integers(-1, 2, 500)]))
    assert not marks(np.column_stack([RANDOM.lognormal(0, 3, 500), RANDOM.integers(2, size=500)]))


def test_each_columns_mark_is_offered_beside_those_given(cases):
    path = cases / "files/gsod_marks_by_column.csv"
    assert "missing=-200" in read(cases / "files/uci_air.csv").warnings["sentinel"]
    assert "missing=99.99,9999.9,999.9" in read(path, missing="9999.9,999.9").warnings["sentinel"]
    assert "missing=999.9,9999.9,99.99" in read(path, missing="9999.9,99.99").warnings["sentinel"]


def test_advice_spares_a_mark_where_it_is_a_value():
    gust, pressure = RANDOM.uniform(5, 30, ROWS), RANDOM.uniform(990, 1020, ROWS)
    gust[:3] = pressure[0] = 999.9
    content = table(time=HOURS, gust=gust, pressure=pressure)
    assert "missing=gust=999.9." in read(content).warnings["sentinel"]
    same(read(content, missing="gust=999.9").array[0, :2], [np.nan, 999.9])
    refusal(content, "'gusts'", missing="gusts=999.9")


def test_samples_need_nothing_to_tell_them_apart():
    whole = {name: RANDOM.integers(5, size=ROWS) for name in ("doors", "gears", "seats")}
    frame = pd.DataFrame({"maker": CLASSES, **whole, "price": VALUES[:, 0]})
    assert read(frame.to_csv(index=False)).labels == [None, [*whole, "price"]]
    names = [f"car {row}" for row in [0, *range(ROWS - 1)]]
    assert "'name'" in read(table(name=names)).warnings["form_assumed"]


def test_replicates_are_samples_but_a_mistake_in_a_grid_is_asked_about():
    design = {"wool": np.arange(ROWS) % 2, "tension": CLASSES}
    frame = pd.DataFrame(design | {"breaks": VALUES[:, 0]}).replace({"wool": {0: "A", 1: "B"}})
    assert read(frame.to_csv(index=False)).array.shape == (ROWS, 1)
    rows = np.array([0, *range(ROWS - 1)])
    assert refusal(table(site=rows // 6, day=rows % 6)).option == "duplicates"


def test_rows_that_are_given_twice_alike_stay_a_grid():
    frame = pd.DataFrame({"site": list("abcdef") * 10, "gas": np.repeat(list("qrstuvwxyz"), 6)})
    frame["ppm"] = VALUES[:, 0]
    assert read(pd.concat([frame, frame[:30]]).to_csv(index=False)).array.shape == (6, 10)


def test_a_date_that_tells_the_rows_apart_needs_no_other_mode():
    days = pd.date_range("2024-01-01", periods=ROWS)
    parts = {"weekday": days.day_name(), "day_of_month": days.day, "sky": CLASSES}
    frame = pd.DataFrame({"date": days, "births": VALUES[:, 0], **parts})
    assert read(frame.to_csv(index=False)).names == ["date", "column"]


def test_patients_with_visits_of_their_own_are_a_mode():
    visits = np.cumsum(RANDOM.integers(150, 400, (150, 4)), axis=1) * [0, 1, 1, 1]
    frame = pd.DataFrame({"id": np.repeat(range(1, 151), 4), "day": visits.ravel()})
    frame["sex"] = np.where(frame.id % 3, "f", "m")
    frame[["a", "b"]] = np.tile(VALUES, (10, 1))
    assert read(frame.to_csv(index=False)).names == ["id", "day", "column"]


def test_a_column_called_value_is_one_variable_where_others_have_gaps_too():
    frame = pd.DataFrame({"firm": np.repeat(list("abcdef"), 10), "year": [*range(2000, 2010)] * 6})
    frame[["value", "capital"]] = VALUES
    assert read(frame.to_csv(index=False)).labels[-1] == ["value", "capital"]


def test_a_word_in_a_column_without_gaps_does_not_stop_the_others():
    content = table(time=HOURS, cylinders=["rotary", *RANDOM.integers(3, 9, ROWS - 1)])
    tensor = read(content)
    same(tensor.array, VALUES)
    assert "missing=rotary." in tensor.warnings["not_filled"]
    assert read(content, missing="rotary").array.shape == (ROWS, 3)


def test_several_value_columns_can_be_named():
    assert read(table(time=HOURS, c=VALUES[::-1, 0]), value="b,c").labels[1] == ["c", "b"]


def test_a_matrix_has_only_the_value_columns_that_are_named():
    content = table(time=HOURS, c=VALUES[::-1, 0])
    assert read(content, table="matrix", value="b,c").labels == [None, ["c", "b"]]


def test_a_resting_sensor_is_no_mark():
    for rest in (13.46, 13):
        assert not marks(np.where(np.arange(ROWS) < 45, rest, RANDOM.normal(80, 1, ROWS))[:, None])


@pytest.mark.parametrize("clock", ["days", "date"])
def test_numbered_patients_need_no_visit_in_common(clock):
    days = np.cumsum(RANDOM.integers(20, 900, (ROWS // 5, 5)), axis=1).ravel()
    times = days if clock == "days" else pd.Timestamp("2010") + pd.to_timedelta(days, "D")
    content = table(patient=100 + np.arange(ROWS) // 5, **{clock: times})
    assert read(content).names == ["patient", clock, "column"]


def test_series_show_by_their_own_even_steps_whatever_their_name():
    seconds = np.concatenate([np.arange(20) * 600 + start for start in (0, 13, 47)])
    seconds[20:40] += 6000
    order = np.argsort(seconds)
    times = pd.Timestamp("2024") + pd.to_timedelta(seconds[order], "s")
    assert read(table(tag=np.repeat(list("xyz"), 20)[order], time=times)).names[0] == "tag"
