"""Holds out observed cells in the pattern of the real gaps.

The tensor is cut into tiles of the gaps' typical shape, and whole tiles are held out: a model
that must fill whole days is then judged on whole days.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, prod

import numpy as np

from solvers.algebra import Array, Cells, Indices, Mask
from solvers.numerics.slices import slices_of
from solvers.prepare.problem import Problem
from solvers.validate import runs
from solvers.validate.gaps import Band, GapKind, KindByCell, gap_kinds, kinds_by_cell, slanted_band

# With fewer tiles than this, one of them is too large a share of the data to go without.
_MIN_TILES = 8
_MAX_SCORED_CELLS = 250_000
_NAMED_SHARE = 0.02


@dataclass(frozen=True)
class Fold:
    cells: Indices
    """The flat positions of the cells that are held out and scored."""
    tiles: Indices
    """Each cell's tile. The errors within a tile are not independent."""
    kind_of: KindByCell
    """The kind of gap that each cell lies in, while the fold is held out."""
    unscored: Indices
    """Further cells held out, where there are more than a score needs."""

    def observed(self, data: Array) -> Mask:
        """The cells that are left to learn from."""
        observed = ~np.isnan(data)
        observed.ravel()[self.cells] = observed.ravel()[self.unscored] = False
        return observed

    def training(self, data: Array) -> Array:
        training = data.copy()
        training.ravel()[self.cells] = np.nan
        training.ravel()[self.unscored] = np.nan
        return training


@dataclass(frozen=True)
class GapForms:
    """How to tell a hold-out's kinds of gap apart, in any data of the same form."""

    tiles: Indices
    """One row a kind: its extent along each mode, or 0 for all of the mode."""
    short: float | None = None
    """If gaps are told apart as runs down a table instead, the longest that is scattered."""

    def kinds_in(self, problem: Problem) -> KindByCell:
        gaps, timeline = np.isnan(problem.data), problem.timeline
        if self.short is None:
            tiles = np.where(self.tiles > 0, np.minimum(self.tiles, gaps.shape), gaps.shape)
            return kinds_by_cell(gaps, [GapKind(tuple(tile), 0.0) for tile in tiles])
        layout = replace(problem.layout, flat=False)
        members = timeline.members if timeline else None
        return layout.tensor(runs.classify(layout.table(~gaps), self.short, members), gaps.shape)


def holdout_for(problem: Problem) -> "Holdout":
    data, seed, mode = problem.data, problem.settings.seed, problem.layout.rows[0]
    if problem.tabular:
        time = problem.timeline is not None and problem.axes[mode].time
        forecast = time and bool(np.isnan(data.take(-1, axis=mode)).all())
        samples = problem.timeline is None and data.ndim == 2
        # Short series along a second line are a small grid, whose gaps may be blocks.
        small_grid = problem.other_lines and problem.layout.variables is not None
        by_series = problem.follows_series and (problem.layout.flat or not small_grid)
        if by_series or forecast or samples:
            return TableHoldout(problem)
        if problem.interleaved:
            return SliceHoldout(data, seed, mode, problem.wanted, problem.assumed)
    return Holdout(data, seed, problem.wanted, problem.assumed)


