"""Finds groups of slices that share no observation, as samples on interleaved grids do.

No low-rank model can relate such groups, yet it predicts held-out cells within each one well.
"""

from itertools import combinations

import numpy as np

from solvers.algebra import Mask

_NOTABLE_SHARE = 0.05


def unlinked_modes(observed: Mask) -> tuple[int, ...]:
    """Two modes whose slices fall into groups with only gaps between them; () if there are none."""
    for pair in combinations(range(observed.ndim), 2):
        met = np.asarray(observed.any(axis=tuple(set(range(observed.ndim)) - set(pair))))
        met = met[met.any(axis=1)][:, met.any(axis=0)]
        if met.size and 1 - _largest_group(met) > _NOTABLE_SHARE:
            return pair
    return ()


def _largest_group(met: Mask) -> float:
    """The share of the matrix that its fullest row is linked to, through any chain."""
    rows = np.arange(len(met)) == met.sum(axis=1).argmax()
    columns, new = np.zeros(met.shape[1], dtype=bool), rows
    while new.any():
        reached = met[new].any(axis=0) & ~columns
        columns |= reached
        new = met[:, reached].any(axis=1) & ~rows
        rows = rows | new
    return float(rows.mean() * columns.mean())
