"""A tensor's values in a bundle: as stretches of all its cells, or as a list of those observed."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.store import codec
from app.store.bundles import CHUNK_CELLS, Bundle, Draft
from tensorfill.reading.cells import Cells, Positions, Values, blocks, stretches

_LISTED_A_CHUNK = 1 << 14
"""Few, since a slice across the first mode reads a chunk for each of its rows."""


def write_stretches(draft: Draft, name: str, cells: Cells) -> None:
    for number, block in enumerate(blocks(cells, CHUNK_CELLS)):
        draft.add_chunk(name, number, codec.encode(block))


def write_list(draft: Draft, entries: Iterable[tuple[Positions, Values]]) -> None:
    firsts: list[int] = []
    for positions, values in entries:
        for start, stop in stretches(len(positions), _LISTED_A_CHUNK):
            data = codec.encode_list(positions[start:stop], values[start:stop])
            draft.add_chunk("list", len(firsts), data)
            firsts.append(int(positions[start]))
    draft.add_bytes("list_index", np.array(firsts, "<i8").tobytes())


class ChunkedCells(ABC):
    """`Cells` in the database. Only the chunks that are asked for are read."""

    def __init__(self, bundle: Bundle, shape: tuple[int, ...]) -> None:
        self.bundle, self.shape, self._size = bundle, shape, math.prod(shape)

    @property
    @abstractmethod
    def chunk_count(self) -> int: ...

    @abstractmethod
    def read(self, start: int, stop: int) -> Values: ...

    @abstractmethod
    def observed_in(self, number: int) -> tuple[Positions, Values]:
        """The C-order positions and the values of one chunk's observed cells."""

    @abstractmethod
    def _chunks_of(self, positions: Positions) -> Positions: ...

    @abstractmethod
    def _take_from(self, number: int, positions: Positions) -> Values: ...

    def entries(self) -> Iterator[tuple[Positions, Values]]:
        return map(self.observed_in, range(self.chunk_count))

    def take(self, positions: NDArray[np.integer[Any]]) -> Values:
        """The cells at C-order positions, in the positions' own shape and order."""
        flat = np.ravel(positions).astype(np.int64, copy=False)
        order = np.argsort(flat, kind="stable")
        ascending = flat[order]
        numbers = self._chunks_of(ascending)
        cells = np.empty(flat.size)
        for number in np.unique(numbers):
            run = slice(*np.searchsorted(numbers, [number, number + 1]))
            cells[order[run]] = self._take_from(int(number), ascending[run])
        return cells.reshape(np.shape(positions))


class StoredCells(ChunkedCells):
    """Chunk n holds the cells from n * CHUNK_CELLS on."""

    def __init__(self, bundle: Bundle, name: str, shape: tuple[int, ...]) -> None:
        super().__init__(bundle, shape)
        self._name = name
        self._latest: tuple[int, Values] = (-1, np.empty(0))

    @property
    def chunk_count(self) -> int:
        return -(-self._size // CHUNK_CELLS)

    def read(self, start: int, stop: int) -> Values:
        stop = min(stop, self._size)
        cells = np.empty(max(stop - start, 0))
        position = start
        while position < stop:
            number, offset = divmod(position, CHUNK_CELLS)
            part = self._chunk(number)[offset : offset + stop - position]
            cells[position - start : position - start + part.size] = part
            position += part.size
        return cells

    def observed_in(self, number: int) -> tuple[Positions, Values]:
        cells = self._chunk(number)
        offsets = np.flatnonzero(~np.isnan(cells))
        return number * CHUNK_CELLS + offsets, cells[offsets]

    def _chunks_of(self, positions: Positions) -> Positions:
        return positions // CHUNK_CELLS

    def _take_from(self, number: int, positions: Positions) -> Values:
        return self._chunk(number)[positions % CHUNK_CELLS]

    def _chunk(self, number: int) -> Values:
        latest = self._latest
        if latest[0] != number:
            size = min(CHUNK_CELLS, self._size - number * CHUNK_CELLS)
            latest = number, codec.decode(self.bundle.read_chunk(self._name, number), size)
            self._latest = latest
        return latest[1]


class ListedCells(ChunkedCells):
    """The chunks hold the observed cells in C order, and an index has each one's first position."""

    _latest: tuple[int, tuple[Positions, Values]] | None = None

    @property
    def chunk_count(self) -> int:
        return len(self._firsts)

    def read(self, start: int, stop: int) -> Values:
        stop = min(stop, self._size)
        cells = np.full(max(stop - start, 0), np.nan)
        first, last = self._chunks_of(np.array([start, stop - 1]))
        for number in range(first, last + 1):
            positions, values = self.observed_in(number)
            run = slice(*np.searchsorted(positions, [start, stop]))
            cells[positions[run] - start] = values[run]
        return cells

    def observed_in(self, number: int) -> tuple[Positions, Values]:
        latest = self._latest
        if latest is None or latest[0] != number:
            latest = number, codec.decode_list(self.bundle.read_chunk("list", number))
            self._latest = latest
        return latest[1]

    def _chunks_of(self, positions: Positions) -> Positions:
        return np.maximum(np.searchsorted(self._firsts, positions, side="right") - 1, 0)

    def _take_from(self, number: int, positions: Positions) -> Values:
        observed, values = self.observed_in(number)
        places = np.searchsorted(observed, positions).clip(max=len(observed) - 1)
        return np.where(observed[places] == positions, values[places], np.nan)

    @cached_property
    def _firsts(self) -> Positions:
        return np.frombuffer(self.bundle.read_bytes("list_index"), "<i8")
