import os
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from app.cli import processes
from app.config import Config
from app.jobs import Backend
from app.store import ConflictError, Database, InvalidError, UnavailableError, schema
from app.store.models import metadata
from tests.support.service import environment
from tests.support.stored import finish, submit
from tests.support.system import Process, free_port


def test_the_migrations_build_exactly_the_models(backend):
    with backend.database.connect() as connection:
        context = MigrationContext.configure(connection, opts={"compare_server_default": True})
        assert compare_metadata(context, metadata) == []


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_several_processes_can_migrate_at_once(kind, postgres, tmp_path):
    database_url = f"sqlite:///{tmp_path}/new.db" if kind == "sqlite" else postgres.new_database()
    command, env = [*processes.TENSORFILL, "migrate"], Config(database_url=database_url)
    runs = [Process(command, tmp_path / "log", environment(env)) for _ in range(3)]
    for run in runs:
        run.launch()
    assert [run.wait(120) for run in runs] == [0, 0, 0], runs[0].log.read_text()
    with closing(Database(database_url)) as database, database.connect() as connection:
        assert schema.revision(connection) == schema.latest_revision()


def test_a_later_releases_schema_is_refused(backend):
    backend.database.rows(sa.text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(ConflictError, match="Upgrade tensorfill"):
        schema.migrate(backend.database)


def test_a_transaction_is_all_or_nothing_and_they_take_turns(backend):
    database = backend.database
    database.rows(sa.text("CREATE TABLE counter (n INTEGER)"))
    database.rows(sa.text("INSERT INTO counter VALUES (0)"))

    def add(fail):
        with database.transaction() as connection:
            connection.execute(sa.text("UPDATE counter SET n = n + 1"))
            if fail:
                raise RuntimeError

    with ThreadPoolExecutor(8) as pool:
        failures = [pool.submit(add, number % 2) for number in range(40)]
    assert sum(isinstance(future.exception(), RuntimeError) for future in failures) == 20
    assert database.scalar(sa.text("SELECT n FROM counter")) == 20


@pytest.mark.parametrize(
    "url", ["mysql://u:hunter2@h/d", "hunter2", "sqlite://", "postgresql://u:a@hunter2@h:x/d"]
)
def test_an_unusable_url_is_refused_without_being_shown(url):
    with pytest.raises(InvalidError) as refusal:
        Database(url)
    assert "hunter2" not in str(refusal.value)


def test_an_absent_server_is_unavailable_and_its_password_is_not_logged(caplog):
    database = Database(f"postgres://u:hunter2@127.0.0.1:{free_port()}/d")
    with pytest.raises(UnavailableError):
        database.scalar(sa.select(1))
    assert "refused" in caplog.records[0].reason
    assert "hunter2" not in caplog.records[0].reason


def test_an_old_sqlite_is_refused_by_name(monkeypatch, tmp_path):
    monkeypatch.setattr("sqlite3.sqlite_version_info", (3, 34, 1))
    with pytest.raises(InvalidError, match=r"3\.35"):
        Database(f"sqlite:///{tmp_path}/old.db")


def test_nothing_is_left_in_a_postgres_session(postgres):
    timeout = sa.text("SHOW idle_in_transaction_session_timeout")
    with closing(Database(postgres.new_database(), connections=1)) as database:
        for _ in range(10):
            with database.transaction() as connection:
                assert connection.scalar(timeout) == "10s"
        assert database.scalar(timeout) == "0"
        assert database.rows(sa.text("SELECT * FROM pg_prepared_statements")) == []


@pytest.mark.skipif(not shutil.which("pgbouncer"), reason="needs pgbouncer on the PATH")
def test_jobs_run_through_pgbouncer_in_transaction_mode(postgres, site):
    name, port = postgres.new_database().rpartition("/")[2], free_port()
    with tempfile.NamedTemporaryFile("w", suffix=".ini") as file:
        file.write(
            f"[databases]\n{name} = host=127.0.0.1 port={postgres.port} user=postgres\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            "auth_type = any\npool_mode = transaction\ndefault_pool_size = 2\n"
        )
        file.flush()
        user = ["-u", "nobody"] if os.getuid() == 0 else []  # It refuses to run as root.
        bouncer = Process(["pgbouncer", *user, file.name], site.folder() / "log")
        site.callback(bouncer.stop)
        bouncer.start()
        url = f"postgresql://postgres@127.0.0.1:{port}/{name}"
        with Backend(Config(database_url=url)) as backend, ThreadPoolExecutor(4) as pool:
            schema.migrate(backend.database, patience=60)
            ended = pool.map(lambda _: finish(backend, submit(backend)).status, range(24))
            assert set(ended) == {"succeeded"}
