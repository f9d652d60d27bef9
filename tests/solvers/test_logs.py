"""Logs, whose members each keep their own clock."""

import tracemalloc
from dataclasses import dataclass

import numpy as np
import pytest

from solvers import Axis, Censored, InputError, Observations, Settings, complete, load_model
from solvers.completion import complete_listed
from solvers.logs.memory import memory_bytes, model_bytes
from solvers.route import route
from solvers.sparse import complete_sparse
from tests.support.tables import HOUR, members, variables, wander


@dataclass
class Log:
    """By member, reading and variable."""

    times: np.ndarray
    truth: np.ndarray
    data: np.ndarray
    names: list

    @classmethod
    def generated(cls, count=20, readings=60, seed=0):
        rng = np.random.default_rng(seed)
        times = HOUR * rng.uniform(0.5, 1.5, (count, readings)).cumsum(axis=1)
        day = np.sin(2 * np.pi * times / (24 * HOUR))[..., None]
        drift = wander(rng, (readings, count, 1)).swapaxes(0, 1)
        signal = rng.normal(20, 3, (count, 1, 2)) + drift * [1, -2] + day * [2, 1]
        truth = signal + 0.1 * rng.standard_normal(signal.shape)
        data = np.where(rng.random(truth.shape) < 0.15, np.nan, truth)
        return cls(times, truth, data, list(members(count).labels))

    def part(self, who=slice(None), when=slice(None)):
        return Log(
            self.times[who, when], self.truth[who, when], self.data[who, when], self.names[who]
        )

    @property
    def axes(self):
        times = np.sort(self.times.ravel())
        time = Axis.of_times("time", list(map(str, times)), times)
        return [Axis("device", self.names), time, variables(2)]

    def cells(self, chosen):
        member, reading, variable = np.nonzero(chosen)
        time = np.searchsorted(np.sort(self.times.ravel()), self.times[member, reading])
        return np.column_stack([member, time, variable])

    @property
    def observations(self):
        seen = ~np.isnan(self.data)
        return Observations(
            (len(self.times), self.times.size, 2), self.cells(seen), self.data[seen]
        )

    def solve(self, censored=None, **settings):
        given = Settings(**settings)
        return complete_listed(self.observations, given, axes=self.axes, censored=censored)

    def score(self, model, chosen):
        """The error over that of each member's interpolation, and the intervals' coverage."""
        lines = np.empty(self.data.shape)
        for member, variable in np.ndindex(len(self.times), 2):
            series, times = self.data[member, :, variable], self.times[member]
            seen = ~np.isnan(series)
            lines[member, :, variable] = np.interp(times, times[seen], series[seen])
        fill, truth = model.predict(self.cells(chosen)), self.truth[chosen]
        ratio = np.linalg.norm(fill.values - truth) / np.linalg.norm(lines[chosen] - truth)
        return ratio, np.mean((fill.lower <= truth) & (truth <= fill.upper))


@pytest.fixture(scope="module")
def devices():
    log = Log.generated()
    return log, log.solve()


def test_blanks_are_filled_better_than_by_interpolation_which_is_the_baseline(devices):
    log, result = devices
    blanks = np.isnan(log.data) & ~np.isnan(log.data).all(axis=2, keepdims=True)
    ratio, coverage = log.score(result.model, blanks)
    assert ratio < 0.8
    assert 0.85 < coverage < 0.96
    validation = result.summary.validation
    assert {row.baseline for row in validation.by_variable} == {validation.baseline}
    assert (validation.baseline, validation.variables) == ("interpolation", 2)
    assert validation.rmse / validation.baseline_rmse == pytest.approx(ratio, rel=0.25)
    held = result.held_out
    observed = complete_tensor(log.observations)[tuple(held.indices.T)]
    np.testing.assert_array_equal(observed, held.observed)


def complete_tensor(cells):
    tensor = np.full(cells.shape, np.nan)
    tensor[tuple(cells.indices.T)] = cells.values
    return tensor


