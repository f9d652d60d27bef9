"""Backups. One is a SQLite database, whichever kind it was taken from or is restored to."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import sqlalchemy as sa

from app.store import schema
from app.store.database import Database
from app.store.errors import ConflictError, InvalidError
from app.store.models import api_keys, chunks, jobs, metadata, tallies, tensors, turns, workers

_TABLES = [table for table in metadata.sorted_tables if table not in (workers, turns)]


def back_up(database: Database, path: Path) -> dict[str, int]:
    """Write a backup, which appears only once it is whole, and return each table's rows."""
    if path.exists():
        raise ConflictError("file_exists", f"{path} exists already. Name a new file.")
    with tempfile.TemporaryDirectory(prefix=".backup-", dir=path.parent) as folder:
        draft = Path(folder, "backup")
        with _sqlite(draft) as copy:
            schema.migrate(copy)
            copy.rows(sa.text("PRAGMA journal_mode = DELETE"))  # One file, readable anywhere.
            with database.snapshot() as source, copy.transaction() as target:
                rows = _copy(source, target)
        draft.rename(path)
    return rows


def restore(path: Path, database: Database) -> dict[str, int]:
    """Copy all of a backup into an empty database, or nothing. The backup is left as it is."""
    with _current(path) as backup, backup.snapshot() as source, database.transaction() as target:
        _allow_pauses(target)
        if any(target.scalar(sa.select(sa.exists(t.select()))) for t in (tensors, jobs, api_keys)):
            raise ConflictError(
                "database_not_empty",
                "The database holds tensors, jobs or keys. Restore into an empty one.",
            )
        target.execute(tallies.delete())
        try:
            return _copy(source, target)
        except sa.exc.DatabaseError as error:
            if isinstance(error, sa.exc.OperationalError):
                raise
            raise _not_a_backup(path) from None


@contextmanager
def _current(path: Path) -> Iterator[Database]:
    """The backup in this release's schema: itself, or an upgraded copy."""
    if not path.is_file():
        raise InvalidError("no_backup", f"There is no file {path}.")
    with _sqlite(path) as backup:
        try:
            with backup.connect() as connection:
                revision = schema.revision(connection)
        except sa.exc.DatabaseError:
            revision = None
        if revision is None:
            raise _not_a_backup(path)
        if revision == schema.latest_revision():
            yield backup
            return
    with (
        tempfile.TemporaryDirectory() as folder,
        _sqlite(Path(shutil.copyfile(path, Path(folder, "backup")))) as copy,
    ):
        schema.migrate(copy)
        yield copy


def _sqlite(path: Path) -> closing[Database]:
    return closing(Database(sa.URL.create("sqlite", database=str(path))))


def _not_a_backup(path: Path) -> InvalidError:
    return InvalidError("invalid_backup", f"{path} is not a backup, or it is damaged.")


def _allow_pauses(connection: sa.Connection) -> None:
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = '10min'")


def _copy(source: sa.Connection, target: sa.Connection) -> dict[str, int]:
    _allow_pauses(source)
    counts = {}
    for table in _TABLES:
        key = list(table.primary_key)
        query = following = table.select().order_by(*key).limit(8 if table is chunks else 500)
        counts[table.name] = 0
        while rows := [row._asdict() for row in source.execute(following)]:
            target.execute(table.insert(), rows)
            counts[table.name] += len(rows)
            following = query.where(
                sa.tuple_(*key) > tuple(rows[-1][column.name] for column in key)
            )
    return counts
