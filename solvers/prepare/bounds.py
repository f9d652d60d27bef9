"""The range of possible values: as the user gives it, or as the data make it evident."""

from dataclasses import dataclass

import numpy as np

from solvers.algebra import Array, Indices

# Fewer values show no bound, and fewer at one end are no pile.
_LEAST_OBSERVED = 10
_LEAST_PILE = 5
# As in a rating from 0 to 10.
_FEW_LEVELS = 11
# Shares and percentages are known by coming this near their cap without passing it.
_NEAR_CAP = 0.9


@dataclass(frozen=True)
class Bounds:
    """The arrays broadcast against the tensor, and are infinite where there is no bound."""

    low: Array
    high: Array

    @classmethod
    def none(cls, nonnegative: bool = False) -> "Bounds":
        return cls(np.asarray(0.0 if nonnegative else -np.inf), np.asarray(np.inf))

    def at(self, shape: tuple[int, ...], cells: Indices) -> "Bounds":
        if self.low.size == 1:
            return self.loosest()
        return Bounds(*(np.broadcast_to(end, shape).flat[cells] for end in (self.low, self.high)))

    def loosest(self) -> "Bounds":
        return Bounds(np.asarray(self.low.min()), np.asarray(self.high.max()))

    def clip(self, values: Array) -> Array:
        """In place."""
        if np.isfinite(self.low).any() or np.isfinite(self.high).any():
            np.clip(values, self.low, self.high, out=values)
        return values


def evident_range(values: Array) -> tuple[float, float]:
    """The limits that one variable's observations keep to.

    A value outside the range of n others turns up about once in n, so a wrong bound costs little,
    except to a trend. Hence the range itself is a bound only where the values pile up against it.
    """
    if len(values) < _LEAST_OBSERVED:
        return -np.inf, np.inf
    least, greatest = float(values.min()), float(values.max())
    if least == greatest:
        return least, greatest
    low = 0.0 if least >= 0 else -np.inf
    caps = (cap for cap in (1.0, 100.0) if least >= 0 and _NEAR_CAP * cap <= greatest <= cap)
    high = next(caps, np.inf)
    if _runs_one_way(values):
        # A meter that has paused will go on.
        return low, high
    # Counts have a rare greatest value that is no bound, but hardly a rare least one.
    low = least if _piles_up(values, least, 0.002) else low
    high = greatest if _piles_up(-values, -greatest, 0.02) else high
    return low, high


def _runs_one_way(values: Array) -> bool:
    rises, falls = (
        np.count_nonzero(move(values[1:], values[:-1])) for move in (np.greater, np.less)
    )
    return not min(rises, falls) and bool(max(rises, falls) > _FEW_LEVELS)


def _piles_up(values: Array, least: float, common_share: float) -> bool:
    count = np.count_nonzero(values == least)
    if count < _LEAST_PILE:
        return False
    following = values.min(where=values > least, initial=np.inf)
    if count >= max(2 * int(np.count_nonzero(values == following)), 0.01 * len(values)):
        return True
    # A scale of a few levels, such as ratings, has ends that are in common use.
    common = count >= common_share * len(values)
    return bool(common and len(np.unique(values[:: len(values) // 10_000 + 1])) <= _FEW_LEVELS)
