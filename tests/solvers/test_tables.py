"""What the solvers make of times, units, bounds and limits, on small generated tables."""

from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from solvers import Axis, Censored, InputError, Settings, complete, load_model
from solvers.monitor import Monitor, Reporter
from solvers.numerics.gaussian import Gaussian
from solvers.prepare.bounds import Bounds
from solvers.prepare.encoding import Encoding
from solvers.prepare.problem import Problem
from solvers.prepare.profile import Profile
from solvers.prepare.structure import Structure
from solvers.search import tables
from solvers.search.task import Task
from solvers.validate.split import Split
from tests.support.problems import BRIEF

NAMES = ["temp", "dust", "power"]


def sensors(rows=240, seed=0, missing=0.12):
    rng = np.random.default_rng(seed)
    day, slow = np.sin(2 * np.pi * np.arange(rows) / 24), np.zeros(rows)
    for row in range(1, rows):
        slow[row] = 0.95 * slow[row - 1] + 0.25 * rng.standard_normal()
    noise = 0.08 * rng.standard_normal((3, rows))
    truth = np.column_stack([3 * (day + slow + noise[0]), np.exp(slow + noise[1]), day + noise[2]])
    return truth, np.where(rng.random(truth.shape) < missing, np.nan, truth)


def clock(hours):
    return Axis.of_times("time", [f"h{hour}" for hour in hours], 1.7e9 + 3600.0 * hours)


def solve(data, *, hours=None, censored=None, **settings):
    hours = np.arange(len(data)) if hours is None else hours
    axes = [clock(hours), Axis("sensor", NAMES[: data.shape[1]], "variables")]
    settings = Settings(parafac_components=0, **settings)
    return complete(data, settings, axes=axes, censored=censored)


def bare(data, **settings):
    return complete(data, Settings(parafac_components=0, **settings))


def table_fills(data, axes):
    """Each table model's fill, in the data's own units."""
    settings = Settings(**BRIEF)
    problem = Problem(
        data, tuple(axes), settings, Structure.of(data, axes, settings), Bounds.none()
    )
    split = replace(Split.of(problem), encoding=Encoding())
    task = Task.of(data, settings, Profile.of(data, settings), split.holdout, split.folds)
    return tables.TableFits.of(split, task, Reporter(Monitor())).whole.fills


def errors(result, truth):
    gaps = np.isnan(result.data)
    return np.sqrt(np.where(gaps, (result.fitted - truth) ** 2, 0).sum(axis=0) / gaps.sum(axis=0))


def warnings(result):
    return {warning.code: warning.message for warning in result.summary.warnings}


@pytest.mark.parametrize(("seed", "method"), [(0, solve), (1, bare), (2, "samples")])
def test_no_error_depends_on_a_columns_unit_or_zero(seed, method):
    truth, data = sensors(150, seed)
    if method == "samples":
        order = np.random.default_rng(seed).permutation(150)
        truth, data, method = truth[order], data[order], bare
    plain = errors(method(data, **BRIEF), truth)
    for factor, shift in ((1000, 0), (1, 273.15)):
        factors, shifts = np.ones(3), np.zeros(3)
        factors[seed], shifts[seed] = factor, shift
        changed = errors(method(data * factors + shifts, **BRIEF), truth * factors + shifts)
        np.testing.assert_allclose(changed / factors, plain, rtol=0.05)


@pytest.mark.parametrize("unit", [2.0**-50, 2.0**160])
def test_nor_do_series_of_one_quantity_or_their_stored_model(unit):
    _, data = sensors(44)
    data = np.maximum(data + 1, 0)

    def answers(unit):
        axes = [clock(np.arange(36)), Axis("site", kind="members")]
        settings = Settings(parafac_components=0, bounds=(0, 5 * unit), **BRIEF)
        fit = complete(data[:36] * unit, settings, axes=axes)
        assert fit.summary.choices.get("standardize") is None
        new = load_model(fit.model.arrays()).apply(
            data[36:] * unit, [clock(np.arange(36, 44)), axes[1]]
        )
        return np.vstack([fit.completed, fit.assessment.upper, new.completed]) / unit

    np.testing.assert_allclose(answers(unit), answers(1.0), atol=0.01)


def test_a_variable_that_gains_nothing_is_named():
    truth, data = sensors()
    data[:, 1] += 100 * np.random.default_rng(99).standard_normal(len(data))
    data[:, 2] = np.where(np.isnan(data[:, 2]), np.nan, 2 * truth[:, 0])
    message = warnings(solve(data, **BRIEF))["no_better_than_baseline"]
    assert "'dust'" in message
    assert "'temp'" not in message


