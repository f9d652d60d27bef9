"""The library call: its checks, its decompositions and its memory."""

import tracemalloc

import numpy as np
import pytest
from pydantic import ValidationError

from benchmarks.problems import tucker_problem
from solvers import InputError, Settings, complete, estimate_memory
from solvers.algebra import multi_mode_product, unfold
from solvers.factors.tucker import decompose

CONSTRAINT = Settings(method="constraint")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ([[1, 2], [3]], "rectangular"),
        ([[1, np.inf], [3, 4]], r"cell \(0, 1\) is infinite"),
        ([[1j, 2], [3, 4]], "real numbers, not complex"),
        ([["a", "b"]], "real numbers"),
        (np.full((2, 2), np.nan), "no cell is observed"),
        (np.empty((0, 3)), "no cell is observed"),
        ([1, 2, 3], "1 modes"),
        (np.ones((1,) * 9), "9 modes"),
    ],
)
def test_unusable_data_are_refused_with_the_cause(data, cause):
    with pytest.raises(InputError, match=cause):
        complete(data, CONSTRAINT)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"rank": 3}, "rank"),
        ({"method": "as_matrix"}, "needs 'mode'"),
        ({"method": "constraint", "mode": 0}, "does not use 'mode'"),
        ({"method": "mixture", "nonnegative": True}, "does not use 'nonnegative'"),
        ({"method": "mixture", "gamma": [1, 0]}, "every 'gamma' above 0"),
        ({"gamma": [0, 0]}, "at least one weight"),
        ({"lambda": -1}, "greater than or equal to 0"),
        ({"tolerance": float("nan")}, "finite"),
    ],
)
def test_unusable_settings_are_refused_with_the_cause(settings, cause):
    with pytest.raises(ValidationError, match=cause):
        Settings(**settings)


def test_settings_survive_a_round_trip_through_json():
    for settings in (Settings(), Settings(method="as_matrix", mode="year", lambda_=2)):
        assert Settings.model_validate_json(settings.model_dump_json()) == settings


def test_settings_are_checked_against_the_tensor():
    named = Settings(smooth=["year", 0], standardize="year").resolve((3, 4), ["place", "year"])
    assert (named.smooth, named.standardize) == ((0, 1), 1)
    with pytest.raises(InputError, match="3 weights but the tensor has 2 modes"):
        Settings(gamma=[1, 1, 1]).resolve((3, 4))
    with pytest.raises(InputError, match="one of 'place', 'year'"):
        Settings(smooth=["day"]).resolve((3, 4), ["place", "year"])


def test_none_and_masks_mark_gaps_and_the_input_is_left_alone():
    data = tucker_problem((9, 8, 7), (1, 1, 1), 0.8, seed=0).data
    before = data.copy()
    expected = complete(data, CONSTRAINT).completed
    np.testing.assert_array_equal(data, before)
    masked = np.ma.array(np.nan_to_num(data), mask=np.isnan(data))
    for form in (masked, np.where(np.isnan(data), None, data).tolist(), np.asfortranarray(data)):
        np.testing.assert_array_equal(complete(form, CONSTRAINT).completed, expected)


def test_a_parafac_failure_does_not_cost_the_completion(monkeypatch):
    def fail(*args, **kwargs):
        raise np.linalg.LinAlgError

    monkeypatch.setattr("solvers.factors.decomposition.fit_observed", fail)
    problem = tucker_problem((15, 14, 13), (2, 2, 2), 0.7, seed=0)
    result = complete(problem.data, CONSTRAINT)
    assert problem.error(result.completed) < 1e-3
    assert result.parafac is None
    assert [warning.code for warning in result.summary.warnings] == ["parafac_failed"]


@pytest.mark.parametrize("threshold", [1e-2, 1e-9])
@pytest.mark.parametrize(
    ("shape", "ranks"),
    [((9, 8, 7), (2, 3, 4)), ((3, 90, 4), (2, 5, 3)), ((700, 650), (9, 9)), ((5, 60), (2, 2))],
)
def test_tucker_matches_the_svd_of_each_unfolding(shape, ranks, threshold):
    tensor = tucker_problem(shape, ranks, 1.0, seed=0).truth
    tucker = decompose(tensor, threshold)
    assert tucker.core.shape == ranks
    np.testing.assert_allclose(multi_mode_product(tucker.core, tucker.factors), tensor, atol=1e-9)
    for mode, rank in enumerate(ranks):
        expected = np.linalg.svdvals(unfold(tensor, mode))[:rank]
        np.testing.assert_allclose(tucker.singular_values[mode][:rank], expected)
        factor = tucker.factors[mode]
        np.testing.assert_allclose(factor.T @ factor, np.eye(rank), atol=1e-10)


@pytest.mark.parametrize("shape", [(80, 90, 100), (8, 9000, 10), (900, 800)])
@pytest.mark.parametrize(
    "extra",
    [
        {},
        {"tolerance": 1e-7},
        {"method": "mixture"},
        {"smooth": [1], "standardize": 0, "holdout": 0.1, "loss": "absolute", "tolerance": 1e-7},
    ],
    ids=str,
)
def test_the_memory_estimate_covers_the_peak(shape, extra):
    problem = tucker_problem(shape, [3] * len(shape), 0.5, seed=0)
    settings = Settings(**{"method": "constraint", "max_iterations": 7} | extra)
    tracemalloc.start()
    try:
        complete(problem.data, settings)
        peak = tracemalloc.get_traced_memory()[1] + problem.data.nbytes
    finally:
        tracemalloc.stop()
    assert peak <= estimate_memory(shape, int((~problem.hidden).sum()), settings) <= 5 * peak
