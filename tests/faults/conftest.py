import pytest

from tests.support.stored import OWNER, count
from tests.support.system import eventually


@pytest.fixture(scope="package")
def cluster(postgres, tmp_path_factory):
    """An API on PostgreSQL and Valkey, and a separate worker with one slot."""
    from tests.support.service import Site

    with Site(tmp_path_factory.mktemp("faults"), lambda: postgres) as site:
        api = site.service("postgres", workers=0, lease_seconds=3)
        yield api, site.worker(api)


@pytest.fixture
def api(cluster):
    """Afterwards, checks that each job ended exactly once and that no array is left over."""
    api, worker = cluster
    for process in (api.broker, api, worker):
        process.thaw()
        if not process.running:
            process.start()
    yield api
    backend = api.backend
    for tensor in backend.tensors.page(OWNER).items:
        backend.tensors.delete(OWNER, tensor.id, with_jobs=True)
    assert sum(backend.statistics().outcomes.values()) == len(api.events("job accepted"))
    eventually(lambda: count(backend, "bundles") == 0)


@pytest.fixture
def worker(cluster, api):
    return cluster[1]
