"""What the convex methods recover, how they stop, and the data they must cope with."""

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from benchmarks.problems import hide, tucker_problem
from solvers import InputError, Settings, complete
from solvers.numerics.likelihoods import deviances

METHODS = [{"method": "constraint"}, {"method": "mixture"}, {"method": "as_matrix", "mode": 0}]


def run(data, progress=None, **settings):
    settings = {"method": "constraint", "parafac_components": 0} | settings
    return complete(data, Settings(**settings), progress=progress)


def codes(result):
    return [warning.code for warning in result.summary.warnings]


def easy(seed=0, noise=0.0):
    return tucker_problem((20, 18, 16), (2, 3, 2), 0.6, seed, noise)


@pytest.mark.parametrize(
    ("shape", "ranks", "fraction"),
    [
        ((50, 50, 20), (7, 8, 9), 0.35),
        ((60, 40), (3, 3), 0.6),
        ((400, 350, 2), (30, 30, 2), 0.6),
        ((6, 400, 7), (2, 2, 2), 0.8),
        ((40, 3, 3, 40), (3, 2, 2, 3), 0.6),
        ((4,) * 8, (1,) * 8, 0.9),
    ],
)
def test_recovers_the_tensor_and_its_ranks(shape, ranks, fraction):
    problem = tucker_problem(shape, ranks, fraction, seed=0)
    result = run(problem.data)
    assert problem.error(result.fitted) < (1e-3 if len(shape) < 8 else 0.05)
    assert result.summary.ranks == list(ranks)
    assert result.summary.duality_gap <= 1e-3
    np.testing.assert_array_equal(result.fitted[~problem.hidden], problem.data[~problem.hidden])


def test_mixture_finds_the_one_low_rank_mode():
    problem = tucker_problem((50, 50, 20), (50, 50, 5), 0.7, seed=0)
    result = run(problem.data, method="mixture")
    assert problem.error(result.fitted) < 1e-2
    assert [part.rank for part in result.summary.components] == [0, 0, 5]
    assert result.summary.components[2].share > 0.99


@pytest.mark.parametrize("method", METHODS, ids=str)
@pytest.mark.parametrize("scale", [1e-200, 1e-8, 1e8, 1e200])
def test_scaling_the_data_scales_the_answer(method, scale):
    data = easy(noise=0.1).data
    plain = run(data, lambda_=0.02, **method)
    scaled = run(data * scale, lambda_=0.02 * scale, **method)
    np.testing.assert_allclose(scaled.fitted / scale, plain.fitted, atol=1e-7)
    assert scaled.summary.objective / scale == pytest.approx(plain.summary.objective)
    assert scaled.summary.ranks == plain.summary.ranks


def test_small_variation_on_a_large_offset_is_resolved():
    problem = easy()
    offset = 1e4 * problem.truth.std()
    assert problem.error(run(problem.data + offset).fitted - offset) < 1e-2


def test_threads_do_not_change_the_answer():
    data = tucker_problem((100, 100, 90), (3, 3, 3), 0.5, seed=0, noise=0.05).data
    settings = Settings(method="constraint", max_iterations=6, parafac_components=0)
    with threadpool_limits(2):
        both = complete(data, settings).fitted
        np.testing.assert_array_equal(complete(data, settings, threads=lambda: 1).fitted, both)
    with threadpool_limits(1):
        np.testing.assert_allclose(complete(data, settings).fitted, both, atol=1e-2 * both.std())


def test_an_exact_fit_is_at_hand_long_before_it_is_certified():
    problem = tucker_problem((50, 50, 20), (7, 8, 9), 0.35, seed=0)
    result = run(problem.data, max_iterations=2)
    assert problem.error(result.fitted) < 1e-3
    assert not result.summary.converged


