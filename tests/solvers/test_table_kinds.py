"""What holds for every kind of table: honest estimates, and a stored model as good as the fit."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache
from threading import Event

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from solvers import Settings, complete, load_model
from solvers.monitor import Monitor
from tests.support import tables


@cache
def solved(kind, seed):
    table = kind(np.random.default_rng(seed))
    return table, table.solve()


def estimates(result):
    validation = result.summary.validation
    return np.array([row.rmse for row in validation.by_variable] or [validation.rmse])


def geometric_mean(values):
    return np.exp(np.log(values).mean())


@pytest.mark.parametrize("kind", [tables.series, tables.samples, tables.subjects, tables.panel])
def test_no_estimate_is_clearly_under_the_noise_and_the_intervals_cover(kind):
    coverages = []
    for seed in range(4):
        table, result = solved(kind, seed)
        noisy = table.noise > 0
        assert (estimates(result) > 0.9 * table.noise)[noisy].all()
        assert (
            0.75
            < geometric_mean(estimates(result)[noisy] / table.errors(result.fitted)[noisy])
            < 1.3
        )
        coverages.append(table.coverage(result)[noisy])
    assert np.mean(coverages, axis=0).min() > 0.85
    assert np.mean(coverages) < 0.95


@pytest.mark.parametrize("kind", tables.KINDS)
def test_a_stored_model_errs_about_as_much_as_a_fit_to_everything(kind):
    ratios, coverages = [], []
    for seed in range(2):
        table, whole = solved(kind, seed)
        cut, noisy = len(table.data) * 3 // 4, table.noise > 0
        new = table[cut:]
        applied = load_model(table[:cut].solve().model.arrays()).apply(new.data, new.axes)
        ratios.append(new.errors(applied.fitted)[noisy] / new.errors(whole.fitted[cut:])[noisy])
        coverages.append(new.coverage(applied)[noisy])
        assert "model_unsuited" not in [warning.code for warning in applied.summary.warnings]
    assert geometric_mean(ratios) < 1.1
    assert np.mean(coverages) > 0.8


def test_the_stored_model_is_the_one_that_answered():
    table, result = solved(tables.series, 0)
    model = load_model(result.model.arrays())
    members = {own.name for own in result.summary.candidates if own.weight}
    assert set(model.ensemble.names) == members
    again, gaps = model.apply(table.data, table.axes), np.isnan(table.data)
    assert not model.ensemble.table.arrays
    np.testing.assert_allclose(again.fitted[gaps], result.fitted[gaps])
    np.testing.assert_allclose(again.assessment.upper[gaps], result.assessment.upper[gaps])


def test_array_models_are_stored_with_the_weights_that_they_answered_with():
    _, result = solved(tables.panel, 0)
    ensemble = load_model(result.model.arrays()).ensemble
    weights = dict(zip(ensemble.names, ensemble.weights.mean(axis=1), strict=True))
    assert weights == {own.name: own.weight for own in result.summary.candidates if own.weight}
    assert sum(weights[member.name] for member in ensemble.table.arrays) > 0.5


def test_a_time_limit_keeps_the_models_that_have_finished(monkeypatch):
    table, whole = solved(tables.series, 0)
    reports, errors = [], {}
    monkeypatch.setattr(Monitor, "seconds", property(lambda _: reports[-1] if reports else 0))
    for steps in (1, 4, 8):
        reports.clear()
        settings = Settings(parafac_components=0, time_limit_seconds=steps)
        result = complete(
            table.data, settings, axes=table.axes, progress=lambda at: reports.append(at.iteration)
        )
        assert result.summary.stop_reason == "time_limit"
        errors[steps] = geometric_mean(table.errors(result.fitted) / table.errors(whole.fitted))
    assert errors[1] > errors[4] > errors[8]
    assert errors[8] < 1.1
    names = [candidate.name for candidate in result.summary.candidates]
    assert "smoother" in names
    assert "autoregression" not in names
    assert table.coverage(result).mean() > 0.85


@pytest.mark.parametrize(
    ("kind", "size"), [(tables.series, 600), (tables.samples, 400), (tables.panel, 40)]
)
def test_ten_times_the_rows_give_no_larger_error(monkeypatch, kind, size):
    table = kind(np.random.default_rng(0), 10 * size)
    short, stages = table[:size], set()
    for limit in ("_LEAST_PART", "_LARGEST_PART"):
        monkeypatch.setattr(f"solvers.prepare.parts.{limit}", 2 * short.data.size)
    settings = Settings(parafac_components=0, holdout=0.2)
    long = complete(table.data, settings, axes=table.axes, progress=lambda at: stages.add(at.stage))
    assert "filling" in stages
    alone = short.errors(short.solve(holdout=0.2).fitted)
    assert geometric_mean(short.errors(long.fitted[:size]) / alone) < 1.03
    assert 0.85 < geometric_mean(estimates(long) / table.errors(long.fitted)) < 1.2
    assert 0.86 < table.coverage(long).mean() < 0.95
    held = long.assessment.held_out
    np.testing.assert_array_equal(table.data[tuple(held.indices.T)], held.observed)


def test_a_column_that_is_seldom_observed_is_in_the_part_that_a_long_table_is_fitted_to(
    monkeypatch,
):
    for limit in ("_LEAST_PART", "_LARGEST_PART"):
        monkeypatch.setattr(f"solvers.prepare.parts.{limit}", 4000)
    table = tables.series(np.random.default_rng(0), 6000)
    table.data[:300, 1] = table.data[500:, 1] = np.nan
    result = table.solve(holdout=0.2)
    seen = table.truth[300:500, 1]
    assert np.abs(result.fitted[:, 1] - table.truth[:, 1]).mean() < 1.5 * table.truth[:, 1].std()
    assert seen.min() < result.fitted[:, 1].mean() < seen.max()


def test_overlapping_runs_give_the_callers_threads_back():
    def counts():
        return [own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"]

    table, begun, ended = tables.samples(np.random.default_rng(0), 40), [Event(), Event()], Event()

    def run(number, awaited):
        def wait(progress):
            begun[number].set()
            assert awaited.wait(60)

        settings = Settings(parafac_components=0, holdout=0.5)
        complete(table.data, settings, axes=table.axes, progress=wait, threads=lambda: 2)
        ended.set()

    # The first run to begin is the first to end, so their limits do not nest.
    with threadpool_limits(3), ThreadPoolExecutor(2) as pool:
        before, first = counts(), pool.submit(run, 0, begun[1])
        assert begun[0].wait(60)
        second = pool.submit(run, 1, ended)
        first.result(), second.result()
        assert counts() == before
        assert max(before) == 3
