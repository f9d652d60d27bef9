"""Small data with known answers."""

import numpy as np
import pandas as pd
import xarray as xr

QUICK = {"method": "constraint"}


def sensors(hours=96, seed=0, tz="Europe/Berlin", start="2024-03-29"):
    """A table in three units across a change of the clocks, with gaps, and the same without."""
    random = np.random.default_rng(seed)
    index = pd.date_range(start, periods=hours, freq="h", tz=tz, name="when")
    daily = np.sin(2 * np.pi * index.hour.to_numpy() / 24)
    columns = {"temp": 20 + 3 * daily, "rh": 60 - 12 * daily, "co2": 700 + 200 * daily}
    truth = pd.DataFrame(columns, index) * random.normal(1, 0.002, (hours, 3))
    return truth.mask(random.random(truth.shape) < 0.12), truth


def cube(seed=0):
    """Sites by days by depths, of rank 2, with gaps, and the same without."""
    random = np.random.default_rng(seed)
    values = np.einsum("ir,jr,kr->ijk", *(1 + random.random((size, 2)) for size in (8, 9, 7)))
    coordinates = {
        "site": list("hgfedcba"),
        "day": pd.date_range("2024-01-01", periods=9),
        "depth": np.float32([0.1, 0.2, 0.5, 1, 2, 5, 10]),
    }
    truth = xr.DataArray(values, coordinates, name="flow", attrs={"units": "l/s"})
    return truth.where(random.random(values.shape) > 0.15), truth


def ratings(count=6000, seed=0):
    """Three long modes with too many cells for an array; the last 50 rows are wanted."""
    random = np.random.default_rng(seed)
    sizes = {"user": 700, "item": 700, "week": 600}
    frame = pd.DataFrame({name: random.integers(size, size=count) for name, size in sizes.items()})
    frame = frame.drop_duplicates(ignore_index=True)
    kindness, quality = random.normal(0, 0.7, (2, 700))
    truth = pd.Series(3 + kindness[frame.user] + quality[frame.item])
    truth += random.normal(0, 0.1, len(frame))
    return frame.assign(rating=truth.where(frame.index < len(frame) - 50)), truth
