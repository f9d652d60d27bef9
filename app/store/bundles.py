"""Named arrays and documents, kept as rows of at most 2 MB.

A bundle is written in short transactions, and is invisible until the transaction that stores its
tensor or result attaches it. If its writer dies first, it expires and is purged.
"""

import io
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import IO, Any

import sqlalchemy as sa

from app.config import Config
from app.store.database import NOW, Database, lock
from app.store.errors import NotFoundError, ServiceError, TooBigError, UnavailableError
from app.store.models import bundles, chunks, jobs
from app.store.queries import Condition, new_id
from tensorfill.reading.cells import stretches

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
_LENGTHS = _NAMED.with_only_columns(sa.func.length(chunks.c.data))
_CHUNK = _NAMED.where(chunks.c.number == sa.bindparam("number"))


class Draft:
    """A bundle being written. A small one costs no transaction of its own."""

    def __init__(self, database: Database, config: Config, owner: str, limited: bool) -> None:
        self.id = new_id()
        self.begun = False
        self._database, self._config, self._owner, self._limited = database, config, owner, limited
        self._pending: list[dict[str, Any]] = []
        self._pending_bytes = 0

    def add_bytes(self, name: str, data: bytes) -> None:
        self.add_stream(name, [data])

    def add_stream(self, name: str, pieces: Iterable[bytes]) -> int:
        """Store the pieces as one document, and return its length."""
        number, pending = 0, bytearray()
        for piece in pieces:
            for start, stop in stretches(len(piece), _CHUNK_BYTES):
                pending += piece[start:stop]
                if len(pending) >= _CHUNK_BYTES:
                    self.add_chunk(name, number, bytes(pending[:_CHUNK_BYTES]))
                    del pending[:_CHUNK_BYTES]
                    number += 1
        if pending:
            self.add_chunk(name, number, bytes(pending))
        return number * _CHUNK_BYTES + len(pending)

    def attach(self, connection: sa.Connection) -> None:
        """Make the bundle permanent, within the transaction that refers to it."""
        self._write(connection, expires_at=None)

    def add_chunk(self, name: str, number: int, data: bytes) -> None:
        self._pending.append({"bundle_id": self.id, "name": name, "number": number, "data": data})
        self._pending_bytes += len(data)
        self._database.check_disk(self._pending_bytes)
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

    @cached_property
    def names(self) -> set[str]:
        return set(self._column(_NAMES))

    def read_bytes(self, name: str) -> bytes:
        return b"".join(self._column(_WHOLE, name=name))

    def size(self, name: str) -> int:
        return sum(self._column(_LENGTHS, name=name))

    def stream(self, name: str) -> Iterator[bytes]:
        """A document, chunk by chunk."""
        for number in range(-(-self.size(name) // _CHUNK_BYTES)):
            yield self.read_chunk(name, number)

    def open(self, name: str) -> IO[bytes]:
        """A document as a file, of which only the parts that are read are fetched."""
        return io.BufferedReader(_Document(self, name))

    def read_chunk(self, name: str, number: int) -> bytes:
        data: bytes = self._column(_CHUNK, name=name, number=number)[0]
        return data

    def _column(self, query: sa.Executable, **parameters: object) -> list[Any]:
        rows = self.database.rows(query, bundle=self.id, **parameters)
        if not rows:
            raise NotFoundError("deleted", "The data were deleted while they were being read.")
        return [row[0] for row in rows]


class _Document(io.RawIOBase):
    def __init__(self, bundle: Bundle, name: str) -> None:
        self._bundle, self._name = bundle, name
        self._size, self._position = bundle.size(name), 0
        self._number, self._chunk = -1, b""

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max(offset + (0, self._position, self._size)[whence], 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        if self._position >= self._size:
            return 0
        number, offset = divmod(self._position, _CHUNK_BYTES)
        if number != self._number:
            self._number, self._chunk = number, self._bundle.read_chunk(self._name, number)
        part = memoryview(self._chunk)[offset : offset + len(buffer)]
        buffer[: len(part)] = part
        self._position += len(part)
        return len(part)
