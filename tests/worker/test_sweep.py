from concurrent.futures import ThreadPoolExecutor

import pytest

from app.jobs.broker import queue_name
from app.store.models import jobs
from tests.support.stored import OWNER, age, labelled, submit
from tests.support.system import eventually
from worker.sweep import Sweep

DEPTH = 60


@pytest.fixture
def broker(site):
    return site.broker()


def test_sweeps_publish_again_exactly_what_the_broker_lost(open_backend, broker, monkeypatch):
    monkeypatch.setattr("app.jobs.broker._PAGE", 7)
    monkeypatch.setattr("worker.sweep._BATCH", 9)
    monkeypatch.setattr("worker.sweep.TRANSIT_SECONDS", 600)
    backend = open_backend(broker_url=broker.url)
    tensor = backend.tensors.create(OWNER, labelled())
    ids = {submit(backend, tensor.id).id for _ in range(DEPTH)}
    eventually(lambda: backend.broker.length("small") == DEPTH)

    def queue_after_sweeps():
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda _: Sweep(backend).republish(), range(8)))
        return backend.broker.length("small"), backend.broker.waiting("small")

    broker.client.rpop(queue_name("small"))
    assert queue_after_sweeps()[0] == DEPTH - 1, "a job just published may still be on its way"
    for loss in (lambda: None, broker.client.flushall, lambda: None):
        loss()
        age(backend, jobs.c.published_at, 3600)
        assert queue_after_sweeps() == (DEPTH, ids)
