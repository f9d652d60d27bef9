"""Runs jobs under random faults, times the service, and prints what it finds.

A soak of 10,000 jobs or more writes its table to docs/benchmarks/service.md. It exits with 1
 if a job was lost, doubled or wrong.
"""

import argparse
import math
import sys
from collections.abc import Callable
from contextlib import nullcontext

from benchmarks.report import machine, publish, table
from benchmarks.soak import crowd, timings
from benchmarks.soak.cluster import new_cluster
from benchmarks.soak.network import Network
from benchmarks.soak.trial import Report, Trial
from benchmarks.soak.upgrade import RELEASE, has_release

PUBLISHED_JOBS = 10_000
MOST_JOBS_A_FAULT = 360
TIMINGS: dict[str, Callable[[float], str]] = {
    "reactions": timings.reactions,
    "throughput": timings.throughput,
    "crowd": crowd.crowd,
}


def soak(jobs: int, seed: int, *, apart: bool) -> Report:
    """A fifth of the jobs are sent to the first release, if the repository's history has it."""
    released = has_release()
    with (
        Network() if apart else nullcontext() as network,
        new_cluster(network, released=released, most_queued=max(jobs // 10, 40)) as cluster,
    ):
        trial = Trial(cluster, seed)
        if released:
            trial.upgrade()
        count = max(len(trial.faults.all()), math.ceil(jobs / MOST_JOBS_A_FAULT))
        return trial.run(jobs, trial.shuffled_faults(count))


def describe(report: Report) -> str:
    verdict, kinds = report.verdict, report.kinds
    counts = [len(verdict.lost), len(verdict.doubled), len(verdict.wrong)]
    row = [f"{verdict.outcomes.total():,}", report.faults.total(), *counts]
    ends = ", ".join(f"{count:,} {name}" for name, count in verdict.outcomes.most_common())
    queued = report.queued_at_upgrade
    return (
        table(["Jobs", "Faults", "Lost", "Doubled", "Wrong"], [row])
        + f"\n\n{ends}; {verdict.interrupted} attempts were cut short. "
        f"{kinds['sparse'] + kinds['sparse applied']} jobs were sparse, and "
        f"{kinds['applied'] + kinds['sparse applied']} applied a model."
        + (f" The upgrade from commit {RELEASE} began with {queued:,} queued." if queued else "")
    )


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument(
        "--only",
        nargs="+",
        choices=["faults", "hosts", *TIMINGS],
        default=["faults"],
        help="'hosts' is 'faults' with each worker in a network namespace, and needs root",
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=500)
    parser.add_argument("--scale", type=float, default=1, help="the timings' share of full size")
    options, clean = parser.parse_args(), True
    for name in options.only:
        if name in TIMINGS:
            print(TIMINGS[name](options.scale), end="\n\n")
            continue
        report = soak(options.jobs, options.seed, apart=name == "hosts")
        if not report.verdict.clean:
            clean = False
            print(report.verdict, file=sys.stderr)
        print(f"Seed {options.seed}, {report.seconds:.0f} s, on {machine()}.")
        if name == "faults" and options.jobs >= PUBLISHED_JOBS:
            publish("benchmarks/service.md", "soak", describe(report))
        else:
            print(describe(report), end="\n\n")
    return 0 if clean else 1


if __name__ == "__main__":
    sys.exit(main())
