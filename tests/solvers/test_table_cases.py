"""Ordinary tables, through `tensorfill complete FILE` with no flags. All are generated."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tensorfill
from app.cli.main import main
from benchmarks.accuracy.command import Completed
from benchmarks.accuracy.simple import best_simple_errors, column_errors
from benchmarks.accuracy.table_cases import CASES, read_case

# Two folds, where a run is only to give a warning or to leave cells empty.
HASTY = "--holdout", "0.5"


@cache
def run(file, *flags):
    return Completed.of(CASES / file, "--parafac-components", "0", *flags)


def errors(name):
    """By column: the RMSE, and that over the best simple fill's."""
    case = read_case(name)
    filled = run(f"{name}.csv").filled.reshape(case.table.shape)
    assert not np.isnan(filled).any()
    own = pd.Series(column_errors(filled, case.truth.to_numpy(), case.hidden), case.table.columns)
    return own, own / best_simple_errors(case.table, case.truth)


def overall(name):
    return np.sqrt(np.average(errors(name)[0] ** 2, weights=read_case(name).hidden.sum(axis=0)))


def arrays(name):
    data, truth = (np.load(CASES / f"{name}{end}.npy") for end in ("", ".truth"))
    return run(f"{name}.npy"), truth, np.isnan(data)


def rmse(filled, truth, cells):
    return np.sqrt(np.mean((filled - truth)[cells] ** 2))


@pytest.mark.parametrize(
    "name",
    ["water", "rooms", "panel", "load_outage", "blackout", "empty_rows", "upsample", "irregular"],
)
def test_no_column_is_much_worse_than_its_best_simple_fill(name):
    ratios = errors(name)[1]
    assert np.exp(np.log(ratios).mean()) < 1.05
    assert ratios.max() < 1.3


def test_ph_is_filled_on_its_own_scale():
    assert errors("water")[0]["ph"] < 0.09
    ph = run("water.csv").filled[:, 0]
    assert 6 < ph.min() < ph.max() < 8.1


def test_each_sensor_has_its_own_error_beside_a_baseline():
    own, rows = errors("rooms")[0], run("rooms.csv").validation["by_variable"]
    assert own["co2_office"] < 18
    assert [row["label"] for row in rows] == list(own.index)
    assert all(0.55 < row["rmse"] / own[row["label"]] < 1.5 for row in rows)
    assert rows[-1]["baseline"] == "seasonal mean"
    assert run("rooms.csv").upper[:, 7].max() == 100


def test_a_panel_has_intervals_to_suit_each_column():
    result, case = run("panel.csv"), read_case("panel")
    assert errors("panel")[1]["pop"] < 1
    widths = (result.upper - result.lower).reshape(-1, 4)
    assert np.median(widths[case.hidden[:, 2], 2]) < 2
    assert result.covers(case.truth.to_numpy())[case.hidden].mean() > 0.8


@pytest.mark.parametrize(
    ("name", "limit"),
    [("load_outage", 2.4), ("blackout", 2.5), ("irregular", 0.09), ("single", 1.75)],
)
def test_cycles_and_distances_are_used(name, limit):
    assert overall(name) < limit


def test_gaps_that_are_shorter_than_any_that_can_be_held_out_are_not_overrated():
    estimates = [row["rmse"] for row in run("upsample.csv").validation["by_variable"]]
    np.testing.assert_allclose(estimates, errors("upsample")[0], rtol=0.25)


def test_clocks_that_differ_a_little_get_a_grid():
    result = run("jitter.csv", "--every", "auto")
    assert result.filled.shape == (150, 4)
    assert not np.isnan(result.filled).any()


def test_daylight_saving_loses_no_hour():
    assert run("dst_naive.csv").filled.shape == (192, 4)


@pytest.mark.parametrize(
    ("file", "high"),
    [
        ("solar.csv", np.inf),
        ("counts.npy", np.inf),
        ("positive.npy", np.inf),
        ("adoption.csv", 100),
        ("binary.csv", 1),
    ],
)
def test_fills_and_intervals_are_possible_values(file, high):
    result = run(file)
    for values in (result.filled, result.lower, result.upper):
        assert 0 <= values.min() <= values.max() <= high
    assert result.job["result"]["choices"]["bounds"]
    assert "fills" in result.job["result"]["description"]


def test_yes_and_no_are_filled_with_probabilities():
    case = read_case("binary")
    fills = run("binary.csv").filled[case.hidden]
    assert np.mean((fills > 0) & (fills < 1)) > 0.9
    assert case.truth.to_numpy()[case.hidden][fills > 0.7].mean() > 0.7


