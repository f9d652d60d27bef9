"""Tables of sensors and samples, through the command line and column by column."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.accuracy.command import Completed
from benchmarks.accuracy.simple import best_simple_errors, column_errors
from benchmarks.accuracy.table_cases import TableCase, generated_tables, measured_tables
from benchmarks.report import table
from solvers.algebra import Array

# With fewer gaps, or gaps that mostly have no true value, a column cannot show its calibration.
# Gaps are counted both alike and by their expected errors, in which the true ones have no say.
_ENOUGH_GAPS = 50
_SCORED_SHARE = 0.8
# The least MAE in TSI-Bench's tables (Du and others, 2024).
_PUBLISHED_ITALY = {
    "point01": 0.135,
    "point05": 0.214,
    "point09": 0.454,
    "subseq05": 0.329,
    "block05": 0.377,
}
_PUBLISHED_AQI = "9.51 (CSDI), 9.03 (PriSTI), 7.98 (RDPI)"


def completed(data: pd.DataFrame | Array) -> Completed:
    with TemporaryDirectory() as folder:
        if isinstance(data, pd.DataFrame):
            data.to_csv(path := Path(folder) / "table.csv")
        else:
            np.save(path := Path(folder) / "table.npy", data)
        return Completed.of(path)


def generated() -> str:
    return _report(generated_tables())


def measured(folder: Path) -> str:
    return _report(measured_tables(folder))


@dataclass(frozen=True)
class _Draw:
    """One run's figures, by column."""

    ratios: Array
    squares: Array
    """Of the errors, summed; `estimated` is what the result expected of that sum."""
    estimated: Array
    covered: Array
    hidden: Array
    alike: Array
    """`_evidence`, with every cell counting alike."""
    weighted: Array
    """The same by the squared widths of their intervals."""

    @classmethod
    def of(cls, case: TableCase) -> "_Draw":
        run, truth, hidden = completed(case.table), case.truth.to_numpy(), case.hidden
        filled, counts = run.filled.reshape(truth.shape), hidden.sum(axis=0)
        assert not np.isnan(filled).any(), f"{case.name} has cells left empty"
        errors = column_errors(filled, truth, hidden)
        estimates = [row["rmse"] for row in run.validation["by_variable"] or [run.validation]]
        lower, upper = (end.reshape(truth.shape) for end in (run.lower, run.upper))
        return cls(
            (errors / best_simple_errors(case.table, case.truth))[counts > 0],
            counts * np.nan_to_num(errors) ** 2,
            counts * np.square(estimates),
            (run.covers(truth) & hidden).sum(axis=0),
            counts,
            _evidence(case, np.ones(truth.shape)),
            _evidence(case, np.square(np.maximum(upper - filled, filled - lower))),
        )


def _evidence(case: TableCase, weights: Array) -> Array:
    """By column: the weight of the hidden gaps and of all, and the former's sum of squares."""
    hidden = case.hidden
    numbers = np.cumsum(np.diff(hidden, axis=0, prepend=False) & hidden, axis=0)
    gaps = [np.bincount(*own) for own in zip(numbers.T, (weights * hidden).T, strict=True)]
    wanted = (weights * case.table.isna().to_numpy()).sum(axis=0)
    return np.array([[own.sum() for own in gaps], wanted, [own @ own for own in gaps]])


def _calibration(draws: Iterable[list[_Draw]], weighted: bool) -> list[object]:
    estimates, coverages = [], []
    for own in draws:
        scored, wanted, squares = np.sum([d.weighted if weighted else d.alike for d in own], axis=0)
        telling = (scored**2 > _ENOUGH_GAPS * squares) & (scored > _SCORED_SHARE * wanted)
        true, estimated, covered, hidden = np.sum(
            [(d.squares, d.estimated, d.covered, d.hidden) for d in own], axis=0
        )[:, telling]
        estimates += list(np.sqrt(estimated / true))
        coverages += list(covered / hidden)
    near = sum(0.75 <= ratio <= 1.25 for ratio in estimates)
    right = sum(0.85 <= share <= 0.95 for share in coverages)
    return [
        "by expected error" if weighted else "alike",
        len(estimates),
        f"{near} ({min(estimates):.2f}-{max(estimates):.2f})",
        f"{right} ({min(coverages):.0%}-{max(coverages):.0%})",
    ]


def _report(cases: Iterable[TableCase]) -> str:
    draws: dict[str, list[_Draw]] = {}
    for case in cases:
        draws.setdefault(f"`{case.name}`, {case.gaps}", []).append(_Draw.of(case))
    rows, means = [], []
    for label, own in draws.items():
        logarithms = np.log([draw.ratios for draw in own])
        means.append(np.exp(logarithms.mean()))
        mean, worst = f"{means[-1]:.2f}", f"{np.exp(logarithms.mean(axis=0).max()):.2f}"
        if len(own) > 1:
            mean += f" ({np.exp(logarithms.mean(axis=1).max()):.2f})"
            worst += f" ({np.exp(logarithms.max()):.2f})"
        covered, hidden = np.sum([(draw.covered, draw.hidden) for draw in own], axis=(0, 2))
        rows.append([label.removesuffix(", as given"), mean, worst, f"{covered / hidden:.0%}"])
    rows.append(["all", f"{geometric_mean(means):.2f}", "", ""])
    counts = [_calibration(draws.values(), weighted) for weighted in (False, True)]
    return (
        f"{table(['Table and gaps', 'Mean', 'Worst', 'Coverage'], rows)}\n\n"
        f"{table(['Gaps counted', 'Columns', 'Estimate within 25%', 'Coverage 85-95%'], counts)}"
    )


def published(folder: Path) -> str:
    """The masks of two public benchmarks."""
    path = folder / "aqi36_missing.csv"
    given, truth = (
        pd.read_csv(own, index_col=0, parse_dates=True)
        for own in (path, folder / "aqi36_ground.csv")
    )
    months = pd.DatetimeIndex(given.index).month.isin([3, 6, 9, 12])[:, None]
    scored = (given.isna() & truth.notna()).to_numpy() & months
    error = np.abs(Completed.of(path).filled - truth.to_numpy())[scored].mean()
    rows = [[f"AQI-36, {scored.sum():,} cells", f"{error:.2f}", _PUBLISHED_AQI]]
    italy = np.load(folder / "italy_air_masks.npz")
    for name, theirs in _PUBLISHED_ITALY.items():
        hidden = italy[f"hide_{name}"]
        errors = np.abs(completed(np.where(hidden, np.nan, italy["Z"])).filled - italy["Z"])
        error = errors[hidden & italy["test_rows"][:, None]].mean()
        rows.append([f"Italy, `{name}`", f"{error:.3f}", f"{theirs:.3f}"])
    return table(["Case", "MAE", "Published"], rows)
