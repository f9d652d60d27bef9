import numpy as np
import pytest

from benchmarks.problems import hide, load_amino
from solvers import Settings, complete
from solvers.factors.parafac import fit_parafac
from solvers.factors.tucker import decompose
from tests.solvers.parafac.models import congruence, cp_tucker, generic_tucker


@pytest.mark.parametrize("rank", [1, 2, 3, 5, 8, 10])
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((20, 18, 16), {}),
        ((20, 18, 16), {"noise": 0.3}),
        ((20, 18, 16), {"collinearity": 0.95}),
        ((20, 18, 16), {"collinearity": 0.7, "noise": 0.05}),
        ((20, 18, 2), {}),
        ((20, 18, 4), {"noise": 0.05}),
        ((6, 6, 6), {"noise": 0.01}),
        ((8, 7, 6, 5), {"noise": 0.1}),
    ],
    ids=str,
)
def test_finds_the_true_number(shape, options, rank):
    tucker, factors = cp_tucker(shape, rank, seed=rank, **options)
    result = fit_parafac(tucker, "auto")
    assert len(result.weights) == rank
    assert congruence(factors, result.factors) > 0.97


def test_finds_a_large_number_when_the_ranks_show_it():
    tucker, _ = cp_tucker((30, 30, 30), 25)
    assert len(fit_parafac(tucker, "auto").weights) == 25


@pytest.mark.parametrize("ranks", [(7, 8, 9), (4, 4, 4), (30, 30, 5), (4, 4, 4, 4)])
def test_a_core_without_structure_gets_one_component(ranks):
    assert len(fit_parafac(generic_tucker(ranks), "auto").weights) == 1


def test_a_matrix_gets_its_rank():
    assert len(fit_parafac(generic_tucker((6, 6)), "auto").weights) == 6


@pytest.mark.parametrize("seed", range(4))
def test_finds_the_three_amino_acids_from_half_the_cells(shared_data, seed):
    amino = load_amino(shared_data)
    completion = complete(hide(amino.tensor, 0.5, seed).data, Settings(method="constraint"))
    assert completion.tucker.core.shape == (5, 4, 4)
    assert len(completion.parafac.weights) == 3
    assert completion.parafac.core_consistency > 99
    correlations = np.corrcoef(amino.concentrations.T, completion.parafac.factors[0].T)[:3, 3:]
    assert correlations.max(axis=1).min() > 0.99

    true_three = fit_parafac(decompose(amino.tensor, 1e-3), 3).factors
    for nonnegative in (False, True):
        four = fit_parafac(completion.tucker, 4, seed=seed, nonnegative=nonnegative)
        assert congruence(true_three, four.factors) > 0.99
