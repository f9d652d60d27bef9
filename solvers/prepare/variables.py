"""The kinds of variable, and how each becomes columns of numbers that the models can fit."""

from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from solvers.algebra import Array, Indices
from solvers.numerics.tables import column_means, column_sizes
from solvers.numerics.warp import Warp

FULL_CIRCLE = 360.0

# Sines and cosines are lifted by this much, so that a logarithm of them is nearly straight.
_LIFT = 4.0


class Variables(Protocol):
    """All of a tensor's variables of one kind.

    `which` says for each value whose it is, by its number in `places`. It broadcasts against them.
    """

    tag: ClassVar[str]
    """The kind's name in a stored model."""
    width: ClassVar[int]
    """How many columns each variable becomes."""

    @property
    def places(self) -> Indices:
        """Their slices of the variables' mode."""

    @property
    def unit(self) -> Array:
        """For each, the size in its own unit of a difference of 1 in its first column."""

    def encode(self, values: Array, which: Indices) -> list[Array]: ...

    def decode(self, columns: list[Array], which: Indices) -> Array: ...

    def error(self, observed: Array, predicted: Array) -> Array:
        """What to add to the observed values to get the predicted ones."""

    def encode_bounds(self, ends: Array, unbounded: float) -> Array:
        """Given one end of each variable's range, that end for each of its columns."""


@dataclass(frozen=True)
class Reals:
    """(x - origin) / unit, whose logarithm is then of even spread."""

    tag: ClassVar[str] = "real-1"
    width: ClassVar[int] = 1

    places: Indices
    origin: Array
    unit: Array

    @classmethod
    def of(cls, table: Array, ordered: bool, places: Indices) -> "Reals":
        """`table` has a column for every variable, of which these are at `places`."""
        warp = Warp.fit(table, ordered)
        origin = warp.least - warp.offset
        peaks = np.nan_to_num(np.fmax.reduce(table - origin, axis=(0, 1)), nan=1.0)
        shares = (table - origin) / peaks
        unit = peaks * column_sizes(shares - column_means(shares))
        constant = ~(np.fmax.reduce(table, axis=(0, 1)) > warp.least)
        if constant.any():
            # Nothing shows how these vary, so they vary no more than the steadiest of the others.
            steadiest = (unit / np.abs(warp.least))[~constant].min(initial=1.0)
            unit[constant] *= 1e-9 if constant.all() else steadiest
            unit[constant & (warp.least == 0)] = 1e-12
            origin[constant] = (warp.least - unit)[constant]
        return cls(places, origin[places], unit[places])

    def encode(self, values: Array, which: Indices) -> list[Array]:
        return [(values - self.origin[which]) / self.unit[which]]

    def decode(self, columns: list[Array], which: Indices) -> Array:
        return columns[0] * self.unit[which] + self.origin[which]

    def error(self, observed: Array, predicted: Array) -> Array:
        return predicted - observed

    def encode_bounds(self, ends: Array, unbounded: float) -> Array:
        return (ends - self.origin) / self.unit


@dataclass(frozen=True)
class Angles:
    """Directions in degrees, as their sines and cosines."""

    tag: ClassVar[str] = "angle-1"
    width: ClassVar[int] = 2

    places: Indices
    first: Array
    """For each, where its range begins: 0 or -180."""

    @classmethod
    def of(cls, table: Array, places: Indices) -> "Angles":
        signed = (table[:, :, places] < 0).any(axis=(0, 1))
        return cls(places, np.where(signed, -FULL_CIRCLE / 2, 0.0))

    @property
    def unit(self) -> Array:
        return np.ones(len(self.places))

    def encode(self, values: Array, which: Indices) -> list[Array]:
        radians = np.radians(values)
        return [np.sin(radians) + _LIFT, np.cos(radians) + _LIFT]

    def decode(self, columns: list[Array], which: Indices) -> Array:
        degrees = np.degrees(np.arctan2(columns[0] - _LIFT, columns[1] - _LIFT))
        return np.asarray(self.first[which] + (degrees - self.first[which]) % FULL_CIRCLE)

    def error(self, observed: Array, predicted: Array) -> Array:
        return (predicted - observed + FULL_CIRCLE / 2) % FULL_CIRCLE - FULL_CIRCLE / 2

    def encode_bounds(self, ends: Array, unbounded: float) -> Array:
        return np.full(len(ends), unbounded)


KINDS: tuple[type[Variables], ...] = (Reals, Angles)
