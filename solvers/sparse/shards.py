"""Observed cells, sorted once for each mode, and the source that has them all in one process."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from solvers.algebra import Array
from solvers.cells import Observations, checked
from solvers.numerics.blocks import spans
from solvers.sparse.encoding import Encoding
from solvers.sparse.fit import LOSSES, Fit, Integers
from solvers.sparse.survey import Pieces, Split

Value = TypeVar("Value")
Checkpoint = Callable[[], None]

_PIECE_CELLS = 1 << 17


class Source(Pieces, Protocol):
    """The observations, in this process or on a cluster."""

    @property
    def block_cost(self) -> int:
        """How much work, counted in cells, is worth one call of `equations`' function."""

    def arrange(self, encoding: Encoding, split: Split, checkpoint: Checkpoint) -> None: ...

    def equations(
        self, fit: Fit, mode: int, blocks: Sequence[slice], with_held: bool, checkpoint: Checkpoint
    ) -> Callable[[slice], Array]:
        """A function, safe in any thread, that gives the Newton equations of each block of rows."""


@dataclass(frozen=True)
class Shard:
    """By mode, the cells in the order of their rows. A row's held-out cells come last."""

    places: Integers
    """One column a row: where its cells begin, where the held-out ones do, and where they end."""
    others: list[Integers]
    values: list[Array]

    @classmethod
    def of(
        cls, pieces: Callable[[], Iterator[Observations]], encoding: Encoding, split: Split
    ) -> "Shard":
        from solvers.sparse.kernels import distribute

        def keyed() -> Iterator[tuple[Observations, Integers, Integers]]:
            for cells in pieces():
                rows = encoding.rows(cells.indices)
                yield (
                    cells,
                    rows,
                    2 * rows.T.astype(np.int64, order="C") + split.held(cells.indices),
                )

        order, size = len(encoding.shape), 2 * int(encoding.edges[-1])
        counts = np.zeros(size, dtype=np.int64)
        for _, _, keys in keyed():
            counts += np.bincount(keys.ravel(), minlength=size)
        total = int(counts.sum()) // order
        places = (
            np.cumsum(counts)
            - counts
            - total * np.repeat(range(order), 2 * np.diff(encoding.edges))
        )
        others: list[Integers] = [np.empty((order - 1, total), np.int32) for _ in range(order)]
        values: list[Array] = [np.empty(total, np.float32) for _ in range(order)]
        free = places.copy()
        for cells, rows, keys in keyed():
            standard = encoding.standard(cells.values, cells.indices).astype(np.float32)
            for mode in range(order):
                distribute(rows, standard, keys[mode], mode, free, others[mode], values[mode])
        return cls(np.stack([places[::2], places[1::2], free[1::2]]), others, values)

    def equations(self, fit: Fit, mode: int, rows: slice, with_held: bool) -> Array:
        from solvers.sparse.kernels import accumulate

        width, family = fit.table.shape[1] // 2, fit.family
        sums = np.zeros((rows.stop - rows.start, width * (width + 3) // 2 + 1))
        accumulate(
            fit.table,
            fit.precisions,
            rows.start,
            self.places[0, rows],
            self.places[1 + with_held, rows],
            self.others[mode],
            self.values[mode],
            LOSSES.index(family.loss),
            family.centre,
            family.scale,
            sums,
        )
        return sums

    def __sizeof__(self) -> int:
        """Dask moves the smaller of a task's inputs, and must know that this is the larger."""
        return sum(array.nbytes for array in (self.places, *self.others, *self.values))


def in_pieces(cells: Observations) -> Iterator[Observations]:
    """Checked, and few at a time to keep temporary arrays small, but enough to pay for a tally."""
    indices, values = np.asarray(cells.indices), np.asarray(cells.values)
    if values.shape != indices.shape[:1] or not len(values):
        yield checked(cells)
        return
    for span in spans(len(values), max(_PIECE_CELLS, sum(cells.shape))):
        yield checked(Observations(cells.shape, indices[span], values[span]))


class LocalSource:
    block_cost = 1 << 17

    def __init__(self, cells: Observations) -> None:
        self._cells = cells
        self.shape = tuple(map(int, cells.shape))

    def map(self, work: Callable[[Observations], Value]) -> Iterator[Value]:
        return map(work, in_pieces(self._cells))

    def arrange(self, encoding: Encoding, split: Split, checkpoint: Checkpoint) -> None:
        def pieces() -> Iterator[Observations]:
            for piece in in_pieces(self._cells):
                checkpoint()
                yield piece

        self._shard = Shard.of(pieces, encoding, split)

    def equations(
        self, fit: Fit, mode: int, blocks: Sequence[slice], with_held: bool, checkpoint: Checkpoint
    ) -> Callable[[slice], Array]:
        return lambda rows: self._shard.equations(fit, mode, rows, with_held)
