from dataclasses import replace

import numpy as np
import pytest
from tensorly import cp_normalize, cp_to_tensor
from tensorly.decomposition import non_negative_parafac_hals, parafac

from solvers.algebra import multi_mode_product
from solvers.errors import InputError
from solvers.factors.parafac import fit_parafac
from solvers.result import Tucker
from tests.solvers.parafac.models import analyse, congruence, cp_tucker, dense, generic_tucker


def explained(tensor, model):
    return 1 - np.sum((tensor - model) ** 2) / np.sum(tensor**2)


def assert_well_formed(result, tucker):
    assert np.all(np.diff(result.weights) <= 0)
    assert np.all(result.weights >= 0)
    for factor, basis in zip(result.factors, tucker.factors, strict=True):
        assert factor.shape == (len(basis), len(result.weights))
        np.testing.assert_allclose(np.linalg.norm(factor, axis=0), 1)
    assert result.fit == pytest.approx(explained(dense(tucker), dense(result)), abs=1e-9)
    assert result.core_consistency is result.explained is None
    assert "not compared with the data" in result.reasons["core_consistency"]


@pytest.mark.parametrize(
    "shape",
    [(9, 8, 7), (9, 8, 2), (6, 1, 5, 7), (6, 5, 4, 3), (4, 3, 4, 3, 4), (3,) * 6, (3, 2) * 4],
)
def test_recovers_an_exact_model_of_any_order(shape):
    tucker, factors = cp_tucker(shape, 4)
    result = fit_parafac(tucker, 4)
    assert_well_formed(result, tucker)
    np.testing.assert_allclose(result.weights, np.linspace(2, 1, 4), rtol=1e-5)
    assert congruence(factors, result.factors) > 1 - 1e-8
    judged = analyse(dense(tucker), 4)
    assert congruence(factors, judged.factors) > 1 - 1e-8
    if min(size for size in shape if size > 1) >= 4:
        assert judged.core_consistency == pytest.approx(100)
    else:
        assert judged.core_consistency is None
        assert "cannot test more components" in judged.reasons["core_consistency"]


def test_recovers_more_components_than_any_mode_is_long():
    tucker, factors = cp_tucker((5, 5, 5), 7)
    assert congruence(factors, fit_parafac(tucker, 7).factors) > 0.9999


@pytest.mark.parametrize("shape", [(12, 10, 8), (7, 6, 5, 4)])
def test_agrees_with_tensorly_on_noisy_data(shape):
    tucker, factors = cp_tucker(shape, 3, noise=0.2, collinearity=0.4)
    peer = cp_normalize(parafac(dense(tucker), 3, init=(None, factors), tol=1e-12))
    result = fit_parafac(tucker, 3)
    assert congruence(peer.factors, result.factors) > 0.99999
    np.testing.assert_allclose(result.weights, np.sort(peer.weights)[::-1], rtol=5e-3)
    assert result.fit == pytest.approx(explained(dense(tucker), cp_to_tensor(peer)), abs=1e-5)


def test_core_consistency_matches_its_definition():
    tucker = generic_tucker((5, 6, 4))
    result = analyse(dense(tucker), 3)
    first, *others = result.factors
    inverses = [np.linalg.pinv(factor) for factor in (first * result.weights, *others)]
    departure = multi_mode_product(dense(tucker), inverses)
    departure[np.diag_indices(3, ndim=3)] -= 1
    assert result.core_consistency == pytest.approx(100 * (1 - np.sum(departure**2) / 3))
    assert result.core_consistency < 99


@pytest.mark.parametrize("ranks", [(6, 5), (6, 1, 5), (1, 5, 1, 6), (610, 602)])
def test_a_matrix_gives_its_svd(ranks):
    tucker = generic_tucker(ranks)
    tucker.core[...] *= 0.8 ** np.arange(ranks[-1])
    result = fit_parafac(tucker, 3)
    assert_well_formed(result, tucker)
    values = np.linalg.svd(tucker.core.squeeze(), compute_uv=False)
    np.testing.assert_allclose(result.weights, values[:3])
    if ranks == (6, 5):
        judged = analyse(dense(tucker), 3)
        np.testing.assert_allclose(judged.weights, values[:3])
        assert judged.core_consistency is None
        assert "matrix" in judged.reasons["core_consistency"]


def test_loadings_are_mostly_positive_in_all_modes_but_one():
    tucker, factors = cp_tucker((9, 8, 7), 3, positive=True)
    for found, expected in zip(fit_parafac(tucker, 3).factors, factors, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-6)
    negated = fit_parafac(replace(tucker, core=-tucker.core), 3)
    assert (np.sum([factor.sum(axis=0) < 0 for factor in negated.factors], axis=0) == 1).all()


