import numpy as np
import pytest

from benchmarks.fluorescence import fluorescence
from benchmarks.problems import hide, load_amino
from solvers import Settings
from solvers.axes import describe
from solvers.factors.parafac.analysis import fit_observed
from solvers.factors.tucker import decompose
from tests.solvers.parafac.models import analyse, codes, cp_tucker, dense


def valid(result):
    return [row.components for row in result.by_components if row.valid]


@pytest.mark.parametrize("intruder", [0, 1], ids=["mild", "strong"])
def test_finds_the_fluorophores_and_the_bad_samples(intruder):
    case = fluorescence(3, seed=0, samples=24, step=8)
    spectra = [np.roll(factor[:, 1], 4) for factor in case.factors[1:]]
    case.data[case.bad[0]] += intruder * 3 * case.clean.max() * np.outer(*spectra)
    result = analyse(case.data, axes=case.axes, guess=case.clean, split_half=0, scatter="auto")
    assert max(valid(result)) == len(result.weights) == 3
    assert case.congruence(result.factors) > 0.99
    assert set(result.doubtful_samples[:2]) == set(case.bad)
    assert (case.bad[0] in result.excluded_samples) == bool(intruder)
    assert ("samples_excluded" in codes(result)) == bool(intruder)
    assert (result.sample_mode, result.landscape_modes) == (0, (1, 2))

    row = result.by_components[2]
    assert (row.explained, row.core_consistency) == (result.explained, result.core_consistency)
    assert row.split_half == np.median(row.splits) > 0.99
    first, second = (np.isfinite(half[0][:, 0]) for half in result.halves)
    assert not (first & second).any()
    for half in result.halves:
        assert all(np.vecdot(half[k].T, result.factors[k].T).min() > 0.99 for k in (1, 2))


def test_chooses_three_amino_acids(shared_data):
    result = analyse(load_amino(shared_data).tensor[:, ::3, ::2], split_half=0)
    assert max(valid(result)) == len(result.weights) == 3
    assert len(result.by_components) >= 6
    assert codes(result) == ["few_samples"]


@pytest.mark.parametrize("shape", [(20, 12, 10), (6, 10, 10), (40, 5)])
def test_nothing_validates_on_noise(shape):
    result = analyse(np.random.default_rng(0).normal(size=shape), split_half=0)
    assert result.by_components
    assert valid(result) == []
    assert "components_not_validated" in codes(result)


def test_the_halves_owe_nothing_to_the_completion():
    rng = np.random.default_rng(0)
    data = hide(rng.normal(size=(16, 10, 8)), 0.4, 0).data
    invented = 5 * np.einsum("i,j,k->ijk", *(rng.normal(size=size) for size in data.shape))
    assert analyse(data, guess=invented, split_half=0).by_components[0].split_half < 0.8


def test_finds_the_number_through_gaps_along_any_mode():
    whole = dense(cp_tucker((10, 24, 9), 4, noise=0.1, collinearity=0.4)[0])
    data = hide(whole, 0.5, 0).data
    assert len(analyse(data, guess=whole, split_half=1).weights) == 4


def test_a_number_that_was_asked_for_is_kept_and_judged():
    result = analyse(dense(cp_tucker((16, 9, 8), 2, noise=0.1)[0]), 3, split_half=0)
    assert (len(result.weights), max(valid(result))) == (3, 2)
    assert "components_not_validated" in codes(result)


def test_says_why_the_table_is_missing_or_short():
    data = dense(cp_tucker((12, 9, 8), 2, noise=0.1)[0])
    few = analyse(data[:3], split_half=0)
    assert (few.by_components, codes(few)) == ([], ["split_half_incomplete"])
    assert "there are 3" in few.reasons["by_components"]
    tucker, settings = decompose(data, 0.01), Settings(split_half=0)
    late = fit_observed(data, describe(data.shape), tucker, settings, out_of_time=lambda: True)
    assert len(late.by_components) == 1
    assert "cut short" in late.reasons["by_components"]
