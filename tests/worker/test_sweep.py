from concurrent.futures import ThreadPoolExecutor

import pytest

from app.jobs import census
from app.jobs.broker import MOST_MESSAGES
from app.store.models import jobs
from tests.support.stored import OWNER, age, labelled, submit
from tests.support.system import eventually
from worker.sweep import Sweep


@pytest.fixture
def broker(site):
    return site.broker()


def test_sweeps_wake_workers_only_once_the_messages_are_lost(open_backend, broker, monkeypatch):
    monkeypatch.setattr("worker.sweep.TRANSIT_SECONDS", 600)
    backend = open_backend(broker_url=broker.url)
    census.attend(backend.database, "worker", slots=3, memory=10**10, seconds=600)
    tensor = backend.tensors.create(OWNER, labelled())
    for _ in range(MOST_MESSAGES):
        submit(backend, tensor.id)
    eventually(lambda: backend.broker.length() == MOST_MESSAGES)
    backend.broker.wake_now()

    def messages_after_sweeps():
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda _: Sweep(backend).wake_workers(), range(8)))
        return backend.broker.length()

    age(backend, jobs.c.published_at, 3600)
    assert messages_after_sweeps() == MOST_MESSAGES
    age(backend, jobs.c.published_at, -3600)
    broker.client.flushall()
    assert messages_after_sweeps() == 0, "a message just sent may still be on its way"
    for _ in range(2):
        age(backend, jobs.c.published_at, 3600)
        assert messages_after_sweeps() == 3
