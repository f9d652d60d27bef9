"""Tables with gaps, and the values behind them."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.datasets import load_wine

from solvers.algebra import Mask

CASES = Path(__file__).resolve().parents[2] / "tests" / "cases" / "tables"
GENERATED = (
    *("water", "rooms", "panel", "load_outage", "blackout", "empty_rows"),
    *("upsample", "irregular", "single", "solar", "binary"),
)
# These are also given each kind of gap anew; the other generated series repeat them.
_MASKED = ("rooms", "blackout", "solar")
_SHARE = 0.1
# A tenth of a short table is one or two blackouts, so a single draw is largely luck.
_DRAWS = 5


@dataclass(frozen=True)
class TableCase:
    name: str
    gaps: str
    table: pd.DataFrame
    truth: pd.DataFrame

    @property
    def hidden(self) -> Mask:
        return (self.table.isna() & self.truth.notna()).to_numpy()


def read_case(name: str) -> TableCase:
    table, truth = (_read(CASES / f"{name}{ending}.csv") for ending in ("", ".truth"))
    return TableCase(name, "as given", table, truth.loc[table.index])


def _read(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path)
    table = table.set_index(["country", "year"] if "year" in table else table.columns[0])
    if str(table.index.name).startswith("time"):
        table.index = pd.to_datetime(table.index)
    return table.astype(float)


def generated_tables() -> Iterator[TableCase]:
    yield from map(read_case, GENERATED)
    truths = {name: _read(CASES / f"{name}.truth.csv") for name in _MASKED}
    truths["wine"] = wine = load_wine(as_frame=True).data
    wine.index = pd.Index([f"w{number:03}" for number in wine.index], name="sample")
    for name, truth in truths.items():
        for seed in range(_DRAWS):
            yield from masked(name, truth, seed)


def measured_tables(folder: Path, seed: int = 0) -> Iterator[TableCase]:
    italy = pd.read_csv(folder / "italy_air.csv", na_values=["-200", "-200.0"])
    italy = italy.dropna(how="all").dropna(axis=1, how="all")
    times = pd.to_datetime(italy.pop("Date") + " " + italy.pop("Time"), dayfirst=True)
    yield from masked("italy_air", italy.set_index(times.rename("time")), seed)
    beijing = pd.read_csv(folder / "beijing_dongsi.csv")
    times = pd.to_datetime(beijing[["year", "month", "day", "hour"]])
    measured = beijing.loc[:, "PM2.5":].select_dtypes("number")
    yield from masked("beijing_dongsi", measured.set_index(times.rename("time")), seed)


def masked(name: str, truth: pd.DataFrame, seed: int) -> Iterator[TableCase]:
    """A tenth hidden: scattered; and with times, in outages and blackouts of 12 to 72 hours."""
    rng = np.random.default_rng([seed, 0x7AB1])
    rows, columns = truth.shape

    def stretches() -> Mask:
        hidden = np.zeros(rows, dtype=bool)
        while hidden.mean() < _SHARE:
            length = rng.integers(12, 73)
            start = rng.integers(1, rows - length)
            hidden[start : start + length] = True
        return hidden

    masks = {"scattered": rng.random(truth.shape) < _SHARE}
    if isinstance(truth.index, pd.DatetimeIndex):
        masks["outages"] = np.stack([stretches() for _ in range(columns)], axis=1)
        masks["blackouts"] = np.repeat(stretches()[:, None], columns, axis=1)
    for gaps, hidden in masks.items():
        yield TableCase(name, gaps, truth.mask(hidden), truth)
