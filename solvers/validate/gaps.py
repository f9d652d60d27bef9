"""Reads the pattern of the gaps: scattered cells, whole fibres or slices, blocks, or a mixture."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, log, prod, sqrt

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from solvers.algebra import Indices, Mask

KindByCell = NDArray[np.int8]
"""For each cell, the number of the kind of gap that it lies in, counted from the smallest."""

_SAMPLED_GAPS = 2000
_MIN_CORRELATION = 0.05
# A run of gaps is a feature of the pattern if independent gaps would make it this rarely.
_CHANCE = 0.02
_MIN_SHARE = 0.05
_MAX_KINDS = 3
_WIDEST_BAND = 0.35
_GOLDEN = (sqrt(5) - 1) / 2


@dataclass(frozen=True)
class GapKind:
    """Gaps of one form."""

    tile: tuple[int, ...]
    """Their typical extent along each mode."""
    share: float
    """Their share of the missing cells."""

    def describe(self, shape: tuple[int, ...]) -> str:
        long = [mode for mode, extent in enumerate(self.tile) if extent > 1]
        if not long:
            return "scattered"
        if any(self.tile[mode] < shape[mode] for mode in long):
            return "blocks"
        if len(long) == 1:
            return "fibres"
        return "slices" if prod(shape) // prod(self.tile) in shape else "blocks"


@dataclass(frozen=True)
class Band:
    """Gaps that run aslant through every slice, as scatter does. No tile fits them."""

    cells: Mask
    mode: int

    def shifted(self, number: int) -> Mask:
        """Moved along its mode; the golden ratio spreads any number of copies evenly."""
        share = 0.1 + 0.8 * (0.3 + number * _GOLDEN) % 0.8
        return np.roll(self.cells, round(share * self.cells.shape[self.mode]), self.mode)


def slanted_band(gaps: Mask, kind: GapKind) -> Band | None:
    """The gaps of this kind, if they are long in two modes but have no room for their tile."""
    whole = tuple(mode for mode, size in enumerate(gaps.shape) if kind.tile[mode] == size)
    partial = [mode for mode, size in enumerate(gaps.shape) if 1 < kind.tile[mode] < size]
    if not whole or len(partial) != 2:
        return None
    shared = room = np.asarray(gaps.all(axis=whole, keepdims=True))
    for mode in partial:
        room = np.asarray(sliding_window_view(room, ceil(0.8 * kind.tile[mode]), mode).all(-1))
    if room.any() or shared.mean() > _WIDEST_BAND:
        return None
    return Band(np.broadcast_to(shared, gaps.shape), max(partial, key=gaps.shape.__getitem__))


def gap_kinds(gaps: Mask, rng: np.random.Generator) -> list[GapKind]:
    """The main kinds of gap, the commonest first, with shares that sum to 1."""
    scattered = [GapKind((1,) * gaps.ndim, 1.0)]
    cells = np.flatnonzero(gaps)
    rate = len(cells) / gaps.size
    clustered = [mode for mode in range(gaps.ndim) if _clusters_along(gaps, mode, rate)]
    if not clustered:
        return scattered
    cells = rng.choice(cells, min(len(cells), _SAMPLED_GAPS), replace=False)
    extents = np.ones((len(cells), gaps.ndim), dtype=np.intp)
    for mode in clustered:
        runs = _run_lengths(gaps, mode, cells)
        telling = (runs >= _unlikely_run(gaps, mode)) | (runs == gaps.shape[mode])
        extents[telling, mode] = runs[telling]

    _, members, counts = np.unique(extents > 1, axis=0, return_inverse=True, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:_MAX_KINDS]
    kept = [form for form in commonest if counts[form] >= _MIN_SHARE * len(cells)]
    kinds = []
    for form in kept:
        # Long runs hold more of the sampled cells, and are often several gaps that touch.
        tile = np.quantile(extents[members == form], 0.4, axis=0, method="lower")
        kinds.append(GapKind(tuple(map(int, tile)), float(counts[form] / counts[kept].sum())))
    return kinds or scattered


def kinds_by_cell(gaps: Mask, kinds: Sequence[GapKind]) -> KindByCell:
    """Given the kinds from the smallest, the largest whose shape fits around each cell.

    A lone gap and the middle of a large hole differ in their error, and in the model that suits.
    """
    if len(kinds) == 1:
        return np.broadcast_to(np.int8(0), gaps.shape)
    kind_of = np.zeros(gaps.shape, dtype=np.int8)
    for number, kind in enumerate(kinds[1:], 1):
        whole = tuple(mode for mode, size in enumerate(gaps.shape) if kind.tile[mode] == size)
        within = np.asarray(gaps.all(axis=whole, keepdims=True))
        partial = [mode for mode, size in enumerate(gaps.shape) if 1 < kind.tile[mode] < size]
        # An opening: what is left are the gaps in which a box of 3 cells a side has room.
        for combine in (np.logical_and, np.logical_or):
            for mode in partial:
                (before, after), within = _neighbours(within, mode), within.copy()
                first, second = _neighbours(within, mode)
                combine(first, after, out=first)
                combine(second, before, out=second)
        np.copyto(kind_of, number, where=within)
    return kind_of


def _neighbours(gaps: Mask, mode: int) -> tuple[Mask, Mask]:
    fibres = np.moveaxis(gaps, mode, 0)
    return fibres[:-1], fibres[1:]


def _clusters_along(gaps: Mask, mode: int, rate: float) -> bool:
    """Whether a gap makes a gap in the next cell along this mode clearly likelier."""
    first, second = _neighbours(gaps, mode)
    if not first.size or not 0 < rate < 1:
        return False
    correlation = 1 - np.count_nonzero(first != second) / first.size / (2 * rate * (1 - rate))
    return bool(correlation > max(_MIN_CORRELATION, 3.5 / sqrt(first.size)))


def _unlikely_run(gaps: Mask, mode: int) -> float:
    """The length from which a run is unlikely to be scattered gaps that happen to touch."""
    first, second = _neighbours(gaps, mode)
    # How often a gap follows an observation is a rate that long runs do not inflate.
    rate = (np.count_nonzero(~first & second) + 1) / (np.count_nonzero(~first) + 2)
    # A cell is likelier to lie in a long run than a run is to be long, hence the factor 5.
    return 1 + log(_CHANCE / 5) / log(rate)


def _run_lengths(gaps: Mask, mode: int, cells: Indices) -> Indices:
    """The length of the run of gaps along the mode that each of these cells lies in."""
    size = gaps.shape[mode]
    fenced = np.ones((*np.delete(gaps.shape, mode), size + 2), dtype=bool)
    fenced[..., 1:-1] = ~np.moveaxis(gaps, mode, -1)
    stops = np.flatnonzero(fenced)
    position = list(np.unravel_index(cells, gaps.shape))
    position.append(position.pop(mode) + 1)
    following = np.searchsorted(stops, np.ravel_multi_index(position, fenced.shape))
    return stops[following] - stops[following - 1] - 1
