"""The real tensors, and the ways in which their cells are hidden."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.io import netcdf_file
from tensorly import datasets

from benchmarks.problems import Problem, hide, load_amino
from solvers.algebra import Array

SEED = 0
CLIMATE = ("Precipitation", "Temperature")


@dataclass(frozen=True)
class Case:
    name: str
    gaps: str
    problem: Problem


def bundled_cases() -> list[Case]:
    """The four data sets that ship with TensorLy."""
    kinetic = datasets.load_kinetic()
    tensors = {
        "Kinetic fluorescence": np.where(kinetic.missing_values_position, np.nan, kinetic.tensor),
        "IL-2 response": datasets.load_IL2data().tensor,
        "COVID-19 serology": datasets.load_covid19_serology().tensor,
        "Indian Pines, a crop": datasets.load_indian_pines().tensor[:40, :40],
    }
    return [_scattered(name, t, share) for name, t in tensors.items() for share in (0.5, 0.1)]


def folder_cases(folder: Path) -> list[Case]:
    amino, bank = load_amino(folder).tensor, _world_bank(folder)
    rain, temperature = (_climate(folder, variable) for variable in ("pr", "tas"))
    return [
        _scattered("Amino acids", amino, 0.5),
        _scattered("Amino acids", amino, 0.1),
        _tiled("Amino acids", "30% of the emission spectra missing", amino, (1, 201, 1)),
        _scattered("World Bank", bank, 0.8),
        _scattered("World Bank", bank, 0.5),
        _tiled("World Bank", "30% missing in runs of 6 years", bank, (1, 1, 6)),
        _scattered("Precipitation", rain, 0.5),
        _tiled("Precipitation", "30% missing in 8 x 8 patches", rain, (1, 8, 8)),
        _scattered("Temperature", temperature, 0.1),
        _tiled("Temperature", "30% of the places missing", temperature, (12, 1, 1)),
    ]


def hide_tiles(truth: Array, tile: Sequence[int], share: float, seed: int) -> Problem:
    """Cut the tensor into tiles, and hide each with this probability."""
    places = [np.arange(size) // extent for size, extent in zip(truth.shape, tile, strict=True)]
    hidden = np.random.default_rng([seed, 2]).random([p[-1] + 1 for p in places]) < share
    return Problem(truth, np.where(hidden[np.ix_(*places)], np.nan, truth))


def _scattered(name: str, truth: Array, fraction: float) -> Case:
    return Case(name, f"{fraction:.0%} observed", hide(truth, fraction, SEED))


def _tiled(name: str, gaps: str, truth: Array, tile: Sequence[int]) -> Case:
    return Case(name, gaps, hide_tiles(truth, tile, 0.3, SEED))


def _world_bank(folder: Path) -> Array:
    """Countries x indicators x years, with growth rates beside head counts."""
    with (folder / "world_bank_pop.csv").open(newline="") as file:
        _, *rows = csv.reader(file)
    values = np.genfromtxt([",".join(row[2:]) for row in rows], delimiter=",")
    return values.reshape(len({row[0] for row in rows}), -1, values.shape[1])


def _climate(folder: Path, variable: str) -> Array:
    """Months x latitudes x longitudes; the sea is NaN."""
    with netcdf_file(folder / "bcsd_obs_1999.nc", mmap=False, maskandscale=True) as file:
        values: Array = np.ma.filled(file.variables[variable][:].astype(np.float64), np.nan)
    return values
