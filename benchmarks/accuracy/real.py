"""The tables for measured data."""

from collections.abc import Iterable
from pathlib import Path
from statistics import geometric_mean

from benchmarks.accuracy.cases import CLIMATE, Case, bundled_cases, folder_cases
from benchmarks.accuracy.hindsight import best_cp, best_tucker
from benchmarks.accuracy.scoring import Run, judged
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
_COMMON = ["Error / `constraint`'s", "`validation.rmse` / true", "Coverage", "Seconds"]


def hangzhou(folder: Path) -> str:
    problems, rows, ratios = load_hangzhou(folder), [], []
    for name, published in _PUBLISHED.items():
        run = Run.of(problems[name])
        ratios.append(run.rmse / published)
        figures = [f"{run.rmse:.2f}", f"{published:.2f}", f"{ratios[-1]:.3f}"]
        rows.append([f"`{name}`", *figures, *_common(run, scattered=name.startswith("random"))])
    wins, mean = sum(ratio < 1 for ratio in ratios), geometric_mean(ratios)
    return (
        f"{table(['Mask', 'RMSE', 'Best published', 'Ratio', *_COMMON], rows)}\n\n"
        f"`auto` is ahead on {judged(str(wins), wins >= 8)} of {len(ratios)} masks (target: 8). "
        f"The ratios' geometric mean is {judged(f'{mean:.3f}', mean <= 0.97)} (target: 0.97)."
    )


def bundled() -> str:
    rows = []
    for case in bundled_cases():
        run = Run.of(case.problem)
        (cp, rank), (tucker, ranks) = best_cp(run.problem), best_tucker(run.problem)
        errors = [
            judged(f"{run.error:.4f}", run.error <= min(cp, tucker)),
            f"{cp:.4f} ({rank})",
            f"{tucker:.4f} {ranks}",
        ]
        rows.append([*_names(case), *errors, *_common(run, case.scattered)])
    return table(["Data", "Gaps", "Error", "CP (rank)", "Tucker (ranks)", *_COMMON], rows)


def measured(folder: Path) -> str:
    rows = []
    for case in folder_cases(folder):
        run = Run.of(case.problem)
        common = _common(run, case.scattered, sea=case.name in CLIMATE)
        rows.append([*_names(case), f"{run.error:.3g}", *common])
    return table(["Data", "Gaps", "Error", *_COMMON], rows)


def _names(case: Case) -> Iterable[str]:
    return f"{case.name}, {'x'.join(map(str, case.problem.data.shape))}", case.gaps


def _common(run: Run, scattered: bool, *, sea: bool = False) -> list[str]:
    """The estimate and the intervals have targets only for scattered gaps."""
    estimate = f"{run.estimate_ratio():.2f}"
    if sea and run.estimate_ratio(smallest_gaps=True) != run.estimate_ratio():
        estimate += f"; {run.estimate_ratio(smallest_gaps=True):.2f} on land"
    ratio = run.rmse / Run.of(run.problem, method="constraint").rmse
    return [
        judged(f"{ratio:.2g}" if ratio < 0.1 else f"{ratio:.2f}", ratio <= 1.02),
        judged(estimate, not scattered or abs(run.estimate_ratio() - 1) <= 0.2),
        judged(f"{run.coverage:.1%}", not scattered or 0.87 <= run.coverage <= 0.93),
        f"{run.seconds:.1f}",
    ]
