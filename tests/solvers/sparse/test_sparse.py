"""The sparse path, from a list of cells to predictions at cells that it never saw."""

import subprocess
import sys
import tracemalloc
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from benchmarks.sparse.problems import (
    counts,
    cp_problem,
    gaussian,
    published,
    pure_noise,
    yes_or_no,
)
from solvers import Axis, Censored, InputError, Observations, Settings, complete
from solvers.numerics.likelihoods import deviances
from solvers.sparse import check, complete_sparse, memory_bytes, model_bytes, refit_parafac, suits


@cache
def low_rank(loadings="gamma", noise=0.1):
    return cp_problem((150, 120, 60), 3, 25_000, gaussian(noise), loadings, tested=4000)


@cache
def fitted(loadings="gamma"):
    return complete_sparse(low_rank(loadings).training)


def solve(cells, axes=(), progress=None, **settings):
    settings = Settings(**{"parafac_components": 0, **settings})
    return complete_sparse(cells, settings, axes=axes, progress=progress)


def codes(result):
    return {warning.code for warning in result.summary.warnings}


def subset(cells, kept):
    return Observations(cells.shape, cells.indices[kept], cells.values[kept])


@pytest.mark.parametrize("loadings", ["gamma", "normal"])
def test_reaches_the_noise_finds_the_rank_and_knows_its_error(loadings):
    problem, result = low_rank(loadings), fitted(loadings)
    prediction = result.model.predict(problem.test.indices)
    assert problem.rmse(prediction.values) < 0.107
    assert result.summary.validation.rmse == pytest.approx(0.102, rel=0.06)
    assert 0.87 < problem.coverage(prediction) < 0.93
    assert result.summary.ranks == [3, 3, 3]
    assert result.summary.converged and not codes(result)
    assert sum(candidate.weight for candidate in result.summary.candidates) == pytest.approx(1)


def test_the_factors_are_those_of_the_data():
    problem, result = low_rank(), fitted()
    tucker, parafac, test = result.tucker, result.parafac, problem.test.indices
    rows = [factor[own] for factor, own in zip(tucker.factors, test.T, strict=True)]
    assert problem.rmse(np.einsum("abc,na,nb,nc->n", tucker.core, *rows)) < 0.107
    assert all(np.allclose(factor.T @ factor, np.eye(3)) for factor in tucker.factors)
    assert len(parafac.weights) == 3 and problem.rmse(parafac.at(test)) < 0.107
    values = problem.training.values
    residuals = values - parafac.at(problem.training.indices)
    assert parafac.explained == pytest.approx(1 - residuals @ residuals / (values @ values))
    assert parafac.explained_variation == pytest.approx(1 - np.mean(residuals**2) / values.var())
    assert parafac.core_consistency is None and "core_consistency" in parafac.reasons
    fewer = refit_parafac(tucker, problem.training, 2, Settings())
    assert len(fewer.weights) == 2 and fewer.explained < parafac.explained - 0.01


def test_exact_data_are_recovered():
    problem = low_rank(noise=0)
    assert problem.rmse(solve(problem.training).model.predict(problem.test.indices).values) < 1e-4


def test_a_mode_of_length_one_changes_nothing():
    problem = cp_problem((200, 1, 150), 2, 8000, gaussian(0.1), "normal", tested=1000)
    result = solve(problem.training)
    assert result.summary.ranks == [2, 1, 2]
    assert problem.rmse(result.model.predict(problem.test.indices).values) < 0.115


def test_eight_modes_with_a_few_huge_values():
    problem = cp_problem((6,) * 8, 2, 10_000, gaussian(0.1), tested=1000)
    result = solve(problem.training, max_iterations=12)
    assert problem.rmse(result.model.predict(problem.test.indices).values) < 0.2


def test_the_rank_rises_for_as_long_as_that_pays():
    problem = cp_problem((400, 300), 10, 40_000, gaussian(0.1), "normal", tested=2000)
    result = solve(problem.training)
    assert result.summary.ranks == [10, 10]
    assert problem.rmse(result.model.predict(problem.test.indices).values) < 0.115


def test_threads_do_not_change_the_answer():
    problem = cp_problem((300, 200, 100), 2, 90_000, gaussian(0.1), tested=100)
    answers = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            model = solve(problem.training, max_iterations=3).model
        answers.append(model.predict(problem.test.indices))
    assert np.array_equal(answers[0].values, answers[1].values)
    assert np.array_equal(answers[0].upper, answers[1].upper)


