"""The soak in short, and proof that its audit can fail."""

import sys

import pytest
import sqlalchemy as sa

from app.store.models import jobs
from benchmarks.soak.cluster import new_cluster
from benchmarks.soak.trial import Trial

pytestmark = [pytest.mark.faults, pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")]


def test_no_job_is_lost_doubled_or_wrong_and_the_audit_would_tell():
    with new_cluster() as cluster:
        trial = Trial(cluster, seed=0)
        verdict = trial.run(50, trial.shuffled_faults(len(trial.faults.all()))).verdict
        assert verdict.clean, verdict
        assert verdict.outcomes["succeeded"] >= 45
        assert verdict.interrupted > 0

        sound = (o for o in trial.client.orders if (o.fate, o.size) == ("succeeded", "small"))
        gone, redone, swapped, *_ = (o for o in sound if trial.client.job(o)["result"])
        trial.client.request("DELETE", f"/v1/jobs/{gone.job_id}")
        again = sa.update(jobs).where(jobs.c.id == redone.job_id).values(status="succeeded")
        cluster.api.backend.database.rows(again)
        swapped.answer = redone.answer
        verdict = trial.audit.verdict(patience=30)
        assert (verdict.lost, verdict.doubled) == ([gone.number], [redone.number])
        assert verdict.wrong == [swapped.number]
