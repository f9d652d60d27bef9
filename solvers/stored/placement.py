"""Brings new slices into a model's own order, after the history that they continue, and back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.algebra import Array, Indices
from solvers.axes import Axis
from solvers.numerics.timeline import LogRows
from solvers.prepare.bounds import Bounds
from solvers.prepare.possible import given_ranges
from solvers.prepare.preparation import Preparation
from solvers.prepare.problem import Problem
from solvers.result import Assessment, CellSample
from solvers.stored.alignment import Alignment
from solvers.stored.reference import Learning
from solvers.summary import Validation

# The most cells of the stored members that go before new ones, for models that are fitted again.
_COMPANY_CELLS = 200_000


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

    def assessment(self, inner: Assessment) -> Assessment:
        lower, upper = self.outward(inner.lower), self.outward(inner.upper)
        sample = self._sample(inner.held_out)
        return Assessment(self._validation(inner.validation), sample, lower, upper)

    def _sample(self, sample: CellSample) -> CellSample:
        indices = np.empty_like(sample.indices)
        for mode, (own, size) in enumerate(zip(self.places, self.shape, strict=True)):
            given = np.zeros(size + 1, dtype=np.intp)
            given[own] = np.arange(len(own))
            indices[:, self.order[mode]] = given[sample.indices[:, mode]]
        return replace(sample, indices=indices)

    def _validation(self, validation: Validation) -> Validation:
        if (mode := validation.variables) is None:
            return validation
        rows = [validation.by_variable[place] for place in self.places[mode] if place >= 0]
        return validation.model_copy(update={"variables": self.order[mode], "by_variable": rows})


def _still_kept(bounds: Bounds, data: Array, model: Learning, axes: Sequence[Axis]) -> Bounds:
    """Without the evident bounds that later observations break, as the first frost does."""
    mode = model.reference.structure.variables
    others = tuple(k for k in range(data.ndim) if k != mode)
    given = given_ranges(model.settings, None if mode is None else axes[mode], bounds.low.size)
    ends = []
    for end, sign, own in zip((bounds.low, bounds.high), (-1, 1), given.T, strict=True):
        broken = (sign * data > sign * end).any(axis=others).ravel() & np.isnan(own)
        ends.append(np.where(broken.reshape(end.shape), sign * np.inf, end))
    return Bounds(*ends)


def place(
    model: Learning, prepared: Preparation, alignment: Alignment
) -> tuple[Problem, Placement]:
    """The new slices in the model's own order, after the stored ones that go with them."""
    reference, mode, places = model.reference, alignment.mode, []
    for size, kept, matched in zip(model.shape, reference.kept, alignment.places, strict=True):
        within = np.full(size, -1)
        within[kept] = np.arange(len(kept))
        places.append(within[matched])
    axes = [axis.take(kept) for axis, kept in zip(model.axes, reference.kept, strict=True)]
    new, count = prepared.axes[alignment.order[mode]], len(places[mode])
    line = mode in reference.structure.ordered
    rising = new.rising_order(count) if line else np.arange(count)
    stored, axes[mode] = _before(model, axes[mode], new.take(rising), mode)
    before = stored.shape[mode]
    places[mode] = before + np.argsort(rising)
    shape = tuple(before + count if k == mode else size for k, size in enumerate(stored.shape))
    placement = Placement(alignment.order, places, shape)

    data, wanted = placement.inward(prepared.data, np.nan), placement.inward(prepared.gaps, False)
    assumed = np.zeros(shape, dtype=bool)
    if prepared.assumed is not None:
        assumed = placement.inward(prepared.assumed, False)
    past = (slice(None),) * mode + (slice(before),)
    data[past], assumed[past] = stored, True
    if isinstance(new, LogRows):
        assumed[new.past], wanted[new.past] = True, False
    structure, bounds = reference.structure, reference.bounds
    if mode == structure.variables:
        structure = replace(structure, variables=None)
        bounds = Bounds.none(model.settings.nonnegative)
    elif line:
        bounds = _still_kept(bounds, data, model, axes)
    return Problem(data, tuple(axes), model.settings, structure, bounds, wanted, assumed), placement


def _before(model: Learning, known: Axis, new: Axis, mode: int) -> tuple[Array, Axis]:
    """The stored slices that come before the new ones, and the axis of both."""
    stored = _last_slices(model, mode)
    if isinstance(new, LogRows):
        return stored.take([], axis=mode), new
    if known.positions is None or new.positions is None:
        return stored, Axis(known.name)
    if mode not in model.reference.structure.ordered:
        return stored, Axis(known.name)
    slices = np.arange(len(known.positions) - stored.shape[mode], len(known.positions))
    earlier = np.flatnonzero(known.positions[slices] < new.positions[0])
    both = known.take(slices[earlier]), new
    positions = np.concatenate([np.asarray(axis.positions) for axis in both])
    clock = np.concatenate(
        [np.asarray(axis.positions if axis.clock is None else axis.clock) for axis in both]
    )
    return stored.take(earlier, axis=mode), replace(
        known, labels=None, positions=positions, clock=clock
    )


def _last_slices(model: Learning, mode: int) -> Array:
    """As many of them as the model needs beside new ones."""
    reference, ensemble = model.reference, model.ensemble
    history, shape = reference.history, reference.completed.shape
    if history is not None and ensemble and ensemble.table and ensemble.grows_along(mode):
        rows = ensemble.table.plan.layout.rows[0]
        if mode == rows:
            return history
        if ensemble.table.replays:
            count = max(_COMPANY_CELLS * shape[mode] // reference.completed.size, 1)
            members = history.take(range(shape[mode])[-count:], axis=mode)
            forgotten = [(shape[k] - history.shape[k], 0) for k in range(len(shape))]
            return np.pad(members, forgotten, constant_values=np.nan)
    if mode not in reference.structure.ordered:
        return reference.completed.take([], axis=mode).astype(np.float64)
    last = reference.completed.take([-1], axis=mode).astype(np.float64)
    return last * reference.spread + reference.centre
