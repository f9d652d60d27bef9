"""Counts and 0/1 values in the dense search."""

import numpy as np
import pytest

from benchmarks.sparse.problems import counts, cp_problem, yes_or_no
from solvers import InputError, Settings, complete
from solvers.numerics.likelihoods import count_loss, deviances


@pytest.mark.parametrize(("loss", "noise"), [("poisson", counts), ("bernoulli", yes_or_no)])
def test_their_own_loss_is_tried_and_beats_the_squared_one(loss, noise):
    problem = cp_problem((20, 18, 16), 2, 2880, noise, "normal", tested=2880)
    data = np.full(problem.training.shape, np.nan)
    data[tuple(problem.training.indices.T)] = problem.training.values
    test, values = tuple(problem.test.indices.T), problem.test.values

    def solve(data, **settings):
        return complete(data, Settings(parafac_components=0, **settings))

    found, named = solve(data), solve(data, loss=loss)
    # Shifted and without bounds, the values are nothing but numbers.
    squared = (solve(data - 0.5, bounds=False).fitted + 0.5).clip(0, np.nanmax(data))
    for result in (found, named):
        assert result.summary.choices["loss"] == loss
        predicted = result.fitted[test]
        ours, theirs = (deviances(loss, values, own).mean() for own in (predicted, squared[test]))
        assert ours < theirs - 0.01
        for third in np.array_split(np.argsort(predicted), 3):
            assert predicted[third].mean() == pytest.approx(values[third].mean(), abs=0.06)
    assert named.summary.candidates[0].weight == 1


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([0, 1, 1, 0], "bernoulli"),
        ([0] * 90 + [1] * 9 + [2], "poisson"),
        ([1, 2, 3, 4, 5] * 20, None),
        ([0, 1, 2.5], None),
        ([-1, 0, 1], None),
        ([1013, 1009, 998], None),
        ([0, 0, 0], None),
    ],
)
def test_which_values_are_counts(values, expected):
    assert count_loss("squared", np.array(values, dtype=float)) == expected


@pytest.mark.parametrize(("loss", "value"), [("poisson", -1), ("bernoulli", 2)])
def test_a_loss_that_the_values_contradict_is_refused(loss, value):
    data = np.zeros((6, 6))
    data[0, :2] = value, np.nan
    with pytest.raises(InputError, match=f"loss '{loss}' is for values"):
        complete(data, Settings(loss=loss))
