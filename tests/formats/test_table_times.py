"""Grids of times, and clocks that change."""

import io

import numpy as np
import pandas as pd
import pytest

from app.formats import axes_of
from tests.formats.files import read, refusal, same, write


def series(times):
    count = np.arange(len(times))
    return pd.DataFrame({"time": times, "a": count % 7 + 0.5, "b": count * 1.25})


def steps(tensor):
    return set(np.diff(axes_of(tensor.dims, tensor.reading)[0].positions))


@pytest.mark.parametrize("every", ["1h", "auto"])
def test_clocks_that_differ_are_joined_on_request(cases, every):
    path = cases / "tables/jitter.csv"
    assert "every=1h" in read(path).warnings["clocks_differ"]
    tensor, own = read(path, every=every), pd.read_csv(path)
    same(tensor.array, own["temp"].to_numpy().reshape(150, 4))
    assert tensor.labels[0][1] == "2023-05-01 01:00:00"
    answer = pd.read_csv(io.BytesIO(write("csv", tensor)))
    assert (answer["time"].tolist(), answer["filled"].sum()) == (own["time"].tolist(), 70)


def test_sensors_that_take_turns_are_not_one_series():
    times = pd.date_range("2024-01-01", periods=20, freq="h").repeat(3)
    frame = series(times + pd.to_timedelta(np.arange(60) % 3 * 7 - 5, "s"))
    frame.insert(1, "room", ["p", "q", "r"] * 20)
    assert "clocks_differ" in read(frame.to_csv(index=False)).warnings
    joined = read(frame.to_csv(index=False), every="auto")
    same(joined.array, frame[["a", "b"]].to_numpy().reshape(20, 3, 2))


@pytest.mark.parametrize(
    ("start", "frequency", "every", "spelling"),
    [
        ("2024-01-30 22:50", "h", "1h", "%d.%m.%Y %H:%M"),
        ("2024-01-27", "D", "1d", "%Y%m%d"),
        ("2024-01-14", "W", "1w", "%m/%d/%Y"),
        ("2023-10-31", "ME", "1mo", "%Y-%m-%d"),
        ("2023-01-01", "QS", "3mo", "%Y-%m"),
        ("2024-03-30 20:00+01:00", "30min", "30min", "%Y-%m-%dT%H:%M:%S%z"),
    ],
)
def test_absent_steps_are_offered_and_added_in_the_columns_spelling(
    start, frequency, every, spelling
):
    whole = series(pd.date_range(start, periods=12, freq=frequency).strftime(spelling))
    content = whole.drop([4, 5]).to_csv(index=False)
    assert f"every={every}" in read(content).warnings["absent_steps"]
    tensor = read(content, every="auto")
    assert tensor.labels[0] == whole["time"].tolist()
    answer = pd.read_csv(io.BytesIO(write("csv", tensor)), dtype={"time": str})
    whole.loc[[4, 5], ["a", "b"]] = 0.5
    pd.testing.assert_frame_equal(answer.drop(columns="filled"), whole)


def test_added_rows_have_each_part_of_their_time():
    content = "Year,Month,a,b\n2023,Nov,1.5,2\n2023,Dec,3,1\n2024,Feb,2,2.5\n"
    assert write("csv", read(content, every="1mo")).split()[3] == b"2024,Jan,0.5,0.5,a|b"
    refusal(content, "cannot tell times 1d apart", every="1d")


def test_times_without_a_reading_draw_no_warning(cases):
    assert not read(cases / "tables/blackout.csv").warnings
    assert "empty_fibres" not in read(cases / "tables/panel.csv").warnings


def test_a_step_that_does_not_suit_is_refused():
    hourly = series(pd.date_range("2024-01-01", periods=9, freq="h")).to_csv(index=False)
    refusal(hourly, "shorter step", every="6h")
    refusal(hourly, "longer step", every="1ms")
    refusal("site,a,b\nx,1.5,2\ny,3,4\n", "needs dates or times", every="1h")


def test_parts_that_make_no_date_are_refused_unless_the_row_is_empty():
    rows = "year,month,day,a,b\n2023,2,27,1.5,2\n2023,2,28,3,1\n2023,2,30,{}\n2023,3,1,2,2.5\n"
    assert read(rows.format(",")).labels[0] == ["2023-02-27", "2023-02-28", "2023-03-01"]
    refusal(rows.format("4,5"), "row 4", "make no date")


def test_a_repeated_hour_is_kept(cases):
    path = cases / "tables/dst_naive.csv"
    tensor = read(path)
    same(tensor.array, pd.read_csv(path, index_col=0).to_numpy())
    assert (steps(tensor), "daylight saving" in tensor.warnings["daylight_saving"]) == (
        {3600},
        True,
    )


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("America/Chicago", "2024-11-02"),
        ("Europe/London", "2024-03-30"),
        ("Australia/Sydney", "2024-04-06"),
    ],
)
def test_a_changed_clock_leaves_even_steps(zone, day, order):
    frame = series(pd.date_range(day, periods=100, freq="30min", tz=zone).tz_localize(None))
    for options in ({}, {"every": "30min"}):
        tensor = read(frame[::order].to_csv(index=False), **options)
        same(tensor.array, frame[["a", "b"]].to_numpy())
        assert (steps(tensor), "absent_steps" in tensor.warnings) == ({1800}, False)
        same(tensor.dims[0].clock, frame["time"].dt.as_unit("s").astype(int))


def test_row_numbers_do_not_take_the_place_of_a_time_that_repeats(cases):
    tensor = read(pd.read_csv(cases / "tables/dst_naive.csv").to_csv())
    assert (tensor.names[0], tensor.array.shape, steps(tensor)) == ("time", (192, 4), {3600})


def test_another_repeated_hour_is_a_duplicate():
    times = pd.date_range("2024-06-01", periods=9, freq="h").insert(2, "2024-06-01 02:00")
    refusal(series(times).to_csv(index=False), "two values", "table=matrix")


def test_a_long_table_keeps_its_days_and_hours_apart():
    days = pd.date_range("2024-01-01", periods=20).date
    lines = [f"{s},{day},{hour},{hour}.5" for s in "xy" for day in days for hour in range(24)]
    assert read("\n".join(["site,day,hour,no2", *lines])).array.shape == (2, 20, 24)
