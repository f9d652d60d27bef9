"""The bounds of a tensor's fills, given or evident, and what to say of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import JsonValue

from solvers.algebra import Array, Mask
from solvers.axes import Axis
from solvers.cells import Censored
from solvers.numerics.slices import along, slice_sums
from solvers.prepare.bounds import Bounds, evident_range
from solvers.records import listing
from solvers.settings import Settings
from solvers.summary import Notice


def given_ranges(settings: Settings, variables: Axis | None, count: int) -> Array:
    """One row a variable, with NaN where the settings leave an end open."""
    ranges = np.full((count, 2), np.nan)
    if isinstance(settings.bounds, tuple):
        ranges[:] = np.array(settings.bounds, dtype=np.float64)
    elif settings.bounds and variables:
        for name, pair in settings.bounds.items():
            if (place := variables.find(name, count)) is not None:
                ranges[place] = np.array(pair, dtype=np.float64)
    if settings.nonnegative:
        ranges[:, 0] = np.fmax(ranges[:, 0], 0)
    return ranges


def resolve_ranges(evident: Array, settings: Settings, variables: Axis | None) -> Array:
    """The low and high end for each variable, given the evident ones."""
    given = given_ranges(settings, variables, len(evident))
    unbounded = np.array([-np.inf, np.inf])
    ranges = np.where(np.isnan(given), unbounded if settings.bounds is False else evident, given)
    crossed = (ranges[:, :1] > ranges[:, 1:]) & np.isnan(given)
    return np.where(crossed, unbounded, ranges)


@dataclass(frozen=True)
class Possible:
    bounds: Bounds
    mode: int | None
    names: list[str]
    ranges: Array
    given: Mask

    @classmethod
    def of(
        cls,
        data: Array,
        axes: Sequence[Axis],
        mode: int | None,
        settings: Settings,
        censored: Censored | None,
    ) -> "Possible":
        slices = data[None] if mode is None else np.moveaxis(data, mode, 0)
        evident = np.array([evident_range(own[~np.isnan(own)]) for own in slices])
        if censored:
            # The values pile up against a detection limit, but go on beyond it.
            own = (
                np.zeros(len(censored.low), dtype=np.intp)
                if mode is None
                else censored.indices[:, mode]
            )
            below = own[(censored.high <= evident[own, 0]) | np.isinf(evident[own, 0])]
            positive = np.fmin.reduce(slices.reshape(len(slices), -1), axis=1, initial=np.inf) >= 0
            positive[own[censored.high <= 0]] = False
            evident[below, 0] = np.where(positive[below], 0, -np.inf)
            evident[own[censored.low >= evident[own, 1]], 1] = np.inf
        axis = None if mode is None else axes[mode]
        if settings.counting:
            evident[:] = 0, 1 if settings.loss == "bernoulli" else np.inf
        ranges = resolve_ranges(evident, settings, axis)
        if axis:
            ranges[settings.angle_places(axis)] = -np.inf, np.inf
        low, high = (
            np.asarray(end[0]) if mode is None else along(end, mode, data.ndim)
            for end in ranges.T.copy()
        )
        names = [str(axis.label(number)) for number in range(len(slices))] if axis else []
        return cls(
            Bounds(low, high),
            mode,
            names,
            ranges,
            ~np.isnan(given_ranges(settings, axis, len(ranges))),
        )

    def choice(self) -> JsonValue:
        """As the setting would give them."""
        pairs: list[JsonValue] = [
            [end if np.isfinite(end) else None for end in pair] for pair in self.ranges.tolist()
        ]
        bounded = np.flatnonzero(np.isfinite(self.ranges).any(axis=1))
        if not len(bounded):
            return None
        return {self.names[number]: pairs[number] for number in bounded} if self.names else pairs[0]

    def description(self) -> str:
        words = [_words(*pair) for pair in self.ranges]
        if not any(words):
            return ""
        return (
            f"fills are {words[0]}"
            if len(set(words)) == 1
            else "fills keep to each variable's bounds"
        )

    def notices(self, data: Array, fitted: Array, filled: Mask) -> list[Notice]:
        notices = []
        if not np.isfinite(self.ranges).any():
            return []
        reached = [
            self._any(filled & (fitted == end)) for end in (self.bounds.low, self.bounds.high)
        ]
        if (held := np.asarray((np.transpose(reached) & ~self.given).any(axis=1))).any():
            message = (
                f"Fills were kept to the bounds that the data keep to: {self._listed(held)}. "
                "If values beyond them are possible, give 'bounds', or set it to false."
            )
            notices.append(Notice(code="bounds_applied", message=message))
        # `nonnegative` has its own warning.
        low = np.where(self.bounds.low == 0, -np.inf, self.bounds.low)
        if not self.given.any():
            return notices
        broken = self._any((data < low) | (data > self.bounds.high))
        if broken.any():
            message = (
                f"Some observations break their 'bounds' ({self._listed(broken)}). "
                "They are kept as they are; only fills are bounded."
            )
            notices.append(Notice(code="observations_out_of_bounds", message=message))
        return notices

    def _any(self, cells: Mask) -> Mask:
        return np.array([cells.any()]) if self.mode is None else slice_sums(cells, self.mode) > 0

    def _listed(self, which: Mask) -> str:
        if not self.names:
            return _words(*self.ranges[0])
        return listing(
            [f"{self.names[v]!r} {_words(*self.ranges[v])}" for v in np.flatnonzero(which)]
        )


def _words(low: float, high: float) -> str:
    if np.isfinite(low) and np.isfinite(high):
        return f"from {low:g} to {high:g}"
    if np.isfinite(low):
        return "never negative" if low == 0 else f"at least {low:g}"
    return f"at most {high:g}" if np.isfinite(high) else ""