class Holdout:
    """The pattern of one tensor's gaps, and folds that imitate it."""

    def __init__(
        self, data: Array, seed: int, wanted: Mask | None = None, assumed: Mask | None = None
    ) -> None:
        """`wanted` are the gaps to be filled, if not all; `assumed` cells are never held out."""
        self._seed = seed
        self._shape = data.shape
        gaps = np.isnan(data)
        self._cells = np.flatnonzero(~gaps if assumed is None else ~gaps & ~assumed)
        self._bands: dict[GapKind, Band] = {}
        self._read_pattern(gaps, gaps if wanted is None else wanted)

    def _read_pattern(self, gaps: Mask, wanted: Mask) -> None:
        self.kinds = [self._affordable(kind) for kind in gap_kinds(wanted, self._rng())]
        self.kinds.sort(key=lambda kind: prod(kind.tile))
        self.kind_of = kinds_by_cell(gaps, self.kinds)
        self._bands = {kind: band for kind in self.kinds if (band := slanted_band(wanted, kind))}

    @property
    def patterns(self) -> list[str]:
        """A word for each kind of gap that `kind_of` numbers."""
        return [kind.describe(self._shape) for kind in self.kinds]

    @property
    def pattern(self) -> str:
        return " and ".join(dict.fromkeys(self.patterns))

    @property
    def forms(self) -> GapForms:
        tiles = np.array([kind.tile for kind in self.kinds])
        return GapForms(np.where(tiles == self._shape, 0, tiles))

    @property
    def tile_cells(self) -> float:
        """The mean size of the tile that a held-out cell lies in."""
        return sum(kind.share * prod(kind.tile) for kind in self.kinds)

    def folds(self, fraction: float, count: int = 1) -> list[Fold]:
        """Up to `count` folds, each of about this fraction of the observed cells.

        Within one kind of gap they are disjoint. Across kinds they need not be, or a few large
        tiles would leave no cells for the small ones.
        """
        count = max(1, min(count, int(1 / fraction + 1e-9)))
        if not len(self._cells):
            return []
        folds = self._draw(fraction, count)
        if folds:
            return folds
        # Gaps like the real ones cannot be spared, but lone cells may be.
        self.kinds = [GapKind((1,) * len(self._shape), 1.0)]
        self.kind_of = np.broadcast_to(np.int8(0), self._shape)
        return Holdout._draw(self, fraction, count)

    def _draw(self, fraction: float, count: int) -> list[Fold]:
        rng = self._rng()
        draws = []
        for kind in self.kinds:
            tiles = self._tiles(kind.tile, self._cells)
            total = int(tiles.max()) + 1
            draws.append((rng.permutation(total)[tiles], max(kind.share * fraction * total, 1)))

        folds = []
        for number in range(count):
            tile_of = np.full(len(self._cells), -1)
            # Larger tiles come later, and take the cells that both would hold out.
            for kind_number, (turns, width) in enumerate(draws):
                held = (number * width <= turns) & (turns < (number + 1) * width)
                if band := self._bands.get(self.kinds[kind_number]):
                    held = band.shifted(number).flat[self._cells]
                tile_of[held] = turns[held] * len(draws) + kind_number
            members = self._spare_last_cells(np.flatnonzero(tile_of >= 0))
            if len(members) > _MAX_SCORED_CELLS:
                rng.shuffle(members)
            scored, unscored = np.split(members, [_MAX_SCORED_CELLS])
            if 0 < len(members) < len(self._cells):
                cells = self._cells[scored]
                kind_of = self._kinds_without(members)[np.unravel_index(cells, self._shape)]
                folds.append(Fold(cells, tile_of[scored], kind_of, self._cells[unscored]))
        return folds

    def _kinds_without(self, members: Indices) -> KindByCell:
        if len(self.kinds) == 1:
            return self.kind_of
        gaps = np.ones(self._shape, dtype=bool)
        gaps.ravel()[np.delete(self._cells, members)] = False
        return kinds_by_cell(gaps, self.kinds)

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
        while (
            prod(tile) > 1 and self._tiles(tuple(tile), self._cells).max(initial=0) + 1 < _MIN_TILES
        ):
            mode = max(range(len(tile)), key=lambda k: (1 < tile[k] < self._shape[k], tile[k]))
            tile[mode] //= 2
        return GapKind(tuple(tile), kind.share)

    def _spare_last_cells(self, members: Indices) -> Indices:
        """Do not empty a slice, unless the real gaps do: nothing could be said about it."""
        for mode, counts in enumerate(self._slice_counts):
            if counts.all():
                slices = slices_of(self._cells[members], self._shape, mode)
                emptied = np.bincount(slices, minlength=len(counts)) == counts
                members = members[~emptied[slices]]
        return members

    @cached_property
    def _slice_counts(self) -> list[Indices]:
        sizes = enumerate(self._shape)
        return [
            np.bincount(slices_of(self._cells, self._shape, k), minlength=size) for k, size in sizes
        ]


