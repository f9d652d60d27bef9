"""The figures about a model describe the data."""

from dataclasses import fields

import numpy as np
import pytest
from tensorly import cp_normalize
from tensorly.decomposition import parafac

from benchmarks.problems import hide, load_amino, tucker_problem
from solvers import Settings, complete
from solvers.axes import describe
from solvers.components import Parafac
from solvers.factors.decomposition import find_factors, refit_parafac
from solvers.factors.parafac import finish, score_slices
from solvers.factors.tucker import decompose
from solvers.monitor import Monitor
from solvers.prepare.support import Support
from solvers.result import Estimate
from tests.solvers.parafac.models import analyse, codes, congruence, cp_tucker, dense


def noisy(shape, rank, noise=0.1, **options):
    tucker, factors = cp_tucker(shape, rank, noise=noise, **options)
    return dense(tucker), factors


def factors_of(data, fitted=None, settings=None, **estimate):
    estimate = Estimate(data if fitted is None else fitted, "converged", 1, **estimate)
    support, settings = Support.of(data, ()), settings or Settings()
    return find_factors(data, describe(data.shape), support, estimate, settings, Monitor())


def test_core_consistency_leverage_and_residuals_agree_with_tlviz():
    from tlviz.model_evaluation import core_consistency, fit
    from tlviz.outliers import compute_leverage, compute_slabwise_sse

    data, _ = noisy((12, 10, 8), 3, noise=0.4, collinearity=0.5)
    for components in (2, 3, 4):
        result = analyse(data, components)
        model = (result.weights, result.factors)
        assert result.core_consistency == pytest.approx(core_consistency(model, data))
        assert result.explained == pytest.approx(fit(model, data))
        for mode, factor in enumerate(result.factors):
            np.testing.assert_allclose(result.leverage[mode], compute_leverage(factor))
            squares = compute_slabwise_sse(dense(result), data, normalise=False, mode=mode)
            np.testing.assert_allclose(
                result.residuals[mode] ** 2, squares * len(factor) / data.size
            )


@pytest.mark.parametrize("weighted_cost", [1e5, np.inf], ids=["weighted", "imputing"])
@pytest.mark.parametrize("shape", [(12, 10, 8), (7, 6, 5, 4), (40, 25)])
def test_the_fit_is_to_the_observed_cells_and_not_the_fills(monkeypatch, shape, weighted_cost):
    monkeypatch.setattr(finish, "_costs", lambda *_: (1e5, weighted_cost))
    whole, factors = noisy(shape, 2)
    data = hide(whole, 0.6, 0).data
    seen = ~np.isnan(data)
    result = analyse(data, 2, guess=np.where(seen, whole, 0.3 * whole))
    peer = parafac(np.nan_to_num(data), 2, init=(None, factors), mask=seen, n_iter_max=60, tol=0)
    ours, theirs = (np.sum((dense(m) - data)[seen] ** 2) for m in (result, cp_normalize(peer)))
    assert ours < 1.001 * theirs
    assert result.explained == pytest.approx(1 - ours / np.nansum(data**2))
    assert result.explained_variation == pytest.approx(1 - ours / np.nanvar(data) / seen.sum())
    np.testing.assert_allclose(result.at(np.argwhere(seen)), dense(result)[seen])


def test_gaps_do_not_flatter_the_core_consistency():
    whole = tucker_problem((14, 12, 10), (3, 3, 3), 1, seed=0).truth
    data = hide(whole, 0.4, 0).data
    result, seen = analyse(data, 3, guess=whole), ~np.isnan(data)
    first, second, third = result.factors
    design = np.kron(np.kron(first * result.weights, second), third)
    core = np.linalg.lstsq(design[seen.ravel()], data[seen])[0]
    core[::13] -= 1
    assert result.core_consistency < 95
    assert 100 - result.core_consistency == pytest.approx(100 * np.sum(core**2) / 3, rel=0.03)


def test_no_number_above_three_looks_valid_for_the_amino_acids(shared_data):
    tensor = load_amino(shared_data).tensor
    assert analyse(tensor, 3).core_consistency > 99
    for result in (analyse(tensor, 4), analyse(tensor, 5)):
        assert result.core_consistency < 0
        assert "low_core_consistency" in codes(result)
    assert "length 5" in analyse(tensor, 6).reasons["core_consistency"]


def test_components_without_a_use_have_no_core_consistency():
    result = analyse(noisy((9, 8, 7), 3, noise=0)[0], 6)
    assert result.core_consistency is None
    assert "only 3" in result.reasons["core_consistency"]


def test_warns_of_a_degenerate_pair():
    (a, b), (c, d), (e, f) = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 8, 2))).Q.mT
    # Of rank 3, but a limit of tensors of rank 2.
    data = sum(np.einsum("i,j,k->ijk", *vectors) for vectors in [(b, c, e), (a, d, e), (a, c, f)])
    assert "degenerate_components" in codes(analyse(data, 2))


def test_warns_where_the_data_do_not_determine_the_components():
    data, factors = noisy((9, 8, 7), 2, noise=0.001)
    assert codes(analyse(data, 2)) == []
    same_samples = np.einsum("i,jr,kr->ijk", factors[0][:, 0], *factors[1:])
    assert "proportional_components" in codes(analyse(same_samples, 2))
    # Of three equal, orthogonal components, any two are as good as any other.
    assert "starts_disagree" in codes(analyse(np.einsum("ir,jr,kr->ijk", *[np.eye(5, 3)] * 3), 2))