@pytest.mark.parametrize(("scale", "offset"), [(1e-200, 0), (1e200, 0), (1, -1e9)])
def test_units_do_not_matter(scale, offset):
    problem = low_rank()
    cells = replace(problem.training, values=problem.training.values * scale + offset)
    result = complete_sparse(cells, Settings(parafac_components=1))
    predicted = (result.model.predict(problem.test.indices).values - offset) / scale
    assert problem.rmse(predicted) < 0.107
    assert 0.3 < result.parafac.explained <= 1


def test_a_vast_tensor_costs_what_its_observations_do():
    problem = cp_problem((20_000, 20_000, 2_500), 2, 30_000, gaussian(0.1), tested=1000)
    fitted()
    tracemalloc.start()
    result = complete_sparse(problem.training)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    shape = problem.training.shape
    assert peak < min(150e6, memory_bytes(shape, 30_000))
    stored = [*result.model.arrays().values(), *result.tucker.factors, *result.parafac.factors]
    assert sum(array.nbytes for array in stored) < model_bytes(shape, 30_000)
    assert {"thin_slices", "empty_slices"} <= codes(result)
    mean = problem.training.values.mean()
    assert problem.rmse(result.model.predict(problem.test.indices).values) <= problem.rmse(mean)


def test_pure_noise_gets_the_mean_and_a_warning():
    problem = cp_problem((300, 300, 50), 1, 10_000, pure_noise, tested=2000)
    result = solve(problem.training)
    prediction = result.model.predict(problem.test.indices)
    assert np.allclose(prediction.values, problem.training.values.mean())
    assert "no_better_than_baseline" in codes(result)
    assert 0.86 < problem.coverage(prediction) < 0.94


def test_one_observation_a_slice_gets_the_mean_and_a_warning():
    rng, size = np.random.default_rng(0), 3000
    indices = np.stack([rng.permutation(size) for _ in range(3)], axis=1)
    cells = Observations((size,) * 3, indices, rng.normal(5, 1, size))
    result = complete_sparse(cells)
    assert np.allclose(result.model.predict([[0, 1, 2], [5, 5, 5]]).values, cells.values.mean())
    assert {"thin_slices", "no_better_than_baseline"} <= codes(result)


@pytest.mark.parametrize("values", [[7.5], [0.0] * 400, [3.0] * 400, [1.0, 2.0, 6.0]])
def test_constant_or_tiny_data_get_their_mean(values):
    indices = np.stack(np.unravel_index(np.arange(len(values)) * 7, (60, 50, 1)), axis=1)
    result = complete_sparse(Observations((60, 50, 1), indices, np.array(values)))
    assert result.model.predict([[0, 1, 0]]).values == pytest.approx(np.mean(values))
    assert ("no_validation" in codes(result)) == (len(values) < 10)
    assert "parafac_failed" not in codes(result)


def test_an_empty_slice_is_an_average_one_with_wide_intervals():
    problem = low_rank()
    result = solve(subset(problem.training, problem.training.indices[:, 0] >= 30))
    empty = replace(problem, test=subset(problem.test, problem.test.indices[:, 0] < 30))
    prediction = result.model.predict(empty.test.indices)
    assert "empty_slices" in codes(result) and np.isnan(result.tucker.factors[0][:30]).all()
    assert 0.3 < empty.rmse(prediction.values) < empty.rmse(problem.training.values.mean())
    assert empty.coverage(prediction) > 0.8


def test_cells_observed_in_whole_fibres_are_judged_on_whole_fibres():
    rng = np.random.default_rng(0)
    pairs = np.stack(np.unravel_index(rng.choice(200 * 200, 2500, replace=False), (200, 200)), 1)
    indices = np.column_stack([pairs.repeat(6, axis=0), np.tile(range(6), 2500)])
    values = rng.standard_normal(2500).repeat(6) + 0.1 * rng.standard_normal(15_000)
    result = solve(Observations((200, 200, 6), indices, values))
    assert result.summary.validation.pattern == "fibres"
    assert result.summary.validation.rmse > 0.9


def test_a_pair_has_habits_that_no_low_rank_holds():
    problem = cp_problem((80, 80, 200), 1, 40_000, gaussian(0.1), tested=2000)
    habits = np.random.default_rng(1).normal(0, 0.5, (80, 80))
    for cells in (problem.training, problem.test):
        cells.values[:] += habits[cells.indices[:, 0], cells.indices[:, 1]]
    model = solve(problem.training, max_iterations=8).model
    assert problem.rmse(model.predict(problem.test.indices).values) < 0.25


