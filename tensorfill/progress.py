"""What the progress bar says about a transfer and about a solve."""

from collections.abc import Callable
from math import log

from solvers import Progress, Settings
from tensorfill.terminal import ProgressBar

Wanted = bool | Callable[[Progress], object] | None
"""Whether to show a bar, or else a function to call at each step. None shows one if watched."""

_STAGES = {"decomposing": "finding the ranks", "parafac": "fitting PARAFAC"}
_NEARLY_DONE = 0.95


class Display:
    """Shows each step. Only a convex solve has a goal to measure its way by."""

    def __init__(self, wanted: Wanted) -> None:
        self._listener = wanted if callable(wanted) else None
        self.bar = ProgressBar(False if callable(wanted) else wanted)
        self._stage, self._fraction = "", 0.0

    def transfer(self, verb: str, then: str | None = None) -> Callable[[int, int | None], None]:
        def show(done: int, total: int | None) -> None:
            if then and done == total:
                self.bar.show(then)
            else:
                share = min(done / total, 1) if total else None
                self.bar.show(f"{verb}, {done / 1e6:,.1f} MB", share)

        return show

    def waiting(self, text: str) -> None:
        self._stage = ""
        self.bar.show(text)

    def step(self, progress: Progress, settings: Settings) -> None:
        if self._listener:
            self._listener(progress)
        if not self.bar.visible:
            return
        if settings.method == "auto" or progress.stage in _STAGES:
            self.bar.show(describe_progress(progress))
            return
        if progress.stage != self._stage:
            self._stage, self._fraction = progress.stage, 0.0
        self._fraction = max(self._fraction, min(_share(progress, settings), _NEARLY_DONE))
        self.bar.show(describe_progress(progress), self._fraction)


def describe_progress(progress: Progress) -> str:
    if progress.stage in _STAGES:
        return _STAGES[progress.stage]
    parts = [progress.stage, f"step {progress.iteration:,}"]
    for key, name in ("holdout_rmse", "error"), ("duality_gap", "gap"), ("residual", "residual"):
        if (figure := getattr(progress, key)) is not None:
            return ", ".join([*parts, f"{name} {figure:.3g}"])
    return ", ".join(parts)


def _share(progress: Progress, settings: Settings) -> float:
    """How near the solve is to whichever of its ends is nearest."""
    shares = [progress.iteration / settings.max_iterations]
    if settings.time_limit_seconds:
        shares.append(progress.seconds / settings.time_limit_seconds)
    # ADMM gains digits at a steady rate, and its residual runs about a digit ahead of the gap.
    if (error := progress.duality_gap or 10 * (progress.residual or 0)) > 0:
        shares.append(log(error) / log(settings.tolerance))
    return max(shares)
