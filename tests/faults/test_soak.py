"""The soak in short, and proof that its audit can fail."""

import sys

import pytest
import sqlalchemy as sa

from app.store.models import jobs
from benchmarks.soak.cluster import new_cluster
from benchmarks.soak.trial import Trial
from benchmarks.soak.upgrade import has_release

pytestmark = [pytest.mark.faults, pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")]


def test_no_job_is_lost_doubled_or_wrong_and_the_audit_would_tell():
    with new_cluster(released=has_release(), most_queued=15) as cluster:
        trial = Trial(cluster, seed=0)
        if has_release():
            trial.upgrade()
        verdict = trial.run(70, trial.shuffled_faults(len(trial.faults.all()))).verdict
        assert verdict.clean, verdict
        assert verdict.outcomes["succeeded"] >= 63
        assert verdict.interrupted > 0

        sound = (o for o in trial.client.orders if (o.fate, o.kind) == ("succeeded", "tiny"))
        gone, redone, swapped, *_ = (
            o for o in sound if trial.client.ask(o, "GET").json()["result"]
        )
        trial.client.ask(gone, "DELETE")
        again = sa.update(jobs).where(jobs.c.id == redone.job_id).values(status="succeeded")
        cluster.api.backend.database.rows(again)
        swapped.problem = redone.problem
        verdict = trial.audit.verdict(patience=30)
        assert (verdict.lost, verdict.doubled) == ([gone.number], [redone.number])
        assert verdict.wrong == [swapped.number]
