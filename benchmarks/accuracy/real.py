"""The tables for measured data."""

from collections.abc import Iterable
from pathlib import Path
from statistics import geometric_mean

from benchmarks.accuracy.cases import CLIMATE, Case, bundled_cases, folder_cases
from benchmarks.accuracy.hindsight import best_cp, best_tucker
from benchmarks.accuracy.scoring import Run
from benchmarks.problems import load_hangzhou
from benchmarks.report import table

# The least RMSE among HaLRTC, LRTC-TNN and LATC in the notebooks of xinychen/transdim.
_PUBLISHED = {
    "random30": 24.95,
    "random40": 25.90,
    "random60": 27.84,
    "random70": 28.25,
    "random90": 34.44,
    "days30": 47.38,
    "days40": 29.03,
    "days60": 37.67,
    "days70": 41.83,
    "blackout30": 28.64,
}
_TRUST = ["Estimate", "Coverage"]


def hangzhou(folder: Path) -> str:
    problems, rows, ratios = load_hangzhou(folder), [], []
    for name, published in _PUBLISHED.items():
        run = Run.of(problems[name])
        ratios.append(run.rmse / published)
        rows.append([f"`{name}`", f"{run.rmse:.2f}", f"{published:.2f}", *_trust(run)])
    return (
        f"{table(['Mask', 'RMSE', 'Published', *_TRUST], rows)}\n\n"
        f"`auto` is ahead on {sum(ratio < 1 for ratio in ratios)} of {len(ratios)} masks, and the "
        f"ratios' geometric mean is {geometric_mean(ratios):.3f}."
    )


def peers() -> str:
    rows = []
    for case in bundled_cases():
        errors = best_cp(case.problem)[0], best_tucker(case.problem)[0]
        rows.append([f"{case.name}, {case.gaps}", *(f"{error:.3g}" for error in errors)])
    return table(["Data", "CP", "Tucker"], rows)


def bundled() -> str:
    return _report(bundled_cases())


def measured(folder: Path) -> str:
    return _report(folder_cases(folder))


def _report(cases: Iterable[Case]) -> str:
    rows = []
    for case in cases:
        run = Run.of(case.problem)
        trust = _trust(
            run, sea=case.name in CLIMATE or (case.name == "World Bank" and "runs" not in case.gaps)
        )
        rows.append([f"{case.name}, {case.gaps}", f"{run.error:.3g}", *trust])
    return table(["Data", "Error", *_TRUST], rows)


def _trust(run: Run, *, sea: bool = False) -> list[str]:
    """Where the sea, or a whole series, has no true values, judge the smallest kind of gap."""
    return [f"{run.estimate_ratio(smallest_gaps=sea):.2f}", f"{run.coverage:.0%}"]
