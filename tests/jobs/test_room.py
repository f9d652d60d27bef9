"""An owner's stored bytes never pass the limit, whatever a result turns out to hold."""

from dataclasses import replace

import numpy as np
import pytest

from app.store import TooBigError, results
from app.store.models import jobs
from solvers import Progress, Settings
from tests.support.problems import noise
from tests.support.stored import OWNER, QUICK, claim, finish, labelled, solve, stored_bytes, submit

LONG_HISTORY = [
    Progress(stage="solving", iteration=n, seconds=n / 7, objective=1 / 3, duality_gap=1 / 7)
    for n in range(5000)
]


class LargeModel:
    def arrays(self):
        return {"format": np.array("large"), "weights": np.zeros(100_000)}


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
@pytest.mark.parametrize(
    ("shape", "more"),
    [
        ((40, 40), {}),
        ((300, 3), {"holdout": 0.5, "loss": "absolute"}),
        ((6, 5, 4), {"parafac_components": 12}),
        ((3, 3, 3, 3, 3), {"parafac_components": "auto"}),
        ((12, 6, 5), {"method": "auto", "parafac_components": "auto", "split_half": 0}),
    ],
)
def test_a_job_that_is_just_admitted_has_room_for_a_result_of_full_rank(open_backend, shape, more):
    settings = Settings(**QUICK.model_dump() | {"max_iterations": 20} | more)
    roomy = open_backend()
    tensor = roomy.tensors.create(OWNER, labelled(noise(shape)))
    limit = stored_bytes(roomy) + results.dense_reservation(shape, tensor.observed, settings)
    with pytest.raises(TooBigError):
        submit(open_backend(max_stored_bytes=limit - 1), tensor.id, settings=settings)
    tight = open_backend(max_stored_bytes=limit)
    assert finish(tight, submit(tight, tensor.id, settings=settings)).status == "succeeded"
    assert stored_bytes(tight) <= limit


@pytest.mark.parametrize(
    ("limit", "steps", "model"),
    [(2_000_000, 5000, True), (1_000_000, 50, True), (400_000, 50, False)],
)
def test_history_and_then_the_model_give_way_to_the_limit(open_backend, limit, steps, model):
    backend = open_backend(max_stored_bytes=limit)
    claimed = claim(backend, submit(backend))
    outcome = replace(solve(backend, claimed), history=LONG_HISTORY, model=LargeModel())
    backend.lifecycle.succeed(claimed, outcome, None)
    job, history = (
        read(OWNER, claimed.job_id) for read in (backend.jobs.get, backend.jobs.history)
    )
    assert stored_bytes(backend) <= limit
    assert (len(history), history[-1]) == (steps, LONG_HISTORY[-1])
    assert (job.model_bytes is not None) == model
    assert ("model_not_kept" in [warning.code for warning in job.result.warnings]) != model


def test_a_job_that_reserved_too_little_stores_nothing_past_the_limit(open_backend):
    roomy, tight = open_backend(), open_backend(max_stored_bytes=15_000)
    claimed = claim(roomy, submit(roomy))
    roomy.database.rows(jobs.update().values(reserved_bytes=1000))
    before = stored_bytes(roomy)
    with pytest.raises(TooBigError, match="TENSORFILL_MAX_STORED_BYTES"):
        tight.lifecycle.succeed(claimed, solve(tight, claimed), None)
    assert stored_bytes(roomy) == before
