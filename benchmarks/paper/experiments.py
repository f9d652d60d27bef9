"""The experiments of Tomioka, Hayashi and Kashima, each measured one method at a time."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from benchmarks import peers
from benchmarks.problems import Problem, hide, load_amino, tucker_problem
from solvers import Settings, complete
from solvers.algebra import Array
from solvers.factors.parafac import fit_parafac

Row = dict[str, Any]
"""One run's measurements, as they are stored."""
Completer = Callable[[Array], Array]

SHAPE = (50, 50, 20)
RECOVERED = 1e-2
"""The error under which the paper counts a tensor as recovered."""
_FRACTIONS = (0.03, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.6, 0.7, 0.8, 0.9)
_COARSE_FRACTIONS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_THRESHOLD_RANKS = (
    (2, 2, 2), (5, 4, 3), (10, 3, 2), (7, 8, 9), (20, 5, 5),
    (10, 10, 10), (15, 15, 5), (20, 10, 8), (15, 15, 12), (20, 20, 10),
)  # fmt: skip
# TensorLy's default tolerances stop its EM loops long before they have converged.
_EM: dict[str, Any] = {"iterations": 500, "tolerance": 1e-6, "dtype": np.float64}


@dataclass(frozen=True)
class Plan:
    seeds: int
    quick: bool
    data: Path | None


Experiment = dict[str, Callable[[], Iterator[Row]]]
"""By method, the measurement of its part of one figure."""


def experiments(plan: Plan) -> dict[str, Experiment]:
    """By figure. Those on the amino acids need the data folder."""
    found: dict[str, Experiment] = {
        "all-modes": _synthetic(plan, (7, 8, 9), _FRACTIONS),
        "one-mode": _synthetic(plan, (50, 50, 5), _COARSE_FRACTIONS[2:]),
        "threshold": {"constraint": partial(_thresholds, plan)},
    }
    if plan.data:
        found |= {"amino": _amino_errors(plan, plan.data), "factors": _factors(plan, plan.data)}
    return found


def _ours(data: Array, **settings: Any) -> Array:
    """Cells that a method leaves unknown count as 0, which is the paper's answer for them."""
    return np.nan_to_num(complete(data, Settings(parafac_components=0, **settings)).completed)


def _curves(
    plan: Plan,
    problem: Callable[[float, int], Problem],
    fractions: Sequence[float],
    baselines: dict[str, Completer],
) -> Experiment:
    """Error and time against the fraction observed, for our methods and the baselines."""
    methods: dict[str, Completer] = {
        "constraint": partial(_ours, method="constraint"),
        "mixture": partial(_ours, method="mixture"),
        **{f"as_matrix-{k}": partial(_ours, method="as_matrix", mode=k) for k in range(3)},
        **baselines,
        "auto": _ours,
    }

    def measure(method: str) -> Iterator[Row]:
        # `auto` solves many times over to tune itself, and would take most of the run.
        for seed in range(1 if method == "auto" else plan.seeds):
            for fraction in (0.2, 0.5, 0.8) if plan.quick else fractions:
                case = problem(fraction, seed)
                started = time.process_time()
                completed = methods[method](case.data)
                seconds = time.process_time() - started
                error = case.error(completed)
                yield {"seed": seed, "fraction": fraction, "error": error, "seconds": seconds}

    return {method: partial(measure, method) for method in methods}


def _synthetic(plan: Plan, ranks: Sequence[int], fractions: Sequence[float]) -> Experiment:
    baselines: dict[str, Completer] = {
        "tucker-exact": partial(peers.tucker, ranks=ranks, **_EM),
        "tucker-large": partial(peers.tucker, ranks=[round(1.2 * rank) for rank in ranks], **_EM),
    }
    return _curves(plan, partial(tucker_problem, SHAPE, ranks), fractions, baselines)


def _amino_errors(plan: Plan, folder: Path) -> Experiment:
    baselines: dict[str, Completer] = {}
    for name, rank in (("exact", 3), ("large", 4)):
        baselines[f"tucker-{name}"] = partial(peers.tucker, ranks=[rank] * 3, **_EM)
        baselines[f"parafac-{name}"] = partial(peers.parafac, rank=rank, **_EM)
    return _curves(plan, partial(hide, load_amino(folder).tensor), _COARSE_FRACTIONS, baselines)


def _thresholds(plan: Plan) -> Iterator[Row]:
    """The least fraction from which `constraint` recovers a tensor, by bisection."""
    for ranks in _THRESHOLD_RANKS[:: 4 if plan.quick else 1]:
        rank_sum = sum(min(rank, prod(ranks) // rank) for rank in ranks)
        for seed in range(plan.seeds):
            fails, works = 0.0, 1.0
            while works - fails > (0.1 if plan.quick else 0.01):
                middle = (fails + works) / 2
                case = tucker_problem(SHAPE, ranks, middle, seed)
                if case.error(_ours(case.data, method="constraint")) < RECOVERED:
                    works = middle
                else:
                    fails = middle
            yield {"seed": seed, "ranks": ranks, "rank_sum": rank_sum, "fraction": works}


def _factors(plan: Plan, folder: Path) -> Experiment:
    """Components from half of the amino acid cells, against three fitted to all of them."""
    amino = load_amino(folder)

    def directly(components: int, data: Array) -> tuple[list[Array], Row]:
        return peers.parafac_factors(data, components, **{**_EM, "tolerance": 1e-8}), {}

    def from_the_core(data: Array) -> tuple[list[Array], Row]:
        completion = complete(data, Settings(method="constraint", parafac_components=0))
        on_core = fit_parafac(completion.tucker, 4)
        first, *others = on_core.factors
        return [first * on_core.weights, *others], {"core": completion.summary.ranks}

    def measure(fit: Callable[[Array], tuple[list[Array], Row]]) -> Iterator[Row]:
        reference = _unit(directly(3, amino.tensor)[0])
        # Name the reference's components by the concentrations that they follow.
        order = np.corrcoef(amino.concentrations.T, reference[0].T)[:3, 3:].argmax(axis=1)
        reference = [factor[:, order] for factor in reference]
        axes = [list(range(1, 6)), amino.emission.tolist(), amino.excitation.tolist()]
        for seed in range(plan.seeds):
            factors, details = fit(hide(amino.tensor, 0.5, seed).data)
            congruence, loadings = _align(factors, reference)
            yield dict(details, seed=seed, congruence=congruence, loadings=loadings, axes=axes)

    return {
        "parafac-exact": partial(measure, partial(directly, 3)),
        "parafac-large": partial(measure, partial(directly, 4)),
        "constraint": partial(measure, from_the_core),
    }


def _unit(factors: Sequence[Array]) -> list[Array]:
    return [factor / np.linalg.norm(factor, axis=0) for factor in factors]


def _align(factors: list[Array], reference: list[Array]) -> tuple[float, list[Any]]:
    """The worst matched congruence, and the loadings in the reference's order, surplus last.

    The spectra get unit norm and a positive sum; the samples' loadings carry the weights.
    """
    cosines = np.prod([a.T @ b for a, b in zip(reference, _unit(factors), strict=True)], axis=0)
    rows, matches = linear_sum_assignment(cosines, maximize=True)
    order = [*matches, *(column for column in range(cosines.shape[1]) if column not in matches)]
    samples, *spectra = (factor[:, order] for factor in factors)
    scales = [np.linalg.norm(factor, axis=0) * np.sign(factor.sum(axis=0)) for factor in spectra]
    loadings = [samples * np.prod(scales, axis=0), *map(np.divide, spectra, scales)]
    return float(cosines[rows, matches].min()), [factor.T.tolist() for factor in loadings]