def test_a_detection_limit_is_filled_within_it():
    result = run("lod.csv")
    limited = pd.read_csv(CASES / "lod.csv", index_col=0, dtype=str).eq("<0.5").to_numpy()
    truth = pd.read_csv(CASES / "lod.truth.csv", index_col=0).to_numpy()
    for values in (result.filled, result.lower, result.upper):
        assert 0 <= values[limited].min() <= values[limited].max() <= 0.5
    assert rmse(result.filled, truth, limited) <= 0.13


def test_directions_are_offered_and_then_go_round():
    case, names = read_case("winddir"), [f"dir_{number}" for number in range(4)]
    offer = run("winddir.csv", *HASTY).warnings["angles_suspected"]
    assert all(name in offer for name in names)
    result = run("winddir.csv", "--angles", ",".join(names))
    off = np.abs((result.filled - case.truth.to_numpy() + 180) % 360 - 180)[case.hidden]
    assert off.max() < 90
    assert 0 <= result.filled.min() <= result.filled.max() <= 360
    assert result.validation["rmse"] == pytest.approx(np.sqrt(np.mean(off**2)), rel=0.3)
    assert "angles_suspected" not in result.warnings


def test_land_is_offered_and_then_stays_empty():
    (given,) = xr.load_dataset(CASES / "chl.nc").data_vars.values()
    land = given.isnull().all("time").to_numpy()
    assert "'fill' to 'inside'" in run("chl.nc").warnings["series_without_data"]
    assert run("chl.nc").filled.min() >= 0
    inside = run("chl.nc", "--fill", "inside", *HASTY).filled
    assert np.isnan(inside[:, land]).all()
    assert np.isnan(inside[:, ~land]).mean() < 0.1


def test_interleaved_grids_are_interpolated():
    result, truth, gaps = arrays("eem_grids")
    assert rmse(result.filled, truth, gaps) <= 0.044
    assert "no_validation" not in result.warnings


def test_corners_that_were_never_observed_are_not_vouched_for():
    result, truth, gaps = arrays("eem_tri")
    honest = result.validation["rmse"] > 0.75 * rmse(result.filled, truth, gaps)
    assert honest or "beyond_validation" in result.warnings


def long_case(name, keys):
    """The file and its truth, in the order of the tensor's cells."""
    given, truth = (
        pd.read_csv(next(CASES.glob(f"{name}{ending}.csv*"))) for ending in ("", ".truth")
    )
    return given.set_index(keys), truth.set_index(keys)


def test_a_constant_of_each_subject_does_not_spoil_the_others_estimates():
    given, truth = (
        table.to_numpy() for table in long_case("subject_constant", ["subject", "visit"])
    )
    result, gaps = run("subject_constant.csv"), np.isnan(given)
    own = column_errors(result.filled.reshape(truth.shape), truth, gaps)
    assert own[:2].max() < 1e-6
    estimates = [row["rmse"] for row in result.validation["by_variable"]]
    np.testing.assert_allclose(estimates[2:], own[2:], rtol=0.3)
    assert min(result.covers(truth)[gaps[:, k], k].mean() for k in (2, 3)) >= 0.85


def test_rows_after_a_run_has_ended_are_judged_apart_and_can_stay_out(tmp_path):
    given, truth = long_case("unequal_runs", ["run", "step"])
    path = tmp_path / "filled.csv"
    assert (
        main(["complete", str(CASES / "unequal_runs.csv"), "--fill", "inside", "-o", str(path)])
        == 0
    )
    filled = pd.read_csv(path, index_col=["run", "step"])[given.columns]
    assert (len(filled), filled.isna().sum().sum()) == (971, 0)
    own = column_errors(filled.to_numpy(), truth.to_numpy(), given.isna().to_numpy())

    result = run("unequal_runs.csv")
    rows = result.validation["by_variable"]
    np.testing.assert_allclose([row["rmse"] for row in rows], own, rtol=0.3)
    assert [row["gaps"] for row in rows] == given.isna().sum().tolist()
    assert all(row["absent_rows_rmse"] > 2 * row["rmse"] for row in rows)
    assert [row["absent_rows_gaps"] for row in rows] == [437] * 3
    assert "1,311 cells" in result.warnings["absent_rows"]


def test_devices_on_their_own_clocks_beat_their_interpolation():
    given, truth = (table.reset_index() for table in long_case("devices", ["device", "time"]))
    for table in (given, truth):
        table["time"] = pd.to_datetime(table["time"])
    result, columns = tensorfill.complete(given), ["temp", "rh", "co2"]
    errors = (result.filled[columns] - truth[columns]).to_numpy()[given[columns].isna()]
    assert np.sqrt(np.mean(errors**2)) < 0.46
    assert {row.baseline for row in result.summary.validation.by_variable} == {"interpolation"}


def test_peaks_that_shift_are_said_not_to_follow_parafac():
    warnings = Completed.of(CASES / "shifted_peaks.csv").warnings
    assert "do not follow PARAFAC" in warnings["low_core_consistency"]