def test_times_without_a_row_are_filled_too_and_their_error_is_given_apart():
    log = Log.generated(seed=1)
    absent = np.random.default_rng(0).random((*log.times.shape, 1)) < 0.15
    absent = np.broadcast_to(absent, log.data.shape)
    log.data[absent] = np.nan
    result = log.solve()
    ratio, coverage = log.score(load_model(result.model.arrays()), absent)
    assert ratio < 1
    assert 0.85 < coverage < 0.97
    errors = result.model.predict(log.cells(absent)).values - log.truth[absent]
    for row, error in zip(
        result.summary.validation.by_variable, errors.reshape(-1, 2).T, strict=True
    ):
        assert row.rmse < row.absent_rows_rmse == pytest.approx(error.std(), rel=0.35)


def test_an_array_gives_the_same_answer_with_its_factors(devices):
    log, listed = devices
    tensor = complete_tensor(log.observations)
    result, cells = complete(tensor, axes=log.axes), log.cells(np.isnan(log.data))
    np.testing.assert_array_equal(result.fitted[tuple(cells.T)], listed.model.predict(cells).values)
    assert np.isfinite(result.completed).all()
    counted = [row.gaps + row.absent_rows_gaps for row in result.summary.validation.by_variable]
    assert counted == np.isnan(tensor).sum(axis=(0, 1)).tolist()
    tucker = result.tucker
    rebuilt = np.einsum("abc,ia,jb,kc->ijk", tucker.core, *tucker.factors, optimize=True)
    assert np.std(rebuilt - result.fitted) < 0.15 * result.fitted.std()
    assert [len(factor) for factor in result.parafac.factors] == list(tensor.shape)


def test_one_quantity_in_any_order_of_modes_and_times():
    log = Log.generated(seed=2)
    device, time, _ = log.axes
    backwards = time.take(np.arange(log.times.size)[::-1])
    result = complete(complete_tensor(log.observations)[:, ::-1, 0].T, axes=[backwards, device])
    assert result.summary.validation.baseline == "interpolation"
    assert result.summary.validation.by_variable == []
    assert result.summary.choices["bounds"] == [0, None]
    gaps = np.isnan(log.data) & [True, False]
    member, moment, _ = log.cells(gaps).T
    assert np.std(result.fitted[::-1][moment, member] - log.truth[gaps]) < 0.4


