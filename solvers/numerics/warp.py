"""A logarithm for skewed variables that does not depend on their unit or their zero."""

from dataclasses import dataclass

import numpy as np

from solvers.algebra import Array

# Offsets in standard deviations. With the last, the logarithm is all but straight.
_OFFSETS = 2.0 ** np.arange(-26, 4)
_SAMPLE = 4000
_LEAST_VALUES = 20
# A loss of log-likelihood, for each value, that a column may take to share the others' offset.
_SLIGHT = 0.01


@dataclass(frozen=True)
class Warp:
    """log(x - least + offset), by column, and continued in a straight line below `least`."""

    least: Array
    offset: Array

    @classmethod
    def fit(cls, table: Array, ordered: bool) -> "Warp":
        """The offsets under which each column's changes are of the most even size (Box and Cox)."""
        fits = [_fit_column(table[:, :, column], ordered) for column in range(table.shape[2])]
        least, spread, costs = map(np.array, zip(*fits, strict=True))
        # Related columns stay in proportion only under one offset, so they take it if they can.
        common = np.minimum(costs, _SLIGHT).sum(axis=0).argmin()
        chosen = np.where(costs[:, common] < _SLIGHT, common, costs.argmin(axis=1))
        return cls(least, spread * _OFFSETS[chosen])

    def forward(self, table: Array) -> Array:
        above = (table - self.least) / self.offset
        return np.where(above > 0, np.log1p(np.maximum(above, 0)), above)

    def slope(self, table: Array) -> Array:
        """Of `backward`, where it gives these values."""
        return np.asarray(self.offset + np.maximum(table - self.least, 0))

    def backward(self, warped: Array) -> Array:
        above = np.where(warped > 0, np.expm1(np.minimum(warped, 60)), warped)
        return np.asarray(self.least + self.offset * above)


def _fit_column(series: Array, ordered: bool) -> tuple[float, float, Array]:
    """The least value, the spread, and how much less likely a value is under each offset."""
    members, _ = np.nonzero(~np.isnan(series))
    values = series[~np.isnan(series)]
    costs = np.append(np.full(len(_OFFSETS) - 1, np.inf), 0)
    least, reach = (float(values.min()), float(np.ptp(values))) if len(values) else (0.0, 0.0)
    if not reach:
        return least, (abs(least) or 1.0) / _OFFSETS[-1], costs
    spread = reach * float(np.std((values - least) / reach))
    values = (values - least) / spread
    if ordered:
        pairs = np.stack([values[:-1], values[1:]])[:, members[:-1] == members[1:]]
    else:
        pairs = np.stack([values, np.random.default_rng(0).permutation(values)])
    # At the least value itself, the likelihood would grow without end as the offset falls.
    pairs = pairs[:, (pairs > 0).all(axis=0)]
    pairs = pairs[:, :: pairs.shape[1] // _SAMPLE + 1]
    if pairs.shape[1] < _LEAST_VALUES or not np.ptp(pairs, axis=0).any():
        return least, spread, costs
    # An offset far below the values' own resolution only sets the least value apart.
    tried = np.minimum(np.quantile(pairs, 0.01), _OFFSETS[-1]) <= _OFFSETS
    logs = np.log(pairs + _OFFSETS[tried, None, None])
    costs[tried] = np.log(np.abs(logs[:, 0] - logs[:, 1]).mean(axis=1)) + logs.mean(axis=(1, 2))
    # Where the data cannot tell, the straighter is the safer.
    costs = np.maximum(costs - costs.min(), 1 / pairs.shape[1]) - 1 / pairs.shape[1]
    return least, spread, costs + 1e-9 * np.arange(len(costs))[::-1]
