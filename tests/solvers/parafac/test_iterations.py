import numpy as np
import pytest
from tensorly.tenalg import unfolding_dot_khatri_rao

from solvers.factors.parafac.alternating import alternate
from solvers.factors.parafac.gauss_newton import polish
from solvers.factors.parafac.model import Fit, to_tensor
from solvers.factors.parafac.starts import algebraic_starts, random_starts
from solvers.factors.parafac.target import Target, compress
from tests.solvers.parafac.models import cp_tucker, generic_tucker


def unit_core(tucker):
    core, _ = compress(tucker.core / np.linalg.norm(tucker.core), 20)
    return core


def residual(core, target, model):
    return np.sum((core - to_tensor(target.layout.split(model))) ** 2)


@pytest.mark.parametrize("shape", [(4, 3), (3, 5, 4), (2, 1, 3, 4), (2, 3, 2, 2, 3, 2, 2, 2)])
def test_contractions_match_tensorly_while_the_loadings_change(shape):
    rng = np.random.default_rng(0)
    core = rng.standard_normal(shape)
    target = Target(core, 20)
    loadings = target.layout.split(random_starts(target.layout, 2, 3, rng))
    seen = []
    for mode, contraction in target.contractions(loadings):
        factors = [rows[1].T for rows in loadings]
        expected = unfolding_dot_khatri_rao(core, (None, factors), mode)
        np.testing.assert_allclose(contraction[1].T, expected, atol=1e-10)
        loadings[mode][...] = rng.standard_normal(contraction.shape)
        seen.append(mode)
    assert sorted(seen) == list(range(len(shape)))


@pytest.mark.parametrize("shape", [(8, 7, 2), (5, 4, 6, 5)])
def test_the_algebraic_start_is_exact_on_collinear_components(shape):
    core = unit_core(cp_tucker(shape, 4, collinearity=0.9)[0])
    target = Target(core, 20)
    for model in algebraic_starts(target, 3, 4, np.random.default_rng(0)):
        assert residual(core, target, model) < 1e-16


def test_alternating_reports_true_residuals_best_first():
    core = unit_core(generic_tucker((5, 4, 6)))
    target = Target(core, 20)
    starts = random_starts(target.layout, 5, 3, np.random.default_rng(0))
    early, late = (alternate(target, starts, sweeps, 0, lambda: False) for sweeps in (4, 20))
    for fit in late:
        assert fit.residual == pytest.approx(residual(core, target, fit.model))
    assert late[0].residual < early[0].residual < early[-1].residual


@pytest.mark.parametrize("shape", [(6, 5, 4), (4, 5, 3, 4)])
def test_gauss_newton_converges_in_a_few_steps_near_a_solution(shape):
    rng = np.random.default_rng(0)
    core = unit_core(cp_tucker(shape, 3, collinearity=0.5)[0])
    target = Target(core, 20)
    model = algebraic_starts(target, 1, 3, rng)[0]
    model += 0.01 * rng.standard_normal(model.shape)
    start = Fit(model, residual(core, target, model))
    assert start.residual > 1e-4
    assert residual(core, target, polish(target, start, 8, 0, lambda: False).model) < 1e-12