def test_empty_rows_at_the_end_are_a_forecast_with_widening_intervals():
    truth, data = sensors(480)
    data[-12:] = np.nan
    result = solve(data)
    assert "forecast" in result.summary.validation.pattern
    assert np.abs(result.fitted - truth)[-12:, 2].max() < 0.35
    widths = (result.assessment.upper - result.assessment.lower)[:, 0]
    assert widths[-3:].mean() > 1.3 * widths[-12]
    assert "open_ends" in warnings(result)


def test_smoothing_can_be_forbidden_and_unordered_rows_stay_empty():
    _, data = sensors(100)
    data[50] = np.nan
    assert np.isfinite(bare(data, **BRIEF).fitted[50]).all()
    assert np.isnan(solve(data, smooth=(), **BRIEF).fitted[50]).all()
    shuffled = bare(data[np.random.default_rng(0).permutation(100)], **BRIEF)
    assert np.isnan(shuffled.fitted).all(axis=1).sum() == np.isnan(data).all(axis=1).sum()
    assert "empty_slices" in warnings(shuffled)


def test_rows_may_come_in_any_order_of_time():
    _, data = sensors(100)
    order = np.random.default_rng(0).permutation(100)
    shuffled, ordered = solve(data[order], hours=order, **BRIEF), solve(data, **BRIEF)
    np.testing.assert_allclose(shuffled.fitted, ordered.fitted[order])


@pytest.mark.parametrize("period", [17, 12.42])
def test_the_cycle_of_a_bare_series_is_found_unless_forbidden(period):
    rng = np.random.default_rng(0)
    truth = (np.sin(2 * np.pi * np.arange(400) / period) ** 3 + rng.normal(0, 0.05, 400))[:, None]
    data = truth.copy()
    data[200:240] = np.nan
    found, forbidden = bare(data), bare(data, periods=(), **BRIEF)
    assert found.summary.choices["periods"][0] == pytest.approx(period, rel=0.003)
    assert forbidden.summary.choices["periods"] == []
    assert errors(found, truth)[0] < 0.15 < errors(forbidden, truth)[0]
    assert bare(data, periods={"0": [period]}, **BRIEF).summary.choices["periods"] == [period]


def test_a_random_walk_has_no_cycle():
    data = np.random.default_rng(0).standard_normal((300, 1)).cumsum(axis=0)
    data[::7] = np.nan
    assert bare(data, **BRIEF).summary.choices["periods"] == []


def test_days_and_hours_are_one_time():
    truth, data = sensors(24 * 8)
    days, hours = 1.7e9 // 86400 * 86400 + 86400.0 * np.arange(8), 3600.0 * np.arange(24)
    axes = [Axis.of_times("day", range(8), days), Axis.of_times("hour", range(24), hours)]
    axes.append(Axis("sensor", NAMES, "variables"))
    result = complete(data.reshape(8, 24, 3), Settings(parafac_components=0, **BRIEF), axes=axes)
    assert result.summary.choices["periods"] == ["1d"]
    assert np.abs(result.completed.reshape(-1, 3) - truth)[:, 2].max() < 0.35


def test_given_bounds_are_obeyed_and_evident_ones_can_be_forbidden():
    _, data = sensors(100)
    result = solve(data, bounds={"temp": (-1, 1)}, **BRIEF)
    for values in (result.fitted, result.assessment.lower, result.assessment.upper):
        assert np.abs(values[:, 0]).max() == 1
    assert result.summary.choices["bounds"] == {"temp": [-1, 1], "dust": [0, None]}
    assert "'temp'" in warnings(result)["observations_out_of_bounds"]
    clipped = np.maximum(data, 0)
    assert solve(clipped, **BRIEF).assessment.lower.min() == 0
    assert solve(clipped, bounds=False, **BRIEF).assessment.lower.min() < 0


def test_a_meter_never_runs_backwards_here_or_in_new_rows():
    rng = np.random.default_rng(0)
    used = (rng.exponential(size=(260, 2)) * (np.arange(260) % 24 < 10)[:, None]).cumsum(axis=0)
    truth = np.column_stack([used[:, 0], 500 - used[:, 1], rng.standard_normal(260)])
    data = np.where(rng.random(truth.shape) < 0.2, np.nan, truth)
    result = solve(data[:240])
    hours = clock(np.arange(240, 260))
    new = result.model.apply(data[240:], [hours, Axis("sensor", NAMES, "variables")])
    for filled in (result.completed, np.vstack([truth[230], new.completed])):
        assert (np.diff(filled[:, :2], axis=0) * [1, -1] >= 0).all()
    ends, gaps = result.assessment, np.isnan(data[:240, 0])
    assert (ends.lower[:, 0] >= np.fmax.accumulate(data[:240, 0]))[gaps][1:].all()
    assert ((ends.lower <= truth[:240]) & (truth[:240] <= ends.upper))[gaps, 0].mean() > 0.85
    assert "'temp', 'dust' never turn back" in warnings(result)["direction_kept"]
    assert result.summary.choices["bounds"] == {"temp": [0, None], "dust": [0, None]}
    assert np.diff(solve(data[:240], bounds=False, **BRIEF).completed[:, 0]).min() < 0


