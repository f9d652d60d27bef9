"""A generated data set for trying the service: a month of hourly readings from air monitors.

Nothing here was measured. Because the gaps are made on purpose, their true values are known.
"""

from dataclasses import dataclass
from datetime import date, timedelta
from itertools import product

import numpy as np

from solvers.algebra import Array

FILE_NAME = "air-quality.csv"

# How much each site gets of the sources: commuting, background, industry, evening heating.
_SITES = {
    "Airport": (14, 12, 9, 2),
    "Bridge": (38, 15, 4, 3),
    "Campus": (13, 14, 2, 6),
    "Docks": (11, 13, 27, 2),
    "Farm": (2, 9, 1, 4),
    "Foundry": (9, 14, 33, 1),
    "Hospital": (21, 16, 3, 8),
    "Market": (27, 18, 6, 13),
    "Old town": (12, 17, 2, 22),
    "Park": (5, 12, 1, 5),
    "Ring road": (44, 14, 10, 2),
    "Suburb": (10, 10, 1, 18),
}
_FIRST_DAY = date(2025, 3, 3)  # a Monday
_DAYS = 28
_HOURS = 24
_NOISE = 0.8
_SCATTERED_GAPS = 0.25
_OUTAGES = 14


@dataclass(frozen=True)
class Example:
    """Readings with gaps, and what the monitors would have read in them."""

    dims: dict[str, list[str] | list[int]]
    """Each mode's name and labels."""
    truth: Array
    """Every reading, noise included: what a filled gap should be compared with."""
    data: Array
    """The truth with NaN in the gaps."""

    def csv(self) -> bytes:
        """The data as a long table, with an empty value for a gap."""
        lines = [",".join([*self.dims, "no2"])]
        for labels, value in zip(product(*self.dims.values()), self.data.flat, strict=True):
            lines.append(",".join([*map(str, labels), "" if np.isnan(value) else f"{value:.1f}"]))
        return "\n".join([*lines, ""]).encode()


def make_example(seed: int = 0) -> Example:
    """Nitrogen dioxide by site, day and hour, with scattered gaps and outages of many hours."""
    random = np.random.default_rng(seed)
    sites = np.array(list(_SITES.values()))
    clean = np.einsum("sr,dr,hr->sdh", sites, _daily(random), _hourly())
    truth = np.round(clean + random.normal(0, _NOISE, clean.shape), 1)

    data = np.where(random.random(truth.shape) < _SCATTERED_GAPS, np.nan, truth)
    series = data.reshape(len(sites), -1)
    for _ in range(_OUTAGES):
        start = random.integers(series.shape[1])
        series[random.integers(len(sites)), start : start + random.integers(8, 48)] = np.nan

    days = [str(_FIRST_DAY + timedelta(days)) for days in range(_DAYS)]
    return Example({"site": list(_SITES), "day": days, "hour": list(range(_HOURS))}, truth, data)


def _daily(random: np.random.Generator) -> Array:
    """Each source's strength by day: the working week, the weather and a cold spell."""
    day = np.arange(_DAYS)
    commuting = np.array([1, 1.05, 1.05, 1.1, 1, 0.4, 0.25])[day % 7]
    background = 1 + 0.35 * np.sin(day / 1.7) + 0.2 * np.cos(day / 4.1)
    industry = np.where(day % 7 == 6, 0.3, 1) * (0.8 + 0.45 * np.sin(day / 2.9 + 2))
    heating = 0.45 + np.exp(-(((day - 11) / 4) ** 2))
    strengths = np.column_stack([commuting, background, industry, heating])
    return strengths * random.normal(1, 0.06, strengths.shape)


def _hourly() -> Array:
    """Each source's strength by hour."""

    def peak(hour: float, width: float) -> Array:
        return np.exp((np.cos((np.arange(_HOURS) - hour) * 2 * np.pi / _HOURS) - 1) * 15 / width**2)

    commuting = peak(8, 1.4) + 0.85 * peak(17.5, 1.8)
    return np.column_stack([commuting, 0.7 + 0.4 * peak(3, 4), peak(12, 3), peak(20.5, 2.2)])
