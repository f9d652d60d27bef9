"""Ours against the textbook ADMM and TensorLy, each timed to the same error on hidden cells."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from statistics import median

from benchmarks import peers, textbook
from benchmarks.problems import Problem, tucker_problem
from benchmarks.speed.timing import best_seconds, fewest_iterations, ours
from solvers.algebra import Array

RACE_ERROR = 1e-3
# Tight enough that no run stops by itself before it reaches that error.
_RACE_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Course:
    method: textbook.Method
    shape: tuple[int, ...]
    ranks: tuple[int, ...]
    fraction: float
    seeds: int
    mode: int | None = None
    slow_rivals: bool = True
    """Whether to race the textbook and `robust_pca`, which take minutes on a million cells."""


LARGE = [Course("constraint", (100, 100, 100), (10, 10, 10), 0.3, seeds=1, slow_rivals=False)]
SMALL = [
    Course("constraint", (50, 50, 20), (7, 8, 9), 0.35, seeds=5),
    Course("mixture", (50, 50, 20), (50, 50, 5), 0.8, seeds=3),
    Course("as_matrix", (50, 50, 20), (50, 50, 5), 0.8, seeds=3, mode=2),
]


@dataclass(frozen=True)
class Result:
    """Medians over the seeds on which both sides reached the error."""

    course: Course
    rival: str
    rival_seconds: float
    our_seconds: float
    ratio: float
    ratio_to_certified: float
    """The same ratio if ours is left to stop by itself, while the rival is still told when."""


def race(course: Course) -> list[Result]:
    times: dict[str, list[tuple[float, float, float]]] = {}
    for seed in range(course.seeds):
        problem = tucker_problem(course.shape, course.ranks, course.fraction, seed)
        own = _time_ours(problem, course)
        if own is None:
            continue
        for rival, seconds in _time_rivals(problem, course).items():
            if seconds is not None:
                times.setdefault(rival, []).append((seconds, *own))
    return [
        Result(
            course,
            rival,
            median(theirs for theirs, _, _ in runs),
            median(to_error for _, to_error, _ in runs),
            median(theirs / to_error for theirs, to_error, _ in runs),
            median(theirs / certified for theirs, _, certified in runs),
        )
        for rival, runs in times.items()
    ]


def _time_ours(problem: Problem, course: Course) -> tuple[float, float] | None:
    def run(**settings: object) -> Array:
        return ours(problem.data, method=course.method, mode=course.mode, **settings).fitted

    tolerance = {} if problem.error(run()) < RACE_ERROR else {"tolerance": _RACE_TOLERANCE}
    to_error = _time_to_error(problem, lambda count: run(max_iterations=count, **tolerance))
    return None if to_error is None else (to_error, best_seconds(lambda: run(**tolerance)))


def _time_rivals(problem: Problem, course: Course) -> dict[str, float | None]:
    times = {"textbook": _time_textbook(problem, course)} if course.slow_rivals else {}
    if course.method == "constraint":
        times["`tucker`, stock"] = _time_to_error(
            problem, lambda count: peers.stock_tucker(problem.data, course.ranks, count)
        )
        times["`tucker`, tuned"] = _time_to_error(
            problem, lambda count: peers.tucker(problem.data, course.ranks, count)
        )
    if course.method == "constraint" and course.slow_rivals:
        times["`robust_pca`"] = _time_to_error(
            problem, lambda count: peers.robust_pca(problem.data, count)
        )
    return times


def _time_to_error(problem: Problem, run: Callable[[int], Array]) -> float | None:
    count = fewest_iterations(lambda count: problem.error(run(count)), RACE_ERROR, most=600)
    return None if count is None else best_seconds(lambda: run(count))


def _time_textbook(problem: Problem, course: Course) -> float | None:
    scoring = 0.0

    def reached(iterate: textbook.Iterate) -> bool:
        nonlocal scoring
        started = time.perf_counter()
        error = problem.error(iterate.fitted)
        scoring += time.perf_counter() - started
        return error < RACE_ERROR

    started = time.perf_counter()
    last = textbook.solve(
        problem.data, course.method, mode=course.mode, tolerance=1e-7, callback=reached
    )
    seconds = time.perf_counter() - started - scoring
    return seconds if problem.error(last.fitted) < RACE_ERROR else None