def test_a_switch_that_is_mostly_filled_exactly_does_not_claim_to_be_always():
    rng = np.random.default_rng(0)
    state = np.cumsum(rng.random(500) < 0.06) % 2
    truth = np.column_stack(
        [state, state * (50 + rng.standard_normal(500)), np.cumsum(rng.random(500) < 0.04) % 3]
    )
    result = solve(np.where(rng.random(truth.shape) < 0.2, np.nan, truth))
    estimates = [row.rmse for row in result.summary.validation.by_variable]
    assert (estimates > errors(result, truth) / 2).all()


def test_limits_inform_the_fit():
    truth, data = sensors()
    over = truth[:, 0] > 2.5
    data[over, 0] = np.nan
    cells = np.column_stack([np.flatnonzero(over), np.zeros(over.sum(), dtype=int)])
    limits = Censored(cells, np.full(len(cells), 2.5), np.full(len(cells), np.inf))
    result = solve(data, censored=limits, **BRIEF)
    assert result.assessment.lower[over, 0].min() >= 2.5
    assert np.std((result.fitted - truth)[over, 0]) < 0.8 * np.std(truth[over, 0])
    with pytest.raises(InputError, match="make it NaN"):
        solve(truth, censored=Censored(cells[:1], np.zeros(1), np.ones(1)))


@pytest.mark.parametrize("method", [BRIEF, {"method": "constraint"}], ids=["auto", "constraint"])
def test_fill_and_max_gap_leave_what_they_say(method):
    data = sensors(60, missing=0)[0]
    data[:4, 0] = data[20:26, 1] = data[40:43, 2] = np.nan

    def left(**settings):
        return np.isnan(solve(data, **method, **settings).completed).sum(axis=0).tolist()

    assert left(fill="inside") == [4, 0, 0]
    assert left(max_gap=3) == [4, 6, 0]
    assert left(max_gap="5h") == [0, 6, 0]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"bounds": {"rh": (0, 1)}}, "names the variable 'rh'.*'temp', 'dust'"),
        ({"angles": [7]}, "names the variable 7"),
        ({"periods": {"depth": [3]}}, "names mode 'depth'"),
        ({"bounds": (2, 1)}, "low end first"),
        ({"max_gap": "soon"}, "not a duration"),
    ],
)
def test_settings_that_do_not_fit_the_table_are_refused(settings, cause):
    with pytest.raises((InputError, ValidationError), match=cause):
        solve(sensors(10)[1], **settings)


def test_a_duration_needs_times():
    with pytest.raises(InputError, match="no mode holds times"):
        bare(sensors(10)[1], max_gap="1h")


def test_a_run_that_is_stopped_at_once_still_interpolates():
    truth, data = sensors()
    result = solve(data, time_limit_seconds=1e-9)
    assert {"no_validation", "not_converged"} <= warnings(result).keys()
    assert errors(result, truth)[0] < 0.3 * truth[:, 0].std()


def test_a_long_table_gets_corrections_that_learn_what_a_gaussian_cannot():
    rng = np.random.default_rng(0)
    truth = rng.standard_normal((4000, 3))
    truth[:, 2] = np.where(truth[:, 0] * truth[:, 1] > 0, 1, -1) + 0.1 * truth[:, 2]
    data = truth.copy()
    data[::5, 2] = np.nan
    result = bare(data, holdout=0.5)
    assert np.sqrt(np.mean((result.fitted - truth)[::5, 2] ** 2)) < 0.5
    errors = {candidate.name: candidate.rmse for candidate in result.summary.candidates}
    assert max(errors["boosted trees"], errors["network"]) < 0.97 * errors["regression"]
    stored = load_model(result.model.arrays())
    again = stored.apply(data[:500]).fitted
    assert np.sqrt(np.mean((again - truth[:500])[::5, 2] ** 2)) < 0.5


@pytest.mark.parametrize(("rows", "columns"), [(30, 5), (1500, 7)], ids=["padded", "by count"])
def test_a_rows_regression_is_the_gaussians_conditional_at_every_cell(rows, columns):
    rng = np.random.default_rng(0)
    data = rng.standard_normal((rows, columns)) @ rng.standard_normal((columns, columns))
    data[rng.random(data.shape) < 0.4] = data[0] = np.nan
    model = Gaussian.fit(data[None], np.arange(columns))
    (means,), (deviations,) = model.predict(data[None])
    covariance = np.linalg.inv(model.precision)
    for row, column in np.ndindex(30, columns):
        given = ~np.isnan(data[row]) & (np.arange(columns) != column)
        slopes = np.linalg.solve(covariance[given][:, given], covariance[given, column])
        mean = model.mean[column] + slopes @ (data[row] - model.mean)[given]
        variance = covariance[column, column] - slopes @ covariance[given, column]
        assert (means[row, column], deviations[row, column] ** 2) == pytest.approx((mean, variance))


