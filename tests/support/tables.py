"""Generated tables of every kind, with known noise. Each grows along its first mode."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from solvers import Axis, Settings, complete

HOUR = 3600.0


@dataclass(frozen=True)
class Table:
    truth: np.ndarray
    data: np.ndarray
    axes: list
    noise: np.ndarray
    """By variable, the deviation of what nothing can predict."""

    @classmethod
    def of(cls, rng, signal, noise, axes, missing=0.15):
        truth = signal + np.asarray(noise) * rng.standard_normal(signal.shape)
        data = np.where(rng.random(truth.shape) < missing, np.nan, truth)
        return cls(truth, data, axes, np.asarray(noise, dtype=float))

    def __getitem__(self, part):
        axes = [self.axes[0].take(np.arange(len(self.data))[part]), *self.axes[1:]]
        return Table(self.truth[part], self.data[part], axes, self.noise)

    def turned(self):
        """Growing along its second mode instead."""
        truth, data = (np.ascontiguousarray(a.swapaxes(0, 1)) for a in (self.truth, self.data))
        return Table(truth, data, [self.axes[1], self.axes[0], *self.axes[2:]], self.noise)

    def solve(self, **settings):
        return complete(self.data, Settings(parafac_components=0, **settings), axes=self.axes)

    def errors(self, fitted):
        """By variable."""
        squares = np.where(np.isnan(self.data), (fitted - self.truth) ** 2, np.nan)
        return np.sqrt(np.nanmean(squares.reshape(-1, len(self.noise)), axis=0))

    def coverage(self, result):
        ends = result.assessment
        # A constant is copied, but for rounding.
        slack = 1e-9 * np.abs(self.truth)
        held = (ends.lower - slack <= self.truth) & (self.truth <= ends.upper + slack)
        held = np.where(np.isnan(self.data), held, np.nan)
        return np.nanmean(held.reshape(-1, len(self.noise)), axis=0)


def hours(count):
    return Axis.of_times("time", [f"h{row}" for row in range(count)], HOUR * np.arange(count))


def members(count, name="member"):
    return Axis(name, [f"m{number}" for number in range(count)], "members")


def variables(count):
    return Axis("variable", [f"v{number}" for number in range(count)], "variables")


def wander(rng, shape, kept=0.95):
    """Along the first mode, of about unit size."""
    values = rng.standard_normal(shape)
    for row in range(1, len(values)):
        values[row] = kept * values[row - 1] + (1 - kept**2) ** 0.5 * values[row]
    return values


def series(rng, rows=500):
    day = np.sin(2 * np.pi * np.arange(rows) / 24)[:, None]
    signal = wander(rng, (rows, 2)) @ rng.standard_normal((2, 4)) + day * rng.uniform(0, 2, 4)
    units = np.array([1, 50, 0.01, 3])
    return Table.of(rng, units * (5 + signal), 0.2 * units, [hours(rows), variables(4)])


def samples(rng, rows=400):
    signal = rng.standard_normal((rows, 2)) @ rng.standard_normal((2, 6))
    units = np.array([1, 50, 0.01, 3, 1, 7])
    return Table.of(rng, units * signal, 0.3 * units, [members(rows), variables(6)])


def subjects(rng, count=90):
    """A few visits each, at which two of the variables never change."""
    signal = np.repeat(rng.normal([170, 0, 120, 80], [9, 1, 12, 11], (count, 1, 4)), 5, axis=1)
    signal[:, :, 1] = signal[:, :, 1] > 0.5
    visits = Axis.of_numbers("visit", range(5), range(5))
    return Table.of(rng, signal, [0, 0, 5, 1.5], [members(count), visits, variables(4)], 0.2)


def panel(rng, count=60, years=30):
    """Members that follow a few common courses."""
    courses = wander(rng, (years, 3), 0.6)
    loadings = rng.standard_normal((count, 3)), rng.standard_normal((3, 3))
    signal = 10 + np.einsum("ir,jr,kr->ijk", loadings[0], courses, loadings[1])
    year = Axis("year", list(range(years)), "line", np.arange(float(years)))
    return Table.of(rng, signal, [0.2] * 3, [members(count), year, variables(3)])


def years(rng):
    return panel(rng).turned()


def stations(rng, rows=300):
    weather = wander(rng, (rows, 1, 2), 0.5) + 0.3 * wander(rng, (rows, 6, 2))
    signal = 10 + weather + rng.standard_normal((6, 2))
    return Table.of(rng, signal, [0.1] * 2, [hours(rows), members(6), variables(2)])


def depths(rng, rows=300):
    """Sites along a second line."""
    depth = np.linspace(0, 1, 8)
    shapes = np.stack([np.ones(8), depth, np.sin(3 * depth)])
    signal = 10 + np.einsum("trv,rd->tdv", wander(rng, (rows, 3, 2), 0.5), shapes)
    axis = Axis("depth", list(range(8)), "line", 10 * depth)
    return Table.of(rng, signal, [0.1] * 2, [hours(rows), axis, variables(2)])


def short_depths(rng):
    return depths(rng, rows=80)


def soil(rng):
    """One quantity, by time and depth."""
    table = depths(rng)
    return Table(table.truth[..., 0], table.data[..., 0], table.axes[:2], table.noise[:1])


KINDS = [series, samples, subjects, panel, years, stations, depths, short_depths, soil]


def device_log(rng, devices=25, readings=40, start="2024-03-01"):
    """The truth and the data, as frames with a row for each reading."""
    seconds = (HOUR * rng.uniform(0.5, 1.5, (readings, devices)).cumsum(axis=0)).round()
    day = np.sin(2 * np.pi * seconds / (24 * HOUR))[..., None]
    values = rng.normal([20, 50], 3, (devices, 2)) + day + wander(rng, (readings, devices, 1))
    truth = pd.DataFrame(values.reshape(-1, 2).round(2), columns=["temp", "rh"])
    truth.insert(0, "time", pd.Timestamp(start) + pd.to_timedelta(seconds.ravel(), unit="s"))
    truth.insert(0, "device", [f"d{number}" for number in range(devices)] * readings)
    data = truth.copy()
    data[["temp", "rh"]] = data[["temp", "rh"]].mask(rng.random((len(data), 2)) < 0.1)
    return truth, data