def test_ratings_keep_to_their_scale():
    def stars(rng, signal):
        return np.rint(3 + signal + rng.normal(0, 0.4, len(signal))).clip(1, 5)

    problem = cp_problem((300, 200), 2, 12_000, stars, "normal", tested=3000)
    result = solve(problem.training)
    assert result.summary.description.endswith("fills are from 1 to 5")
    kept = result.model.predict(problem.test.indices)
    assert (kept.lower.min(), kept.upper.max()) == (1, 5)
    assert solve(problem.training, bounds=False).model.predict(problem.test.indices).upper.max() > 5


@pytest.mark.parametrize(
    ("settings", "low", "high"), [({"bounds": (-1, 0.5)}, -1, 0.5), ({"nonnegative": True}, 0, 99)]
)
def test_given_bounds_are_obeyed(settings, low, high):
    problem = low_rank("normal")
    result = solve(problem.training, max_iterations=6, **settings)
    prediction = result.model.predict(problem.test.indices)
    assert prediction.lower.min() == prediction.values.min() == low
    assert prediction.upper.max() <= high and "observations_out_of_bounds" in codes(result)


def test_variables_have_their_own_units_errors_and_bounds():
    problem = cp_problem((150, 120, 4), 2, 12_000, gaussian(0.1), "normal", tested=2000)
    units = np.array([1e-3, 1, 1e3, 1e6])
    cells, test = problem.training, problem.test
    cells = replace(cells, values=(cells.values + 20) * units[cells.indices[:, 2]])
    axes = [Axis("site"), Axis("day"), Axis("quantity", list("abcd"), "variables")]
    result = solve(cells, axes, bounds={"b": (None, 20)}, parafac_components=3)
    predicted = result.model.predict(test.indices).values / units[test.indices[:, 2]] - 20
    bounded = test.indices[:, 2] == 1
    assert predicted[bounded].max() == 0
    assert np.std((predicted - test.values)[~bounded]) < 0.12
    errors = {own.label: own.rmse for own in result.summary.validation.by_variable}
    assert errors["a"] == pytest.approx(1e-4, rel=0.3) and errors["d"] == pytest.approx(
        1e5, rel=0.3
    )
    variances = np.array([test.values[test.indices[:, 2] == k].var() for k in range(4)])
    assert result.parafac.scaled_mode == 2
    assert result.parafac.explained_variation == pytest.approx(
        np.mean(1 - 0.01 / variances), abs=0.03
    )


def test_the_absolute_loss_resists_and_names_outliers():
    problem = low_rank()
    values = problem.training.values.copy()
    values[::50] += 30
    result = solve(replace(problem.training, values=values), loss="absolute")
    assert problem.rmse(result.model.predict(problem.test.indices).values) < 0.115
    named = set(map(tuple, result.outliers.indices))
    planted = set(map(tuple, problem.training.indices[::50]))
    assert planted <= named and len(named) < 1.1 * len(planted)


@pytest.mark.parametrize(("loss", "noise"), [("poisson", counts), ("bernoulli", yes_or_no)])
def test_counts_and_answers_get_their_own_loss(loss, noise):
    problem = cp_problem((120, 100, 40), 2, 40_000, noise, "normal")
    cells, test = problem.training, problem.test
    result = solve(cells)
    assert result.summary.choices["loss"] == loss
    predicted = result.model.predict(test.indices).values
    # Shifted and without bounds, the values are nothing but numbers.
    shifted = solve(replace(cells, values=cells.values - 0.5), bounds=False).model
    squared = (shifted.predict(test.indices).values + 0.5).clip(0, cells.values.max())
    ours, theirs = (deviances(loss, test.values, own).mean() for own in (predicted, squared))
    assert ours < theirs - 0.01
    for fifth in np.array_split(np.argsort(predicted), 5):
        assert predicted[fifth].mean() == pytest.approx(test.values[fifth].mean(), abs=0.04)
    named = solve(cells, loss=loss, max_iterations=6).summary.candidates
    assert all("link" in candidate.name for candidate in named if candidate.weight)


@pytest.mark.parametrize("steps", [1, 4, 150])
def test_cancelling_leaves_the_best_answer_so_far(steps):
    seen, problem = [], low_rank()
    result = solve(problem.training, progress=lambda p: seen.append(p) or len(seen) >= steps)
    assert result.summary.stop_reason == "cancelled" and len(seen) < steps + 12
    error = problem.rmse(result.model.predict(problem.test.indices).values)
    assert error == pytest.approx(result.summary.validation.rmse, rel=0.2)


@pytest.mark.parametrize(
    ("limit", "reason"),
    [({"time_limit_seconds": 1e-6}, "time_limit"), ({"max_iterations": 2}, "max_iterations")],
)
def test_a_limit_is_reported(limit, reason):
    result = solve(low_rank().training, **limit)
    assert result.summary.stop_reason == reason and "not_converged" in codes(result)


