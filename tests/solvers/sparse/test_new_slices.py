"""A stored sparse model, applied to slices that it has not seen."""

import io
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.sparse.problems import Problem, counts, cp_problem, gaussian
from solvers import Axis, InputError, Observations, load_model
from solvers.sparse import complete_sparse

SHAPE, OLD = (100, 80, 50), 40
NAMES = ("user", "item", "day")


def axes(days):
    labels = range(SHAPE[0]), range(SHAPE[1]), days
    return [
        Axis(name, [f"{name}{k}" for k in own]) for name, own in zip(NAMES, labels, strict=True)
    ]


def days(cells, first, end):
    kept = (first <= cells.indices[:, 2]) & (cells.indices[:, 2] < end)
    indices = cells.indices[kept] - [0, 0, first]
    return Observations((*SHAPE[:2], end - first), indices, cells.values[kept])


@cache
def split(kind="plain"):
    """A model of the old days, reloaded from a file; and the problem of the new days."""
    noise = counts if kind == "counts" else gaussian(0.1)
    problem = cp_problem(SHAPE, 2, 40_000, noise, "normal", tested=10_000)
    if kind == "habits":
        habits = np.random.default_rng(1).normal(0, 0.5, SHAPE[:2])
        for cells in (problem.training, problem.test):
            cells.values[:] += habits[cells.indices[:, 0], cells.indices[:, 1]]
    result = complete_sparse(days(problem.training, 0, OLD), axes=axes(range(OLD)))
    file = io.BytesIO()
    np.savez(file, **result.model.arrays())
    model = load_model(dict(np.load(io.BytesIO(file.getvalue()), allow_pickle=False)))
    new = Problem(*(days(cells, OLD, SHAPE[2]) for cells in (problem.training, problem.test)))
    return result, model, new


NEW_AXES = axes(range(OLD, SHAPE[2]))


def codes(result):
    return {warning.code for warning in result.summary.warnings}


@pytest.mark.parametrize("kind", ["plain", "counts", "habits"])
def test_new_days_are_filled_as_well_as_the_old(kind):
    first, model, new = split(kind)
    before = first.model.predict(new.test.indices)
    result = model.apply(new.training, NEW_AXES)
    prediction = load_model(result.model.arrays()).predict(new.test.indices)
    assert new.rmse(prediction.values) < 1.15 * first.summary.validation.rmse
    assert result.summary.validation.rmse == pytest.approx(new.rmse(prediction.values), rel=0.15)
    assert 0.86 < new.coverage(prediction) < 0.94 and "model_unsuited" not in codes(result)
    after = model.predict(new.test.indices)
    assert np.array_equal(before.values, after.values) and np.array_equal(before.lower, after.lower)


def test_scores_are_on_the_stored_loadings():
    first, model, new = split()
    parafac = model.apply(new.training, NEW_AXES).parafac
    assert np.array_equal(parafac.factors[0], first.parafac.factors[0])
    assert new.rmse(parafac.at(new.test.indices)) < 0.11 and parafac.explained > 0.98


@pytest.mark.parametrize("kind", ["plain", "habits"])
def test_modes_and_labels_may_come_in_any_order(kind):
    _, model, new = split(kind)
    expected = model.apply(new.training, NEW_AXES).model.predict(new.test.indices)

    def turned(indices):
        return np.column_stack([indices[:, 2], SHAPE[0] - 1 - indices[:, 0], indices[:, 1]])

    users, items, later = NEW_AXES
    cells = Observations((10, *SHAPE[:2]), turned(new.training.indices), new.training.values)
    result = model.apply(cells, [later, Axis("user", users.labels[::-1]), items])
    prediction = result.model.predict(turned(new.test.indices))
    assert np.allclose(prediction.values, expected.values, atol=1e-4)
    assert np.allclose(prediction.upper, expected.upper, atol=1e-3)


def test_an_array_comes_back_as_an_array():
    _, model, new = split()
    data = np.full(new.training.shape, np.nan)
    data[tuple(new.training.indices.T)] = new.training.values
    assert new.rmse(model.apply(data).completed[tuple(new.test.indices.T)]) < 0.11


def test_a_known_slice_keeps_its_history():
    first, model, new = split()
    cell, others = np.array([[0, 0, 0]]), new.test.indices * [1, 1, 0]
    one = Observations((*SHAPE[:2], 1), cell, first.model.predict(cell).values)
    filled = model.apply(one, axes([0])).model.predict(others).values
    assert np.allclose(filled, first.model.predict(others).values, atol=0.01)


@pytest.mark.parametrize("kind", ["plain", "counts"])
def test_data_of_another_kind_get_a_warning_and_honest_intervals(kind):
    _, model, _ = split(kind)
    other = cp_problem((*SHAPE[:2], 10), 2, 5000, gaussian(0.1), "normal", tested=2000, seed=9)
    other = Problem(*(replace(own, values=5 * own.values) for own in (other.training, other.test)))
    result = model.apply(other.training, NEW_AXES)
    assert "Fit again" in result.summary.warnings[0].message and "model_unsuited" in codes(result)
    assert other.coverage(result.model.predict(other.test.indices)) > 0.85


def test_an_unknown_label_is_named():
    _, model, new = split()
    users, items, later = NEW_AXES
    with pytest.raises(InputError, match="does not know 'stranger'"):
        model.apply(new.training, [Axis("user", ["stranger", *users.labels[1:]]), items, later])


def test_a_damaged_model_is_refused():
    arrays = dict(split()[1].arrays())
    del arrays["predictor.fits.0.table"]
    with pytest.raises(InputError, match="damaged"):
        load_model(arrays)
