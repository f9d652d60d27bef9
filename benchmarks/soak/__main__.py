"""Runs jobs under random faults, times the service, and writes the tables of docs/operations.md.

It exits with 1 if a job was lost, doubled or wrong.
"""

import argparse
import sys
from collections.abc import Callable
from contextlib import nullcontext

from benchmarks.report import machine, publish, table
from benchmarks.soak import crowd, timings
from benchmarks.soak.cluster import new_cluster
from benchmarks.soak.network import Network
from benchmarks.soak.trial import Report, Trial

JOBS = 500
JOBS_A_FAULT = 17
TIMINGS: dict[str, Callable[[float], str]] = {
    "reactions": timings.reactions,
    "throughput": timings.throughput,
    "crowd": crowd.crowd,
}


def soak(jobs: int, seed: int, *, apart: bool) -> Report:
    with Network() if apart else nullcontext() as network, new_cluster(network) as cluster:
        trial = Trial(cluster, seed)
        return trial.run(jobs, trial.shuffled_faults(max(round(jobs / JOBS_A_FAULT), 1)))


def describe(report: Report, seed: int) -> str:
    verdict = report.verdict
    counts = [len(verdict.lost), len(verdict.doubled), len(verdict.wrong), verdict.orphans]
    row = [verdict.outcomes.total(), report.faults.total(), verdict.interrupted, *counts]
    headers = ["Jobs", "Faults", "Attempts cut short", "Lost", "Doubled", "Wrong", "Orphans"]
    ends = ", ".join(f"{count} {name}" for name, count in verdict.outcomes.most_common())
    return (
        f"{table(headers, [row])}\n\n"
        f"Seed {seed}, {len(report.faults)} kinds of fault, {report.seconds:.0f} s: {ends}."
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
    parser.add_argument("--scale", type=float, default=1, help="below 1, a trial: nothing is saved")
    options, clean = parser.parse_args(), True
    for name in options.only:
        if name in TIMINGS:
            markdown = TIMINGS[name](options.scale)
        else:
            report = soak(round(JOBS * options.scale), options.seed, apart=name == "hosts")
            markdown = describe(report, options.seed)
            if not report.verdict.clean:
                clean = False
                print(report.verdict, file=sys.stderr)
        if options.scale < 1:
            print(markdown, end="\n\n")
        else:
            publish("operations.md", f"soak-{name}", markdown)
            publish("operations.md", "soak-machine", f"Measured on {machine()}.")
    return 0 if clean else 1


if __name__ == "__main__":
    sys.exit(main())
