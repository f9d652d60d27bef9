"""Tables of sensors and samples, through the command line and column by column."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass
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

# A column cannot show its calibration if its expected error lies in fewer gaps than this, or
# largely in gaps that have no true value. The true errors have no say in which columns count.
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
    scored: Array
    """The hidden cells' squared half-widths, summed; `wanted` is the same for all gaps."""
    wanted: Array
    concentration: Array
    """The sum of the squares of each hidden gap's part in `scored`."""

    @classmethod
    def of(cls, case: TableCase) -> "_Draw":
        run, truth, hidden = completed(case.table), case.truth.to_numpy(), case.hidden
        filled, counts = run.filled.reshape(truth.shape), hidden.sum(axis=0)
        assert not np.isnan(filled).any(), f"{case.name} has cells left empty"
        errors = column_errors(filled, truth, hidden)
        estimates = [row["rmse"] for row in run.validation["by_variable"] or [run.validation]]
        lower, upper = (end.reshape(truth.shape) for end in (run.lower, run.upper))
        doubt = np.square(np.maximum(upper - filled, filled - lower))
        gaps = np.cumsum(np.diff(hidden, axis=0, prepend=False) & hidden, axis=0)
        parts = [np.bincount(*column) for column in zip(gaps.T, (doubt * hidden).T, strict=True)]
        return cls(
            (errors / best_simple_errors(case.table, case.truth))[counts > 0],
            counts * np.nan_to_num(errors) ** 2,
            counts * np.square(estimates),
            (run.covers(truth) & hidden).sum(axis=0),
            counts,
            (doubt * hidden).sum(axis=0),
            (doubt * case.table.isna().to_numpy()).sum(axis=0),
            np.array([own @ own for own in parts]),
        )


def _report(cases: Iterable[TableCase]) -> str:
    draws: dict[str, list[_Draw]] = {}
    for case in cases:
        draws.setdefault(f"`{case.name}`, {case.gaps}", []).append(_Draw.of(case))
    rows, means, estimates, coverages = [], [], [], []
    for label, own in draws.items():
        logarithms = np.log([draw.ratios for draw in own])
        squares, estimated, covered, hidden, scored, wanted, concentration = np.sum(
            [astuple(draw)[1:] for draw in own], axis=0
        )
        means.append(np.exp(logarithms.mean()))
        mean, worst = f"{means[-1]:.2f}", f"{np.exp(logarithms.mean(axis=0).max()):.2f}"
        if len(own) > 1:
            mean += f" ({np.exp(logarithms.mean(axis=1).max()):.2f})"
            worst += f" ({np.exp(logarithms.max()):.2f})"
        rows.append([label, mean, worst, f"{covered.sum() / hidden.sum():.0%}"])
        telling = (scored**2 > _ENOUGH_GAPS * concentration) & (scored > _SCORED_SHARE * wanted)
        estimates += list(np.sqrt(estimated[telling] / squares[telling]))
        coverages += list(covered[telling] / hidden[telling])
    near = sum(0.75 <= ratio <= 1.25 for ratio in estimates)
    right = sum(0.85 <= share <= 0.95 for share in coverages)
    return (
        f"{table(['Table and gaps', 'Mean', 'Worst', 'Coverage'], rows)}\n\n"
        f"Over all: {geometric_mean(means):.2f}. Of {len(estimates)} columns that can tell, "
        f"{near} have an estimate within 25% of their true error (range "
        f"{min(estimates):.2f} to {max(estimates):.2f}), and {right} a coverage of 85 to 95% "
        f"({min(coverages):.0%} to {max(coverages):.0%})."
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