def test_limits_such_as_less_than_are_not_silently_dropped():
    censored = Censored(np.array([[0, 0, 0]]), np.array([-np.inf]), np.array([0.5]))
    settings = Settings(max_iterations=1, parafac_components=0)
    result = complete_sparse(low_rank().training, settings, censored=censored)
    assert "limits_ignored" in codes(result)


@pytest.mark.parametrize(
    ("indices", "values", "settings", "words"),
    [
        ([[0, 9]], [1.0], {}, r"cell \(0, 9\) is outside mode 1"),
        ([[-1, 0]], [1.0], {}, "outside mode 0"),
        ([[0.5, 0]], [1.0], {}, "whole numbers"),
        ([[0, 0, 0]], [1.0], {}, "row of 2"),
        ([[0, 0]], [1.0, 2.0], {}, "one real number for each"),
        ([[1, 2]], [np.nan], {}, r"cell \(1, 2\) is not a finite"),
        ([], [], {}, "no cell is observed"),
        ([[0, 0]], [-1.0], {"loss": "poisson"}, "0 or more"),
        ([[0, 0]], [2.0], {"loss": "bernoulli"}, "from 0 to 1"),
        ([[0, 0]], [1.0], {"method": "constraint"}, "use method 'auto'"),
        ([[0, 0]], [1.0], {"smooth": (0,), "fill": "inside"}, "remove 'smooth', 'fill'"),
        ([[0, 0]], [1.0], {"loss": "poisson", "bounds": {"0": (0, 5)}}, "one unit"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(indices, values, settings, words):
    with pytest.raises(InputError, match=words):
        solve(Observations((9, 9), np.array(indices), np.array(values)), **settings)


def test_a_mode_of_a_billion_is_refused_unread():
    with pytest.raises(InputError, match="'user' has 1,000,000,000 positions for 5,000"):
        check((10**9, 50), 5000, Settings(), [Axis("user"), Axis("item")])


@pytest.mark.parametrize(
    ("shape", "observed", "settings", "kind", "expected"),
    [
        ((3000, 3000), 123_000, {}, None, True),
        ((943, 1682), 100_000, {}, None, True),
        ((80, 25, 108), 21_600, {}, None, False),
        ((50, 50, 20), 2000, {}, None, False),
        ((3000, 3000), 4_000_000, {}, None, False),
        ((3000, 3000), 123_000, {}, "line", False),
        ((3000, 3000), 123_000, {"smooth": (0,)}, None, False),
        ((3000, 3000), 123_000, {"method": "constraint"}, None, False),
        ((20_000, 20_000, 2500), 5_000_000, {"smooth": (0,)}, "line", True),
    ],
)
def test_auto_takes_the_better_path(shape, observed, settings, kind, expected):
    axes = [Axis(str(mode), kind=kind) for mode in range(len(shape))]
    assert suits(shape, observed, Settings(**settings), axes) is expected


def test_a_dense_array_that_suits_comes_back_dense():
    problem = cp_problem((1000, 1000), 1, 20_000, gaussian(0.1), tested=2000)
    data = np.full((1000, 1000), np.nan)
    data[tuple(problem.training.indices.T)] = problem.training.values
    result, test = complete(data), tuple(problem.test.indices.T)
    assert result.summary.choices["sparse"] and problem.rmse(result.completed[test]) < 0.15
    assert np.array_equal(
        result.assessment.upper[test], result.model.predict(problem.test.indices).upper
    )


def test_only_a_sparse_fit_imports_the_compiler(tmp_path):
    np.savez(tmp_path / "model.npz", **fitted().model.arrays())
    script = """if True:
        import sys, numpy as np, solvers
        model = solvers.load_model(dict(np.load(sys.argv[1])))
        model.predict([[0, 0, 0]])
        model.apply(solvers.Observations((150, 120, 1), np.array([[0, 0, 0]]), np.ones(1)))
        solvers.complete(np.array([[1, 0, 2], [0, np.nan, 1], [3, 1, 0]]))
        assert "numba" not in sys.modules and "distributed" not in sys.modules
    """
    subprocess.run([sys.executable, "-c", script, tmp_path / "model.npz"], check=True)


@pytest.mark.parametrize(("name", "most"), [("douban", 0.728), ("costco", 0.150)])
def test_public_ratings(shared_data, name, most):
    problem = published(shared_data / f"{name}.npz")
    prediction = solve(problem.training).model.predict(problem.test.indices)
    assert problem.rmse(prediction.values) <= most
    assert 0.87 < problem.coverage(prediction) < 0.93
