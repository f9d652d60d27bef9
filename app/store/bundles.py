"""Named arrays and documents, kept as rows of at most 2 MB.

A bundle is written in short transactions, and is invisible until the transaction that stores its
tensor or result attaches it. If its writer dies first, it expires and is purged.
"""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from app.config import Config
from app.formats.labelled.cells import Cells, Values, blocks, stretches
from app.store import codec
from app.store.database import NOW, Database, lock
from app.store.errors import NotFoundError, ServiceError, TooBigError, UnavailableError
from app.store.models import bundles, chunks, jobs
from app.store.queries import Condition, new_id

CHUNK_CELLS = 1 << 18
"""Part of the stored format."""
_CHUNK_BYTES = 8 * CHUNK_CELLS
_CHUNKS_A_PURGE = 16
_RELEASED = 0

_OF_ATTACHED = (
    chunks.join(bundles, (bundles.c.id == chunks.c.bundle_id))
    .select()
    .where(bundles.c.id == sa.bindparam("bundle"), bundles.c.expires_at.is_(None))
)
_NAMES = _OF_ATTACHED.with_only_columns(chunks.c.name).where(chunks.c.number == 0)
_NAMED = _OF_ATTACHED.with_only_columns(chunks.c.data).where(chunks.c.name == sa.bindparam("name"))
_WHOLE = _NAMED.order_by(chunks.c.number)
_CHUNK = _NAMED.where(chunks.c.number == sa.bindparam("number"))


class Draft:
    """A bundle being written. A small one costs no transaction of its own."""

    def __init__(self, database: Database, config: Config, owner: str, limited: bool) -> None:
        self.id = new_id()
        self.begun = False
        self._database, self._config, self._owner, self._limited = database, config, owner, limited
        self._pending: list[dict[str, Any]] = []
        self._pending_bytes = 0

    def add_cells(self, name: str, cells: Cells) -> None:
        for number, block in enumerate(blocks(cells, CHUNK_CELLS)):
            self._add(name, number, codec.encode(block))

    def add_bytes(self, name: str, data: bytes) -> None:
        for number, (start, stop) in enumerate(stretches(len(data), _CHUNK_BYTES)):
            self._add(name, number, data[start:stop])

    def attach(self, connection: sa.Connection) -> None:
        """Make the bundle permanent, within the transaction that refers to it."""
        self._write(connection, expires_at=None)

    def _add(self, name: str, number: int, data: bytes) -> None:
        self._pending.append({"bundle_id": self.id, "name": name, "number": number, "data": data})
        self._pending_bytes += len(data)
        if self._pending_bytes > 2 * _CHUNK_BYTES:
            with self._database.transaction() as connection:
                self._write(connection, expires_at=NOW + 2 * self._config.lease_seconds)

    def _write(self, connection: sa.Connection, expires_at: object) -> None:
        if self._limited:
            check_room(connection, self._config, self._owner, self._pending_bytes)
        if not self.begun:
            self.begun = True
            row = {"id": self.id, "owner": self._owner, "size": self._pending_bytes}
            connection.execute(bundles.insert().values(**row, expires_at=expires_at))
        elif not connection.execute(
            bundles.update()
            .where(bundles.c.id == self.id, bundles.c.expires_at > _RELEASED)
            .values(size=bundles.c.size + self._pending_bytes, expires_at=expires_at)
        ).rowcount:
            raise UnavailableError(
                "storing_stalled", "Storing stalled and was given up. Try again."
            )
        if self._pending:
            connection.execute(chunks.insert(), self._pending)
        self._pending, self._pending_bytes = [], 0


@contextmanager
def draft(database: Database, config: Config, owner: str, *, limited: bool) -> Iterator[Draft]:
    """A draft that leaves nothing behind if the block raises."""
    bundle = Draft(database, config, owner, limited)
    try:
        yield bundle
    except BaseException:
        if bundle.begun:
            with suppress(ServiceError):  # Then it expires instead.
                # A commit can succeed although its answer was lost, hence the second condition.
                database.rows(release((bundles.c.id == bundle.id) & (bundles.c.expires_at > 0)))
                purge_soon(database, [bundle.id])
        raise


