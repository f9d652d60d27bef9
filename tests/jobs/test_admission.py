from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from app.jobs import Submission, Webhook, census
from app.store import InvalidError, TooBigError, TooManyError
from app.store.models import jobs
from solvers import Censored, Settings
from tests.support.problems import noise
from tests.support.stored import OWNER, QUICK, claim, count, is_empty, labelled, listed, submit


def test_a_raced_idempotency_key_makes_one_job(open_backend):
    backend = open_backend(max_queued_jobs=2)
    request = Submission(labelled(noise((110, 100, 100))), QUICK, {"a": 1, "b": 2})
    for key in ("the losers trip on the key", "or on the queue's limit\0"):
        with ThreadPoolExecutor(4) as pool:
            replies = list(pool.map(backend.jobs.submit, [OWNER] * 4, [request] * 4, [key] * 4))
        assert len({job.id for job, _ in replies}) == 1
        assert sum(created for _, created in replies) == 1
    backend.removal.free_space()
    assert count(backend, "jobs") == count(backend, "tensors") == count(backend, "bundles") == 2


def test_a_key_holds_for_one_request_of_one_owner(backend):
    request = Submission(labelled(), QUICK, {"a": 1, "b": 2})
    job, _ = backend.jobs.submit("ann", request, "key")
    same = replace(request, tensor=labelled(), metadata={"b": 2, "a": 1})
    assert backend.jobs.submit("ann", same, "key") == (job, False)
    for change in (
        {"metadata": {}},
        {"settings": Settings(method="mixture")},
        {"tensor": labelled(noise((12, 11, 10)))},
        {"webhook": Webhook(url="http://localhost")},
        {"model": job.id},
        {"tensor": replace(labelled(), censored=Censored(np.zeros((1, 3), int), *np.ones((2, 1))))},
    ):
        with pytest.raises(InvalidError, match="different request"):
            backend.jobs.submit("ann", replace(request, **change), "key")
    assert backend.jobs.submit("bob", request, "key")[1]


def test_a_key_holds_for_a_list_of_cells_and_across_an_upgrade(backend):
    request = Submission(listed((20_000, 20_000, 2500), 100_000), Settings())
    job, _ = backend.jobs.submit(OWNER, request, "huge")
    assert backend.jobs.submit(OWNER, request, "huge") == (job, False)
    with pytest.raises(InvalidError, match="different request"):
        other = listed((20_000, 20_000, 2500), 100_000, seed=1)
        backend.jobs.submit(OWNER, replace(request, tensor=other), "huge")

    small = Submission(listed((100, 100, 100), 1000), QUICK)
    job, _ = backend.jobs.submit(OWNER, small, "old")
    as_released = "f0054cdf7da0719d68dbd5d3904d212902eb4d44e1c45626ee207f701f18026e"
    backend.database.rows(jobs.update().filter_by(id=job.id).values(fingerprint=as_released))
    assert backend.jobs.submit(OWNER, small, "old") == (job, False)


def test_a_sparse_job_is_sized_by_its_observations(open_backend):
    backend = open_backend(max_stored_bytes="200MB", max_job_memory_bytes="2GB")
    tensor = backend.tensors.create(OWNER, listed((20_000, 20_000, 2500), 100_000)).id
    assert claim(backend, submit(backend, tensor, settings=Settings())).lane == "medium"
    with pytest.raises(TooBigError, match=r"'constraint' holds every cell.*Use method 'auto'"):
        submit(backend, tensor)
    with pytest.raises((InvalidError, TooBigError)):
        submit(backend, listed((10**9, 10, 10), 1000), settings=Settings())


def test_the_queue_limit_holds_in_a_race_and_for_each_owner(open_backend):
    backend = open_backend(max_queued_jobs=3)
    with ThreadPoolExecutor(8) as pool:
        tries = [pool.submit(submit, backend) for _ in range(8)]
    refusals = [attempt.exception() for attempt in tries if attempt.exception()]
    assert [type(refusal) for refusal in refusals] == [TooManyError] * 5
    assert "TENSORFILL_MAX_QUEUED_JOBS" in str(refusals[0])
    assert count(backend, "tensors") == 3
    submit(backend, owner="bob")
    backend.jobs.cancel(OWNER, backend.jobs.page(OWNER).items[0].id)
    submit(backend)


def test_a_job_that_cannot_fit_is_refused_with_the_figures(open_backend):
    tensor, backend = labelled(np.ones((100, 100, 100))), open_backend()
    census.attend(backend.database, "large", 1, 10**10, seconds=60)
    census.attend(backend.database, "small", 1, 20_000_000, seconds=60)
    figures = r"1,000,000 cells needs about \d+ MB.* may use 20 MB.*TENSORFILL_MAX_JOB_MEMORY_BYTES"
    with pytest.raises(TooBigError, match=figures):
        submit(backend, tensor)
    assert is_empty(backend)
    census.attend(backend.database, "small", 1, 20_000_000, seconds=-1)
    submit(backend, tensor)
    with pytest.raises(TooBigError, match=figures):
        submit(open_backend(max_job_memory_bytes="20MB"), tensor)


def test_unfinished_jobs_reserve_room_for_their_results(open_backend):
    backend = open_backend(max_stored_bytes=1_200_000)
    tensor = backend.tensors.create(OWNER, labelled(noise())).id
    first, _ = submit(backend, tensor), submit(backend, tensor)
    with pytest.raises(TooBigError, match="unfinished jobs"):
        submit(backend, tensor)
    submit(backend, labelled(noise()), owner="ann")
    backend.jobs.cancel(OWNER, first.id)
    submit(backend, tensor)


def test_refusals_leave_nothing_stored(open_backend):
    backend = open_backend(max_stored_bytes=10_000_000)
    with pytest.raises(InvalidError, match="gamma"):
        submit(backend, settings=Settings(method="constraint", gamma=(1.0, 1.0)))
    with pytest.raises(InvalidError, match="TENSORFILL_WEBHOOK_HOSTS"):
        submit(backend, webhook=Webhook(url="http://localhost/"))
    with pytest.raises(TooBigError):  # The tensor fits, but its result would not.
        submit(backend, labelled(np.ones((100, 100, 100))))
    assert is_empty(backend)
