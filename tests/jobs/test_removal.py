from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from app.formats import to_array
from app.jobs.removal import DAY
from app.store import ConflictError, NotFoundError
from app.store.models import jobs, tensors
from tests.support.stored import OWNER, age, count, finish, is_empty, labelled, submit


def test_a_tensor_cannot_vanish_under_a_job(backend):
    tensor = backend.tensors.create(OWNER, labelled())
    done = finish(backend, submit(backend, tensor.id))
    submit(backend, tensor.id)
    with pytest.raises(ConflictError, match="2 of your jobs"):
        backend.tensors.delete(OWNER, tensor.id)
    result = backend.jobs.result(OWNER, done.id)
    backend.tensors.delete(OWNER, tensor.id, with_jobs=True)
    assert is_empty(backend)
    with pytest.raises(NotFoundError):
        to_array(result.fitted)


def test_submitting_and_deleting_at_once_lets_exactly_one_through(backend):
    with ThreadPoolExecutor(2) as pool:
        for _ in range(10):
            tensor = backend.tensors.create(OWNER, labelled())
            submitting = pool.submit(submit, backend, tensor.id)
            deleting = pool.submit(backend.tensors.delete, OWNER, tensor.id)
            errors = type(submitting.exception()), type(deleting.exception())
            assert errors in {(NotFoundError, type(None)), (type(None), ConflictError)}


def test_an_inline_tensor_goes_with_its_last_job_and_an_uploaded_one_stays(backend):
    first = finish(backend, submit(backend))
    second = submit(backend, first.tensor_id)
    backend.jobs.delete(OWNER, first.id)
    assert count(backend, "bundles") == 1
    backend.jobs.delete(OWNER, second.id)
    assert is_empty(backend)
    tensor = backend.tensors.create(OWNER, labelled())
    backend.jobs.delete(OWNER, submit(backend, tensor.id).id)
    assert backend.tensors.get(OWNER, tensor.id) == tensor


def test_a_refit_goes_with_its_job_or_once_its_request_must_have_ended(backend):
    job = finish(backend, submit(backend))
    tensor = backend.tensors.outline(OWNER, job.tensor_id)
    backend.jobs.refits.submit(OWNER, job, tensor, 2, sparse=False)
    age(backend, jobs.c.created_at, DAY)
    backend.jobs.refits.submit(OWNER, job, tensor, 3, sparse=False)
    backend.removal.expire()
    assert count(backend, "jobs") == 2
    backend.jobs.delete(OWNER, job.id)
    assert is_empty(backend)
    assert not backend.statistics().outcomes["cancelled"]


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_deleting_gives_sqlites_space_back(backend):
    def size():
        backend.database.close()
        return backend.database.file.stat().st_size

    tensor = backend.tensors.create(OWNER, labelled(np.ones((2000, 1000))))
    assert size() > 16e6
    backend.tensors.delete(OWNER, tensor.id)
    backend.removal.free_space()
    assert size() < 1e6


def test_retention_takes_only_old_finished_jobs_and_old_unused_tensors(open_backend):
    backend = open_backend(job_retention_days=1, tensor_retention_days=1)
    _, in_use = (backend.tensors.create(OWNER, labelled()) for _ in range(2))
    finish(backend, submit(backend))
    waiting = submit(backend, in_use.id)
    for column in (jobs.c.created_at, jobs.c.finished_at, tensors.c.used_at):
        age(backend, column, 2 * DAY)
    recent, fresh = finish(backend, submit(backend)), backend.tensors.create(OWNER, labelled())

    open_backend().removal.expire()
    assert (count(backend, "jobs"), count(backend, "tensors")) == (3, 5)
    backend.removal.expire()
    assert backend.jobs.page(OWNER).items[0] == recent
    assert {job.id for job in backend.jobs.page(OWNER).items} == {recent.id, waiting.id}
    kept = {tensor.id for tensor in backend.tensors.page(OWNER).items}
    assert kept == {in_use.id, recent.tensor_id, fresh.id}
    assert count(backend, "bundles") == 4
