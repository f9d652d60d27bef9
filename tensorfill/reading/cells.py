"""A tensor's values, read a stretch at a time so that none has to be whole in memory."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]
Positions = NDArray[np.int64]

BLOCK_CELLS = 1 << 18


class Cells(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    def read(self, start: int, stop: int) -> Values:
        """Cells `start` to `stop` in C order, with NaN for a gap. Not to be changed."""
        ...


@dataclass(frozen=True)
class FileVector:
    """A flat array in a file. Unlike a memory map, it leaves nothing resident."""

    path: Path
    dtype: np.dtype[Any]
    size: int
    offset: int = 0

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, stretch: slice) -> NDArray[Any]:
        start, stop, _ = stretch.indices(self.size)
        offset = self.offset + start * self.dtype.itemsize
        return np.fromfile(self.path, self.dtype, max(stop - start, 0), offset=offset)


Vector = NDArray[Any] | FileVector


@dataclass(frozen=True)
class DenseCells:
    shape: tuple[int, ...]
    values: Vector

    @classmethod
    def of(cls, array: NDArray[Any]) -> "DenseCells":
        return cls(array.shape, array.reshape(-1))

    def read(self, start: int, stop: int) -> Values:
        return self.values[start:stop].astype(np.float64, copy=False)


@dataclass(frozen=True)
class SparseCells:
    """Values at distinct, ascending C-order positions; every other cell is a gap."""

    shape: tuple[int, ...]
    positions: Vector
    values: Vector

    @classmethod
    def in_files(cls, shape: tuple[int, ...], positions: Path, values: Path) -> "SparseCells":
        count = positions.stat().st_size // 8
        return cls(
            shape,
            FileVector(positions, np.dtype(np.int64), count),
            FileVector(values, np.dtype(np.float64), count),
        )

    @property
    def count(self) -> int:
        return len(self.positions)

    def entries(self, step: int = BLOCK_CELLS) -> Iterator[tuple[Positions, Values]]:
        """The observed cells in order, `step` at a time."""
        for start, stop in stretches(self.count, step):
            yield (
                self.positions[start:stop].astype(np.int64, copy=False),
                self.values[start:stop].astype(np.float64, copy=False),
            )

    def read(self, start: int, stop: int) -> Values:
        stop = min(stop, prod(self.shape))
        first, last = self._rank(start), self._rank(stop)
        block = np.full(max(stop - start, 0), np.nan)
        block[self.positions[first:last] - start] = self.values[first:last]
        return block

    def _rank(self, position: int) -> int:
        ranks = range(len(self.positions))
        return bisect_left(ranks, position, key=lambda rank: self.positions[rank : rank + 1][0])


def stretches(size: int, step: int = BLOCK_CELLS) -> Iterator[tuple[int, int]]:
    for start in range(0, size, step):
        yield start, min(start + step, size)


def blocks(cells: Cells, step: int = BLOCK_CELLS) -> Iterator[Values]:
    """All the cells in order, `step` at a time."""
    for start, stop in stretches(prod(cells.shape), step):
        yield cells.read(start, stop)


def boxes(
    shape: Sequence[int], most: int = BLOCK_CELLS
) -> Iterator[tuple[int, int, tuple[slice, ...]]]:
    """Cut a tensor into boxes that are also stretches of its C order: start, stop and the box."""
    cut = next(mode for mode in range(len(shape)) if prod(shape[mode + 1 :]) <= most)
    inner = prod(shape[cut + 1 :])
    whole = [slice(0, size) for size in shape[cut + 1 :]]
    for count, outer in enumerate(np.ndindex(*shape[:cut])):
        origin = count * shape[cut]
        for low, high in stretches(shape[cut], most // inner):
            box = (*(slice(index, index + 1) for index in outer), slice(low, high), *whole)
            yield (origin + low) * inner, (origin + high) * inner, box


def extent(box: Sequence[slice]) -> tuple[int, ...]:
    return tuple(side.stop - side.start for side in box)


def to_array(cells: Cells) -> Values:
    """The whole tensor, in memory."""
    array = np.empty(prod(cells.shape))
    for start, stop in stretches(array.size):
        array[start:stop] = cells.read(start, stop)
    return array.reshape(cells.shape)