def test_the_spectrum_is_that_of_the_fitted_tensor():
    fitted, _ = noisy((30, 9), 2)
    tucker = factors_of(fitted, low_rank=dense(decompose(fitted, 0.3))).tucker
    assert tucker.core.shape == (2, 2)
    np.testing.assert_allclose(tucker.singular_values[0], np.linalg.svdvals(fitted))


@pytest.mark.parametrize("shape", [(60, 6), (20, 6, 10)])
def test_neither_units_nor_an_offset_hide_a_variable(shape):
    plain, _ = noisy(shape, 3, noise=0)
    sizes = np.array([1, 1e4, 1, 1e-3, 1, 1]).reshape(6, *[1] * (len(shape) - 2))
    data = plain / plain.std() * sizes
    data[:, 2] += 273.15
    found = factors_of(data, slice_scales=(1, np.ones(6)))
    assert found.tucker.core.shape == (4,) * len(shape)
    assert (found.parafac.scaled_mode, len(found.parafac.weights)) == (1, 4)
    for model in (found.tucker, found.parafac):
        for variable in range(6):
            error = dense(model)[:, variable] - data[:, variable]
            assert np.abs(error).max() < 0.01 * data[:, variable].std()

    two = refit_parafac(data, describe(shape), found.tucker, Settings(), 2, scaled_mode=1)
    assert two.explained_variation < 0.9
    assert two.explained == pytest.approx(1 - np.sum((dense(two) - data) ** 2) / np.sum(data**2))
    assert np.abs(found.parafac.scaled_factors()[1]).max(axis=1).min() > 0.05


@pytest.mark.parametrize("fraction", [1, 0.8])
def test_a_matrix_gets_the_components_that_stand_above_its_noise(fraction):
    whole, _ = noisy((200, 9), 3, noise=0.2)
    found = factors_of(hide(whole, fraction, 0).data, whole)
    assert (found.tucker.core.shape, len(found.parafac.weights)) == ((9, 9), 3)


def test_a_common_offset_adds_one_rank_and_hides_none():
    plain, _ = noisy((12, 10, 8), 3, noise=0)
    found = factors_of(plain / plain.std() + 273.15)
    assert found.tucker.core.shape == (4, 4, 4)
    assert found.parafac.explained_variation > 0.999


def test_gross_errors_that_the_completion_set_aside_do_not_reach_the_factors():
    data, factors = noisy((14, 12, 10), 2, noise=0)
    data.ravel()[::37] += 3
    result = complete(data, Settings(method="constraint", loss="absolute", parafac_components=2))
    assert congruence(factors, result.parafac.factors) > 0.9999


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("mode", [0, 2])
def test_new_slices_get_least_squares_scores(mode, nonnegative):
    whole, _ = noisy((10, 9, 8), 3, noise=0.3, positive=True)
    model = analyse(whole, 3, nonnegative=nonnegative, standardize=1)
    again = score_slices(model, whole, mode, nonnegative=nonnegative)
    np.testing.assert_allclose(again, model.factors[mode], atol=1e-3)
    assert (again.min() >= 0) == nonnegative

    exact = dense(model)
    data = hide(exact, 0.4, 0).data
    np.moveaxis(data, mode, 0)[0] = np.nan
    scores = score_slices(model, data, mode, nonnegative=nonnegative)
    assert np.isnan(scores[0]).all()
    np.testing.assert_allclose(scores[1:], model.factors[mode][1:], atol=1e-8)
    np.testing.assert_allclose(
        score_slices(model, data, mode, filled=exact), model.factors[mode], atol=1e-8
    )


def test_a_model_survives_as_plain_arrays():
    model = analyse(noisy((12, 6, 5), 2)[0], split_half=0, standardize=1)
    assert model.halves
    named = model.arrays()
    assert all(array.dtype.kind in "fu" for array in named.values())
    back = Parafac.from_arrays(named)
    for field in fields(model):
        np.testing.assert_equal(getattr(back, field.name), getattr(model, field.name))


@pytest.mark.parametrize("seed", range(40))
def test_any_small_tensor_gets_figures_or_reasons(seed):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(1, 7, rng.integers(2, 5)))
    whole = [rng.normal(size=shape), rng.random(shape).round(), np.full(shape, seed % 2)][seed % 3]
    whole = whole * [1.0, 1e-200, 1e200, 1.0][seed % 4]
    data = np.where(rng.random(shape) < seed % 5 / 6, np.nan, whole)
    data.flat[0] = whole.flat[0]
    support = Support.of(data, ())
    settings = Settings(
        parafac_components=["auto", 1, 4][seed // 3 % 3],
        nonnegative=seed % 7 == 0,
        split_half=0 if seed % 8 in (1, 2) else None,
        standardize=1 if seed % 11 < 3 else None,
    )
    result = factors_of(data, support.crop(whole), settings).parafac
    assert np.isfinite([*result.weights, result.fit]).all()
    for name in ("core_consistency", "explained", "explained_variation"):
        value = getattr(result, name)
        assert result.reasons[name] if value is None else value <= 100
    for rows, *parts in zip(
        support.kept, result.factors, result.leverage, result.residuals, strict=True
    ):
        assert all(np.isfinite(part[rows]).all() for part in parts)
