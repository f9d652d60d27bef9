"""The sweeps on two Dask workers, which the test starts on loopback."""

import os
import signal
from functools import partial

import numpy as np
import pytest

from benchmarks.sparse.problems import cp_problem, gaussian
from solvers import Observations, Settings
from solvers.sparse import complete_sharded, complete_sparse

distributed = pytest.importorskip("distributed")


@pytest.mark.faults
def test_two_workers_share_the_cells_agree_with_one_and_survive_a_death(tmp_path):
    problem = cp_problem((120, 100, 60), 2, 30_000, gaussian(0.1), tested=1000)
    cells, settings = problem.training, Settings(max_iterations=3, parafac_components=2)
    alone = complete_sparse(cells, settings)

    def read(path):
        with np.load(path) as file:
            return Observations((120, 100, 60), file["indices"], file["values"])

    def held(dask_worker):
        shards = [value for value in dask_worker.data.values() if type(value).__name__ == "Shard"]
        return os.getpid(), sum(len(shard.values[0]) for shard in shards)

    pieces = []
    for number, own in enumerate(np.array_split(np.arange(30_000), 8)):
        np.savez(tmp_path / f"{number}.npz", indices=cells.indices[own], values=cells.values[own])
        pieces.append(partial(read, tmp_path / f"{number}.npz"))

    with (
        distributed.LocalCluster(
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            n_workers=2,
            threads_per_worker=1,
            local_directory=str(tmp_path),
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        shares, killed = {}, []

        def kill_one(progress):
            if sum(shares.values()) < 30_000:
                shares.update(client.run(held).values())
            if progress.iteration == 8 and not killed:
                killed.append(min(shares))
                os.kill(killed[0], signal.SIGKILL)

        address = cluster.scheduler_address
        result = complete_sharded(
            cells.shape, pieces, settings, scheduler=address, progress=kill_one
        )

    assert killed and list(shares.values()) == [15_000, 15_000]
    assert result.summary.iterations == alone.summary.iterations > 12
    ours, theirs = (own.model.predict(problem.test.indices) for own in (result, alone))
    assert np.allclose(ours.values, theirs.values, atol=1e-4)
    assert np.allclose(ours.upper, theirs.upper, atol=1e-3)
    assert result.parafac.explained == pytest.approx(alone.parafac.explained, abs=1e-5)
