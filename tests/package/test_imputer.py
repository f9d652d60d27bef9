"""The scikit-learn transformer."""

from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from sklearn.impute import SimpleImputer
from sklearn.utils.estimator_checks import parametrize_with_checks

from tensorfill import FillWarning, Imputer
from tensorfill.solving import solve_here


def samples(rows, seed):
    random = np.random.default_rng(seed)
    loadings = np.random.default_rng(0).standard_normal((2, 6))
    values = random.standard_normal((rows, 2)) @ loadings + random.normal(0, 0.05, (rows, 6))
    truth = pd.DataFrame(values * [1, 1, 10, 10, 1000, 0.01], columns=list("abcdef"))
    return truth.mask(random.random(truth.shape) < 0.15), truth


@pytest.fixture(scope="module")
def fitted():
    return Imputer().set_output(transform="pandas").fit(samples(120, 1)[0])


@parametrize_with_checks([Imputer(holdout=0.5)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_new_rows_are_filled_far_better_than_by_means(fitted):
    data, truth = samples(60, 2)
    filled, means = fitted.transform(data), SimpleImputer().fit_transform(data)
    assert filled.where(data.notna()).equals(data)
    assert ((filled - truth).std() < 0.5 * (means - truth).std()).all()


def test_a_row_owes_nothing_to_the_rows_beside_it_or_before_it(fitted):
    data = samples(8, 3)[0].assign(a=np.nan)
    data.iloc[0] = np.nan
    together = fitted.transform(data)
    strangers = fitted.transform(pd.concat([100 * samples(30, 4)[0] + 50, data.iloc[::-1]]))
    alone = pd.concat(fitted.transform(data.iloc[[row]]) for row in range(len(data)))
    assert together.notna().all(axis=None)
    pd.testing.assert_frame_equal(strangers.iloc[:29:-1], together, rtol=1e-6)
    pd.testing.assert_frame_equal(alone, together, rtol=1e-6)


def test_a_tables_model_fills_all_rows_in_one_call(fitted):
    with patch("tensorfill.imputer.solve_here", wraps=solve_here) as solve:
        fitted.transform(samples(30, 2)[0])
    assert solve.call_count == 1


def test_a_row_of_counts_owes_nothing_to_others_either():
    random = np.random.default_rng(0)
    counts = random.poisson(np.outer(random.gamma(2, size=50), [1, 2, 3, 4, 5])).astype(float)
    imputer = Imputer(loss="poisson").fit(counts[:40])
    new = np.where(np.eye(10, 5), np.nan, counts[40:])
    assert np.allclose(imputer.transform(new)[:2], imputer.transform(new[:2]), rtol=1e-9)


def test_a_fit_needs_no_gaps_and_survives_an_empty_column():
    with pytest.warns(FillWarning, match="'f'"):
        imputer = Imputer(bounds={"a": (0, None)}).fit(samples(60, 1)[1].assign(f=np.nan))
    data, truth = samples(20, 2)
    filled = imputer.transform(data.assign(a=np.nan, f=np.nan))
    assert (filled[:, 5] == 0).all() and filled[:, 0].min() >= 0
    assert np.corrcoef(filled[:, 0], truth.a.clip(0))[0, 1] > 0.9
