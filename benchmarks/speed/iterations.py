"""The cost of one iteration: against its matrix products, across threads, shapes and sizes."""

import time
import tracemalloc
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.problems import Problem, tucker_problem
from benchmarks.speed.timing import best_seconds, ours
from solvers import Settings, complete
from solvers.algebra import around, mode_product


@dataclass(frozen=True)
class Profile:
    cells: int
    iterations: int
    error: float
    seconds: float
    """The whole call."""
    iteration_seconds: float
    """The mean over the run, accelerator included, without the last step and its certificate."""
    peak_bytes: int


def profile(shape: tuple[int, ...], ranks: tuple[int, ...], fraction: float) -> Profile:
    problem = tucker_problem(shape, ranks, fraction, seed=0)
    tracemalloc.start()
    result = ours(problem.data)
    peak = tracemalloc.get_traced_memory()[1] + problem.data.nbytes
    tracemalloc.stop()
    iterations, error = result.summary.iterations, problem.error(result.fitted)
    del result
    runs = [_timed_run(problem) for _ in range(2 if problem.data.size > 2e6 else 5)]
    seconds, each = map(min, zip(*runs, strict=True))
    return Profile(problem.data.size, iterations, error, seconds, each, peak)


def _timed_run(problem: Problem) -> tuple[float, float]:
    clock: list[float] = []
    started = time.perf_counter()
    result = complete(
        problem.data,
        Settings(method="constraint", parafac_components=0),
        progress=lambda step: clock.append(step.seconds),
    )
    seconds = time.perf_counter() - started
    steps = [after - before for before, after in pairwise(clock[: result.summary.iterations - 1])]
    return seconds, sum(steps) / len(steps)


def product_seconds(shape: tuple[int, ...]) -> float:
    """One float32 Gram matrix and one square mode product for each mode, and nothing else."""
    tensor = np.random.default_rng(0).standard_normal(shape, dtype=np.float32)
    matrices = [np.eye(size, dtype=np.float32) for size in shape]

    def products() -> None:
        for mode, matrix in enumerate(matrices):
            view = around(tensor, mode)
            stack = view.T if view.shape[2] == 1 else view
            (stack @ stack.mT).sum(axis=0)
            mode_product(tensor, matrix, mode)

    return best_seconds(products)


def thread_seconds(shape: tuple[int, ...], ranks: tuple[int, ...]) -> dict[int, float]:
    """The whole call's time with one thread and with two, taken in turns."""
    problem = tucker_problem(shape, ranks, 0.3, seed=0)
    times: dict[int, list[float]] = {1: [], 2: []}
    for threads in (1, 2) * 3:
        with threadpool_limits(threads):
            times[threads].append(_timed_run(problem)[0])
    return {threads: min(runs) for threads, runs in times.items()}
