"""The connection to the database, its clock and its failures, alike on PostgreSQL and SQLite."""

import logging
import shutil
import sqlite3
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.expression import FunctionElement

from app.store.errors import InvalidError, StorageFullError, UnavailableError

log = logging.getLogger("tensorfill.store")

Value = TypeVar("Value")
Row = sa.Row[*tuple[Any, ...]]

# Without these, a connection across a cut network hangs for a quarter of an hour.
_POSTGRES_OPTIONS = {
    "connect_timeout": "3",
    "keepalives_idle": "5",
    "keepalives_interval": "2",
    "tcp_user_timeout": "15000",
    "application_name": "tensorfill",
}
_SQLITE_PRAGMAS = [
    "PRAGMA busy_timeout = 20000",
    "PRAGMA foreign_keys = ON",
    "PRAGMA synchronous = FULL",
    # Some builds overwrite what is deleted, which a full disk has no room to log.
    "PRAGMA secure_delete = OFF",
    "PRAGMA journal_size_limit = 33554432",
]
# Left free on SQLite's disk, for failing a job and deleting.
_SPARE_BYTES = 1 << 20
_OLDEST_SQLITE = (3, 35)  # For RETURNING.
# A process that freezes within a transaction must not keep its locks.
_POSTGRES_BEGIN = "{}; SET LOCAL idle_in_transaction_session_timeout = '10s'"
_POSTGRES_DISK_FULL = "53100"


class Clock(FunctionElement[float]):
    """The database's time in seconds since 1970, so that no host's own clock matters."""

    type = sa.Double()
    inherit_cache = True


@compiles(Clock, "postgresql")
def _postgres_clock(*_: Any, **__: Any) -> str:
    return "date_part('epoch', statement_timestamp())"


@compiles(Clock, "sqlite")
def _sqlite_clock(*_: Any, **__: Any) -> str:
    return "round((julianday('now') - 2440587.5) * 86400, 3)"


NOW = Clock()


class Database:
    def __init__(self, url: str | sa.URL, connections: int = 10) -> None:
        """It keeps at most `connections` open, and opens a few more for a moment when needed."""
        # Single statements commit by themselves; `transaction` says BEGIN where more is needed.
        address = _parse(url)
        self.file = Path(str(address.database)) if address.drivername == "sqlite" else None
        """Where the database is, if it is SQLite."""
        if self.file and sqlite3.sqlite_version_info < _OLDEST_SQLITE:
            raise InvalidError(
                "sqlite_too_old",
                f"This Python has SQLite {sqlite3.sqlite_version}, and tensorfill needs 3.35 or "
                "later. Use a newer Python, or PostgreSQL by TENSORFILL_DATABASE_URL.",
            )
        self.engine = sa.create_engine(
            address,
            isolation_level="AUTOCOMMIT",
            # Nothing is kept in a PostgreSQL session, which PgBouncer may swap at any commit.
            connect_args={} if self.file else {"prepare_threshold": None},
            pool_size=connections,
            max_overflow=max(connections, 3),
            pool_timeout=20,
            pool_pre_ping=not self.file,
            hide_parameters=True,
        )
        if self.file:
            sa.event.listen(self.engine, "connect", _prepare_sqlite)

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def connect(self) -> Iterator[sa.Connection]:
        try:
            with self.engine.connect() as connection:
                yield connection
        except sa.exc.TimeoutError as error:
            raise _unavailable(error) from None
        except sa.exc.DBAPIError as error:
            if _is_disk_full(error.orig):
                raise _full() from None
            if error.connection_invalidated or isinstance(error, sa.exc.OperationalError):
                raise _unavailable(error.orig) from None
            raise

    def check_disk(self, size: int) -> None:
        """Refuse a write that would fill SQLite's disk. Call it outside a transaction.

        A write goes to the log first. A log that the file has no room to take in can never be
        emptied, and then nothing can be written, not even a deletion.
        """
        if self.file is None:
            return
        with suppress(FileNotFoundError):
            logged = self.file.with_name(f"{self.file.name}-wal").stat().st_size
            if shutil.disk_usage(self.file).free > 2 * (logged + size + _SPARE_BYTES):
                return
        with self.connect() as connection:
            connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")
            pages, page_size = (
                connection.exec_driver_sql(f"PRAGMA {name}").scalar_one()
                for name in ("freelist_count", "page_size")
            )
        growth = max(size - pages * page_size, 0)
        if shutil.disk_usage(self.file).free < size + 1.5 * growth + _SPARE_BYTES:
            raise _full()

    def transaction(self) -> AbstractContextManager[sa.Connection]:
        """All of the statements within, or none. Keep it short: on SQLite it excludes writers."""
        return self._begin("IMMEDIATE" if self.file else "")

    def snapshot(self) -> AbstractContextManager[sa.Connection]:
        """Reads that all see one instant, and hold up no writer."""
        return self._begin("DEFERRED" if self.file else "ISOLATION LEVEL REPEATABLE READ")

    @contextmanager
    def _begin(self, how: str) -> Iterator[sa.Connection]:
        with self.connect() as connection:
            begin = f"BEGIN {how}"
            connection.exec_driver_sql(begin if self.file else _POSTGRES_BEGIN.format(begin))
            yield connection  # On an exception, returning to the pool rolls back.
            connection.exec_driver_sql("COMMIT")

    def rows(self, statement: sa.Executable, **parameters: object) -> Sequence[Row]:
        """Run one statement, and return its rows if it has any."""
        with self.connect() as connection:
            result = connection.execute(statement, parameters)
            return result.all() if result.returns_rows else []

    def row(self, statement: sa.Executable, **parameters: object) -> Row | None:
        rows = self.rows(statement, **parameters)
        return rows[0] if rows else None

    def scalar(self, statement: sa.Executable) -> Any:
        row = self.row(statement)
        return None if row is None else row[0]


