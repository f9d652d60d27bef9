"""A completed tensor on its way out: what every writer is given, and how it streams."""

import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import prod
from zipfile import ZipFile

import numpy as np

from solvers.algebra import Mask
from tensorfill.reading.cells import BLOCK_CELLS, Cells, Values, stretches
from tensorfill.reading.errors import FormatError
from tensorfill.reading.model import Dim, Reading, TableForm


@dataclass(frozen=True)
class Answer:
    result: Cells
    original: Cells
    dims: Sequence[Dim]
    reading: Reading
    keep_observed: bool
    table: TableForm | None
    additions: bool = True
    """Whether to add `filled` and the like to what the upload held."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.result.shape

    def read(self, start: int, stop: int) -> Values:
        return self.marked(start, stop)[0] if self.keep_observed else self.result.read(start, stop)

    def marked(self, start: int, stop: int) -> tuple[Values, Mask]:
        """A stretch of values, and which of them fill a gap."""
        observed, values = self.original.read(start, stop), self.result.read(start, stop)
        gaps = np.isnan(observed)
        if self.keep_observed:
            values = np.where(gaps, values, observed)
        return values, gaps & ~np.isnan(values)

    def filled(self) -> Iterator[Mask]:
        for start, stop in stretches(prod(self.shape), BLOCK_CELLS):
            yield self.marked(start, stop)[1]


def cannot_hold(format: str, reason: str) -> FormatError:
    return FormatError(
        f"This tensor cannot be written as {format}: {reason}. Ask for npy, npz or nc instead.",
        option="format",
        candidates=["npy", "npz", "nc"],
    )


class Pipe(io.RawIOBase):
    """A file for a library to write into, whose bytes are passed on as they come."""

    def __init__(self) -> None:
        self.pending: list[bytes] = []
        self.written = 0

    def writable(self) -> bool:
        return True

    def write(self, data: bytes) -> int:  # type: ignore[override]
        self.pending.append(bytes(data))
        self.written += len(self.pending[-1])
        return len(self.pending[-1])

    def tell(self) -> int:
        return self.written

    def drain(self) -> Iterator[bytes]:
        data, self.pending = b"".join(self.pending), []
        if data:
            yield data


def zipped(
    members: Iterable[tuple[str, Iterable[bytes]]], compression: int, *, large: bool
) -> Iterator[bytes]:
    """A zip archive, streamed. Only a `large` one may have members over 2 GB."""
    pipe = Pipe()
    with ZipFile(pipe, "w", compression, compresslevel=1) as archive:
        for name, chunks in members:
            with archive.open(name, "w", force_zip64=large) as member:
                for chunk in chunks:
                    member.write(chunk)
                    yield from pipe.drain()
    yield from pipe.drain()