def check_room(connection: sa.Connection, config: Config, owner: str, size: int) -> None:
    """Refuse `size` more bytes for an owner who has no room for them."""
    if config.max_stored_bytes is None:
        return
    lock(connection, f"owner {owner}")
    kept = bundles.c.expires_at.is_(None) | (bundles.c.expires_at > _RELEASED)
    stored = sa.select(sa.func.sum(bundles.c.size)).where(bundles.c.owner == owner, kept)
    reserved = sa.select(sa.func.sum(jobs.c.reserved_bytes)).where(
        jobs.c.owner == owner, jobs.c.status.in_(("queued", "running"))
    )
    # One statement, so that a job that ends meanwhile counts exactly once.
    totals = connection.execute(sa.select(stored.scalar_subquery(), reserved.scalar_subquery()))
    needed = size + sum(int(total or 0) for total in totals.one())
    if needed > config.max_stored_bytes:
        raise TooBigError(
            "stored_bytes_limit",
            f"This would bring your tensors and results, with those of unfinished jobs, to "
            f"{needed:,} bytes or more, and the limit is {config.max_stored_bytes:,}. Delete jobs "
            "or tensors, or have the operator raise TENSORFILL_MAX_STORED_BYTES.",
        )


def release(which: Condition) -> sa.Update:
    """The statement that lets bundles go. They vanish at once, and `purge` frees their space."""
    return bundles.update().where(which).values(expires_at=_RELEASED)


def release_abandoned(database: Database) -> None:
    expired = (bundles.c.expires_at > _RELEASED) & (bundles.c.expires_at < NOW)
    if database.row(sa.select(bundles.c.id).where(expired).limit(1)):
        # A frozen writer may hold its bundle's row, which must not hold up the others.
        free = sa.select(bundles.c.id).where(expired).with_for_update(skip_locked=True)
        database.rows(release(expired & bundles.c.id.in_(free.correlate(None))))


def purge_soon(database: Database, only: Sequence[str]) -> None:
    """Free what a request can without keeping its caller waiting. The sweep frees the rest."""
    with suppress(ServiceError):
        purge(database, 0.5, only)


def purge(database: Database, seconds: float, only: Sequence[str] = ()) -> None:
    """Delete released bundles a few chunks at a time, leaving for later what takes too long."""
    deadline = time.monotonic() + seconds
    released = sa.select(bundles.c.id).where(bundles.c.expires_at == _RELEASED)
    if only:
        released = released.where(bundles.c.id.in_(only))
    key = (chunks.c.bundle_id, chunks.c.name, chunks.c.number)
    while time.monotonic() < deadline and database.row(released.limit(1)):
        with database.transaction() as connection:
            ours = connection.scalars(released.limit(2).with_for_update(skip_locked=True)).all()
            if not ours:
                return
            some = sa.select(*key).where(chunks.c.bundle_id.in_(ours)).limit(_CHUNKS_A_PURGE)
            deleted = connection.execute(chunks.delete().where(sa.tuple_(*key).in_(some))).rowcount
            if deleted < _CHUNKS_A_PURGE:
                connection.execute(bundles.delete().where(bundles.c.id.in_(ours)))


@dataclass(frozen=True)
class Bundle:
    """An attached bundle. If it is deleted meanwhile, reading it raises `NotFoundError`."""

    database: Database
    id: str

    def names(self) -> set[str]:
        return set(self._column(_NAMES))

    def read_bytes(self, name: str) -> bytes:
        return b"".join(self._column(_WHOLE, name=name))

    def read_chunk(self, name: str, number: int) -> bytes:
        data: bytes = self._column(_CHUNK, name=name, number=number)[0]
        return data

    def _column(self, query: sa.Executable, **parameters: object) -> list[Any]:
        rows = self.database.rows(query, bundle=self.id, **parameters)
        if not rows:
            raise NotFoundError("deleted", "The data were deleted while they were being read.")
        return [row[0] for row in rows]


class StoredCells:
    """An array in the database, as `Cells`. Only the chunks that are asked for are read."""

    def __init__(self, bundle: Bundle, name: str, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self._bundle, self._name, self._size = bundle, name, math.prod(shape)
        self._latest: tuple[int, Values] = (-1, np.empty(0))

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

    def take(self, positions: NDArray[np.integer[Any]]) -> Values:
        """The cells at C-order positions, in the positions' own shape and order."""
        flat = np.ravel(positions)
        order = np.argsort(flat, kind="stable")
        numbers, offsets = np.divmod(flat[order], CHUNK_CELLS)
        cells = np.empty(flat.size)
        for number in np.unique(numbers):
            run = slice(*np.searchsorted(numbers, [number, number + 1]))
            cells[order[run]] = self._chunk(int(number))[offsets[run]]
        return cells.reshape(np.shape(positions))

    def _chunk(self, number: int) -> Values:
        latest = self._latest
        if latest[0] != number:
            size = min(CHUNK_CELLS, self._size - number * CHUNK_CELLS)
            latest = number, codec.decode(self._bundle.read_chunk(self._name, number), size)
            self._latest = latest
        return latest[1]