def test_memory_grows_with_the_rows_and_stays_within_its_estimate():
    peaks = []
    for count in (60, 600):
        log = Log.generated(count, readings=30)
        tracemalloc.start()
        result = log.solve(parafac_components=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    shape, observed = log.observations.shape, len(log.observations.values)
    assert peaks[1] < min(12 * peaks[0], memory_bytes(shape, observed), 8 * np.prod(shape))
    stored = [*result.model.arrays().values(), result.tucker.core, *result.tucker.factors]
    assert sum(array.nbytes for array in stored) < model_bytes(shape, observed)


def test_a_stored_model_goes_on_from_each_members_rows_and_takes_new_members(devices):
    log, whole = devices
    model = load_model(log.part(slice(15), slice(45)).solve().model.arrays())
    new = log.part(slice(None, 2, -1), slice(45, None))
    applied, gaps = model.apply(new.observations, new.axes), np.isnan(new.data)
    errors = applied.model.predict(new.cells(gaps)).values - new.truth[gaps]
    same = np.zeros(log.data.shape, dtype=bool)
    same[3:, 45:] = np.isnan(log.data[3:, 45:])
    assert errors.std() < 1.15 * np.std(
        whole.model.predict(log.cells(same)).values - log.truth[same]
    )
    blanks = gaps & ~gaps.all(axis=2, keepdims=True)
    rows = applied.summary.validation.by_variable
    assert [row.gaps for row in rows] == blanks.sum(axis=(0, 1)).tolist()

    # Nothing in these rows says what level the first variable has.
    alone = log.part(slice(15), slice(45, 46))
    alone.data = alone.truth * [np.nan, 1]
    fill = model.apply(alone.observations, alone.axes).model.predict(
        alone.cells(np.isnan(alone.data))
    )
    assert np.std(fill.values - alone.truth[:, 0, 0]) < 0.6

    strange = [*new.axes[:2], Axis("variable", ["v0", "other"], "variables")]
    with pytest.raises(InputError, match=r"does not know 'other'.*Only 'time' and 'device'"):
        model.apply(new.observations, strange)


def test_settings_and_limits_hold_within_and_between_the_rows():
    log = Log.generated(12)
    log.data[0, 20:40] = log.data[1, :, 1] = log.data[2] = log.data[3, :30, 0] = np.nan
    log.data[4, 10, 0] = np.nan
    limited = log.cells(np.arange(log.data.size).reshape(log.data.shape) == 4 * 120 + 20)
    below = Censored(limited, np.array([-np.inf]), np.array([16.0]))
    result = log.solve(below, fill="inside", max_gap="10h", bounds={"v1": (18, 22)})
    values = result.model.predict(log.cells(np.ones(log.data.shape))).values.reshape(log.data.shape)
    for left in (values[0, 20:40], values[1, :, 1], values[2], values[3, :30, 0]):
        assert np.isnan(left).all()
    assert np.isfinite(values[5:, 3:-3]).all()
    assert values[4, 10, 0] <= 16
    assert 18 <= np.nanmin(values[..., 1]) < np.nanmax(values[..., 1]) <= 22
    (empty,) = (own.message for own in result.summary.warnings if own.code == "empty_slices")
    assert "'m2'" in empty


def test_a_meter_never_runs_backwards_at_any_time():
    log, rng = Log.generated(12), np.random.default_rng(0)
    used = rng.exponential(size=log.times.shape) * (rng.random(log.times.shape) < 0.5)
    readings = used.cumsum(axis=1) + rng.uniform(0, 500, (12, 1))
    log.data[..., 0] = np.where(np.isnan(log.data[..., 0]), np.nan, readings)
    result = complete(complete_tensor(log.observations), axes=log.axes)
    assert np.diff(result.completed[..., 0], axis=1).min() > -1e-9


def test_a_log_that_is_stopped_at_once_is_interpolated(devices):
    log, _ = devices
    result, gaps = log.solve(time_limit_seconds=1e-9), np.isnan(log.data)
    fill = load_model(result.model.arrays()).predict(log.cells(gaps))
    assert fill.lower is None
    assert np.std(fill.values - log.truth[gaps]) < 1


@pytest.mark.parametrize(
    ("shape", "observed", "settings", "expected"),
    [
        ((130, 13_000, 3), 35_000, {}, "log"),
        ((3000, 5000, 12), 240_000, {}, "log"),
        ((10**5, 10**7, 3), 3 * 10**7, {}, "log"),
        ((130, 13_000, 3), 35_000, {"smooth": ()}, "dense"),
        ((130, 13_000, 3), 35_000, {"method": "constraint"}, "dense"),
        ((4, 400, 3), 1100, {}, "dense"),
        ((200, 500, 3), 15_000, {}, "dense"),
        ((10**5, 10**4, 3), 10**5, {}, "sparse"),
    ],
)
def test_only_members_that_seldom_share_a_time_are_a_log(shape, observed, settings, expected):
    axes = [Axis("member"), Axis("time", kind="line"), Axis("variable", kind="variables")]
    assert route(shape, observed, Settings(**settings), axes, censored=False) == expected


def test_a_log_that_there_is_no_room_for_is_solved_as_sparse_with_a_warning(devices):
    axes = [Axis("member"), Axis("time", kind="line"), Axis("variable", kind="variables")]
    shapes = {(130, 13_000, 3): "log", (1300, 130_000, 3): "sparse"}
    for shape, expected in shapes.items():
        assert route(shape, 3 * shape[1], Settings(), axes, censored=False, room=10**8) == expected
    log, _ = devices
    result = complete_sparse(log.observations, axes=log.axes)
    assert "order_ignored" in [warning.code for warning in result.summary.warnings]
