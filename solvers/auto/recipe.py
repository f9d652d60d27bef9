"""A model together with its view of the data: one candidate."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from pydantic import JsonValue
from scipy.interpolate import Akima1DInterpolator

from solvers.algebra import Array, Indices
from solvers.auto.model import Fit, Model, Pulse
from solvers.auto.views import Lens, View
from solvers.trust.slices import slice_sums


@dataclass(frozen=True)
class Snapshot:
    lens: Lens
    fit: Fit
    step: int

    def tensor(self) -> Array:
        """In the user's units."""
        return self.lens.backward(self.fit.tensor)


@dataclass(frozen=True)
class Recipe:
    model: Model
    view: View
    parent: "Recipe | None" = None
    """The candidate whose fit this one starts from."""
    interpolated: tuple[int, ...] = ()
    """Ordered modes along which the model itself can say nothing about an empty slice."""

    @property
    def name(self) -> str:
        return ", ".join([self.model.name, *self.view.traits])

    @property
    def options(self) -> dict[str, JsonValue]:
        return self.view.options | self.model.options

    def snapshots(self, data: Array, start: Snapshot | None, pulse: Pulse) -> Iterator[Snapshot]:
        """Fit afresh, or from a snapshot of this recipe or of its parent."""
        first: Fit | None
        if start and start.fit.memory is not None and not self.parent:
            lens, first = start.lens, start.fit
        else:
            lens = self.view.focus(data)
            first = Fit(lens.forward(start.tensor())) if start and self.parent else None
        known = {mode: slice_sums(~np.isnan(data), mode) > 0 for mode in self.interpolated}
        fits = self.model.steps(lens.forward(data), first, pulse)
        # The model keeps what it needs, in its own precision.
        del data, first, start
        for step, fit in enumerate(fits, start=1):
            tensor = fit.tensor
            for mode, slices in known.items():
                if not slices.all():
                    tensor = _interpolate(tensor, mode, np.flatnonzero(slices))
            yield Snapshot(lens, Fit(tensor, fit.memory), step)


def _interpolate(tensor: Array, mode: int, known: Indices) -> Array:
    """Fill the other slices from the known ones; beyond the ends, repeat the nearest."""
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
