"""The tables for generated tensors, whose ranks and clean values are known."""

from statistics import median

import numpy as np

from benchmarks.accuracy.scoring import Run
from benchmarks.problems import Problem, hide, tucker_problem
from benchmarks.report import table

SHAPE = (50, 50, 20)
RANKS = (7, 8, 9)
_SEEDS = range(10)
_FEW_SEEDS = range(3)
_NEEDED = 9
_FRACTIONS = (0.05, 0.045, 0.04, 0.035, 0.03)
_RECOVERED = 1e-2


def recovery() -> str:
    """Ever fewer cells, until more than one seed in ten fails."""
    rows = []
    for fraction in _FRACTIONS:
        runs = [Run.of(tucker_problem(SHAPE, RANKS, fraction, seed)) for seed in _SEEDS]
        recovered = sum(run.error < _RECOVERED and run.ranks == RANKS for run in runs)
        rows.append([f"{fraction:.1%}", recovered, f"{median(run.error for run in runs):.1e}"])
        if recovered < _NEEDED:
            break
    return table(["Observed", "Seeds recovered", "Median error"], rows)


def hard_cases() -> str:
    return table(["Case", "Result"], [_noisy(), _one_low_mode(), _outliers(), _pure_noise()])


def _noisy() -> list[str]:
    runs = [Run.of(tucker_problem(SHAPE, RANKS, 0.2, seed, noise=0.1)) for seed in _FEW_SEEDS]
    error, exact = max(run.error for run in runs), all(run.ranks == RANKS for run in runs)
    return ["20% observed, 10% noise", f"{error:.4f}, {'exact' if exact else 'wrong'} ranks"]


def _one_low_mode() -> list[str]:
    runs = [Run.of(tucker_problem(SHAPE, (50, 50, 5), 0.6, seed)) for seed in _SEEDS]
    worst = max(runs, key=lambda run: run.error)
    return [
        "Ranks (50, 50, 5), 60% observed",
        f"median of ten {median(run.error for run in runs):.1e}; worst {worst.error:.3f}, where "
        f"the true covariance gives {_oracle_error(worst.problem):.3f}",
    ]


def _oracle_error(problem: Problem) -> float:
    """Of the best guess at each fibre of the last mode, given the fibres' true covariance."""
    fibres = problem.truth.reshape(-1, SHAPE[-1])
    covariance, guesses = fibres.T @ fibres, []
    for fibre in problem.data.reshape(fibres.shape):
        seen = ~np.isnan(fibre)
        inverse = np.linalg.pinv(covariance[np.ix_(seen, seen)], 1e-10)
        guesses.append(covariance[:, seen] @ inverse @ fibre[seen])
    return problem.error(np.reshape(guesses, SHAPE))


def _outliers() -> list[str]:
    runs, named, false = [], [], []
    for seed in _FEW_SEEDS:
        clean, rng = tucker_problem(SHAPE, RANKS, 0.6, seed), np.random.default_rng([seed, 3])
        spoilt = ~np.isnan(clean.data) & (rng.random(SHAPE) < 0.05)
        data = clean.data + spoilt * rng.choice([-10, 10], SHAPE) * clean.truth.std()
        runs.append(Run.of(Problem(clean.truth, data), loss="absolute"))
        suspects = runs[-1].completion.outliers
        assert suspects is not None
        hits = spoilt[tuple(suspects.indices.T)]
        named.append(hits.sum() / spoilt.sum())
        false.append(int((~hits).sum()))
    error = max(run.error for run in runs)
    result = f"{error:.1e}, {min(named):.1%} named, {max(false)} named wrongly"
    return ['60% observed, 5% of them gross errors, `"loss": "absolute"`', result]


def _pure_noise() -> list[str]:
    tensors = [np.random.default_rng(seed).standard_normal(SHAPE) for seed in _FEW_SEEDS]
    runs = [Run.of(hide(tensor, 0.5, seed)) for seed, tensor in enumerate(tensors)]
    warned = all(
        "no_better_than_baseline" in [notice.code for notice in run.completion.summary.warnings]
        for run in runs
    )
    return ["Pure noise", "warned" if warned else "no warning"]