def test_the_shortcut_does_no_harm_where_few_cells_leave_its_model_open(monkeypatch):
    problems = [tucker_problem((5, 5, 5), (1, 1, 1), 0.9, seed) for seed in range(30)]
    problems += [tucker_problem((4, 6, 7), (2, 2, 2), 0.8, seed) for seed in range(10)]
    results = [run(problem.data).summary for problem in problems]
    monkeypatch.setattr("solvers.convex.shortcut.Shortcut.due", lambda *_: False)
    for problem, result in zip(problems, results, strict=True):
        plain = run(problem.data).summary
        assert result.converged
        assert result.iterations < 2 * plain.iterations + 10
        assert result.objective == pytest.approx(plain.objective, rel=1e-3)


@pytest.mark.parametrize("loss", ["poisson", "bernoulli"])
class TestCounts:
    def test_predicts_better_than_the_squared_loss_and_the_mean(self, loss):
        truth, rng = easy().truth, np.random.default_rng(0)
        odds = np.exp(np.clip(truth / truth.std(), -2, 2) - 0.7)
        drawn = rng.poisson(odds) if loss == "poisson" else rng.binomial(1, odds / (1 + odds))
        problem = hide(drawn, 0.6, seed=0)
        result = run(problem.data, loss=loss, holdout=0.1)
        rivals = run(problem.data).fitted, np.full(drawn.shape, drawn.mean())
        hidden = problem.hidden
        own, *others = (
            deviances(loss, drawn[hidden], f[hidden]).mean() for f in (result.fitted, *rivals)
        )
        assert own < min(others)
        assert result.fitted[hidden].mean() == pytest.approx(drawn.mean(), rel=0.1)
        assert result.assessment.lower.min() >= 0
        assert loss == "poisson" or result.assessment.upper.max() <= 1

    @pytest.mark.parametrize("value", [0, 1])
    def test_constant(self, loss, value):
        result = run(easy().data * 0 + value, loss=loss)
        assert result.summary.converged
        np.testing.assert_allclose(result.fitted, value, atol=0.01)

    def test_bad_input_names_its_cause(self, loss):
        with pytest.raises(InputError, match="these run from -"):
            run(easy().data, loss=loss)
        for setting in ({"lambda": 0}, {"standardize": 0}):
            with pytest.raises(ValueError, match=next(iter(setting))):
                run(np.eye(3), loss=loss, **setting)


class TestStopping:
    def test_iteration_limit(self):
        result = run(easy().data, max_iterations=3)
        assert (result.summary.stop_reason, result.summary.iterations) == ("max_iterations", 3)
        assert not result.summary.converged
        assert codes(result) == ["not_converged"]

    def test_time_limit_still_gives_a_certified_point(self):
        result = run(easy().data, time_limit_seconds=1e-9)
        assert result.summary.stop_reason == "time_limit"
        assert 1e-3 < result.summary.duality_gap <= 1

    def test_cancellation(self):
        result = run(easy().data, progress=lambda step: step.iteration >= 4)
        assert (result.summary.stop_reason, result.summary.iterations) == ("cancelled", 5)

    def test_progress_comes_at_every_iteration_and_history_ends_on_the_result(self):
        seen = []
        result = run(easy().data, progress=seen.append)
        solving = [step.iteration for step in seen if step.stage == "solving"]
        assert solving == list(range(1, result.summary.iterations + 1))
        assert result.history[-1].duality_gap == result.summary.duality_gap
        assert result.history[-1].objective == result.summary.objective


@pytest.mark.parametrize("method", METHODS, ids=str)
class TestPlainData:
    @pytest.mark.parametrize("value", [0.0, -3.5])
    def test_constant(self, method, value):
        data = np.where(np.isnan(tucker_problem((12, 9, 8), (1, 1, 1), 0.9, 0).data), np.nan, value)
        result = run(data, **method)
        assert result.summary.converged
        np.testing.assert_allclose(result.fitted, value, atol=0.02)

    def test_integers_without_a_gap(self, method):
        data = np.arange(24).reshape(2, 3, 4)
        result = run(data, **method)
        assert result.summary.converged
        np.testing.assert_array_equal(result.completed, data)

    def test_a_mode_of_size_one(self, method):
        problem = tucker_problem((40, 1, 30), (2, 1, 2), 0.7, seed=0)
        assert problem.error(run(problem.data, **method).fitted) < 1e-2

    def test_a_single_observation(self, method):
        data = np.full((3, 4, 2), np.nan)
        data[1, 2, 0] = 5
        np.testing.assert_array_equal(run(data, **method).fitted, data)

    def test_an_observed_zero_is_an_observation(self, method):
        data = easy().data + 1
        data[3, 4, 5] = 0
        assert run(data, **method).fitted[3, 4, 5] == 0


