"""Runs independent jobs on threads, and hands back their results in an order fixed beforehand."""

import heapq
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from itertools import count
from threading import Condition
from typing import Generic, Self, TypeVar

import numpy as np

from solvers.monitor import Checkpoint, Interrupted, Reporter
from solvers.numerics.blocks import most_threads, threads_now

Result = TypeVar("Result")
Job = Callable[[Checkpoint], Result]

_REPORT_SECONDS = 0.05


class Jobs(Generic[Result]):
    """Results come in the order in which the jobs would end if each took its nominal cost.

    So whatever is decided from them is the same on any number of threads. Only the thread that
    collects them talks to the monitor. Leaving the context stops the jobs that remain.
    """

    def __init__(self, reporter: Reporter, threaded: bool) -> None:
        self._reporter = reporter
        threads = most_threads() if threaded else 1
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None
        self._queue: list[tuple[float, int, Job[Result] | Future[Result]]] = []
        self._clock, self._numbers = 0.0, count()
        self._turn = Condition()
        self._running, self._allowed, self._closed = 0, threads_now(), False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def __len__(self) -> int:
        return len(self._queue)

    def __iter__(self) -> Iterator[Result]:
        """Jobs may be added meanwhile."""
        while self._queue:
            self._clock, _, job = heapq.heappop(self._queue)
            yield self._await(job) if isinstance(job, Future) else job(self._reporter.checkpoint)

    def add(self, job: Job[Result], cost: float) -> None:
        entry = self._pool.submit(self._run, job) if self._pool else job
        heapq.heappush(self._queue, (self._clock + cost, next(self._numbers), entry))

    def _await(self, future: Future[Result]) -> Result:
        while True:
            if (allowed := threads_now()) != self._allowed:
                with self._turn:
                    self._allowed = allowed
                    self._turn.notify_all()
            if future.done() or wait([future], _REPORT_SECONDS).done:
                return future.result()
            self._reporter.checkpoint()

    def _run(self, job: Job[Result]) -> Result:
        self._take_turn()
        try:
            # A candidate that overflows is simply dropped.
            with np.errstate(all="ignore"):
                self._checkpoint()
                return job(self._checkpoint)
        finally:
            self._end_turn()

    def _checkpoint(self) -> None:
        if self._closed:
            raise Interrupted
        if self._running > self._allowed:
            self._end_turn()
            self._take_turn()

    def _take_turn(self) -> None:
        with self._turn:
            self._turn.wait_for(lambda: self._running < self._allowed)
            self._running += 1

    def _end_turn(self) -> None:
        with self._turn:
            self._running -= 1
            self._turn.notify()
