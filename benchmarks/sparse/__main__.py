"""Sparse tensors, counts and 0/1 values.

python -m benchmarks.sparse [--only NAME ...] [--data DIR] [--released DIR] [--no-publish]
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import prod
from pathlib import Path

import numpy as np

from benchmarks.report import machine, publish, table
from benchmarks.sparse.problems import (
    Problem,
    counts,
    cp_problem,
    gaussian,
    published,
    pure_noise,
    yes_or_no,
)
from benchmarks.sparse.served import entries, run, serving, submit, upload
from benchmarks.sparse.sweeps import CELLS, SHAPE, sweeps
from solvers import Observations
from solvers.numerics.likelihoods import deviances

NOISE = 0.1
BOUNDED_SWEEPS = 1


def accuracy(data: Path | None, released: Path | None) -> str:
    problems = {"generated": cp_problem(SHAPE, 10, CELLS, gaussian(NOISE))}
    if data:
        problems |= {name: published(data / f"{name}.npz") for name in ("douban", "costco")}
    rows = []
    for name, problem in problems.items():
        rows.append([name, *_judged(problem, None)])
        if name == "douban" and released:
            rows.append(["douban, release 0.1", *_judged(problem, released)])
    return table(["Data", "RMSE", "Coverage", "Ranks", "Time"], rows)


def _judged(problem: Problem, source: Path | None) -> list[str]:
    with serving(source) as service:
        done = run(service, problem.training)
        prediction = entries(service, done, problem.test)
    # A release that leaves an empty slice unfilled is credited with the mean there.
    values = np.nan_to_num(prediction.values, nan=problem.training.values.mean())
    return [
        f"{problem.rmse(values):.4f}",
        f"{problem.coverage(prediction):.1%}",
        "x".join(map(str, done.job["result"]["ranks"])),
        f"{done.seconds:.1f} s",
    ]


def scale() -> str:
    rows, smaller = [], None
    for power in (6, 7, 8):
        cells = cp_problem(SHAPE, 10, 10**power, gaussian(NOISE)).training
        with serving() as service:
            done = run(service, cells, max_iterations=BOUNDED_SWEEPS)
        worker = done.peaks["worker"]
        further = "" if smaller is None else f"{(worker - smaller) / (0.9 * 10**power):.0f}"
        times = (f"{seconds:.1f} s" for seconds in (done.upload_seconds, done.seconds))
        peaks = (f"{done.peaks[role] / 1e6:,.0f} MB" for role in ("api", "worker"))
        rows.append([f"1e{power}", *times, done.job["result"]["iterations"], *peaks, further])
        smaller = worker
    headers = ["Observations", "Upload", "Job", "Sweeps", "API", "Worker", "Bytes for each more"]
    return table(headers, rows)


def likelihoods() -> str:
    rows = []
    with serving() as service:
        for loss, noise in (("poisson", counts), ("bernoulli", yes_or_no)):
            for path, shape in (("dense", (40, 30, 20)), ("sparse", (600, 500, 100))):
                observed = min(prod(shape) // 2, 200_000)
                problem = cp_problem(shape, 3, observed, noise, "normal", tested=12_000)
                cells, test = problem.training, problem.test
                ours = entries(service, run(service, cells), test).values
                # Shifted and without bounds, the values are nothing but numbers.
                shifted = run(service, replace(cells, values=cells.values - 0.5), bounds=False)
                squared = (entries(service, shifted, test).values + 0.5).clip(0, cells.values.max())
                figures = (deviances(loss, test.values, own).mean() for own in (ours, squared))
                tenths = np.array_split(np.argsort(ours), 10)
                bias = np.mean([abs(np.mean(ours[own] - test.values[own])) for own in tenths])
                rows.append([f"{loss}, {path}", *(f"{x:.3f}" for x in (*figures, bias))])
    return table(["Data", "Deviance", "With squared loss", "Calibration error"], rows)


def degenerate() -> str:
    rng, size = np.random.default_rng(0), 100_000

    def lone() -> Observations:
        indices = np.stack([rng.permutation(size) for _ in range(3)], axis=1)
        return Observations((size,) * 3, indices, rng.standard_normal(size))

    problems = {
        "one observation a slice": Problem(lone(), lone()),
        "pure noise": cp_problem(SHAPE, 1, 1_000_000, pure_noise),
    }
    rows = []
    with serving() as service:
        for name, problem in problems.items():
            done = run(service, problem.training)
            error = problem.rmse(entries(service, done, problem.test).values)
            ratio = error / problem.rmse(problem.training.values.mean())
            rows.append([name, f"{ratio:.4f}", ", ".join(f"`{code}`" for code in done.warnings)])
        reply = upload(service, replace(lone(), shape=(10**9, size, size)))
        reply = submit(service, reply) if reply.is_success else reply
        rows.append(
            ["a mode of 1e9", "", f"{reply.status_code} at once" if reply.is_error else "accepted"]
        )
    return table(["Data", "RMSE over the mean's", "Answer"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    names = ["accuracy", "sweeps", "scale", "likelihoods", "degenerate"]
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--data", type=Path, help="the folder with douban.npz and costco.npz")
    parser.add_argument("--released", type=Path, help="the source tree of release 0.1")
    parser.add_argument("--no-publish", action="store_true", help="print, and leave the docs alone")
    options = parser.parse_args()
    measures: list[Callable[[], str]] = [
        partial(accuracy, options.data, options.released),
        sweeps,
        scale,
        likelihoods,
        degenerate,
    ]
    for name in options.only:
        section = measures[names.index(name)]()
        if options.no_publish:
            print(section, end="\n\n", flush=True)
        else:
            publish("benchmarks/sparse.md", f"sparse-{name}", section)
    if not options.no_publish:
        publish("benchmarks/sparse.md", "sparse-machine", f"Measured on {machine()}.")


if __name__ == "__main__":
    main()
