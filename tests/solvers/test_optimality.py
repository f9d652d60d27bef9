"""The objective and the gap, against CVXPY and against the paper's own algorithm."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import expit, logit, xlogy

from benchmarks import textbook
from benchmarks.problems import tucker_problem
from solvers import Settings, complete
from solvers.convex.shortcut import Shortcut

SHAPE = (4, 5, 3)
UNEVEN = (0.5, 2.0, 1.0)


def unfolding(vector, shape, mode):
    cells = np.moveaxis(np.arange(np.prod(shape)).reshape(shape), mode, 0)
    return cp.reshape(vector[cells.ravel()], (shape[mode], cells[0].size), order="C")


def half_deviance(x, y, loss):
    if loss == "poisson":
        theta = x + np.log(y.mean())
        return cp.sum(cp.exp(theta) - cp.multiply(y, theta) + xlogy(y, y) - y)
    theta = x + logit(y.mean())
    return cp.sum(cp.logistic(theta) - cp.multiply(y, theta))


def optimum(data, settings):
    shape, seen = data.shape, np.flatnonzero(~np.isnan(data))
    gamma = settings.get("gamma", [1] * data.ndim)
    if settings["method"] == "as_matrix":
        gamma = np.eye(data.ndim)[settings["mode"]]
    if settings["method"] == "mixture":
        parts = [cp.Variable(data.size) for _ in shape]
        x = sum(parts)
    else:
        x = cp.Variable(data.size)
        parts = [x] * data.ndim
    cost = sum(g * cp.normNuc(unfolding(parts[k], shape, k)) for k, g in enumerate(gamma) if g)
    for mode in settings.get("smooth", []):
        steps = cp.diff(unfolding(x, shape, mode), axis=0)
        cost += settings["smooth_weight"] / 2 * cp.sum_squares(steps)
    residual = x[seen] - data.ravel()[seen]
    rules = [x >= 0] if settings.get("nonnegative") and settings.get("loss") != "bernoulli" else []
    if settings.get("loss") in ("poisson", "bernoulli"):
        cost += half_deviance(x[seen], data.ravel()[seen], settings["loss"]) / settings["lambda"]
    elif not settings.get("lambda"):
        rules.append(residual == 0)
    elif settings.get("loss") == "absolute":
        cost += cp.norm1(residual) / settings["lambda"]
    else:
        cost += cp.sum_squares(residual) / (2 * settings["lambda"])
    return cp.Problem(cp.Minimize(cost), rules).solve(cp.CLARABEL)


def noisy(shape=SHAPE):
    return tucker_problem(shape, [2] * len(shape), 0.7, seed=1, noise=0.2).data * 20


def check_against_cvxpy(data, settings):
    best = optimum(data, settings)
    slack = 2e-7 * best  # CVXPY's own accuracy
    runs = [{"max_iterations": count} for count in (1, 3, 8, 20)] + [{}, {"tolerance": 1e-6}]
    for limits in runs:
        summary = complete(data, Settings(**settings, **limits, parafac_components=0)).summary
        assert summary.objective >= best - slack
        assert summary.objective * (1 - summary.duality_gap) <= best + slack
    assert summary.converged
    assert summary.objective == pytest.approx(best, rel=2e-6)


@pytest.mark.parametrize("lambda_", [0, 0.7])
@pytest.mark.parametrize(
    "settings",
    [
        {"method": "as_matrix", "mode": 1},
        {"method": "constraint", "gamma": UNEVEN},
        {"method": "constraint", "gamma": (1.0, 0.0, 0.3), "eta0": 0.3},
        {"method": "mixture", "gamma": (1.2, 1.0, 1.3)},
    ],
    ids=str,
)
def test_the_papers_methods(settings, lambda_):
    check_against_cvxpy(noisy(), settings | {"lambda": lambda_})


@pytest.mark.parametrize("method", ["constraint", "mixture"])
@pytest.mark.parametrize("shape", [(7, 4), (2, 9, 2), (2, 3, 2, 3)])
def test_other_orders_and_long_modes(shape, method):
    gamma = tuple(1 + 0.1 * mode for mode in range(len(shape)))
    check_against_cvxpy(noisy(shape), {"method": method, "gamma": gamma, "lambda": 0.3})


@pytest.mark.parametrize(
    "extra",
    [
        {"loss": "absolute", "lambda": 1.0},
        {"nonnegative": True, "lambda": 0.5},
        {"nonnegative": True, "loss": "absolute", "lambda": 1.0},
        {"smooth": [1], "smooth_weight": 0.4},
        {"smooth": [0, 2], "smooth_weight": 0.2, "nonnegative": True, "lambda": 0.5},
    ],
    ids=str,
)
def test_what_users_know(extra):
    check_against_cvxpy(noisy(), {"method": "constraint", "gamma": UNEVEN} | extra)


@pytest.mark.parametrize(
    "extra",
    [
        {"loss": "poisson", "lambda": 0.4},
        {"loss": "poisson", "lambda": 0.1, "smooth": [1], "smooth_weight": 0.4},
        {"loss": "bernoulli", "lambda": 0.1},
        {"loss": "bernoulli", "lambda": 0.02, "nonnegative": True},
    ],
    ids=str,
)
def test_counts_and_yes_or_no(extra):
    signal, rng = noisy(), np.random.default_rng(0)
    rates = np.nan_to_num(signal) / np.nanstd(signal)
    drawn = (
        rng.poisson(np.exp(rates)) if extra["loss"] == "poisson" else rng.binomial(1, expit(rates))
    )
    check_against_cvxpy(drawn + 0 * signal, {"method": "constraint", "gamma": UNEVEN} | extra)


@pytest.mark.parametrize(("fraction", "most"), [(0.7, 5), (0.4, 30), (0.33, 100)])
def test_the_shortcut_for_exact_data_keeps_the_optimum_and_the_bound(monkeypatch, fraction, most):
    data = tucker_problem((24, 22, 20), (3, 4, 4), fraction, seed=0).data
    settings = {"method": "constraint", "gamma": (1.0, 1.2, 0.9), "parafac_components": 0}
    runs = [complete(data, Settings(**settings, max_iterations=n)) for n in (4, 8, 2000)]
    monkeypatch.setattr(Shortcut, "due", lambda *_: False)
    best = complete(data, Settings(**settings, tolerance=1e-5)).summary.objective
    for result in runs:
        objective, gap = result.summary.objective, result.summary.duality_gap
        norms = [textbook.trace_norm(result.fitted, mode) for mode in range(3)]
        assert objective == pytest.approx(np.dot(settings["gamma"], norms), rel=1e-4)
        assert objective * (1 - gap) <= best <= objective * (1 + 1e-5)
    assert result.summary.converged
    assert result.summary.iterations <= most


def test_an_exact_nonnegative_fit():
    check_against_cvxpy(np.maximum(noisy(), 0), {"method": "constraint", "nonnegative": True})


@pytest.mark.parametrize("method", ["constraint", "mixture", "as_matrix"])
@pytest.mark.parametrize("lambda_", [0.0, 0.02])
def test_agrees_with_full_svds_where_the_subspace_is_tracked(method, lambda_):
    data = tucker_problem((25, 24, 4), (2, 2, 2), 0.7, seed=0, noise=0.02).data
    mode = 0 if method == "as_matrix" else None
    oracle = textbook.solve(data, method, mode=mode, lambda_=lambda_, tolerance=2e-4)
    settings = Settings(method=method, mode=mode, lambda_=lambda_, tolerance=1e-5)
    ours = complete(data, settings)
    assert oracle.dual_bound <= ours.summary.objective <= oracle.objective * (1 + 1e-5)
    assert ours.summary.objective * (1 - ours.summary.duality_gap) <= oracle.objective
    assert np.linalg.norm(ours.fitted - oracle.fitted) < 0.02 * np.linalg.norm(oracle.fitted)


def test_a_tolerance_beyond_the_gram_matrix():
    problem = tucker_problem((20, 20, 10), (2, 2, 2), 0.7, seed=0)
    result = complete(problem.data, Settings(method="constraint", tolerance=1e-11))
    exact = sum(textbook.trace_norm(problem.truth, mode) for mode in range(3))
    assert result.summary.converged
    assert result.summary.objective == pytest.approx(exact, rel=1e-10)
    assert problem.error(result.fitted) < 1e-9
