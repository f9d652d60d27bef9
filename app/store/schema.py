"""Bringing a database's schema up to date."""

from functools import cache
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config as AlembicConfig
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from app.store.database import Database, lock, patiently
from app.store.errors import ConflictError

MIGRATIONS = Path(__file__).with_name("migrations")


def migrate(database: Database, patience: float = 3) -> str:
    """Upgrade, and return the revision. Several processes may call this at once."""
    return patiently(lambda: _upgrade(database), patience)


def _upgrade(database: Database) -> str:
    if database.file:
        _create_sqlite(database, database.file)
    head = latest_revision()
    with database.transaction() as connection:
        lock(connection, "migrations")
        current = revision(connection)
        if current not in {None, *_revisions()}:
            raise ConflictError(
                "schema_too_new",
                f"The database has schema {current}, from a later release. Upgrade tensorfill.",
            )
        if current != head:
            config = AlembicConfig(attributes={"connection": connection})
            config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
            command.upgrade(config, "head")
    return head


def latest_revision() -> str:
    return _revisions()[0]


@cache
def _revisions() -> tuple[str, ...]:
    """The newest first."""
    return tuple(script.revision for script in ScriptDirectory(MIGRATIONS).walk_revisions())


def revision(connection: sa.Connection) -> str | None:
    return MigrationContext.configure(connection).get_current_revision()


def _create_sqlite(database: Database, path: Path) -> None:
    if not path.exists():  # Closing a file that SQLite has open would drop SQLite's locks.
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(mode=0o600)
    with database.connect() as connection:
        # Both stay with the file. The first gives deleted arrays' space back to the disk.
        connection.exec_driver_sql("PRAGMA auto_vacuum = FULL")
        connection.exec_driver_sql("PRAGMA journal_mode = WAL")
