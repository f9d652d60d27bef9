"""A part of a large tensor, on which to compare candidates cheaply."""

from collections.abc import Collection
from math import prod

import numpy as np

from solvers.algebra import Array
from solvers.prepare.support import Support

LARGEST_WHOLE = 600_000
"""A tensor of up to this many cells is searched as it is."""
_PART_CELLS = 120_000


def representative_part(data: Array, ordered: Collection[int], seed: int) -> Array:
    """Slices drawn from the longest modes, around an observed cell so that there is one.

    Ordered modes keep a window, so that neighbours stay neighbours.
    """
    rng = np.random.default_rng([seed, 0x9A27])
    sizes = list(data.shape)
    while prod(sizes) > _PART_CELLS:
        longest = int(np.argmax(sizes))
        sizes[longest] = sizes[longest] * 9 // 10
    anchor = np.unravel_index(rng.choice(np.flatnonzero(~np.isnan(data))), data.shape)
    kept = []
    for mode, (size, full) in enumerate(zip(sizes, data.shape, strict=True)):
        if mode in ordered:
            kept.append(np.arange(size) + np.clip(anchor[mode] - size // 2, 0, full - size))
        else:
            kept.append(np.union1d(rng.choice(full, size, replace=False), anchor[mode]))
    part = np.ascontiguousarray(data[np.ix_(*kept)])
    return Support.of(part, ()).crop(part)
