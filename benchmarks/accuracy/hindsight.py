"""TensorLy's masked CP and Tucker, at the ranks that do best on the hidden cells themselves."""

from collections.abc import Iterator
from functools import cache
from math import inf, prod

import numpy as np

from benchmarks import peers
from benchmarks.problems import Problem

_RANKS = (1, 2, 3, 4, 5, 6, 8, 11, 15, 20, 28, 40, 56)
_TOLERANCE = 1e-6
_PATIENCE = 2


def best_cp(problem: Problem) -> tuple[float, int]:
    """The least error and its rank. The search ends when two higher ranks in a row do worse."""
    errors: dict[int, float] = {}
    for rank in _RANKS:
        try:
            filled = peers.parafac(problem.data, rank, _iterations(problem), tolerance=_TOLERANCE)
            errors[rank] = float(np.nan_to_num(problem.error(filled), nan=inf))
        except np.linalg.LinAlgError:
            errors[rank] = inf
        if min(errors.values()) < min(list(errors.values())[-_PATIENCE:]):
            break
    best = min(errors, key=errors.__getitem__)
    return errors[best], best


def best_tucker(problem: Problem) -> tuple[float, tuple[int, ...]]:
    """The least error and its ranks: the best equal ranks, then a step up or down in each mode."""
    shape = problem.data.shape

    @cache
    def error(ranks: tuple[int, ...]) -> float:
        if max(ranks) ** 2 > prod(ranks):
            return inf
        return problem.error(
            peers.tucker(problem.data, ranks, _iterations(problem), tolerance=_TOLERANCE)
        )

    equal: list[tuple[int, ...]] = []
    for rank in _RANKS:
        equal.append(tuple(min(rank, size) for size in shape))
        if min(map(error, equal)) < min(map(error, equal[-_PATIENCE:])):
            break
    best = min(equal, key=error)
    for mode, size in enumerate(shape):
        best = min(_neighbours(best, mode, size), key=error)
    return error(best), best


def _neighbours(ranks: tuple[int, ...], mode: int, size: int) -> Iterator[tuple[int, ...]]:
    ladder = sorted({min(rank, size) for rank in _RANKS})
    place = ladder.index(ranks[mode])
    for rank in ladder[max(place - 1, 0) : place + 2]:
        yield (*ranks[:mode], rank, *ranks[mode + 1 :])


def _iterations(problem: Problem) -> int:
    return 1000 if problem.data.size < 100_000 else 200
