"""Three passes over the observations, which learn all that the fit needs beside the sweeps.

Cells are held out and sampled by a hash of their position. The choice therefore depends neither
on their order nor on how they are cut into pieces.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from math import prod
from typing import Protocol, TypeVar

import numpy as np

from solvers.algebra import Array, Indices, Mask
from solvers.axes import Axis
from solvers.cells import Observations
from solvers.errors import InputError
from solvers.numerics.likelihoods import count_loss
from solvers.settings import Settings
from solvers.sparse.encoding import Encoding, number_rows
from solvers.sparse.fit import Integers

Value = TypeVar("Value")

_FRACTION = 0.1
_SCORED_CELLS = 50_000
_SAMPLED_CELLS = 100_000
_FIBRE_CELLS = 1_000_000
# As a share of the range. Below it, a variable's training cells are equal but for rounding.
_LEAST_SPREAD = 1e-7


class Pieces(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    def map(self, work: Callable[[Observations], Value]) -> Iterator[Value]:
        """Run `work` on each piece, in their order, wherever the piece is."""


@dataclass(frozen=True)
class CellHash:
    """Gives each cell a number from 0 to 1, which is the same throughout some modes."""

    seed: int
    ignored: tuple[int, ...] = ()

    def hashes(self, indices: Integers) -> Integers:
        keys = np.random.default_rng([self.seed, 0x401D]).integers(
            2**64, size=indices.shape[1] + 1, dtype=np.uint64
        )
        mixed = np.full(len(indices), keys[-1])
        for mode, column in enumerate(indices.T):
            if mode not in self.ignored:
                mixed += column.astype(np.uint64)
                mixed *= keys[mode] | np.uint64(1)
                mixed ^= mixed >> np.uint64(32)
        return mixed * np.uint64(0x9E3779B97F4A7C15)

    def tiles(self, indices: Integers) -> Indices:
        """The cells that share a hash, numbered from 0 without holes."""
        return np.unique(self.hashes(indices), return_inverse=True)[1]

    def draw(self, indices: Integers) -> Array:
        return (self.hashes(indices) >> np.uint64(11)).astype(np.int64) * 2.0**-53


@dataclass(frozen=True)
class Split:
    """Which cells are held out."""

    cell_hash: CellHash
    fraction: float

    def held(self, indices: Integers) -> Integers:
        return (self.cell_hash.draw(indices) < self.fraction).astype(np.int8)


@dataclass(frozen=True)
class FibreSample:
    """Training cells that share a fibre along one mode with another."""

    rows: Integers
    values: Array
    fibres: Integers


@dataclass(frozen=True)
class Survey:
    encoding: Encoding
    split: Split
    counts: Integers
    """By row, the observed cells."""
    training_counts: Integers
    least: Array
    greatest: Array
    """By variable."""
    count_loss: str | None
    held: Observations
    """The held-out cells that are scored."""
    sample: Observations
    fibres: dict[int, FibreSample]
    """For each mode but the longest."""
    cells_a_fibre: list[float]
    """By mode, the mean over the fibres that have any."""

    @property
    def observed(self) -> int:
        return int(self.counts[self.encoding.span(0)].sum())

    @cached_property
    def tiles(self) -> Indices:
        """For each scored cell, the number of the group that it was held out with."""
        return self.split.cell_hash.tiles(self.held.indices)

    @property
    def modes(self) -> list[int]:
        """In the order of a sweep."""
        return _longest_first(self.encoding)


def survey(pieces: Pieces, settings: Settings, axes: Sequence[Axis]) -> Survey:
    variables = _variables(settings, axes)
    tally = reduce(_Tally.merge, pieces.map(partial(_Tally.of, variables)))
    observed = int(tally.counts[0].sum())
    if not observed:
        raise InputError("no cell is observed: there is nothing to complete from")
    least, greatest = tally.least, tally.greatest
    # A table of answers has one unit, however many questions it has.
    if tally.binary and settings.variables_mode(axes) is None:
        variables, least, greatest = None, least.min(keepdims=True), greatest.max(keepdims=True)
    # Measured from the middle of the range, the squares neither overflow nor cancel.
    low, high = np.where(np.isfinite(least), least, np.nan) / 2, greatest / 2
    reach = np.where(high > low, high - low, np.where(low == 0, 1, 1e-6 * np.abs(low)))
    rough = Encoding(*number_rows(tally.counts), variables, low + high, reach)

    drawn = pieces.map(partial(_some_fibres, settings.seed, _SAMPLED_CELLS / observed))
    hashes = (np.concatenate(same) for same in zip(*drawn, strict=True))
    crowding = [len(own) / max(len(np.unique(own)), 1) for own in hashes]
    cell_hash = CellHash(settings.seed, _whole_fibres(rough, observed, crowding))
    split = Split(cell_hash, settings.holdout or min(_FRACTION, _SCORED_CELLS / observed))

    held_counts, sums, parts = np.zeros(rough.edges[-1], np.int64), np.zeros((3, len(reach))), []
    for own, moments, part in pieces.map(partial(_samples, rough, split, observed)):
        held_counts += own
        sums += moments
        parts.append(part)
    mean, square = sums[1:] / np.maximum(sums[0], 1)
    spread = np.sqrt(np.maximum(square - mean**2, 0))
    scales = reach * np.where(spread > _LEAST_SPREAD, spread, 1)
    encoding = replace(rough, centres=rough.centres + reach * mean, scales=scales)
    held, sample, *by_fibre = (_joined(same) for same in zip(*parts, strict=True))
    by_row = np.concatenate([np.append(own[own > 0], 0) for own in tally.counts])
    shared = {
        mode: _shared_fibres(encoding, mode, cells)
        for mode, cells in zip(_longest_first(encoding)[1:], by_fibre, strict=True)
    }
    typical = np.concatenate([sample.values, least, greatest])
    loss = count_loss(settings.loss, typical) if variables is None else None
    training = by_row - held_counts
    return Survey(
        encoding, split, by_row, training, least, greatest, loss, held, sample, shared, crowding
    )


def _variables(settings: Settings, axes: Sequence[Axis]) -> int | None:
    if settings.standardize is False or settings.counting:
        return None
    modes = (mode for mode, axis in enumerate(axes) if axis.kind == "variables")
    named = settings.variables_mode(axes)
    return next(modes, None) if named is None else named


def _longest_first(encoding: Encoding) -> list[int]:
    return [int(mode) for mode in np.argsort(-np.diff(encoding.edges), kind="stable")]


@dataclass(frozen=True)
class _Tally:
    counts: list[Integers]
    least: Array
    greatest: Array
    binary: bool

    @classmethod
    def of(cls, variables: int | None, cells: Observations) -> "_Tally":
        columns, values = cells.indices.T.astype(np.intp, order="C"), cells.values
        counts = [np.bincount(c, minlength=n) for c, n in zip(columns, cells.shape, strict=True)]
        if variables is None:
            least = values.min(initial=np.inf, keepdims=True)
            greatest = values.max(initial=-np.inf, keepdims=True)
        else:
            least, greatest = (np.full(cells.shape[variables], end) for end in (np.inf, -np.inf))
            np.minimum.at(least, columns[variables], values)
            np.maximum.at(greatest, columns[variables], values)
        return cls(list(counts), least, greatest, bool(((values == 0) | (values == 1)).all()))

    def merge(self, other: "_Tally") -> "_Tally":
        return _Tally(
            [own + theirs for own, theirs in zip(self.counts, other.counts, strict=True)],
            np.minimum(self.least, other.least),
            np.maximum(self.greatest, other.greatest),
            self.binary and other.binary,
        )


def _moments(rough: Encoding, cells: Observations, held: Mask) -> Array:
    """By variable, the sums of the powers 0, 1 and 2."""
    values = rough.standard(cells.values, cells.indices)
    if rough.variables is None:
        return np.array([[len(values)], [values.sum()], [values @ values]])
    # A variable may have so few cells that a held-out one would give itself away in the mean.
    own, count = cells.indices[~held, rough.variables].astype(np.intp), len(rough.scales)
    return np.array([np.bincount(own, values[~held] ** power, count) for power in range(3)])


def _some_fibres(seed: int, share: float, cells: Observations) -> list[Integers]:
    """By mode, the hashes of the cells in this share of the fibres."""
    limit = np.uint64(min(int(share * 2**64), 2**64 - 1))
    hashes = (CellHash(seed, (mode,)).hashes(cells.indices) for mode in range(len(cells.shape)))
    return [own[own <= limit] for own in hashes]


def _whole_fibres(encoding: Encoding, observed: int, cells_a_fibre: list[float]) -> tuple[int, ...]:
    """The modes along which cells are mostly observed together, or not at all.

    Nearly all gaps then lie in empty fibres, and lone held-out cells would flatter the model.
    """
    sizes = [int(size) - 1 for size in np.diff(encoding.edges)]
    density = observed / prod(sizes)
    whole = [
        mode
        for mode, cells in enumerate(cells_a_fibre)
        if cells - 1 > (sizes[mode] - 1) * (1 + density) / 2
    ]
    # Whole slices cannot be predicted, so two modes must be left to tell the cells apart.
    return tuple(whole[: max(sum(size > 1 for size in sizes) - 2, 0)])


def _samples(
    encoding: Encoding, split: Split, observed: int, cells: Observations
) -> tuple[Integers, Array, list[Observations]]:
    numbers = split.cell_hash.draw(cells.indices)
    held = numbers < split.fraction
    counts = np.bincount(encoding.rows(cells.indices[held]).ravel(), minlength=encoding.edges[-1])
    masks = [held & (numbers < _SCORED_CELLS / observed), numbers < _SAMPLED_CELLS / observed]
    for mode in _longest_first(encoding)[1:]:
        drawn = CellHash(split.cell_hash.seed + 1, (mode,)).draw(cells.indices)
        masks.append(~held & (drawn < _FIBRE_CELLS / observed))
    samples = [Observations(cells.shape, cells.indices[m], cells.values[m]) for m in masks]
    return counts, _moments(encoding, cells, held), samples


def _joined(parts: Sequence[Observations]) -> Observations:
    indices, values = zip(*((part.indices, part.values) for part in parts), strict=True)
    return Observations(parts[0].shape, np.concatenate(indices), np.concatenate(values))


def _shared_fibres(encoding: Encoding, mode: int, cells: Observations) -> FibreSample:
    hashes = CellHash(0, (mode,)).hashes(cells.indices)
    order = np.argsort(hashes)
    same = np.diff(hashes[order]) == 0
    follows, leads = np.append(False, same)[: len(order)], np.append(same, False)[: len(order)]
    kept = order[follows | leads]
    indices = cells.indices[kept]
    values = encoding.standard(cells.values[kept], indices).astype(np.float32)
    return FibreSample(encoding.rows(indices), values, np.cumsum(~follows[follows | leads]) - 1)
