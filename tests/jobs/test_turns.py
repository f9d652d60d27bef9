from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa

from app.store.models import jobs
from app.store.queries import new_id
from solvers import Settings
from tests.support.problems import noise
from tests.support.stored import OWNER, age, labelled, submit


def queue(backend, owner, count=1, side=3):
    return [submit(backend, labelled(noise((side, side))), owner).id for _ in range(count)]


def take(backend, worker="worker", *, end=False):
    claim = backend.lifecycle.claim_next(new_id(), worker)
    if claim and end:
        backend.jobs.cancel(claim.owner, claim.job_id)
    return claim and claim.job_id


def test_owners_take_turns_and_so_do_the_sizes_of_each(open_backend):
    backend = open_backend(large_job_cells=1000)
    medium, ann = queue(backend, "ann", 2, side=10), queue(backend, "ann", 2)
    bob, cy = queue(backend, "bob", 2), queue(backend, "cy")
    order = [take(backend, end=True) for _ in range(8)]
    assert order == [medium[0], bob[0], cy[0], ann[0], bob[1], medium[1], ann[1], None]


def test_a_free_slot_goes_to_the_owner_with_the_fewest_running(backend):
    ann, bob = queue(backend, "ann", 2), queue(backend, "bob", 3)
    assert take(backend) == ann[0]
    assert [take(backend, end=True) for _ in range(4)] == [*bob, ann[1]]


def test_an_owners_limit_holds_against_many_claims_at_once(open_backend):
    backend = open_backend(max_running_jobs=2)
    ann, bob = queue(backend, "ann", 5), queue(backend, "bob")
    with ThreadPoolExecutor(8) as pool:
        taken = set(pool.map(lambda _: take(backend), range(8)))
    assert taken == {*ann[:2], *bob, None}
    backend.jobs.cancel("ann", ann[0])
    assert [take(backend), take(backend)] == [ann[2], None]


def test_a_second_large_job_is_left_to_another_worker(open_backend):
    backend = open_backend(large_job_cells=100)
    first, second = queue(backend, "ann", 2, side=10)
    assert [take(backend), take(backend), take(backend, "another")] == [first, None, second]


@pytest.mark.parametrize(("asked", "given"), [(None, 60), (600, 60), (5, 5)])
def test_the_operators_time_limit_binds_the_solver_and_then_the_job(open_backend, asked, given):
    backend = open_backend(max_job_seconds=60, lease_seconds=30)
    job = submit(backend, settings=Settings(time_limit_seconds=asked))
    assert backend.lifecycle.claim_next("lease", "worker").settings.time_limit_seconds == given
    for status in ("running", "failed"):
        age(backend, jobs.c.started_at, 80)
        backend.lifecycle.stop_overtime()
        job = backend.jobs.get(OWNER, job.id)
        assert (job.status, job.settings.time_limit_seconds) == (status, asked)
    assert job.error.code == "time_limit"


def test_a_released_workers_sweep_finds_only_the_jobs_of_its_release(backend):
    """It would solve a job that applies a model as if there were none."""
    old, new = queue(backend, OWNER, 2)
    backend.database.rows(sa.text("UPDATE jobs SET lane = 'small' WHERE id = :id"), id=old)
    its_query = (
        "SELECT id FROM jobs WHERE status = 'queued' AND lane IN ('small', 'medium', 'large')"
    )
    assert [row.id for row in backend.database.rows(sa.text(its_query))] == [old]
    assert [take(backend), take(backend)] == [old, new]
