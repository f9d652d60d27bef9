"""The observations as shards on a Dask cluster.

The driver keeps the factors. Each shard is a future that the scheduler can make again from its
pieces, and every other input is part of a task, so a worker that dies takes nothing with it.
"""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from solvers.algebra import Array
from solvers.cells import Observations, checked
from solvers.errors import InputError
from solvers.numerics.blocks import spans
from solvers.sparse.encoding import Encoding
from solvers.sparse.fit import Fit
from solvers.sparse.shards import Checkpoint, Shard, in_pieces
from solvers.sparse.survey import Split

try:
    from distributed import Client, Future, wait
except ImportError:
    raise InputError("a Dask cluster needs the extra 'dask': install 'tensorfill[dask]'") from None

Value = TypeVar("Value")
Piece = Callable[[], Observations]

# A dead worker's shards can then go to different survivors.
_SHARDS_A_WORKER = 2
_PIECES_IN_FLIGHT_A_WORKER = 4
_POLL_SECONDS = 0.5
_SECONDS_WITHOUT_WORKERS = 120


@contextmanager
def connected(
    scheduler: str, shape: tuple[int, ...], pieces: Sequence[Piece]
) -> Iterator["Cluster"]:
    with (
        Client(scheduler, set_as_default=False) as client,  # type: ignore[no-untyped-call]
        client.as_current(),
        warnings.catch_warnings(),
    ):
        # Dask advises scattering large inputs, but scattered data are lost with their worker.
        warnings.filterwarnings("ignore", "Sending large graph")
        client.wait_for_workers(1, _SECONDS_WITHOUT_WORKERS)
        yield Cluster(client, shape, pieces)


class Cluster:
    def __init__(self, client: Any, shape: tuple[int, ...], pieces: Sequence[Piece]) -> None:
        self._client, self._pieces = client, pieces
        self._workers = sorted(client.nthreads())
        self._shards: list[Future[Shard]] = []
        self.shape = shape
        self.block_cost = len(self._workers) << 22

    def count(self) -> int:
        return sum(self.map(_count))

    def map(self, work: Callable[[Observations], Value]) -> Iterator[Value]:
        shared = self._submit(_same, _Opaque(work))
        for batch in spans(len(self._pieces), _PIECES_IN_FLIGHT_A_WORKER * len(self._workers)):
            futures = [
                self._submit(_on_piece, shared, _Opaque(p), self.shape) for p in self._pieces[batch]
            ]
            self._wait(futures, lambda: None)
            yield from self._client.gather(futures)

    def arrange(self, encoding: Encoding, split: Split, checkpoint: Checkpoint) -> None:
        count = min(_SHARDS_A_WORKER * len(self._workers), len(self._pieces))
        edges = [len(self._pieces) * number // count for number in range(count + 1)]
        parts = (_Opaque((self._pieces[a:b], encoding, split)) for a, b in pairwise(edges))
        # One at a time for each worker: Dask would move a waiting task to whoever is idle, and
        # its shard would stay there.
        while wave := [
            self._submit(_shard, part, near=[worker])
            for worker, part in zip(self._workers, parts, strict=False)
        ]:
            self._shards += wave
            self._wait(wave, checkpoint)

    def equations(
        self, fit: Fit, mode: int, blocks: Sequence[slice], with_held: bool, checkpoint: Checkpoint
    ) -> Callable[[slice], Array]:
        # A copy, since the driver goes on to change the table, and a task may be run again.
        shared, homes = self._submit(_same, _Opaque(fit.copy())), self._client.who_has(self._shards)
        totals = {}
        for rows in blocks:
            parts = [
                self._submit(
                    _equations, shard, shared, mode, rows, with_held, near=homes.get(shard.key)
                )
                for shard in self._shards
            ]
            totals[rows.start] = self._submit(_total, *parts)
        self._wait(list(totals.values()), checkpoint)
        return lambda rows: np.asarray(totals[rows.start].result(), dtype=np.float64)

    def _submit(
        self, work: Callable[..., Any], *inputs: Any, near: Sequence[str] | None = None
    ) -> Any:
        where = {"workers": list(near), "allow_other_workers": True} if near else {}
        return self._client.submit(work, *inputs, pure=False, **where)

    def _wait(self, futures: Sequence[Future[Any]], checkpoint: Checkpoint) -> None:
        manned = time.monotonic()
        while True:
            with suppress(TimeoutError):
                wait(futures, _POLL_SECONDS)  # type: ignore[no-untyped-call]
                break
            checkpoint()
            if self._client.nthreads():
                manned = time.monotonic()
            elif time.monotonic() - manned > _SECONDS_WITHOUT_WORKERS:
                raise ConnectionError("the Dask cluster has lost all its workers")


class _Opaque:
    """Keeps Dask from searching a value for futures, and rebuilding it."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _same(wrapped: _Opaque) -> Any:
    return wrapped.value


def _count(cells: Observations) -> int:
    return len(cells.values)


def _read(piece: Piece, shape: tuple[int, ...]) -> Observations:
    cells = piece()
    return Observations(shape, cells.indices, cells.values)


def _on_piece(
    work: Callable[[Observations], Value], piece: _Opaque, shape: tuple[int, ...]
) -> Value:
    return work(checked(_read(piece.value, shape)))


def _shard(part: _Opaque) -> Shard:
    pieces, encoding, split = part.value

    def read() -> Iterator[Observations]:
        for piece in pieces:
            yield from in_pieces(_read(piece, encoding.shape))

    return Shard.of(read, encoding, split)


def _equations(shard: Shard, fit: Fit, mode: int, rows: slice, with_held: bool) -> Array:
    return shard.equations(fit, mode, rows, with_held).astype(np.float32)


def _total(*parts: Array) -> Array:
    return np.asarray(sum(parts[1:], parts[0]))
