"""A dense fit as a model: stored as plain arrays, and applied to new slices."""

import io

import numpy as np
import pytest

from benchmarks.problems import hide, tucker_problem
from solvers import Axis, InputError, Settings, complete, load_model

NAMES = ["temp", "co2", "power"]
ROWS, OLD = 24 * 12, 24 * 10


def codes(result):
    return [warning.code for warning in result.summary.warnings]


def rmse(fill, truth, cells):
    return np.sqrt(np.mean((fill - truth)[cells] ** 2))


def times(rows):
    return Axis.of_times("time", [f"h{row}" for row in rows], 1.7e9 + 3600.0 * np.array(rows))


def columns(names=NAMES):
    return Axis("sensor", names, "variables")


def reloaded(model):
    file = io.BytesIO()
    np.savez(file, allow_pickle=False, **model.arrays())
    file.seek(0)
    return load_model(dict(np.load(file, allow_pickle=False)))


@pytest.fixture(scope="module")
def sensors():
    """The truth, the data, and a fit to their first ten days."""
    rng = np.random.default_rng(0)
    day = np.sin(2 * np.pi * np.arange(ROWS) / 24)
    drift = rng.standard_normal(ROWS).cumsum() / 6
    shapes = np.column_stack([day + drift, drift - day, 2 * day])
    truth = (shapes + 0.05 * rng.standard_normal(shapes.shape)) * [2, 90, 0.01] + [20, 900, 1]
    data = np.where(rng.random(truth.shape) < 0.15, np.nan, truth)
    return truth, data, complete(data[:OLD], axes=[times(range(OLD)), columns()])


@pytest.fixture(scope="module")
def spectra():
    """Samples of three components: the truth, the data, and a fit to all but the last four."""
    rng = np.random.default_rng(0)
    truth = np.einsum("ir,jr,kr->ijk", *(rng.random((size, 3)) for size in (16, 14, 10)))
    data = hide(truth + 0.003 * rng.standard_normal(truth.shape), 0.7, seed=0).data
    return truth, data, complete(data[:12], Settings(parafac_components=3))


def test_new_rows_are_filled_as_well_as_the_old_with_honest_intervals(sensors):
    truth, data, first = sensors
    result = reloaded(first.model).apply(data[OLD:], [times(range(OLD, ROWS)), columns()])
    gaps, bounds = np.isnan(data[OLD:]), result.assessment
    for column, row in enumerate(first.summary.validation.by_variable):
        assert rmse(result.fitted[:, column], truth[OLD:, column], gaps[:, column]) < 2 * row.rmse
    assert ((bounds.lower <= truth[OLD:]) & (truth[OLD:] <= bounds.upper))[gaps].mean() > 0.75
    assert [row.label for row in result.summary.validation.by_variable] == NAMES
    assert result.parafac.factors[0].shape == (ROWS - OLD, len(first.parafac.weights))
    assert "model_unsuited" not in codes(result)


def test_a_stored_model_is_the_same_model_and_does_not_change(sensors):
    _, data, first = sensors
    axes, before = [times(range(OLD, ROWS)), columns()], first.model.arrays()
    before = {name: array.copy() for name, array in before.items()}
    own, stored = (model.apply(data[OLD:], axes) for model in (first.model, reloaded(first.model)))
    np.testing.assert_array_equal(own.fitted, stored.fitted)
    np.testing.assert_array_equal(own.assessment.upper, stored.assessment.upper)
    np.testing.assert_equal(dict(first.model.arrays()), before)


def test_modes_labels_and_rows_may_come_in_any_order(sensors):
    _, data, first = sensors
    plain = first.model.apply(data[OLD:], [times(range(OLD, ROWS)), columns()])
    axes = [columns(NAMES[::-1]), times(range(ROWS - 1, OLD - 1, -1))]
    turned = first.model.apply(data[OLD:][::-1, ::-1].T, axes)
    np.testing.assert_allclose(turned.fitted.T[::-1, ::-1], plain.fitted)
    assert turned.summary.validation.variables == 0
    assert turned.summary.validation.by_variable[0].label == "power"
    some = first.model.apply(data[OLD:, :2], [times(range(OLD, ROWS)), columns(NAMES[:2])])
    assert np.isfinite(some.fitted).all()


def test_an_empty_new_row_continues_the_history(sensors):
    truth, _, first = sensors
    empty = np.full((1, 3), np.nan)
    soon, late = (first.model.apply(empty, [times([row]), columns()]) for row in (OLD, OLD + 240))
    assert abs(soon.fitted[0, 0] - truth[OLD, 0]) < 1
    widths = [own.assessment.upper[0, 0] - own.assessment.lower[0, 0] for own in (soon, late)]
    assert 1.5 * widths[0] < widths[1]


def test_an_unknown_label_is_named(sensors):
    _, data, first = sensors
    with pytest.raises(InputError, match="does not know 'noise' in mode 'sensor'"):
        first.model.apply(data[OLD:], [times(range(OLD, ROWS)), columns([*NAMES[:2], "noise"])])


def test_a_changed_unit_gets_the_advice_to_fit_again(sensors):
    _, data, first = sensors
    result = first.model.apply(data[OLD:] * [1, 1, 1000], [times(range(OLD, ROWS)), columns()])
    (warning,) = (w for w in result.summary.warnings if w.code == "model_unsuited")
    assert "'power'" in warning.message
    assert "fit again" in warning.message


def test_a_sample_does_not_depend_on_those_filled_with_it():
    rng = np.random.default_rng(0)
    table = rng.standard_normal((80, 2)) @ rng.standard_normal((2, 4)) + rng.normal(0, 0.1, (80, 4))
    axes = [Axis("sample", kind="members"), columns(list("abcd"))]
    model = complete(table[:60], Settings(parafac_components=0), axes=axes).model
    new = table[60:].copy()
    new[np.arange(20), np.arange(20) % 4] = np.nan
    together = model.apply(new, axes).completed
    np.testing.assert_allclose(model.apply(new[3:4], axes).completed, together[3:4], atol=1e-5)
    assert rmse(together, table[60:], np.isnan(new)) < 0.4 * table.std()


def test_further_samples_get_their_fills_and_scores(spectra):
    truth, data, first = spectra
    result = reloaded(first.model).apply(data[12:])
    assert rmse(result.fitted, truth[12:], np.isnan(data[12:])) < 0.005
    assert 0.002 < result.summary.validation.rmse < 0.006
    rebuilt = np.einsum("r,ir,jr,kr->ijk", result.parafac.weights, *result.parafac.factors)
    np.testing.assert_allclose(rebuilt, truth[12:], atol=0.02)
    np.testing.assert_array_equal(result.parafac.factors[1], first.parafac.factors[1])
    assert codes(result) == []


def test_samples_of_another_kind_get_the_advice_to_fit_again(spectra):
    other = hide(np.abs(tucker_problem((4, 14, 10), (3, 5, 5), 1, seed=1).truth), 0.7, seed=0)
    assert "model_unsuited" in codes(spectra[2].model.apply(other.data))


def test_only_one_mode_may_grow(spectra):
    with pytest.raises(InputError, match="Only one mode"):
        spectra[2].model.apply(np.ones((4, 13, 10)))
