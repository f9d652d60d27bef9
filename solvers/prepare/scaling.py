"""Ways of looking at the data before a model sees them: centred, evened by slice, or compressed."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import JsonValue

from solvers.algebra import Array, Indices
from solvers.numerics.slices import along, root_mean_square, slice_means, slice_sums

Warp = Literal["none", "sqrt", "log"]

# How far beyond the observed range, on the logarithmic scale, a prediction may go.
_LOG_REACH = 1.0
_LOG_DEPTH = 1000.0


@dataclass(frozen=True)
class Scaling:
    centred: bool = False
    standardized: int | None = None
    """A mode whose slices are each brought to the same size."""
    warp: Warp = "none"
    """`sqrt` suits counts; `log` (in fact asinh, so any sign will do) suits heavy tails."""

    @property
    def traits(self) -> list[str]:
        traits: list[str] = [] if self.warp == "none" else [self.warp]
        if self.centred:
            traits.append("centred")
        if self.standardized is not None:
            traits.append(f"mode {self.standardized} standardized")
        return traits

    @property
    def options(self) -> dict[str, JsonValue]:
        return {"centre": self.centred, "standardize": self.standardized, "transform": self.warp}

    def focus(self, data: Array) -> "Transform":
        """The lens through which these data have a mean square of about 1."""
        size = np.asarray(root_mean_square(data[~np.isnan(data)]) or 1.0)
        if self.warp == "log":
            size = self.typical_size(data)
            if self.standardized is not None:
                # asinh is a logarithm only above the size, and amounts should be on one throughout.
                others = tuple(mode for mode in range(data.ndim) if mode != self.standardized)
                least = np.fmin.reduce(data, axis=others, keepdims=True)
                size = np.where(least > 0, np.maximum(least, size / _LOG_DEPTH), size)
        elif self.standardized is not None:
            size = size * np.sqrt(self._positive(self._means(np.square(data / size))))
        lens = Transform(self.warp, size, np.zeros(()), np.ones(()))
        if not self.centred and self.warp == "none":
            return lens
        warped = lens.forward(data)
        limits = (float(np.nanmin(warped)) - _LOG_REACH, float(np.nanmax(warped)) + _LOG_REACH)
        centre = self._means(warped) if self.centred else lens.centre
        warped -= centre
        variance = self._positive(self._means(np.square(warped, out=warped)))
        if self.standardized is not None:
            # A slice of few cells says little about its own spread.
            counts = slice_sums(~np.isnan(data), self.standardized).reshape(variance.shape)
            doubt = 1 / (1 + counts) ** 2
            variance = variance ** (1 - doubt) * np.median(variance) ** doubt
        return replace(lens, centre=centre, spread=np.sqrt(variance), limits=limits)

    def typical_size(self, data: Array) -> Array:
        """The geometric mean of the sizes that are not 0, by slice if the view standardizes."""
        sizes = np.abs(data)
        sizes[sizes == 0] = np.nan
        if np.isnan(sizes).all():
            return np.ones(())
        return np.exp(self._means(np.log(sizes, out=sizes)))

    def _means(self, data: Array) -> Array:
        if self.standardized is None:
            return np.asarray(np.nanmean(data))
        return along(slice_means(data, self.standardized), self.standardized, data.ndim)

    @staticmethod
    def _positive(squares: Array) -> Array:
        """Slices without any spread take the smallest that there is."""
        usable = squares > 1e-28 * squares.max()
        return np.where(usable, squares, squares[usable].min() if usable.any() else 1.0)


@dataclass(frozen=True)
class Transform:
    """The map (warp(x / size) - centre) / spread. The arrays broadcast against the tensor."""

    warp: Warp
    size: Array
    centre: Array
    spread: Array
    limits: tuple[float, float] = (-np.inf, np.inf)

    def forward(self, data: Array) -> Array:
        values = data / self.size
        if self.warp == "sqrt":
            np.sqrt(np.maximum(values, 0, out=values), out=values)
        elif self.warp == "log":
            np.arcsinh(values, out=values)
        values -= self.centre
        values /= self.spread
        return values

    def backward(self, tensor: Array) -> Array:
        values = tensor.astype(np.float64)
        values *= self.spread
        values += self.centre
        if self.warp == "sqrt":
            np.square(np.maximum(values, 0, out=values), out=values)
        elif self.warp == "log":
            np.sinh(values.clip(*self.limits, out=values), out=values)
        values *= self.size
        return values

    def at(self, shape: tuple[int, ...], cells: Indices) -> "Transform":
        """The same map, for a vector of these cells' values."""
        if not (self.size.ndim or self.centre.ndim or self.spread.ndim):
            return self
        position = np.unravel_index(cells, shape)
        size, centre, spread = (
            np.broadcast_to(part, shape)[position] for part in (self.size, self.centre, self.spread)
        )
        return replace(self, size=size, centre=centre, spread=spread)
