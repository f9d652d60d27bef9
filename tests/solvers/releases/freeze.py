"""Writes a model of each kind, with new data and the answer that this version gives for them.

Run it at a release, as `python -m tests.solvers.releases.freeze`. A file is named after its
format, and is never written again.
"""

import json
from pathlib import Path

import numpy as np

from solvers import Axis, Settings, complete

HOUR = 3600.0


def hours(rows):
    return Axis.of_times("time", [str(row) for row in rows], HOUR * np.array(rows))


def columns(count):
    return Axis("column", list("abcdefgh"[:count]), "variables")


def members(numbers):
    return Axis("member", [f"m{number}" for number in numbers], "members")


def hidden(values, rng, share=0.15):
    return np.where(rng.random(values.shape) < share, np.nan, values)


def waves(rng, rows, count):
    day = np.sin(2 * np.pi * np.arange(rows) / 24)[:, None] * rng.uniform(0.5, 2, count)
    drift = rng.standard_normal((rows, 1)).cumsum(axis=0) / rows**0.5
    return day + drift + 0.1 * rng.standard_normal((rows, count))


def later_rows(data, new, *others):
    old = len(data) - new
    first = data[:old], [hours(range(old)), *others]
    return first, (data[old:], [hours(range(old, len(data))), *others])


def later_members(data, new, *others):
    old = len(data) - new
    first = data[:old], [members(range(old)), *others]
    return first, (data[old:], [members(range(old, len(data))), *others])


def series(rng):
    """With a skewed column, an angle and a total."""
    values = waves(rng, 200, 3)
    skewed, angle = np.exp(2 * values[:, 0]), 100 * values[:, 1] % 360
    table = np.column_stack([skewed, angle, values[:, 2], skewed + values[:, 2]])
    return *later_rows(hidden(table, rng), 30, columns(4)), {"angles": ["b"]}


def corrections(rng):
    values = waves(rng, 3300, 3)
    values[:, 1] = np.exp(values[:, 1])
    return *later_rows(hidden(values, rng), 40, columns(3)), {"holdout": 0.5}


def quantity(rng):
    """Series of one quantity, far from 1."""
    return *later_rows(hidden(1e20 * waves(rng, 90, 3), rng), 10, members(range(3))), {}


def samples(rng):
    values = np.exp(rng.standard_normal((90, 2)) @ rng.standard_normal((2, 4)) / 2)
    values *= rng.normal(1, 0.05, values.shape)
    return *later_members(hidden(values, rng), 15, columns(4)), {}


def panel(rng):
    """New members, one of which lacks a series."""
    values = rng.uniform(1, 3, (30, 1, 1)) * (3 + waves(rng, 14, 2))
    data = hidden(values + 0.1 * rng.standard_normal(values.shape), rng)
    data[2, :, 0] = data[-1, :, 1] = np.nan
    return *later_members(data, 5, hours(range(14)), columns(2)), {}


def countries(rng):
    """New rows for members of very different sizes."""
    values = 10 ** rng.uniform(2, 7, (1, 50, 1)) * np.exp(0.1 * waves(rng, 16, 2))[:, None]
    return *later_rows(hidden(values, rng), 3, members(range(50)), columns(2)), {}


def stations(rng):
    """Long series by station, one of which was never observed."""
    data = hidden(waves(rng, 130, 8).reshape(-1, 4, 2), rng)
    data[:, 0, 0] = np.nan
    return *later_rows(data, 12, members(range(4)), columns(2)), {}


def depths(rng):
    """A second ordered mode."""
    depth = Axis("depth", [1, 2, 4, 8], "line", np.array([1.0, 2, 4, 8]))
    data = hidden(waves(rng, 120, 8).reshape(-1, 4, 2), rng)
    return *later_rows(data, 12, depth, columns(2)), {}


def array(rng):
    values = np.einsum("ir,jr,kr->ijk", *(rng.random((size, 2)) for size in (14, 9, 8)))
    data = hidden(values + 0.01 * rng.standard_normal(values.shape), rng, 0.3)
    return (data[:11], []), (data[11:], []), {"parafac_components": 2}


def ratings(rng):
    values = 3 + rng.standard_normal((1010, 2)) @ rng.standard_normal((2, 1000))
    data = hidden(values + 0.2 * rng.standard_normal(values.shape), rng, 0.99)
    return (data[:1000], []), (data[1000:1003], []), {}


def scores(rng):
    """Sparse, with variables that are observed together."""
    values = rng.standard_normal((510, 1, 1)) + rng.standard_normal((1, 700, 1))
    values = (values + rng.standard_normal((510, 700, 1)) + rng.normal(0, 0.1, (510, 700, 3))) * 5
    values[rng.random((510, 700)) > 0.01] = np.nan
    return *later_members(hidden(values, rng), 2, Axis("item"), columns(3)), {}


KINDS = [series, corrections, quantity, samples, panel, countries, stations, depths, array]
KINDS += [ratings, scores]


def freeze(kind):
    (data, axes), (new, new_axes), settings = kind(np.random.default_rng(0))
    model = complete(data, Settings(**settings), axes=axes).model
    arrays, answer = dict(model.arrays()), model.apply(new, new_axes)
    described = json.dumps([vars(axis) for axis in new_axes], default=np.ndarray.tolist)
    then = {"data": new, "axes": np.array(described), "fitted": answer.fitted}
    then |= {"lower": answer.assessment.lower, "upper": answer.assessment.upper}
    path = Path(__file__).with_name(f"{arrays['format']}-{kind.__name__}.npz")
    with path.open("xb") as file:
        np.savez_compressed(file, **arrays, **{f"then.{name}": then[name] for name in then})


if __name__ == "__main__":
    for kind in KINDS:
        freeze(kind)
