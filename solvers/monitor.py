"""The clock, the history and the cancel flag of one completion."""

import math
import time
from collections.abc import Callable

from solvers.numerics.blocks import follow_ration
from solvers.summary import Progress, StopReason

ProgressCallback = Callable[[Progress], bool | None]
"""Called at every step, so it must be quick. Returning true cancels the run."""


class Monitor:
    """Shared by every stage of a run, so that the time limit and cancellation cover them all."""

    def __init__(
        self, callback: ProgressCallback | None = None, time_limit: float | None = None
    ) -> None:
        self._callback = callback
        self._started = time.monotonic()
        self.time_limit = math.inf if time_limit is None else time_limit
        self.cancelled = False
        self.history: list[Progress] = []

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    @property
    def interruption(self) -> StopReason | None:
        """Why the run must stop now, if it must."""
        if self.cancelled:
            return "cancelled"
        return "time_limit" if self.seconds >= self.time_limit else None

    def report(
        self,
        stage: str,
        iteration: int,
        *,
        objective: float | None = None,
        duality_gap: float | None = None,
        residual: float | None = None,
        holdout_rmse: float | None = None,
    ) -> StopReason | None:
        """Announce a step and return `interruption`. Steps with a figure enter the history."""
        follow_ration()
        measured = objective is not None or holdout_rmse is not None
        # Residuals come at every step; a long run's history keeps about 200 of each tenfold.
        measured |= residual is not None and iteration % (1 + iteration // 100) == 0
        if measured or self._callback:
            progress = Progress(
                stage=stage,
                iteration=iteration,
                seconds=self.seconds,
                objective=objective,
                duality_gap=duality_gap,
                residual=residual,
                holdout_rmse=holdout_rmse,
            )
            if measured:
                self.history.append(progress)
            if self._callback and self._callback(progress):
                self.cancelled = True
        return self.interruption


Checkpoint = Callable[[], None]
"""Called often during long work. It raises `Interrupted` when the run must stop."""


class Interrupted(Exception):
    """The time limit was reached, or the run was cancelled."""


class Reporter:
    """Counts the steps of a run, tells the monitor, and raises when it says stop."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self.stage = "selecting"
        self.steps = 0
        self.timed = True
        """Whether the time limit stops the work, as well as a cancellation."""

    def must_stop(self, holdout_rmse: float | None = None) -> bool:
        reason = self._monitor.report(self.stage, self.steps, holdout_rmse=holdout_rmse)
        return reason == "cancelled" or (reason is not None and self.timed)

    def checkpoint(self) -> None:
        if self.must_stop():
            raise Interrupted

    def step(self, holdout_rmse: float | None = None) -> None:
        self.steps += 1
        if self.must_stop(holdout_rmse):
            raise Interrupted
