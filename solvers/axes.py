"""What a mode means: its name, its labels and its kind."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from solvers.algebra import Array, Indices
from solvers.errors import InputError

Label = str | int | float
Kind = Literal["line", "variables", "members"]


@dataclass(frozen=True, eq=False)
class Axis:
    """One mode of a tensor. With a name alone, it is judged from the values."""

    name: str
    labels: Sequence[Label] | None = None
    kind: Kind | None = None
    """`line` for times, depths or wavelengths; `variables` if each slice may have its own unit;
    `members` for things in no order. None leaves that to the values."""
    positions: Array | None = None
    """Where each slice lies, if the mode is a line. Any order will do; None means even steps."""
    time: bool = False
    """Whether the positions are seconds since 1970."""
    clock: Array | None = None
    """The same moments by the local clock, which daily habits follow, where that differs."""

    @classmethod
    def of_numbers(cls, name: str, labels: Sequence[Label], numbers: ArrayLike) -> Self:
        """Numbers may be years or depths, but also identifiers, so the values decide."""
        return cls(name, labels, positions=np.asarray(numbers, dtype=np.float64))

    @classmethod
    def of_times(
        cls, name: str, labels: Sequence[Label], seconds: ArrayLike, clock: ArrayLike | None = None
    ) -> Self:
        local = None if clock is None else np.asarray(clock, dtype=np.float64)
        return cls(name, labels, "line", np.asarray(seconds, dtype=np.float64), True, local)

    def label(self, index: int) -> Label:
        return int(index) if self.labels is None else self.labels[index]

    def find(self, name: int | str, size: int | None = None) -> int | None:
        """The slice with this label or else, as an integer or without labels, this number."""
        if self.labels is not None:
            labels, size = list(map(str, self.labels)), len(self.labels)
            if str(name) in labels:
                return labels.index(str(name))
        number = (
            int(name)
            if str(name).isdecimal() and (self.labels is None or isinstance(name, int))
            else None
        )
        return number if number is not None and (size is None or number < size) else None

    def rising_order(self, size: int) -> Indices:
        """The slices of a line in order. Only time may not run backwards."""
        if self.positions is None or (not self.time and (np.diff(self.positions) < 0).all()):
            return np.arange(size)
        return np.argsort(self.positions, kind="stable")

    def take(self, indices: Indices) -> "Axis":
        """The axis of these slices alone. They keep their labels, also where those are indices."""
        positions, clock = (
            None if values is None else values[indices] for values in (self.positions, self.clock)
        )
        labels = [self.label(index) for index in indices]
        return Axis(self.name, labels, self.kind, positions, self.time, clock)


def describe(
    shape: Sequence[int], axes: Sequence[Axis] = (), names: Sequence[str] = ()
) -> tuple[Axis, ...]:
    """One axis for each mode: those given, once checked, or else the default."""
    if not axes:
        return tuple(Axis(names[mode] if names else str(mode)) for mode in range(len(shape)))
    if len(axes) != len(shape):
        raise InputError(f"{len(axes)} axes describe {len(shape)} modes: give one for each mode")
    for axis, size in zip(axes, shape, strict=True):
        for what in ("labels", "positions", "clock"):
            if (values := getattr(axis, what)) is not None and len(values) != size:
                raise InputError(f"axis {axis.name!r} has {len(values)} {what} for {size} slices")
        if axis.positions is not None and not np.isfinite(axis.positions).all():
            raise InputError(f"axis {axis.name!r} has a position that is not a finite number")
    return tuple(axes)


def dump_axes(axes: Sequence[Axis]) -> NDArray[np.uint8]:
    """As the bytes of a JSON text, so that a stored model is plain arrays throughout."""
    text = json.dumps([vars(axis) for axis in axes], default=lambda own: np.asarray(own).tolist())
    return np.frombuffer(text.encode(), dtype=np.uint8)


def load_axes(dumped: NDArray[np.uint8]) -> tuple[Axis, ...]:
    described = json.loads(dumped.tobytes())
    for fields in described:
        for key in ("positions", "clock"):
            if fields[key] is not None:
                fields[key] = np.array(fields[key], dtype=np.float64)
    return tuple(Axis(**fields) for fields in described)
