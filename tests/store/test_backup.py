import threading
from contextlib import closing

import numpy as np
import pytest
import sqlalchemy as sa

from app.config import Config
from app.formats import to_array
from app.jobs import Backend
from app.store import ConflictError, Database, InvalidError, schema
from app.store.backup import back_up, restore
from tests.support.stored import OWNER, count, finish, is_empty, labelled, submit


@pytest.fixture
def other_kind(backend, postgres, tmp_path):
    """An empty backend on the kind of database that `backend` is not on."""
    url = postgres.new_database() if backend.database.file else f"sqlite:///{tmp_path}/other.db"
    with Backend(Config(database_url=url)) as other:
        schema.migrate(other.database)
        yield other


def test_a_backup_of_either_database_restores_to_the_other(backend, other_kind, tmp_path):
    _, token = backend.keys.create(OWNER)
    done, queued = finish(backend, submit(backend)), submit(backend)
    large = backend.tensors.create(OWNER, labelled(np.arange(3e6).reshape(-1, 1000)))
    file = tmp_path / "backups" / "today"
    file.parent.mkdir()
    back_up(backend.database, file)
    saved = file.read_bytes()
    assert restore(file, other_kind.database)["jobs"] == 2

    assert (list(file.parent.iterdir()), file.read_bytes()) == ([file], saved)
    assert file.stat().st_mode & 0o077 == 0
    assert other_kind.keys.authenticate(token).owner == OWNER
    assert other_kind.jobs.page(OWNER).items == [queued, done]
    assert other_kind.statistics().outcomes["succeeded"] == 1
    before, after = (side.jobs.result(OWNER, done.id).fitted for side in (backend, other_kind))
    assert to_array(before).tobytes() == to_array(after).tobytes()
    assert (to_array(other_kind.tensors.cells(large)).ravel() == np.arange(3e6)).all()
    assert finish(other_kind, queued).status == "succeeded"
    with pytest.raises(ConflictError, match="empty"):
        restore(file, other_kind.database)
    with pytest.raises(ConflictError, match="exists"):
        back_up(backend.database, file)


def test_a_backup_taken_during_writes_is_of_one_instant(backend, tmp_path):
    def write_between_tables(*_):
        if threading.current_thread() is threading.main_thread():
            writer = threading.Thread(target=submit, args=[backend])
            writer.start()
            writer.join()

    submit(backend)
    sa.event.listen(backend.database.engine, "after_execute", write_between_tables)
    rows = back_up(backend.database, tmp_path / "backup")
    sa.event.remove(backend.database.engine, "after_execute", write_between_tables)
    assert rows["jobs"] == rows["tensors"] == rows["bundles"] < count(backend, "jobs")


def test_a_damaged_backup_restores_nothing(backend, other_kind, tmp_path):
    for _ in range(3):
        submit(backend, labelled(np.ones((300, 300))))
    back_up(backend.database, tmp_path / "whole")
    whole = (tmp_path / "whole").read_bytes()
    half = len(whole) // 2
    with closing(Database(f"sqlite:///{tmp_path}/unrelated")) as unrelated:
        unrelated.rows(sa.text("CREATE TABLE other (n INTEGER)"))
    damaged = [b"text", whole[:half], whole[:half] + bytes(len(whole) - half)]
    for number, content in enumerate([*damaged, (tmp_path / "unrelated").read_bytes()]):
        (tmp_path / str(number)).write_bytes(content)
        with pytest.raises(InvalidError, match="not a backup"):
            restore(tmp_path / str(number), other_kind.database)
        assert is_empty(other_kind)
