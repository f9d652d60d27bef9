"""Brings new slices into a model's own order, after the history that they continue, and back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.algebra import Array, Indices
from solvers.applied.model import DenseModel
from solvers.axes import Axis
from solvers.bounds import Bounds
from solvers.possible import given_ranges
from solvers.preparation import Preparation
from solvers.problem import Problem
from solvers.result import CellSample
from solvers.structure import rising_order
from solvers.summary import Validation


@dataclass(frozen=True)
class Placement:
    """Where the given slices lie in the tensor that is filled: the model's, with new slices."""

    order: tuple[int, ...]
    places: list[Indices]
    """By the model's mode; -1 for a slice about which the model knows nothing."""
    shape: tuple[int, ...]

    def inward(self, tensor: NDArray[Any], empty: float) -> NDArray[Any]:
        known = [np.flatnonzero(own >= 0) for own in self.places]
        placed = np.full(self.shape, empty, dtype=tensor.dtype)
        placed[np.ix_(*(own[own >= 0] for own in self.places))] = tensor.transpose(self.order)[
            np.ix_(*known)
        ]
        return placed

    def outward(self, tensor: Array) -> Array:
        given = tensor[np.ix_(*self.places)]
        for mode, own in enumerate(self.places):
            given[(slice(None),) * mode + (own < 0,)] = np.nan
        return np.ascontiguousarray(given.transpose(np.argsort(self.order)))

    def sample(self, sample: CellSample) -> CellSample:
        indices = np.empty_like(sample.indices)
        for mode, (own, size) in enumerate(zip(self.places, self.shape, strict=True)):
            given = np.zeros(size + 1, dtype=np.intp)
            given[own] = np.arange(len(own))
            indices[:, self.order[mode]] = given[sample.indices[:, mode]]
        return replace(sample, indices=indices)

    def validation(self, validation: Validation) -> Validation:
        if (mode := validation.variables) is None:
            return validation
        rows = [validation.by_variable[place] for place in self.places[mode] if place >= 0]
        return validation.model_copy(update={"variables": self.order[mode], "by_variable": rows})


def place(
    model: DenseModel,
    prepared: Preparation,
    axes: Sequence[Axis],
    mode: int,
    order: tuple[int, ...],
    matched: Sequence[Indices],
) -> tuple[Problem, Placement]:
    """The new slices in the model's own order, after the history that they continue."""
    reference, places = model.reference, []
    for size, kept, own in zip(model.shape, reference.kept, matched, strict=True):
        within = np.full(size, -1)
        within[kept] = np.arange(len(kept))
        places.append(within[own])
    known = [axis.take(kept) for axis, kept in zip(model.axes, reference.kept, strict=True)]
    new, count = axes[order[mode]], len(matched[mode])
    line = mode in reference.structure.ordered
    rising = rising_order(new, count) if line else np.arange(count)
    history, known[mode] = _history(model, known[mode], new.take(rising), mode, line)
    before = history.shape[mode]
    places[mode] = before + np.argsort(rising)
    shape = tuple(
        before + count if k == mode else len(kept) for k, kept in enumerate(reference.kept)
    )
    placement = Placement(order, places, shape)

    data = placement.inward(prepared.data, np.nan)
    wanted = placement.inward(prepared.gaps, False)
    assumed = (
        np.zeros(shape, dtype=bool)
        if prepared.assumed is None
        else placement.inward(prepared.assumed, False)
    )
    past = (slice(None),) * mode + (slice(before),)
    data[past], assumed[past] = history, True
    structure, bounds = reference.structure, reference.bounds
    if line and mode != structure.variables:
        bounds = _still_kept(bounds, data, model, known)
    if mode == structure.variables:
        structure, bounds = (
            replace(structure, variables=None),
            Bounds.none(model.settings.nonnegative),
        )
    return Problem(
        data, tuple(known), model.settings, structure, bounds, wanted, assumed
    ), placement


def _still_kept(bounds: Bounds, data: Array, model: DenseModel, axes: Sequence[Axis]) -> Bounds:
    """Without the evident bounds that later observations break, as the first frost does."""
    mode = model.reference.structure.variables
    others = tuple(k for k in range(data.ndim) if k != mode)
    given = given_ranges(model.settings, None if mode is None else axes[mode], bounds.low.size)
    ends = []
    for end, sign, own in zip((bounds.low, bounds.high), (-1, 1), given.T, strict=True):
        broken = (sign * data > sign * end).any(axis=others).ravel() & np.isnan(own)
        ends.append(np.where(broken.reshape(end.shape), sign * np.inf, end))
    return Bounds(*ends)


def _history(
    model: DenseModel, known: Axis, new: Axis, mode: int, line: bool
) -> tuple[Array, Axis]:
    """The stored slices that come before the new ones, and the axis of both."""
    reference, size = model.reference, model.reference.completed.shape[mode]
    if reference.history is not None and model.table and mode == model.table.layout.rows[0]:
        stored = reference.history
    else:
        last = reference.completed.take([-1] if line else [], axis=mode).astype(np.float64)
        stored = last * reference.spread + reference.centre if line else last
    rows = np.arange(size - stored.shape[mode], size)
    if known.positions is None or new.positions is None or not line:
        return stored, Axis(known.name)
    earlier = np.flatnonzero(known.positions[rows] < new.positions[0])
    old = known.take(rows[earlier])
    positions, clock = (
        np.concatenate(
            [
                np.asarray(a.clock if local and a.clock is not None else a.positions)
                for a in (old, new)
            ]
        )
        for local in (False, True)
    )
    return stored.take(earlier, axis=mode), replace(
        known, labels=None, positions=positions, clock=clock
    )
