"""A job's model outlives the jobs that wait for it, and no longer."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import pytest

from app.config import Config
from app.formats import to_array
from app.jobs import Backend
from app.jobs.removal import DAY
from app.store import ConflictError, NotFoundError, schema
from app.store.backup import back_up, restore
from app.store.models import jobs
from solvers import Settings, complete
from tests.support.problems import low_rank
from tests.support.stored import OWNER, age, claim, finish, is_empty, labelled, submit

DATA = low_rank((30, 8), (2, 2))[0]
SETTINGS = Settings(parafac_components=0)


@cache
def completion():
    return complete(DATA[:25], SETTINGS)


def fitted(backend, **changes):
    job = submit(backend, labelled(DATA[:25]), settings=SETTINGS)
    backend.lifecycle.succeed(claim(backend, job), replace(completion(), **changes), None)
    return job


def apply(backend, job, **fields):
    return submit(backend, labelled(DATA[25:]), settings=Settings(), model=job.id, **fields)


def test_a_model_is_deleted_only_once_nothing_waits_for_it(backend):
    model = fitted(backend)
    waiting = apply(backend, model)
    with pytest.raises(ConflictError, match=waiting.id):
        backend.jobs.delete(OWNER, model.id)
    with pytest.raises(ConflictError, match=waiting.id):
        backend.tensors.delete(OWNER, model.tensor_id, with_jobs=True)
    finish(backend, waiting)
    backend.jobs.delete(OWNER, model.id)
    assert to_array(backend.jobs.result(OWNER, waiting.id).fitted).shape == (5, 8)
    backend.jobs.delete(OWNER, waiting.id)
    assert is_empty(backend)


def test_applying_and_deleting_at_once_lets_exactly_one_through(backend):
    with ThreadPoolExecutor(2) as pool:
        for _ in range(6):
            model = fitted(backend)
            applying = pool.submit(apply, backend, model)
            deleting = pool.submit(backend.jobs.delete, OWNER, model.id)
            errors = type(applying.exception()), type(deleting.exception())
            assert errors in {(NotFoundError, type(None)), (type(None), ConflictError)}


def test_retention_waits_for_a_models_users(open_backend):
    backend = open_backend(job_retention_days=1)
    used, _ = fitted(backend), fitted(backend)
    waiting = apply(backend, used)
    age(backend, jobs.c.finished_at, 2 * DAY)
    backend.removal.expire()
    assert {job.id for job in backend.jobs.page(OWNER).items} == {used.id, waiting.id}
    backend.jobs.cancel(OWNER, waiting.id)
    backend.removal.expire()
    assert [job.id for job in backend.jobs.page(OWNER).items] == [waiting.id]


def test_only_its_owner_has_a_model_and_only_once_it_is_kept(backend):
    with pytest.raises(NotFoundError, match="'model'"):
        apply(backend, fitted(backend), owner="ann")
    with pytest.raises(ConflictError, match="release that kept none"):
        apply(backend, fitted(backend, model=None))
    job = submit(backend, settings=SETTINGS)
    with pytest.raises(ConflictError, match="still queued"):
        apply(backend, job)
    backend.jobs.cancel(OWNER, job.id)
    with pytest.raises(ConflictError, match="cancelled"):
        apply(backend, job)


def test_a_backup_has_the_model_and_the_job_that_waits_for_it(backend, tmp_path):
    waiting = apply(backend, fitted(backend))
    back_up(backend.database, tmp_path / "backup")
    with Backend(Config(database_url=f"sqlite:///{tmp_path}/restored.db")) as restored:
        schema.migrate(restored.database)
        restore(tmp_path / "backup", restored.database)
        before, after = (
            to_array(side.jobs.result(OWNER, finish(side, waiting).id).fitted)
            for side in (backend, restored)
        )
    assert before.tobytes() == after.tobytes()