class TestCellsWithoutEvidence:
    def test_an_empty_slice_stays_empty(self):
        problem = easy()
        problem.data[:, 4] = np.nan
        result = run(problem.data, parafac_components=2, holdout=0.1)
        for tensor in (result.fitted, result.assessment.lower):
            assert np.isnan(tensor[:, 4]).all()
            assert np.isnan(tensor).sum() == tensor[:, 4].size
        assert np.isnan(result.parafac.factors[1][4]).all()
        assert codes(result) == ["empty_slices"]
        sample = result.assessment.held_out
        np.testing.assert_array_equal(problem.data[tuple(sample.indices.T)], sample.observed)

    def test_as_matrix_cannot_fill_an_empty_fibre_but_constraint_can(self):
        problem = easy()
        problem.data[:, 2, 3] = np.nan
        result = run(problem.data, method="as_matrix", mode=0)
        assert np.isnan(result.fitted).sum() == np.isnan(result.fitted[:, 2, 3]).sum() == 20
        assert codes(result) == ["empty_fibres"]
        assert problem.error(run(problem.data).fitted) < 1e-3

    def test_smoothing_interpolates_an_empty_slice(self):
        time = np.linspace(0, 1, 60)
        truth = np.random.default_rng(0).normal(size=(8, 9, 2)) @ [np.sin(5 * time), time]
        data = truth.copy()
        data[:, :, 20] = np.nan
        error = run(data, smooth=[2]).fitted[:, :, 20] - truth[:, :, 20]
        assert np.linalg.norm(error) < 0.03 * np.linalg.norm(truth[:, :, 20])

    def test_a_lambda_that_leaves_nothing_is_named(self):
        assert codes(run(easy().data, lambda_=1e3)) == ["lambda_too_large"]


class TestWhatUsersKnow:
    @pytest.mark.parametrize("size", [10, 1e5])
    def test_absolute_loss_names_the_outliers(self, size):
        problem = tucker_problem((30, 24, 20), (3, 3, 3), 0.7, seed=0)
        random = np.random.default_rng(1)
        wrong = ~problem.hidden & (random.random(problem.data.shape) < 0.05)
        data = problem.data + wrong * size * problem.truth.std() * random.choice(
            [-1, 1], wrong.shape
        )
        result = run(data, loss="absolute")
        assert problem.error(result.fitted) < 1e-2
        assert sorted(map(tuple, result.outliers.indices)) == sorted(map(tuple, np.argwhere(wrong)))

    def test_nonnegative(self):
        data = np.maximum(easy().data, -0.01)
        assert run(data).fitted.min() < 0
        result = run(data, nonnegative=True, parafac_components=2)
        assert result.fitted.min() == 0
        assert min(factor.min() for factor in result.parafac.factors) >= 0
        assert codes(result) == ["negative_observations"]

    def test_standardize_evens_out_units(self):
        problem = easy()
        units = np.logspace(-6, 6, 18)[:, None]
        result = run(problem.data * units, standardize=1)
        assert problem.error(result.fitted / units) < 1e-3
        assert result.summary.ranks == [2, 3, 2]
        assert problem.error(run(problem.data * units).fitted / units) > 0.1

    def test_holdout_estimates_the_error_without_changing_the_answer(self):
        problem = easy(noise=0.2)
        result = run(problem.data, holdout=0.1)
        np.testing.assert_array_equal(result.fitted, run(problem.data).fitted)
        noise = 0.2 * problem.truth.std()
        expected = np.hypot(problem.rmse(result.fitted), noise)
        assert result.summary.validation.rmse == pytest.approx(expected, rel=0.2)