def test_cycles_that_are_estimated_apart_do_not_loosen_a_tie_between_series():
    truth = sensors(rows=24 * 21)[0]
    truth[:, 1] = 2 * truth[:, 0] + 0.01 * np.random.default_rng(1).standard_normal(len(truth))
    data = truth.copy()
    data[100:170, 0] = data[300:370, 1] = np.nan
    fills = table_fills(data, [clock(np.arange(len(data))), Axis("sensor", NAMES, "variables")])
    assert np.abs(fills["autoregression"][0] - truth)[300:370, 1].mean() < 0.08


def test_a_series_that_a_member_lacks_follows_its_others_even_where_they_have_gaps():
    rng, years = np.random.default_rng(0), np.arange(12.0)
    people = 10 ** rng.uniform(4, 8, (40, 1)) * np.exp(rng.normal(0.02, 0.01, (40, 1)) * years)
    truth = np.stack([people, people * rng.uniform(0.45, 0.55, (40, 1))], axis=2)
    table = truth.copy()
    table[::5, :, 1] = table[::5, 3:9, 0] = np.nan
    axes = [Axis("country", kind="members"), Axis("year", kind="line"), Axis("v", kind="variables")]
    fills = table_fills(table, axes)
    for name in ("smoother", "regression, log"):
        np.testing.assert_allclose(fills[name][::5, :, 1], truth[::5, :, 1], rtol=0.3)


def test_a_station_without_a_sensor_gets_about_what_the_others_read():
    rng, rows = np.random.default_rng(4), 100
    shared = sensors(rows)[0][:, :2] + np.array([30, 5])
    truth = shared + rng.normal(0, 0.3, (10, 1, 2)) + rng.normal(0, 0.2, (10, rows, 2))
    data = truth.copy()
    data[0, :, 0] = np.nan
    time = Axis.of_times("time", [""] * rows, 3600.0 * np.arange(rows))
    axes = [Axis("station", kind="members"), time, Axis("sensor", NAMES[:2], "variables")]
    result = complete(data, Settings(parafac_components=0), axes=axes)
    error = np.sqrt(np.mean((result.fitted - truth)[0, :, 0] ** 2))
    assert error < 2 * result.summary.validation.by_variable[0].rmse < 1.5


@pytest.mark.parametrize("seed", range(24))
def test_awkward_tables_are_filled_with_sane_values(seed):
    rng = np.random.default_rng(seed)
    rows = [2, 5, 7, 12, 60][seed % 5]
    kinds = [
        np.full(rows, 7.0),
        np.zeros(rows),
        np.arange(rows) * 1e12,
        1e9 + rng.standard_normal(rows),
        1e-100 * rng.random(rows),
        rng.standard_cauchy(rows),
        rng.random(rows) < 0.1,
    ]
    truth = np.column_stack([kinds[k] for k in rng.integers(7, size=1 + seed % 3)]).astype(float)
    data = np.where(rng.random(truth.shape) < [0, 0.3, 0.8][seed // 3 % 3], np.nan, truth)
    data[0] = truth[0]
    hours = np.arange(rows) if seed % 2 else np.cumsum(rng.choice([1e-3, 1, 500], rows))
    result = solve(data, hours=hours)
    low, high = np.nanmin(data, axis=0), np.nanmax(data, axis=0)
    few = np.count_nonzero(~np.isnan(data), axis=0) < 3
    slack = 30 * (high - low) + np.where(few, 3, 1e-3) * np.abs(high) + 1e-6 * (high == 0)
    assert ((low - slack <= result.fitted) & (result.fitted <= high + slack)).all()
    if result.assessment:
        assert (result.assessment.lower <= result.assessment.upper).all()


@pytest.mark.parametrize("method", [BRIEF, {"method": "constraint"}], ids=["auto", "constraint"])
def test_the_largest_floats_are_kept_but_do_not_inform_the_fills(method):
    _, data = sensors(100)
    marked, largest = data.copy(), np.finfo(float).max
    data[[5, 50], 0], marked[[5, 50], 0] = np.nan, [largest, -largest]
    result, gaps = solve(marked, **method), np.isnan(marked)
    np.testing.assert_array_equal(result.completed[gaps], solve(data, **method).completed[gaps])
    assert result.completed[[5, 50], 0].tolist() == [largest, -largest]
    assert "there are 2," in warnings(result)["values_set_aside"]
    with pytest.raises(InputError, match="too large to compute with"):
        bare(np.full((3, 3), largest))
