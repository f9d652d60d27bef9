"""Tensors with known components, and ways to compare them with fitted ones."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from tensorly import cp_to_tensor

from solvers import Settings
from solvers.algebra import multi_mode_product
from solvers.axes import describe
from solvers.factors.decomposition import refit_parafac
from solvers.factors.tucker import decompose
from solvers.result import Tucker


def cp_tucker(shape, rank, seed=0, noise=0.0, collinearity=0.0, positive=False):
    """The Tucker form of a random PARAFAC model plus noise, and the model's unit factors."""
    rng = np.random.default_rng(seed)
    factors = []
    for size in shape:
        own, common = rng.standard_normal((size, rank)), rng.standard_normal((size, 1))
        factor = np.sqrt(1 - collinearity) * own + np.sqrt(collinearity) * common
        factor = np.maximum(factor - factor.mean(axis=0), 0) if positive else factor
        factors.append(factor / np.linalg.norm(factor, axis=0))
    tensor = cp_to_tensor((np.linspace(2, 1, rank), factors))
    tensor += noise * np.sqrt(np.mean(tensor**2)) * rng.standard_normal(shape)
    return decompose(tensor, 1e-5), factors


def generic_tucker(ranks, seed=0):
    rng = np.random.default_rng(seed)
    factors = [np.linalg.qr(rng.standard_normal((rank + 2, rank))).Q for rank in ranks]
    return Tucker(rng.standard_normal(ranks), factors, [])


def analyse(data, components="auto", axes=None, guess=None, **settings):
    """PARAFAC of data whose gaps a completion has filled with `guess`."""
    tucker = decompose(np.nan_to_num(data) if guess is None else guess, 0.01)
    axes = describe(data.shape, axes or ())
    return refit_parafac(data, axes, tucker, Settings(**settings), components)


def codes(result):
    return [warning.code for warning in result.warnings]


def dense(model):
    if isinstance(model, Tucker):
        return multi_mode_product(model.core, model.factors)
    return cp_to_tensor((model.weights, model.factors))


def congruence(expected, found):
    """The worst cosine between an expected component and its match, as tensors."""
    cosines = np.prod([a.T @ b for a, b in zip(expected, found, strict=True)], axis=0)
    rows, columns = linear_sum_assignment(cosines, maximize=True)
    assert len(rows) == len(cosines)
    return cosines[rows, columns].min()