def _full() -> StorageFullError:
    log.error("the database's disk is full")
    return StorageFullError(
        "storage_full",
        "The database's disk is full, and nothing was stored. "
        "Delete jobs or tensors, or have the operator add space.",
    )


def patiently(action: Callable[[], Value], seconds: float) -> Value:
    """Repeat an action while the database is unavailable, for at most so long."""
    deadline, pause = time.monotonic() + seconds, 0.05
    while True:
        try:
            return action()
        except UnavailableError:
            if time.monotonic() >= deadline:
                raise
        time.sleep(pause)
        pause = min(2 * pause, 1)


def lock(connection: sa.Connection, name: str) -> None:
    """Wait for other transactions that took this name. SQLite's take turns anyway."""
    if connection.dialect.name == "postgresql":
        key = sa.literal(zlib.crc32(f"tensorfill {name}".encode()), sa.BigInteger)
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(key)))


def upsert(dialect: sa.Dialect, table: sa.Table) -> postgresql.Insert | sqlite.Insert:
    """An INSERT that has `on_conflict_do_update`."""
    return sqlite.insert(table) if dialect.name == "sqlite" else postgresql.insert(table)


def _prepare_sqlite(connection: sqlite3.Connection, _: object) -> None:
    for statement in _SQLITE_PRAGMAS:
        connection.execute(statement)


def _parse(url: str | sa.URL) -> sa.URL:
    try:
        address = sa.make_url(url)
    except (sa.exc.ArgumentError, ValueError):
        address = sa.URL.create("unknown")
    backend = address.get_backend_name()
    if backend == "sqlite" and address.database not in (None, "", ":memory:"):
        return address.set(drivername="sqlite")
    # An '@' in the host is the rest of an unescaped password, which an error would then show.
    if backend in ("postgres", "postgresql") and "@" not in (address.host or ""):
        options = {**_POSTGRES_OPTIONS, **address.query}
        return address.set(drivername="postgresql+psycopg", query=options)
    raise InvalidError(
        "database_url",
        "TENSORFILL_DATABASE_URL must look like postgresql://USER:PASSWORD@HOST/NAME, "
        "with special characters percent-encoded, or sqlite:///FILE.",
    )


def _is_disk_full(error: BaseException | None) -> bool:
    if isinstance(error, sqlite3.Error):
        return getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL
    return getattr(error, "sqlstate", None) == _POSTGRES_DISK_FULL


def _unavailable(cause: BaseException | None) -> UnavailableError:
    log.warning("the database is unavailable", extra={"reason": str(cause).partition("\n")[0]})
    return UnavailableError(
        "database_unavailable", "The database is unavailable just now. Try again shortly."
    )
