"""Tells the monitor how the search is getting on."""

from solvers.auto.model import Interrupted
from solvers.monitor import Monitor


class Reporter:
    """Counts the steps of a run, tells the monitor, and raises when it says stop."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self.stage = "selecting"
        self.steps = 0

    def must_stop(self) -> bool:
        return bool(self._monitor.report(self.stage, self.steps))

    def checkpoint(self) -> None:
        if self.must_stop():
            raise Interrupted

    def step(self, holdout_rmse: float | None = None) -> None:
        self.steps += 1
        if self._monitor.report(self.stage, self.steps, holdout_rmse=holdout_rmse):
            raise Interrupted
