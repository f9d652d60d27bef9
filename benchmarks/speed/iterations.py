"""The cost of one iteration: against its matrix products, across threads, shapes and sizes."""

import tracemalloc
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.problems import tucker_problem
from benchmarks.speed.timing import best_seconds, ours
from solvers import Settings, complete
from solvers.algebra import around, mode_product

_ITERATIONS = 15


@dataclass(frozen=True)
class Profile:
    cells: int
    iterations: int
    error: float
    seconds: float
    """The whole call."""
    peak_bytes: int


def profile(shape: tuple[int, ...], ranks: tuple[int, ...], fraction: float) -> Profile:
    problem = tucker_problem(shape, ranks, fraction, seed=0)
    tracemalloc.start()
    result = ours(problem.data)
    peak = tracemalloc.get_traced_memory()[1] + problem.data.nbytes
    tracemalloc.stop()
    iterations, error = result.summary.iterations, problem.error(result.fitted)
    del result
    seconds = best_seconds(lambda: ours(problem.data))
    return Profile(problem.data.size, iterations, error, seconds, peak)


def iteration_seconds(shape: tuple[int, ...], ranks: tuple[int, ...], fraction: float) -> float:
    """The mean, without the certificate. A little noise rules out the shortcut for exact data."""
    data = tucker_problem(shape, ranks, fraction, seed=0, noise=0.01).data
    clock: list[float] = []
    settings = Settings(method="constraint", parafac_components=0, max_iterations=_ITERATIONS + 2)
    complete(data, settings, progress=lambda step: clock.append(step.seconds))
    return (clock[_ITERATIONS] - clock[0]) / _ITERATIONS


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
    """An iteration's time with one thread and with two, taken in turns."""
    times: dict[int, list[float]] = {1: [], 2: []}
    for threads in (1, 2) * 2:
        with threadpool_limits(threads):
            times[threads].append(iteration_seconds(shape, ranks, 0.3))
    return {threads: min(runs) for threads, runs in times.items()}
