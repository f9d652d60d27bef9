import signal
import sys

import psutil
import pytest

from tests.support.problems import ENDLESS, lasting, low_rank, noise
from tests.support.service import slots_of
from tests.support.system import alive, eventually

pytestmark = pytest.mark.faults

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


def outcome(api, job_id):
    job = api.finished(job_id)
    return job["status"], job["attempts"]


def test_a_killed_solvers_job_is_finished_by_another_attempt(api, worker):
    job_id = api.submit(noise(), lasting(1.5))
    api.solving(job_id)
    slots_of(worker)[0].kill()
    assert outcome(api, job_id) == ("succeeded", 2)
    [retry] = worker.events("job queued again", job_id=job_id)
    assert "was killed" in retry["reason"], "the worker sees it at once, without the lease"


@on_linux
def test_a_killed_workers_job_is_finished_by_another(api, worker):
    job_id = api.submit(noise(), lasting(1.5))
    api.solving(job_id)
    family = worker.family()
    worker.kill()
    worker.start()
    assert outcome(api, job_id) == ("succeeded", 2)
    assert not any(map(alive, family))


def test_a_frozen_workers_late_result_is_discarded(api, worker, site):
    job_id = api.submit(noise(), lasting(1.5))
    api.solving(job_id)
    restarts = len(worker.events("restarting the slot to stop its job"))
    worker.freeze()
    site.worker(api)
    job = api.finished(job_id)
    assert (job["status"], job["attempts"]) == ("succeeded", 2)
    values = api.completed(job_id)
    worker.thaw()
    eventually(
        lambda: (
            worker.events("attempt discarded", job_id=job_id)
            or worker.events("restarting the slot to stop its job")[restarts:]
        )
    )
    assert api.job(job_id) == job
    assert (api.completed(job_id) == values).all()


def test_a_job_that_kills_its_solver_every_time_fails_and_others_go_on(api, worker):
    deadly, other = api.submit(noise(), ENDLESS), api.submit(low_rank()[0])
    for attempt in (1, 2, 3):
        api.solving(deadly, attempt)
        slots_of(worker)[0].kill()
    assert outcome(api, deadly) == ("failed", 3)
    assert "after 3 attempts. The last time, its process was killed" in str(api.job(deadly))
    assert outcome(api, other) == ("succeeded", 1)


@on_linux
def test_a_job_that_runs_out_of_memory_fails_and_others_go_on(api, worker):
    api.finished(api.submit(low_rank()[0]))
    [slot] = slots_of(worker)
    before = slot.rlimit(psutil.RLIMIT_AS)
    slot.rlimit(psutil.RLIMIT_AS, (slot.memory_info().vms + 150_000_000, before[1]))
    job_id = api.submit(api.upload_sparse(300, 300, 300))
    assert outcome(api, job_id) == ("failed", 3)
    assert api.job(job_id)["error"]["code"] == "out_of_memory"
    assert outcome(api, api.submit(low_rank()[0])) == ("succeeded", 1)
    slot.rlimit(psutil.RLIMIT_AS, before)


@pytest.mark.parametrize("everything", [False, True], ids=["as Docker sends it", "as systemd does"])
def test_sigterm_hands_the_job_back_without_using_an_attempt(api, worker, everything):
    job_id = api.submit(noise(), ENDLESS)
    api.solving(job_id)
    family = worker.family()
    worker.send(signal.SIGTERM, everything=everything)
    assert worker.wait() == 0
    job = api.job(job_id)
    assert (job["status"], job["attempts"]) == ("queued", 0)
    assert api.backend.broker.length() > 0
    eventually(lambda: not any(map(alive, family)))


@pytest.mark.parametrize(("method", "path"), [("POST", "/cancel"), ("DELETE", "")])
def test_cancelling_or_deleting_frees_the_slot(api, worker, method, path):
    running, queued = api.submit(noise(), ENDLESS), api.submit(noise(), ENDLESS)
    following = api.submit(low_rank()[0])
    api.solving(running)
    assert eventually(lambda: api.client.get(f"/v1/jobs/{running}/history").json()["items"])
    for job_id in (queued, running):
        api.client.request(method, f"/v1/jobs/{job_id}{path}").raise_for_status()
        reply = api.client.get(f"/v1/jobs/{job_id}")
        assert reply.status_code == 404 if method == "DELETE" else "cancelled" in reply.text
    assert outcome(api, following) == ("succeeded", 1)
    assert not worker.events("job started", job_id=queued)


def test_cancelling_interrupts_even_one_long_step(api, worker):
    restarts = len(worker.events("restarting the slot to stop its job"))
    job_id = api.submit(api.upload_sparse(5000, 5000), ENDLESS)
    following = api.submit(low_rank()[0])
    eventually(lambda: api.job(job_id)["status"] == "running")
    api.client.post(f"/v1/jobs/{job_id}/cancel")
    assert outcome(api, following) == ("succeeded", 1)
    eventually(lambda: worker.events("restarting the slot to stop its job")[restarts:])
    assert api.job(job_id)["status"] == "cancelled"


def test_a_small_job_overtakes_a_queue_of_larger_ones(api, worker):
    larger = api.upload(noise((50, 50, 50)))
    first, *queue = (api.submit(larger, ENDLESS) for _ in range(4))
    api.solving(first)
    small = api.submit(low_rank()[0])
    api.client.post(f"/v1/jobs/{first}/cancel")
    assert outcome(api, small) == ("succeeded", 1)
    api.solving(queue[0])


def test_large_jobs_leave_a_slot_for_the_others(postgres_service):
    service = postgres_service
    large = service.upload_sparse(100, 100, 100)
    try:
        first, second = (service.submit(large, ENDLESS) for _ in range(2))
        service.solving(first)
        assert outcome(service, service.submit(low_rank()[0])) == ("succeeded", 1)
        assert service.job(second)["status"] == "queued"
        service.client.post(f"/v1/jobs/{first}/cancel")
        service.solving(second)
    finally:
        service.client.delete(f"/v1/tensors/{large}?with_jobs=true").raise_for_status()
