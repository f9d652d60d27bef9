"""The tables for generated tensors, whose ranks and clean values are known."""

from statistics import median

import numpy as np

from benchmarks.accuracy.scoring import Run, judged
from benchmarks.problems import Problem, hide, tucker_problem
from benchmarks.report import table

SHAPE = (50, 50, 20)
RANKS = (7, 8, 9)
_SEEDS = range(10)
_FEW_SEEDS = range(3)
_NEEDED = 9
# The error under which a run counts as a recovery, by the fraction observed.
_LIMITS = {0.1: 1e-4, 0.05: 1e-2, 0.045: 1e-2, 0.04: 1e-2, 0.035: 1e-2, 0.03: 1e-2}


def recovery() -> str:
    """Ever fewer cells, until more than one seed in ten fails."""
    rows, lowest = [], "none of these"
    for fraction, limit in _LIMITS.items():
        runs = [Run.of(tucker_problem(SHAPE, RANKS, fraction, seed)) for seed in _SEEDS]
        recovered = sum(run.error < limit and run.ranks == RANKS for run in runs)
        count = judged(f"{recovered} of {len(runs)}", recovered >= _NEEDED or fraction < 0.05)
        errors = [run.error for run in runs]
        figures = [f"{median(errors):.1e}", f"{max(errors):.1e}", _seconds(runs)]
        rows.append([f"{fraction:.1%}", f"{limit:.0e}", count, *figures])
        if recovered < _NEEDED:
            break
        lowest = f"{fraction:.1%}"
    headers = ["Observed", "Limit", "Under it, exact ranks", "Median error", "Worst", "Seconds"]
    return (
        f"{table(headers, rows)}\n\nThe lowest fraction that works for 9 seeds in 10 is {lowest}."
    )


def hard_cases() -> str:
    rows = [_noisy(), _one_low_mode(), _outliers(), _pure_noise()]
    return table(
        ["Case", "Target", "Result (unless stated, the worst of 3 seeds)", "Seconds"], rows
    )


def _noisy() -> list[str]:
    runs = [Run.of(tucker_problem(SHAPE, RANKS, 0.2, seed, noise=0.1)) for seed in _FEW_SEEDS]
    error, exact = max(run.error for run in runs), all(run.ranks == RANKS for run in runs)
    result = judged(f"{error:.4f}, {'exact' if exact else 'wrong'} ranks", error < 0.045 and exact)
    case = "(7, 8, 9), 20% observed, 10% noise"
    return [case, "error under 0.045, exact ranks", result, _seconds(runs)]


def _one_low_mode() -> list[str]:
    runs = [Run.of(tucker_problem(SHAPE, (50, 50, 5), 0.6, seed)) for seed in _SEEDS]
    errors = [run.error for run in runs]
    result = f"median {median(errors):.1e}; " + judged(
        f"worst {max(errors):.1e}", max(errors) < 1e-2
    )
    over = [run for run in runs if run.error >= 1e-2]
    result += f". {len(over)} of {len(runs)} seeds are over: " + ", ".join(
        f"{run.error:.3f} (oracle {_oracle_error(run.problem):.3f})" for run in over
    )
    return ["(50, 50, 5), 60% observed", "error under 1e-2", result, _seconds(runs)]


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
    return [
        '(7, 8, 9), 60% observed, 5% of them off by 10 deviations, `"loss": "absolute"`',
        "error under 1e-2, 95% named",
        judged(result, error < 1e-2 and min(named) >= 0.95),
        _seconds(runs),
    ]


def _pure_noise() -> list[str]:
    tensors = [np.random.default_rng(seed).standard_normal(SHAPE) for seed in _FEW_SEEDS]
    runs = [Run.of(hide(tensor, 0.5, seed)) for seed, tensor in enumerate(tensors)]
    warned = all(
        "no_better_than_baseline" in [notice.code for notice in run.completion.summary.warnings]
        for run in runs
    )
    result = judged("warned" if warned else "silent", warned)
    return ["Pure noise, 50% observed", "the warning", result, _seconds(runs)]


def _seconds(runs: list[Run]) -> str:
    return f"{median(run.seconds for run in runs):.1f}"