def test_the_seed_decides_the_answer():
    tucker = generic_tucker((5, 5, 5))
    first, again, other = (fit_parafac(tucker, 6, seed=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(np.vstack(first.factors), np.vstack(again.factors))
    assert not np.array_equal(first.weights, other.weights)


@pytest.mark.parametrize("scale", [1e-150, 1e-8, 1e150, 1e300])
@pytest.mark.parametrize("nonnegative", [False, True])
def test_scale_changes_only_the_weights(scale, nonnegative):
    tucker, _ = cp_tucker((8, 7, 6), 3, noise=0.05, positive=True)
    plain = fit_parafac(tucker, "auto", nonnegative=nonnegative)
    scaled = fit_parafac(replace(tucker, core=tucker.core * scale), "auto", nonnegative=nonnegative)
    np.testing.assert_allclose(scaled.weights / scale, plain.weights, rtol=1e-3)
    np.testing.assert_allclose(np.vstack(scaled.factors), np.vstack(plain.factors), atol=1e-3)


@pytest.mark.parametrize("nonnegative", [False, True])
def test_unobserved_slices_stay_unknown(nonnegative):
    tucker, _ = cp_tucker((8, 7, 6), 2, positive=True)
    gappy = replace(tucker, factors=[np.insert(f, 2, np.nan, axis=0) for f in tucker.factors])
    whole, result = (fit_parafac(t, 3, nonnegative=nonnegative) for t in (tucker, gappy))
    for found, expected in zip(result.factors, whole.factors, strict=True):
        assert np.isnan(found[2]).all()
        np.testing.assert_array_equal(np.delete(found, 2, axis=0), expected)


@pytest.mark.parametrize("ranks", [(0, 0, 0), (0, 0), (2, 3, 2)])
@pytest.mark.parametrize(("components", "count"), [("auto", 0), (2, 2)])
def test_a_zero_tensor_has_no_weight(ranks, components, count):
    tucker = Tucker(np.zeros(ranks), [np.eye(4, rank) for rank in ranks], [])
    result = fit_parafac(tucker, components)
    assert result.weights.tolist() == [0] * count
    assert all(np.array_equal(factor, np.full((4, count), 0.5)) for factor in result.factors)
    assert (result.fit, result.core_consistency) == (1, None)


@pytest.mark.parametrize("ranks", [(1, 1, 1), (3, 2), (2, 2, 2), (3, 3, 3), (2, 2, 2, 2)])
def test_components_beyond_what_the_core_holds_have_no_weight(ranks):
    tucker = generic_tucker(ranks)
    result = fit_parafac(tucker, 50)
    assert_well_formed(result, tucker)
    assert len(result.weights) == 50
    assert not result.weights[9:].any()
    assert result.fit == pytest.approx(1)


def test_surplus_components_leave_an_exact_model_alone():
    tucker, factors = cp_tucker((9, 8, 7), 3)
    result = fit_parafac(tucker, 6)
    assert congruence(factors, result.factors) > 0.9999
    np.testing.assert_allclose(result.weights, [2, 1.5, 1, 0, 0, 0], atol=1e-3)


@pytest.mark.parametrize("shape", [(60, 50, 45), (700, 6, 5), (5,) * 7])
def test_a_large_core_is_compressed_but_judged_in_full(shape):
    tucker, factors = cp_tucker(shape, 3, noise=0.2)
    result = fit_parafac(tucker, "auto")
    assert_well_formed(result, tucker)
    assert len(result.weights) == 3
    assert congruence(factors, result.factors) > 0.99


def test_the_ridge_does_not_erase_a_model_that_explains_little():
    assert fit_parafac(generic_tucker((5,) * 8), 2).weights.all()


@pytest.mark.parametrize("shape", [(20, 15, 10), (20, 15, 3), (12, 11, 10, 9)])
def test_nonnegative_factors_are_so_in_the_modes_of_the_data(shape):
    tucker, factors = cp_tucker(shape, 3, seed=1, noise=0.1, positive=True)
    assert np.vstack(fit_parafac(tucker, 3).factors).min() < 0
    result = fit_parafac(tucker, 3, nonnegative=True)
    assert_well_formed(result, tucker)
    assert np.vstack(result.factors).min() == 0
    assert congruence(factors, result.factors) > 0.99
    peer = non_negative_parafac_hals(dense(tucker), 3, init=(None, factors), n_iter_max=30)
    assert result.fit == pytest.approx(explained(dense(tucker), cp_to_tensor(peer)), abs=1e-4)


def test_a_nonnegative_matrix_is_factorised_without_negative_entries():
    tucker, _ = cp_tucker((20, 15), 3, positive=True)
    result = fit_parafac(tucker, "auto", nonnegative=True)
    assert np.vstack(result.factors).min() >= 0
    assert result.fit > 0.9999


def test_nonnegative_components_explain_nothing_of_a_negative_tensor():
    tucker, _ = cp_tucker((9, 8, 7), 2, positive=True)
    result = fit_parafac(replace(tucker, core=-tucker.core), 2, nonnegative=True)
    assert (result.weights.tolist(), result.fit) == ([0, 0], 0)


@pytest.mark.parametrize("nonnegative", [False, True])
def test_stopping_returns_the_best_so_far_at_once(nonnegative):
    tucker, polls = generic_tucker((7, 8, 9)), []

    def stop():
        polls.append(True)
        return True

    result = fit_parafac(tucker, "auto", nonnegative=nonnegative, should_stop=stop)
    assert_well_formed(result, tucker)
    assert 0 < len(polls) < 15


@pytest.mark.parametrize("seed", range(40))
def test_any_small_core_gives_a_well_formed_model(seed):
    rng = np.random.default_rng(seed)
    order = rng.integers(2, 9)
    tucker = generic_tucker(tuple(rng.integers(1, 2 + 12 // order, order)), seed)
    if seed % 2:
        # Sparse cores of ones have the repeated singular values that trip algebraic methods.
        tucker.core[...] = tucker.core > min(1, tucker.core.max() - 1e-9)
    components = ["auto", 1, 2, 5, 12][seed % 5]
    result = fit_parafac(tucker, components, seed=seed, nonnegative=seed % 3 == 0)
    if len(result.weights):
        assert_well_formed(result, tucker)
    assert result.fit >= 0


def test_bad_input_names_its_cause():
    tucker = generic_tucker((2, 2, 2))
    with pytest.raises(InputError, match="-1 components"):
        fit_parafac(tucker, -1)
    with pytest.raises(InputError, match="finite core"):
        fit_parafac(replace(tucker, core=tucker.core * np.nan), 2)
