"""A logarithm for skewed variables that does not depend on their unit or their zero."""

from dataclasses import dataclass

import numpy as np

from solvers.algebra import Array

# Offsets in standard deviations. With the last, the logarithm is all but straight.
_OFFSETS = 2.0 ** np.arange(-26, 4)
_SAMPLE = 4000
_LEAST_VALUES = 20


@dataclass(frozen=True)
class Warp:
    """log(x - least + offset), by column, and continued in a straight line below `least`."""

    least: Array
    offset: Array

    @classmethod
    def fit(cls, table: Array, ordered: bool) -> "Warp":
        """The offsets under which each column's changes are of the most even size (Box and Cox)."""
        fits = [_fit_column(table[:, :, column], ordered) for column in range(table.shape[2])]
        return cls(*np.array(fits).T.copy())

    def forward(self, table: Array) -> Array:
        above = (table - self.least) / self.offset
        return np.where(above > 0, np.log1p(np.maximum(above, 0)), above)

    def slope(self, table: Array) -> Array:
        """Of `backward`, where it gives these values."""
        return np.asarray(self.offset + np.maximum(table - self.least, 0))

    def backward(self, warped: Array) -> Array:
        above = np.where(warped > 0, np.expm1(np.minimum(warped, 60)), warped)
        return np.asarray(self.least + self.offset * above)


def _fit_column(series: Array, ordered: bool) -> tuple[float, float]:
    members, _ = np.nonzero(~np.isnan(series))
    values = series[~np.isnan(series)]
    if not len(values):
        return 0.0, 1.0
    least, reach = float(values.min()), float(np.ptp(values))
    if not reach:
        return least, abs(least) or 1.0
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
        return least, spread * _OFFSETS[-1]
    # An offset far below the values' own resolution only sets the least value apart.
    offsets = _OFFSETS[np.minimum(np.quantile(pairs, 0.01), _OFFSETS[-1]) <= _OFFSETS]
    logs = np.log(pairs + offsets[:, None, None])
    costs = np.log(np.abs(logs[:, 0] - logs[:, 1]).mean(axis=1)) + logs.mean(axis=(1, 2))
    # Where the data cannot tell, the straighter is the safer.
    likely = costs <= costs.min() + 1 / pairs.shape[1]
    return least, spread * float(offsets[likely][-1])
