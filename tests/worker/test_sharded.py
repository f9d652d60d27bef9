"""A job that is too large for one worker goes to Dask, whose workers read the store themselves."""

from dataclasses import replace

import numpy as np
import pytest

from app.store import TooBigError
from solvers import InputError, Settings, sparse
from tests.support.stored import OWNER, finish, listed, submit

SHAPE = (900, 800, 700)


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_a_cluster_gives_one_workers_answer(open_backend):
    dask, distributed = map(pytest.importorskip, ("dask", "distributed"))
    tensor = listed(SHAPE, 70_000)
    signal = sum(np.sin(index) for index in np.unravel_index(tensor.cells.positions, SHAPE))
    cells = replace(tensor.cells, values=signal + 0.1 * tensor.cells.values)
    settings = Settings(parafac_components=0, max_iterations=2)
    alone = open_backend()
    tensor_id = alone.tensors.create(OWNER, replace(tensor, cells=cells)).id
    limit = {"max_job_memory_bytes": sparse.memory_bytes(SHAPE, tensor.observed) - 1}
    with pytest.raises(TooBigError, match="TENSORFILL_DASK_SCHEDULER"):
        submit(open_backend(**limit), tensor_id, settings=settings)

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    local["scheduler_kwargs"] = {"dashboard": False}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        shared = open_backend(dask_scheduler=cluster.scheduler_address, **limit)
        jobs = [
            finish(side, submit(side, tensor_id, settings=settings)) for side in (alone, shared)
        ]
        assert cluster.scheduler.n_tasks > 10
    positions = np.arange(0, np.prod(SHAPE), 500_009)
    one, two = (alone.jobs.result(OWNER, job.id).predict(positions) for job in jobs)
    np.testing.assert_allclose(two.values, one.values, atol=0.01)
    assert np.std(one.values) > 0.5
    with pytest.raises(TooBigError, match="parafac_components"):
        shared.jobs.refits.submit(
            OWNER, jobs[1], alone.tensors.get(OWNER, tensor_id), 2, sparse=True
        )

    impatient = dask.config.set({"distributed.comm.timeouts.connect": "0.1s"})
    with impatient, pytest.raises(InputError, match="Dask cluster cannot be reached"):
        finish(shared, submit(shared, tensor_id, settings=settings))
