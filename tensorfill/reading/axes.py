"""What the modes of a tensor mean, from what its file stated and from its names and labels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from solvers.axes import Axis
from solvers.labels import axis_of
from solvers.labels.dates import is_time_of_day
from solvers.labels.names import names_a_unit
from tensorfill.reading.errors import FormatError, quote
from tensorfill.reading.model import Dim, Reading


def axes_of(dims: Sequence[Dim], reading: Reading) -> list[Axis]:
    """One axis for each mode. What a `Dim` states holds; the rest follows from its labels."""
    if reading.layout.stated:
        return [_as_stated(dim) for dim in dims]
    axes = [_axis(dim, reading, mode, len(dims)) for mode, dim in enumerate(dims)]
    daily = [axis.time and is_time_of_day(str(axis.label(0))) for axis in axes]
    if sum(axis.time for axis in axes) > sum(daily):  # Beside dates, hours are only a line.
        return [replace(a, time=False) if d else a for a, d in zip(axes, daily, strict=True)]
    return axes


def described(dims: Sequence[Dim], reading: Reading) -> list[Dim]:
    """The modes with their `kind` and `time` filled in, as `axes_of` takes them."""
    return [
        dim.model_copy(update={"kind": axis.kind, "time": axis.time})
        for dim, axis in zip(dims, axes_of(dims, reading), strict=True)
    ]


def _as_stated(dim: Dim) -> Axis:
    positions, clock = (None if at is None else np.array(at) for at in (dim.positions, dim.clock))
    return Axis(dim.name, dim.labels, dim.kind, positions, dim.time, clock)


def _axis(dim: Dim, reading: Reading, mode: int, modes: int) -> Axis:
    if dim.kind in ("variables", "members"):
        return _as_stated(dim)
    if dim.positions is not None:
        return replace(_as_stated(dim), kind="line")
    axis = axis_of(
        dim.name,
        dim.labels or [],
        headings=mode == modes - 1 and reading.table in ("wide", "matrix"),
        date_order=reading.date_order,
        decimal=reading.decimal,
    )
    if dim.time and not axis.time:
        axis = axis_of("time", dim.labels or [], date_order=reading.date_order)
        if axis.positions is None:
            raise FormatError(
                f"Mode {quote(dim.name)} is said to be time, but its labels are not dates. "
                "Write them as ISO 8601, or give `positions` in seconds since 1970."
            )
        return replace(axis, name=dim.name, time=True)
    if not (dim.kind or axis.kind) and _has_units(reading, mode):
        return Axis(dim.name, dim.labels, "variables")
    return replace(axis, kind=dim.kind or axis.kind)


def _has_units(reading: Reading, mode: int) -> bool:
    """Whether a column gives each of the mode's labels its unit."""
    return any(extra.mode == mode and names_a_unit(extra.name) for extra in reading.layout.extras)
