"""Holds out observed cells in the pattern of the real gaps.

The tensor is cut into tiles of the gaps' typical shape, and whole tiles are held out: a model
that must fill whole days is then judged on whole days.
"""

from dataclasses import dataclass
from math import prod

import numpy as np

from solvers.algebra import Array, Indices
from solvers.trust.gaps import Depths, GapKind, gap_depths, gap_kinds

# With fewer tiles than this, one of them is too large a share of the data to go without.
_MIN_TILES = 8
_MAX_SCORED_CELLS = 250_000


@dataclass(frozen=True)
class Fold:
    cells: Indices
    """The flat positions of the cells that are held out and scored."""
    tiles: Indices
    """Each cell's tile. The errors within a tile are not independent."""
    depths: Depths
    """The kind of gap that each cell lies in, while the fold is held out."""
    unscored: Indices
    """Further cells held out, where there are more than a score needs."""

    def training(self, data: Array) -> Array:
        training = data.copy()
        training.ravel()[self.cells] = np.nan
        training.ravel()[self.unscored] = np.nan
        return training


class Holdout:
    """The pattern of one tensor's gaps, and folds that imitate it."""

    def __init__(self, data: Array, seed: int) -> None:
        self._seed = seed
        self._shape = data.shape
        gaps = np.isnan(data)
        self._cells = np.flatnonzero(~gaps)
        self.kinds = [self._affordable(kind) for kind in gap_kinds(gaps, self._rng())]
        self.kinds.sort(key=lambda kind: prod(kind.tile))
        self.depths = gap_depths(gaps, self.kinds)

    @property
    def pattern(self) -> str:
        return " and ".join(dict.fromkeys(kind.describe(self._shape) for kind in self.kinds))

    @property
    def tile_cells(self) -> float:
        """The mean size of the tile that a held-out cell lies in."""
        return sum(kind.share * prod(kind.tile) for kind in self.kinds)

    def folds(self, fraction: float, count: int = 1) -> list[Fold]:
        """Up to `count` folds, each of about this fraction of the observed cells.

        Within one kind of gap they are disjoint. Across kinds they need not be, or a few large
        tiles would leave no cells for the small ones.
        """
        rng = self._rng()
        count = max(1, min(count, int(1 / fraction + 1e-9)))
        draws = []
        for kind in self.kinds:
            tiles = self._tiles(kind.tile, self._cells)
            total = int(tiles.max()) + 1
            draws.append((rng.permutation(total)[tiles], max(kind.share * fraction * total, 1)))

        folds = []
        for number in range(count):
            tile_of = np.full(len(self._cells), -1)
            # Larger tiles come later, and take the cells that both would hold out.
            for depth, (turns, width) in enumerate(draws):
                held = (number * width <= turns) & (turns < (number + 1) * width)
                tile_of[held] = turns[held] * len(draws) + depth
            members = self._spare_last_cells(np.flatnonzero(tile_of >= 0))
            if len(members) > _MAX_SCORED_CELLS:
                rng.shuffle(members)
            scored, unscored = np.split(members, [_MAX_SCORED_CELLS])
            if 0 < len(members) < len(self._cells):
                cells = self._cells[scored]
                depths = self._depths_without(members)[np.unravel_index(cells, self._shape)]
                folds.append(Fold(cells, tile_of[scored], depths, self._cells[unscored]))
        return folds

    def _depths_without(self, members: Indices) -> Depths:
        if len(self.kinds) == 1:
            return self.depths
        gaps = np.ones(self._shape, dtype=bool)
        gaps.ravel()[np.delete(self._cells, members)] = False
        return gap_depths(gaps, self.kinds)

    def _rng(self) -> np.random.Generator:
        # A stream of its own: the same seed may have drawn the user's mask.
        return np.random.default_rng([self._seed, 0x401D])

    def _tiles(self, tile: tuple[int, ...], cells: Indices) -> Indices:
        """Each cell's tile, numbered from 0 without holes."""
        if prod(tile) == 1:
            return np.arange(len(cells))
        positions = np.unravel_index(cells, self._shape)
        corners = [position // extent for position, extent in zip(positions, tile, strict=True)]
        flat = np.ravel_multi_index(corners, self._shape)
        used = np.zeros(prod(self._shape), dtype=bool)
        used[flat] = True
        return np.searchsorted(np.flatnonzero(used), flat)

    def _affordable(self, kind: GapKind) -> GapKind:
        """The kind with its tile halved until there are enough tiles, partial extents first."""
        tile = list(kind.tile)
        while prod(tile) > 1 and self._tiles(tuple(tile), self._cells).max() + 1 < _MIN_TILES:
            mode = max(range(len(tile)), key=lambda k: (1 < tile[k] < self._shape[k], tile[k]))
            tile[mode] //= 2
        return GapKind(tuple(tile), kind.share)

    def _spare_last_cells(self, members: Indices) -> Indices:
        """Do not empty a slice, unless the real gaps do: nothing could be said about it."""
        for mode, size in enumerate(self._shape):
            slices = self._cells // prod(self._shape[mode + 1 :]) % size
            counts = np.bincount(slices, minlength=size)
            if counts.all():
                emptied = np.bincount(slices[members], minlength=size) == counts
                members = members[~emptied[slices[members]]]
        return members
