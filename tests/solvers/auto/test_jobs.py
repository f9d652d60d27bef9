"""Jobs on threads: their order, the ration, and stopping."""

import threading
import time

import pytest
from threadpoolctl import threadpool_limits

from solvers.jobs import Jobs
from solvers.monitor import Interrupted, Monitor, Reporter
from solvers.numerics.blocks import rationed, threads_for


@pytest.mark.parametrize("ration", [1, 2])
def test_results_come_by_nominal_cost_from_no_more_threads_than_the_ration(ration):
    together, running, counts = threading.Barrier(ration, timeout=60), [], []

    def job(number):
        running.append(number)
        together.wait()
        time.sleep(0.01)
        counts.append(len(running))
        running.remove(number)
        return number

    with (
        threadpool_limits(3),
        rationed(lambda: ration),
        threads_for(0),
        Jobs(Reporter(Monitor()), threaded=True) as jobs,
    ):
        for number, cost in enumerate([3, 1, 4, 2]):
            jobs.add(lambda _, number=number: job(number), cost)
        assert list(jobs) == [1, 3, 0, 2]
    assert max(counts) == ration


def test_cancelling_stops_running_jobs_and_only_the_caller_meets_the_callback():
    callers, before = set(), threading.active_count()

    def cancel(_progress):
        callers.add(threading.get_ident())
        return True

    def endless(checkpoint):
        while True:
            time.sleep(0.001)
            checkpoint()

    with threadpool_limits(2), threads_for(0), Jobs(Reporter(Monitor(cancel)), True) as jobs:
        for _ in range(3):
            jobs.add(endless, 1.0)
        with pytest.raises(Interrupted):
            list(jobs)
    assert callers == {threading.get_ident()}
    assert threading.active_count() <= before
