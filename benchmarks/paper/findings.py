"""The paper's claims beside what was measured, as Markdown."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from statistics import median
from typing import Any

import numpy as np

from benchmarks.paper.experiments import RECOVERED, Row

Runs = dict[str, list[Row]]
"""One figure's measurements, by method."""
Claim = tuple[str, str, Callable[[], str]]
"""A subject, what the paper reports, and how to word ours."""

MATRIX_MODES = [f"as_matrix-{mode}" for mode in range(3)]


def medians(rows: Iterable[Row], value: str, by: str = "fraction") -> dict[Any, float]:
    """The median over the seeds at each point of a curve."""
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[by]) if isinstance(row[by], list) else row[by]].append(row[value])
    return {key: median(values) for key, values in groups.items()}


def all_modes_seconds(runs: Runs) -> dict[float, float]:
    """The time to try `as_matrix` on every mode, which is how the paper counts it."""
    first, *others = (medians(runs[method], "seconds") for method in MATRIX_MODES)
    return {at: first[at] + sum(other[at] for other in others) for at in first}


def threshold_points(runs: Runs) -> dict[tuple[int, ...], tuple[float, float]]:
    """By ranks, their sum and the median threshold."""
    sums, fractions = (
        medians(runs["constraint"], key, "ranks") for key in ("rank_sum", "fraction")
    )
    return {ranks: (sums[ranks], fractions[ranks]) for ranks in sums}


def compare(figure: str, runs: Runs) -> list[tuple[str, str, str]]:
    rows = []
    for subject, paper, ours in _CLAIMS[figure](runs):
        try:
            rows.append((subject, paper, ours()))
        except KeyError:  # After `--only`, a method may have no measurements yet.
            rows.append((subject, paper, "not measured"))
    return rows


def _recovers(runs: Runs, *methods: str) -> Callable[[], str]:
    """From which fraction on the median error stays under the paper's mark."""

    def one(method: str) -> str:
        errors = medians(runs[method], "error")
        last_failure = max((at for at, error in errors.items() if error >= RECOVERED), default=0)
        working = [at for at in errors if at > last_failure]
        if not working:
            return f"fails (error {errors[last_failure]:.2g} at {last_failure:.0%})"
        return f"recovers from {min(working):.0%}" + ("" if last_failure else ", the least tried")

    return lambda: "; ".join(map(one, methods))


def _errors(runs: Runs, method: str, *fractions: float) -> Callable[[], str]:
    def words() -> str:
        errors = medians(runs[method], "error")
        return ", ".join(f"{errors[at]:.2g} at {at:.0%}" for at in fractions)

    return words


def _all_modes(runs: Runs) -> list[Claim]:
    def speed(ours: dict[float, float]) -> str:
        ratios = []
        for peer in ("tucker-exact", "tucker-large"):
            theirs = medians(runs[peer], "seconds")
            ratios.append(median(theirs[at] / ours[at] for at in ours))
        return "{:.1f} (exact ranks), {:.1f} (larger ranks)".format(*ratios)

    return [
        ("`constraint`", "recovers from 35%", _recovers(runs, "constraint")),
        ("Its error before that", "above 1", _errors(runs, "constraint", 0.1, 0.2, 0.3)),
        ("Its error after that", "about 0.001", _errors(runs, "constraint", 0.35, 0.5, 0.8)),
        (
            "`as_matrix`, modes 0; 1; 2",
            "recovers from about 40%; 40%; 80%",
            _recovers(runs, *MATRIX_MODES),
        ),
        ("`mixture`", "recovers from about 70%", _recovers(runs, "mixture")),
        (
            "Tucker, exact ranks",
            "improves early, but converges later than `constraint`",
            _recovers(runs, "tucker-exact"),
        ),
        ("Tucker, ranks 20% larger", "stays at a high error", _recovers(runs, "tucker-large")),
        (
            "Tucker's time over `constraint`'s, median",
            "4 to 10",
            lambda: speed(medians(runs["constraint"], "seconds")),
        ),
        (
            "Tucker's time over `as_matrix`'s on all modes",
            "4 to 10",
            lambda: speed(all_modes_seconds(runs)),
        ),
        ("`auto`", "", _recovers(runs, "auto")),
    ]


def _one_mode(runs: Runs) -> list[Claim]:
    return [
        ("`constraint`", "does poorly", _recovers(runs, "constraint")),
        ("`as_matrix`, mode 2", "does well", _recovers(runs, "as_matrix-2")),
        ("`mixture`", "finds that mode, and does as well", _recovers(runs, "mixture")),
        (
            "Tucker, exact; larger ranks",
            "both clearly worse than those two",
            _recovers(runs, "tucker-exact", "tucker-large"),
        ),
        ("`auto`", "", _recovers(runs, "auto")),
    ]


def _threshold(runs: Runs) -> list[Claim]:
    def line() -> str:
        sums, fractions = np.array(list(threshold_points(runs).values())).T
        slope, intercept = np.polyfit(sums, fractions, 1)
        correlation = np.corrcoef(sums, fractions)[0, 1]
        return f"{intercept:.1%} + {slope:.2%} x the sum, correlation {correlation:.3f}"

    return [("The threshold", "roughly proportional to the sum of the ranks", line)]


def _amino(runs: Runs) -> list[Claim]:
    claims = [
        ("`constraint`", "falls about as fast as PARAFAC with 3 components", "constraint"),
        ("PARAFAC, 3 components", "the reference", "parafac-exact"),
        ("Tucker, ranks (3, 3, 3)", "as good as PARAFAC above 50%", "tucker-exact"),
        ("Tucker, ranks (4, 4, 4)", "never under 0.05", "tucker-large"),
        ("`auto`", "", "auto"),
    ]
    return [(name, paper, _errors(runs, method, 0.1, 0.2, 0.5)) for name, paper, method in claims]


def _factors(runs: Runs) -> list[Claim]:
    def congruence(method: str) -> Callable[[], str]:
        return lambda: f"congruence {min(row['congruence'] for row in runs[method]):.4f}"

    def cores() -> str:
        return ", ".join(sorted({"x".join(map(str, row["core"])) for row in runs["constraint"]}))

    return [
        ("The core, in this file's order of modes", "5x4x4", cores),
        ("PARAFAC on the data, 3 components", "the reference", congruence("parafac-exact")),
        ("PARAFAC on the data, 4", "distorts the true three", congruence("parafac-large")),
        ("PARAFAC on the core, 4", "keeps the true three", congruence("constraint")),
    ]


_CLAIMS: dict[str, Callable[[Runs], list[Claim]]] = {
    "all-modes": _all_modes,
    "one-mode": _one_mode,
    "threshold": _threshold,
    "amino": _amino,
    "factors": _factors,
}
