"""The paper's results, through HTTP, the broker, a worker and the database."""

import numpy as np
import pytest

from benchmarks.problems import hide, load_amino, load_hangzhou, tucker_problem
from tests.api.calls import completed, numbers, ok, solve, upload


@pytest.fixture
def figure(record_property):
    """Keeps a measured figure, which `pytest -rP` shows."""

    def keep(name, value):
        record_property(name, str(value))
        print(f"{name}: {value}")
        return value

    return keep


def best_matches(true, found):
    """For each true column, the cosine of the nearest found column."""
    true, found = (matrix / np.linalg.norm(matrix, axis=0) for matrix in (true, found))
    return np.abs(true.T @ found)


def test_exact_recovery_from_35_percent(client, figure):
    errors = []
    for seed in range(5):
        problem = tucker_problem((50, 50, 20), (7, 8, 9), 0.35, seed)
        job = solve(client, problem.data)
        errors.append((problem.error(completed(client, job)), job["result"]["ranks"]))
    error, ranks = sorted(figure("errors and ranks", errors))[2]
    assert error < 1e-3
    assert ranks == [7, 8, 9]


def test_a_tensor_of_low_rank_in_one_mode_only(client, figure):
    problem = tucker_problem((50, 50, 20), (50, 50, 5), 0.7, 0)
    tensor = upload(client, problem.data)

    def error(**settings):
        job = solve(client, tensor, **settings)
        return figure(settings["method"], problem.error(completed(client, job)))

    assert error(method="mixture") < 1e-2
    assert error(method="as_matrix", mode=2) < 1e-2
    assert error(method="constraint") > 0.1


def test_amino_acids(any_client, shared_data, figure):
    amino = load_amino(shared_data)
    problem = hide(amino.tensor, 0.5, 0)
    job = solve(any_client, problem.data, parafac_components="auto")
    assert figure("error", problem.error(completed(any_client, job))) < 0.02
    assert job["result"]["ranks"] == [5, 4, 4]
    assert job["result"]["parafac"]["components"] == 3

    three, four = (
        list(map(numbers, ok(any_client.get(job["links"]["parafac"], params=query))["factors"]))
        for query in ({}, {"components": 4})
    )
    centred = (matrix - matrix.mean(axis=0) for matrix in (amino.concentrations, three[0]))
    assert figure("correlation", best_matches(*centred).max(axis=1).min()) > 0.99
    congruence = np.prod(list(map(best_matches, three, four)), axis=0)
    assert figure("congruence", np.nanmax(congruence, axis=1).min()) > 0.99


def test_hangzhou_matches_the_published_error(client, shared_data, figure):
    problem = load_hangzhou(shared_data)["random40"]
    rmse = problem.rmse(completed(client, solve(client, problem.data)))
    assert figure("rmse", rmse) == pytest.approx(31.81, rel=0.01)


@pytest.mark.parametrize(
    "settings", [{}, {"method": "mixture"}, {"method": "as_matrix", "mode": 0}]
)
def test_scaled_data_give_the_scaled_answer(client, settings, figure):
    data = tucker_problem((12, 11, 10), (2, 3, 2), 0.6, 0, noise=0.05).data
    plain, *scaled = (
        completed(client, solve(client, data * scale, **settings, **{"lambda": 0.02 * scale}))
        / scale
        for scale in (1, 1e-8, 1e8)
    )
    difference = max(np.linalg.norm(other - plain) for other in scaled) / np.linalg.norm(plain)
    assert figure("difference", difference) < 1e-5
