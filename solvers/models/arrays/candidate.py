"""A model together with the scale on which it sees the data: one candidate."""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from pydantic import JsonValue

from solvers.algebra import Array, Indices
from solvers.models.arrays.protocol import ArrayFit, ArrayModel
from solvers.monitor import Checkpoint
from solvers.numerics.slices import slice_sums
from solvers.prepare.scaling import Scaling, Transform

_IDENTITY = Transform("none", np.ones(()), np.zeros(()), np.ones(()))


@dataclass(frozen=True)
class Snapshot:
    transform: Transform
    fit: ArrayFit
    step: int

    def tensor(self) -> Array:
        """In the user's units."""
        return self.transform.backward(self.fit.tensor)

    def at(self, cells: Indices) -> Array:
        """The same at these flat cells alone."""
        tensor = self.fit.tensor
        return self.transform.at(tensor.shape, cells).backward(tensor.ravel()[cells])


@dataclass(frozen=True)
class Candidate:
    model: ArrayModel
    scaling: Scaling | None = None
    """None leaves the data in their own units."""
    parent: "Candidate | None" = None
    """The candidate whose fit this one starts from."""
    interpolated: tuple[int, ...] = ()
    """Ordered modes along which the model itself can say nothing about an empty slice."""

    @property
    def name(self) -> str:
        return ", ".join([self.model.name, *(self.scaling.traits if self.scaling else ())])

    @property
    def options(self) -> dict[str, JsonValue]:
        return (self.scaling or Scaling()).options | self.model.options

    def lineage(self) -> list["Candidate"]:
        """From the ancestor that starts afresh to this one."""
        return [*self.parent.lineage(), self] if self.parent else [self]

    def snapshots(
        self, data: Array, start: Snapshot | None, checkpoint: Checkpoint
    ) -> Iterator[Snapshot]:
        """Fit afresh, or from a snapshot of the parent."""
        transform = self.scaling.focus(data) if self.scaling else _IDENTITY
        first = ArrayFit(transform.forward(start.tensor()), start.fit.state) if start else None
        return self._follow(data, transform, first, checkpoint)

    def resumed(self, data: Array, own: Snapshot, checkpoint: Checkpoint) -> Iterator[Snapshot]:
        """Carry on from this candidate's fit to fewer cells."""
        if own.fit.state is not None:
            return self._follow(data, own.transform, own.fit, checkpoint)
        return self.snapshots(data, own if self.parent else None, checkpoint)

    def _follow(
        self, data: Array, transform: Transform, first: ArrayFit | None, checkpoint: Checkpoint
    ) -> Iterator[Snapshot]:
        known = {mode: slice_sums(~np.isnan(data), mode) > 0 for mode in self.interpolated}
        fits = self.model.steps(transform.forward(data), first, checkpoint)
        # The model keeps what it needs, in its own precision.
        del data, first
        for step, fit in enumerate(fits, start=1):
            tensor = fit.tensor
            for mode, slices in known.items():
                if not slices.all():
                    tensor = _interpolate(tensor, mode, np.flatnonzero(slices))
            yield Snapshot(transform, replace(fit, tensor=tensor), step)


def while_sound(snapshots: Iterator[Snapshot]) -> Iterator[Snapshot]:
    """The steps until the model breaks down; the other candidates carry on."""
    with suppress(np.linalg.LinAlgError):
        for snapshot in snapshots:
            if not np.isfinite(snapshot.fit.tensor).all():
                return
            yield snapshot


def after_steps(snapshots: Iterator[Snapshot], steps: int) -> Snapshot | None:
    """The last sound one of so many steps."""
    last = deque(islice(while_sound(snapshots), steps), maxlen=1)
    return last[0] if last else None


def _interpolate(tensor: Array, mode: int, known: Indices) -> Array:
    """Fill the other slices from the known ones; beyond the ends, repeat the nearest."""
    from scipy.interpolate import Akima1DInterpolator  # Slow to import, and seldom needed.

    slices = tensor.take(known, axis=mode)
    if len(known) == 1:
        return slices.repeat(tensor.shape[mode], axis=mode)
    empty = np.setdiff1d(np.arange(tensor.shape[mode]), known)
    # Only the slices next to a hole matter, and a spline through all would be four tensors large.
    near = np.unique(
        (np.searchsorted(known, empty)[:, None] + np.arange(-3, 3)).clip(0, len(known) - 1)
    )
    spline = Akima1DInterpolator(known[near], slices.take(near, axis=mode), mode, method="makima")
    filled = tensor.copy()
    filled[(slice(None),) * mode + (empty,)] = spline(empty.clip(known[0], known[-1]))
    return filled
