"""One sweep over all modes, beside SMURFF's."""

import time
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.report import table
from benchmarks.sparse.problems import cp_problem, gaussian
from solvers import Observations, Settings
from solvers.axes import describe
from solvers.numerics.blocks import threads_for
from solvers.sparse import starts
from solvers.sparse.fit import Family
from solvers.sparse.shards import LocalSource
from solvers.sparse.survey import survey
from solvers.sparse.sweeps import Sweeper

SHAPE, CELLS = (20_000, 20_000, 2_500), 5_000_000
RANK = 15
"""The one that the search settles on for this tensor."""


def sweeps() -> str:
    cells = cp_problem(SHAPE, 10, CELLS, gaussian(0.1)).training
    ours, rows = _ours(cells), []
    seconds = {threads: ours(threads) for threads in (1, 2)}
    for threads, own in seconds.items():
        beside = ["not installed", ""]
        if find_spec("smurff"):
            theirs = _smurff(cells, threads)
            beside = [f"{theirs:.1f} s", f"{theirs / own:.1f}"]
        rows.append([threads, f"{own:.2f} s", *beside])
    return (
        table(["Threads", "tensorfill", "SMURFF", "Ratio"], rows)
        + f"\n\nTwo threads are {seconds[1] / seconds[2]:.2f} times as fast as one."
    )


def _least_seconds(step: Callable[[], object], repeats: int) -> float:
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        step()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def _ours(cells: Observations) -> Callable[[int], float]:
    source = LocalSource(cells)
    found = survey(source, Settings(), describe(cells.shape))
    source.arrange(found.encoding, found.split, lambda: None)
    sweeper = Sweeper(source, found, lambda: None, with_held=True)

    def seconds(threads: int) -> float:
        fit = starts.level(found, Family(), RANK, np.random.default_rng(0))
        with threadpool_limits(threads), threads_for(CELLS):
            return _least_seconds(lambda: sweeper.sweep(fit), 4)

    return seconds


def _smurff(cells: Observations, threads: int) -> float:
    import smurff

    session = smurff.TrainSession(
        priors=["normal"] * 3, num_latent=RANK, num_threads=threads, burnin=9, nsamples=1, verbose=0
    )
    columns = [np.ascontiguousarray(column) for column in cells.indices.T]
    session.setTrain(smurff.SparseTensor((cells.values, columns), cells.shape))
    session.init()
    return _least_seconds(session.step, 1)
