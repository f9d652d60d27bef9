"""What the progress bar says about a transfer and about a job."""

from collections.abc import Callable
from math import log

from app.cli.flags import Json
from app.cli.terminal import ProgressBar

_STAGES = {"decomposing": "finding the ranks", "parafac": "fitting PARAFAC"}
_NEARLY_DONE = 0.95


def transfer(
    bar: ProgressBar, verb: str, then: str | None = None
) -> Callable[[int, int | None], None]:
    def show(done: int, total: int | None) -> None:
        if then and done == total:
            bar.show(then)
        else:
            bar.show(f"{verb}, {done / 1e6:,.1f} MB", min(done / total, 1) if total else None)

    return show


def describe_progress(progress: Json) -> str:
    if progress["stage"] in _STAGES:
        return _STAGES[progress["stage"]]
    parts = [progress["stage"], f"step {progress['iteration']:,}"]
    for key, name in ("holdout_rmse", "error"), ("duality_gap", "gap"), ("residual", "residual"):
        if progress.get(key) is not None:
            return ", ".join([*parts, f"{name} {progress[key]:.3g}"])
    return ", ".join(parts)


class JobProgress:
    """Shows each state of a job. Only a convex solve has a goal to measure its way by."""

    def __init__(self, bar: ProgressBar) -> None:
        self._bar, self._stage, self._fraction = bar, "", 0.0

    def __call__(self, job: Json) -> None:
        progress, settings = job["progress"], job["settings"]
        if job["status"] == "queued" or not progress:
            self._stage = ""
            self._bar.show("waiting for a worker" if job["status"] == "queued" else "starting")
        elif settings["method"] == "auto" or progress["stage"] in _STAGES:
            self._bar.show(describe_progress(progress))
        else:
            if progress["stage"] != self._stage:
                self._stage, self._fraction = progress["stage"], 0.0
            self._fraction = max(self._fraction, min(_share(progress, settings), _NEARLY_DONE))
            self._bar.show(describe_progress(progress), self._fraction)


def _share(progress: Json, settings: Json) -> float:
    """How near the solve is to whichever of its ends is nearest."""
    shares: list[float] = [progress["iteration"] / settings["max_iterations"]]
    if settings["time_limit_seconds"]:
        shares.append(progress["seconds"] / settings["time_limit_seconds"])
    # ADMM gains digits at a steady rate, and its residual runs about a digit ahead of the gap.
    if error := progress["duality_gap"] or 10 * (progress.get("residual") or 0):
        shares.append(log(error) / log(settings["tolerance"]))
    return max(shares)