class SliceHoldout(Holdout):
    """Whole slices of a line, for gaps that nothing but the line's order can fill."""

    def __init__(
        self, data: Array, seed: int, mode: int, wanted: Mask | None, assumed: Mask | None
    ) -> None:
        self._mode = mode
        super().__init__(data, seed, wanted, assumed)

    def _read_pattern(self, gaps: Mask, wanted: Mask) -> None:
        tile = tuple(1 if mode == self._mode else size for mode, size in enumerate(self._shape))
        self.kinds = [GapKind(tile, 1.0)]
        self.kind_of = kinds_by_cell(gaps, self.kinds)

    def _spare_last_cells(self, members: Indices) -> Indices:
        return members


class TableHoldout(Holdout):
    """For tables, whose gaps are runs down the columns, of any length."""

    def __init__(self, problem: Problem) -> None:
        self._layout, self._timeline = replace(problem.layout, flat=False), problem.timeline
        super().__init__(problem.data, problem.settings.seed, problem.wanted, problem.assumed)

    @property
    def forms(self) -> GapForms:
        by_runs = len(self.kinds) > 1
        return replace(super().forms, short=self.short if by_runs else None)

    def _read_pattern(self, gaps: Mask, wanted: Mask) -> None:
        self._observed, self._wanted = self._layout.table(~gaps), self._layout.table(wanted)
        self.short = runs.longest_short_run(self._observed)
        self.kind_of = self._classify(self._observed)
        count = len(runs.PATTERNS) if self._timeline else 1
        shares = np.bincount(self.kind_of[wanted], minlength=count) / max(int(wanted.sum()), 1)
        # The search tunes its solver to the gaps' shape, for which a rough length will do.
        along = self._layout.rows[0]
        lengths = [1, 1, *[4 * ceil(self.short)] * 2, self._shape[along], 4 * ceil(self.short)]
        tiles = [
            tuple(min(length, size) if k == along else 1 for k, size in enumerate(self._shape))
            for length in lengths[:count]
        ]
        self.kinds = [*map(GapKind, tiles, shares if shares.any() else np.eye(count)[0])]

    @property
    def patterns(self) -> list[str]:
        return list(runs.PATTERNS[: len(self.kinds)])

    @property
    def pattern(self) -> str:
        shares = dict(zip(self.patterns, (kind.share for kind in self.kinds), strict=True))
        return " and ".join(name for name, share in shares.items() if share >= _NAMED_SHARE)

    def _at_cells(self, table: Cells) -> Cells:
        """A table's entries for the cells that may be held out."""
        return self._layout.tensor(table, self._shape).ravel()[self._cells]  # type: ignore[return-value]

    def _classify(self, observed: Mask) -> KindByCell:
        if self._timeline is None:
            return np.broadcast_to(np.int8(0), self._shape)
        kinds = runs.classify(observed, self.short, self._timeline.members)
        return self._layout.tensor(kinds, self._shape)

    def _draw(self, fraction: float, count: int) -> list[Fold]:
        folds = []
        drawn = runs.imitate(
            self._observed, self._wanted, fraction, count, self._rng(), self._timeline
        )
        for hidden in drawn:
            held, forecast = self._at_cells(hidden.cells), self._at_cells(hidden.forecast)
            tiles = self._at_cells(hidden.tiles)
            if (scored := tiles >= 0).any():
                cells = self._cells[scored]
                kind_of = self._classify(self._observed & ~hidden.cells).flat[cells]
                kind_of[forecast[scored] & (kind_of != runs.WHOLE_SERIES)] = runs.OPEN_ENDS
                folds.append(Fold(cells, tiles[scored], kind_of, self._cells[held & ~scored]))
        return folds
