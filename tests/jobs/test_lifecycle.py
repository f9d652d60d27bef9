import asyncio
import random
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from app.api.changes import Changes
from app.api.reads import SharedReads
from app.formats import to_array
from app.jobs import JobError
from app.jobs.lifecycle import LeaseLostError
from app.store import ConflictError, NotFoundError
from app.store.models import jobs
from solvers import Settings
from solvers.result import Assessment, CellSample
from solvers.summary import Validation
from tests.support.stored import OWNER, age, claim, count, finish, solve, submit

CAUSE = JobError(code="test", message="it broke")


def expire(backend):
    age(backend, jobs.c.lease_expires_at, 3600)
    backend.lifecycle.expire_leases()


def test_a_result_comes_back_as_it_was_computed(backend):
    job = submit(backend, settings=Settings(method="constraint", parafac_components=2))
    claimed = claim(backend, job)
    solved = solve(backend, claimed)
    sample = CellSample(np.array([[1, 2, 3]]), np.array([0.5]), np.array([0.25]))
    validation = Validation(cells=1, rmse=1, relative_error=1, baseline_rmse=1, pattern="cells")
    trust = Assessment(validation, sample, solved.fitted - 1, solved.fitted + 1)
    backend.lifecycle.succeed(claimed, replace(solved, assessment=trust), None)

    result = backend.jobs.result(OWNER, job.id)
    assert result.job.result == solved.summary
    assert backend.jobs.history(OWNER, job.id) == solved.history
    stored = [result.observations, result.fitted, result.lower, result.upper]
    np.testing.assert_equal(
        [
            *map(to_array, stored),
            *map(vars, (result.tucker(), result.parafac(), result.held_out())),
        ],
        [solved.data, solved.fitted, trust.lower, trust.upper]
        + [vars(part) for part in (solved.tucker, solved.parafac, sample)],
    )
    assert result.outliers() is None


def test_of_many_claims_one_wins(backend):
    job = submit(backend)
    with ThreadPoolExecutor(8) as pool:
        claims = pool.map(lambda n: backend.lifecycle.claim(job.id, str(n), "w"), range(8))
    assert sum(claimed is not None for claimed in claims) == 1
    assert backend.jobs.get(OWNER, job.id).attempts == 1


def test_a_late_attempt_can_write_nothing(backend):
    job = submit(backend)
    late = claim(backend, job)
    backend.lifecycle.expire_leases()
    backend.lifecycle.renew(late)
    expire(backend)
    current = claim(backend, job)
    with pytest.raises(LeaseLostError):
        backend.lifecycle.renew(late)
    with pytest.raises(LeaseLostError):
        backend.lifecycle.succeed(late, solve(backend, late), None)
    backend.lifecycle.fail(late, CAUSE)
    backend.lifecycle.retry(late.lease, CAUSE)
    assert (backend.jobs.get(OWNER, job.id).status, current.attempt) == ("running", 2)
    assert count(backend, "bundles") == 1


def test_three_lost_attempts_fail_a_job_but_handing_back_is_free(backend):
    job = submit(backend)
    for attempt in (1, 2, 3):
        claim(backend, job, "stopping")
        backend.lifecycle.hand_back("stopping")
        assert claim(backend, job).attempt == attempt
        backend.lifecycle.hand_back("another")
        expire(backend)
    failed = backend.jobs.get(OWNER, job.id)
    assert (failed.status, failed.error.code) == ("failed", "worker_lost")
    with pytest.raises(ConflictError, match="after 3 attempts"):
        backend.jobs.result(OWNER, job.id)


def test_cancelling_is_repeatable_but_cannot_undo_a_result(backend):
    queued, done = submit(backend), finish(backend, submit(backend))
    assert backend.jobs.cancel(OWNER, queued.id) == backend.jobs.cancel(OWNER, queued.id)
    assert backend.lifecycle.claim(queued.id, "lease", "worker") is None
    with pytest.raises(ConflictError):
        backend.jobs.cancel(OWNER, done.id)
    assert backend.statistics().outcomes == {"succeeded": 1, "failed": 0, "cancelled": 1}


def test_another_owner_finds_nothing(backend):
    job = submit(backend, owner="ann")
    for action in ("get", "cancel", "delete", "history", "result"):
        with pytest.raises(NotFoundError):
            getattr(backend.jobs, action)("bob", job.id)
    with pytest.raises(NotFoundError):
        submit(backend, job.tensor_id, owner="bob")
    with pytest.raises(NotFoundError):
        backend.tensors.delete("bob", job.tensor_id, with_jobs=True)
    assert backend.jobs.page("bob", tensor_id=job.tensor_id).items == []
    assert backend.jobs.page("ann", status="queued").items == [job]


def test_jobs_end_once_whatever_races(backend):
    submitted = [submit(backend) for _ in range(12)]
    claims = [claim(backend, job) for job in submitted]
    completion = solve(backend, claims[0])
    actions = [
        lambda c: backend.lifecycle.succeed(c, completion, None),
        lambda c: backend.lifecycle.succeed(c, completion, None),
        lambda c: backend.lifecycle.fail(c, CAUSE),
        lambda c: backend.lifecycle.retry(c.lease, CAUSE),
        lambda c: backend.jobs.cancel(OWNER, c.job_id),
        lambda c: expire(backend) if c is claims[-3] else None,
        lambda c: backend.jobs.delete(OWNER, c.job_id) if c in claims[::3] else None,
    ]

    def act(action, claimed):
        with suppress(LeaseLostError, ConflictError, NotFoundError):
            action(claimed)

    shuffled = random.Random(0).sample
    with ThreadPoolExecutor(8) as pool:
        races = [pool.submit(act, a, c) for c in claims for a in shuffled(actions, len(actions))]
    assert [race.exception() for race in races] == [None] * len(races)
    left = backend.jobs.page(OWNER).items
    assert len(left) == 8
    assert all(job.finished for job in left)
    assert sum(backend.statistics().outcomes.values()) == 12
    backend.removal.free_space()
    assert count(backend, "bundles") == 8 + sum(job.status == "succeeded" for job in left)


def test_a_waiter_is_woken_by_the_broker_and_polls_without_it(open_backend, site, monkeypatch):
    async def outcome(backend):
        job, changes = submit(backend), Changes(backend, SharedReads())
        assert (await changes.wait(OWNER, job.id, 0.05)).status == "queued"
        asyncio.get_running_loop().call_later(0.2, backend.jobs.cancel, OWNER, job.id)
        return (await asyncio.wait_for(changes.wait(OWNER, job.id), 30)).status

    assert asyncio.run(outcome(open_backend())) == "cancelled"
    monkeypatch.setattr("app.api.changes.POLL_SECONDS", 3600)
    assert asyncio.run(outcome(open_backend(broker_url=site.broker().url))) == "cancelled"
