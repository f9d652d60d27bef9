import numpy as np
import pytest

from tests.support.problems import noise
from tests.support.stored import OWNER, claim, labelled, submit
from tests.support.system import eventually
from worker import attempt


def test_a_jobs_threads_follow_its_neighbours(open_backend):
    backend = open_backend(worker_threads=4, large_job_cells=20_000)
    large = claim(backend, submit(backend, labelled(noise())))
    with attempt.Heartbeat(backend, large, "worker") as heartbeat:
        assert heartbeat.threads == 4
        claim(backend, submit(backend), "another worker")
        neighbour = claim(backend, submit(backend))
        eventually(lambda: heartbeat.threads == 3)
        assert attempt.Heartbeat(backend, neighbour, "worker").most_threads == 1
        backend.jobs.cancel(OWNER, neighbour.job_id)
        eventually(lambda: heartbeat.threads == 4)


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_errors_that_a_retry_would_repeat_fail_the_job_at_once(backend, monkeypatch, caplog):
    def outcome(job):
        attempt.run(backend, "lease", "worker")
        job = backend.jobs.get(OWNER, job.id)
        assert (job.status, job.attempts) == ("failed", 1)
        return job.error

    assert outcome(submit(backend, labelled(np.full((3, 3), np.nan)))).code == "invalid_input"
    monkeypatch.setattr("worker.attempt.solve", lambda *_, **__: {}["private detail"])
    error = outcome(submit(backend))
    assert error.code == "internal_error"
    assert "private detail" in caplog.text
    assert "private detail" not in error.message
